//! The network of action values, as it learns.

use super::targets::Targets;
use crate::neural::backprop::Trainable;
use crate::neural::{dense, diverged, random_perceptron, select, shuffled_batches};
use crate::statistics::Sample;
use crate::tensor;
use psr_gym_core::{Result, Rng};
use psr_gym_planning::network::{ActionCodes, Dense, Head, Layout, Perceptron};
use psr_gym_planning::simd::add_scaled;
use std::f32::consts::PI;
use tch::{Device, Kind, Tensor};

const BATCH: usize = 128;
const SHARED_HIDDEN: usize = 16;
const WEIGHT_DECAY: f64 = 0.2;
const BANK_DECAY: f64 = 0.3;
/// The spread of the first layer's biases. Without any, layer normalisation would hide the size of an input.
const FIRST_BIAS: f64 = 0.5;
/// A head's mean and spread move this share of the way to its targets' in each sweep (van Hasselt et al. 2016).
const RESCALING: f32 = 0.05;
/// A step's weight is one over its expected error, as a share of the usual one, plus this (Seitzer et al. 2022).
const LEAST_ERROR: f32 = 0.2;
/// The weight of the loss by which errors are learned, and the limits on their logarithms.
const ERROR_WEIGHT: f32 = 0.3;
const LOG_ERRORS: [f32; 2] = [-5.0, 3.0];
/// An ordered part has at most this many waves. Where all parts are ordered, an action's own term counts this much.
const WAVES: usize = 6;
const ORDERED_OWN_GAIN: f32 = 0.1;

pub struct QNetwork {
    /// From inputs to `[terms, heads]`. A value is a sum of terms: one for the state (Wang et al. 2016), one for
    /// the action, and one for each of its parts. The last is no part of it, but the logarithm of its expected error.
    trunk: Trainable,
    /// For each action, the terms that its value is the sum of, and their gains.
    terms: Vec<Vec<(usize, f32)>>,
    shared: Option<Trainable>,
    pub heads: Vec<Head>,
    /// The inputs before the bank.
    favoured: usize,
    sweeps: usize,
}

impl QNetwork {
    /// At first the values depend on the first `favoured` inputs alone, which are the state and the present observation.
    pub fn new(layout: &Layout, favoured: usize, hidden: usize, discounts: &[f64], rng: &mut Rng) -> Self {
        let gains: Vec<Vec<f32>> = (0..layout.actions.count()).map(|action| gains(&layout.actions, action)).collect();
        let outputs = (gains[0].len() + 1) * discounts.len();
        let mut trunk = random_perceptron(&[favoured, hidden, hidden, outputs], true, rng);
        trunk.layers[0].weights.resize((favoured + layout.bank_width()) * hidden, 0.0);
        trunk.layers[0].bias.fill_with(|| (FIRST_BIAS * rng.normal()) as f32);

        let shared_widths = [layout.record_width(), SHARED_HIDDEN, discounts.len()];
        let shared = (layout.record_width() > 0).then(|| random_perceptron(&shared_widths, false, rng));
        let used = |gains: Vec<f32>| gains.into_iter().enumerate().filter(|&(_, gain)| gain != 0.0).collect();
        let head = |&discount: &f64| Head { discount: discount as f32, mean: 0.0, spread: 0.0 };
        Self {
            trunk: Trainable::new(trunk, WEIGHT_DECAY),
            terms: gains.into_iter().map(used).collect(),
            shared: shared.map(|shared| Trainable::new(shared, WEIGHT_DECAY)),
            heads: discounts.iter().map(head).collect(),
            favoured,
            sweeps: 0,
        }
    }

    /// The trunk, with the terms of each action summed, and the network that all actions share.
    pub fn to_perceptrons(&self) -> Result<(Perceptron, Option<Perceptron>)> {
        let mut trunk = self.trunk.checked()?.clone();
        let summed = |of_terms: &[f32]| {
            let mut sums = vec![0.0; self.terms.len() * self.heads.len()];
            let of_actions = sums.chunks_exact_mut(self.heads.len()).enumerate();
            of_actions.for_each(|(action, sums)| self.add_terms(sums, action, of_terms));
            sums
        };
        let last = trunk.layers.last_mut().expect("it has layers");
        let weights = last.weights.chunks_exact(last.outputs()).flat_map(summed).collect();
        *last = Dense { weights, bias: summed(&last.bias) };
        Ok((trunk, self.shared.as_ref().map(Trainable::checked).transpose()?.cloned()))
    }

    /// One pass over `targets`, with a weight for each head. Gives the mean squared error, in standardised units.
    pub fn fit(&mut self, targets: &Targets, weights: &[f32], rate: f64, rng: &mut Rng) -> Result<f64> {
        let wanted = self.standardise(&targets.values)?;
        let batches = shuffled_batches(targets.actions.len(), BATCH, rng);
        let loss: f64 = batches.iter().map(|batch| self.fit_batch(targets, &wanted, batch, weights, rate)).sum();

        // Weights on the bank fade unless the targets keep asking for them.
        let first = &mut self.trunk.network.layers[0];
        let kept = (-BANK_DECAY * rate * batches.len() as f64).exp() as f32;
        first.weights[self.favoured * first.bias.len()..].iter_mut().for_each(|weight| *weight *= kept);
        if loss.is_finite() { Ok(loss / batches.len() as f64) } else { Err(diverged("its loss")) }
    }

    fn fit_batch(&mut self, targets: &Targets, wanted: &[f32], batch: &[usize], weights: &[f32], rate: f64) -> f64 {
        let (heads, width) = (self.heads.len(), self.trunk.network.outputs());
        let rows = |all: &[f32]| select(all, all.len() / targets.actions.len(), batch);
        let trunk_pass = self.trunk.forward(rows(&targets.inputs));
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
        self.trunk.descend(&trunk_pass, slopes, rate);
        if let Some((shared, pass)) = self.shared.as_mut().zip(shared_pass) {
            shared.descend(&pass, of_values, rate);
        }
        errors.iter().map(|&error| f64::from(error).powi(2)).sum::<f64>() / errors.len() as f64
    }

    /// Adds the terms of `action` in `of_terms` `[terms, heads]` to `sums` `[heads]`.
    fn add_terms(&self, sums: &mut [f32], action: usize, of_terms: &[f32]) {
        self.terms[action]
            .iter()
            .for_each(|&(term, gain)| add_scaled(sums, gain, &of_terms[term * self.heads.len()..]));
    }

    /// Moves each head's mean and spread towards those of its targets, and gives the targets in those units.
    fn standardise(&mut self, values: &[f32]) -> Result<Vec<f32>> {
        let count = self.heads.len();
        self.sweeps += 1;
        let rate = RESCALING.max(1.0 / self.sweeps as f32);
        for (index, head) in self.heads.iter_mut().enumerate() {
            let own: Sample = values.iter().skip(index).step_by(count).copied().collect();
            // Where all targets are equal, as before the first reward, their size must serve as the unit.
            let spread = own.spread().max(0.01 * own.mean.abs()).max(1e-20) as f32;
            head.mean += rate * (own.mean as f32 - head.mean);
            head.spread = (head.spread + rate * (spread - head.spread)).max(spread / 2.0);
            if !head.mean.is_finite() || !head.spread.is_finite() {
                return Err(diverged("a value"));
            }
        }
        let standardised = |(value, head): (&f32, &Head)| (value - head.mean) / head.spread;
        Ok(values.iter().zip(self.heads.iter().cycle()).map(standardised).collect())
    }

    /// Takes `new` inputs from now on, with the first layer that best gives from them what it gave from the `old`
    /// inputs of the same moments. Where the state can do so, it is preferred to the bank.
    pub fn change_inputs(&mut self, old: &[f32], new: &Tensor, favoured: usize) {
        const FAVOURED_RIDGE: f64 = 1e-4;
        const BANK_RIDGE: f64 = 1e-3;
        let (rows, width) = (new.size()[0], new.size()[1]);
        let first = &mut self.trunk.network.layers[0];
        let wanted = tensor::matrix(&first.apply(old), first.outputs(), Device::Cpu).to_kind(Kind::Double);
        let with_ones = Tensor::cat(&[new, &new.narrow(1, 0, 1).ones_like()], 1).to_kind(Kind::Double);
        let is_on_bank = |at: i64| (favoured as i64..width).contains(&at);
        let ridges: Vec<f64> = (0..=width).map(|at| if is_on_bank(at) { BANK_RIDGE } else { FAVOURED_RIDGE }).collect();
        let squares = with_ones.tr().matmul(&with_ones) + Tensor::from_slice(&ridges).diag(0) * rows as f64;
        let solution = with_ones.tr().matmul(&wanted).cholesky_solve(&squares.linalg_cholesky(false), false);

        *first = dense(&solution.narrow(0, 0, width), &solution.get(width));
        self.favoured = favoured;
        // What the optimiser has seen of the old gradients no longer holds.
        for part in [&mut self.trunk].into_iter().chain(&mut self.shared) {
            *part = Trainable::new(part.network.clone(), WEIGHT_DECAY);
        }
    }
}

/// The slopes of the loss in the values, which have these `errors` `[steps, heads]`, and in the `log_errors` that are expected of them.
///
/// A squared error counts less where it is expected to be large. The weights depend on the state alone, so the values stay
/// means. Without them, the wild returns of bad states would drown the small differences that matter in good ones.
/// The expectation `e` of an error's size `x`, as a share of the usual one, has the Poisson loss `e − x ln e`.
fn slopes_of_loss(errors: &[f32], log_errors: &[f32], head_weights: &[f32]) -> [Vec<f32>; 2] {
    let heads = head_weights.len();
    let expected: Vec<f32> = log_errors.iter().map(|log| log.clamp(LOG_ERRORS[0], LOG_ERRORS[1]).exp()).collect();
    let weight = |at: usize| (expected[at] + LEAST_ERROR).recip();
    let [mut of_values, mut of_log_errors] = [vec![0.0; errors.len()], vec![0.0; errors.len()]];
    for (head, head_weight) in head_weights.iter().enumerate() {
        let places = (head..errors.len()).step_by(heads);
        let mean_weight = places.clone().map(weight).sum::<f32>() / places.len() as f32;
        let mean_square = places.clone().map(|at| errors[at].powi(2)).sum::<f32>() / places.len() as f32;
        let share = head_weight / errors.len() as f32;
        for at in places {
            of_values[at] = share * 2.0 * errors[at] * weight(at) / mean_weight;
            if (LOG_ERRORS[0]..=LOG_ERRORS[1]).contains(&log_errors[at]) {
                let size = errors[at].abs() / mean_square.max(f32::MIN_POSITIVE).sqrt();
                of_log_errors[at] = share * ERROR_WEIGHT * mean_square * (expected[at] - size);
            }
        }
    }
    [of_values, of_log_errors]
}

/// The gain of each term in the value of `action`.
///
/// An ordered part adds slow waves over its values, the slowest the strongest, so that neighbours move together.
fn gains(codes: &ActionCodes, action: usize) -> Vec<f32> {
    let own_gain = if codes.ordered().len() == codes.parts().len() { ORDERED_OWN_GAIN } else { 1.0 };
    let mut gains = vec![1.0];
    gains.extend((0..codes.count()).map(|other| own_gain * f32::from(other == action)));
    if codes.width() < codes.count() {
        codes.append(Some(action), &mut gains);
    }
    for &part in codes.ordered() {
        let values = codes.parts()[part];
        let angle = PI * (codes.digit(action, part) as f32 + 0.5) / values as f32;
        gains.extend((1..values.min(WAVES + 1)).map(|wave| (wave as f32 * angle).cos() / wave as f32));
    }
    gains
}

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_core::Seed;

    #[test]
    fn the_slopes_are_autograds_of_the_stated_loss() {
        let mut rng = Seed::new(0).rng();
        let [errors, log_errors] =
            [1.0, 3.0].map(|size| (0..60).map(|_| size * rng.normal() as f32).collect::<Vec<_>>());
        let head_weights = [0.25, 1.0, 0.5];
        let leaves =
            [&errors, &log_errors].map(|all| tensor::matrix(all, 3, Device::Cpu).detach().set_requires_grad(true));

        let squares = leaves[0].square();
        let expected = leaves[1].clamp(f64::from(LOG_ERRORS[0]), f64::from(LOG_ERRORS[1])).exp();
        let weights = (expected.detach() + f64::from(LEAST_ERROR)).reciprocal();
        let usual = squares.detach().mean_dim(0, true, None);
        let poisson = &expected - (squares.detach() / &usual).sqrt() * expected.log();
        let loss = squares * &weights / weights.mean_dim(0, true, None) + poisson * usual * f64::from(ERROR_WEIGHT);
        (loss * Tensor::from_slice(&head_weights)).mean(None).backward();

        for (found, leaf) in slopes_of_loss(&errors, &log_errors, &head_weights).iter().zip(leaves) {
            assert!(
                found.iter().zip(tensor::values::<f32>(&leaf.grad())).all(|(found, own)| (found - own).abs() < 1e-6)
            );
        }
    }
}
