//! Training HMMs from their starts, growing them, and keeping the one that predicts held-out data best.

use super::{Fitter, Parameters, merging, splitting, starts};
use crate::capacity::most_states;
use crate::limits;
use crate::selection::{self, Patience, Scored, Selector};
use crate::sequences::Track;
use psr_gym_core::{Result, Rng, Silent};

const SIZES: [usize; 9] = [4, 8, 16, 24, 32, 48, 64, 96, 128];
/// A larger model must gain this many held-out nats per step.
const WORTHWHILE: f64 = 3e-4;
/// Between starts that predict alike the smaller is better, so each state costs this much score.
const COST_OF_STATE: f64 = 1e-5;
/// What a model fresh from small batches loses to their noise, in nats per step.
const BATCH_NOISE: f64 = 1e-3;
/// Random starts at each size, and at sizes above `LARGE`, where each takes longer.
const RESTARTS: usize = 6;
const LARGE_RESTARTS: usize = 2;
const LARGE: usize = 64;
/// The small batches of training for a random start, for one that already knows something, and after a merge.
const COLD_UPDATES: usize = 100;
const WARM_UPDATES: usize = 60;
const SETTLING_UPDATES: usize = 20;
/// How often the halves of a split state stay on their side. Halves that persist are a bit of
/// memory, which EM can tie to a cue seen long before. Halves that mix refine what the state means.
const PERSISTING: f32 = 0.998;
const LINGERING: f32 = 0.98;
const MIXING: f32 = 0.6;

/// An HMM, scored by its held-out log-likelihood per step.
pub type Candidate = Scored<Parameters>;

/// A search among HMMs.
pub struct Search<'a> {
    pub fitter: Fitter<'a>,
    pub selector: &'a Selector<'a>,
}

impl Search<'_> {
    /// The best of several random starts at each size, or at the given number of `states`.
    pub fn restart_at_random(
        &self,
        states: Option<usize>,
        restarts: Option<usize>,
        rng: &mut Rng,
    ) -> Result<Candidate> {
        let (sequences, most) = (self.selector.sequences, most_states(self.selector.sequences));
        let ladder = SIZES.into_iter().filter(|&size| size == SIZES[0] || size < most);
        let sizes: Vec<usize> = states.map_or_else(|| ladder.collect(), |given| vec![given]);
        let best = selection::best(sizes, Patience { misses: 2, margin: WORTHWHILE }, |size| {
            let restarts = restarts.unwrap_or(if size > LARGE { LARGE_RESTARTS } else { RESTARTS });
            let guesses = (0..restarts).map(|restart| starts::random(sequences, size, restart, rng)).collect();
            self.best_start(guesses, COLD_UPDATES, rng)
        })?;

        // A large alphabet may need more states than a random start could sort out: one or two for each symbol.
        let symbols = sequences.symbols() + 1;
        let sizes = states.map_or(vec![symbols.min(most), (2 * symbols).min(most)], |given| vec![given]);
        let sizes = sizes.into_iter().filter(|&size| size >= symbols);
        let guesses = sizes.map(|size| starts::cloned(sequences, size, rng)).collect();
        Ok(match self.best_start(guesses, WARM_UPDATES, rng) {
            Ok(cloned) if cloned.score > best.score + WORTHWHILE => cloned,
            _ => best,
        })
    }

    /// Trains every first guess a little, and the most promising further.
    pub fn best_start(&self, guesses: Vec<Parameters>, updates: usize, rng: &mut Rng) -> Result<Candidate> {
        let leader = selection::best(guesses, Patience::ENDLESS, |guess| Ok(self.train(guess, updates, rng)))?;
        Ok(self.train(leader.model, updates, rng))
    }

    /// The same for guesses that come from a TPSR.
    pub fn best_warm_start(&self, guesses: Vec<Parameters>, rng: &mut Rng) -> Result<Candidate> {
        self.best_start(guesses, WARM_UPDATES, rng)
    }

    /// Splits every state in two for as long as that predicts held-out data better.
    pub fn grow(&self, mut best: Candidate, rng: &mut Rng) -> Result<Candidate> {
        let sequences = self.selector.sequences;
        loop {
            let parent = splitting::without_unused(&best.model, sequences);
            if 2 * parent.states > most_states(sequences) {
                return Ok(best);
            }
            let children =
                [PERSISTING, MIXING].map(|persistence| splitting::split(&parent, sequences, persistence, rng));
            let child = self.best_warm_start(children.into(), rng)?;
            // The parent trains as long, or the child would be credited with what more training brings.
            let parent = self.train(parent, WARM_UPDATES, rng);
            if parent.score > best.score {
                best = parent;
            }
            if child.score < best.score + WORTHWHILE {
                return Ok(best);
            }
            best = child;
        }
    }

    /// Trains `model` on data that has just grown. If it `may_split` and is too large for that, it
    /// merges half of its states first, so that they go where the new data needs them.
    pub fn take_in(&self, mut model: Parameters, may_split: bool, rng: &mut Rng) -> Result<Candidate> {
        let (sequences, half) = (self.selector.sequences, most_states(self.selector.sequences) / 2);
        model.admit_outcomes(sequences);
        if !may_split {
            return Ok(self.train(model, WARM_UPDATES, rng));
        }
        if model.states <= half {
            return self.grow(self.train(model, WARM_UPDATES, rng), rng);
        }

        let best = self.train(model, 0, rng);
        let parent = self.merged(&best.model, half);
        let child = splitting::split(&parent, sequences, [PERSISTING, LINGERING][rng.below(2)], rng);
        let child = self.train(child, WARM_UPDATES, rng);
        Ok(if child.score > best.score - BATCH_NOISE { child } else { best })
    }

    /// Starts at random with the `most` states. Merging half and splitting the rest then leaves poor optima, for as
    /// long as that gains (Ueda et al. 2000). Last, it merges a quarter at a time, until that costs more than noise.
    pub fn shrink_from(&self, most: usize, rng: &mut Rng) -> Candidate {
        let sequences = self.selector.sequences;
        let mut best = self.train(Parameters::random(sequences, most, true, rng), COLD_UPDATES, rng);
        for _ in 0..limits::RESPLITS {
            let parent = self.merged(&best.model, most / 2);
            let child = self.train(splitting::split(&parent, sequences, MIXING, rng), WARM_UPDATES, rng);
            if child.score < best.score + WORTHWHILE {
                break;
            }
            best = child;
        }

        let mut best_score = best.score;
        while best.model.states > 1 {
            let smaller = self.train(self.merged(&best.model, 3 * best.model.states / 4), SETTLING_UPDATES, rng);
            if smaller.score + WORTHWHILE < best_score {
                break;
            }
            best_score = best_score.max(smaller.score);
            best = smaller;
        }
        best
    }

    /// `model` with at most `kept` states.
    fn merged(&self, model: &Parameters, kept: usize) -> Parameters {
        let mut model = splitting::without_unused(model, self.selector.sequences);
        while model.states > kept {
            let pairs = (model.states - kept).min(model.states.div_ceil(4));
            model = merging::merge(&model, self.fitter, &self.selector.training, pairs);
        }
        model
    }

    /// Trains on small batches, settles on a large one, and scores the result.
    fn train(&self, mut model: Parameters, updates: usize, rng: &mut Rng) -> Candidate {
        self.fitter.warm_up(&mut model, &self.selector.training, updates, rng);
        let large_batch = Track::thinned(&self.selector.training, limits::FIT_STEPS);
        self.fitter.converge(&mut model, &large_batch, 2, 0.0, &mut Silent);
        let likelihood = self.fitter.likelihood(&model, &self.selector.held_out(limits::EM_JUDGE_STEPS));
        Scored { score: likelihood - COST_OF_STATE * model.states as f64, model }
    }
}
