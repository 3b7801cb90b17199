//! How a policy turns observations into its model's symbols, and forecasts of symbols back into observations.

use crate::simd::{add_rows, argmax, dot};
use psr_gym_core::{ObservationRef, Prediction};

/// A point this near an atom, in squared distance, is that atom.
const SAME: f32 = 1e-7;

/// Observation kernels: real or byte observations as weights on a set of centres (Boots et al., section 3.2).
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Codebook {
    /// `[values, components]`
    pub basis: Vec<f32>,
    /// `[components]`
    pub offset: Vec<f32>,
    /// `[symbols, components]`, atoms first.
    pub centres: Vec<f32>,
    /// How many centres are atoms: observations that recur exactly, such as a blank wall. Each has a
    /// symbol that nothing else shares, however near.
    pub atoms: usize,
    /// The kernels' standard deviation. At 0 an observation is its nearest centre.
    pub bandwidth: f32,
    /// The mean observation of each symbol: `[symbols, values]`
    pub means: Vec<f32>,
    /// The standard deviations about those, which only describe the symbols. Empty for bytes, and in older files.
    pub spreads: Vec<f32>,
}

/// A map from observations to symbols.
#[derive(Clone, Debug, PartialEq)]
pub enum Encoder {
    /// The symbol of each discrete observation. Those rare or absent in training share the last.
    Table(Vec<u32>),
    Kernels(Codebook),
}

impl Encoder {
    pub fn identity(size: usize) -> Self {
        Self::Table((0..size as u32).collect())
    }

    pub fn symbols(&self) -> usize {
        match self {
            Self::Table(table) => table.iter().max().map_or(0, |&last| last as usize + 1),
            Self::Kernels(book) => book.symbols(),
        }
    }

    /// The weights of an observation of the space that the encoder was fitted to.
    pub fn encode(&self, observation: ObservationRef) -> Vec<(u32, f32)> {
        match self {
            Self::Table(table) => vec![(table[observation.symbol().unwrap_or(0)], 1.0)],
            Self::Kernels(book) => book.encode(observation),
        }
    }

    /// The symbol with the greatest weight.
    pub fn nearest(&self, observation: ObservationRef) -> usize {
        self.encode(observation).into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(symbol, _)| symbol as usize)
    }

    /// The forecast that these probabilities of the symbols make, given that the episode goes on.
    pub fn decode(&self, probabilities: &[f64]) -> Prediction {
        let probabilities = &probabilities[..self.symbols()];
        let total: f64 = probabilities.iter().sum();
        match self {
            Self::Table(table) => {
                let mut sharing = vec![0.0; probabilities.len()];
                table.iter().for_each(|&symbol| sharing[symbol as usize] += total);
                Prediction::Probabilities(
                    table.iter().map(|&symbol| probabilities[symbol as usize] / sharing[symbol as usize]).collect(),
                )
            }
            Self::Kernels(book) => {
                let mut mean = vec![0.0; book.means.len() / probabilities.len()];
                add_rows(&mut mean, &probabilities.iter().map(|p| (p / total) as f32).collect::<Vec<_>>(), &book.means);
                Prediction::Mean(mean)
            }
        }
    }
}

impl Codebook {
    pub fn symbols(&self) -> usize {
        self.centres.len() / self.width()
    }

    /// The weights of one observation.
    pub fn encode(&self, observation: ObservationRef) -> Vec<(u32, f32)> {
        let (mut reals, mut point) = (Vec::new(), self.offset.clone());
        observation.append_to(&mut reals);
        add_rows(&mut point, &reals, &self.basis);
        if let Some(atom) = self.atom(&point) {
            return vec![(atom as u32, 1.0)];
        }
        let first = self.first_ordinary();
        let closeness = |centre: &[f32]| 2.0 * dot(centre, &point) - dot(centre, centre);
        let closeness: Vec<f32> = self.centres[first * self.width()..].chunks(self.width()).map(closeness).collect();
        let best = argmax(closeness.iter().map(|&value| value.into()));
        if self.bandwidth == 0.0 || !closeness[best].is_finite() {
            return vec![((first + best) as u32, 1.0)];
        }
        let logits = closeness.iter().map(|value| (value - closeness[best]) / (2.0 * self.bandwidth.max(1e-3).powi(2)));
        let mut weights: Vec<(u32, f32)> = (first as u32..).zip(logits).filter(|entry| entry.1 > -12.0).collect();
        weights.iter_mut().for_each(|entry| entry.1 = entry.1.exp());
        let total: f32 = weights.iter().map(|entry| entry.1).sum();
        weights.iter_mut().for_each(|entry| entry.1 /= total);
        weights
    }

    /// The atom that a projected point is, if any.
    pub fn atom(&self, point: &[f32]) -> Option<usize> {
        let same = |atom: &[f32]| {
            (atom[0] - point[0]).powi(2) < SAME
                && atom.iter().zip(point).map(|(a, b)| (a - b).powi(2)).sum::<f32>() < SAME
        };
        self.centres.chunks(self.width()).take(self.atoms).position(same)
    }

    /// Where the centres start that any observation may be matched to.
    pub fn first_ordinary(&self) -> usize {
        if self.atoms < self.symbols() { self.atoms } else { 0 }
    }

    /// The number of components of a projected point.
    pub fn width(&self) -> usize {
        self.offset.len()
    }
}
