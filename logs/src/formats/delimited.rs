//! CSV files, as people, spreadsheets, R and `numpy.savetxt` save them.

use super::facts;
use super::header::Header;
use super::records::{clean, each_record};
use crate::options::{Assignments, Role};
use crate::roles::Roles;
use crate::table::{Table, Texts};
use psr_gym_core::{Error, Result, limits};
use std::path::Path;

pub fn read(text: &str, path: &Path, given: &Assignments) -> Result<(Table, Roles)> {
    let header = Header::find(text, path, given)?;
    let mut columns = vec![Texts::default(); header.names.len()];
    let mut lines = Vec::new();
    let mut padding = 0;
    let needed = header.cells_needed();
    let action = header.roles.of(Role::Action).first();

    each_record(&text[header.bytes..], header.delimiter, header.lines + 1, |row, line| {
        if header.is_filler(row) {
            return Ok(());
        }
        // A row with no action may stop after its observation.
        let is_step = action.is_none_or(|&action| row.get(action).is_some_and(|cell| !clean(cell).is_empty()));
        header.check(row, if is_step { needed } else { 0 })?;
        let mut cells = row.iter().map(clean);
        columns.iter_mut().for_each(|column| column.push(cells.next().unwrap_or_default()));
        lines.push(line as u32);
        padding += columns.len().saturating_sub(row.len());
        limits::check("cells left off the ends of rows", padding, limits::STEPS)?;
        limits::check("rows", lines.len(), limits::STEPS)
    })
    .map_err(|(line, error)| Error::at(path, line, error))?;

    let mut table = Table::of_text(path, header.names, columns, lines);
    table.facts.has_semicolons = header.delimiter == b';';
    facts::read(&mut table, &header.roles)?;
    Ok((table, header.roles))
}
