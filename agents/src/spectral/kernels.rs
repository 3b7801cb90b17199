//! The paper's learner for real observations: Gaussian kernels on windows of them (sections 3.2 and 5.2).

use super::compression::Embedded;
use super::regressions::Regressions;
use super::subspace::{Moments, Subspace};
use super::window_kernels::{Window, WindowKernels};
use super::{Decomposition, EncodingOptions, Sampling, SpectralOptions, Tpsr, check_size, too_little_data};
use crate::encoding::{Codebook, codebook};
use crate::tensor::{self, Svd};
use psr_gym_core::{Dataset, Error, ObservationRef, Options, Result, Rng, limits, options};
use tch::{Kind, Tensor};

/// Windows × kernels, which is held in memory. Windows beyond it are thinned out.
const MOST_ENTRIES: usize = 40_000_000;
/// The features are first cut to this many directions, beyond the rank.
const FEATURE_DIRECTIONS: usize = 59;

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
        /// With kernel features: directions of the subspace beyond the rank, which even out the histories that each action follows.
        spare_directions: usize = 0 => (0, 48),
        /// With spare directions: how strongly the state favours those that predict reward and decide between actions, where the most predictable has 1.
        control_weight: f64 = 0.0 => (0, 1000),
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
    /// Each training history, embedded in the state space.
    pub histories: Vec<Vec<f64>>,
    pub(crate) codebook: Codebook,
}

impl KernelTpsr {
    /// An observation as normalised kernel weights, for [`Tpsr::filter`].
    pub fn weights(&self, observation: ObservationRef) -> Vec<(u32, f32)> {
        self.codebook.encode(observation)
    }
}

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
    check_size(data.problem().actions.len(), encoding.kernel_count(data), options.rank)?;
    let (shape, width) = (encoding.shape()?, sizes.window);
    let all = windows(data, sizes, options.sampling);
    let (centres, windows) = all.split_at((all.len() as f64 * sizes.centre_share) as usize);
    if centres.len() < 2 {
        return Err(too_little_data(2 * width + 1));
    }
    tensor::guarded(|| {
        let rng = &mut options.seed.child("kernels").rng();
        let mut fit = |steps| WindowKernels::fit(centres, steps, sizes.kernels, sizes.bandwidth, &shape, rng);
        let (indicative, characteristic) = (fit(0..width), fit(width + 1..2 * width + 1));
        let middle: Vec<_> = centres.iter().map(|window| window[width].observation).collect();
        let codebook = codebook::fit(&middle, encoding.kernel_count(data), sizes.observation_bandwidth, &shape, rng);

        // P_TH takes its test from the step after the history, and P_T,ao,H from one step later.
        let (history_basis, test_basis) = leading_directions(&indicative, &characteristic, windows, options, rng);
        let history = with_constant(&indicative.embed(windows, 0, &history_basis), 0.0);
        let test = with_constant(&characteristic.embed(windows, width, &test_basis), 0.0);
        let mean = |left: &Tensor, right: &Tensor| left.tr().matmul(right) / windows.len() as f64;
        let moments = Moments {
            cross: mean(&test, &history),
            history: mean(&history, &history),
            test: mean(&test, &test),
            windows: windows.len(),
        };
        let subspace = Subspace::top(&moments, options.rank + sizes.spare_directions, options)?;
        subspace.require(options.rank)?;

        // Project first: the full P_T,ao,H would not fit in memory (Eq. 14).
        let unreduced =
            |basis: &Tensor, directions: &Tensor| basis.matmul(&directions.slice(0, 0, -1, 1).to_kind(Kind::Float));
        let rewards_at = |step: usize| {
            tensor::matrix(&windows.iter().map(|window| window[step].reward).collect::<Vec<_>>(), 1, shape.device)
        };
        let taken = |action| {
            let rows: Vec<i64> =
                (0..).zip(windows).filter(|row| row.1[width].action == action).map(|row| row.0).collect();
            Tensor::from_slice(&rows).to_device(shape.device)
        };
        let whole = Embedded {
            state: history.matmul(&subspace.history),
            test: test.matmul(&subspace.test),
            next_state: indicative.embed(windows, 1, &unreduced(&history_basis, &subspace.history)),
            next_test: characteristic.embed(windows, width + 1, &unreduced(&test_basis, &subspace.test)),
            reward: rewards_at(width),
            taken: (0..data.problem().actions.len()).map(taken).collect(),
        };
        let (instruments, embedded) = if subspace.rank() > options.rank {
            let directions = whole.directions(&subspace.singular_values, options.rank, sizes.control_weight);
            let instruments = match options.per_action {
                true => whole.instruments(&directions, &rewards_at(width - 1)),
                false => whole.state.matmul(&directions),
            };
            (instruments, whole.along(&directions))
        } else {
            (whole.state.shallow_clone(), whole)
        };

        let rewards = || data.episodes().flat_map(|episode| episode.transitions()).map(|step| step.reward);
        let range = [rewards().fold(f64::MAX, f64::min), rewards().fold(f64::MIN, f64::max)];
        let sums = regressions(&embedded, &instruments, windows, width, &codebook);
        let mut model = sums.solve(options, &subspace.singular_values, range)?;
        if options.sampling == Sampling::Resets {
            model.first_states = model.start.repeat(model.symbols);
        }
        let histories = tensor::values(&embedded.state).chunks(options.rank).map(<[f64]>::to_vec).collect();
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
        let mut steps: Vec<_> = episode.transitions().collect();
        // Logs often lack the observation that ends an episode. It only pads tests, so the one before can stand in.
        if let [.., before, last] = &mut steps[..]
            && last.terminated
        {
            last.observation = last.observation.known().unwrap_or(before.observation);
        }
        for start in (0..starts(&episode)).filter(|start| (seen + start) % stride == 0) {
            windows.push((start..start + length).map(|step| steps[step.min(steps.len() - 1)]).collect());
        }
        seen += starts(&episode);
    }
    windows.retain(|window: &Window| {
        window.iter().all(|step| step.after_gap.is_none() && step.observation.known().is_some())
    });
    windows
}

/// Bases for histories and tests that hold all that the decomposition will use, found through the
/// features without forming any kernels × kernels matrix.
fn leading_directions(
    indicative: &WindowKernels,
    characteristic: &WindowKernels,
    windows: &[Window],
    options: &SpectralOptions,
    rng: &mut Rng,
) -> (Tensor, Tensor) {
    let transposed = |features: &Tensor, thin: &Tensor| thin.tr().matmul(features).tr();
    // The SVD's directions are final. CCA chooses among many on all the data, so a sample can find those.
    let (size, passes, sample) = match options.decomposition {
        Decomposition::Svd => (options.rank + 12, 3, windows.len()),
        Decomposition::Cca => (options.rank + FEATURE_DIRECTIONS, 0, 16 * (options.rank + FEATURE_DIRECTIONS)),
    };
    let sample: Vec<Window> = windows.iter().step_by(windows.len().div_ceil(sample)).cloned().collect();
    let (history, test) = (&indicative.features(&sample, 0), &characteristic.features(&sample, sample[0].len() / 2));
    let times = |right: &Tensor| transposed(test, &history.matmul(right));
    let found = Svd::randomised(history, size, passes, rng, times, |left| transposed(history, &test.matmul(left)));
    (found.right, found.left)
}

/// Adds a column. Kernel features sum to 1, so they need no constant of their own: theirs is 0.
fn with_constant(rows: &Tensor, value: f64) -> Tensor {
    Tensor::cat(&[rows, &rows.narrow(1, 0, 1).full_like(value)], 1)
}

/// The sums of Eq. 14, with each step shared among the observation kernels.
fn regressions(
    embedded: &Embedded,
    instruments: &Tensor,
    windows: &[Window],
    width: usize,
    codebook: &Codebook,
) -> Regressions {
    let (device, rank) = (instruments.device(), instruments.size()[1]);
    let (actions, symbols) = (embedded.taken.len() as i64, codebook.symbols() as i64 + 1);
    let zeros = |shape: &[i64]| Tensor::zeros(shape, (Kind::Double, device));
    let next_tests = zeros(&[actions, symbols, rank, rank + 1]);
    let sums = Regressions {
        states: zeros(&[actions, rank + 3, rank + 1]),
        next_states: zeros(&[actions, symbols, rank + 1, rank + 1]),
        tests: zeros(&[actions, 2 * rank + 3, rank + 1]),
        next_tests: Some(next_tests.shallow_clone()),
        squares: zeros(&[symbols, rank]),
        firsts: zeros(&[symbols, 2 * rank + 2]),
    };
    for (taken, action) in embedded.taken.iter().zip(0..).filter(|(taken, _)| taken.numel() > 0) {
        for rows in taken.split(256, 0) {
            let steps = tensor::values::<i64>(&rows).into_iter().map(|at| windows[at as usize][width]);
            let (seen, ended): (Vec<_>, Vec<f64>) =
                steps.map(|step| (step.observation, f64::from(step.terminated))).unzip();
            let ended = tensor::matrix(&ended, 1, device);
            let weights =
                Tensor::cat(&[&(codebook::weights(codebook, &seen, device) * (1.0f64 - &ended)), &ended], 1).tr();
            let Embedded { state, test, next_state, next_test, reward, .. } = embedded;
            let [state, test, next_state, next_test, reward, right] =
                [state, test, next_state, next_test, reward, instruments].map(|all| all.index_select(0, &rows));
            let (state, right) = (with_constant(&state, 1.0), with_constant(&right, 1.0));
            let add = |sums: &Tensor, term: Tensor| drop(sums.get(action).g_add_(&term));
            let by_symbol = |left: &Tensor| {
                weights.matmul(&(left.unsqueeze(2) * right.unsqueeze(1)).flatten(1, 2)).view([symbols, -1, rank + 1])
            };
            add(&sums.states, Tensor::cat(&[&state, &reward, &ended], 1).tr().matmul(&right));
            add(&sums.tests, Tensor::cat(&[&state, &reward, &ended, &test], 1).tr().matmul(&right));
            add(&sums.next_states, by_symbol(&with_constant(&next_state, 1.0)));
            add(&next_tests, by_symbol(&next_test));
            drop(sums.squares.shallow_clone().g_add_(&weights.matmul(&next_state.square())));
        }
    }
    sums
}
