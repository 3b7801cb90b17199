//! Fitting a small network to examples, until it stops improving on those that are held out.

use super::backprop::Trainable;
use super::{random_perceptron, select, shuffled_batches};
use crate::limits;
use crate::selection::Scored;
use crate::statistics::Sample;
use psr_gym_core::{Result, Rng};
use psr_gym_planning::network::{Perceptron, softmax};

const HIDDEN: usize = 64;
const BATCH: usize = 256;
const FIRST_RATE: f64 = 3e-3;
const WEIGHT_DECAY: f64 = 0.1;
/// Inputs are scaled to vary alike, but none is magnified as if it varied less than this.
const LEAST_SPREAD: f64 = 0.15;
const LEAST_DRAWN_SPREAD: f32 = 0.01;
const PRIOR_COUNT: f64 = 0.5;
/// One example in this many is held out.
const HELD_OUT_EVERY: usize = 8;
/// The rate is halved whenever a pass gains less than this share of the held-out loss, up to this many times.
const LEAST_GAIN: f64 = 0.002;
const HALVINGS: usize = 4;

/// What is to be learned of each example.
pub enum Labels {
    /// Its class, for which the outputs are logits.
    Classes(Vec<usize>),
    /// `[examples, outputs]`, which the outputs estimate.
    Values(Vec<f32>),
    /// `[examples, outputs / 2]`, drawn from Gaussians. The outputs are their means, and then the logarithms of their spreads.
    Draws(Vec<f32>),
}

impl Labels {
    /// The hidden layers of a network for them, and the least batches in a pass, however few the examples.
    /// Draws are a controller's actions, whose errors add up from step to step, so they are fitted more closely.
    fn layers_and_batches(&self) -> (usize, usize) {
        if matches!(self, Self::Draws(_)) { (2, 200) } else { (1, 20) }
    }

    /// The mean loss of `outputs` for the examples of `batch`, and its slope in each: cross-entropy, or the squared error.
    ///
    /// That of draws is their cross-entropy too, above that of a Gaussian with the least spread. But its slopes are
    /// weighted by the variance (β-NLL; Seitzer et al. 2022), or a network would call noise whatever is hard to learn.
    fn loss(&self, outputs: &[f32], batch: &[usize]) -> (f64, Vec<f32>) {
        let width = outputs.len() / batch.len();
        let mut loss = 0.0;
        let mut weights = Sample::default();
        let mut slopes = Vec::with_capacity(outputs.len());
        for (outputs, &example) in outputs.chunks_exact(width).zip(batch) {
            match self {
                Self::Classes(classes) => {
                    let mut chances = softmax(outputs, None);
                    loss -= chances[classes[example]].ln();
                    chances[classes[example]] -= 1.0;
                    slopes.extend(chances.into_iter().map(|slope| slope as f32));
                }
                Self::Values(values) => {
                    let errors = outputs.iter().zip(&values[example * width..]).map(|(output, value)| output - value);
                    loss += errors.clone().map(|error| f64::from(error).powi(2)).sum::<f64>() / width as f64;
                    slopes.extend(errors.map(|error| 2.0 * error / width as f32));
                }
                Self::Draws(draws) => {
                    let (means, log_spreads) = outputs.split_at(width / 2);
                    let mut of_log_spreads = Vec::new();
                    for ((mean, &log_spread), draw) in means.iter().zip(log_spreads).zip(&draws[example * width / 2..])
                    {
                        // The least spread is added to the error, so that a strict rule has a finite loss.
                        let error = mean - draw;
                        let variance = (2.0 * log_spread).exp();
                        let square = error.powi(2) + LEAST_DRAWN_SPREAD.powi(2);
                        loss += f64::from(log_spread - LEAST_DRAWN_SPREAD.ln() + square / variance / 2.0);
                        slopes.push(error);
                        of_log_spreads.push(variance - square);
                        weights.add(&Sample::of(variance.into()), 1.0);
                    }
                    slopes.extend(of_log_spreads);
                }
            }
        }
        let mean_weight = if weights.count > 0.0 { weights.mean as f32 } else { 1.0 };
        slopes.iter_mut().for_each(|slope| *slope /= mean_weight * batch.len() as f32);
        (loss / batch.len() as f64, slopes)
    }
}

/// Learns `outputs` numbers from `inputs` `[examples, width]`. The last examples are held out.
/// A network's score is minus its loss on those.
pub fn fit(
    mut inputs: Vec<f32>,
    width: usize,
    labels: &Labels,
    outputs: usize,
    rng: &mut Rng,
) -> Result<Scored<Perceptron>> {
    let examples = inputs.len() / width;
    let gains = scale_alike(&mut inputs, width);

    let (layers, least_batches) = labels.layers_and_batches();
    let mut network = random_perceptron(&[vec![width], vec![HIDDEN; layers], vec![outputs]].concat(), false, rng);
    if let Labels::Classes(classes) = labels {
        // Start from the frequencies of the classes, so that what cannot be predicted need not be learned.
        let mut counts = vec![PRIOR_COUNT; outputs];
        classes.iter().for_each(|&class| counts[class] += 1.0);
        network.layers[layers].bias = counts.into_iter().map(|count| count.ln() as f32).collect();
    }
    let fitted = fitted_examples(examples);
    let loss_of = |network: &Perceptron| -score(network, &inputs, labels);

    let batch_work = BATCH * HIDDEN * (width + outputs + layers * HIDDEN);
    let mut batches_left = (limits::SUPERVISED_WORK / batch_work).max(least_batches);
    let (mut least_loss, mut best) = (loss_of(&network), network.clone());
    let mut learning = Trainable::new(network, WEIGHT_DECAY);
    let (mut rate, mut halvings) = (FIRST_RATE, 0);
    while halvings <= HALVINGS && batches_left > 0 {
        let batches = shuffled_batches(fitted, BATCH, rng);
        for batch in batches.iter().cycle().take(batches.len().max(least_batches).min(batches_left)) {
            let pass = learning.forward(select(&inputs, width, batch));
            learning.descend(&pass, labels.loss(&pass.outputs, batch).1, rate);
            batches_left -= 1;
        }
        let held_out_loss = loss_of(learning.checked()?);
        if held_out_loss >= (1.0 - LEAST_GAIN) * least_loss {
            (rate, halvings) = (rate / 2.0, halvings + 1);
        }
        if held_out_loss < least_loss {
            (best, least_loss) = (learning.network.clone(), held_out_loss);
        }
    }

    // The first layer takes over the scaling of the inputs.
    for (row, gain) in best.layers[0].weights.chunks_exact_mut(HIDDEN).zip(gains) {
        row.iter_mut().for_each(|weight| *weight *= gain);
    }
    Ok(Scored { model: best, score: -least_loss })
}

/// How many examples come before those that are held out.
pub fn fitted_examples(examples: usize) -> usize {
    examples - examples / HELD_OUT_EVERY
}

/// Minus the loss of `network` on the examples that are held out.
pub fn score(network: &Perceptron, inputs: &[f32], labels: &Labels) -> f64 {
    let examples = inputs.len() / network.inputs();
    let held_out: Vec<usize> = (fitted_examples(examples).min(examples - 1)..examples).collect();
    -labels.loss(&network.apply(&inputs[held_out[0] * network.inputs()..]), &held_out).0
}

/// Scales the columns of `inputs` to vary alike, and gives the gain of each.
fn scale_alike(inputs: &mut [f32], width: usize) -> Vec<f32> {
    let mut columns = vec![Sample::default(); width];
    for row in inputs.chunks_exact(width) {
        columns.iter_mut().zip(row).for_each(|(column, &value)| column.add(&Sample::of(value.into()), 1.0));
    }
    let gains: Vec<f32> = columns.iter().map(|column| column.spread().max(LEAST_SPREAD).recip() as f32).collect();
    inputs.iter_mut().zip(gains.iter().cycle()).for_each(|(value, gain)| *value *= gain);
    gains
}
