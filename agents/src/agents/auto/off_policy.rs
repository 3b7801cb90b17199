//! Judging policies with no environment, on episodes of a log that none has learned from.
//!
//! It estimates what a policy gains by choosing one action, after which the log's own policy takes over:
//! the mean of `(w − 1) (G − V)`. `w` is 0 unless it chooses as the log did, and then one over the chance of that
//! choice in the log. `G` is the return that followed, and `V` a value that only takes out noise. That is the first-order
//! gain of following the policy (Kakade and Langford 2002). Weighting whole episodes would be exact, but far too noisy.

use super::estimate::Estimate;
use crate::race::Candidate;
use psr_gym_core::{Dataset, Episode, ObservationRef, Policy, Prediction, RandomPolicy, Rng, Transition};
use psr_gym_planning::network::ValuePolicy;
use psr_gym_planning::simd::{add_scaled, dot};

/// A rarer choice counts as if it had this chance.
const LEAST_CHANCE: f64 = 0.01;
/// Steps are averaged in runs of this many, which are about independent of each other.
const RUN_STEPS: usize = 100;

/// The gain of each candidate, and that of random actions. `judge` has learned from the rest of the log.
pub fn gains(
    candidates: &mut [Candidate],
    held_out: &Dataset,
    judge: &mut ValuePolicy,
    rng: &mut Rng,
) -> (Vec<Estimate>, Estimate) {
    let (mut returns, mut values, mut chances) = (Vec::new(), Vec::new(), Vec::new());
    for episode in held_out.episodes() {
        let first = returns.len();
        follow(judge, episode, |judge, step| {
            returns.push(step.reward);
            values.push(judge.value().unwrap_or(0.0));
            chances.push(judge.logged_chance(step.action).max(LEAST_CHANCE));
        });
        (first + 1..returns.len()).rev().for_each(|at| returns[at - 1] += held_out.problem().discount * returns[at]);
    }
    let surpluses = residuals(&returns, &values);

    let mut gain = |policy: &mut dyn Policy| {
        let mut agrees = Vec::new();
        for episode in held_out.episodes() {
            follow(policy, episode, |policy, step| agrees.push(policy.act(rng) == step.action));
        }
        in_runs((0..agrees.len()).map(|at| (f64::from(agrees[at]) / chances[at] - 1.0) * surpluses[at]).collect())
    };
    let of_candidates = candidates.iter_mut().map(|candidate| gain(&mut candidate.policy)).collect();
    (of_candidates, gain(&mut RandomPolicy::new(held_out.problem().actions.len())))
}

/// Where there is no reward to plan for, what counts is how well each candidate forecasts: the log of the
/// chance that it gives to a symbol, or minus its squared error.
pub fn forecast_scores(candidates: &mut [Candidate], held_out: &Dataset) -> Vec<Estimate> {
    const LEAST_PROBABILITY: f64 = 1e-6;
    let score = |prediction: Prediction, seen: ObservationRef| match prediction {
        Prediction::Probabilities(chances) => seen.symbol().map(|seen| chances[seen].max(LEAST_PROBABILITY).ln()),
        Prediction::Mean(means) => {
            let mut values = Vec::new();
            seen.known()?.append_to(&mut values);
            Some(-means.iter().zip(values).map(|(mean, value)| f64::from(mean - value).powi(2)).sum::<f64>())
        }
        _ => None,
    };
    let mean_score = |Candidate { policy, .. }: &mut Candidate| {
        let mut scores = Vec::new();
        for episode in held_out.episodes() {
            follow(policy, episode, |policy, step| {
                let prediction = policy.predict(step.action).filter(|_| !step.terminated);
                scores.extend(prediction.and_then(|prediction| score(prediction, step.observation)));
            });
        }
        in_runs(scores)
    };
    candidates.iter_mut().map(mean_score).collect()
}

fn in_runs(of_steps: Vec<f64>) -> Estimate {
    of_steps.chunks_exact(RUN_STEPS).map(|run| run.iter().sum::<f64>() / RUN_STEPS as f64).collect()
}

/// What is left of `targets` after the best straight line in `inputs`.
fn residuals(targets: &[f64], inputs: &[f64]) -> Vec<f64> {
    let [mut targets, inputs] = [targets, inputs].map(|all| {
        let mean = all.iter().sum::<f64>() / all.len() as f64;
        all.iter().map(|value| value - mean).collect::<Vec<_>>()
    });
    let slope = dot(&targets, &inputs) / dot(&inputs, &inputs).max(f64::MIN_POSITIVE);
    add_scaled(&mut targets, -slope, &inputs);
    targets
}

/// Shows `policy` an episode, and calls `visit` before each step.
fn follow<P: Policy + ?Sized>(policy: &mut P, episode: Episode, mut visit: impl FnMut(&mut P, Transition)) {
    policy.reset(episode.first_observation());
    for step in episode.transitions() {
        step.after_gap.into_iter().for_each(|seen| policy.observe_gap(seen));
        visit(policy, step);
        if !step.terminated {
            policy.observe(step.action, step.observation);
        }
    }
}
