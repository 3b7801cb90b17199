//! The account of how a log was read.

use crate::options::{Layout, Role};
use crate::roles::Roles;
use crate::table::{FACT_NAMES, Table};
use crate::{cells, vocabulary};
use std::collections::HashSet;

/// Further warnings are only counted.
const MOST_WARNINGS: usize = 20;
/// An unused column is judged on the evidence of this many cells.
const CELLS_SAMPLED: usize = 1000;

/// How a log was read. Nothing in it was dropped or guessed that is not said here.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reading {
    /// Each role that has columns, with their names.
    pub roles: Vec<(&'static str, Vec<String>)>,
    /// The columns that have no role.
    pub ignored: Vec<String>,
    /// Whether a row's observation came before its action.
    pub layout: Layout,
    /// The missing observations, missed trials and breaks between rows.
    pub gaps: usize,
    /// What was done that is no cause for doubt, such as putting rows in order.
    pub notes: Vec<String>,
    /// Reasons to doubt the reading, each with what to change.
    pub warnings: Vec<String>,
}

impl Reading {
    pub(crate) fn new() -> Self {
        Self { roles: vec![], ignored: vec![], layout: Layout::After, gaps: 0, notes: vec![], warnings: vec![] }
    }

    pub(crate) fn warn(&mut self, warning: String) {
        self.warnings.push(warning);
    }

    pub(crate) fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    /// Lists the roles and the ignored columns, and warns of those that look as if they should have a role.
    pub(crate) fn describe_columns(&mut self, table: &Table, roles: &Roles, needs_rewards: bool) {
        let names = |columns: &[usize]| columns.iter().map(|&column| table.names[column].clone()).collect();
        let filled = Role::ALL.into_iter().filter(|&role| roles.has(role));
        self.roles = filled.map(|role| (role.name(), names(roles.of(role)))).collect();
        let ignored = unused_columns(table, roles);
        self.ignored = names(&ignored);

        for &column in &ignored {
            let name = &table.names[column];
            let meaning = vocabulary::meaning(name).filter(|meaning| meaning.rank.0 != vocabulary::Form::Letter);
            let role = meaning.map(|meaning| meaning.role).filter(|&role| roles.has(role) && !roles.is_given(role));
            if let Some(role @ (Role::Observation | Role::Action | Role::Reward)) = role {
                let (word, used) = (role.name(), cells::brief(&table.name_of(roles.of(role))));
                let choice = if role == Role::Observation { format!("{used}+{name}") } else { name.clone() };
                self.warn(format!(
                    "`{name}` is not used, since the {word} is `{used}`; to use it, add `--columns {word}={choice}`"
                ));
            }
        }

        // Whoever names the observation has looked at the columns.
        let is_unasked = !roles.is_given(Role::Action) && !roles.is_given(Role::Observation);
        let lacks_actions = !roles.has(Role::Action) && is_unasked;
        if let Some(&first) = ignored.iter().find(|&&column| lacks_actions && could_be_action(table, column)) {
            let name = &table.names[first];
            let fix = format!(
                "if that is the action, add `--columns action={name}`, and if there is none, `--columns action=`"
            );
            self.warn(format!("no column is read as the action, and `{name}` is not used; {fix}"));
        }

        let numeric: Vec<usize> = ignored.into_iter().filter(|&column| could_be_reward(table, column)).collect();
        let lacks_rewards = needs_rewards && roles.has(Role::Action) && !roles.has(Role::Reward);
        if lacks_rewards && !roles.is_given(Role::Reward) && !numeric.is_empty() {
            let listed = names(&numeric[..numeric.len().min(8)]).join("`, `");
            let fix = format!("if that is the reward, add `--columns reward={}`", table.names[numeric[0]]);
            self.warn(format!(
                "there is no reward column, so every reward is 0, and the numbers in `{listed}` are not used; {fix}"
            ));
        }
    }

    pub(crate) fn limit_warnings(&mut self) {
        if self.warnings.len() > MOST_WARNINGS {
            let more = self.warnings.drain(MOST_WARNINGS..).count();
            self.warn(format!("there are {more} more warnings about this file"));
        }
    }
}

/// The columns with no role, but for those that hold facts about the file.
pub(crate) fn unused_columns(table: &Table, roles: &Roles) -> Vec<usize> {
    let used = roles.used();
    let is_fact = |column: usize| FACT_NAMES.iter().any(|fact| fact.eq_ignore_ascii_case(&table.names[column]));
    (0..table.names.len()).filter(|&column| !used.contains(&column) && !is_fact(column)).collect()
}

/// Whether a column repeats its values, as an index or a clock does not.
fn could_be_action(table: &Table, column: usize) -> bool {
    let mut seen = HashSet::new();
    table.columns[column].texts().is_none_or(|texts| texts.iter().take(CELLS_SAMPLED).any(|cell| !seen.insert(cell)))
}

/// Whether a column holds numbers or booleans, and is not simply the number of each row.
fn could_be_reward(table: &Table, column: usize) -> bool {
    let Some(texts) = table.columns[column].texts() else { return false };
    let known = texts.iter().filter(|cell| !cells::is_missing_number(cell)).take(CELLS_SAMPLED);
    let values: Option<Vec<f64>> =
        known.map(|cell| cells::number(cell).or(cells::boolean(cell).map(f64::from))).collect();
    values.is_some_and(|values| values.windows(2).any(|pair| pair[1] != pair[0] + 1.0))
}
