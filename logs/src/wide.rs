//! Telling a table with a whole episode in each row, which would read as nonsense, from one with a row for each step.

use crate::cells;
use crate::options::Role;
use crate::roles::Roles;
use crate::table::{Cells, Table, cell, wide_refusal};
use psr_gym_core::{Error, Result};
use std::collections::HashSet;

const ROWS_SAMPLED: usize = 400;
/// With this many parts or more, an action that is hardly ever repeated is a sequence of actions.
const FEWEST_STEPS: usize = 4;
const FEWEST_ROWS: usize = 4;

/// Refuses cells that hold a sequence.
pub fn check_cells(table: &Table, roles: &Roles) -> Result<()> {
    let refuse = |columns: &[usize]| {
        let evidence = format!("`{}` has a sequence in each row", cells::brief(&table.name_of(columns)));
        Err(Error::file(&table.path, wide_refusal(&evidence)))
    };
    let rewards = sample(table, roles.of(Role::Reward));
    let actions = sample(table, roles.of(Role::Action));
    let width = actions.iter().map(Vec::len).max().unwrap_or(0);
    if width < 2 {
        return Ok(());
    }
    if rewards.iter().any(|values| values.len() > 1) {
        return refuse(roles.of(Role::Reward));
    }

    let is_by_time = |&column: &usize| match &table.columns[column] {
        Cells::Reals(shape, _) => shape.len() > 1 && [width, width + 1].contains(&shape[0]) && rewards.is_empty(),
        _ => false,
    };
    let are_whole =
        actions.iter().flatten().all(|value| cells::number(value).is_none_or(|number| number.fract() == 0.0));
    let distinct = actions.iter().collect::<HashSet<_>>().len();
    let never_repeat =
        are_whole && width >= FEWEST_STEPS && actions.len() >= FEWEST_ROWS && 10 * distinct > 9 * actions.len();
    let is_one_row = table.rows == 1;
    let is_wide = never_repeat || is_one_row || roles.of(Role::Observation).iter().any(is_by_time);
    let is_settled = roles.is_given(Role::Action) && roles.of(Role::Action).len() > 1;
    if is_wide && !is_settled { refuse(roles.of(Role::Action)) } else { Ok(()) }
}

/// The values of these columns in some rows from all over the table, but for rows that have none.
fn sample(table: &Table, columns: &[usize]) -> Vec<Vec<String>> {
    let values = |column: usize, row: usize| -> Vec<String> {
        match &table.columns[column] {
            Cells::Text(texts) | Cells::Measured(texts) => {
                let items = cells::items(texts.get(row)).unwrap_or_else(|| vec![texts.get(row)]);
                items.into_iter().filter(|item| !item.is_empty()).map(str::to_owned).collect()
            }
            Cells::Reals(shape, all) => cell(all, shape, row).iter().map(f32::to_string).collect(),
            Cells::Bytes(shape, all) => cell(all, shape, row).iter().map(u8::to_string).collect(),
            Cells::Unread => Vec::new(),
        }
    };
    let rows = (0..table.rows).step_by(table.rows.div_ceil(ROWS_SAMPLED).max(1));
    let sampled = rows.map(|row| columns.iter().flat_map(|&column| values(column, row)).collect::<Vec<_>>());
    sampled.filter(|values| !values.is_empty()).collect()
}
