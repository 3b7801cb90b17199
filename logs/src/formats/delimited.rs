//! CSV files, as people, spreadsheets, R and `numpy.savetxt` save them.

use super::facts;
use super::header::Header;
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

/// Calls `visit` with each record and the line that it starts on. An error comes back with that line.
pub fn each_record(
    text: &str,
    delimiter: u8,
    first_line: usize,
    mut visit: impl FnMut(&csv::StringRecord, usize) -> Result<()>,
) -> Result<(), (usize, Error)> {
    let mut builder = csv::ReaderBuilder::new();
    let mut reader = builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let (mut row, mut counted, mut line) = (csv::StringRecord::new(), 0, first_line);
    while reader.read_record(&mut row).map_err(|error| (line, Error::Input(error.to_string())))? {
        // The parser places a record before the blank lines that it skipped.
        let start = row.position().map_or(0, |position| position.byte() as usize);
        let start = start + text.as_bytes()[start..].iter().take_while(|&&byte| byte == b'\n').count();
        line += text.as_bytes()[counted..start].iter().filter(|&&byte| byte == b'\n').count();
        counted = start;
        if delimiter == b' ' {
            row = row.iter().filter(|cell| !cell.is_empty()).collect();
        }
        visit(&row, line).map_err(|error| (line, error))?;
    }
    Ok(())
}

/// Without the spaces around it, or the quotes that such spaces hid from the CSV parser.
pub fn clean(cell: &str) -> &str {
    let trimmed = cell.trim();
    let unquoted = trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).filter(|_| !cell.starts_with('"'));
    unquoted.map_or(trimmed, str::trim)
}
