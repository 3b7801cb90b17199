//! Observation kernels: real or byte observations as weights on a set of centres (Boots et al., section 3.2).

use super::clusters::{k_means, nearest};
use super::pca::{Pca, stack};
use super::{Centres, KernelShape};
use crate::simd::{add_rows, add_scaled, argmax, dot};
use crate::tensor;
use psr_gym_core::{ObservationRef, Rng};
use rustc_hash::FxHashMap;
use tch::{Device, Kind, Tensor};

/// A point this near an atom, in squared distance, is that atom.
const SAME: f32 = 1e-7;

#[derive(Clone, Debug, PartialEq)]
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
}

/// `count` centres for projected `points`.
pub fn place_centres(points: &Tensor, count: usize, centres: Centres, rng: &mut Rng) -> Tensor {
    match centres {
        Centres::Sample => points.narrow(0, 0, points.size()[0].min(count as i64)),
        Centres::KMeans => k_means(points, count, if count as i64 * 2 < points.size()[0] { 10 } else { 0 }, rng),
    }
}

/// Gaussian kernels at `centres`, normalised to sum to 1 for each point: `[points, centres]`.
pub fn kernel_weights(points: &Tensor, centres: &Tensor, bandwidth: f64) -> Tensor {
    let scale = bandwidth.max(1e-3).powi(-2);
    let norms = centres.square().sum_dim_intlist(1, false, None);
    let mut logits = (&norms * (-0.5 * scale)).addmm(&(points * scale), &centres.tr());
    // Weights far below the largest would be denormal numbers, which are slow.
    let reach = (norms.max().sqrt() + points.square().sum_dim_intlist(1, false, None).max().sqrt()).double_value(&[]);
    if reach * reach * scale > 60.0 {
        logits = logits.clamp_min_tensor_(&(logits.amax(1, true) - 30.0));
    }
    logits.softmax(1, Kind::Float)
}

impl Codebook {
    /// Places at most `count` centres among `sample`.
    pub fn fit(sample: &[ObservationRef], count: usize, bandwidth: f64, shape: &KernelShape, rng: &mut Rng) -> Self {
        let spaced = sample.iter().copied().step_by(sample.len().div_ceil(3000));
        let standardise = matches!(sample[0], ObservationRef::Real(_));
        let rows = stack(spaced.clone(), spaced.len(), shape.device);
        let pca = Pca::fit(&rows, shape.components, shape.whitening, standardise, rng);
        let (basis, offset) = (tensor::values(&pca.basis), tensor::values(&pca.offset));
        let mut book = Self { basis, offset, centres: vec![], atoms: 0, bandwidth: bandwidth as f32, means: vec![] };

        let points: Vec<f32> = tensor::values(&book.project(sample, shape.device));
        if bandwidth == 0.0 && shape.centres == Centres::KMeans {
            book.centres = atoms(sample, count / 2)
                .into_iter()
                .flat_map(|at| &points[at * book.width()..][..book.width()])
                .copied()
                .collect();
            book.atoms = book.symbols();
        }
        let rest: Vec<f32> =
            points.chunks(book.width()).filter(|point| book.atom(point).is_none()).flatten().copied().collect();
        if !rest.is_empty() {
            let rest = tensor::matrix(&rest, book.width(), shape.device);
            book.centres.extend(tensor::values::<f32>(&place_centres(&rest, count - book.atoms, shape.centres, rng)));
        }

        let size = book.basis.len() / book.width();
        let (mut sums, mut totals, mut reals) =
            (vec![0.0; book.symbols() * size], vec![1e-20; book.symbols()], Vec::new());
        for (observation, symbol) in sample.iter().zip(book.nearest_symbols(sample, shape.device)) {
            reals.clear();
            observation.append_to(&mut reals);
            add_scaled(&mut sums[symbol * size..][..size], 1.0, &reals);
            totals[symbol] += 1.0;
        }
        book.means = sums.iter().enumerate().map(|(at, sum)| sum / totals[at / size]).collect();
        book
    }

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

    /// The nearest symbol of each observation.
    pub fn nearest_symbols(&self, observations: &[ObservationRef], device: Device) -> Vec<usize> {
        let (points, first) = (self.project(observations, device), self.first_ordinary());
        let ordinary = nearest(&points, &tensor::matrix(&self.centres[first * self.width()..], self.width(), device));
        let points: Vec<f32> = tensor::values(&points);
        points
            .chunks(self.width())
            .zip(ordinary)
            .map(|(point, ordinary)| self.atom(point).unwrap_or(first + ordinary))
            .collect()
    }

    /// The weights of each observation: `[observations, symbols]`.
    pub fn weights(&self, observations: &[ObservationRef], device: Device) -> Tensor {
        if self.bandwidth == 0.0 {
            let symbols: Vec<i64> =
                self.nearest_symbols(observations, device).into_iter().map(|symbol| symbol as i64).collect();
            return Tensor::from_slice(&symbols).one_hot(self.symbols() as i64).to_kind(Kind::Float).to_device(device);
        }
        kernel_weights(
            &self.project(observations, device),
            &tensor::matrix(&self.centres, self.width(), device),
            self.bandwidth.into(),
        )
    }

    fn project(&self, observations: &[ObservationRef], device: Device) -> Tensor {
        let pca = Pca {
            basis: tensor::matrix(&self.basis, self.width(), device),
            offset: Tensor::from_slice(&self.offset).to_device(device),
        };
        pca.project_observations(observations, 1)
    }

    fn atom(&self, point: &[f32]) -> Option<usize> {
        let same = |atom: &[f32]| {
            (atom[0] - point[0]).powi(2) < SAME
                && atom.iter().zip(point).map(|(a, b)| (a - b).powi(2)).sum::<f32>() < SAME
        };
        self.centres.chunks(self.width()).take(self.atoms).position(same)
    }

    /// Where the centres start that any observation may be matched to.
    fn first_ordinary(&self) -> usize {
        if self.atoms < self.symbols() { self.atoms } else { 0 }
    }

    fn width(&self) -> usize {
        self.offset.len()
    }
}

/// Where in `sample` to find each observation that makes up at least 1% of it, commonest first.
fn atoms(sample: &[ObservationRef], most: usize) -> Vec<usize> {
    let mut counts: FxHashMap<std::borrow::Cow<[u8]>, (usize, usize)> = FxHashMap::default();
    for (at, observation) in sample.iter().enumerate() {
        let key = match *observation {
            ObservationRef::Bytes(values) => values.into(),
            ObservationRef::Real(values) => values.iter().flat_map(|value| value.to_le_bytes()).collect(),
            _ => continue,
        };
        counts.entry(key).or_insert((0, at)).0 += 1;
    }
    let mut common: Vec<(usize, usize)> =
        counts.into_values().filter(|&(count, _)| count > 1 && count * 100 >= sample.len()).collect();
    common.sort_unstable_by(|a, b| b.cmp(a));
    common.into_iter().take(most).map(|(_, at)| at).collect()
}
