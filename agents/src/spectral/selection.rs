//! Choosing features, rank and smoothing on held-out episodes.

use super::regressions::Regressions;
use super::rewards::RewardRegression;
use super::subspace::Subspace;
use super::substrings::{Design, Substrings};
use super::windows::{Projected, Windows};
use super::{Events, Features, Sequences, SpectralOptions, Tpsr, Track, check_size, too_little_data};
use crate::encoding::MANY_SYMBOLS;
use crate::validation::{Score, replay};
use psr_gym_core::{Recorder, Result};
use std::rc::Rc;
use tch::Device;

/// The most steps that candidates are fitted to, screened on and judged on. The winner learns from all.
const FIT_STEPS: usize = 400_000;
const SCREEN_STEPS: usize = 2_500;
const JUDGE_STEPS: usize = 30_000;
const FINALISTS: usize = 2;
/// A model that scores this far below the best is not worth planning in.
const RIVAL_MARGIN: f64 = 0.1;
const SMOOTHINGS: [f64; 3] = [0.0, 0.05, 1.0];
/// A chosen rank keeps the numbers in all operators below this.
const MOST_PARAMETERS: usize = 8_000_000;

/// What the user has fixed. The rest is chosen.
#[derive(Clone, Debug)]
pub struct Search {
    pub base: SpectralOptions,
    pub rank: Option<usize>,
    pub smoothing: Option<f64>,
    pub ridge: Option<f64>,
    /// Use the paper's discrete tests and events rather than substrings.
    pub events: bool,
    pub substrings: Option<usize>,
    pub history_steps: Option<usize>,
    pub test_steps: Option<usize>,
    pub device: Device,
}

/// The best candidate, which has not yet seen the held-out episodes.
pub struct Selected {
    pub model: Tpsr,
    pub score: Score,
    options: SpectralOptions,
    design: Design,
    features: Rc<dyn Features>,
    subspace: Subspace,
    /// The sums over all but the held-out episodes, unless those were too many.
    sums: Option<Rc<Regressions>>,
}

impl Search {
    /// The best predictor first, then up to three rivals with other errors for a planner to exploit.
    /// One is always fully smoothed: its states are averages of states in the data, so it is the safest.
    pub fn select(&self, sequences: &Sequences) -> Result<Vec<Selected>> {
        self.rank.map_or(Ok(()), |rank| check_size(sequences.actions(), sequences.symbols(), rank))?;
        let (training, held_out) = sequences.split();
        let complete = Track::total_steps(&training) + Track::total_steps(&held_out) == sequences.events.len()
            && Track::total_steps(&training) <= FIT_STEPS;
        let training = Track::thinned(&sequences.observed_parts(&training), FIT_STEPS);
        let held_out = Track::thinned(&held_out, JUDGE_STEPS);
        if training.is_empty() {
            return Err(too_little_data(2));
        }
        let (mut candidates, mut failure) = (Vec::new(), None);
        for design in self.designs(sequences, &training) {
            match self.best_of(design, sequences, &training, &held_out) {
                Ok(found) => candidates.extend(found),
                Err(error) => failure = Some(error),
            }
        }
        candidates.iter_mut().filter(|_| !complete).for_each(|candidate| candidate.sums = None);
        candidates.sort_by(|a, b| merit(b.score, &b.options).total_cmp(&merit(a.score, &a.options)));
        let mut kept: Vec<Selected> = Vec::new();
        for candidate in candidates {
            let smoothing = candidate.options.smoothing;
            let alike = kept.iter().filter(|other| other.options.smoothing == smoothing).count();
            let close = kept.first().is_none_or(|best| candidate.score.total() > best.score.total() - RIVAL_MARGIN);
            if (alike == 0 && (close || smoothing == 1.0)) || (alike == 1 && close && smoothing == 1.0) {
                kept.push(candidate);
            }
        }
        failure.filter(|_| kept.is_empty()).map_or(Ok(kept), Err)
    }

    fn designs(&self, sequences: &Sequences, tracks: &[Track]) -> Vec<Design> {
        let mut lengths: Vec<usize> =
            tracks.iter().filter(|track| !sequences.ended(track)).map(|track| track.events.len()).collect();
        lengths.sort_unstable();
        // Tests must leave most of an episode to be histories.
        let room = if lengths.len() * 20 < tracks.len() { 32 } else { (lengths[lengths.len() / 2] / 3).max(1) };
        let blind = sequences.events.iter().all(|event| event.weight == 1.0);
        let step_width = sequences.symbols() + sequences.actions() * sequences.classes.len();
        let design = |substrings, steps: usize, lags: usize, trace_steps, ridge| Design {
            substrings: self.substrings.unwrap_or(substrings).min(Track::total_steps(tracks) / 20 + 4),
            history_steps: self.history_steps.unwrap_or(steps),
            test_steps: self.test_steps.unwrap_or(steps.min(room)),
            lags: lags
                .min(600 / step_width)
                .max((1200 / step_width).min(2))
                .max(usize::from(step_width < 2000))
                .min(lags),
            trace_steps,
            ridge: self.ridge.unwrap_or(ridge),
        };
        let mut designs = match self.events {
            true => (1..=3).map(|steps| design(0, steps, 0, 0, 0.3)).collect(),
            false if sequences.symbols() > MANY_SYMBOLS => vec![design(300, 8, 6, 0, 2.0)],
            false => vec![design(60, 4, 2, 0, 1.0), design(300, 8, 6, 0, 0.3)],
        };
        if !self.events
            && blind
            && room >= 8
            && sequences.symbols() <= 24
            && step_width <= 80
            && self.test_steps.is_none()
        {
            designs.push(design(200, 8, 3, room.min(32), 0.3));
        }
        designs.dedup();
        designs
    }

    fn best_of(
        &self,
        design: Design,
        sequences: &Sequences,
        training: &[Track],
        held_out: &[Track],
    ) -> Result<Vec<Selected>> {
        let features: Rc<dyn Features> = match self.events {
            true => Rc::new(Events::new(sequences, design.history_steps, design.test_steps)),
            false => Rc::new(Substrings::new(sequences, training, design)),
        };
        let windows = Windows::new(sequences, features.as_ref(), self.base.sampling)?;
        let moments = windows.moments(training, self.device)?;
        let pairs = sequences.actions() * (sequences.symbols() + 1);
        let affordable =
            (MOST_PARAMETERS / pairs).isqrt().clamp(1, if sequences.symbols() > MANY_SYMBOLS { 40 } else { 64 });
        let mut subspace = Subspace::top(
            &moments,
            self.rank.unwrap_or(affordable),
            &SpectralOptions { ridge: design.ridge, ..self.base.clone() },
        )?;
        let ranks = match self.rank {
            Some(rank) => subspace.require(rank).map(|()| vec![rank])?,
            None => {
                // Independent features would give canonical correlations up to about this.
                let sizes = [features.history_size(), features.test_size()]
                    .map(|size| (size as f64 / moments.windows as f64).sqrt());
                let signal = subspace.singular_values.iter().filter(|&&value| value > sizes[0] + sizes[1]).count();
                subspace.truncate(signal + signal / 4 + 4);
                let mut ranks: Vec<usize> =
                    std::iter::successors(Some(subspace.rank()), |rank| rank.checked_sub(1 + rank / 12)).collect();
                // When signal is left beyond the largest rank, a smaller one cannot be better.
                ranks.truncate(if signal > subspace.rank() && sequences.symbols() > MANY_SYMBOLS {
                    1
                } else {
                    ranks.len() - 1
                });
                ranks
            }
        };
        // With many symbols, tests are too sparse to regress on at the ranks that are needed.
        let smoothings = if sequences.symbols() > MANY_SYMBOLS { &SMOOTHINGS[2..] } else { &SMOOTHINGS[..] };
        let smoothings = self.smoothing.as_ref().map_or(smoothings, std::slice::from_ref);
        let regressions = Rc::new(Projected::sums(&windows, training, &subspace, smoothings[0], self.device)?);

        let screen = Track::thinned(held_out, SCREEN_STEPS);
        let (mut winners, mut failure) = (Vec::new(), None);
        for &smoothing in smoothings {
            let (mut finalists, mut peak, mut declines) = (Vec::new(), f64::NEG_INFINITY, 0);
            for &rank in &ranks {
                let options = SpectralOptions { rank, smoothing, ..self.base.clone() };
                let solved = regressions.solve(&options, &subspace.singular_values, sequences.reward_range);
                let Ok(model) = solved.map_err(|error| failure = Some(error)) else { continue };
                let score = Score::of(&model, sequences, &screen);
                (peak, declines) =
                    (peak.max(score.total()), if score.total() < peak - 0.03 { declines + 1 } else { 0 });
                finalists.push((score, options, model));
                finalists.sort_by(|a, b| merit(b.0, &b.1).total_cmp(&merit(a.0, &a.1)));
                finalists.truncate(FINALISTS);
                if declines == 2 {
                    break;
                }
            }
            // Judging takes long, and one that is far behind has no chance.
            finalists.retain(|finalist| finalist.0.total() >= peak - 0.02);
            let judged = finalists
                .into_iter()
                .map(|(_, options, model)| (Score::of(&model, sequences, held_out), options, model));
            let best = judged.max_by(|a, b| merit(a.0, &a.1).total_cmp(&merit(b.0, &b.1)));
            winners.extend(best.map(|(score, options, model)| Selected {
                model,
                score,
                options,
                design,
                features: features.clone(),
                subspace: subspace.share(),
                sums: Some(regressions.clone()),
            }));
        }
        failure.filter(|_| winners.is_empty()).map_or(Ok(winners), Err)
    }
}

/// Between models that predict alike, the smaller plans better.
fn merit(score: Score, options: &SpectralOptions) -> f64 {
    score.total() - 1e-4 * options.rank as f64
}

impl Selected {
    /// The same model with operators from all the data, and rewards regressed on its own filtered states.
    pub fn refit(mut self, sequences: &Sequences, device: Device, recorder: &mut dyn Recorder) -> Result<Tpsr> {
        record_spectrum(&self.subspace.singular_values, recorder);
        let Design { substrings, history_steps, test_steps, trace_steps, .. } = self.design;
        let sizes = [("rank", self.options.rank), ("history_steps", history_steps), ("test_steps", test_steps)];
        for (name, size) in sizes.into_iter().chain([("substrings", substrings), ("trace_steps", trace_steps)]) {
            recorder.choice(name, &size.to_string());
        }
        recorder.choice("ridge", &self.design.ridge.to_string());
        recorder.choice("smoothing", &self.options.smoothing.to_string());

        let tracks = sequences.tracks();
        let windows = Windows::new(sequences, self.features.as_ref(), self.options.sampling)?;
        let sums = match &self.sums {
            Some(known) => {
                let held_out = sequences.observed_parts(&sequences.split().1);
                Projected::sums(&windows, &held_out, &self.subspace, self.options.smoothing, device)?.plus(known)
            }
            None => {
                self.subspace.truncate(self.options.rank);
                Projected::sums(&windows, &tracks, &self.subspace, self.options.smoothing, device)?
            }
        };
        let mut model = sums.solve(&self.options, &self.subspace.singular_values, sequences.reward_range)?;
        let mut rewards = RewardRegression::new(&model);
        for track in Track::thinned(&sequences.tracks_with_missing(), 1_000_000) {
            replay(&model, &track, sequences.symbols(), |state, event| {
                rewards.add(&state.values, event.action.into(), event.reward.into())
            });
        }
        rewards.apply(&mut model);
        Ok(model)
    }
}

pub fn record_spectrum(singular_values: &[f64], recorder: &mut dyn Recorder) {
    singular_values.iter().zip(1..).for_each(|(&value, index)| recorder.scalar("fit/singular_value", index, value));
}
