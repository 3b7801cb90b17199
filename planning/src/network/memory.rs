//! A bank of linear memories of an episode: the features of histories from which a predictive state is learned.

use super::ActionCodes;
use crate::simd::add_scaled;
use psr_gym_core::ActionRef;

/// Each trace keeps this share of itself for a step. The first is a running sum.
const RATES: [f32; 3] = [1.0, 0.95, 0.75];
/// With real actions, the first observation, the running sums and a copy of the present observation keep only this share
/// of themselves for a step. A linear map can then follow a Kalman filter while its gain still changes. If they stayed,
/// the sums would outgrow their training as episodes got longer, and the first observation would let a critic learn episodes by heart.
const OPENING_RATE: f32 = 0.75;
/// Smaller numbers become 0, because processors are slow on the very smallest.
const VANISHED: f32 = 1e-12;
/// The most features of pairs of an action and its observation, and of actions at all lags.
const PAIR_FEATURES: usize = 256;
const ACTION_LAG_FEATURES: usize = 24;
/// The levels of ordered actions, and real actions, are kept for this many steps.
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
        let opening = if self.actions.real().is_some() { 2 * self.width } else { self.width };
        let traces = RATES.len() * self.step_width();
        LEVEL_LAGS * self.actions.ordered().len() + opening + traces + pairs + lags
    }

    /// The number of features in the record of one action, or 0 if there are no records.
    pub fn record_width(&self) -> usize {
        let neighbourhoods = if self.actions.neighbours.is_empty() { 0 } else { 2 };
        let width = 4 + self.width + neighbourhoods * (self.width + 1);
        if self.has_records && (1..=RECORD_FEATURES).contains(&(width * self.actions.count())) { width } else { 0 }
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
        if self.actions.real().is_some() { LEVEL_LAGS } else { (ACTION_LAG_FEATURES / self.actions.width()).max(1) }
    }
}

/// The memory of one episode.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Memory {
    /// The first observation, and then each step's: `[1 + steps, width]`
    observations: Vec<f32>,
    actions: Vec<usize>,
    /// Of real actions: `[steps, components]`
    action_values: Vec<f32>,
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
        Self { observations: first.to_vec(), actions: Vec::new(), action_values: Vec::new(), traces, pairs }
    }

    pub fn push(&mut self, layout: &Layout, action: ActionRef, observation: &[f32]) {
        self.observations.extend_from_slice(observation);
        self.actions.push(action.index);
        if let Some(space) = layout.actions.real() {
            self.action_values.extend(space.values_of(action));
        }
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
        let table_width = layout.actions.count().max(1) * (layout.width + 1);
        for (table, rate) in self.pairs.chunks_exact_mut(table_width).zip(RATES) {
            fade(table, rate);
            let own = &mut table[action.index * (layout.width + 1)..][..=layout.width];
            add_scaled(own, 1.0, observation);
            own[layout.width] += 1.0;
        }
    }

    #[inline]
    fn action(&self, time: usize) -> ActionRef<'_> {
        let mut action = ActionRef::from(self.actions[time]);
        if !self.action_values.is_empty() {
            let components = self.action_values.len() / self.actions.len();
            action.values = Some(&self.action_values[time * components..][..components]);
        }
        action
    }

    /// The memory of the same episode in another layout, or of its latest steps if they no longer fit.
    pub fn rebuilt(&self, layout: &Layout) -> Self {
        let (origin, width) = (layout.origin(self.actions.len()), layout.width);
        // Where episodes start without an observation, a memory that began with one would be like none in training.
        let starts_blank = self.observations[..width].iter().all(|&value| value == 0.0);
        let mut memory =
            Self::new(layout, &self.observations[if starts_blank { 0 } else { origin * width }..][..width]);
        let observations = self.observations.chunks_exact(width).skip(1);
        for (time, observation) in observations.enumerate().skip(origin) {
            memory.push(layout, self.action(time), observation);
        }
        memory
    }

    /// Appends the bank: the latest levels of ordered actions, the first observation, traces, pairs, the latest actions, and last the observation at each lag.
    pub fn append_bank(&self, layout: &Layout, row: &mut Vec<f32>) {
        let (width, end) = (layout.width, row.len() + layout.bank_width());
        let mut actions = self.actions.iter().rev().copied();
        (0..LEVEL_LAGS).for_each(|_| layout.actions.append_levels(actions.next(), row));
        let (sums, fading_traces) = self.traces.split_at(layout.step_width());
        let opening = row.len();
        row.extend_from_slice(&self.observations[..width]);
        row.extend_from_slice(sums);
        if layout.actions.real().is_some() {
            row.extend_from_slice(&self.observations[self.observations.len() - width..]);
            let kept = OPENING_RATE.powi(self.actions.len() as i32);
            fade(&mut row[opening..], if kept > VANISHED { kept } else { 0.0 });
        }
        row.extend_from_slice(fading_traces);
        row.extend_from_slice(&self.pairs[..layout.pair_rates() * layout.actions.count() * (width + 1)]);
        let mut actions = (0..self.actions.len()).rev().map(|time| self.action(time));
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

#[inline]
fn fade(trace: &mut [f32], rate: f32) {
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
            memory.push(&layout, action.into(), &[seen]);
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
