//! The networks that learn values, whether actions are discrete or real, and what both kinds share.

use super::novelty::Novelty;
use super::replay::Piece;
use crate::neural::backprop::Trainable;
use crate::neural::{dense, diverged, random_perceptron};
use crate::statistics::Sample;
use crate::tensor;
use psr_gym_core::{Result, Rng};
use psr_gym_planning::network::{Head, Perceptron, ValueNetwork};
use tch::{Device, Kind, Tensor};

/// A return is `G = r + γ (V' + λ (G' − V' + c (V' − Q')))`, where `V'` is the policy's value at the next moment, and
/// `Q'` that of the action taken there.
pub const LAMBDA: f32 = 0.7;
/// Off-policy correction `c`. With 0, which is Peng's Q(λ), exploring drags values down. With 1 (Harutyunyan et al. 2016),
/// the network's errors add up to values that are too high.
pub const CORRECTION: f32 = 0.6;
pub const BATCH: usize = 128;
pub const WEIGHT_DECAY: f64 = 0.2;
const BANK_DECAY: f64 = 0.3;
/// The spread of the first layer's biases. Without any, layer normalisation would hide the size of an input.
const FIRST_BIAS: f64 = 0.5;
/// A head that is not leading counts this much.
const RIVAL_WEIGHT: f32 = 0.25;
/// A head's mean and spread move this share of the way to its targets' in each sweep (PopArt, van Hasselt et al. 2016).
const RESCALING: f32 = 0.05;
/// A step's weight is one over its expected error, as a share of the usual one, plus this (Seitzer et al. 2022).
const LEAST_ERROR: f32 = 0.2;
/// The weight of the loss by which errors are learned, and the limits on their logarithms.
const ERROR_WEIGHT: f32 = 0.3;
const LOG_ERRORS: [f32; 2] = [-5.0, 3.0];

/// What `γ` multiplies in the return of the step before. This step's own is `gain`, and its action fell short of the
/// policy's `value` by `V − Q`.
#[inline]
pub fn onward_return(value: f32, gain: f32, shortfall: f32) -> f32 {
    value + LAMBDA * (gain - value + CORRECTION * shortfall)
}

/// What learns in a sweep.
pub trait Approximator: Send {
    /// Works out the targets of `pieces`, by what `network` now says. With `novelty`, the last head is rewarded by that.
    fn prepare(&mut self, pieces: &[Piece], network: &ValueNetwork, novelty: Option<&mut Novelty>) -> Result<()>;

    /// Makes one pass over those targets, in which the `leader` is the head that matters most.
    /// Gives the mean squared error, in standardised units.
    fn fit(&mut self, leader: usize, rate: f64, rng: &mut Rng) -> Result<f64>;

    fn change_inputs(&mut self, change: &InputChange);

    fn learned(&self) -> Result<Learned>;
}

/// The parts of a [`ValueNetwork`] that gradients change.
pub struct Learned {
    pub trunk: Perceptron,
    pub shared: Option<Perceptron>,
    pub critic: Option<Perceptron>,
    pub heads: Vec<Head>,
}

/// The inputs of the same moments, before and after the state was learned anew.
pub struct InputChange {
    pub old: Vec<f32>,
    pub new: Tensor,
    /// The new inputs before the bank.
    pub favoured: usize,
}

/// How many inputs of each kind a network has, in their order.
#[derive(Clone, Copy)]
pub struct Inputs {
    /// The components of an action, for a critic.
    pub action: usize,
    /// The state and the present observation.
    pub favoured: usize,
    pub bank: usize,
}

/// A network on a predictive state, which uses the bank only as far as its targets keep asking for that.
pub struct StateNetwork {
    pub learning: Trainable,
    inputs: Inputs,
}

impl StateNetwork {
    pub fn new(inputs: Inputs, hidden: usize, outputs: usize, rng: &mut Rng) -> Self {
        let before_bank = inputs.action + inputs.favoured;
        let mut network = random_perceptron(&[before_bank, hidden, hidden, outputs], true, rng);
        network.layers[0].weights.resize((before_bank + inputs.bank) * hidden, 0.0);
        network.layers[0].bias.fill_with(|| (FIRST_BIAS * rng.normal()) as f32);
        Self { learning: Trainable::new(network, WEIGHT_DECAY), inputs }
    }

    /// Lets the weights on the bank decay, for so many `updates` at this `rate`.
    pub fn fade_bank(&mut self, rate: f64, updates: usize) {
        let first = &mut self.learning.network.layers[0];
        let kept = (-BANK_DECAY * rate * updates as f64).exp() as f32;
        let before_bank = (self.inputs.action + self.inputs.favoured) * first.bias.len();
        first.weights[before_bank..].iter_mut().for_each(|weight| *weight *= kept);
    }

    /// Takes the new inputs from now on, with the first layer that best gives from them what it gave from the old.
    /// Where the state can do so, it is preferred to the bank.
    pub fn change_inputs(&mut self, InputChange { old, new, favoured }: &InputChange) {
        const FAVOURED_RIDGE: f64 = 1e-4;
        const BANK_RIDGE: f64 = 1e-3;
        let (rows, width) = (new.size()[0], new.size()[1]);
        let first = &mut self.learning.network.layers[0];
        let on_action: Vec<f32> = first.weights.drain(..self.inputs.action * first.bias.len()).collect();

        let wanted = tensor::matrix(&first.apply(old), first.outputs(), Device::Cpu).to_kind(Kind::Double);
        let with_ones = Tensor::cat(&[new, &new.narrow(1, 0, 1).ones_like()], 1).to_kind(Kind::Double);
        let is_on_bank = |at: i64| (*favoured as i64..width).contains(&at);
        let ridges: Vec<f64> = (0..=width).map(|at| if is_on_bank(at) { BANK_RIDGE } else { FAVOURED_RIDGE }).collect();
        let squares = with_ones.tr().matmul(&with_ones) + Tensor::from_slice(&ridges).diag(0) * rows as f64;
        let solution = with_ones.tr().matmul(&wanted).cholesky_solve(&squares.linalg_cholesky(false), false);

        *first = dense(&solution.narrow(0, 0, width), &solution.get(width));
        first.weights.splice(..0, on_action);
        self.inputs = Inputs { favoured: *favoured, bank: width as usize - favoured, ..self.inputs };
        self.learning.forget_gradients();
    }
}

/// Heads whose units follow their targets.
pub struct Heads {
    pub heads: Vec<Head>,
    /// The times that each has been rescaled.
    sweeps: Vec<usize>,
}

impl Heads {
    pub fn new(discounts: &[f64]) -> Self {
        let head = |&discount: &f64| Head { discount: discount as f32, mean: 0.0, spread: 0.0 };
        Self { heads: discounts.iter().map(head).collect(), sweeps: vec![0; discounts.len()] }
    }

    pub fn count(&self) -> usize {
        self.heads.len()
    }

    /// How much each head counts.
    pub fn weights(&self, leader: usize) -> Vec<f32> {
        (0..self.count()).map(|head| if head == leader { 1.0 } else { RIVAL_WEIGHT }).collect()
    }

    /// Moves each head's mean and spread towards those of its `targets` `[steps, heads]`, and gives the targets in those units.
    pub fn standardise(&mut self, targets: &[f32]) -> Result<Vec<f32>> {
        let targets = (0..self.count()).cycle().zip(targets.iter().copied());
        let mut samples = vec![Sample::default(); self.count()];
        targets.clone().for_each(|(head, value)| samples[head].add(&Sample::of(value.into()), 1.0));
        for ((head, sweeps), own) in self.heads.iter_mut().zip(&mut self.sweeps).zip(samples) {
            *sweeps += 1;
            let rate = RESCALING.max(1.0 / *sweeps as f32);
            // Where all targets are equal, as before the first reward, their size must serve as the unit.
            let spread = own.spread().max(0.01 * own.mean.abs()).max(1e-20) as f32;
            head.mean += rate * (own.mean as f32 - head.mean);
            head.spread = (head.spread + rate * (spread - head.spread)).max(spread / 2.0);
            if !head.mean.is_finite() || !head.spread.is_finite() {
                return Err(diverged("a value"));
            }
        }
        Ok(targets.map(|(head, value)| (value - self.heads[head].mean) / self.heads[head].spread).collect())
    }
}

/// The weight of a step at which the error is expected to have this logarithm.
pub fn weight_of(log_error: f32) -> f32 {
    (log_error.clamp(LOG_ERRORS[0], LOG_ERRORS[1]).exp() + LEAST_ERROR).recip()
}

/// The slopes of the loss in the values, which have these `errors` `[steps, heads]`, and in the `log_errors` that are expected of them.
///
/// A squared error counts less where it is expected to be large. The weights depend on the state alone, so the values stay
/// means. Without them, the wild returns of bad states would drown the small differences that matter in good ones.
/// The expectation `e` of an error's size `x`, as a share of the usual one, has the Poisson loss `e − x ln e`.
pub fn slopes_of_loss(errors: &[f32], log_errors: &[f32], head_weights: &[f32]) -> [Vec<f32>; 2] {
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
