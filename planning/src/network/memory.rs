//! A bank of linear memories of an episode: the features of histories from which a predictive state is learned.

use super::ActionCodes;
use crate::simd::add_scaled;

/// Each trace keeps this share of itself for a step. The first is a running sum.
const RATES: [f32; 3] = [1.0, 0.95, 0.75];
/// The most features of pairs of an action and its observation, and of actions at all lags.
const PAIR_FEATURES: usize = 256;
const ACTION_LAG_FEATURES: usize = 24;
/// The levels of ordered actions are kept for this many steps.
const LEVEL_LAGS: usize = 8;
/// A memory that is this short forgets one step at a time when it is full. A longer one forgets half.
const SLIDING_STEPS: usize = 16;
/// Actions are described by what followed them only if that takes at most this many numbers for them all.
const RECORD_FEATURES: usize = 2_048;

/// What a memory holds.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    /// The features of an observation.
    pub width: usize,
    pub actions: ActionCodes,
    /// The observations before the present one that are kept as they were.
    pub lags: usize,
    /// A memory holds fewer steps than this, since nothing is known of longer histories than the training episodes.
    pub span: usize,
    /// Whether actions are described by what followed them, where there is room for that.
    pub has_records: bool,
}

impl Layout {
    /// The number of features in the bank.
    pub fn bank_width(&self) -> usize {
        let pairs = self.pair_rates() * self.actions.count() * (self.width + 1);
        let lags = self.action_lags() * self.actions.width() + self.lags * self.width;
        LEVEL_LAGS * self.actions.ordered().len() + self.width + RATES.len() * self.step_width() + pairs + lags
    }

    /// The number of features in the record of one action, or 0 if there are no records.
    pub fn record_width(&self) -> usize {
        let neighbourhoods = if self.actions.neighbours.is_empty() { 0 } else { 2 };
        let width = 4 + self.width + neighbourhoods * (self.width + 1);
        if self.has_records && width * self.actions.count() <= RECORD_FEATURES { width } else { 0 }
    }

    /// The time from which a memory holds its episode, after `time` steps.
    pub fn origin(&self, time: usize) -> usize {
        let forgotten = self.span - self.kept_steps();
        time.checked_sub(self.span).map_or(0, |excess| (excess / forgotten + 1) * forgotten)
    }

    fn kept_steps(&self) -> usize {
        (self.span / 2).max(SLIDING_STEPS).min(self.span - 1)
    }

    /// A step is an observation, the code of the action before it, and a 1, whose traces tell the time.
    fn step_width(&self) -> usize {
        self.width + self.actions.width() + 1
    }

    fn pair_rates(&self) -> usize {
        match self.actions.count() * (self.width + 1) {
            features if RATES.len() * features <= PAIR_FEATURES / 2 => RATES.len(),
            features => usize::from(features <= PAIR_FEATURES),
        }
    }

    fn action_lags(&self) -> usize {
        (ACTION_LAG_FEATURES / self.actions.width()).max(1)
    }
}

/// The memory of one episode.
#[derive(Clone, Debug, Default)]
pub struct Memory {
    /// The first observation, and then each step's: `[1 + steps, width]`
    observations: Vec<f32>,
    actions: Vec<usize>,
    /// `[rates, step width]`
    traces: Vec<f32>,
    /// For each action, the traces of the observations that followed it, and of a 1: `[rates, actions, width + 1]`
    pairs: Vec<f32>,
}

impl Memory {
    pub fn new(layout: &Layout, first: &[f32]) -> Self {
        let pair_rates = layout.pair_rates().max(usize::from(layout.record_width() > 0));
        let mut traces = vec![0.0; RATES.len() * layout.step_width()];
        traces.chunks_exact_mut(layout.step_width()).for_each(|trace| trace[..first.len()].copy_from_slice(first));
        let pairs = vec![0.0; pair_rates * layout.actions.count() * (layout.width + 1)];
        Self { observations: first.to_vec(), actions: Vec::new(), traces, pairs }
    }

    pub fn push(&mut self, layout: &Layout, action: usize, observation: &[f32]) {
        self.observations.extend_from_slice(observation);
        self.actions.push(action);
        if self.actions.len() >= layout.span {
            *self = self.rebuilt(layout);
            return;
        }

        let mut step = Vec::with_capacity(layout.step_width());
        step.extend_from_slice(observation);
        layout.actions.append(Some(action), &mut step);
        step.push(1.0);
        for (trace, rate) in self.traces.chunks_exact_mut(step.len()).zip(RATES) {
            fade(trace, rate);
            add_scaled(trace, 1.0, &step);
        }
        for (table, rate) in self.pairs.chunks_exact_mut(layout.actions.count() * (layout.width + 1)).zip(RATES) {
            fade(table, rate);
            let own = &mut table[action * (layout.width + 1)..][..=layout.width];
            add_scaled(own, 1.0, observation);
            own[layout.width] += 1.0;
        }
    }

    /// The memory of the same episode in another layout, or of its latest steps if they no longer fit.
    pub fn rebuilt(&self, layout: &Layout) -> Self {
        let (origin, width) = (layout.origin(self.actions.len()), layout.width);
        // Where episodes start without an observation, a memory that began with one would be like none in training.
        let starts_blank = self.observations[..width].iter().all(|&value| value == 0.0);
        let mut memory =
            Self::new(layout, &self.observations[if starts_blank { 0 } else { origin * width }..][..width]);
        let observations = self.observations.chunks_exact(width).skip(1);
        for (&action, observation) in self.actions.iter().zip(observations).skip(origin) {
            memory.push(layout, action, observation);
        }
        memory
    }

    /// Appends the bank: the latest levels of ordered actions, the first observation, traces, pairs, the latest actions, and last the observation at each lag.
    pub fn append_bank(&self, layout: &Layout, row: &mut Vec<f32>) {
        let (width, end) = (layout.width, row.len() + layout.bank_width());
        let mut actions = self.actions.iter().rev().copied();
        (0..LEVEL_LAGS).for_each(|_| layout.actions.append_levels(actions.next(), row));
        row.extend_from_slice(&self.observations[..width]);
        row.extend_from_slice(&self.traces);
        row.extend_from_slice(&self.pairs[..layout.pair_rates() * layout.actions.count() * (width + 1)]);
        let mut actions = self.actions.iter().rev().copied();
        (0..layout.action_lags()).for_each(|_| layout.actions.append(actions.next(), row));
        self.observations.rchunks_exact(width).skip(1).take(layout.lags).for_each(|seen| row.extend_from_slice(seen));
        row.resize(end, 0.0);
    }

    /// Appends each action's record, in terms that mean the same for every action: how new it is, whether it
    /// was the last, the time, the mean of what followed it, and the sums of what followed its neighbours.
    pub fn append_records(&self, layout: &Layout, rows: &mut Vec<f32>) {
        if layout.record_width() == 0 {
            return;
        }
        let width = layout.width;
        let sums = |action: usize| &self.pairs[action * (width + 1)..][..=width];
        let time = (self.actions.len() as f32).ln_1p() / 2.0;
        for action in 0..layout.actions.count() {
            let tries = sums(action)[width];
            let is_last = self.actions.last() == Some(&action);
            rows.extend([f32::from(tries == 0.0), (1.0 + tries).sqrt().recip(), f32::from(is_last), time]);
            rows.extend(sums(action)[..width].iter().map(|sum| sum / (1.0 + tries)));
            for neighbours in layout.actions.neighbours.get(action).into_iter().flatten() {
                let start = rows.len();
                rows.resize(start + width + 1, 0.0);
                for own in neighbours.iter().map(|&neighbour| sums(neighbour)).filter(|own| own[width] > 0.0) {
                    add_scaled(&mut rows[start..], own[width].recip(), own);
                }
            }
        }
    }
}

/// Numbers that have all but vanished become 0, because processors are slow on the very smallest.
#[inline]
fn fade(trace: &mut [f32], rate: f32) {
    const VANISHED: f32 = 1e-12;
    if rate < 1.0 {
        trace.iter_mut().for_each(|value| *value = if value.abs() > VANISHED { rate * *value } else { 0.0 });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_core::{Problem, Space};

    #[test]
    fn records_are_those_worked_by_hand() {
        let actions = ActionCodes::new(&Problem::new(0..4, Space::Real(vec![1]), 0.9)).with_order(vec![0]);
        let layout = Layout { width: 1, actions, lags: 0, span: 10, has_records: true };
        let (mut memory, mut records) = (Memory::new(&layout, &[9.0]), Vec::new());
        for (action, seen) in [(0, 1.0), (0, 2.0), (0, 9.0), (2, -6.0)] {
            memory.push(&layout, action, &[seen]);
        }
        memory.append_records(&layout, &mut records);

        // Whether it is new, its uncertainty, whether it was the last, the time, and its shrunken mean.
        // Then the sum of the means, and the count, of the tried actions one step away, and two.
        let time = 4f32.ln_1p() / 2.0;
        let expected = [
            [0.0, 0.5, 0.0, time, 3.0, 0.0, 0.0, -6.0, 1.0],
            [1.0, 1.0, 0.0, time, 0.0, 4.0 - 6.0, 2.0, 0.0, 0.0],
            [0.0, 0.5f32.sqrt(), 1.0, time, -3.0, 0.0, 0.0, 4.0, 1.0],
            [1.0, 1.0, 0.0, time, 0.0, -6.0, 1.0, 0.0, 0.0],
        ];
        assert_eq!(records.len(), expected.as_flattened().len());
        assert!(
            records.iter().zip(expected.as_flattened()).all(|(found, own)| (found - own).abs() < 1e-6),
            "{records:?}"
        );
    }
}
