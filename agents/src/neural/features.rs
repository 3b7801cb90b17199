//! The encode stage of the agents with networks: features of an observation, with no table of joint symbols.

use super::dense;
use crate::encoding::pca::Pca;
use crate::statistics::Sample;
use crate::{limits, tensor};
use psr_gym_core::{Dataset, ObservationRef, Rng, Space};
use psr_gym_planning::network::{Component, Features, digits, valid_parts};
use tch::Device;

/// A value that takes from 3 to this many levels is taken for a code, and each level gets a feature.
const MOST_LEVELS: usize = 12;
/// Principal components are scaled halfway to having equal variances, so that small ones count but noise does not.
const WHITENING: f64 = 0.5;

/// Features of each component, and their principal components where they are too many to remember or to take in.
pub fn fit(data: &Dataset, rng: &mut Rng) -> Features {
    let (sample, mut features) = (sample(data), of_components(data));
    let width = features.component_width();
    if width <= Features::MOST_REMEMBERED {
        return features;
    }

    let rows = &sample[..sample.len().min(limits::PCA_VALUES / width).max(1)];
    let rows = tensor::matrix(&features.encode(rows), width, Device::Cpu);
    features.keeps_components = width <= limits::PRESENT_FEATURES && !is_pixels(&features, data);
    let count = if features.keeps_components { Features::MOST_REMEMBERED } else { limits::PRESENT_COMPONENTS };
    let Pca { basis, offset } = Pca::fit(&rows, count, WHITENING, false, rng);
    // Each component is then about as large as any other feature.
    let gain = (offset.numel() as f64).sqrt();
    features.reduction = Some(dense(&(basis * gain), &(offset * gain)));
    features
}

/// Features of each component alone.
pub fn of_components(data: &Dataset) -> Features {
    let problem = data.problem();
    let (parts, components) = match &problem.observations {
        Space::Discrete(names) => {
            let parts = valid_parts(&problem.parts, names.len());
            let components = (0..parts.len()).map(|part| symbols(data, &parts, part)).collect();
            (parts, components)
        }
        _ => (Vec::new(), values(data, true)),
    };
    Features { parts, components, keeps_components: true, reduction: None }
}

/// One feature for each value of an image.
pub fn of_pixels(data: &Dataset) -> Features {
    Features { parts: Vec::new(), components: values(data, false), keeps_components: true, reduction: None }
}

/// The height, width and channels, if observations are images.
pub fn image_shape(space: &Space) -> Option<[usize; 3]> {
    match space {
        Space::Bytes(shape) | Space::Real(shape) => match shape[..] {
            [height, width] if matches!(space, Space::Bytes(_)) => Some([height, width, 1]),
            [height, width, channels] => Some([height, width, channels]),
            _ => None,
        },
        _ => None,
    }
}

/// Whether the components are the shades of an image, of which neighbours say much the same.
fn is_pixels(features: &Features, data: &Dataset) -> bool {
    let is_scaled = |component: &Component| matches!(component, Component::Scaled { .. });
    image_shape(&data.problem().observations).is_some() && features.components.iter().all(is_scaled)
}

/// Known observations from all over the data.
fn sample(data: &Dataset) -> Vec<ObservationRef<'_>> {
    let wanted = limits::FEATURE_SAMPLE.min(limits::PCA_VALUES / data.problem().observations.size()).max(2);
    let known: Vec<ObservationRef> = data.observations().filter_map(ObservationRef::known).collect();
    known.iter().copied().step_by(known.len().div_ceil(wanted).max(1)).collect()
}

/// Every value of one part, or if they are too many the commonest.
fn symbols(data: &Dataset, parts: &[usize], part: usize) -> Component {
    let mut values: Vec<usize> = (0..parts[part]).collect();
    if values.len() > limits::PART_SYMBOLS {
        let mut counts = vec![0usize; values.len()];
        let seen = data.observations().filter_map(ObservationRef::symbol);
        seen.for_each(|symbol| counts[digits(symbol, parts)[part]] += 1);
        values.sort_by_key(|&value| std::cmp::Reverse(counts[value]));
        values.truncate(limits::PART_SYMBOLS);
        values.sort();
    }
    Component::Symbols(values.into_iter().map(|value| value as f32).collect())
}

/// Each value standardised, or its levels if there are few. The values of an image share one scale.
fn values(data: &Dataset, with_levels: bool) -> Vec<Component> {
    let (space, mut rows) = (&data.problem().observations, Vec::new());
    sample(data).iter().for_each(|observation| observation.append_to(&mut rows));
    let column = |at: usize| rows.iter().copied().skip(at).step_by(space.size());
    let shared = image_shape(space).map(|_| scaled(rows.iter().copied()));
    let all_scaled = (0..space.size()).map(|at| shared.clone().unwrap_or_else(|| scaled(column(at))));
    let all_scaled: Vec<Component> = all_scaled.collect();
    if !with_levels {
        return all_scaled;
    }

    let coded = |(at, scaled): (usize, &Component)| match levels(column(at)) {
        Some(levels) if levels.len() > 2 => Component::Levels(levels),
        Some(levels) if levels.len() == 2 => {
            Component::Scaled { mean: levels[0], gain: (levels[1] - levels[0]).max(f32::MIN_POSITIVE).recip() }
        }
        _ => scaled.clone(),
    };
    let coded: Vec<Component> = all_scaled.iter().enumerate().map(coded).collect();
    if coded.iter().map(Component::width).sum::<usize>() <= limits::PRESENT_FEATURES { coded } else { all_scaled }
}

fn scaled(values: impl Iterator<Item = f32>) -> Component {
    let sample: Sample = values.collect();
    let (mean, spread) = (sample.mean, sample.spread());
    let is_constant = spread <= 1e-7 * mean.abs() + 1e-30;
    Component::Scaled { mean: mean as f32, gain: if is_constant { 1.0 } else { spread.recip() as f32 } }
}

/// The distinct values in rising order, if they are few and each recurs on average many times.
fn levels(values: impl Iterator<Item = f32>) -> Option<Vec<f32>> {
    let (mut levels, mut count) = (Vec::new(), 0);
    for value in values {
        count += 1;
        if !levels.contains(&value) {
            levels.push(value);
        }
        if levels.len() > MOST_LEVELS {
            return None;
        }
    }
    levels.sort_by(f32::total_cmp);
    (count >= MOST_LEVELS * levels.len()).then_some(levels)
}
