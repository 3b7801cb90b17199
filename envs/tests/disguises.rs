//! Disguises change how a problem looks, and not what it is worth.

use psr_gym_core::{Environment, ObservationRef, Options, RandomPolicy, Registry, Seed, Table, collect};
use psr_gym_envs::{Wrapped, WrapperOptions, check};

fn disguised(id: &str, options: &str) -> psr_gym_core::Result<Wrapped> {
    let mut registry = Registry::default();
    psr_gym_envs::register(&mut registry);
    Wrapped::new(registry.env(id)?.build(&Table::new())?, WrapperOptions::from_table(&options.parse().unwrap())?)
}

#[test]
fn a_disguised_model_agrees_with_its_simulator_and_has_the_plain_values() {
    let options = "aliases = 2\ntwin_actions = 2\ndistractor = 3\ndiscount = 0.8";
    for id in ["tiger", "tmaze"] {
        check(|| disguised(id, options)).unwrap();
        let (env, plain) = (disguised(id, options).unwrap(), disguised(id, "discount = 0.8").unwrap().model().unwrap());
        let model = env.model().unwrap();
        assert_eq!(model.problem().observations.size(), 6 * plain.problem().observations.size());
        assert!((model.random_value(None).unwrap() - plain.random_value(None).unwrap()).abs() < 1e-8);
        assert!((model.blind_value(None).unwrap() - plain.blind_value(None).unwrap()).abs() < 1e-8);
        assert!(env.reference_model().unwrap() == plain);
    }
    assert!(disguised("arena", "aliases = 2").is_err_and(|error| error.is_bad_input()));
}

#[test]
fn the_distractor_stays_put_nine_times_in_ten() {
    let mut env = disguised("tiger", "distractor = 5\ntrain_episode_steps = 20000").unwrap();
    let data = collect(&mut env, &mut RandomPolicy::new(3), 20_000, Seed::new(0)).unwrap();
    let states: Vec<usize> = data.observations().filter_map(ObservationRef::symbol).map(|symbol| symbol % 5).collect();
    assert!((17_800..18_200).contains(&states.windows(2).filter(|pair| pair[0] == pair[1]).count()));
}

#[test]
fn two_symbols_as_vectors_are_ten_deviations_apart_in_half_of_the_values() {
    let mut env = disguised("tiger", "vectors = 6").unwrap();
    let data = collect(&mut env, &mut RandomPolicy::new(3), 20_000, Seed::new(0)).unwrap();
    let variance = |at: usize| {
        let value = |seen| if let ObservationRef::Real(values) = seen { f64::from(values[at]) } else { f64::NAN };
        let mean = |power: i32| data.observations().map(|seen| value(seen).powi(power)).sum::<f64>() / 20_000.0;
        mean(2) - mean(1).powi(2)
    };
    // Two equally likely centres that are 10 apart add a variance of 5².
    assert!(((0..3).map(variance).sum::<f64>() - (25.0 + 3.0)).abs() < 0.5);
    assert!((3..6).all(|at| (variance(at) - 1.0).abs() < 0.05));
    assert!(env.model().is_none() && env.reference_model().is_some());
}
