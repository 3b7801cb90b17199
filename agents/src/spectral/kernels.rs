//! The paper's learner for real observations: Gaussian kernels on windows of them (sections 3.2 and 5.2).

use super::regressions::Regressions;
use super::rewards::RewardRegression;
use super::subspace::{Moments, Subspace};
use super::{Decomposition, EncodingOptions, Sampling, SpectralOptions, Tpsr, too_little_data};
use crate::encoding::codebook::{kernel_weights, place_centres, stack};
use crate::encoding::pca::Pca;
use crate::encoding::{Codebook, KernelShape};
use crate::tensor::{self, Svd};
use psr_gym_core::{Dataset, Error, ObservationRef, Options, Result, Rng, Transition, limits, options};
use tch::{Device, Kind, Tensor};

/// Windows × kernels, which is held in memory. Windows beyond it are thinned out.
const MOST_ENTRIES: usize = 40_000_000;
/// The features are first cut to this many directions, beyond the rank.
const SPARE_DIRECTIONS: usize = 59;

options! {
    /// The sizes of the kernel learner. The defaults are the paper's.
    pub struct KernelOptions {
        /// With kernel features: the number of indicative kernels, and again of characteristic kernels.
        kernels: usize = 2000 => (1, 10_000),
        /// With kernel features: the observations in a history, and again in a test.
        window: usize = 3 => (1, 32),
        /// With kernel features: the share of the data that gives centres rather than estimates.
        centre_share: f64 = 0.2 => (0.01, 0.9),
        /// With kernel features: their standard deviation, where the data's own is 1.
        bandwidth: f64 = 0.5 => (0.001, 100),
        /// With kernel features: the same for the observation kernels; 0 takes the nearest centre.
        observation_bandwidth: f64 = 0.15 => (0, 100),
    }
}

/// A TPSR whose symbols are observation kernels.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KernelTpsr {
    /// The model, with one base operator per action and kernel.
    pub model: Tpsr,
    /// The leading singular values.
    pub singular_values: Vec<f64>,
    /// The state after each training history, filtered from `b₁`.
    pub histories: Vec<Vec<f64>>,
    pub(crate) codebook: Codebook,
}

impl KernelTpsr {
    /// An observation as normalised kernel weights, for [`Tpsr::filter`].
    pub fn weights(&self, observation: ObservationRef) -> Vec<(u32, f32)> {
        self.codebook.encode(observation)
    }
}

/// A history of `window` steps, one more step, and the test after it. Past an episode's end, its last step repeats.
type Window<'a> = Vec<Transition<'a>>;

/// Learns a TPSR from real or byte observations, as in section 5.2.
pub fn learn_kernels(
    data: &Dataset,
    sizes: &KernelOptions,
    encoding: &EncodingOptions,
    options: &SpectralOptions,
) -> Result<KernelTpsr> {
    sizes.validate()?;
    encoding.validate()?;
    if data.problem().observations.names().is_some() {
        return Err(Error::option(
            "features",
            "is \"kernels\", which needs real or byte observations; use \"substrings\" or \"events\"",
        ));
    }
    limits::check("values in a window", sizes.window * data.problem().observations.size(), 50_000)?;
    let (shape, width) = (encoding.shape()?, sizes.window);
    let all = windows(data, sizes, options.sampling);
    let (centres, windows) = all.split_at((all.len() as f64 * sizes.centre_share) as usize);
    if centres.len() < 2 {
        return Err(too_little_data(2 * width + 1));
    }
    tensor::guarded(|| {
        let rng = &mut options.seed.child("kernels").rng();
        let indicative = WindowKernels::fit(centres, 0, sizes, &shape, rng);
        let characteristic = WindowKernels::fit(centres, width + 1, sizes, &shape, rng);
        let middle: Vec<_> = centres.iter().map(|window| window[width].observation).collect();
        let codebook = Codebook::fit(&middle, encoding.kernel_count(data), sizes.observation_bandwidth, &shape, rng);

        // P_TH takes its test from the step after the history, and P_T,ao,H from one step later.
        let (history, test) = (indicative.features(windows, 0), characteristic.features(windows, width));
        let (history_basis, test_basis) = leading_directions(&history, &test, options, rng);
        let reduce =
            |features: Tensor, basis: &Tensor| with_constant(&features.matmul(basis).to_kind(Kind::Double), 0.0);
        let (history, test) = (reduce(history, &history_basis), reduce(test, &test_basis));
        let mean = |left: &Tensor, right: &Tensor| left.tr().matmul(right) / windows.len() as f64;
        let moments = Moments {
            cross: mean(&test, &history),
            history: mean(&history, &history),
            test: mean(&test, &test),
            windows: windows.len(),
        };
        let subspace = Subspace::top(&moments, options.rank, options)?;
        subspace.require(options.rank)?;

        // Project first: the full P_T,ao,H would not fit in memory (Eq. 14).
        let embed = |kernels: &WindowKernels, from, basis: &Tensor, directions: &Tensor| {
            let map = basis.matmul(&directions.slice(0, 0, -1, 1).to_kind(Kind::Float));
            Tensor::cat(
                &windows.chunks(512).map(|chunk| kernels.features(chunk, from).matmul(&map)).collect::<Vec<_>>(),
                0,
            )
            .to_kind(Kind::Double)
        };
        let embedded = Embedded {
            state: history.matmul(&subspace.history),
            test: test.matmul(&subspace.test),
            next_state: embed(&indicative, 1, &history_basis, &subspace.history),
            next_test: embed(&characteristic, width + 1, &test_basis, &subspace.test),
        };
        let rewards = || data.episodes().flat_map(|episode| episode.transitions()).map(|step| step.reward);
        let range = [rewards().fold(f64::MAX, f64::min), rewards().fold(f64::MIN, f64::max)];
        let regressions = embedded.regressions(windows, width, &codebook, data.problem().actions.len());
        let mut model = regressions.solve(options, &subspace.singular_values, range)?;
        if options.sampling == Sampling::Resets {
            model.first_states = model.start.repeat(model.symbols);
        }

        let histories = filter_histories(&model, &codebook, windows, width, shape.device);
        let mut rewards = RewardRegression::new(&model);
        histories
            .iter()
            .zip(windows)
            .for_each(|(state, window)| rewards.add(state, window[width].action, window[width].reward));
        rewards.apply(&mut model);
        Ok(KernelTpsr { model, singular_values: subspace.singular_values, histories, codebook })
    })
}

fn windows<'a>(data: &'a Dataset, sizes: &KernelOptions, sampling: Sampling) -> Vec<Window<'a>> {
    let length = 2 * sizes.window + 1;
    let starts = |episode: &psr_gym_core::Episode| {
        let steps = episode.transitions().len();
        let ended = episode.transitions().last().is_some_and(|step| step.terminated);
        let count = (steps + 1).saturating_sub(if ended { sizes.window + 1 } else { length });
        if sampling == Sampling::Resets { count.min(1) } else { count }
    };
    let total: usize = data.episodes().map(|episode| starts(&episode)).sum();
    let stride = total.div_ceil(MOST_ENTRIES / sizes.kernels.max(200)).max(1);
    let (mut windows, mut seen) = (Vec::new(), 0);
    for episode in data.episodes() {
        let steps: Vec<_> = episode.transitions().collect();
        for start in (0..starts(&episode)).filter(|start| (seen + start) % stride == 0) {
            windows.push((start..start + length).map(|step| steps[step.min(steps.len() - 1)]).collect());
        }
        seen += starts(&episode);
    }
    windows
}

struct WindowKernels {
    pca: Pca,
    centres: Tensor,
    width: usize,
    bandwidth: f64,
}

fn side_by_side(windows: &[Window], from: usize, width: usize, device: Device) -> Tensor {
    stack(
        windows.iter().flat_map(|window| &window[from..from + width]).map(|step| step.observation),
        windows.len(),
        device,
    )
}

impl WindowKernels {
    fn fit(windows: &[Window], from: usize, sizes: &KernelOptions, shape: &KernelShape, rng: &mut Rng) -> Self {
        let rows =
            side_by_side(&windows[..windows.len().min(sizes.kernels.max(4000))], from, sizes.window, shape.device);
        let standardise = matches!(windows[0][0].observation, ObservationRef::Real(_));
        let pca = Pca::fit(&rows, shape.components, shape.whitening, standardise, rng);
        let centres = place_centres(&pca.project(&rows), sizes.kernels, shape.centres, rng);
        Self { pca, centres, width: sizes.window, bandwidth: sizes.bandwidth }
    }

    /// `[windows, kernels]`, computed in chunks that stay in the cache.
    fn features(&self, windows: &[Window], from: usize) -> Tensor {
        let device = self.centres.device();
        let features = Tensor::empty([windows.len() as i64, self.centres.size()[0]], (Kind::Float, device));
        for (chunk, mut rows) in windows.chunks(128).zip(features.split(128, 0)) {
            let points = self.pca.project(&side_by_side(chunk, from, self.width, device));
            rows.copy_(&kernel_weights(&points, &self.centres, self.bandwidth));
        }
        features
    }
}

/// Bases for histories and tests that hold all that the decomposition will use, found through the
/// features without forming any kernels × kernels matrix.
fn leading_directions(history: &Tensor, test: &Tensor, options: &SpectralOptions, rng: &mut Rng) -> (Tensor, Tensor) {
    let transposed = |features: &Tensor, thin: &Tensor| thin.tr().matmul(features).tr();
    let (size, passes) = match options.decomposition {
        Decomposition::Svd => (options.rank + 12, 3),
        Decomposition::Cca => (options.rank + SPARE_DIRECTIONS, 0),
    };
    let times = |right: &Tensor| transposed(test, &history.matmul(right));
    let found = Svd::randomised(history, size, passes, rng, times, |left| transposed(history, &test.matmul(left)));
    (found.right, found.left)
}

/// Adds a column. Kernel features sum to 1, so they need no constant of their own: theirs is 0.
fn with_constant(rows: &Tensor, value: f64) -> Tensor {
    Tensor::cat(&[rows, &rows.narrow(1, 0, 1).full_like(value)], 1)
}

/// Each `[windows, rank]`.
struct Embedded {
    state: Tensor,
    test: Tensor,
    next_state: Tensor,
    next_test: Tensor,
}

impl Embedded {
    fn regressions(&self, windows: &[Window], width: usize, codebook: &Codebook, actions: usize) -> Regressions {
        let (device, rank, symbols) = (self.state.device(), self.state.size()[1], codebook.symbols() as i64 + 1);
        let zeros = |shape: &[i64]| Tensor::zeros(shape, (Kind::Double, device));
        let sums = Regressions {
            states: zeros(&[actions as i64, rank + 3, rank + 1]),
            next_states: zeros(&[actions as i64, symbols, rank + 1, rank + 1]),
            tests: zeros(&[actions as i64, 2 * rank + 3, rank + 1]),
            next_tests: zeros(&[actions as i64, symbols, rank, rank + 1]),
            squares: zeros(&[symbols, rank]),
            firsts: zeros(&[symbols, 2 * rank + 2]),
        };
        for action in 0..actions {
            let taken: Vec<i64> =
                (0..windows.len() as i64).filter(|&at| windows[at as usize][width].action == action).collect();
            for chunk in taken.chunks(1024) {
                let steps: Vec<Transition> = chunk.iter().map(|&at| windows[at as usize][width]).collect();
                let column = |value: fn(&Transition) -> f64| {
                    tensor::matrix(&steps.iter().map(value).collect::<Vec<_>>(), 1, device)
                };
                let (ended, rewards) = (column(|step| step.terminated.into()), column(|step| step.reward));
                let seen = codebook.weights(&steps.iter().map(|step| step.observation).collect::<Vec<_>>(), device);
                let weights = Tensor::cat(&[seen * (1.0f64 - &ended), ended.shallow_clone()], 1).tr();
                let rows = Tensor::from_slice(chunk).to_device(device);
                let [state, test, next_state, next_test] =
                    [&self.state, &self.test, &self.next_state, &self.next_test].map(|all| all.index_select(0, &rows));
                let right = with_constant(&state, 1.0);
                let add = |sums: &Tensor, term: Tensor| drop(sums.get(action as i64).g_add_(&term));
                let by_symbol = |left: &Tensor| {
                    weights.matmul(&(left.unsqueeze(2) * right.unsqueeze(1)).flatten(1, 2)).view([
                        symbols,
                        -1,
                        rank + 1,
                    ])
                };
                add(&sums.states, Tensor::cat(&[&right, &rewards, &ended], 1).tr().matmul(&right));
                add(&sums.tests, Tensor::cat(&[&right, &rewards, &ended, &test], 1).tr().matmul(&right));
                add(&sums.next_states, by_symbol(&with_constant(&next_state, 1.0)));
                add(&sums.next_tests, by_symbol(&next_test));
                drop(sums.squares.shallow_clone().g_add_(&weights.matmul(&next_state.square())));
            }
        }
        sums
    }
}

fn filter_histories(
    model: &Tpsr,
    codebook: &Codebook,
    windows: &[Window],
    width: usize,
    device: Device,
) -> Vec<Vec<f64>> {
    let mut states = Vec::with_capacity(windows.len());
    for chunk in windows.chunks(256) {
        let seen: Vec<_> = chunk.iter().flat_map(|window| &window[..width]).map(|step| step.observation).collect();
        let weights: Vec<f32> = tensor::values(&codebook.weights(&seen, device));
        for (window, weights) in chunk.iter().zip(weights.chunks(width * model.symbols)) {
            let step = |state: Vec<f64>, (step, weights): (&Transition, &[f32])| {
                let weights: Vec<(u32, f32)> =
                    (0..).zip(weights.iter().copied()).filter(|entry| entry.1 > 1e-6).collect();
                model.filter(&state, step.action, &weights)
            };
            states.push(window.iter().zip(weights.chunks(model.symbols)).fold(model.start.clone(), step));
        }
    }
    states
}
