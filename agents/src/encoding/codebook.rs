//! Placing observation kernels, and applying them to many observations at once (Boots et al., section 3.2).

use super::clusters::{k_means, nearest};
use super::pca::{Pca, stack};
use super::{Centres, KernelShape};
use crate::tensor;
use psr_gym_core::{ObservationRef, Rng};
use psr_gym_planning::encoder::Codebook;
use psr_gym_planning::simd::add_scaled;
use rustc_hash::FxHashMap;
use tch::{Device, Kind, Tensor};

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

/// Places at most `count` centres among `sample`.
pub fn fit(sample: &[ObservationRef], count: usize, bandwidth: f64, shape: &KernelShape, rng: &mut Rng) -> Codebook {
    let spaced = sample.iter().copied().step_by(sample.len().div_ceil(3000));
    let standardise = matches!(sample[0], ObservationRef::Real(_));
    let rows = stack(spaced.clone(), spaced.len(), shape.device);
    let pca = Pca::fit(&rows, shape.components, shape.whitening, standardise, rng);
    place(sample, &pca, count, bandwidth, shape, rng)
}

/// As many centres again, in a space that keeps each direction as far as the classes of `book`'s symbols differ along it.
///
/// PCA cannot tell signal from noise, so its cells may straddle two classes. With the points whitened, the
/// covariance of the classes' means has the squared canonical correlations as its eigenvalues, and 0 along noise.
pub fn refit_to_classes(
    book: &Codebook,
    classes: &[usize],
    sample: &[ObservationRef],
    shape: &KernelShape,
    rng: &mut Rng,
) -> Codebook {
    let labels: Vec<i64> =
        nearest_symbols(book, sample, shape.device).into_iter().map(|symbol| classes[symbol] as i64).collect();
    let members = Tensor::from_slice(&labels).one_hot(-1).to_kind(Kind::Float).to_device(shape.device);
    let points = project(book, sample, shape.device);
    let points = &points - points.mean_dim(0, true, None);
    let covariance = |rows: &Tensor| rows.tr().matmul(rows) / sample.len() as f64;

    let total = covariance(&points);
    let root = (&total + tensor::identity(book.width() as i64, &total) * 1e-5).linalg_cholesky(false);
    let whitening = root.inverse().tr();
    let sizes = members.sum_dim_intlist(0, false, None).clamp_min(1.0).unsqueeze(1);
    let between = covariance(&(members.tr().matmul(&points.matmul(&whitening)) / sizes.sqrt()));
    let map = whitening.matmul(&between) / between.norm().clamp_min(1e-12);

    let old = pca_of(book, shape.device);
    let pca = Pca { basis: old.basis.matmul(&map), offset: old.offset.matmul(&map) };
    place(sample, &pca, book.symbols(), book.bandwidth.into(), shape, rng)
}

fn place(
    sample: &[ObservationRef],
    pca: &Pca,
    count: usize,
    bandwidth: f64,
    shape: &KernelShape,
    rng: &mut Rng,
) -> Codebook {
    let (basis, offset) = (tensor::values(&pca.basis), tensor::values(&pca.offset));
    let mut book = Codebook { basis, offset, bandwidth: bandwidth as f32, ..Codebook::default() };

    let points: Vec<f32> = tensor::values(&project(&book, sample, shape.device));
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

    let symbols = nearest_symbols(&book, sample, shape.device);
    book.means = cell_means(&book, sample, &symbols, |_, _| {});
    if matches!(sample[0], ObservationRef::Real(_)) {
        let square_deviations = |values: &mut [f32], symbol: usize| {
            let means = &book.means[symbol * values.len()..];
            values.iter_mut().zip(means).for_each(|(value, mean)| *value = (*value - mean).powi(2));
        };
        let variances = cell_means(&book, sample, &symbols, square_deviations);
        book.spreads = variances.into_iter().map(|variance| variance.min(f32::MAX).sqrt()).collect();
    }
    book
}

/// For each symbol, the mean of its observations in `sample`, each after `change`: `[symbols, values]`
fn cell_means(
    book: &Codebook,
    sample: &[ObservationRef],
    symbols: &[usize],
    change: impl Fn(&mut [f32], usize),
) -> Vec<f32> {
    let size = book.basis.len() / book.width();
    let (mut sums, mut totals) = (vec![0.0; book.symbols() * size], vec![1e-20; book.symbols()]);
    let mut reals = Vec::new();
    for (observation, &symbol) in sample.iter().zip(symbols) {
        reals.clear();
        observation.append_to(&mut reals);
        change(&mut reals, symbol);
        add_scaled(&mut sums[symbol * size..][..size], 1.0, &reals);
        totals[symbol] += 1.0;
    }
    sums.iter().enumerate().map(|(at, sum)| sum / totals[at / size]).collect()
}

/// The nearest symbol of each observation.
pub fn nearest_symbols(book: &Codebook, observations: &[ObservationRef], device: Device) -> Vec<usize> {
    let (points, first) = (project(book, observations, device), book.first_ordinary());
    let ordinary = nearest(&points, &tensor::matrix(&book.centres[first * book.width()..], book.width(), device));
    let points: Vec<f32> = tensor::values(&points);
    points
        .chunks(book.width())
        .zip(ordinary)
        .map(|(point, ordinary)| book.atom(point).unwrap_or(first + ordinary))
        .collect()
}

fn project(book: &Codebook, observations: &[ObservationRef], device: Device) -> Tensor {
    pca_of(book, device).project_observations(observations, 1)
}

fn pca_of(book: &Codebook, device: Device) -> Pca {
    Pca {
        basis: tensor::matrix(&book.basis, book.width(), device),
        offset: Tensor::from_slice(&book.offset).to_device(device),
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
