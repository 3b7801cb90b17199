//! Fitting a small network to examples, until it stops improving on those that are held out.

use super::{Optimiser, Stack, shuffled_batches};
use crate::{limits, tensor};
use psr_gym_core::{Result, Rng};
use psr_gym_planning::network::Perceptron;
use tch::{Kind, Reduction, Tensor};

const HIDDEN: usize = 64;
const BATCH: usize = 256;
const FIRST_RATE: f64 = 3e-3;
const WEIGHT_DECAY: f64 = 0.1;
/// Inputs are scaled to vary alike, but none is magnified as if it varied less than this.
const LEAST_SPREAD: f64 = 0.15;
const PRIOR_COUNT: f64 = 0.5;
/// One example in this many is held out.
const HELD_OUT_EVERY: i64 = 8;
/// The rate is halved whenever a pass gains less than this share of the held-out loss, up to this many times.
const LEAST_GAIN: f64 = 0.002;
const HALVINGS: usize = 4;
/// A pass has at least this many batches, however few the examples.
const LEAST_BATCHES: usize = 20;

/// Learns `outputs` numbers from `inputs` `[examples, width]`. They are logits if `targets` are classes
/// `[examples]`, and otherwise estimates of `targets` `[examples, outputs]`. The last examples are held out.
pub fn fit(inputs: &Tensor, targets: &Tensor, outputs: usize, rng: &mut Rng) -> Result<Perceptron> {
    let (examples, width) = (inputs.size()[0], inputs.size()[1] as usize);
    let gains = inputs.std_dim(0, false, false).clamp_min(LEAST_SPREAD).reciprocal();
    let network = Stack::new(&[width, HIDDEN, outputs], false, rng);
    if targets.kind() == Kind::Int64 {
        // Start from the frequencies of the classes, so that what cannot be predicted need not be learned.
        let counts = targets.bincount(None::<Tensor>, outputs as i64) + PRIOR_COUNT;
        network.layers[1].bias.shallow_clone().copy_(&counts.log());
    }
    let mut optimiser = Optimiser::new(network.parameters(), WEIGHT_DECAY)?;
    let loss = |rows: &Tensor| {
        let (estimates, targets) =
            (network.apply(&(inputs.index_select(0, rows) * &gains)), targets.index_select(0, rows));
        match targets.kind() {
            Kind::Int64 => estimates.cross_entropy_for_logits(&targets),
            _ => estimates.mse_loss(&targets, Reduction::Mean),
        }
    };
    let fitted = examples - examples / HELD_OUT_EVERY;
    let held_out = Tensor::arange_start(fitted.min(examples - 1), examples, (Kind::Int64, inputs.device()));

    let mut batches_left = (limits::SUPERVISED_WORK / (BATCH * HIDDEN * (width + outputs + HIDDEN))).max(LEAST_BATCHES);
    let (mut best, mut least_loss) = (network.to_perceptron(), loss(&held_out).double_value(&[]));
    let (mut rate, mut halvings) = (FIRST_RATE, 0);
    while halvings <= HALVINGS && batches_left > 0 {
        let batches = shuffled_batches(fitted as usize, BATCH, rng);
        for rows in batches.iter().cycle().take(batches.len().max(LEAST_BATCHES).min(batches_left)) {
            optimiser.descend(rate, || loss(rows))?;
            batches_left -= 1;
        }
        let held_out_loss = loss(&held_out).double_value(&[]);
        if held_out_loss >= (1.0 - LEAST_GAIN) * least_loss {
            (rate, halvings) = (rate / 2.0, halvings + 1);
        }
        if held_out_loss < least_loss {
            (best, least_loss) = (network.to_perceptron(), held_out_loss);
        }
    }

    // The first layer takes over the scaling of the inputs.
    let first = &mut best.layers[0];
    first.weights = tensor::values(&(tensor::matrix(&first.weights, HIDDEN, inputs.device()) * gains.unsqueeze(1)));
    Ok(best)
}
