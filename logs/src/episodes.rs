//! Building a dataset's episodes from rows whose meaning and order are settled.

use crate::observations::Observations;
use crate::options::Layout;
use crate::order::{Entry, Link};
use crate::reading::Reading;
use crate::steps::Steps;
use crate::table::{Table, cell};
use psr_gym_core::ObservationRef::{self, Missing};
use psr_gym_core::{Action, Dataset, Result, Transition};

/// Two real values this close, relative to their size, are one value that was rounded twice.
const ROUNDING: f32 = 1e-3;

/// The rows of a log, in the spaces of a dataset.
pub struct Rows<'a> {
    pub table: &'a Table,
    pub steps: &'a Steps,
    /// The dataset's action for each of the log's.
    pub actions: Vec<Action>,
    pub observations: &'a Observations,
    /// The dataset's symbol for each of the log's, if it has one.
    pub symbols: Vec<Option<usize>>,
    /// Whether the observations go on, after those of the table's rows, with each row's next observation.
    pub has_next: bool,
    /// Whether a step whose reward is missing is a gap. If not, its reward is 0.
    pub needs_rewards: bool,
}

/// Where a step of the dataset came from.
#[derive(Clone, Copy, Debug)]
pub struct Source {
    /// The row of its action.
    pub row: u32,
    /// The observation that followed, among the log's.
    pub observation: Option<u32>,
}

#[derive(Clone, Copy)]
enum Gap {
    Observation,
    Action,
    Reward,
    Rows,
    Break,
}

impl Gap {
    const ALL: [Self; 5] = [Self::Observation, Self::Action, Self::Reward, Self::Rows, Self::Break];

    /// What happened, and what to do if it should not have.
    fn describe(self) -> (&'static str, &'static str) {
        match self {
            Self::Observation => ("the observation is missing", "if that has a meaning, give it a name such as `none`"),
            Self::Action => ("the action is missing", "if doing nothing is an action, give it a name such as `wait`"),
            Self::Reward => ("the reward is missing", "write 0 if there was none"),
            Self::Rows => {
                ("the step skips a number or a stretch of time", "if no rows are missing, add `--columns step=`")
            }
            Self::Break => (
                "the observation is not the next observation of the row before",
                "keep rows in the order of time, and mark the ends of episodes or name them",
            ),
        }
    }
}

struct Builder<'a> {
    rows: &'a Rows<'a>,
    data: Dataset,
    sources: Vec<Source>,
    /// For each kind of gap, how many there are and the row of the first.
    gaps: [(usize, usize); Gap::ALL.len()],
    /// If the next step follows a gap: what was seen last.
    seen_in_gap: Option<ObservationRef<'a>>,
}

/// Fills the empty `data`, and says where each of its steps came from.
pub fn build(rows: &Rows, entries: &[Entry], data: Dataset, reading: &mut Reading) -> Result<(Dataset, Vec<Source>)> {
    let mut builder = Builder { rows, data, sources: Vec::new(), gaps: Default::default(), seen_in_gap: None };
    let episodes = || entries.chunk_by(|_, next| !next.link.starts_episode());
    match reading.layout {
        Layout::After => {
            let all_start_at_resets = episodes().all(|episode| !rows.steps.has_action(episode[0].row()));
            episodes().try_for_each(|episode| builder.add_after(episode, all_start_at_resets))?;
        }
        Layout::Before => {
            let resets_are_seen = episodes().any(|episode| !rows.is_blank(episode[0].row()));
            episodes().try_for_each(|episode| builder.add_before(episode, resets_are_seen))?;
        }
    }
    for (gap, (count, first)) in Gap::ALL.into_iter().zip(builder.gaps).filter(|(_, (count, _))| *count > 0) {
        let ((cause, fix), place) = (gap.describe(), rows.table.place(first));
        reading.gaps += count;
        reading.warn(format!("{cause} in {count} of the rows, first at {place}, and each is read as a gap; {fix}"));
    }
    Ok((builder.data, builder.sources))
}

impl<'a> Rows<'a> {
    /// The observation at `index`, which is missing too if the dataset has no symbol for it.
    fn observation(&self, index: usize) -> ObservationRef<'a> {
        if self.is_blank(index) {
            return Missing;
        }
        match self.observations {
            Observations::Symbols(labels) => labels.cells[index]
                .and_then(|label| self.symbols[label as usize])
                .map_or(Missing, ObservationRef::Discrete),
            Observations::Real { shape, values, .. } => ObservationRef::Real(cell(values, shape, index)),
            Observations::Bytes { shape, values, .. } => ObservationRef::Bytes(cell(values, shape, index)),
        }
    }

    /// Whether the log itself lacks the observation at `index`.
    fn is_blank(&self, index: usize) -> bool {
        match self.observations {
            Observations::Symbols(labels) => labels.cells[index].is_none(),
            Observations::Real { shape, values, .. } => cell(values, shape, index).iter().any(|value| value.is_nan()),
            Observations::Bytes { missing, .. } => missing.get(index) == Some(&true),
        }
    }

    /// The index of a row's next observation, if the log has it.
    fn next_of(&self, row: usize) -> Option<usize> {
        Some(self.table.rows + row).filter(|&index| self.has_next && !self.is_blank(index))
    }

    /// Why a row cannot be a step, if it cannot.
    fn fault(&self, row: usize) -> Option<Gap> {
        if !self.steps.has_action(row) {
            return Some(Gap::Action);
        }
        (self.needs_rewards && self.steps.rewards[row].is_nan()).then_some(Gap::Reward)
    }
}

impl<'a> Builder<'a> {
    /// Adds an episode in which each row has an action and then what followed it.
    fn add_after(&mut self, episode: &[Entry], all_start_at_resets: bool) -> Result<()> {
        let (rows, first) = (self.rows, episode[0].row());
        if episode.iter().all(|entry| !rows.steps.has_action(entry.row()) && rows.is_blank(entry.row())) {
            self.count(Gap::Action, first);
            return Ok(());
        }
        let is_reset = !rows.steps.has_action(first) && (all_start_at_resets || !rows.is_blank(first));
        self.begin(first, if is_reset { rows.observation(first) } else { Missing })?;

        for entry in &episode[usize::from(is_reset)..] {
            let row = entry.row();
            if entry.link == Link::Jump {
                self.skip(Gap::Rows, row, Missing);
            }
            if let Some(gap) = rows.fault(row) {
                self.skip(gap, row, rows.observation(row));
                continue;
            }
            if rows.is_blank(row) {
                self.count(Gap::Observation, row);
            }
            self.push(row, Some(row), rows.steps.terminated[row])?;
        }
        Ok(())
    }

    /// Adds an episode in which each row has an observation and then the action that answered it.
    fn add_before(&mut self, episode: &[Entry], resets_are_seen: bool) -> Result<()> {
        let (rows, first) = (self.rows, episode[0].row());
        // A last row with no action holds the last observation, and may hold the mark of the end.
        let closing = episode
            .last()
            .map(|entry| entry.row())
            .filter(|&row| !rows.steps.has_action(row) && !rows.steps.is_paid(row));
        let acting = &episode[..episode.len() - usize::from(closing.is_some())];
        if acting.is_empty() {
            self.count(Gap::Action, first);
            return Ok(());
        }
        self.begin(first, rows.observation(first))?;
        if resets_are_seen && rows.is_blank(first) {
            self.count(Gap::Observation, first);
        }

        for (at, entry) in acting.iter().enumerate() {
            let (row, seen) = (entry.row(), rows.observation(entry.row()));
            let promised = at.checked_sub(1).and_then(|before| rows.next_of(episode[before].row()));
            if entry.link == Link::Jump {
                self.skip(Gap::Rows, row, seen);
            } else if self.seen_in_gap.is_some() {
                self.seen_in_gap = Some(seen);
            } else if promised.is_some_and(|promised| contradict(rows.observation(promised), seen)) {
                self.skip(Gap::Break, row, seen);
            }
            if let Some(gap) = rows.fault(row) {
                self.skip(gap, row, Missing);
                continue;
            }
            let following = episode.get(at + 1).filter(|next| next.link == Link::Next).map(|next| next.row());
            let outcome = rows.next_of(row).or(following);
            if let Some(blank) = outcome.filter(|&index| rows.is_blank(index) && Some(index) != closing) {
                self.count(Gap::Observation, blank);
            }
            let ends_after =
                closing.is_some_and(|closing| following == Some(closing) && rows.steps.terminated[closing]);
            self.push(row, outcome, rows.steps.terminated[row] || ends_after)?;
        }
        Ok(())
    }

    fn begin(&mut self, row: usize, seen: ObservationRef) -> Result<()> {
        self.seen_in_gap = None;
        self.data.begin_episode(Some(seen)).map_err(|error| self.rows.table.error(row, error))
    }

    fn push(&mut self, row: usize, observation: Option<usize>, terminated: bool) -> Result<()> {
        let Rows { table, steps, actions, .. } = self.rows;
        let action =
            steps.actions.cells[row].map(|label| actions[label as usize].view()).expect("a step has an action");
        let seen = observation.map_or(Missing, |index| self.rows.observation(index));
        let reward = if steps.rewards[row].is_nan() { 0.0 } else { steps.rewards[row] };
        let mut step = Transition::new(action, seen, reward, terminated);
        step.after_gap = self.seen_in_gap.take();
        step.propensity = steps.propensities.get(row).copied().flatten();
        let pushed = self.data.push_transition(step);
        self.sources.push(Source { row: row as u32, observation: observation.map(|index| index as u32) });
        pushed.map_err(|error| table.error(row, error))
    }

    /// Makes the next step follow a gap, at the end of which `seen` was seen.
    fn skip(&mut self, gap: Gap, row: usize, seen: ObservationRef<'a>) {
        self.count(gap, row);
        self.seen_in_gap = Some(seen);
    }

    fn count(&mut self, gap: Gap, row: usize) {
        let (count, first) = &mut self.gaps[gap as usize];
        *first = if *count == 0 { row } else { *first };
        *count += 1;
    }
}

/// Whether two accounts of one observation differ.
fn contradict(first: ObservationRef, second: ObservationRef) -> bool {
    match (first, second) {
        (Missing, _) | (_, Missing) => false,
        (ObservationRef::Real(first), ObservationRef::Real(second)) => {
            first.iter().zip(second).any(|(a, b)| (a - b).abs() > ROUNDING * a.abs().max(b.abs()).max(ROUNDING))
        }
        _ => first != second,
    }
}
