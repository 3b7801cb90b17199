//! What each row says of its step: the action, the reward, and whether an episode starts or ends there.

use crate::cells::{self, Numbers};
use crate::labels::Labels;
use crate::options::Role;
use crate::reading::Reading;
use crate::roles::Roles;
use crate::table::Table;
use crate::vocabulary;
use psr_gym_core::{Error, Result};

/// The one action of a log that has none.
const NO_CHOICE: &str = "none";

/// Every field has one entry for each row of the table.
pub struct Steps {
    pub actions: Labels,
    /// NaN where it is missing, and 0 throughout if the log has no rewards.
    pub rewards: Vec<f64>,
    /// Empty if the log has none.
    pub propensities: Vec<Option<f32>>,
    pub terminated: Vec<bool>,
    /// A column says that the episode is cut after this row.
    pub cut: Vec<bool>,
    /// The episode ends after this row, or is cut.
    pub ends: Vec<bool>,
    pub starts: Vec<bool>,
}

impl Steps {
    pub fn read(table: &Table, roles: &mut Roles, numbers: &mut Numbers, reading: &mut Reading) -> Result<Self> {
        let actions = actions(table, roles.of(Role::Action), reading)?;
        let rewards = rewards(table, roles, &actions, numbers, reading)?;
        let propensities = propensities(table, roles, &actions, reading)?;
        let mut terminated = flags(table, roles, Role::Terminated, reading)?;
        let mut truncated = flags(table, roles, Role::Truncated, reading)?;
        let starts = flags(table, roles, Role::EpisodeStart, reading)?;

        // In behavioural data a `timeout` is a trial with no answer, and the session goes on.
        if roles.of(Role::Truncated).iter().any(|&column| vocabulary::plain(&table.names[column]) == "timeout") {
            truncated.iter_mut().zip(&actions.cells).for_each(|(cut, action)| *cut &= action.is_some());
        }
        if roles.of(Role::Terminated).iter().all(|&column| vocabulary::marks_either_end(&table.names[column])) {
            terminated.iter_mut().zip(&truncated).for_each(|(done, cut)| *done &= !cut);
        }
        let names_cuts = roles
            .of(Role::Truncated)
            .iter()
            .any(|&column| vocabulary::marks_a_cut(&table.names[column]) || roles.is_given(Role::Truncated));
        let cut = truncated.iter().map(|&is_set| is_set && names_cuts).collect();
        let ends = terminated.iter().zip(truncated).map(|(&terminated, truncated)| terminated || truncated).collect();
        Ok(Self { actions, rewards, propensities, terminated, cut, ends, starts })
    }

    pub fn has_action(&self, row: usize) -> bool {
        self.actions.cells[row].is_some()
    }

    /// Makes these rows no steps. Each then holds only the observation at a reset, or an episode's last.
    pub fn blank(&mut self, rows: &[usize]) {
        self.actions.blank(rows);
        rows.iter().for_each(|&row| self.rewards[row] = 0.0);
    }

    /// Whether a row shows a reward. One that holds the observation at reset does not.
    pub fn is_paid(&self, row: usize) -> bool {
        self.rewards[row].abs() > 0.0
    }
}

fn actions(table: &Table, columns: &[usize], reading: &mut Reading) -> Result<Labels> {
    if columns.is_empty() && table.rows > 0 {
        reading.note(format!("there is no column of actions, so every step has the action `{NO_CHOICE}`"));
        return Ok(Labels::of(&std::iter::repeat_n(NO_CHOICE, table.rows).collect()));
    }
    let read = |&column: &usize| Labels::read(table, &table.names[column], &table.columns[column], reading);
    let mut actions = Labels::joined(columns.iter().map(read).collect::<Result<_>>()?);
    if let Some(names) = &table.facts.action_names {
        actions = actions.decoded(names.clone(), table, "action")?;
    }
    if actions.cells.iter().all(Option::is_none) {
        return Err(Error::file(&table.path, "has no step: no row has an action; check that the file is whole"));
    }
    Ok(actions)
}

fn rewards(
    table: &Table,
    roles: &mut Roles,
    actions: &Labels,
    numbers: &mut Numbers,
    reading: &mut Reading,
) -> Result<Vec<f64>> {
    let &[column] = roles.of(Role::Reward) else { return Ok(vec![0.0; table.rows]) };
    let name = &table.names[column];
    let read = |(row, cell)| numbers.read(table, name, row, cell);
    let rewards = table.texts(column)?.iter().enumerate().map(read).collect::<Result<Vec<f64>>>()?;

    let acting = || (0..table.rows).filter(|&row| actions.cells[row].is_some());
    let mut empty = acting().filter(|&row| rewards[row].is_nan());
    let Some(first) = empty.next() else { return Ok(rewards) };
    let (empty, steps) = (empty.count() + 1, acting().count());
    if empty == steps {
        reading.note(format!("`{name}` is empty throughout, so the log has no rewards"));
        roles.remove(Role::Reward, column);
        return Ok(vec![0.0; table.rows]);
    }
    // Such a log probably leaves out its zeros, and would be nothing but gaps.
    let never_zero = !acting().any(|row| rewards[row] == 0.0);
    if 2 * empty > steps
        || (10 * empty > steps && never_zero && acting().all(|row| rewards[row].is_nan() || rewards[row] > 0.0))
    {
        let cause = format!("`{name}` is empty here and in {empty} of {steps} rows in all");
        return Err(table.error(first, format!("{cause}; write 0 where there was no reward")));
    }
    Ok(rewards)
}

/// A column that only its name gave this role loses it if it holds no chances.
fn propensities(table: &Table, roles: &mut Roles, actions: &Labels, reading: &mut Reading) -> Result<Vec<Option<f32>>> {
    let &[column] = roles.of(Role::Propensity) else { return Ok(Vec::new()) };
    let (name, fix) = (&table.names[column], "write the chance of the action that was taken, above 0 and at most 1");
    let read = |(row, cell): (usize, &str)| {
        if actions.cells[row].is_none() || cells::is_missing_number(cell) {
            return Ok(None);
        }
        let chance = cells::number(&cell.replace(',', ".")).map(|chance| chance as f32);
        let refusal = || (row, format!("`{name}` is `{}`", cells::brief(cell)));
        chance.filter(|&chance| chance > 0.0 && chance <= 1.0).map(Some).ok_or_else(refusal)
    };
    let unusable = || (0, format!("`{name}` does not have one number in each row"));
    let texts = table.columns[column].texts().ok_or_else(unusable);
    match texts.and_then(|texts| texts.iter().enumerate().map(read).collect()) {
        Ok(chances) => Ok(chances),
        Err((row, cause)) if roles.is_given(Role::Propensity) => Err(table.error(row, format!("{cause}; {fix}"))),
        Err((row, cause)) => {
            reading.warn(format!("{cause} at {}, so it is ignored; {fix}", table.place(row)));
            roles.remove(Role::Propensity, column);
            Ok(Vec::new())
        }
    }
}

/// Whether any column of `role` is set. One that only its name gave the role loses it if it holds no flags.
fn flags(table: &Table, roles: &mut Roles, role: Role, reading: &mut Reading) -> Result<Vec<bool>> {
    let mut any = vec![false; table.rows];
    for column in roles.of(role).to_vec() {
        let (name, texts) = (&table.names[column], table.texts(column)?);
        let flags: Vec<bool> = texts.iter().map_while(cells::flag).collect();
        if flags.len() == table.rows {
            any.iter_mut().zip(flags).for_each(|(any, flag)| *any |= flag);
            continue;
        }
        let (row, fix) = (flags.len(), "write 1 or 0, or true or false");
        let cause = format!("`{name}` is `{}`", cells::brief(texts.get(row)));
        let mostly_flags = 2 * texts.iter().filter_map(cells::flag).count() > table.rows;
        if roles.is_given(role) || vocabulary::plain(name) == role.name() || mostly_flags {
            return Err(table.error(row, format!("{cause}; {fix}")));
        }
        reading.warn(format!("{cause} at {}, so it is ignored; if it marks episodes, {fix}", table.place(row)));
        roles.remove(role, column);
    }
    Ok(any)
}
