//! What symbols are called, how they are ordered and how finely they are split must not change what is learned.

use psr_gym::ObservationRef::Discrete;
use psr_gym::*;
use std::sync::Arc;

/// A way to show a problem: each of its symbols appears as one of several new ones.
struct Relabelling(Vec<Vec<usize>>);

impl Relabelling {
    /// Gives each symbol `copies` new ones, in a random order.
    fn random(symbols: usize, copies: usize, rng: &mut Rng) -> Self {
        let mut new: Vec<usize> = (0..symbols * copies).collect();
        rng.shuffle(&mut new);
        Self(new.chunks(copies).map(<[usize]>::to_vec).collect())
    }

    fn show(&self, observation: ObservationRef, rng: &mut Rng) -> ObservationRef<'static> {
        let copies = &self.0[observation.symbol().unwrap()];
        Discrete(copies[rng.below(copies.len())])
    }

    fn apply(&self, data: &Dataset, rng: &mut Rng) -> Dataset {
        let names = (0..self.0.concat().len()).map(|symbol| format!("name {symbol}"));
        let problem = Problem::new(&data.problem().actions, Space::named(names), data.problem().discount);
        let mut shown = Dataset::new(problem).unwrap();
        for episode in data.episodes() {
            shown.begin_episode(None).unwrap();
            for step in episode.transitions() {
                shown.push(step.action, self.show(step.observation, rng), step.reward, step.terminated).unwrap();
            }
        }
        shown
    }
}

/// Learns from `training` as `labels` show it, and gives the probability of each original symbol at each step of `test`.
fn forecasts(agent: &str, labels: &Relabelling, training: &Dataset, test: &Dataset) -> Vec<f64> {
    let (agent, rng) = (registry().agent(agent).unwrap().build(&Table::new(), None).unwrap(), &mut Seed::new(0).rng());
    let shown = Arc::new(labels.apply(training, rng));
    let mut policy = agent.train(&mut Training::logged(shown, Seed::new(0), &mut Silent)).unwrap();
    let mut forecasts = Vec::new();
    for episode in test.episodes() {
        policy.reset(None);
        for step in episode.transitions() {
            let Some(Prediction::Probabilities(next)) = policy.predict(step.action) else { panic!("no forecast") };
            forecasts.extend(labels.0.iter().map(|copies| copies.iter().map(|&copy| next[copy]).sum::<f64>()));
            policy.observe(step.action, labels.show(step.observation, rng));
        }
    }
    forecasts
}

#[test]
fn renaming_reordering_or_splitting_symbols_leaves_predictions_alone() {
    let rng = &mut Seed::new(0).rng();
    for id in ["tiger", "shuttle"] {
        let mut env = registry().env(id).unwrap().build(&Table::new()).unwrap();
        let (actions, symbols) = (env.spec().problem.actions.len(), env.spec().problem.observations.size());
        let mut log = |steps, seed| collect(env.as_mut(), &mut RandomPolicy::new(actions), steps, Seed::new(seed));
        let (training, test) = (log(40_000, 0).unwrap(), log(1000, 1).unwrap());

        for agent in ["tpsr", "tpsr-em"] {
            let unchanged = Relabelling((0..symbols).map(|symbol| vec![symbol]).collect());
            let plain = forecasts(agent, &unchanged, &training, &test);
            for copies in [1, 3, 25] {
                let other = forecasts(agent, &Relabelling::random(symbols, copies, rng), &training, &test);
                let mean_gap = plain.iter().zip(&other).map(|(a, b)| (a - b).abs()).sum::<f64>() / plain.len() as f64;
                assert!(mean_gap < 1e-4, "{id}, {agent}, {copies} copies: {mean_gap}");
            }
        }
    }
}
