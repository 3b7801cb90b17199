//! The actor and critic, as they learn. They share only what they make of an image.

use super::gru::LearningGru;
use super::layers::{Linear, Optimiser, Stack};
use crate::limits;
use crate::neural::features;
use psr_gym_core::{Dataset, Result, Rng, choice, options};
use psr_gym_planning::network::{ActionCodes, Component, Convolution, Features, RecurrentNetwork, Tower};
use std::f64::consts::SQRT_2;
use std::sync::Arc;
use tch::Tensor;

/// Convolutions halve an image until a side is at most this long. One more follows, with a stride of 1.
const SMALL_SIDE: usize = 7;
/// The channels that a convolution gives, if it is the first to halve an image, and otherwise.
const CHANNELS: [usize; 2] = [16, 32];
/// The weights on a real value start this much smaller than those on a symbol. A noisy value would otherwise
/// overwrite the memory at every step, and the network would be slow to learn to average it.
const REAL_GAIN: f32 = 0.15;
/// The first standard deviation of a real action, where its bounds are ±1.
const FIRST_SPREAD: f32 = 0.5;

choice! {
    /// What a network remembers with.
    pub enum MemoryKind {
        /// A gated recurrent unit.
        Gru = "gru",
        /// Nothing: it sees only the last observation.
        None = "none",
    }
}

options! {
    /// The shape of an actor and critic.
    pub struct NetworkOptions {
        /// "gru", or "none" to act on the last observation alone.
        memory: MemoryKind = MemoryKind::Gru,
        /// The width of the memory, and of the two hidden layers after it.
        hidden: usize = 64 => (1, 4096),
    }
}

pub struct ActorCritic {
    features: Arc<Features>,
    pub(super) actions: Arc<ActionCodes>,
    pub(super) vision: Option<Vision>,
    /// The actor and the critic.
    pub(super) towers: [LearningTower; 2],
    /// For real actions: the logarithm of each scaled component's standard deviation.
    pub(super) log_spreads: Option<Tensor>,
    pub(super) optimiser: Optimiser,
}

pub(super) struct LearningTower {
    pub memory: Option<LearningGru>,
    pub head: Stack,
}

impl ActorCritic {
    /// `data` gives observations their scale.
    pub fn new(data: &Dataset, NetworkOptions { memory, hidden }: &NetworkOptions, rng: &mut Rng) -> Result<Self> {
        let (problem, hidden) = (data.problem(), *hidden);
        let image =
            features::image_shape(&problem.observations).filter(|shape| shape[0].min(shape[1]) >= Convolution::SIDE);
        let vision = image.map(|shape| Vision::new(shape, hidden, rng));
        let mut features = if vision.is_some() { features::of_pixels(data) } else { features::of_components(data) };
        if vision.is_none() && features.width() > limits::PRESENT_FEATURES {
            features = features::fit(data, rng);
        }

        let (seen, actions) = (if vision.is_some() { hidden } else { features.width() }, ActionCodes::new(problem));
        let mut gains = if vision.is_some() { Vec::new() } else { first_gains(&features) };
        gains.resize(seen + actions.width(), 1.0);
        let components = actions.real().map(|space| space.components());
        let log_spreads =
            components.map(|count| Tensor::from_slice(&vec![FIRST_SPREAD.ln(); count]).set_requires_grad(true));
        let towers = [components.unwrap_or(problem.actions.len()), 1].map(|outputs| {
            let memory = (*memory == MemoryKind::Gru).then(|| LearningGru::new(&gains, hidden, rng));
            let head = Stack::new(&[if memory.is_some() { hidden } else { seen }, hidden, hidden, outputs], rng);
            LearningTower { memory, head }
        });
        let of_towers = towers
            .iter()
            .flat_map(|tower| tower.memory.iter().flat_map(LearningGru::parameters).chain(tower.head.parameters()));
        let optimiser =
            Optimiser::new(of_towers.chain(vision.iter().flat_map(Vision::parameters)).chain(&log_spreads))?;
        Ok(Self { features: features.into(), actions: actions.into(), vision, towers, log_spreads, optimiser })
    }

    /// The same on slices, to act with.
    pub fn to_network(&self, reward_scale: f32) -> Result<RecurrentNetwork> {
        self.optimiser.check()?;
        let [actor, critic] = self.towers.each_ref().map(|LearningTower { memory, head }| Tower {
            memory: memory.as_ref().map(LearningGru::to_gru),
            head: head.to_perceptron(),
        });
        let vision = self.vision.as_ref().map(|vision| (vision.to_convolutions(), vision.summary.to_dense()));
        let (features, actions) = (self.features.clone(), self.actions.clone());
        let spreads = self.log_spreads.as_ref().map_or(Vec::new(), |logs| crate::tensor::values(&logs.exp()));
        Ok(RecurrentNetwork { features, actions, vision, actor, spreads, critic, reward_scale })
    }
}

/// The size that the weights on each feature of an observation start at.
fn first_gains(features: &Features) -> Vec<f32> {
    let of_component = |component: &Component| match component {
        Component::Scaled { .. } => vec![REAL_GAIN],
        _ => vec![1.0; component.width()],
    };
    let kept = features.components.iter().filter(|_| features.keeps_components);
    kept.flat_map(of_component).collect()
}

pub(super) struct Vision {
    /// For each convolution, the shape of its images, its stride and its filters.
    convolutions: Vec<([usize; 3], usize, Linear)>,
    summary: Linear,
}

impl Vision {
    fn new(mut shape: [usize; 3], outputs: usize, rng: &mut Rng) -> Self {
        let mut convolutions = Vec::new();
        loop {
            let [height, width, channels] = shape;
            let stride = if height.min(width) > SMALL_SIDE { 2 } else { 1 };
            let filters = CHANNELS[usize::from(stride == 1 || !convolutions.is_empty())];
            convolutions.push((shape, stride, Linear::new(Convolution::SIDE.pow(2) * channels, filters, SQRT_2, rng)));
            shape = [Convolution::patches(height, stride), Convolution::patches(width, stride), filters];
            if stride == 1 {
                return Self { convolutions, summary: Linear::new(shape.iter().product(), outputs, SQRT_2, rng) };
            }
        }
    }

    /// From `[images, height · width · channels]` to `[images, outputs]`.
    pub fn apply(&self, images: &Tensor) -> Tensor {
        let ([height, width, channels], side) =
            (self.convolutions[0].0.map(|size| size as i64), Convolution::SIDE as i64);
        // libtorch wants the channels first, in images and in filters.
        let mut images = images.view([-1, height, width, channels]).permute([0, 3, 1, 2]);
        for (shape, stride, filters) in &self.convolutions {
            let weights = filters.weights.view([side, side, shape[2] as i64, -1]).permute([3, 2, 0, 1]);
            images = images.conv2d(&weights, Some(&filters.bias), *stride as i64, 0, 1, 1).relu();
        }
        self.summary.apply(&images.permute([0, 2, 3, 1]).flatten(1, 3)).relu()
    }

    fn to_convolutions(&self) -> Vec<Convolution> {
        let convolution =
            |&(shape, stride, ref filters): &(_, _, Linear)| Convolution { shape, stride, filters: filters.to_dense() };
        self.convolutions.iter().map(convolution).collect()
    }

    fn parameters(&self) -> impl Iterator<Item = &Tensor> {
        self.convolutions.iter().flat_map(|(_, _, filters)| filters.parameters()).chain(self.summary.parameters())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tensor;
    use psr_gym_core::Seed;

    #[test]
    fn convolutions_on_slices_are_those_of_libtorch() {
        let rng = &mut Seed::new(2).rng();
        for shape in [[16, 19, 3], [7, 7, 2], [3, 40, 1]] {
            let (vision, size) = (Vision::new(shape, 6, rng), shape.iter().product());
            let images: Vec<f32> = (0..5 * size).map(|_| rng.normal() as f32).collect();
            let expected = vision.apply(&tensor::matrix(&images, size, tch::Device::Cpu));
            let last = vision.to_convolutions().iter().fold(images, |images, convolution| convolution.apply(&images));
            let own = Tensor::from_slice(&vision.summary.to_dense().apply(&last)).relu();
            assert!(own.allclose(&expected.view(-1), 1e-4, 1e-4, false), "{shape:?}");
        }
    }
}
