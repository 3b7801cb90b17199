//! What the agents with networks share.

pub mod backprop;
pub mod features;
pub mod forecast;
pub mod supervised;
pub mod tree;

use crate::tensor;
use psr_gym_core::{Error, Rng};
use psr_gym_planning::network::{Dense, Perceptron};
use tch::Tensor;

/// Random weights that multiply the size of a row's entries by `gain`. They come from `rng`, because
/// libtorch's own generator is shared between jobs.
pub fn random_dense(inputs: usize, outputs: usize, gain: f64, rng: &mut Rng) -> Dense {
    let spread = gain / (inputs as f64).sqrt();
    let weights = (0..inputs * outputs).map(|_| (spread * rng.normal()) as f32).collect();
    Dense { weights, bias: vec![0.0; outputs] }
}

/// `widths` are those of the inputs, each hidden layer and the outputs. The outputs start near 0.
pub fn random_perceptron(widths: &[usize], normalised: bool, rng: &mut Rng) -> Perceptron {
    const OUTPUT_GAIN: f64 = 0.01;
    let gain = |layer: usize| if layer + 2 == widths.len() { OUTPUT_GAIN } else { 1.0 };
    let layer = |layer: usize| random_dense(widths[layer], widths[layer + 1], gain(layer), rng);
    Perceptron { layers: (0..widths.len() - 1).map(layer).collect(), normalised }
}

pub fn dense(weights: &Tensor, bias: &Tensor) -> Dense {
    Dense { weights: tensor::values(weights), bias: tensor::values(bias) }
}

pub fn diverged(what: &str) -> Error {
    let fix = "check that observations and rewards are of a sensible size, or give `psr-q` or `ppo-gru` a lower `learning_rate`";
    Error::Learning(format!("the network diverged: {what} has grown past all bounds; {fix}"))
}

/// The numbers below `count` in random order, in batches of `size`.
pub fn shuffled_batches(count: usize, size: usize, rng: &mut Rng) -> Vec<Vec<usize>> {
    let mut order: Vec<usize> = (0..count).collect();
    rng.shuffle(&mut order);
    // A small last batch would move the weights as far as a whole one.
    order.chunks(size).take((count / size).max(1)).map(Vec::from).collect()
}

/// The `chosen` ones of `rows`, which are `width` long and stored end to end.
pub fn select(rows: &[f32], width: usize, chosen: &[usize]) -> Vec<f32> {
    let mut selected = Vec::with_capacity(chosen.len() * width);
    chosen.iter().for_each(|&row| selected.extend_from_slice(&rows[row * width..][..width]));
    selected
}
