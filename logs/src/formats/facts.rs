//! The columns that say something of a whole table, with a value in the first row only.

use crate::roles::Roles;
use crate::table::Table;
use crate::{cells, check_version, vocabulary};
use psr_gym_core::{Columns, Error, Result};

pub fn read(table: &mut Table, roles: &Roles) -> Result<()> {
    let used = roles.used();
    let column = |fact: &str| {
        let at = table.names.iter().position(|name| vocabulary::plain(name) == vocabulary::plain(fact))?;
        table.columns[at].texts().filter(|_| !used.contains(&at))
    };
    let first = |fact| column(fact)?.iter().enumerate().find(|(_, cell)| !cells::is_missing_number(cell));
    let number =
        |fact| first(fact).map(|(row, cell)| cells::Numbers::default().read(table, fact, row, cell)).transpose();

    let version = number("format_version")?;
    if let Some(version) = version {
        check_version(version).map_err(|error| table.error(0, error))?;
    }
    // A tool that has saved the file again has filled the empty cells, or added decimals.
    let literal = column("format_version")
        .is_some_and(|texts| texts.iter().zip([&["1", "2"][..], &[""]]).all(|(cell, own)| own.contains(&cell)));
    // RLDS and dm_env have a `discount` for each step, which only marks the ends.
    let is_one_number = column("discount").is_some_and(|texts| {
        let mut numbers = texts.iter().filter_map(cells::number);
        numbers.next().is_none_or(|first| numbers.all(|other| other == first && first < 1.0))
    });
    let discount = if is_one_number { number("discount")? } else { None };
    let byte_shape = first("byte_shape").and_then(|(_, cell)| cell.split('x').map(|side| side.parse().ok()).collect());
    let bounds = first("action_bounds").map(|(row, cell)| {
        action_bounds(cells::items(cell).unwrap_or_default()).map_err(|error| table.error(row, error))
    });
    let names = first("column_names").filter(|_| version.is_some());
    let names = names.map(|(row, cell)| column_names(cell).map_err(|error| table.error(row, error)));
    (table.facts.action_bounds, table.facts.columns) = (bounds.transpose()?, names.transpose()?);
    table.facts.version = version;
    (table.facts.literal, table.facts.discount, table.facts.byte_shape) = (literal, discount, byte_shape);
    Ok(())
}

/// The names in the JSON that psr-gym wrote.
pub fn column_names(json: &str) -> Result<Columns> {
    let fix = r#"write it as {"observation": ["heat", "flow"]}, or leave it out"#;
    serde_json::from_str(json).map_err(|error| Error::Input(format!("`column_names` cannot be read ({error}); {fix}")))
}

/// The pairs that `numbers` make.
pub fn action_bounds(numbers: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Vec<[f32; 2]>> {
    let single = |text: &str| cells::number(text).map(|value| value as f32);
    let values: Option<Vec<f32>> = numbers.into_iter().map(|text| single(text.as_ref())).collect();
    match values.unwrap_or_default().as_chunks() {
        (pairs @ [_, ..], []) => Ok(pairs.to_vec()),
        _ => Err(Error::Input(
            "`action_bounds` is not a low and a high number for each component; write it as [[-1, 1], [0, 2]]".into(),
        )),
    }
}
