//! Online search beside exact plans, and the built-in simulators beside their tables and rules.

use psr_gym::planning::{PlanOptions, Planner, SearchOptions, SearchPolicy, plan};
use psr_gym::*;
use std::collections::HashMap;
use std::sync::Arc;

fn built(id: &str, options: &str) -> Box<dyn Environment> {
    registry().env(id).unwrap().build(&options.parse().unwrap()).unwrap()
}

fn searching(simulator: AnySimulator, options: &str) -> Result<SearchPolicy> {
    SearchPolicy::new(simulator, &SearchOptions::from_table(&options.parse().unwrap())?, Seed::new(0))
}

fn seeds(count: u64) -> Vec<Seed> {
    (0..count).map(Seed::new).collect()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

#[test]
fn its_actions_lose_little_beside_the_solvers_on_random_models() {
    for instance in 0..6 {
        let mut env = built("random-pomdp", "");
        env.select_instance(&mut Seed::new(instance).rng()).unwrap();
        let model = env.model().unwrap();
        let mut options = PlanOptions::new(model.problem().discount);
        (options.planner, options.effort) = (Planner::Perseus, 0.3);
        let found = plan(&*model, &options, &mut Silent).unwrap();
        let scale = (found.value() - model.random_value(None).unwrap()) * (1.0 - options.discount);
        let mut exact = ModelPolicy::from_plan(&model, found).unwrap();

        let mut policy = searching(env.simulator().unwrap(), "simulations = 300").unwrap();
        let mut rng = Seed::new(1).rng();
        env.reset(&mut rng).unwrap();
        exact.reset(None);
        let mut regrets = Vec::new();
        for _ in 0..100 {
            let (action, values) = (policy.choose(None, &mut rng).unwrap(), exact.action_values().unwrap());
            regrets.push(values.iter().copied().fold(f64::MIN, f64::max) - values[action]);
            let seen = env.step(action, &mut rng).unwrap().observation;
            policy.take_in(action, seen.view()).unwrap();
            exact.observe(action, seen.view());
        }
        assert!(mean(&regrets) < 0.05 * scale, "instance {instance} loses {} a step, of {scale}", mean(&regrets));
    }
}

#[test]
fn threads_do_not_change_a_search() {
    for id in ["tag", "pocman"] {
        let values = [1, 3].map(|threads| {
            let options = format!("simulations = 5000\nthreads = {threads}");
            let mut policy = searching(built(id, "").simulator().unwrap(), &options).unwrap();
            policy.choose(None, &mut Seed::new(0).rng()).unwrap();
            policy.action_values().unwrap().to_vec()
        });
        assert_eq!(values[0], values[1]);
    }
}

#[test]
fn in_light_dark_it_goes_to_the_light_and_then_stops_at_the_goal() {
    let mut env = built("lightdark", "");
    let agent = registry().agent("search").unwrap().build_for(&Table::new(), &*env).unwrap();
    let mut policy = agent.train(&mut Training::live(&mut *env, 1, Seed::new(0), &mut Silent)).unwrap();
    let metrics = evaluate(&mut *env, &mut *policy, 40, Seed::new(0)).unwrap();
    // Sunberg and Kochenderfer's best planners earn 56 to 57, and one that seeks no information −6.
    assert!(metrics.discounted_return > Some(45.0) && metrics.success_rate > Some(0.9), "{metrics:?}");
}

/// A secret number, which the first action shows. The second shows whether it is 0, and the third earns NaN.
struct Secret(Problem, usize);

impl Simulator for Secret {
    type State = usize;

    fn problem(&self) -> &Problem {
        &self.0
    }

    fn start(&self, rng: &mut Rng) -> Result<usize> {
        Ok(rng.below(self.1))
    }

    fn step(&self, &mut secret: &mut usize, action: usize, _: &mut Rng) -> Result<Step> {
        let shown = if action == 0 { secret as f32 } else { f32::from(secret == 0) };
        Ok(Step::new(Observation::Real(vec![shown]), if action == 2 { f64::NAN } else { secret as f64 }))
    }
}

fn secret(actions: usize, secrets: usize) -> AnySimulator {
    Arc::new(Secret(Problem::new(0..actions, Space::Real(vec![1]), 0.0), secrets)).into()
}

#[test]
fn new_particles_take_the_place_of_those_that_explain_nothing() {
    // The filter has 250 particles, so it misses each secret with a chance of 1/e, and both tries with 1/e².
    let mut policy = searching(secret(2, 250), "").unwrap();
    let (mut surprises, mut known) = (0, 0);
    for truth in 1..=200 {
        policy.begin(None).unwrap();
        policy.take_in(0, ObservationRef::Real(&[truth as f32])).unwrap();
        policy.choose(None, &mut Seed::new(0).rng()).unwrap();
        surprises += policy.surprises();
        known += usize::from((policy.value().unwrap() - f64::from(truth)).abs() < 1e-6);
    }
    assert!((55..95).contains(&surprises) && (158..188).contains(&known), "{surprises} surprises, {known} known");
}

#[test]
fn a_reward_that_is_no_number_and_a_wrong_action_are_refused() {
    let refusal = searching(secret(3, 2), "").err().unwrap().to_string();
    assert!(refusal.contains("reward of NaN"), "{refusal}");

    let mut policy = searching(secret(2, 2), "").unwrap();
    policy.observe(7, ObservationRef::Missing);
    assert!(policy.check().unwrap_err().to_string().contains("action 7"));
    assert!(policy.choose(Some(&[true, false, false]), &mut Seed::new(0).rng()).is_err());
    assert_eq!(policy.choose(Some(&[false, true]), &mut Seed::new(0).rng()).unwrap(), 1);
}

#[test]
fn rocksample_simulates_its_tables_and_guesses_the_values_of_seen_rocks() {
    for form in ["exit = true", "exit = false"] {
        let env = built("rocksample", &format!("size = 4\nrocks = 3\n{form}"));
        let (model, simulator) = (env.model().unwrap(), env.simulator().unwrap());
        let seen_values = model.mdp_action_values(None).unwrap();
        let mut rng = Seed::new(0).rng();
        let mut particles = simulator.start(&seeds(500)).unwrap();
        for step in 0..60 {
            // A key is the state's number in the tables.
            let states: Vec<usize> = particles.keys().unwrap().into_iter().map(|key| key as usize).collect();
            for (&state, guess) in states.iter().zip(particles.guesses().unwrap().unwrap_or_default()) {
                assert!((seen_values.iter().map(|values| values[state]).fold(0.0, f64::max) - guess).abs() < 1e-4);
            }

            let action = rng.below(model.problem().actions.len());
            let lucks: Vec<Seed> = seeds(states.len() as u64).into_iter().map(|seed| seed.index(step)).collect();
            let stepped = particles.step(action, &lucks).unwrap();
            let arrivals = stepped.origins.iter().zip(stepped.particles.keys().unwrap()).zip(&stepped.observations);
            for (place, ((&origin, next), seen)) in arrivals.enumerate().take(20) {
                let (next, symbol) = (next as usize, seen.view().symbol().unwrap());
                let likelihood = stepped.particles.likelihoods(action, seen.view()).unwrap().unwrap()[place];
                assert!(model.transitions(action, states[origin]).iter().any(|entry| entry.0 == next));
                assert!(
                    model
                        .observations(action, next)
                        .iter()
                        .any(|entry| entry.0 == symbol && (entry.1 - likelihood).abs() < 1e-12)
                );
                assert_eq!(stepped.rewards[origin], model.reward(action, states[origin], next, symbol));
            }
            particles =
                if stepped.origins.is_empty() { simulator.start(&seeds(500)).unwrap() } else { stepped.particles };
        }
    }
}

#[test]
fn a_large_rocksample_has_no_tables_and_its_blind_value_is_that_of_heading_east() {
    let mut env = built("rocksample", "size = 30\nrocks = 40\nexit = true");
    assert!(env.model().is_none());
    let mut rng = Seed::new(0).rng();
    env.reset(&mut rng).unwrap();
    let east: f64 = (0..30).map(|step| 0.95f64.powi(step) * env.step(2, &mut rng).unwrap().reward).sum();

    let particles = env.simulator().unwrap().start(&seeds(50)).unwrap();
    let blind = particles.blind_values().unwrap().unwrap();
    assert!((east - 10.0 * 0.95f64.powi(29)).abs() < 1e-9 && (mean(&blind) - east).abs() < 1e-6);
    assert!(particles.guesses().unwrap().unwrap().iter().all(|&guess| guess > mean(&blind)));
}

#[test]
fn light_darks_likelihood_is_the_density_of_its_readings() {
    let one = built("lightdark", "").simulator().unwrap().start(&seeds(1)).unwrap();
    let stepped = one.select(&[0; 20_000]).step(3, &seeds(20_000)).unwrap();
    let here = stepped.particles.select(&[0]);
    let density =
        |reading: i32| here.likelihoods(3, ObservationRef::Real(&[reading as f32 / 10.0])).unwrap().unwrap()[0];
    for edge in [-20.0, 0.0, 20.0, 400.0] {
        let is_below = |seen: &&Observation| matches!(seen, Observation::Real(values) if values[0] < edge);
        let share = stepped.observations.iter().filter(is_below).count() as f64 / 20_000.0;
        let integral: f64 = (-4_000..10 * edge as i32).map(density).sum::<f64>() / 10.0;
        assert!(
            (share - integral).abs() < 0.02,
            "{share} of the readings are below {edge}, and {integral} of the density"
        );
    }
}

#[test]
fn pocman_starts_in_a_corridor_where_half_the_cells_hold_food() {
    let mut env = built("pocman", "");
    let names = env.spec().problem.observations.names().unwrap().to_vec();
    for (action, walls, rewards) in [(0, "wallN_wallS", [-26, -16]), (2, "wallN", [-1, 9])] {
        let mut counts: HashMap<i32, usize> = HashMap::new();
        for seed in seeds(1_000) {
            let mut rng = seed.rng();
            env.reset(&mut rng).unwrap();
            let step = env.step(action, &mut rng).unwrap();
            let name = &names[step.observation.view().symbol().unwrap()];
            assert_eq!(name.trim_end_matches("_food"), walls);
            assert!(name.ends_with("food") || step.reward as i32 == rewards[0]);
            *counts.entry(step.reward as i32).or_default() += 1;
        }
        assert!(counts.len() == 2 && rewards.iter().all(|reward| counts[reward].abs_diff(500) < 60), "{counts:?}");
    }
}
