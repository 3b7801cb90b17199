//! Step 2 for real observations: the paper's Gaussian kernels on windows of them (sections 3.2 and 5.2).

use super::compression::Embedded;
use super::features::kernels::{Steps, WindowKernels};
use super::subspace::{Moments, Subspace};
use super::sums::{Sums, Window};
use super::windows::cut_length;
use super::{Decomposition, Estimates, Ranks, Sampling, SpectralOptions, Tpsr, Windows, check_size, too_little_data};
use crate::encoding::{Codebook, EncodingOptions, codebook};
use crate::tensor::{self, Svd};
use crate::{limits, masks};
use psr_gym_core::{Dataset, Episode, Error, ObservationRef, Options, Result, Rng, options};
use std::cell::RefCell;
use tch::{Device, Kind, Tensor};

const MOST_WINDOW_VALUES: usize = 50_000;
/// The features are first cut to this many directions beyond the rank: for the plain SVD, and for CCA.
const SVD_DIRECTIONS: usize = 12;
const CCA_DIRECTIONS: usize = 59;
/// CCA's directions are found from this many windows for each.
const WINDOWS_PER_DIRECTION: usize = 16;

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
    let window_values = sizes.window * data.problem().observations.size();
    psr_gym_core::limits::check("values in a window", window_values, MOST_WINDOW_VALUES)?;
    check_size(data.problem().actions.len(), encoding.kernel_count(data), options.rank)?;
    tensor::guarded(|| {
        let windows = KernelWindows::new(data, sizes, encoding, options)?;
        let estimates = Estimates::learn(&windows, options, Ranks::WithSpare(sizes.spare_directions))?;
        let mut model = estimates.model(options)?;
        if options.sampling == Sampling::Resets {
            model.first_states = model.start.repeat(model.symbols);
        }
        let KernelWindows { codebook, embedded_histories, .. } = windows;
        let singular_values = estimates.subspace.singular_values;
        Ok(KernelTpsr { model, singular_values, histories: embedded_histories.into_inner(), codebook })
    })
}

/// All that [`learn_kernels`] draws at random, and the histories as it embeds them, by name. A peer's arithmetic is checked with these.
pub fn kernel_draws(
    data: &Dataset,
    sizes: &KernelOptions,
    encoding: &EncodingOptions,
    options: &SpectralOptions,
) -> Result<Vec<(String, Tensor)>> {
    let windows = KernelWindows::new(data, sizes, encoding, options)?;
    Estimates::learn(&windows, options, Ranks::WithSpare(sizes.spare_directions))?;
    let (book, device) = (&windows.codebook, windows.device);
    let matrix = |values: &[f32]| tensor::matrix(values, book.width(), device);

    let mut arrays = vec![(
        "histories".to_owned(),
        tensor::matrix(&windows.embedded_histories.take().concat(), options.rank, device),
    )];
    let mut add = |side: &str, parts: [Tensor; 3]| {
        arrays.extend(["basis", "offset", "centres"].map(|part| format!("{side}_{part}")).into_iter().zip(parts));
    };
    add("history", windows.indicative.kernels.parts());
    add("test", windows.characteristic.kernels.parts());
    add("observation", [&book.basis, &book.offset, &book.centres].map(|values| matrix(values)));
    arrays.push(("history_directions".to_owned(), windows.indicative.basis.contiguous()));
    arrays.push(("test_directions".to_owned(), windows.characteristic.basis.contiguous()));
    Ok(arrays)
}

struct KernelWindows<'a> {
    windows: Vec<Steps<'a>>,
    sizes: &'a KernelOptions,
    per_action: bool,
    actions: usize,
    reward_range: [f64; 2],
    device: Device,
    codebook: Codebook,
    indicative: Side,
    characteristic: Side,
    /// Filled by the projection.
    embedded_histories: RefCell<Vec<Vec<f64>>>,
}

/// The kernels on histories or on tests, cut to the directions that matter.
struct Side {
    kernels: WindowKernels,
    /// `[kernels, directions]`
    basis: Tensor,
    /// Where in a window its steps start.
    from: usize,
    /// `[windows, directions + 1]`. Kernel features sum to 1, so the last column, the constant's, is 0.
    features: Tensor,
}

impl Side {
    fn new(kernels: WindowKernels, basis: Tensor, from: usize, windows: &[Steps]) -> Self {
        let features = kernels.embed(windows, from, &basis).constant_pad_nd([0, 1]);
        Self { kernels, basis, from, features }
    }

    /// The features along `directions`, before and after the window's middle step.
    fn along(&self, directions: &Tensor, windows: &[Steps]) -> (Tensor, Tensor) {
        let of_kernels = self.basis.matmul(&directions.slice(0, 0, -1, 1).to_kind(Kind::Float));
        (self.features.matmul(directions), self.kernels.embed(windows, self.from + 1, &of_kernels))
    }
}

impl<'a> KernelWindows<'a> {
    /// Places the kernels on the first windows of `data`, and keeps the others for estimates.
    fn new(
        data: &'a Dataset,
        sizes: &'a KernelOptions,
        encoding: &EncodingOptions,
        options: &SpectralOptions,
    ) -> Result<Self> {
        let (shape, width) = (encoding.shape()?, sizes.window);
        let mut centres = windows(data, sizes, options.sampling);
        let windows = centres.split_off((centres.len() as f64 * sizes.centre_share) as usize);
        if centres.len() < 2 {
            return Err(too_little_data(2 * width + 1));
        }
        let rng = &mut options.seed.child("kernels").rng();
        let mut fit = |steps| WindowKernels::fit(&centres, steps, sizes.kernels, sizes.bandwidth, &shape, rng);
        let (indicative, characteristic) = (fit(0..width), fit(width + 1..2 * width + 1));
        let middle: Vec<_> = centres.iter().map(|window| window[width].observation).collect();
        let codebook = codebook::fit(&middle, encoding.kernel_count(data), sizes.observation_bandwidth, &shape, rng);

        // P_TH takes its test from the step after the history, and P_T,ao,H from one step later.
        let (history_basis, test_basis) = leading_directions(&indicative, &characteristic, &windows, options, rng);
        let rewards = || data.episodes().flat_map(|episode| episode.transitions()).map(|step| step.reward);
        Ok(Self {
            indicative: Side::new(indicative, history_basis, 0, &windows),
            characteristic: Side::new(characteristic, test_basis, width, &windows),
            windows,
            sizes,
            per_action: options.per_action,
            actions: data.problem().actions.len(),
            reward_range: [rewards().fold(f64::MAX, f64::min), rewards().fold(f64::MIN, f64::max)],
            device: shape.device,
            codebook,
            embedded_histories: RefCell::default(),
        })
    }

    fn embed(&self, subspace: &Subspace) -> Embedded {
        let (windows, middle) = (&self.windows, self.sizes.window);
        let rewards_at = |step: usize| {
            tensor::matrix(&windows.iter().map(|window| window[step].reward).collect::<Vec<_>>(), 1, self.device)
        };
        let taken = |action| {
            let rows = (0i64..).zip(windows).filter(|row| row.1[middle].action == action).map(|row| row.0);
            Tensor::from_slice(&rows.collect::<Vec<_>>()).to_device(self.device)
        };
        let (state, next_state) = self.indicative.along(&subspace.history, windows);
        let (test, next_test) = self.characteristic.along(&subspace.test, windows);
        let (reward, last_reward) = (rewards_at(middle), rewards_at(middle - 1));
        Embedded {
            state,
            test,
            next_state,
            next_test,
            reward,
            last_reward,
            taken: (0..self.actions).map(taken).collect(),
        }
    }
}

impl Windows for KernelWindows<'_> {
    fn moments(&self) -> Result<Moments> {
        let (history, test, windows) = (&self.indicative.features, &self.characteristic.features, self.windows.len());
        let mean = |left: &Tensor, right: &Tensor| left.tr().matmul(right) / windows as f64;
        Ok(Moments { cross: mean(test, history), history: mean(history, history), test: mean(test, test), windows })
    }

    fn empty_sums(&self, rank: usize, options: &SpectralOptions) -> Sums {
        Sums::new([self.actions, self.codebook.symbols(), rank], options.smoothing, self.reward_range, self.device)
    }

    fn project(&self, subspace: &Subspace, sums: &mut Sums) -> Result<()> {
        let (mut embedded, rank, mut instruments) = (self.embed(subspace), sums.rank(), None);
        if subspace.rank() > rank {
            let directions = embedded.directions(&subspace.singular_values, rank, self.sizes.control_weight);
            instruments = self.per_action.then(|| embedded.instruments(&directions));
            embedded = embedded.along(&directions);
        }

        let Embedded { state, test, next_state, next_test, .. } = &embedded;
        let columns: [Vec<f64>; 5] =
            [state, test, next_state, next_test, instruments.as_ref().unwrap_or(state)].map(tensor::values);
        for (row, window) in self.windows.iter().enumerate() {
            let [state, test, next_state, next_test, regressors] =
                columns.each_ref().map(|all| &all[row * rank..][..rank]);
            let step = window[self.sizes.window];
            let symbols = match step.terminated {
                true => vec![(self.codebook.symbols() as u32, 1.0)],
                false => self.codebook.encode(step.observation),
            };
            let (action, reward, tests) = (step.action, step.reward, Some([test, next_test]));
            sums.add(&Window { state, next_state, tests, regressors, action, symbols: &symbols, reward, weight: 1.0 });
        }
        self.embedded_histories.replace(columns[0].chunks(rank).map(<[f64]>::to_vec).collect());
        Ok(())
    }
}

/// The windows of `data` that have no gap, thinned out to fit in memory.
fn windows<'a>(data: &'a Dataset, sizes: &KernelOptions, sampling: Sampling) -> Vec<Steps<'a>> {
    let length = 2 * sizes.window + 1;
    let has_ended = |episode: &Episode| episode.transitions().last().is_some_and(|step| step.terminated);
    let cut = cut_length(data.episodes().map(|episode| (episode.transitions().len(), has_ended(&episode))));
    let cut = cut.filter(|&cut| cut >= length).unwrap_or(usize::MAX);
    let starts = |episode: &Episode| {
        let steps = episode.transitions().len();
        // The test of an episode that ended is padded, but only as far as one that went on could reach.
        let room = if has_ended(episode) { cut.min(steps + sizes.window) } else { steps };
        let count = (room + 1).saturating_sub(length);
        if sampling == Sampling::Resets { count.min(1) } else { count }
    };
    let total: usize = data.episodes().map(|episode| starts(&episode)).sum();
    let stride = total.div_ceil(limits::KERNEL_ENTRIES / sizes.kernels.max(200)).max(1);

    let (mut windows, mut seen) = (Vec::new(), 0);
    for (number, episode) in data.episodes().enumerate() {
        let mut steps: Vec<_> = masks::as_asked(episode, number).collect();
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
    windows.retain(|window: &Steps| {
        window.iter().all(|step| step.after_gap.is_none() && step.observation.known().is_some())
    });
    windows
}

/// Bases for histories and tests that hold all that the decomposition will use, found through the
/// features without forming any kernels × kernels matrix.
fn leading_directions(
    indicative: &WindowKernels,
    characteristic: &WindowKernels,
    windows: &[Steps],
    options: &SpectralOptions,
    rng: &mut Rng,
) -> (Tensor, Tensor) {
    let transposed = |features: &Tensor, thin: &Tensor| thin.tr().matmul(features).tr();
    // The SVD's directions are final. CCA chooses among many on all the data, so a sample can find those.
    let (size, passes, sample) = match options.decomposition {
        Decomposition::Svd => (options.rank + SVD_DIRECTIONS, 3, windows.len()),
        Decomposition::Cca => {
            (options.rank + CCA_DIRECTIONS, 0, WINDOWS_PER_DIRECTION * (options.rank + CCA_DIRECTIONS))
        }
    };
    let sample: Vec<Steps> = windows.iter().step_by(windows.len().div_ceil(sample)).cloned().collect();
    let (history, test) = (&indicative.features(&sample, 0), &characteristic.features(&sample, sample[0].len() / 2));
    let times = |right: &Tensor| transposed(test, &history.matmul(right));
    let found = Svd::randomised(history, size, passes, rng, times, |left| transposed(history, &test.matmul(left)));
    (found.right, found.left)
}
