//! Drawing stretches of the experience, and working out their histories.
//!
//! Only the steps are stored. A history is worked out again whenever it is needed, which costs far
//! less than a network does, and lets the memory change its layout as data grows.

use crate::limits;
use psr_gym_core::{Dataset, Episode, ObservationRef, Rng, Transition};
use psr_gym_planning::network::{Features, Layout, Memory};

/// Steps are replayed in runs of this many.
const RUN_STEPS: usize = 32;
/// Pieces are described together until they have about this many steps.
const BATCH_STEPS: usize = 256;

/// Consecutive steps of one episode.
#[derive(Clone, Copy)]
pub struct Piece<'a> {
    pub episode: Episode<'a>,
    /// Pieces with different numbers are far enough apart to be independent.
    pub stretch: usize,
    pub start: usize,
    pub steps: usize,
}

impl<'a> Piece<'a> {
    /// What had last been seen before the step at `time`.
    pub fn observation_before(&self, time: usize) -> ObservationRef<'a> {
        let seen = match (self.episode.first_observation(), time) {
            (Some(_), 1..) => self.episode.transitions_from(time - 1).next().map(|step| step.observation),
            (first, _) => first,
        };
        seen.unwrap_or(ObservationRef::Missing)
    }
}

/// At least `steps` random steps from `sources`: datasets, each with the number of its last steps that may be drawn.
pub fn sample<'a>(sources: &[(&'a Dataset, usize)], steps: usize, rng: &mut Rng) -> Vec<Piece<'a>> {
    let mut pieces = Vec::new();
    for _ in 0..steps.div_ceil(RUN_STEPS) {
        let (data, last_steps) = sources[rng.weighted(sources.iter().map(|&(_, last_steps)| last_steps as f64))];
        // A run may reach over either end, so that the steps there are drawn as often as any.
        let end = data.steps() + RUN_STEPS - 1 - rng.below(last_steps + RUN_STEPS - 1);
        add_pieces(data, end.saturating_sub(RUN_STEPS)..end, &mut pieces);
    }
    pieces
}

/// About `steps` different steps, spread evenly over all `datasets`.
pub fn spread<'a>(datasets: impl Iterator<Item = &'a Dataset> + Clone, steps: usize) -> Vec<Piece<'a>> {
    let all_steps: usize = datasets.clone().map(Dataset::steps).sum();
    let stride = (RUN_STEPS * all_steps / steps.max(1)).max(RUN_STEPS);
    let (mut pieces, mut next) = (Vec::new(), 0);
    for data in datasets {
        while next < data.steps() {
            add_pieces(data, next..next + RUN_STEPS, &mut pieces);
            next += stride;
        }
        next = (next - data.steps()).min(stride - RUN_STEPS);
    }
    pieces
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
pub struct Histories<'a> {
    pub moments: Vec<Moment<'a>>,
    /// The present observation's features, then the bank: `[moments, history width]`
    pub rows: Vec<f32>,
    /// `[moments, actions, record width]`
    pub records: Vec<f32>,
}

impl<'a> Histories<'a> {
    pub fn of(pieces: &[Piece<'a>], features: &Features, layout: &Layout) -> Self {
        let mut histories = Self::default();
        pieces.iter().for_each(|&piece| histories.add_piece(piece, features, layout));
        histories
    }

    fn add_piece(&mut self, piece: Piece<'a>, features: &Features, layout: &Layout) {
        // Encode every observation from where the memory starts.
        let Piece { episode, stretch, start, steps } = piece;
        let origin = layout.origin(start);
        let transitions = episode.transitions_from(origin).take(start + steps - origin);
        let later = transitions.clone().flat_map(|step| step.after_gap.into_iter().chain([step.observation]));
        let observations: Vec<_> = [piece.observation_before(origin)].into_iter().chain(later).collect();
        let rows = features.encode(&observations);
        let mut rows = rows.chunks_exact(features.width());
        let mut next_row = || rows.next().expect("each observation has a row");

        let (mut present, remembered) = (next_row(), features.remembered());
        let mut memory = Memory::new(layout, &present[remembered.clone()]);
        let mut add = |present: &[f32], memory: &Memory, step: Option<Transition<'a>>, time: usize| {
            self.moments.push(Moment { step, allowed: episode.allowed_actions(time), stretch });
            self.rows.extend_from_slice(present);
            memory.append_bank(layout, &mut self.rows);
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
            memory.push(layout, step.taken(), &present[remembered.clone()]);
        }
        add(present, &memory, None, start + steps);
    }
}
