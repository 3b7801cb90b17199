//! The columns that say something of a whole table, with a value in the first row only.

use crate::roles::Roles;
use crate::table::Table;
use crate::{cells, check_version, vocabulary};
use psr_gym_core::Result;

pub fn read(table: &mut Table, roles: &Roles) -> Result<()> {
    let used = roles.used();
    let column = |fact: &str| {
        let at = table.names.iter().position(|name| vocabulary::plain(name) == vocabulary::plain(fact))?;
        table.columns[at].texts().filter(|_| !used.contains(&at))
    };
    let first = |fact| column(fact)?.iter().enumerate().find(|(_, cell)| !cells::is_missing_number(cell));
    let number =
        |fact| first(fact).map(|(row, cell)| cells::Numbers::default().read(table, fact, row, cell)).transpose();

    if let Some(version) = number("format_version")? {
        check_version(version).map_err(|error| table.error(0, error))?;
    }
    // A tool that has saved the file again has filled the empty cells, or added decimals.
    let literal =
        column("format_version").is_some_and(|texts| texts.iter().zip(["1", ""]).all(|(cell, own)| cell == own));
    // RLDS and dm_env have a `discount` for each step, which only marks the ends.
    let is_one_number = column("discount").is_some_and(|texts| {
        let mut numbers = texts.iter().filter_map(cells::number);
        numbers.next().is_none_or(|first| numbers.all(|other| other == first && first < 1.0))
    });
    let discount = if is_one_number { number("discount")? } else { None };
    let byte_shape = first("byte_shape").and_then(|(_, cell)| cell.split('x').map(|side| side.parse().ok()).collect());
    (table.facts.literal, table.facts.discount, table.facts.byte_shape) = (literal, discount, byte_shape);
    Ok(())
}
