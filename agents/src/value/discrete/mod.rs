//! Discrete actions: a network with a value for each, as it learns.

pub mod order;
mod targets;

use super::approximator::{
    Approximator, BATCH, Heads, InputChange, Inputs, Learned, StateNetwork, WEIGHT_DECAY, slopes_of_loss,
};
use super::novelty::Novelty;
use super::replay::Piece;
use crate::neural::backprop::Trainable;
use crate::neural::{diverged, random_perceptron, select, shuffled_batches};
use psr_gym_core::{Result, Rng};
use psr_gym_planning::network::{ActionCodes, Dense, Layout, ValueNetwork};
use psr_gym_planning::simd::add_scaled;
use std::f32::consts::PI;
use targets::Targets;

const SHARED_HIDDEN: usize = 16;
/// An ordered part has at most this many waves. Where all parts are ordered, an action's own term counts this much.
const WAVES: usize = 6;
const ORDERED_OWN_GAIN: f32 = 0.1;

pub struct QNetwork {
    /// From inputs to `[terms, heads]`. A value is a sum of terms: one for the state (Wang et al. 2016), one for
    /// the action, and one for each of its parts. The last is no part of it, but the logarithm of its expected error.
    trunk: StateNetwork,
    /// For each action, the terms that its value is the sum of, and their gains.
    terms: Vec<Vec<(usize, f32)>>,
    shared: Option<Trainable>,
    heads: Heads,
    targets: Targets,
}

impl QNetwork {
    pub fn new(layout: &Layout, inputs: Inputs, hidden: usize, discounts: &[f64], rng: &mut Rng) -> Self {
        let gains: Vec<Vec<f32>> = (0..layout.actions.count()).map(|action| gains(&layout.actions, action)).collect();
        let trunk = StateNetwork::new(inputs, hidden, (gains[0].len() + 1) * discounts.len(), rng);

        let shared_widths = [layout.record_width(), SHARED_HIDDEN, discounts.len()];
        let shared = (layout.record_width() > 0).then(|| random_perceptron(&shared_widths, false, rng));
        let used = |gains: Vec<f32>| gains.into_iter().enumerate().filter(|&(_, gain)| gain != 0.0).collect();
        Self {
            trunk,
            terms: gains.into_iter().map(used).collect(),
            shared: shared.map(|shared| Trainable::new(shared, WEIGHT_DECAY)),
            heads: Heads::new(discounts),
            targets: Targets::default(),
        }
    }

    fn fit_batch(&mut self, targets: &Targets, wanted: &[f32], batch: &[usize], weights: &[f32], rate: f64) -> f64 {
        let (heads, width) = (self.heads.count(), self.trunk.learning.network.outputs());
        let rows = |all: &[f32]| select(all, all.len() / targets.actions.len(), batch);
        let trunk_pass = self.trunk.learning.forward(rows(&targets.inputs));
        let shared_pass = self.shared.as_ref().map(|shared| shared.forward(rows(&targets.records)));

        // Both are `[steps, heads]`.
        let mut errors = shared_pass.as_ref().map_or(vec![0.0; batch.len() * heads], |pass| pass.outputs.clone());
        let mut log_errors = Vec::with_capacity(errors.len());
        add_scaled(&mut errors, -1.0, &rows(wanted));
        for ((errors, outputs), &step) in errors.chunks_mut(heads).zip(trunk_pass.outputs.chunks(width)).zip(batch) {
            self.add_terms(errors, targets.actions[step], outputs);
            log_errors.extend_from_slice(&outputs[width - heads..]);
        }

        let [of_values, of_log_errors] = slopes_of_loss(&errors, &log_errors, weights);
        let mut slopes = vec![0.0; trunk_pass.outputs.len()];
        for (row, (slopes, &step)) in slopes.chunks_mut(width).zip(batch).enumerate() {
            for &(term, gain) in &self.terms[targets.actions[step]] {
                add_scaled(&mut slopes[term * heads..], gain, &of_values[row * heads..][..heads]);
            }
            slopes[width - heads..].copy_from_slice(&of_log_errors[row * heads..][..heads]);
        }
        self.trunk.learning.descend(&trunk_pass, slopes, rate);
        if let Some((shared, pass)) = self.shared.as_mut().zip(shared_pass) {
            shared.descend(&pass, of_values, rate);
        }
        errors.iter().map(|&error| f64::from(error).powi(2)).sum::<f64>() / errors.len() as f64
    }

    /// Adds the terms of `action` in `of_terms` `[terms, heads]` to `sums` `[heads]`.
    fn add_terms(&self, sums: &mut [f32], action: usize, of_terms: &[f32]) {
        self.terms[action]
            .iter()
            .for_each(|&(term, gain)| add_scaled(sums, gain, &of_terms[term * self.heads.count()..]));
    }
}

impl Approximator for QNetwork {
    fn prepare(&mut self, pieces: &[Piece], network: &ValueNetwork, novelty: Option<&mut Novelty>) -> Result<()> {
        self.targets = Targets::of(pieces, network, novelty)?;
        Ok(())
    }

    fn fit(&mut self, leader: usize, rate: f64, rng: &mut Rng) -> Result<f64> {
        let targets = std::mem::take(&mut self.targets);
        let weights = self.heads.weights(leader);
        let wanted = self.heads.standardise(&targets.values)?;

        let batches = shuffled_batches(targets.actions.len(), BATCH, rng);
        let loss: f64 = batches.iter().map(|batch| self.fit_batch(&targets, &wanted, batch, &weights, rate)).sum();
        self.trunk.fade_bank(rate, batches.len());
        if loss.is_finite() { Ok(loss / batches.len() as f64) } else { Err(diverged("its loss")) }
    }

    fn change_inputs(&mut self, change: &InputChange) {
        self.trunk.change_inputs(change);
        self.shared.iter_mut().for_each(Trainable::forget_gradients);
    }

    /// The trunk has the terms of each action summed.
    fn learned(&self) -> Result<Learned> {
        let mut trunk = self.trunk.learning.checked()?.clone();
        let summed = |of_terms: &[f32]| {
            let mut sums = vec![0.0; self.terms.len() * self.heads.count()];
            let of_actions = sums.chunks_exact_mut(self.heads.count()).enumerate();
            of_actions.for_each(|(action, sums)| self.add_terms(sums, action, of_terms));
            sums
        };
        let last = trunk.layers.last_mut().expect("it has layers");
        let weights = last.weights.chunks_exact(last.outputs()).flat_map(summed).collect();
        *last = Dense { weights, bias: summed(&last.bias) };
        let shared = self.shared.as_ref().map(Trainable::checked).transpose()?.cloned();
        Ok(Learned { trunk, shared, critic: None, heads: self.heads.heads.clone() })
    }
}

/// The gain of each term in the value of `action`.
///
/// An ordered part adds slow waves over its values, the slowest the strongest, so that neighbours move together.
fn gains(codes: &ActionCodes, action: usize) -> Vec<f32> {
    let own_gain = if codes.ordered().len() == codes.parts().len() { ORDERED_OWN_GAIN } else { 1.0 };
    let mut gains = vec![1.0];
    gains.extend((0..codes.count()).map(|other| own_gain * f32::from(other == action)));
    if codes.width() < codes.count() {
        codes.append(Some(action.into()), &mut gains);
    }
    for &part in codes.ordered() {
        let values = codes.parts()[part];
        let angle = PI * (codes.digit(action, part) as f32 + 0.5) / values as f32;
        gains.extend((1..values.min(WAVES + 1)).map(|wave| (wave as f32 * angle).cos() / wave as f32));
    }
    gains
}
