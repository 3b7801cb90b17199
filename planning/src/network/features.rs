//! An observation as a row of reals, with its parts kept apart.

use super::Dense;
use psr_gym_core::ObservationRef;
use std::ops::Range;

/// How one part of a discrete observation, or one value of any other, becomes features.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Component {
    /// One feature, `(value − mean) · gain`.
    Scaled { mean: f32, gain: f32 },
    /// A feature for each of these rising levels, of which the nearest is 1.
    Levels(Vec<f32>),
    /// A feature for each of these rising symbols, of which the one that is seen is 1.
    Symbols(Vec<f32>),
}

impl Component {
    pub fn width(&self) -> usize {
        match self {
            Self::Scaled { .. } => 1,
            Self::Levels(values) | Self::Symbols(values) => values.len(),
        }
    }

    /// Roughly the mean and standard deviation of the values that it was made from.
    pub fn scale(&self) -> (f32, f32) {
        match self {
            Self::Scaled { mean, gain } => (*mean, if gain.is_normal() { gain.abs().recip() } else { 0.0 }),
            Self::Levels(values) | Self::Symbols(values) => {
                let mean = values.iter().sum::<f32>() / values.len() as f32;
                (mean, (values.iter().map(|value| (value - mean).powi(2)).sum::<f32>() / values.len() as f32).sqrt())
            }
        }
    }

    /// Sets its own features at the start of `row`, which are 0.
    #[inline]
    fn write(&self, value: f32, row: &mut [f32]) {
        match self {
            Self::Scaled { mean, gain } => row[0] = (value - mean) * gain,
            Self::Levels(levels) => {
                row[levels.windows(2).filter(|pair| value - pair[0] > pair[1] - value).count()] = 1.0;
            }
            Self::Symbols(symbols) => {
                if let Ok(at) = symbols.binary_search_by(|symbol| symbol.total_cmp(&value)) {
                    row[at] = 1.0;
                }
            }
        }
    }
}

/// The map from observations to rows. A row has the components' features, their principal components, or both.
#[derive(Clone, Debug, PartialEq)]
pub struct Features {
    /// The number of values of each part of a discrete observation. Otherwise empty.
    pub parts: Vec<usize>,
    pub components: Vec<Component>,
    /// Whether a row starts with the components' own features.
    pub keeps_components: bool,
    /// From those features to their principal components, largest first.
    pub reduction: Option<Dense>,
}

impl Features {
    /// At most this many features of each past observation are remembered.
    pub const MOST_REMEMBERED: usize = 32;

    pub fn component_width(&self) -> usize {
        self.components.iter().map(Component::width).sum()
    }

    pub fn width(&self) -> usize {
        self.kept_width() + self.reduction.as_ref().map_or(0, Dense::outputs)
    }

    /// The part of a row that is remembered.
    pub fn remembered(&self) -> Range<usize> {
        let start = if self.reduction.is_some() { self.kept_width() } else { 0 };
        start..self.width().min(start + Self::MOST_REMEMBERED)
    }

    fn kept_width(&self) -> usize {
        if self.keeps_components { self.component_width() } else { 0 }
    }

    /// `[observations, width]`. The row of a missing observation is 0.
    pub fn encode(&self, observations: &[ObservationRef]) -> Vec<f32> {
        let own_width = self.component_width();
        let (mut own, mut values) = (vec![0.0; observations.len() * own_width], Vec::new());
        for (&observation, mut row) in observations.iter().zip(own.chunks_exact_mut(own_width)) {
            component_values(observation, &self.parts, &mut values);
            for (component, &value) in self.components.iter().zip(&values) {
                component.write(value, row);
                row = &mut row[component.width()..];
            }
        }
        let Some(reduction) = &self.reduction else { return own };

        let (reduced, kept) = (reduction.apply(&own), self.kept_width());
        let mut rows = Vec::with_capacity(observations.len() * (kept + reduction.outputs()));
        let pairs = own.chunks_exact(own_width).zip(reduced.chunks_exact(reduction.outputs()));
        for (observation, (own, reduced)) in observations.iter().zip(pairs) {
            rows.extend_from_slice(&own[..kept]);
            rows.extend(reduced.iter().map(|&value| if observation.known().is_some() { value } else { 0.0 }));
        }
        rows
    }
}

/// Sets `values` to each component of an observation. A missing one has none.
fn component_values(observation: ObservationRef, parts: &[usize], values: &mut Vec<f32>) {
    values.clear();
    match observation.symbol() {
        Some(symbol) => values.extend(digits(symbol, parts).into_iter().map(|digit| digit as f32)),
        None => observation.append_to(values),
    }
}

/// The value of each part of a combination, the last changing fastest.
pub fn digits(mut index: usize, parts: &[usize]) -> Vec<usize> {
    let mut digits = vec![0; parts.len()];
    for (digit, &size) in digits.iter_mut().zip(parts).rev() {
        (*digit, index) = (index % size, index / size);
    }
    digits
}

/// The declared parts if they make up `size` combinations, and otherwise one part.
pub fn valid_parts(declared: &[usize], size: usize) -> Vec<usize> {
    let combinations = declared.iter().try_fold(1usize, |product, &part| product.checked_mul(part));
    if !declared.is_empty() && combinations == Some(size) { declared.to_vec() } else { vec![size] }
}
