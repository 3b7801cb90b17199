//! Spectral learning of TPSRs (Boots, Siddiqi and Gordon 2010, section 3), usable without an environment.
//!
//! ```
//! use psr_gym_agents::spectral::{Events, Sequences, SpectralOptions, learn};
//! use psr_gym_core::{Dataset, ObservationRef::Discrete, Problem, Space};
//! // A light that alternates.
//! let mut data = Dataset::new(Problem::new(["wait"], Space::named(["off", "on"]), 0.9))?;
//! for _ in 0..50 {
//!     data.begin_episode(None)?;
//!     (0..8).try_for_each(|t| data.push(0, Discrete(t % 2), 0.0, false))?;
//! }
//! let sequences = Sequences::new(&data)?;
//! let model = learn(&sequences, &Events::new(&sequences, 1, 1), &SpectralOptions::new(2))?.model;
//! assert!((model.sequence_probability(&[(0, 0), (0, 1), (0, 0)]) - 1.0).abs() < 1e-6);
//! # Ok::<(), psr_gym_core::Error>(())
//! ```

pub(crate) mod behaviour;
mod compression;
mod features;
mod kernel_windows;
mod parameters;
pub(crate) mod products;
pub(crate) mod proposals;
mod rewards;
pub(crate) mod search;
mod subspace;
mod sums;
mod windows;

pub use crate::encoding::{Centres, EncodingOptions, Merge};
pub use crate::sequences::{Event, Sequences, Track};
pub use features::Features;
pub use features::events::Events;
pub(crate) use kernel_windows::kernel_draws;
pub use kernel_windows::{KernelOptions, KernelTpsr, learn_kernels};
pub use psr_gym_planning::model::Tpsr;

use crate::{limits, tensor};
use psr_gym_core::{Error, Result, Seed, choice};
use psr_gym_planning::simd::dot;
use subspace::{Moments, Subspace};
use sums::Sums;
use tch::Device;
use windows::TrackWindows;

choice! {
    /// Where in the data histories end.
    pub enum Sampling {
        /// At every step: the suffix-history method, which needs no resets.
        Suffixes = "suffixes",
        /// Once per episode, a fixed number of steps after its reset.
        Resets = "resets",
    }
}

choice! {
    /// How the subspace is found.
    pub enum Decomposition {
        /// The SVD of `P_TH`, as in the paper.
        Svd = "svd",
        /// The SVD of `P_TH` after whitening both sides: canonical correlation analysis.
        Cca = "cca",
    }
}

/// How to learn one model.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SpectralOptions {
    /// The dimension of the state.
    pub rank: usize,
    /// Where histories end.
    pub sampling: Sampling,
    /// How the subspace is found.
    pub decomposition: Decomposition,
    /// For CCA: each covariance gains this many times its trace, divided by the number of windows.
    pub ridge: f64,
    /// From 0 to 1. At 0, operators map a state to the tests that followed, which is consistent. Toward
    /// 1 they map it to the next embedded history, weakest directions first: biased, but far less noisy.
    pub smoothing: f64,
    /// Regress each action's operators on that action's own histories. Otherwise on all, as in the paper.
    pub per_action: bool,
    /// How many standard deviations from an observation's mean state a state may lie.
    pub guard: f64,
    /// The randomness of truncated SVDs and of k-means.
    pub seed: Seed,
}

impl SpectralOptions {
    /// Consistent estimates of this rank: suffix histories, CCA, no smoothing.
    pub fn new(rank: usize) -> Self {
        let (sampling, decomposition) = (Sampling::Suffixes, Decomposition::Cca);
        Self {
            rank,
            sampling,
            decomposition,
            ridge: 0.3,
            smoothing: 0.0,
            per_action: true,
            guard: 4.0,
            seed: Seed::new(0),
        }
    }
}

/// A TPSR, with what was found on the way to it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Learned {
    /// The model.
    pub model: Tpsr,
    /// The leading singular values, a few more than the rank where there are any.
    pub singular_values: Vec<f64>,
    /// `U`, in the model's coordinates: `[tests, rank]`
    tests: Vec<f64>,
}

impl Learned {
    /// `U·b`: the expected value of each characteristic feature. For [`Events`], each test's probability.
    pub fn predict_tests(&self, state: &[f64]) -> Vec<f64> {
        self.tests.chunks(self.model.rank).map(|row| dot(row, state)).collect()
    }
}

/// Learns a TPSR from feature moments (Eq. 10; with [`Events`], Eq. 5).
pub fn learn(sequences: &Sequences, features: &dyn Features, options: &SpectralOptions) -> Result<Learned> {
    check_size(sequences.actions(), sequences.symbols(), options.rank)?;
    tensor::guarded(|| {
        let windows = TrackWindows::new(sequences, sequences.tracks(), features, options.sampling, Device::Cpu)?;
        let estimates = Estimates::learn(&windows, options, Ranks::Given)?;
        let model = estimates.model(options)?;
        let Subspace { test_predictions, singular_values, .. } = estimates.subspace;
        Ok(Learned { model, singular_values, tests: tensor::values(&test_predictions) })
    })
}

/// Data as windows of a history, one step and a test. Substrings, events and kernels differ only in this.
trait Windows {
    /// `P_H`, `P_TH` and the features' covariances (Eq. 9).
    fn moments(&self) -> Result<Moments>;

    /// Sums over no window yet, which will serve `options.smoothing` and any greater one.
    fn empty_sums(&self, rank: usize, options: &SpectralOptions) -> Sums;

    /// Projects each window on `subspace`, and adds it to `sums`.
    fn project(&self, subspace: &Subspace, sums: &mut Sums) -> Result<()>;
}

/// Which ranks to prepare for.
#[derive(Clone, Copy, PartialEq)]
enum Ranks {
    /// `options.rank`, which the data must support.
    Given,
    /// The same, chosen from among so many more directions.
    WithSpare(usize),
    /// Every rank up to `options.rank` that is not far into the noise.
    AboveNoise,
}

/// All that the data says of a TPSR. Its ranks are nested, so it gives a model of any lower rank too.
struct Estimates {
    subspace: Subspace,
    sums: Sums,
}

impl Estimates {
    /// The paper's algorithm (section 3.1), up to its last step, which is [`model`](Self::model).
    fn learn(windows: &dyn Windows, options: &SpectralOptions, ranks: Ranks) -> Result<Self> {
        let moments = windows.moments()?;
        let subspace = Subspace::top(&moments, options, ranks)?;
        // Project first: the full P_T,ao,H would not fit in memory (Eq. 14).
        let rank = if ranks == Ranks::AboveNoise { subspace.rank() } else { options.rank };
        let mut sums = windows.empty_sums(rank, options);
        windows.project(&subspace, &mut sums)?;
        Ok(Self { subspace, sums })
    }

    /// `b₁`, `b∞`, `B_ao` and `η_a` at the rank and smoothing of `options` (Eq. 10 and 11).
    fn model(&self, options: &SpectralOptions) -> Result<Tpsr> {
        parameters::solve(&self.sums, &self.subspace.singular_values, options)
    }
}

fn check_size(actions: usize, symbols: usize, rank: usize) -> Result<()> {
    let entries = [symbols + 1, rank, rank].into_iter().fold(actions, usize::saturating_mul);
    psr_gym_core::limits::check("operator entries (actions × symbols × rank²)", entries, limits::OPERATOR_ENTRIES)
}

fn too_little_data(steps: usize) -> Error {
    let fix = "give more or longer episodes, or use an agent that needs no such windows, such as `em-hmm`";
    Error::Input(format!("no episode has the {steps} steps that one history and test need; {fix}"))
}
