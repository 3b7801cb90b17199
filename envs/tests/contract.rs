//! The checker and the wrappers.

use psr_gym_core::*;
use psr_gym_envs::{Wrapped, WrapperOptions, check};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Shows its last action, with one fault by name.
struct Echo(Spec, &'static str, usize);

fn echo(fault: &'static str) -> Result<Echo> {
    Ok(Echo(Spec::new(Problem::new(["a", "b"], Space::named(["a", "b"]), 0.9)), fault, 0))
}

impl Environment for Echo {
    fn spec(&self) -> &Spec {
        &self.0
    }

    fn reset(&mut self, _: &mut Rng) -> Result<Option<Observation>> {
        Ok(None)
    }

    fn step(&mut self, action: usize, _: &mut Rng) -> Result<Step> {
        static GLOBAL: AtomicUsize = AtomicUsize::new(0);
        self.2 += 1;
        let reward = match self.1 {
            "nan" => f64::NAN,
            "global" => GLOBAL.fetch_add(1, Relaxed) as f64,
            "leak" => self.2 as f64,
            _ => 0.0,
        };
        Ok(Step::new(Observation::Discrete(if self.1 == "outside" { 2 } else { action }), reward))
    }

    fn model(&self) -> Option<Arc<TabularModel>> {
        let noise = if self.1 == "model" { 0.05 } else { 0.0 };
        let shown = |action: usize, _| vec![(action, 1.0 - noise), (1 - action, noise)];
        Some(Arc::new(
            TabularModel::builder(["s"], self.0.problem.clone())
                .build(|_, _| vec![(0, 1.0)], shown, |_, _, _| 0.0)
                .unwrap(),
        ))
    }
}

#[test]
fn each_kind_of_mistake_is_caught() {
    check(|| echo("")).unwrap();
    for (fault, cause) in [
        ("outside", "outside the space"),
        ("nan", "finite"),
        ("global", "same seed"),
        ("leak", "`reset`"),
        ("model", "disagrees"),
    ] {
        assert!(check(|| echo(fault)).unwrap_err().to_string().contains(cause), "{fault}");
    }
}

#[test]
fn every_built_in_keeps_the_contract() {
    let mut registry = Registry::default();
    psr_gym_envs::register(&mut registry);
    for entry in registry.envs() {
        check(|| Wrapped::new(entry.build(&Table::new())?, WrapperOptions::default()))
            .unwrap_or_else(|error| panic!("{}: {error}", entry.id));
    }
}

#[test]
fn wrappers_disturb_as_often_as_they_say() {
    for (option, share) in [("observation_noise = 0.4", 0.2), ("flicker = 0.3", 0.3), ("sticky_actions = 0.5", 0.25)] {
        let options = WrapperOptions::from_table(&option.parse().unwrap()).unwrap();
        let mut env = Wrapped::new(Box::new(echo("").unwrap()), options).unwrap();
        let data = collect(&mut env, &mut RandomPolicy::new(2), 20_000, Seed::new(0)).unwrap();
        let changed = data
            .episodes()
            .flat_map(Episode::transitions)
            .filter(|step| step.observation.symbol() != Some(step.action));
        assert!((changed.count() as f64 / 20_000.0 - share).abs() < 0.015 && env.model().is_none(), "{option}");
    }
}

#[test]
fn a_smaller_dataset_starts_a_larger_one_and_the_budget_holds() {
    let (mut env, mut silent) = (echo("").unwrap(), Silent);
    let mut training = Training::live(&mut env, 1000, Seed::new(0), &mut silent);
    let small = training.first_steps(250).unwrap();
    training.explore(&mut RandomPolicy::new(2), 300).unwrap();
    let large = training.data().unwrap();
    assert!(large.steps() == 700 && small.observations().eq(large.observations().take(250)));
    assert!(training.explore(&mut RandomPolicy::new(2), 1).is_err());
}
