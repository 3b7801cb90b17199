//! Step 2: streaming over the windows of sequences, once for the moments and once more to project them.

use super::subspace::{Moments, Subspace};
use super::sums::{Sums, Window};
use super::{Features, Sampling, Sequences, SpectralOptions, Track, Windows, too_little_data};
use crate::{limits, tensor};
use psr_gym_core::{Error, Result};
use psr_gym_planning::simd::add_scaled;
use std::cell::Cell;
use std::ops::Range;
use tch::Device;

/// If this many unfinished episodes share the greatest length, they were cut there.
const FEWEST_CUTS: usize = 3;

type Sparse = Vec<(u32, f32)>;

pub struct TrackWindows<'a> {
    sequences: &'a Sequences,
    tracks: Vec<Track<'a>>,
    features: &'a dyn Features,
    sampling: Sampling,
    device: Device,
    cut: usize,
}

/// The length at which episodes were cut, if they were, given each one's length and whether it ended.
///
/// Near the cut, a window must not count merely because its episode happened to end in time: that
/// would make endings look too likely. Episodes that stop where others go on, or mostly end, were only left unfinished.
pub fn cut_length(episodes: impl Iterator<Item = (usize, bool)> + Clone) -> Option<usize> {
    let longest = episodes.clone().map(|(length, _)| length).max()?;
    let of_longest = |ended| episodes.clone().filter(|&episode| episode == (longest, ended)).count();
    (of_longest(false) >= FEWEST_CUTS.max(of_longest(true))).then_some(longest)
}

impl<'a> TrackWindows<'a> {
    /// The windows of `tracks`, in which no observation may be missing.
    pub fn new(
        sequences: &'a Sequences,
        tracks: Vec<Track<'a>>,
        features: &'a dyn Features,
        sampling: Sampling,
        device: Device,
    ) -> Result<Self> {
        let size = features.history_size().saturating_add(features.test_size());
        psr_gym_core::limits::check("features", size, limits::FEATURES)?;
        let all = sequences.tracks();
        let cut = cut_length(all.iter().map(|track| (track.events.len(), sequences.ended(track))));
        // A cut that has no room for one test would leave no window at all.
        let cut = cut.filter(|&cut| cut > features.test_steps()).unwrap_or(usize::MAX);
        Ok(Self { sequences, tracks, features, sampling, device, cut })
    }

    /// The history lengths of a track's windows.
    fn positions(&self, track: &Track) -> Range<usize> {
        match (self.sampling, self.features.history_steps()) {
            (Sampling::Suffixes, _) => 0..track.events.len(),
            (Sampling::Resets, steps) if track.from_reset && steps < track.events.len() => steps..steps + 1,
            (Sampling::Resets, _) => 0..0,
        }
    }

    /// Whether the test after the step at `position` is whole.
    fn is_tested(&self, track: &Track, position: usize) -> bool {
        let room = if self.sequences.ended(track) { self.cut } else { track.events.len() };
        position + self.features.test_steps() < room
    }

    fn history(&self, track: &Track, position: usize, out: &mut Sparse) -> Result<()> {
        out.clear();
        self.features.history(track, position, out);
        finish(out, self.features.history_size(), "indicative")
    }

    fn test(&self, track: &Track, position: usize, out: &mut Sparse) -> Result<()> {
        out.clear();
        self.features.test(&track.events[position..track.events.len().min(position + self.features.test_steps())], out);
        finish(out, self.features.test_size(), "characteristic")
    }
}

impl Windows for TrackWindows<'_> {
    fn moments(&self) -> Result<Moments> {
        let (histories, tests) = (self.features.history_size() + 1, self.features.test_size() + 1);
        let size = histories + tests;
        let (mut half, mut total, mut windows) = (vec![0.0; size * size], 0.0, 0);
        let (mut both, mut test) = (Vec::new(), Vec::new());
        for track in &self.tracks {
            for position in self.positions(track).filter(|&position| self.is_tested(track, position)) {
                self.history(track, position, &mut both)?;
                self.test(track, position, &mut test)?;
                both.extend(test.iter().map(|&(index, value)| (index + histories as u32, value)));
                add_pairs(&mut half, size, &both, track.weight);
                (total, windows) = (total + track.weight, windows + 1);
            }
        }
        if total == 0.0 {
            let history = if self.sampling == Sampling::Resets { self.features.history_steps() } else { 0 };
            return Err(too_little_data(history + 1 + self.features.test_steps()));
        }

        let half = tensor::matrix(&half, size, self.device);
        let (history, test) = ((0, histories as i64), (histories as i64, tests as i64));
        let block =
            |rows: (i64, i64), columns: (i64, i64)| half.narrow(0, rows.0, rows.1).narrow(1, columns.0, columns.1);
        let mean = |rows, columns| (block(rows, columns) + block(columns, rows).tr()) / total;
        Ok(Moments { cross: mean(test, history), history: mean(history, history), test: mean(test, test), windows })
    }

    fn empty_sums(&self, rank: usize, options: &SpectralOptions) -> Sums {
        let shape = [self.sequences.actions(), self.sequences.symbols(), rank];
        Sums::new(shape, options.smoothing, self.sequences.reward_range, self.device)
    }

    fn project(&self, subspace: &Subspace, sums: &mut Sums) -> Result<()> {
        let [history_basis, test_basis]: [Vec<f64>; 2] = [&subspace.history, &subspace.test].map(tensor::values);
        let mut sparse = Vec::new();
        let mut embed = |track: &Track, position: usize, [state, test]: &mut [Vec<f64>; 2]| {
            self.history(track, position, &mut sparse)?;
            project(&sparse, &history_basis, state);
            if self.is_tested(track, position.saturating_sub(1)) {
                self.test(track, position, &mut sparse)?;
                project(&sparse, &test_basis, test);
            }
            Result::<()>::Ok(())
        };
        // The state and the test, before and after the step.
        let [mut now, mut next] = [(); 2].map(|()| [vec![0.0; sums.rank()], vec![0.0; sums.rank()]]);
        for track in &self.tracks {
            if track.from_reset {
                embed(track, 0, &mut now)?;
                sums.add_reset(track.first_symbol, &now[0], self.is_tested(track, 0).then_some(&now[1]), track.weight);
            }
            let positions = self.positions(track);
            embed(track, positions.start, &mut now)?;
            for position in positions {
                embed(track, position + 1, &mut next)?;
                let event = track.events[position];
                sums.add(&Window {
                    state: &now[0],
                    next_state: &next[0],
                    tests: self.is_tested(track, position).then_some([&now[1], &next[1]]),
                    regressors: &now[0],
                    action: event.action.into(),
                    symbols: &[(event.symbol.into(), 1.0)],
                    reward: event.reward.into(),
                    weight: track.weight,
                });
                std::mem::swap(&mut now, &mut next);
            }
        }
        Ok(())
    }
}

/// Adds the product of each pair of `features` to one side of the diagonal, and half of each square to the diagonal.
fn add_pairs(half: &mut [f64], size: usize, features: &[(u32, f32)], weight: f64) {
    // Two rows are filled at a time, so that each later feature is read once for both.
    for (pair, done) in features.chunks(2).zip((2..).step_by(2)) {
        let [(first, a), (second, b)] =
            [pair[0], pair[pair.len() - 1]].map(|(at, value)| (at as usize, f64::from(value)));
        half[first * size + first] += 0.5 * weight * a * a;
        if pair.len() == 1 {
            break;
        }
        half[second * size + second] += 0.5 * weight * b * b;
        half[first * size + second] += weight * a * b;
        let cells = Cell::from_mut(&mut *half).as_slice_of_cells();
        let [first_row, second_row] = [first, second].map(|row| &cells[row * size..][..size]);
        for &(other, value) in &features[done..] {
            let (other, value) = (other as usize, weight * f64::from(value));
            first_row[other].update(|sum| sum + a * value);
            second_row[other].update(|sum| sum + b * value);
        }
    }
}

/// Checks a user's features, and adds the constant.
fn finish(features: &mut Sparse, size: usize, kind: &str) -> Result<()> {
    if let Some((index, value)) = features.iter().find(|(index, value)| *index as usize >= size || !value.is_finite()) {
        return Err(Error::Input(format!(
            "{kind} feature {index} is {value}; indices must be below {size}, and values finite"
        )));
    }
    features.push((size as u32, 1.0));
    Ok(())
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn project(features: &[(u32, f32)], basis: &[f64], out: &mut [f64]) {
    let rank = out.len();
    out.fill(0.0);
    for &(index, value) in features {
        add_scaled(out, value.into(), &basis[index as usize * rank..][..rank]);
    }
}
