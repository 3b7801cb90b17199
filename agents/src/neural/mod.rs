//! Training networks by gradient. Each layer here has a twin on slices in `psr_gym_planning::network`, which acts.

pub mod features;
pub mod forecast;
pub mod supervised;

use crate::tensor;
use psr_gym_core::{Error, Result, Rng};
use psr_gym_planning::network::{Dense, Perceptron};
use tch::{COptimizer, Device, Tensor};

/// An affine map that learns.
pub struct Linear {
    /// `[inputs, outputs]`
    pub weights: Tensor,
    /// `[outputs]`
    pub bias: Tensor,
}

impl Linear {
    /// Random weights that multiply the size of a row's entries by `gain`. They come from `rng`, because
    /// libtorch's own generator is shared between jobs.
    pub fn new(inputs: usize, outputs: usize, gain: f64, rng: &mut Rng) -> Self {
        let spread = gain / (inputs as f64).sqrt();
        let weights = (0..inputs * outputs).map(|_| (spread * rng.normal()) as f32).collect();
        Self::from_dense(&Dense { weights, bias: vec![0.0; outputs] })
    }

    pub fn from_dense(dense: &Dense) -> Self {
        let weights = tensor::matrix(&dense.weights, dense.outputs(), Device::Cpu).detach().set_requires_grad(true);
        Self { weights, bias: Tensor::from_slice(&dense.bias).set_requires_grad(true) }
    }

    pub fn to_dense(&self) -> Dense {
        dense(&self.weights, &self.bias)
    }

    pub fn apply(&self, rows: &Tensor) -> Tensor {
        self.bias.addmm(rows, &self.weights)
    }

    pub fn parameters(&self) -> [&Tensor; 2] {
        [&self.weights, &self.bias]
    }
}

pub fn dense(weights: &Tensor, bias: &Tensor) -> Dense {
    Dense { weights: tensor::values(weights), bias: tensor::values(bias) }
}

/// A [`Perceptron`] that learns.
pub struct Stack {
    pub layers: Vec<Linear>,
    normalised: bool,
}

impl Stack {
    /// `widths` are those of the inputs, each hidden layer and the outputs. The outputs start near 0.
    pub fn new(widths: &[usize], normalised: bool, rng: &mut Rng) -> Self {
        const OUTPUT_GAIN: f64 = 0.01;
        let gain = |layer: usize| if layer + 2 == widths.len() { OUTPUT_GAIN } else { 1.0 };
        let layer = |layer: usize| Linear::new(widths[layer], widths[layer + 1], gain(layer), rng);
        Self { layers: (0..widths.len() - 1).map(layer).collect(), normalised }
    }

    pub fn apply(&self, rows: &Tensor) -> Tensor {
        let mut rows = self.layers[0].apply(rows);
        for layer in &self.layers[1..] {
            if self.normalised {
                rows = rows.layer_norm([rows.size()[1]], None::<Tensor>, None, Perceptron::EPSILON.into(), false);
            }
            rows = layer.apply(&rows.relu());
        }
        rows
    }

    pub fn to_perceptron(&self) -> Perceptron {
        Perceptron { layers: self.layers.iter().map(Linear::to_dense).collect(), normalised: self.normalised }
    }

    pub fn parameters(&self) -> impl Iterator<Item = &Tensor> {
        self.layers.iter().flat_map(Linear::parameters)
    }
}

/// Adam with decoupled weight decay (Loshchilov and Hutter 2019).
pub struct Optimiser {
    adam: COptimizer,
    parameters: Vec<Tensor>,
}

impl Optimiser {
    const MOMENTUM: [f64; 2] = [0.9, 0.999];
    const EPSILON: f64 = 1e-5;

    pub fn new<'a>(parameters: impl IntoIterator<Item = &'a Tensor>, weight_decay: f64) -> Result<Self> {
        let [first, second] = Self::MOMENTUM;
        let mut adam = COptimizer::adamw(0.0, first, second, weight_decay, Self::EPSILON, false).map_err(failed)?;
        let parameters: Vec<Tensor> = parameters.into_iter().map(Tensor::shallow_clone).collect();
        parameters.iter().try_for_each(|parameter| adam.add_parameters(parameter, 0)).map_err(failed)?;
        Ok(Self { adam, parameters })
    }

    /// Takes one step down the gradient of `loss`, and gives the loss.
    pub fn descend(&mut self, rate: f64, loss: impl FnOnce() -> Tensor) -> Result<f64> {
        let loss = tch::with_grad(loss);
        loss.backward();
        let loss = loss.double_value(&[]);
        self.step(loss, rate, None).map(|()| loss)
    }

    /// Takes one step down the gradient that has been found of `loss`, which is first cut to `longest_gradient`.
    pub fn step(&mut self, loss: f64, rate: f64, longest_gradient: Option<f64>) -> Result<()> {
        if !loss.is_finite() {
            return Err(diverged("its loss"));
        }
        if let Some(longest) = longest_gradient {
            self.shorten_gradient(longest);
        }
        self.adam.set_learning_rate(rate).map_err(failed)?;
        self.adam.step().and_then(|()| self.adam.zero_grad()).map_err(failed)
    }

    fn shorten_gradient(&self, longest: f64) {
        let gradients: Vec<Tensor> = self.parameters.iter().map(Tensor::grad).filter(Tensor::defined).collect();
        let length = gradients.iter().map(|gradient| gradient.norm().double_value(&[]).powi(2)).sum::<f64>().sqrt();
        if length > longest {
            gradients.into_iter().for_each(|mut gradient| gradient *= longest / length);
        }
    }

    /// Refuses weights that no policy should be made of.
    pub fn check(&self) -> Result<()> {
        const LARGEST_WEIGHT: f64 = 1e12;
        let is_sound = |parameter: &Tensor| parameter.norm().double_value(&[]) < LARGEST_WEIGHT;
        if self.parameters.iter().all(is_sound) { Ok(()) } else { Err(diverged("a weight")) }
    }
}

pub fn diverged(what: &str) -> Error {
    let fix = "check that observations and rewards are of a sensible size, or give `psr-q` or `ppo-gru` a lower `learning_rate`";
    Error::Learning(format!("the network diverged: {what} has grown past all bounds; {fix}"))
}

fn failed(error: tch::TchError) -> Error {
    Error::Learning(format!("the optimiser failed: {error}"))
}

/// The numbers below `count` in random order, in batches of `size`.
pub fn shuffled_batches(count: usize, size: usize, rng: &mut Rng) -> Vec<Tensor> {
    let mut order: Vec<i64> = (0..count as i64).collect();
    rng.shuffle(&mut order);
    // A small last batch would move the weights as far as a whole one.
    order.chunks(size).take((count / size).max(1)).map(Tensor::from_slice).collect()
}
