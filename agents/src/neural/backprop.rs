//! A perceptron that learns, by backpropagation and AdamW (Loshchilov and Hutter 2019).
//!
//! These networks are small, so libtorch's autograd would spend four fifths of the time on its own bookkeeping.

use super::diverged;
use ndarray::linalg::general_mat_mul;
use ndarray::{ArrayView2, ArrayViewMut2};
use psr_gym_core::Result;
use psr_gym_planning::network::{Dense, Perceptron, normalise, rectify};
use psr_gym_planning::simd::{add_scaled, dot};

/// The shares of the mean gradient, and of its mean square, that are kept from step to step.
pub const MOMENTUM: [f64; 2] = [0.9, 0.999];
pub const ADAM_EPSILON: f64 = 1e-5;
/// No policy should be made of larger weights.
pub const LARGEST_WEIGHT: f64 = 1e12;
/// A smaller mean gradient becomes 0, because processors are slow on the very smallest numbers.
const VANISHED: f32 = 1e-15;

pub struct Trainable {
    pub network: Perceptron,
    weight_decay: f64,
    /// Adam's two means for the weights of each layer, and then for its bias.
    moments: Vec<[Vec<f32>; 2]>,
    steps: i32,
}

/// A forward pass, with what the backward one needs of it.
pub struct Pass {
    pub outputs: Vec<f32>,
    /// What each layer took in: `[layers][rows, inputs]`
    inputs: Vec<Vec<f32>>,
    /// For each hidden layer that is normalised, its result before the ReLU, and the factor that each row was scaled by.
    normalised: Vec<(Vec<f32>, Vec<f32>)>,
}

impl Trainable {
    pub fn new(network: Perceptron, weight_decay: f64) -> Self {
        let sizes = network.layers.iter().flat_map(|layer| [layer.weights.len(), layer.bias.len()]);
        let moments = sizes.map(|size| [vec![0.0; size], vec![0.0; size]]).collect();
        Self { network, weight_decay, moments, steps: 0 }
    }

    pub fn forward(&self, rows: Vec<f32>) -> Pass {
        let outputs = self.network.layers[0].apply(&rows);
        let mut pass = Pass { outputs, inputs: vec![rows], normalised: Vec::new() };
        for layer in &self.network.layers[1..] {
            let mut hidden = pass.outputs;
            if self.network.normalised {
                let factors = normalise(&mut hidden, layer.inputs());
                pass.normalised.push((hidden.clone(), factors));
            }
            rectify(&mut hidden);
            pass.outputs = layer.apply(&hidden);
            pass.inputs.push(hidden);
        }
        pass
    }

    /// Takes one step down a loss that has these `slopes` in the outputs of `pass`.
    pub fn descend(&mut self, pass: &Pass, slopes: Vec<f32>, rate: f64) {
        let gradient = self.gradient(pass, slopes);
        self.steps += 1;
        let parameters = self.network.layers.iter_mut().flat_map(|layer| [&mut layer.weights, &mut layer.bias]);
        let slopes = gradient.iter().flat_map(|layer| [&layer.weights, &layer.bias]);
        for ((parameters, slopes), moments) in parameters.zip(slopes).zip(&mut self.moments) {
            adam_step(parameters, slopes, moments, rate, self.weight_decay, self.steps);
        }
    }

    /// The slopes of the same loss in the first so many `inputs` of each row.
    pub fn input_slopes(&self, pass: &Pass, slopes: Vec<f32>, inputs: usize) -> Vec<f32> {
        let layers = &self.network.layers;
        let slopes = (1..layers.len()).rev().fold(slopes, |slopes, at| self.back_through(at, pass, &slopes));
        let width = layers[0].outputs();
        product(matrix(&slopes, width), matrix(&layers[0].weights[..inputs * width], width).t())
    }

    /// Starts Adam anew, as it must when the inputs have changed.
    pub fn forget_gradients(&mut self) {
        *self = Self::new(self.network.clone(), self.weight_decay);
    }

    /// The network, unless it has diverged.
    pub fn checked(&self) -> Result<&Perceptron> {
        let is_small = |numbers: &[f32]| f64::from(dot(numbers, numbers)).sqrt() < LARGEST_WEIGHT;
        let is_sound = self.network.layers.iter().all(|layer| is_small(&layer.weights) && is_small(&layer.bias));
        if is_sound { Ok(&self.network) } else { Err(diverged("a weight")) }
    }

    fn gradient(&self, pass: &Pass, mut slopes: Vec<f32>) -> Vec<Dense> {
        let mut gradient = Vec::new();
        for (at, layer) in self.network.layers.iter().enumerate().rev() {
            let (inputs, of_outputs) = (matrix(&pass.inputs[at], layer.inputs()), matrix(&slopes, layer.outputs()));
            let mut bias = vec![0.0; layer.outputs()];
            slopes.chunks_exact(layer.outputs()).for_each(|row| add_scaled(&mut bias, 1.0, row));
            gradient.push(Dense { weights: product(inputs.t(), of_outputs), bias });
            if at > 0 {
                slopes = self.back_through(at, pass, &slopes);
            }
        }
        gradient.reverse();
        gradient
    }

    /// From the `slopes` in the outputs of the layer `at`, those in the outputs of the layer before it.
    fn back_through(&self, at: usize, pass: &Pass, slopes: &[f32]) -> Vec<f32> {
        let layer = &self.network.layers[at];
        let mut slopes = product(matrix(slopes, layer.outputs()), matrix(&layer.weights, layer.outputs()).t());
        back_through_relu(&mut slopes, &pass.inputs[at]);
        if let Some((normalised, factors)) = pass.normalised.get(at - 1) {
            back_through_normalisation(&mut slopes, normalised, factors);
        }
        slopes
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn back_through_relu(slopes: &mut [f32], rectified: &[f32]) {
    slopes.iter_mut().zip(rectified).for_each(|(slope, &value)| *slope = if value > 0.0 { *slope } else { 0.0 });
}

/// With `y = s (x − mean x)`, the slope in `x` is `s (g − mean g − y · mean(g y))`, where `g` is that in `y`.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn back_through_normalisation(slopes: &mut [f32], normalised: &[f32], factors: &[f32]) {
    let width = slopes.len() / factors.len();
    let shares = vec![1.0 / width as f32; width];
    for ((slopes, row), factor) in slopes.chunks_exact_mut(width).zip(normalised.chunks_exact(width)).zip(factors) {
        let mean = dot(slopes, &shares);
        let along_row = dot(slopes, row) / width as f32;
        slopes.iter_mut().zip(row).for_each(|(slope, value)| *slope = factor * (*slope - mean - value * along_row));
    }
}

/// The step numbered `step`, from 1.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn adam_step(parameters: &mut [f32], slopes: &[f32], moments: &mut [Vec<f32>; 2], rate: f64, decay: f64, step: i32) {
    let [of_mean, of_square] = MOMENTUM.map(|kept| (1.0 - kept) as f32);
    // Both means start at 0, and so are this share of what they estimate.
    let [mean_share, square_share] = MOMENTUM.map(|kept| 1.0 - kept.powi(step));
    let length = (rate * square_share.sqrt() / mean_share) as f32;
    let epsilon = (ADAM_EPSILON * square_share.sqrt()) as f32;
    let kept = (1.0 - rate * decay) as f32;

    let [means, squares] = moments;
    for (((parameter, &slope), mean), square) in parameters.iter_mut().zip(slopes).zip(means).zip(squares) {
        let moved = *mean + of_mean * (slope - *mean);
        *mean = if moved.abs() < VANISHED { 0.0 } else { moved };
        *square = (*square + of_square * (slope * slope - *square)).max(VANISHED * VANISHED);
        *parameter = kept * *parameter - length * *mean / (square.sqrt() + epsilon);
    }
}

pub fn matrix(values: &[f32], columns: usize) -> ArrayView2<'_, f32> {
    ArrayView2::from_shape((values.len() / columns, columns), values).expect("the rows were counted by division")
}

pub fn product(left: ArrayView2<f32>, right: ArrayView2<f32>) -> Vec<f32> {
    let shape = (left.nrows(), right.ncols());
    let mut values = vec![0.0; shape.0 * shape.1];
    let mut product = ArrayViewMut2::from_shape(shape, &mut values).expect("it was made to that size");
    general_mat_mul(1.0, &left, &right, 0.0, &mut product);
    values
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::neural::random_perceptron;
    use crate::tensor;
    use psr_gym_core::Seed;
    use tch::{COptimizer, Device, Tensor};

    #[test]
    fn the_slopes_in_the_inputs_are_those_of_finite_differences() {
        let rng = &mut Seed::new(0).rng();
        let own = Trainable::new(random_perceptron(&[5, 11, 7, 1], true, rng), 0.0);
        let row: Vec<f32> = (0..5).map(|_| rng.normal() as f32).collect();
        let slopes = own.input_slopes(&own.forward(row.clone()), vec![1.0], 3);
        assert_eq!(slopes.len(), 3);
        for (at, slope) in slopes.into_iter().enumerate() {
            let [below, above] = [-1e-3, 1e-3].map(|change| {
                let mut moved = row.clone();
                moved[at] += change;
                own.network.apply(&moved)[0]
            });
            assert!(((above - below) / 2e-3 / slope - 1.0).abs() < 0.02, "{slope}");
        }
    }

    #[test]
    fn training_follows_libtorchs_autograd_and_adamw() {
        let (rate, decay) = (0.01, 0.3);
        for normalised in [false, true] {
            let rng = &mut Seed::new(0).rng();
            let mut own = Trainable::new(random_perceptron(&[5, 11, 7, 3], normalised, rng), decay);
            let tensors = |layer: &Dense| {
                [&layer.weights, &layer.bias]
                    .map(|part| tensor::matrix(part, layer.outputs(), Device::Cpu).detach().set_requires_grad(true))
            };
            let layers: Vec<[Tensor; 2]> = own.network.layers.iter().map(tensors).collect();
            let mut adam = COptimizer::adamw(rate, MOMENTUM[0], MOMENTUM[1], decay, ADAM_EPSILON, false).unwrap();
            layers.iter().flatten().for_each(|part| adam.add_parameters(part, 0).unwrap());

            for _ in 0..20 {
                let [rows, wanted] =
                    [5, 3].map(|width| (0..9 * width).map(|_| rng.normal() as f32).collect::<Vec<_>>());
                let mut outputs = tensor::matrix(&rows, 5, Device::Cpu).matmul(&layers[0][0]) + &layers[0][1];
                for [weights, bias] in &layers[1..] {
                    if normalised {
                        outputs = outputs.layer_norm([outputs.size()[1]], None::<Tensor>, None, 1e-5, false);
                    }
                    outputs = outputs.relu().matmul(weights) + bias;
                }
                ((outputs - tensor::matrix(&wanted, 3, Device::Cpu)).square().sum(None) / 2.0).backward();
                adam.step().and_then(|()| adam.zero_grad()).unwrap();

                let pass = own.forward(rows);
                own.descend(&pass, pass.outputs.iter().zip(wanted).map(|(got, wanted)| got - wanted).collect(), rate);
            }
            let found = own.network.layers.iter().flat_map(|layer| layer.weights.iter().chain(&layer.bias));
            for (found, expected) in found.zip(layers.iter().flatten().flat_map(tensor::values::<f32>)) {
                assert!((found - expected).abs() < 1e-4, "{found}, {expected}");
            }
        }
    }
}
