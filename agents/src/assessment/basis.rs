//! Features of the filtered state, in which values are taken to be linear.

use super::moments::Moments;
use crate::encoding::pca::all_components;
use crate::tensor;
use tch::{Device, Kind, Tensor};

/// The most principal components, and those that are multiplied in pairs.
const COMPONENTS: usize = 64;
const PAIRED_COMPONENTS: usize = 16;
/// A component with less than this share of the first one's variance is left out.
const LEAST_VARIANCE: f64 = 1e-3;
/// The present observation counts this much beside the belief and the predictive state, since much of it is noise.
const PRESENT_WEIGHT: f64 = 0.5;
/// No component is beyond so many standard deviations, so that one wild reading cannot steer a fit.
const FURTHEST: f64 = 8.0;

/// Features that come in order of importance, so that any number of the first may be used.
pub struct Basis {
    /// The features that are there whatever the state: a 1, and under a time limit how near that is.
    pub fixed: usize,
    /// Those, and then the standardised components: `[moments, linear]`
    rows: Vec<f32>,
    linear: usize,
    /// The places of the two factors of each feature.
    factors: Vec<[usize; 2]>,
}

impl Basis {
    /// `states` are `[moments, rank + present features]`, and `beliefs` `[moments, hidden states]` if there is a model.
    pub fn new(moments: &Moments, (states, rank): (&[f32], usize), beliefs: Option<&[f32]>) -> Self {
        let matrix = |values: &[f32]| tensor::matrix(values, values.len() / moments.all.len(), Device::Cpu);
        let states = matrix(states);
        let [predictive, present] = [states.slice(1, 0, rank as i64, 1), states.slice(1, rank as i64, None, 1)];
        let mut groups = vec![with_unit_variance(&predictive), with_unit_variance(&present) * PRESENT_WEIGHT];
        groups.extend(beliefs.map(|beliefs| with_unit_variance(&matrix(beliefs))));
        let components = principal_components(&Tensor::cat(&groups, 1));

        let mut columns = vec![Tensor::ones([moments.all.len() as i64, 1], (Kind::Float, Device::Cpu))];
        if let Some(limit) = moments.time_limit() {
            let lost_share = |time: usize| moments.discount().powi((limit - time) as i32) as f32;
            columns.push(matrix(&moments.all.iter().map(|moment| lost_share(moment.time)).collect::<Vec<_>>()));
        }
        let fixed = columns.len();
        let linear = fixed + components.size()[1] as usize;
        columns.push(components);

        // A product ranks with the component whose place is the product of its factors' places.
        let mut factors: Vec<[usize; 2]> = (0..linear).map(|at| [0, at]).collect();
        let paired = linear.min(fixed + PAIRED_COMPONENTS);
        factors.extend((1..paired).flat_map(|first| (first..paired).map(move |second| [first, second])));
        factors.sort_by_key(|&[first, second]| (2 * first + 1) * (second + 1));
        Self { fixed, rows: tensor::values(&Tensor::cat(&columns, 1)), linear, factors }
    }

    pub fn width(&self) -> usize {
        self.factors.len()
    }

    /// Appends the first `count` features of a moment.
    pub fn append(&self, at: usize, count: usize, features: &mut Vec<f32>) {
        let row = &self.rows[at * self.linear..][..self.linear];
        features.extend(self.factors[..count].iter().map(|&[first, second]| row[first] * row[second]));
    }
}

/// `rows`, centred and scaled as a whole so that the variances of their columns sum to 1.
fn with_unit_variance(rows: &Tensor) -> Tensor {
    let centred = rows - rows.mean_dim(0, true, None);
    let variance = centred.square().sum(None).double_value(&[]) / rows.size()[0] as f64;
    if variance > f32::EPSILON.into() { centred / variance.sqrt() } else { centred.zeros_like() }
}

/// Those of centred `rows`, each with a variance of 1, the largest first.
fn principal_components(rows: &Tensor) -> Tensor {
    let (directions, sizes) = all_components(rows, COMPONENTS);
    let variances = sizes.square() / rows.size()[0] as f64;
    let least = (LEAST_VARIANCE * variances.double_value(&[0])).max(f32::EPSILON.into());
    let count = variances.gt(least).sum(Kind::Int64).int64_value(&[]);
    rows.matmul(&(directions * variances.rsqrt()).narrow(1, 0, count)).clamp(-FURTHEST, FURTHEST)
}
