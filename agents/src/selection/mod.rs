//! The select stage: scoring candidate models with tables on held-out data, within a budget of work.

mod score;
pub mod simulation;

pub use score::{chances, constant_score, replay, sample_states};

use crate::limits;
use crate::sequences::{Sequences, Track};
use psr_gym_core::{Error, Result};
use psr_gym_planning::model::Filter;

/// One track in this many is held out.
const HELD_OUT_EVERY: usize = 5;

/// A candidate and its held-out score, in nats per step. Higher is better.
#[derive(Clone)]
pub struct Scored<M> {
    pub model: M,
    pub score: f64,
}

/// When to give up on proposals that come in order: after `misses` in a row have scored below the best plus `margin`.
#[derive(Clone, Copy)]
pub struct Patience {
    pub misses: usize,
    pub margin: f64,
}

impl Patience {
    pub const ENDLESS: Self = Self { misses: usize::MAX, margin: 0.0 };
}

/// Data that is split for choosing among models.
pub struct Selector<'a> {
    pub sequences: &'a Sequences,
    /// The tracks that candidates may learn from.
    pub training: Vec<Track<'a>>,
    held_out: Vec<Track<'a>>,
}

impl<'a> Selector<'a> {
    /// With too few tracks to spare any, candidates are scored on those that they learn from.
    pub fn new(sequences: &'a Sequences) -> Self {
        let tracks = sequences.tracks_with_missing();
        if tracks.len() < HELD_OUT_EVERY {
            return Self { sequences, training: tracks.clone(), held_out: tracks };
        }
        let (mut training, mut held_out) = (Vec::new(), Vec::new());
        for (track, number) in tracks.into_iter().zip(1..) {
            if number % HELD_OUT_EVERY == 0 { held_out.push(track) } else { training.push(track) }
        }
        Self { sequences, training, held_out }
    }

    /// About `steps` of the held-out steps.
    pub fn held_out(&self, steps: usize) -> Vec<Track<'a>> {
        Track::thinned(&self.held_out, steps)
    }

    /// How well `model` predicts the symbols and rewards of about `steps` held-out steps.
    pub fn score(&self, model: &dyn Filter, steps: usize) -> f64 {
        score::model_score(model, self.sequences, &self.held_out(steps))
    }

    /// The first proposal, and each later one whose `work` still fits in a budget of `work_per_step`.
    pub fn affordable<P>(&self, mut proposals: Vec<P>, work_per_step: f64, work: impl Fn(&P) -> f64) -> Vec<P> {
        let steps = self.sequences.events.len().clamp(limits::LEAST_BUDGETED_STEPS, limits::FIT_STEPS);
        let (budget, mut spent) = (work_per_step * steps as f64, 0.0);
        proposals.retain(|proposal| {
            let fits = spent == 0.0 || spent + work(proposal) <= budget;
            spent += if fits { work(proposal) } else { 0.0 };
            fits
        });
        proposals
    }
}

/// Learns a candidate from each proposal, and gives the `kept` best, the best first. It fails only if all of them do.
pub fn rank<P, M>(
    proposals: impl IntoIterator<Item = P>,
    patience: Patience,
    kept: usize,
    mut learn: impl FnMut(P) -> Result<Scored<M>>,
) -> Result<Vec<Scored<M>>> {
    let (mut ranked, mut misses) = (Vec::<Scored<M>>::new(), 0);
    let mut failure = Error::Learning("there was no model to choose from; give more data".to_owned());
    for proposal in proposals {
        let Ok(candidate) = learn(proposal).map_err(|error| failure = error) else { continue };
        let is_miss = ranked.first().is_some_and(|best| candidate.score < best.score + patience.margin);
        misses = if is_miss { misses + 1 } else { 0 };
        ranked.insert(ranked.partition_point(|other| other.score >= candidate.score), candidate);
        ranked.truncate(kept);
        if misses == patience.misses {
            break;
        }
    }
    if ranked.is_empty() { Err(failure) } else { Ok(ranked) }
}

/// The first of [`rank`].
pub fn best<P, M>(
    proposals: impl IntoIterator<Item = P>,
    patience: Patience,
    learn: impl FnMut(P) -> Result<Scored<M>>,
) -> Result<Scored<M>> {
    Ok(rank(proposals, patience, 1, learn)?.swap_remove(0))
}
