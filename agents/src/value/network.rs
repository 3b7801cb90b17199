//! The network of action values, as it learns.

use super::targets::Targets;
use crate::neural::{Linear, Optimiser, Stack, dense, diverged, shuffled_batches};
use crate::tensor;
use psr_gym_core::{Result, Rng};
use psr_gym_planning::network::{ActionCodes, Head, Layout, Perceptron};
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
const LEAST_ERROR: f64 = 0.2;
/// The weight of the loss by which errors are learned, and the limits on their logarithms.
const ERROR_WEIGHT: f64 = 0.3;
const LOG_ERRORS: [f64; 2] = [-5.0, 3.0];
/// An ordered part has at most this many waves. Where all parts are ordered, an action's own term counts this much.
const WAVES: usize = 6;
const ORDERED_OWN_GAIN: f32 = 0.1;

pub struct QNetwork {
    /// From inputs to `[terms, heads]`. A value is a sum of terms: one for the state (Wang et al. 2016), one for
    /// the action, and one for each of its parts. The last is no part of it, but the logarithm of its expected error.
    trunk: Stack,
    /// Which terms each action's value is the sum of: `[actions, terms]`
    terms: Tensor,
    shared: Option<Stack>,
    pub heads: Vec<Head>,
    /// The inputs before the bank.
    favoured: usize,
    optimiser: Optimiser,
    sweeps: usize,
}

impl QNetwork {
    /// At first the values depend on the first `favoured` inputs alone, which are the state and the present observation.
    pub fn new(layout: &Layout, favoured: usize, hidden: usize, discounts: &[f64], rng: &mut Rng) -> Result<Self> {
        let terms = terms(&layout.actions);
        let outputs = terms.size()[1] as usize * discounts.len();
        let mut trunk = Stack::new(&[favoured, hidden, hidden, outputs], true, rng);
        let mut first = trunk.layers[0].to_dense();
        first.weights.resize((favoured + layout.bank_width()) * hidden, 0.0);
        first.bias.fill_with(|| (FIRST_BIAS * rng.normal()) as f32);
        trunk.layers[0] = Linear::from_dense(&first);

        let shared_widths = [layout.record_width(), SHARED_HIDDEN, discounts.len()];
        let shared = (layout.record_width() > 0).then(|| Stack::new(&shared_widths, false, rng));
        let heads = discounts.iter().map(|&discount| Head { discount: discount as f32, mean: 0.0, spread: 0.0 });
        let optimiser = optimiser(&trunk, &shared)?;
        Ok(Self { trunk, terms, shared, heads: heads.collect(), favoured, optimiser, sweeps: 0 })
    }

    /// The trunk, with the terms of each action summed, and the network that all actions share.
    pub fn to_perceptrons(&self) -> Result<(Perceptron, Option<Perceptron>)> {
        self.optimiser.check()?;
        let (mut trunk, last) = (self.trunk.to_perceptron(), self.trunk.layers.len() - 1);
        let summed =
            |of_terms: &Tensor| self.terms.matmul(&of_terms.view([-1, self.terms.size()[1], self.heads.len() as i64]));
        trunk.layers[last] = dense(&summed(&self.trunk.layers[last].weights), &summed(&self.trunk.layers[last].bias));
        Ok((trunk, self.shared.as_ref().map(Stack::to_perceptron)))
    }

    /// One pass over `targets`, with a weight for each head. Gives the mean loss.
    pub fn fit(&mut self, targets: &Targets, weights: &[f32], rate: f64, rng: &mut Rng) -> Result<f64> {
        let (steps, heads) = (targets.actions.len(), self.heads.len());
        let rows = |values: &[f32]| tensor::matrix(values, values.len() / steps, Device::Cpu);
        let (inputs, records, wanted) =
            (rows(&targets.inputs), rows(&targets.records), self.standardise(&targets.values)?);
        let (wanted, actions, weights) =
            (rows(&wanted), Tensor::from_slice(&targets.actions), Tensor::from_slice(weights));

        let (batches, mut total_loss) = (shuffled_batches(steps, BATCH, rng), 0.0);
        for batch in &batches {
            let [inputs, actions, wanted] = [&inputs, &actions, &wanted].map(|all| all.index_select(0, batch));
            let terms = self.terms.index_select(0, &actions).unsqueeze(2);
            total_loss += self.optimiser.descend(rate, || {
                let outputs = self.trunk.apply(&inputs).view([terms.size()[0], -1, heads as i64]);
                let log_errors = outputs.select(1, -1);
                let mut values = (outputs * terms).sum_dim_intlist(1, false, None);
                if let Some(shared) = &self.shared {
                    values += shared.apply(&records.index_select(0, batch));
                }
                (weighted_loss(&(values - wanted).square(), &log_errors) * &weights).mean(None)
            })?;
        }

        // Weights on the bank fade unless the targets keep asking for them.
        let first = &self.trunk.layers[0].weights;
        let mut on_bank = first.narrow(0, self.favoured as i64, first.size()[0] - self.favoured as i64);
        on_bank *= (-BANK_DECAY * rate * batches.len() as f64).exp();
        Ok(total_loss / batches.len() as f64)
    }

    /// Moves each head's mean and spread towards those of its targets, and gives the targets in those units.
    fn standardise(&mut self, values: &[f32]) -> Result<Vec<f32>> {
        let count = self.heads.len();
        self.sweeps += 1;
        let rate = RESCALING.max(1.0 / self.sweeps as f32);
        for (index, head) in self.heads.iter_mut().enumerate() {
            let own = values.iter().skip(index).step_by(count).map(|&value| f64::from(value));
            let mean = own.clone().sum::<f64>() / own.len() as f64;
            let spread = (own.clone().map(|value| (value - mean).powi(2)).sum::<f64>() / own.len() as f64).sqrt();
            // Where all targets are equal, as before the first reward, their size must serve as the unit.
            let spread = spread.max(0.01 * mean.abs()).max(1e-20) as f32;
            head.mean += rate * (mean as f32 - head.mean);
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
    pub fn change_inputs(&mut self, old: &Tensor, new: &Tensor, favoured: usize) -> Result<()> {
        const FAVOURED_RIDGE: f64 = 1e-4;
        const BANK_RIDGE: f64 = 1e-3;
        let (rows, width) = (new.size()[0], new.size()[1]);
        let wanted = self.trunk.layers[0].apply(old).to_kind(Kind::Double);
        let with_ones = Tensor::cat(&[new, &new.narrow(1, 0, 1).ones_like()], 1).to_kind(Kind::Double);
        let is_on_bank = |at: i64| (favoured as i64..width).contains(&at);
        let ridges: Vec<f64> = (0..=width).map(|at| if is_on_bank(at) { BANK_RIDGE } else { FAVOURED_RIDGE }).collect();
        let squares = with_ones.tr().matmul(&with_ones) + Tensor::from_slice(&ridges).diag(0) * rows as f64;
        let solution = with_ones.tr().matmul(&wanted).cholesky_solve(&squares.linalg_cholesky(false), false);

        self.trunk.layers[0] = Linear::from_dense(&dense(&solution.narrow(0, 0, width), &solution.get(width)));
        (self.favoured, self.optimiser) = (favoured, optimiser(&self.trunk, &self.shared)?);
        Ok(())
    }
}

/// The squared errors `[steps, heads]`, of which those count less that are expected to be large, and the loss of that expectation.
///
/// The weights depend on the state alone, so the values stay means. Without them, the wild returns of bad states would
/// drown the small differences that matter in good ones.
fn weighted_loss(squares: &Tensor, log_errors: &Tensor) -> Tensor {
    let log_errors = log_errors.clamp(LOG_ERRORS[0], LOG_ERRORS[1]);
    let expected = log_errors.exp();
    let (weights, usual, errors) = tch::no_grad(|| {
        let (weights, usual) = ((&expected + LEAST_ERROR).reciprocal(), squares.mean_dim(0, true, None));
        let errors = (squares / usual.clamp_min(f64::from(f32::MIN_POSITIVE))).sqrt();
        (&weights / weights.mean_dim(0, true, None), usual * ERROR_WEIGHT, errors)
    });
    squares * weights + (expected - errors * log_errors) * usual
}

fn optimiser(trunk: &Stack, shared: &Option<Stack>) -> Result<Optimiser> {
    Optimiser::new(trunk.parameters().chain(shared.iter().flat_map(Stack::parameters)), WEIGHT_DECAY)
}

/// `[actions, terms]`
///
/// An ordered part adds slow waves over its values, the slowest the strongest, so that neighbours move together.
fn terms(codes: &ActionCodes) -> Tensor {
    let (actions, mut rows) = (codes.count(), Vec::new());
    let own_gain = if codes.ordered().len() == codes.parts().len() { ORDERED_OWN_GAIN } else { 1.0 };
    for action in 0..actions {
        rows.push(1.0);
        rows.extend((0..actions).map(|other| own_gain * f32::from(other == action)));
        if codes.width() < actions {
            codes.append(Some(action), &mut rows);
        }
        for &part in codes.ordered() {
            let values = codes.parts()[part];
            let angle = PI * (codes.digit(action, part) as f32 + 0.5) / values as f32;
            rows.extend((1..values.min(WAVES + 1)).map(|wave| (wave as f32 * angle).cos() / wave as f32));
        }
        rows.push(0.0);
    }
    tensor::matrix(&rows, rows.len() / actions, Device::Cpu)
}
