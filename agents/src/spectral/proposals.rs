//! The propose stage for TPSRs: the feature sets, ranks and smoothings that are worth a try.

use super::features::substrings::{Design, Substrings};
use super::{Decomposition, Events, Features, Sampling, Sequences, SpectralOptions, Track};
use crate::limits;
use psr_gym_core::{Seed, options};

/// Long substrings suit most problems, so they come first and are always tried.
const LONG: Design = Design { substrings: 300, history_steps: 8, test_steps: 8, lags: 6, trace_steps: 0, ridge: 1.0 };
/// Fewer features are less noisy, where they are enough.
const SHORT: Design = Design { substrings: 60, history_steps: 4, test_steps: 4, lags: 2, ..LONG };
/// Traces carry a cue further than any substring.
const TRACES: Design = Design { substrings: 200, lags: 3, trace_steps: 32, ridge: 0.3, ..LONG };
/// The paper's tests and events are tried at up to this many steps.
const LONGEST_EVENT: usize = 3;
/// Fully smoothed operators are the safest, so they come first.
const SMOOTHINGS: [f64; 3] = [1.0, 0.05, 0.0];
/// A substring is worth a feature only with about this many steps of data to estimate it.
const STEPS_PER_SUBSTRING: usize = 20;
/// With this many for each, the noise of long substrings is slight, and short ones have nothing to offer.
const AMPLE_STEPS_PER_SUBSTRING: usize = 100;
/// Roughly the work that each number in the operators costs a search.
const WORK_PER_OPERATOR_ENTRY: f64 = 300.0;

options! {
    /// The options of the spectral fit.
    pub struct SearchOptions {
        /// The dimension of the state. "auto" chooses it on held-out data, as for every "auto" under "Learn spectrally", unless the features are kernels.
        rank: Option<usize> = None => (1, 512),
        /// The number of substrings that describe histories, and again tests.
        substrings: Option<usize> = None => (0, 3000),
        /// The steps in the longest history substring or indicative event.
        history_steps: Option<usize> = None => (1, 64),
        /// The steps in the longest test.
        test_steps: Option<usize> = None => (1, 64),
        /// From 0, the paper's consistent operators, to 1, biased but less noisy ones that map history to history.
        smoothing: Option<f64> = None => (0, 1),
        /// The subspace: "cca", or the paper's plain "svd".
        decomposition: Decomposition = Decomposition::Cca,
        /// The regularisation of CCA, in multiples of the covariance's trace per window.
        ridge: Option<f64> = None => (0, 1e6),
        /// Where histories end: at every step ("suffixes"), or once per episode ("resets").
        sampling: Sampling = Sampling::Suffixes,
        /// Regress each action's operators on that action's own histories, rather than on all.
        per_action: bool = true,
        /// How many standard deviations from an observation's mean state a state may lie.
        guard: f64 = 4.0 => (0, 1e9),
    }
}

/// A set of features to try.
pub struct FeatureSet {
    pub design: Design,
    pub features: Box<dyn Features>,
}

impl SearchOptions {
    /// The options of one fit. What the user gave wins over `rank`, `smoothing` and `ridge`.
    pub fn for_fit(&self, rank: usize, smoothing: f64, ridge: Option<f64>, seed: Seed) -> SpectralOptions {
        let Self { sampling, decomposition, per_action, guard, .. } = *self;
        let usual = SpectralOptions::new(self.rank.unwrap_or(rank));
        let (smoothing, ridge) = (self.smoothing.unwrap_or(smoothing), self.ridge.or(ridge).unwrap_or(usual.ridge));
        SpectralOptions { sampling, decomposition, per_action, guard, seed, smoothing, ridge, ..usual }
    }

    /// Substrings for `tracks`, or the paper's `events`.
    pub fn designs(&self, sequences: &Sequences, tracks: &[Track], events: bool) -> Vec<Design> {
        let room = room_for_tests(sequences, tracks);
        let step_features = sequences.symbols() + sequences.actions() * sequences.classes.len();
        let most_lags =
            if 4 * step_features > limits::FEATURES { 0 } else { limits::LAG_FEATURES.div_ceil(step_features) };
        let fitted = |design: Design| Design {
            substrings: self
                .substrings
                .unwrap_or(design.substrings.min(Track::total_steps(tracks) / STEPS_PER_SUBSTRING + 4)),
            history_steps: self.history_steps.unwrap_or(design.history_steps),
            test_steps: self.test_steps.unwrap_or(design.test_steps.min(room)),
            lags: design.lags.min(most_lags),
            trace_steps: design.trace_steps.min(room),
            ridge: self.ridge.unwrap_or(design.ridge),
        };

        let of_steps = |steps| Design { substrings: 0, history_steps: steps, test_steps: steps, lags: 0, ..LONG };
        let mut designs = if events { (1..=LONGEST_EVENT).map(of_steps).collect() } else { vec![LONG] };
        if !events && Track::total_steps(tracks) < AMPLE_STEPS_PER_SUBSTRING * LONG.substrings {
            designs.push(SHORT);
        }
        // Traces are not corrected for a logging policy, and add nothing unless they outreach the substrings.
        let is_blind = sequences.events.iter().all(|event| event.weight == 1.0);
        if !events && is_blind && room >= TRACES.test_steps && self.test_steps.is_none() {
            designs.push(TRACES);
        }
        designs = designs.into_iter().map(fitted).collect();
        designs.dedup();
        designs
    }

    pub fn smoothings(&self) -> Vec<f64> {
        self.smoothing.map_or(SMOOTHINGS.to_vec(), |given| vec![given])
    }

    /// From `greatest` down, closer together as they fall.
    pub fn ranks(&self, greatest: usize) -> Vec<usize> {
        let lower = |rank: &usize| Some(rank - 1 - rank / 12).filter(|&rank| rank > 0 && self.rank.is_none());
        std::iter::successors(Some(greatest), lower).collect()
    }
}

impl FeatureSet {
    pub fn new(design: Design, sequences: &Sequences, tracks: &[Track], events: bool) -> Self {
        let features: Box<dyn Features> = match events {
            true => Box::new(Events::new(sequences, design.history_steps, design.test_steps)),
            false => Box::new(Substrings::new(sequences, tracks, design)),
        };
        Self { design, features }
    }
}

/// The greatest rank that may be chosen for an alphabet of this size.
pub fn greatest_rank(sequences: &Sequences) -> usize {
    let operators = sequences.actions() * (sequences.symbols() + 1);
    (limits::CHOSEN_OPERATOR_ENTRIES / operators).isqrt().clamp(1, limits::CHOSEN_RANK)
}

/// The work of solving for one smoothing's operators at every rank, and of planning in them.
pub fn model_work(sequences: &Sequences) -> f64 {
    let entries = sequences.actions() * (sequences.symbols() + 1) * greatest_rank(sequences).pow(2);
    WORK_PER_OPERATOR_ENTRY * entries as f64
}

/// The most steps in a test. It must leave most of an episode that is cut to be histories.
fn room_for_tests(sequences: &Sequences, tracks: &[Track]) -> usize {
    let cut = tracks.iter().filter(|track| !sequences.ended(track));
    let mut lengths: Vec<usize> = cut.map(|track| track.events.len()).collect();
    lengths.sort_unstable();
    let nearly_all_end = 20 * lengths.len() < tracks.len();
    if nearly_all_end { usize::MAX } else { (lengths[lengths.len() / 2] / 3).max(1) }
}
