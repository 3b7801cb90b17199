//! Learning a TPSR from each proposal, and keeping those that predict held-out data best.

use super::proposals::{self, FeatureSet, SearchOptions};
use super::windows::TrackWindows;
use super::{Estimates, Ranks, Sequences, SpectralOptions, Tpsr, Track, Windows, check_size, rewards, too_little_data};
use crate::choices::record;
use crate::limits;
use crate::selection::{self, Patience, Scored, Selector};
use psr_gym_core::{Recorder, Result, Seed};
use psr_gym_planning::policy::Notes;
use tch::Device;

/// Between models that predict alike the smaller plans better, so each dimension costs this much score.
const COST_OF_DIMENSION: f64 = 1e-4;
/// Lower ranks are tried until two in a row are clearly worse than the best.
const RANK_PATIENCE: Patience = Patience { misses: 2, margin: -0.03 };
/// This many ranks go from the screening to be judged, unless they trail by more than the margin.
const FINALISTS: usize = 2;
const FINALIST_MARGIN: f64 = 0.02;
/// A model that scores this far below the best is not worth planning in.
const RIVAL_MARGIN: f64 = 0.1;

/// A search among TPSRs.
pub struct Search<'a> {
    pub options: &'a SearchOptions,
    /// Use the paper's discrete tests and events rather than substrings.
    pub events: bool,
    pub seed: Seed,
    pub device: Device,
}

/// One set of features, with the best model of each smoothing. They have not seen the held-out data.
pub struct Family {
    /// The best first.
    pub candidates: Vec<Scored<Candidate>>,
    set: FeatureSet,
    estimates: Estimates,
}

pub struct Candidate {
    pub tpsr: Tpsr,
    pub options: SpectralOptions,
}

impl Search<'_> {
    /// The family of the best feature set that the budget affords.
    pub fn run(&self, selector: &Selector) -> Result<Family> {
        let sequences = selector.sequences;
        self.options.rank.map_or(Ok(()), |rank| check_size(sequences.actions(), sequences.symbols(), rank))?;
        let tracks = fitted_tracks(selector);
        if tracks.is_empty() {
            return Err(too_little_data(2));
        }
        let designs = self.options.designs(sequences, &tracks, self.events);
        let steps = Track::total_steps(&tracks);
        let designs =
            selector.affordable(designs, limits::SPECTRAL_WORK_PER_STEP, |design| design.work(sequences, steps));
        let mut smoothings = self.options.smoothings();
        smoothings =
            selector.affordable(smoothings, limits::SPECTRAL_WORK_PER_STEP, |_| proposals::model_work(sequences));

        // Feature sets are compared at one smoothing, and only the winner is tried at the others.
        let least_smoothing = smoothings.iter().copied().fold(1.0, f64::min);
        let middle_smoothing = smoothings.remove(smoothings.len() / 2);
        let mut family = selection::best(designs, Patience::ENDLESS, |design| {
            let set = FeatureSet::new(design, sequences, &tracks, self.events);
            let (estimates, options) = self.estimate(&set, least_smoothing, selector)?;
            let candidate =
                self.best_rank(&estimates, &SpectralOptions { smoothing: middle_smoothing, ..options }, selector)?;
            Ok(Scored { score: candidate.score, model: Family { candidates: vec![candidate], set, estimates } })
        })?
        .model;
        for smoothing in smoothings {
            let options = SpectralOptions { smoothing, ..family.candidates[0].model.options.clone() };
            family.candidates.extend(self.best_rank(&family.estimates, &options, selector));
        }
        family.candidates.sort_by(|a, b| b.score.total_cmp(&a.score));
        Ok(family)
    }

    /// Estimates from the training tracks that serve every rank, and every smoothing from `least_smoothing` up.
    fn estimate(
        &self,
        set: &FeatureSet,
        least_smoothing: f64,
        selector: &Selector,
    ) -> Result<(Estimates, SpectralOptions)> {
        let (sequences, ridge) = (selector.sequences, Some(set.design.ridge));
        let options = self.options.for_fit(proposals::greatest_rank(sequences), least_smoothing, ridge, self.seed);
        let ranks = if self.options.rank.is_some() { Ranks::Given } else { Ranks::AboveNoise };
        let windows =
            TrackWindows::new(sequences, fitted_tracks(selector), &*set.features, options.sampling, self.device)?;
        Ok((Estimates::learn(&windows, &options, ranks)?, options))
    }

    /// Screens the ranks on a few held-out steps, and judges the best on many.
    fn best_rank(
        &self,
        estimates: &Estimates,
        options: &SpectralOptions,
        selector: &Selector,
    ) -> Result<Scored<Candidate>> {
        let scored = |candidate: Candidate, steps| {
            let score = selector.score(&candidate.tpsr, steps) - COST_OF_DIMENSION * candidate.options.rank as f64;
            Ok(Scored { model: candidate, score })
        };
        let finalists = selection::rank(self.options.ranks(estimates.sums.rank()), RANK_PATIENCE, FINALISTS, |rank| {
            let options = SpectralOptions { rank, ..options.clone() };
            scored(Candidate { tpsr: estimates.model(&options)?, options }, limits::SCREEN_STEPS)
        })?;
        let least_score = finalists[0].score - FINALIST_MARGIN;
        let finalists = finalists.into_iter().filter(|finalist| finalist.score >= least_score);
        selection::best(finalists, Patience::ENDLESS, |finalist| scored(finalist.model, limits::JUDGE_STEPS))
    }
}

impl Family {
    /// The candidates that are worth planning in: those near the best, and the fully smoothed one.
    /// Its states are averages of states in the data, so it is the safest.
    pub fn rivals(&self) -> impl Iterator<Item = &Scored<Candidate>> {
        let least_score = self.candidates[0].score - RIVAL_MARGIN;
        self.candidates.iter().filter(move |rival| rival.score >= least_score || rival.model.options.smoothing == 1.0)
    }

    /// Adds the data that the search left out.
    pub fn take_in_the_rest(&mut self, selector: &Selector, device: Device) -> Result<()> {
        let sequences = selector.sequences;
        let fitted: Vec<_> = fitted_tracks(selector).iter().map(|track| track.events.as_ptr()).collect();
        let mut rest = sequences.tracks();
        rest.retain(|track| fitted.binary_search(&track.events.as_ptr()).is_err());
        let sampling = self.candidates[0].model.options.sampling;
        let windows = TrackWindows::new(sequences, rest, &*self.set.features, sampling, device)?;
        windows.project(&self.estimates.subspace, &mut self.estimates.sums)
    }

    /// A candidate's model from all the data taken in, with rewards regressed on its own filtered states.
    pub fn finish(
        &self,
        candidate: &Scored<Candidate>,
        sequences: &Sequences,
        recorder: &mut dyn Recorder,
    ) -> Result<Tpsr> {
        let (design, options) = (self.set.design, &candidate.model.options);
        record_spectrum(&self.estimates.subspace.singular_values, recorder);
        record(
            recorder,
            "rank",
            options.rank,
            format!("with the features and smoothing here, it scored {:.4} on held-out data", candidate.score),
        );
        recorder.choice("smoothing", &options.smoothing.to_string());
        recorder.choice("ridge", &options.ridge.to_string());
        recorder.choice("substrings", &design.substrings.to_string());
        recorder.choice("history_steps", &design.history_steps.to_string());
        recorder.choice("test_steps", &design.test_steps.to_string());
        recorder.choice("trace_steps", &design.trace_steps.to_string());

        let mut model = self.estimates.model(options)?;
        rewards::refit(&mut model, sequences);
        Ok(model)
    }
}

fn fitted_tracks<'a>(selector: &Selector<'a>) -> Vec<Track<'a>> {
    Track::thinned(&selector.sequences.observed_parts(&selector.training), limits::FIT_STEPS)
}

pub fn record_spectrum(singular_values: &[f64], recorder: &mut dyn Recorder) {
    singular_values.iter().zip(1..).for_each(|(&value, index)| recorder.scalar(Notes::SPECTRUM_TAG, index, value));
}
