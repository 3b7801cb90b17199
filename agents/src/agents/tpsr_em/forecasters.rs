//! Better forecasts from the same data: edge-emitting HMMs from random starts join the HMM, and all are weighted by
//! stacking (Smyth and Wolpert 1999).
//!
//! A single fit can be far off because its symbols need more states than the data supports, or because EM has stopped
//! at a poor optimum. Fits that go wrong in different ways make a good mean.

use super::hmm::GrowingHmm;
use crate::capacity::most_states;
use crate::em::search::Search;
use crate::em::{EmOptions, Parameters, edges};
use crate::limits;
use crate::selection::{Selector, chances};
use psr_gym_core::{Result, Seed, Silent};
use psr_gym_planning::model::Model;
use psr_gym_planning::planners::Vectors;
use psr_gym_planning::policy::Member;
use psr_gym_planning::simd::dot;
use tch::Device;

/// At most so many are fitted. One with less weight than this is left out, and ends the search.
const MOST_MODELS: usize = 4;
const LEAST_WEIGHT: f64 = 0.05;
const STACKING_ITERATIONS: usize = 200;
/// The iterations on all the data, the held-out part too.
const FINAL_ITERATIONS: usize = 4;

/// The models that improve on the forecasts of `grown`. What their weights leave of 1 is its own.
pub fn beside(grown: &GrowingHmm, seed: Seed) -> Result<Vec<Member>> {
    let sequences = &grown.sequences;
    let Some(edges) = sequences.on_edges() else { return Ok(Vec::new()) };
    let selector = Selector::new(&edges);
    let search = Search { fitter: EmOptions::default().fitter(&edges, Device::Cpu), selector: &selector };
    let affordable = (limits::CHOSEN_OPERATOR_ENTRIES / sequences.actions() / sequences.symbols()).isqrt();
    let most_states = most_states(sequences).min(limits::EDGE_STATES).min(affordable).max(2);

    let held_out = Selector::new(sequences).held_out(limits::EM_JUDGE_STEPS);
    let mut forecasts = vec![chances(&grown.hmm.model.to_hmm(sequences, 0.0)?, sequences, &held_out)];
    let (mut models, mut weights) = (Vec::new(), vec![1.0]);
    while models.len() < MOST_MODELS && weights[models.len()] >= LEAST_WEIGHT {
        let model = search.shrink_from(most_states, &mut seed.index(models.len() as u64).rng()).model;
        forecasts.push(chances(&edges::to_tpsr(&model, &edges, sequences), sequences, &held_out));
        models.push(model);
        weights = stacked(&forecasts);
    }

    let finish = |(mut model, &forecast_weight): (Parameters, &f64)| {
        search.fitter.converge(&mut model, &edges.tracks(), FINAL_ITERATIONS, 0.0, &mut Silent);
        let no_plan = Vectors::from_list(model.states, [(0, vec![0.0; model.states])]);
        let member = grown.alphabet.member(Model::Tpsr(edges::to_tpsr(&model, &edges, sequences)), no_plan)?;
        Ok(Member { forecast_weight, ..member })
    };
    models.into_iter().zip(&weights[1..]).filter(|(_, weight)| **weight >= LEAST_WEIGHT).map(finish).collect()
}

/// The weights under which the mean of `forecasts` `[models, steps]` is likeliest, by EM.
fn stacked(forecasts: &[Vec<f64>]) -> Vec<f64> {
    let steps = forecasts[0].len();
    let mut weights = vec![(forecasts.len() as f64).recip(); forecasts.len()];
    for _ in 0..STACKING_ITERATIONS {
        let mean = |step: usize| forecasts.iter().zip(&weights).map(|(own, weight)| weight * own[step]).sum::<f64>();
        let inverses: Vec<f64> = (0..steps).map(|step| mean(step).recip()).collect();
        weights.iter_mut().zip(forecasts).for_each(|(weight, own)| *weight *= dot(own, &inverses) / steps as f64);
    }
    weights
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_models_that_are_each_sure_of_one_symbol_are_weighted_by_how_often_it_comes() {
        let weights = stacked(&[vec![1.0, 1.0, 1.0, 1e-9], vec![1e-9, 1e-9, 1e-9, 1.0]]);
        assert!((weights[0] - 0.75).abs() < 1e-6 && (weights[1] - 0.25).abs() < 1e-6);
    }
}
