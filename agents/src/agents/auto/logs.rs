//! `auto` on a log, where there can be no trials. Policies are judged by their assessment, and without rewards by their forecasts.

use crate::agents::memoryless::{MemorylessAgent, MemorylessOptions};
use crate::agents::psr_q::{PsrQAgent, PsrQOptions};
use crate::agents::tpsr_em::{TpsrEmAgent, TpsrEmOptions};
use crate::baselines::Simple;
use crate::choices::record;
use crate::race::evidence::CLEAR;
use crate::race::{is_learners_own, left_out};
use crate::statistics::Sample;
use crate::{datasets, diagnosis};
use psr_gym_core::{Agent, Dataset, ObservationRef, Policy, Prediction, Result, Silent, Training, follow};
use std::sync::Arc;

/// Steps are averaged in runs of this many, which are about independent of each other.
const RUN_STEPS: usize = 100;
const LEAST_PROBABILITY: f64 = 1e-6;

/// The ways to learn from `log`, the favourite first: a model where symbols lose nothing, and otherwise the values.
pub fn ways(log: &Dataset) -> Vec<(&'static str, Box<dyn Agent>)> {
    let mut ways: Vec<(_, Box<dyn Agent>)> = vec![("values", Box::new(PsrQAgent(PsrQOptions::default())))];
    // Tables would round real actions to their grid.
    if log.problem().real_actions.is_none() {
        let model = TpsrEmAgent::new(TpsrEmOptions::default()).expect("the defaults are sound");
        let memoryless = MemorylessAgent::new(MemorylessOptions::default()).expect("the defaults are sound");
        ways.insert(usize::from(log.problem().observations.names().is_none()), ("model", Box::new(model)));
        ways.push((Simple::MEMORYLESS, Box::new(memoryless)));
    }
    ways
}

/// Learns every way from most of the log. The one that forecasts the rest best then learns from all.
pub fn best_forecaster(training: &mut Training) -> Result<Box<dyn Policy>> {
    let (data, seed) = (training.data()?, training.seed());
    let [most, held_out] = datasets::split(&data)?;
    let most = if diagnosis::require_steps(&most).is_ok() { Arc::new(most) } else { data.clone() };

    let ways = ways(&data);
    let mut scored = Vec::new();
    for (name, way) in &ways {
        match way.train(&mut Training::logged(most.clone(), seed, &mut Silent)) {
            Ok(mut policy) => scored.push((name, way, scores(&mut *policy, &held_out))),
            Err(error) if is_learners_own(&error) => training.recorder().warning(&left_out(name, &error)),
            Err(error) => return Err(error),
        }
    }
    let beats = |rival: &[f64], holder: &[f64]| {
        let lead: Sample = rival.iter().zip(holder).map(|(rival, holder)| rival - holder).collect();
        lead.count > 1.0 && lead.mean > CLEAR * (lead.variance() / lead.count).sqrt()
    };
    let best = scored.iter().reduce(|holder, rival| if beats(&rival.2, &holder.2) { rival } else { holder });
    let Some((name, way, _)) = best else { return ways[0].1.train(training) };

    let mean = |scores: &[f64]| scores.iter().copied().collect::<Sample>().mean;
    let table: Vec<String> = scored.iter().map(|(name, _, scores)| format!("{name} {:.4}", mean(scores))).collect();
    record(
        training.recorder(),
        "policy",
        name,
        format!("none forecast held-out steps clearly better: {}", table.join("; ")),
    );
    way.train(training)
}

/// For each run of steps, the mean log of the chance that `policy` gives to a symbol, or minus its squared error.
fn scores(policy: &mut dyn Policy, held_out: &Dataset) -> Vec<f64> {
    let score = |prediction: Prediction, seen: ObservationRef| match prediction {
        Prediction::Probabilities(chances) => seen.symbol().map(|seen| chances[seen].max(LEAST_PROBABILITY).ln()),
        Prediction::Mean(means) => {
            let mut values = Vec::new();
            seen.known()?.append_to(&mut values);
            Some(-means.iter().zip(values).map(|(mean, value)| f64::from(mean - value).powi(2)).sum::<f64>())
        }
        _ => None,
    };
    let mut scores = Vec::new();
    follow(policy, held_out, usize::MAX, |policy, step| {
        let prediction = policy.predict_after(step.taken()).filter(|_| !step.terminated);
        scores.extend(prediction.and_then(|prediction| score(prediction, step.observation)));
    });
    scores.chunks_exact(RUN_STEPS).map(|run| run.iter().sum::<f64>() / RUN_STEPS as f64).collect()
}
