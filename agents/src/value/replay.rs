//! All experience so far, and the histories of any stretch of it.
//!
//! Only the steps are stored. A history is worked out again whenever it is needed, which costs far
//! less than a network does, and lets the memory change its layout as data grows.

use crate::{datasets, limits};
use psr_gym_core::{Dataset, Episode, ObservationRef, Rng, Transition};
use psr_gym_planning::network::{Features, Layout, Memory};
use std::sync::Arc;

/// Steps are replayed in runs of this many.
const RUN_STEPS: usize = 32;
/// Pieces are described together until they have about this many steps.
const BATCH_STEPS: usize = 256;

#[derive(Clone, Default)]
pub struct Replay {
    pub datasets: Vec<Arc<Dataset>>,
}

/// Consecutive steps of one episode.
#[derive(Clone, Copy)]
pub struct Piece<'a> {
    pub episode: Episode<'a>,
    /// Pieces with different numbers are far enough apart to be independent.
    pub stretch: usize,
    pub start: usize,
    pub steps: usize,
}

impl Replay {
    pub fn steps(&self) -> usize {
        self.datasets.iter().map(|data| data.steps()).sum()
    }

    /// At least `steps` random steps from the latest `share` of the datasets from `first` on.
    pub fn sample(&self, steps: usize, first: usize, share: f64, rng: &mut Rng) -> Vec<Piece<'_>> {
        let (datasets, mut pieces) = (&self.datasets[first..], Vec::new());
        for _ in 0..steps.div_ceil(RUN_STEPS) {
            let data = &datasets[rng.weighted(datasets.iter().map(|data| data.steps() as f64))];
            // A run may reach over either end, so that the steps there are drawn as often as any.
            let end = data.steps() + RUN_STEPS - 1 - rng.below((share * data.steps() as f64) as usize + RUN_STEPS - 1);
            add_pieces(data, end.saturating_sub(RUN_STEPS)..end, &mut pieces);
        }
        pieces
    }

    /// About `steps` different steps, spread evenly over all.
    pub fn spread(&self, steps: usize) -> Vec<Piece<'_>> {
        let (stride, mut pieces) = ((RUN_STEPS * self.steps() / steps.max(1)).max(RUN_STEPS), Vec::new());
        for data in &self.datasets {
            (0..data.steps()).step_by(stride).for_each(|at| add_pieces(data, at..at + RUN_STEPS, &mut pieces));
        }
        pieces
    }

    /// The length of the longest episode, and whether that is a limit at which episodes are cut.
    pub fn longest_episode(&self) -> (usize, bool) {
        let episodes = || self.datasets.iter().flat_map(|data| data.episodes());
        let longest = datasets::longest_episode(episodes());
        let is_cut = |episode: &Episode| {
            episode.transitions_from(longest.saturating_sub(1)).next().is_some_and(|last| !last.terminated)
        };
        (longest, episodes().filter(is_cut).count() > 1)
    }
}

fn add_pieces<'a>(data: &'a Dataset, mut steps: std::ops::Range<usize>, pieces: &mut Vec<Piece<'a>>) {
    while let Some((number, episode, start)) = data.episode_at(steps.start).filter(|_| !steps.is_empty()) {
        let count = steps.len().min(episode.transitions().len() - start);
        pieces.push(Piece { episode, stretch: number + start / limits::SPAN, start, steps: count });
        steps.start += count;
    }
}

/// `pieces` in groups that are large enough for matrix products, and small enough for the cache.
pub fn batches<'p, 'a>(pieces: &'p [Piece<'a>]) -> impl Iterator<Item = &'p [Piece<'a>]> {
    let steps: usize = pieces.iter().map(|piece| piece.steps).sum();
    pieces.chunks((BATCH_STEPS * pieces.len() / steps.max(1)).max(1))
}

/// A point between two steps.
pub struct Moment<'a> {
    /// The step from here to the next moment. The last moment of a piece has none, nor has one before a gap.
    pub step: Option<Transition<'a>>,
    pub allowed: Option<&'a [bool]>,
    /// The [`Piece::stretch`].
    pub stretch: usize,
}

/// Moments, and what an agent knew at each.
#[derive(Default)]
pub struct Moments<'a> {
    pub moments: Vec<Moment<'a>>,
    /// The present observation's features, then the bank: `[moments, history width]`
    pub histories: Vec<f32>,
    /// `[moments, actions, record width]`
    pub records: Vec<f32>,
}

impl<'a> Moments<'a> {
    pub fn of(pieces: &[Piece<'a>], features: &Features, layout: &Layout) -> Self {
        let mut moments = Self::default();
        pieces.iter().for_each(|&piece| moments.add_piece(piece, features, layout));
        moments
    }

    fn add_piece(&mut self, Piece { episode, stretch, start, steps }: Piece<'a>, features: &Features, layout: &Layout) {
        // Encode every observation from where the memory starts.
        let origin = layout.origin(start);
        let first = match (episode.first_observation(), origin) {
            (Some(_), 1..) => episode.transitions_from(origin - 1).next().map(|step| step.observation),
            (first, _) => first,
        };
        let transitions = episode.transitions_from(origin).take(start + steps - origin);
        let later = transitions.clone().flat_map(|step| step.after_gap.into_iter().chain([step.observation]));
        let observations: Vec<_> = [first.unwrap_or(ObservationRef::Missing)].into_iter().chain(later).collect();
        let rows = features.encode(&observations);
        let mut rows = rows.chunks_exact(features.width());
        let mut next_row = || rows.next().expect("each observation has a row");

        let (mut present, remembered) = (next_row(), features.remembered());
        let mut memory = Memory::new(layout, &present[remembered.clone()]);
        let mut add = |present: &[f32], memory: &Memory, step: Option<Transition<'a>>, time: usize| {
            self.moments.push(Moment { step, allowed: episode.allowed_actions(time), stretch });
            self.histories.extend_from_slice(present);
            memory.append_bank(layout, &mut self.histories);
            memory.append_records(layout, &mut self.records);
        };
        for (time, step) in (origin..).zip(transitions) {
            if step.after_gap.is_some() {
                if time > start {
                    add(present, &memory, None, time);
                }
                present = next_row();
                memory = Memory::new(layout, &present[remembered.clone()]);
            }
            if time >= start {
                add(present, &memory, Some(step), time);
            }
            present = next_row();
            memory.push(layout, step.action, &present[remembered.clone()]);
        }
        add(present, &memory, None, start + steps);
    }
}
