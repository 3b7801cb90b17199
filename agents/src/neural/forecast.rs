//! Learning to forecast the next observation from a network's state, once that has stopped changing.

use super::supervised::{self, Labels};
use crate::{limits, tensor};
use psr_gym_core::{ActionRef, ObservationRef, Problem, Result, Rng, Space};
use psr_gym_planning::encoder::Encoder;
use psr_gym_planning::network::{ActionCodes, Forecaster};
use tch::{Device, Kind, Tensor};

/// States and actions, each with the observation that followed.
pub struct Examples {
    space: Space,
    codes: ActionCodes,
    inputs: Vec<f32>,
    /// The values of each observation, or its symbol.
    observations: Vec<f32>,
    count: usize,
}

impl Examples {
    pub fn new(problem: &Problem) -> Self {
        let (space, codes) = (problem.observations.clone(), ActionCodes::new(problem));
        Self { space, codes, inputs: Vec::new(), observations: Vec::new(), count: 0 }
    }

    /// The most examples that there is room for, with states of this width.
    pub fn capacity(&self, state_width: usize) -> usize {
        let observation_width = if self.space.names().is_some() { 1 } else { self.space.size() };
        (limits::EXAMPLE_VALUES / (state_width + self.codes.width() + observation_width)).min(limits::EXAMPLES)
    }

    pub fn add(&mut self, state: &[f32], action: ActionRef, observation: ObservationRef) {
        if observation.known().is_some() {
            self.inputs.extend_from_slice(state);
            self.codes.append(Some(action), &mut self.inputs);
            observation.append_to(&mut self.observations);
            self.count += 1;
        }
    }

    /// There is none without examples, as where every episode ends at its first step.
    pub fn fit(self, rng: &mut Rng) -> Result<Option<Forecaster>> {
        if self.count == 0 {
            return Ok(None);
        }
        let width = self.inputs.len() / self.count;
        if self.space.names().is_some() {
            let table = symbol_table(&self.observations, self.space.size());
            let labels = Labels::Classes(self.observations.iter().map(|&seen| table[seen as usize] as usize).collect());
            let symbols = Encoder::Table(table);
            let network = supervised::fit(self.inputs, width, &labels, symbols.symbols(), rng)?.model;
            return Ok(Some(Forecaster { network, symbols: Some(symbols) }));
        }

        // Learn standardised values, and then undo the standardising in the last layer.
        let values = tensor::matrix(&self.observations, self.space.size(), Device::Cpu);
        let means = values.mean_dim(0, false, Kind::Double).to_kind(Kind::Float);
        let spreads = values.to_kind(Kind::Double).std_dim(0, false, false).to_kind(Kind::Float);
        let labels = Labels::Values(tensor::values(&((values - &means) / spreads.clamp_min(1e-30))));
        let mut network = supervised::fit(self.inputs, width, &labels, self.space.size(), rng)?.model;
        if let Some(last) = network.layers.last_mut() {
            let weights = tensor::matrix(&last.weights, last.outputs(), Device::Cpu) * &spreads;
            *last = super::dense(&weights, &(Tensor::from_slice(&last.bias) * spreads + means));
        }
        Ok(Some(Forecaster { network, symbols: None }))
    }
}

/// A symbol for each of the commonest observations, and one for all the rest.
fn symbol_table(observations: &[f32], size: usize) -> Vec<u32> {
    let mut counts = vec![0usize; size];
    observations.iter().for_each(|&seen| counts[seen as usize] += 1);
    let mut commonest: Vec<usize> = (0..size).collect();
    commonest.sort_by_key(|&seen| std::cmp::Reverse(counts[seen]));
    let kept = counts.iter().filter(|&&count| count > 0).count().min(limits::SYMBOLS);
    let mut table = vec![0; size];
    commonest.into_iter().enumerate().for_each(|(rank, seen)| table[seen] = rank.min(kept) as u32);
    table
}
