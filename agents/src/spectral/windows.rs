//! Streaming over (history, step, test) windows: once for the moments, and once more, projected, for the operators.

use super::products::Products;
use super::regressions::Regressions;
use super::subspace::{Moments, Subspace};
use super::{Features, Sampling, Sequences, Track, too_little_data};
use crate::tensor;
use psr_gym_core::{Error, Result, limits};
use psr_gym_planning::simd::add_scaled;
use std::ops::Range;
use tch::Device;

/// The covariance of all the features is held in memory.
const MOST_FEATURES: usize = 8_000;

type Sparse = Vec<(u32, f32)>;

pub struct Windows<'a> {
    sequences: &'a Sequences,
    features: &'a dyn Features,
    sampling: Sampling,
    /// The length at which episodes were cut, if they were.
    cut: usize,
}

impl<'a> Windows<'a> {
    pub fn new(sequences: &'a Sequences, features: &'a dyn Features, sampling: Sampling) -> Result<Self> {
        limits::check("features", features.history_size().saturating_add(features.test_size()), MOST_FEATURES)?;
        let lengths: Vec<usize> =
            sequences.tracks().iter().filter(|track| !sequences.ended(track)).map(|track| track.events.len()).collect();
        let longest = lengths.iter().copied().max().unwrap_or(0);
        let cut = if lengths.iter().filter(|&&length| length == longest).count() >= 3 { longest } else { usize::MAX };
        Ok(Self { sequences, features, sampling, cut })
    }

    /// The history lengths of a track's windows.
    fn positions(&self, track: &Track) -> Range<usize> {
        match (self.sampling, self.features.history_steps()) {
            (Sampling::Suffixes, _) => 0..track.events.len(),
            (Sampling::Resets, steps) if track.from_reset && steps < track.events.len() => steps..steps + 1,
            (Sampling::Resets, _) => 0..0,
        }
    }

    /// Whether the test after the step at `position` is whole. Near the cut, a window must not count
    /// merely because its episode happened to end in time: that would make endings look too likely.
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

    pub fn moments(&self, tracks: &[Track], device: Device) -> Result<Moments> {
        let (histories, tests) = (self.features.history_size() + 1, self.features.test_size() + 1);
        let size = histories + tests;
        // Each pair of features is added on one side of the diagonal only, whichever that is.
        let (mut half, mut total, mut windows) = (vec![0.0; size * size], 0.0, 0);
        let (mut both, mut test) = (Vec::new(), Vec::new());
        for track in tracks {
            for position in self.positions(track).filter(|&position| self.is_tested(track, position)) {
                self.history(track, position, &mut both)?;
                self.test(track, position, &mut test)?;
                both.extend(test.iter().map(|&(index, value)| (index + histories as u32, value)));
                for (at, &(index, value)) in both.iter().enumerate() {
                    let (row, scaled) = (&mut half[index as usize * size..][..size], f64::from(value) * track.weight);
                    row[index as usize] += 0.5 * scaled * f64::from(value);
                    both[at + 1..].iter().for_each(|&(other, value)| row[other as usize] += scaled * f64::from(value));
                }
                (total, windows) = (total + track.weight, windows + 1);
            }
        }
        if total == 0.0 {
            let history = if self.sampling == Sampling::Resets { self.features.history_steps() } else { 0 };
            return Err(too_little_data(history + 1 + self.features.test_steps()));
        }
        let half = tensor::matrix(&half, size, device);
        let (history, test) = ((0, histories as i64), (histories as i64, tests as i64));
        let block =
            |rows: (i64, i64), columns: (i64, i64)| half.narrow(0, rows.0, rows.1).narrow(1, columns.0, columns.1);
        let mean = |rows, columns| (block(rows, columns) + block(columns, rows).tr()) / total;
        Ok(Moments { cross: mean(test, history), history: mean(history, history), test: mean(test, test), windows })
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

/// The sums of [`Regressions`], as they are gathered.
pub struct Projected {
    rank: usize,
    actions: usize,
    /// Counts the end of an episode.
    symbols: usize,
    history_basis: Vec<f64>,
    test_basis: Vec<f64>,
    states: Products,
    next_states: Products,
    tests: Products,
    next_tests: Option<Products>,
    squares: Products,
    firsts: Products,
}

impl Projected {
    /// Sums that serve this smoothing and any greater one.
    pub fn sums(
        windows: &Windows,
        tracks: &[Track],
        subspace: &Subspace,
        smoothing: f64,
        device: Device,
    ) -> Result<Regressions> {
        let mut projected = Self::new(windows.sequences, subspace, smoothing);
        projected.add(windows, tracks)?;
        Ok(projected.regressions(device))
    }

    fn new(sequences: &Sequences, subspace: &Subspace, smoothing: f64) -> Self {
        let (rank, actions, symbols) = (subspace.rank(), sequences.actions(), sequences.symbols() + 1);
        Self {
            rank,
            actions,
            symbols,
            history_basis: tensor::values(&subspace.history),
            test_basis: tensor::values(&subspace.test),
            states: Products::new(actions, rank + 3, rank + 1),
            next_states: Products::new(actions * symbols, rank + 1, rank + 1),
            tests: Products::new(actions, 2 * rank + 3, rank + 1),
            next_tests: (smoothing < 1.0).then(|| Products::new(actions * symbols, rank, rank + 1)),
            squares: Products::new(symbols, rank, 1),
            firsts: Products::new(symbols, 2 * rank + 2, 1),
        }
    }

    fn add(&mut self, windows: &Windows, tracks: &[Track]) -> Result<()> {
        let (rank, mut sparse) = (self.rank, Vec::new());
        let [mut state, mut next_state, mut test, mut next_test, mut squares] = [(); 5].map(|()| vec![0.0; rank]);
        let mut right = vec![0.0; rank + 1];
        for track in tracks {
            let positions = windows.positions(track);
            if track.from_reset {
                let tested = f64::from(windows.is_tested(track, 0));
                windows.history(track, 0, &mut sparse)?;
                project(&sparse, &self.history_basis, &mut state);
                windows.test(track, 0, &mut sparse)?;
                project(if tested > 0.0 { &sparse } else { &[] }, &self.test_basis, &mut test);
                let group = track.first_symbol.map_or(self.symbols - 1, usize::from);
                self.firsts.add(group, &[&state, &test, &[1.0, tested]], &[track.weight]);
            }
            for position in positions.clone() {
                if position == positions.start {
                    windows.history(track, position, &mut sparse)?;
                    project(&sparse, &self.history_basis, &mut state);
                    windows.test(track, position, &mut sparse)?;
                    project(&sparse, &self.test_basis, &mut test);
                }
                let event = track.events[position];
                let (action, symbol) = (usize::from(event.action), usize::from(event.symbol));
                right
                    .iter_mut()
                    .zip(state.iter().chain(&[1.0]))
                    .for_each(|(right, value)| *right = value * track.weight);
                windows.history(track, position + 1, &mut sparse)?;
                project(&sparse, &self.history_basis, &mut next_state);
                squares.iter_mut().zip(&next_state).for_each(|(square, value)| *square = value * value);
                let outcome = [1.0, event.reward.into(), f64::from(symbol + 1 == self.symbols)];
                self.states.add(action, &[&state, &outcome], &right);
                self.next_states.add(action * self.symbols + symbol, &[&next_state, &[1.0]], &right);
                self.squares.add(symbol, &[&squares], &[track.weight]);
                if windows.is_tested(track, position) {
                    windows.test(track, position + 1, &mut sparse)?;
                    project(&sparse, &self.test_basis, &mut next_test);
                    self.tests.add(action, &[&state, &outcome, &test], &right);
                    if let Some(next_tests) = &mut self.next_tests {
                        next_tests.add(action * self.symbols + symbol, &[&next_test], &right);
                    }
                }
                std::mem::swap(&mut state, &mut next_state);
                std::mem::swap(&mut test, &mut next_test);
            }
        }
        Ok(())
    }

    fn regressions(mut self, device: Device) -> Regressions {
        let by_symbol =
            |products: &mut Products| products.totals(device).unflatten(0, [self.actions as i64, self.symbols as i64]);
        Regressions {
            next_states: by_symbol(&mut self.next_states),
            next_tests: self.next_tests.as_mut().map(by_symbol),
            states: self.states.totals(device),
            tests: self.tests.totals(device),
            squares: self.squares.totals(device).squeeze_dim(2),
            firsts: self.firsts.totals(device).squeeze_dim(2),
        }
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn project(features: &[(u32, f32)], basis: &[f64], out: &mut [f64]) {
    let rank = out.len();
    out.fill(0.0);
    for &(index, value) in features {
        add_scaled(out, value.into(), &basis[index as usize * rank..][..rank]);
    }
}
