//! Layers on tensors, which learn by autograd. Each has a twin on slices in `psr_gym_planning::network`, which acts.

use crate::neural::backprop::{ADAM_EPSILON, LARGEST_WEIGHT, MOMENTUM};
use crate::neural::{dense, diverged, random_dense, random_perceptron};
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
    pub fn new(inputs: usize, outputs: usize, gain: f64, rng: &mut Rng) -> Self {
        Self::from_dense(&random_dense(inputs, outputs, gain, rng))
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

/// A [`Perceptron`] that learns.
pub struct Stack {
    pub layers: Vec<Linear>,
}

impl Stack {
    pub fn new(widths: &[usize], rng: &mut Rng) -> Self {
        Self { layers: random_perceptron(widths, false, rng).layers.iter().map(Linear::from_dense).collect() }
    }

    pub fn apply(&self, rows: &Tensor) -> Tensor {
        self.layers[1..].iter().fold(self.layers[0].apply(rows), |rows, layer| layer.apply(&rows.relu()))
    }

    pub fn to_perceptron(&self) -> Perceptron {
        Perceptron { layers: self.layers.iter().map(Linear::to_dense).collect(), normalised: false }
    }

    pub fn parameters(&self) -> impl Iterator<Item = &Tensor> {
        self.layers.iter().flat_map(Linear::parameters)
    }
}

/// Adam (Kingma and Ba 2015).
pub struct Optimiser {
    adam: COptimizer,
    parameters: Vec<Tensor>,
}

impl Optimiser {
    pub fn new<'a>(parameters: impl IntoIterator<Item = &'a Tensor>) -> Result<Self> {
        let [first, second] = MOMENTUM;
        let mut adam = COptimizer::adamw(0.0, first, second, 0.0, ADAM_EPSILON, false).map_err(failed)?;
        let parameters: Vec<Tensor> = parameters.into_iter().map(Tensor::shallow_clone).collect();
        parameters.iter().try_for_each(|parameter| adam.add_parameters(parameter, 0)).map_err(failed)?;
        Ok(Self { adam, parameters })
    }

    /// Takes one step down the gradient that has been found of `loss`, which is first cut to `longest_gradient`.
    pub fn step(&mut self, loss: f64, rate: f64, longest_gradient: f64) -> Result<()> {
        if !loss.is_finite() {
            return Err(diverged("its loss"));
        }
        self.shorten_gradient(longest_gradient);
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
        let is_sound = |parameter: &Tensor| parameter.norm().double_value(&[]) < LARGEST_WEIGHT;
        if self.parameters.iter().all(is_sound) { Ok(()) } else { Err(diverged("a weight")) }
    }
}

fn failed(error: tch::TchError) -> Error {
    Error::Learning(format!("the optimiser failed: {error}"))
}
