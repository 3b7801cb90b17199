//! An HMM's probabilities, their expected counts, and the maximisation step between the two.

use crate::sequences::{Sequences, Track};
use psr_gym_core::Rng;
use std::ops::AddAssign;

/// The widths that the forward-backward pass is compiled for. Rows are padded with zeros to one of them.
pub const WIDTHS: [usize; 12] = [8, 16, 24, 32, 48, 64, 96, 128, 160, 224, 320, 512];

/// Every distribution has this many imaginary observations, spread as in the data as a whole.
const PRIOR: f64 = 0.05;

/// One number per parameter. Each table's rows run over states.
#[derive(Clone, Debug)]
pub struct Tables<T> {
    /// At a reset, and where a piece of a long episode starts: `[2, width]`
    pub starts: Vec<T>,
    /// `[actions, states, width]`, the last axis being the next state.
    pub transitions: Vec<T>,
    /// `[1, symbols, width]` if tied, else `[actions + 1, symbols, width]` with the reset last.
    pub emissions: Vec<T>,
    /// The reward class given the state left, the action and the symbol: `[outcomes, width]`
    pub outcomes: Vec<T>,
    /// Rewards, summed in counts and averaged in a model: `[actions, width]`
    pub rewards: Vec<T>,
}

impl<T> Tables<T> {
    pub fn parts(&self) -> [&Vec<T>; 5] {
        [&self.starts, &self.transitions, &self.emissions, &self.outcomes, &self.rewards]
    }

    pub fn parts_mut(&mut self) -> [&mut Vec<T>; 5] {
        [&mut self.starts, &mut self.transitions, &mut self.emissions, &mut self.outcomes, &mut self.rewards]
    }

    pub fn zeros<U: Clone + Default>(&self) -> Tables<U> {
        let [starts, transitions, emissions, outcomes, rewards] =
            self.parts().map(|part| vec![U::default(); part.len()]);
        Tables { starts, transitions, emissions, outcomes, rewards }
    }
}

impl<T: Copy + AddAssign> Tables<T> {
    /// For each (old state, new state) of `pairs`, adds the old state's numbers in `old` to the new state's.
    pub fn add_states(&mut self, old: &Self, old_states: usize, new_states: usize, pairs: &[(usize, usize)]) {
        let (old_width, new_width) = (old.starts.len() / 2, self.starts.len() / 2);
        let add_row = |new: &mut [T], old: &[T]| pairs.iter().for_each(|&(from, to)| new[to] += old[from]);
        let by_action =
            self.transitions.chunks_mut(new_states * new_width).zip(old.transitions.chunks(old_states * old_width));
        for (new, old) in by_action {
            pairs.iter().for_each(|&(from, to)| add_row(&mut new[to * new_width..], &old[from * old_width..]));
        }
        let Self { starts, emissions, outcomes, rewards, .. } = self;
        for (new, old) in
            [(starts, &old.starts), (emissions, &old.emissions), (outcomes, &old.outcomes), (rewards, &old.rewards)]
        {
            new.chunks_mut(new_width).zip(old.chunks(old_width)).for_each(|(new, old)| add_row(new, old));
        }
    }
}

impl Tables<f64> {
    /// `self = keep · self + scale · other`
    pub fn blend(&mut self, keep: f64, other: &Self, scale: f64) {
        for (mine, theirs) in self.parts_mut().into_iter().zip(other.parts()) {
            mine.iter_mut().zip(theirs).for_each(|(mine, theirs)| *mine = keep * *mine + scale * theirs);
        }
    }
}

#[derive(Clone, Debug)]
pub struct Parameters {
    pub states: usize,
    pub width: usize,
    pub actions: usize,
    /// Counts the end of an episode, and after it the symbol of a missing observation if the data has any.
    pub symbols: usize,
    /// The symbol of an episode's end.
    pub end: usize,
    /// Whether symbols depend on the state alone, rather than on the action too.
    pub tied: bool,
    pub tables: Tables<f32>,
    /// How many steps were taken from each state with each action: `[actions, states]`
    pub visits: Vec<f64>,
}

impl Parameters {
    /// A model with every probability 0, to be filled by [`maximise`](Self::maximise).
    pub fn blank(sequences: &Sequences, states: usize, tied: bool) -> Self {
        let (actions, end) = (sequences.actions(), sequences.symbols());
        let symbols = end + 1 + usize::from(sequences.has_missing());
        let width = WIDTHS.into_iter().find(|&width| width >= states).expect("the options limit the states");
        let rows = [
            2,
            actions * states,
            if tied { symbols } else { (actions + 1) * symbols },
            sequences.outcomes.len(),
            actions,
        ];
        let [starts, transitions, emissions, outcomes, rewards] = rows.map(|rows| vec![0.0; rows * width]);
        let tables = Tables { starts, transitions, emissions, outcomes, rewards };
        Self { states, width, actions, symbols, end, tied, tables, visits: vec![0.0; actions * states] }
    }

    /// A random start. Counts with a heavy tail make states differ, which flat ones would hardly do.
    pub fn random(sequences: &Sequences, states: usize, tied: bool, rng: &mut Rng) -> Self {
        let mut model = Self::blank(sequences, states, tied);
        let mut counts = model.zero_counts();
        for (part, spread) in counts.parts_mut().into_iter().zip([0.5, 1.5, 1.0, 1.0]) {
            part.chunks_mut(model.width)
                .flat_map(|row| &mut row[..states])
                .for_each(|count| *count = (spread * rng.normal()).exp());
        }
        model.maximise(&counts, sequences);
        model
    }

    /// The model that fits a guess of the hidden states. `labels` has one state per track and one more
    /// per step. `smoothing` is the share of each distribution that is spread evenly, so that EM can undo the guess.
    pub fn from_labels(sequences: &Sequences, tracks: &[Track], labels: &[usize], tied: bool, smoothing: f32) -> Self {
        let mut model = Self::blank(sequences, labels.iter().max().map_or(1, |last| last + 1), tied);
        let (mut counts, width, mut labels) = (model.zero_counts(), model.width, labels.iter().copied());
        for track in tracks {
            let mut state = labels.next().unwrap_or(0);
            counts.starts[usize::from(!track.from_reset) * width + state] += 1.0;
            if let Some(symbol) = track.first_symbol {
                counts.emissions[model.emission_row(model.actions, symbol) * width + state] += 1.0;
            }
            for (event, next) in track.events.iter().zip(&mut labels) {
                let action = usize::from(event.action);
                counts.transitions[(action * model.states + state) * width + next] += 1.0;
                counts.emissions[model.emission_row(action, event.symbol) * width + next] += 1.0;
                counts.outcomes[event.outcome as usize * width + state] += 1.0;
                counts.rewards[action * width + state] += f64::from(event.reward);
                state = next;
            }
        }
        model.maximise(&counts, sequences);
        let states = model.states;
        for row in model.tables.transitions.chunks_mut(width) {
            row[..states].iter_mut().for_each(|p| *p += smoothing * (1.0 / states as f32 - *p));
        }
        model
    }

    /// How many steps were taken from a state.
    pub fn usage(&self, state: usize) -> f64 {
        self.visits.iter().skip(state).step_by(self.states).sum()
    }

    pub fn zero_counts(&self) -> Tables<f64> {
        self.tables.zeros()
    }

    /// Makes room for outcomes that new data has brought.
    pub fn admit_outcomes(&mut self, sequences: &Sequences) {
        let row = (0..self.width).map(|state| if state < self.states { 0.01 } else { 0.0 });
        let missing = sequences.outcomes.len() * self.width - self.tables.outcomes.len();
        self.tables.outcomes.extend(row.cycle().take(missing));
    }

    /// The row of `emissions` for a symbol after an action. The action after the last is the reset.
    #[inline(always)]
    pub fn emission_row(&self, action: usize, symbol: u16) -> usize {
        usize::from(symbol) + if self.tied { 0 } else { action * self.symbols }
    }

    pub fn emission(&self, action: usize, symbol: usize, state: usize) -> f64 {
        self.tables.emissions[self.emission_row(action, symbol as u16) * self.width + state].into()
    }

    /// The maximisation step: the most probable parameters given `counts` and the prior.
    pub fn maximise(&mut self, counts: &Tables<f64>, sequences: &Sequences) {
        let (states, width, prior) = (self.states, self.width, PRIOR);
        let normalise = |(row, counts): (&mut [f32], &[f64])| {
            let total: f64 = counts.iter().sum();
            let (spread, scale) = (prior / states as f64, 1.0 / (total + prior));
            row[..states].iter_mut().zip(counts).for_each(|(p, count)| *p = ((count + spread) * scale) as f32);
            total
        };
        self.tables.starts.chunks_mut(width).zip(counts.starts.chunks(width)).map(normalise).for_each(drop);
        self.visits =
            self.tables.transitions.chunks_mut(width).zip(counts.transitions.chunks(width)).map(normalise).collect();

        let [emissions, outcomes] = self.priors(sequences);
        for (table, counts, rows) in [
            (&mut self.tables.emissions, &counts.emissions, emissions),
            (&mut self.tables.outcomes, &counts.outcomes, outcomes),
        ] {
            let mut totals = vec![prior; (rows.iter().map(|row| row.0).max().unwrap_or(0) + 1) * states];
            for (&(group, _), counts) in rows.iter().zip(counts.chunks(width)) {
                totals[group * states..][..states].iter_mut().zip(counts).for_each(|(total, count)| *total += count);
            }
            for ((&(group, share), counts), row) in rows.iter().zip(counts.chunks(width)).zip(table.chunks_mut(width)) {
                let cells = row.iter_mut().zip(counts).zip(&totals[group * states..][..states]);
                cells.for_each(|((p, count), total)| *p = ((count + prior * share) / total) as f32);
            }
        }

        if self.symbols > self.end + 1 {
            self.marginalise_missing();
        }

        // What has hardly been tried is taken to be poor, so that plans do not seek out ignorance.
        for (action, state) in (0..self.actions).flat_map(|action| (0..states).map(move |state| (action, state))) {
            let sum = counts.rewards[action * width + state] + prior * sequences.reward_range[0];
            self.tables.rewards[action * width + state] = (sum / (self.visits[action * states + state] + prior)) as f32;
        }
    }

    /// A missing observation is any symbol but the end, so it tells states apart by nothing else. Its
    /// share of each state's emissions goes to those symbols, and its own row becomes their sum.
    fn marginalise_missing(&mut self) {
        let (width, end) = (self.width, self.end);
        for table in self.tables.emissions.chunks_mut(self.symbols * width) {
            for state in 0..self.states {
                let known: f32 = (0..end).map(|symbol| table[symbol * width + state]).sum();
                let goes_on = known + table[(end + 1) * width + state];
                (0..end).for_each(|symbol| table[symbol * width + state] *= goes_on / known);
                table[(end + 1) * width + state] = goes_on;
            }
        }
    }

    /// The logarithm of the Dirichlet prior, but for a constant.
    pub fn log_prior(&self, sequences: &Sequences) -> f64 {
        let log_sum = |row: &[f32]| row[..self.states].iter().map(|p| f64::from(p.ln())).sum::<f64>();
        let over_states: f64 =
            self.tables.starts.chunks(self.width).chain(self.tables.transitions.chunks(self.width)).map(log_sum).sum();
        let rows = self.tables.emissions.chunks(self.width).chain(self.tables.outcomes.chunks(self.width));
        let given_state: f64 =
            rows.zip(self.priors(sequences).concat()).map(|(row, (_, share))| share * log_sum(row)).sum();
        PRIOR * (over_states / self.states as f64 + given_state)
    }

    /// For each row of `emissions` and of `outcomes`: the distribution that it is part of, and its share of that one's prior.
    fn priors(&self, sequences: &Sequences) -> [Vec<(usize, f64)>; 2] {
        let pair = |outcome: &crate::sequences::Outcome| {
            usize::from(outcome.action) * self.symbols + usize::from(outcome.symbol)
        };
        let (mut symbols, mut pairs) = (vec![1.0; self.symbols], vec![0.0; self.actions * self.symbols]);
        for (outcome, count) in sequences.outcomes.iter().zip(&sequences.outcome_counts) {
            symbols[usize::from(outcome.symbol)] += count;
            pairs[pair(outcome)] += count;
        }
        let total: f64 = symbols.iter().sum();
        let emissions = (0..self.tables.emissions.len() / self.width)
            .map(|row| (row / self.symbols, symbols[row % self.symbols] / total));
        let outcomes = sequences
            .outcomes
            .iter()
            .zip(&sequences.outcome_counts)
            .map(|(outcome, count)| (pair(outcome), count / pairs[pair(outcome)]));
        [emissions.collect(), outcomes.collect()]
    }
}
