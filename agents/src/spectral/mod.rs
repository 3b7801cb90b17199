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
mod dictionary;
mod events;
mod kernels;
pub(crate) mod products;
mod regressions;
mod rewards;
pub(crate) mod selection;
mod subspace;
mod substrings;
mod window_kernels;
mod windows;

pub use crate::encoding::{Centres, EncodingOptions, Event, Sequences, Track};
pub use events::Events;
pub use kernels::{KernelOptions, KernelTpsr, learn_kernels};
pub use psr_gym_planning::model::Tpsr;

use crate::tensor;
use psr_gym_core::{Error, Result, Seed, choice, limits};
use psr_gym_planning::simd::dot;
use subspace::Subspace;
use tch::Device;
use windows::{Projected, Windows};

/// Indicative features of histories and characteristic features of tests (section 3.1).
///
/// Features are sparse: push `(index, value)` for each that is not 0. The learner adds a constant to both kinds.
pub trait Features {
    /// The number of indicative features.
    fn history_size(&self) -> usize;

    /// The number of characteristic features.
    fn test_size(&self) -> usize;

    /// The steps before a history is complete. With [`Sampling::Resets`] every history has this length.
    fn history_steps(&self) -> usize;

    /// The most steps that a test covers.
    fn test_steps(&self) -> usize;

    /// `φᴴ` of the first `steps` steps of `track`. It must not look at later ones.
    fn history(&self, track: &Track, steps: usize, out: &mut Vec<(u32, f32)>);

    /// `φᵀ` of `future`, which has [`test_steps`](Self::test_steps) steps unless the episode ended first.
    fn test(&self, future: &[Event], out: &mut Vec<(u32, f32)>);
}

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
        let tracks = sequences.tracks();
        let windows = Windows::new(sequences, features, options.sampling)?;
        let moments = windows.moments(&tracks, Device::Cpu)?;
        let subspace = Subspace::top(&moments, options.rank, options)?;
        subspace.require(options.rank)?;
        // Project first: the full P_T,ao,H would not fit in memory (Eq. 14).
        let sums = Projected::sums(&windows, &tracks, &subspace, options.smoothing, Device::Cpu)?;
        let model = sums.solve(options, &subspace.singular_values, sequences.reward_range)?;
        Ok(subspace.learned(model, &moments))
    })
}

fn check_size(actions: usize, symbols: usize, rank: usize) -> Result<()> {
    let entries = [symbols + 1, rank, rank].into_iter().fold(actions, usize::saturating_mul);
    limits::check("operator entries (actions × symbols × rank²)", entries, 64_000_000)
}

fn too_little_data(steps: usize) -> Error {
    let fix = "give more or longer episodes, or shorten `history_steps` and `test_steps`";
    Error::Input(format!("no episode has the {steps} steps that one history and test need; {fix}"))
}
