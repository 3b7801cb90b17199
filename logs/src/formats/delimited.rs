//! CSV files, as people, spreadsheets and `numpy.savetxt` save them.

use crate::options::{Assignments, Role};
use crate::roles::Roles;
use crate::table::{Cells, Facts, Table, Texts};
use crate::{cells, check_version, vocabulary};
use psr_gym_core::{Error, Result, limits};
use std::path::Path;

/// The header is looked for among this many lines.
const HEADER_LINES: usize = 50;
const DELIMITERS: [u8; 4] = *b",;\t|";
/// A header may have the next observation beside the observation, and some more.
const MOST_COLUMNS: usize = 3 * limits::OBSERVATION_VALUES;

struct Header {
    delimiter: u8,
    names: Vec<String>,
    roles: Roles,
    /// The lines and bytes up to its end.
    lines: usize,
    bytes: usize,
}

pub fn read(text: &str, path: &Path, given: &Assignments) -> Result<(Table, Roles)> {
    let header = Header::find(text, path, given)?;
    let (mut columns, mut lines) = (vec![Texts::default(); header.names.len()], Vec::new());
    let (needed, mut padding) = (header.cells_needed(), 0);
    let action = header.roles.of(Role::Action)[0];

    each_record(&text[header.bytes..], header.delimiter, header.lines + 1, |row, line| {
        if header.is_filler(row) {
            return Ok(());
        }
        // A row with no action may stop after its observation.
        let has_action = row.get(action).is_some_and(|cell| !clean(cell).is_empty());
        header.check(row, if has_action { needed } else { 0 })?;
        let mut cells = row.iter().map(clean);
        columns.iter_mut().for_each(|column| column.push(cells.next().unwrap_or_default()));
        lines.push(line as u32);
        padding += columns.len().saturating_sub(row.len());
        limits::check("cells left off the ends of rows", padding, limits::STEPS)?;
        limits::check("rows", lines.len(), limits::STEPS)
    })
    .map_err(|(line, error)| Error::at(path, line, error))?;

    let facts = Facts { has_semicolons: header.delimiter == b';', ..Facts::default() };
    let (columns, rows) = (columns.into_iter().map(Cells::Text).collect(), lines.len());
    let mut table = Table { path: path.to_owned(), names: header.names, columns, rows, lines, facts };
    read_facts(&mut table, &header.roles)?;
    Ok((table, header.roles))
}

impl Header {
    /// The first line whose cells name enough columns. Spaces part cells only if nothing else does.
    fn find(text: &str, path: &Path, given: &Assignments) -> Result<Self> {
        // The error is that of the line most like a header: the one with most known names, or else most cells.
        let mut nearest = ((0, 0), 1, String::new());
        for delimiters in [&DELIMITERS[..], b" "] {
            let mut bytes = 0;
            for (line, lines) in text.split_inclusive('\n').take(HEADER_LINES).zip(1..) {
                bytes += line.len();
                for &delimiter in delimiters {
                    let names = Self::names(line, delimiter).map_err(|error| Error::at(path, lines, error))?;
                    let cause = match Roles::assign(&names, given) {
                        Ok(roles) => return Ok(Self { delimiter, names, roles, lines, bytes }),
                        Err(cause) => cause,
                    };
                    let known = names.iter().filter(|name| vocabulary::meaning(name).is_some()).count();
                    let likeness = (known, if delimiter == b' ' { 0 } else { names.len() });
                    if likeness > nearest.0 || nearest.2.is_empty() {
                        nearest = (likeness, lines, cause);
                    }
                }
            }
            if nearest.0.0 > 1 {
                break;
            }
        }
        Err(Error::at(path, nearest.1, nearest.2))
    }

    fn names(line: &str, delimiter: u8) -> Result<Vec<String>> {
        let line = line.trim_start_matches(' ').trim_start_matches(['#', '%']).trim_start_matches(' ');
        let mut names = Vec::new();
        let read = each_record(line, delimiter, 0, |row, _| {
            limits::check("columns", row.len(), MOST_COLUMNS)?;
            let name = |(cell, number): (&str, usize)| match clean(cell) {
                "" => format!("column {number}"),
                name => name.to_owned(),
            };
            names = row.iter().zip(1..).map(name).collect();
            Ok(())
        });
        read.map(|()| names).map_err(|(_, error)| error)
    }

    /// How many cells a row must have to reach its action, observations and reward.
    fn cells_needed(&self) -> usize {
        let roles = [Role::Action, Role::Observation, Role::NextObservation, Role::Reward];
        roles.into_iter().flat_map(|role| self.roles.of(role)).max().map_or(0, |last| last + 1)
    }

    /// Whether a row is empty, a comment, or the header again, as where files were joined.
    fn is_filler(&self, row: &csv::StringRecord) -> bool {
        let is_name = |column: usize| {
            let cell = row.get(column).map_or("", |cell| clean(cell.trim_start_matches(['#', '%'])));
            cell.eq_ignore_ascii_case(&self.names[column])
        };
        let roles = [Role::Action, Role::Observation, Role::Reward];
        let is_comment = (row.len() == 1 || self.delimiter == b' ') && row.as_slice().trim_start().starts_with('#');
        row.as_slice().trim().is_empty()
            || is_comment
            || roles.into_iter().filter_map(|role| self.roles.of(role).first()).all(|&column| is_name(column))
    }

    fn check(&self, row: &csv::StringRecord, needed: usize) -> Result<()> {
        if row.len() < needed || row.iter().skip(self.names.len()).any(|cell| !cell.trim().is_empty()) {
            let fix = "check for a cut line, a stray quote, or a decimal comma between commas";
            return Err(Error::Input(format!(
                "this row has {} cells and the header {}; {fix}",
                row.len(),
                self.names.len()
            )));
        }
        // NumPy prints a long vector on several lines, and a note may have several. But no line of a note looks like a row.
        let is_row = |line: &str| line.bytes().filter(|&byte| byte == self.delimiter).count() + 1 >= self.names.len();
        let swallows_rows = |cell: &str| cells::items(cell.trim()).is_none() && cell.lines().skip(1).any(is_row);
        if row.as_slice().contains('\n') && row.iter().any(swallows_rows) {
            return Err(Error::Input("a quote opens here and is not closed on this line; close or remove it".into()));
        }
        Ok(())
    }
}

/// Calls `visit` with each record and the line that it starts on. An error comes back with that line.
fn each_record(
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
fn clean(cell: &str) -> &str {
    let trimmed = cell.trim();
    let unquoted = trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).filter(|_| !cell.starts_with('"'));
    unquoted.map_or(trimmed, str::trim)
}

/// Reads the columns that have a value in the first row only.
fn read_facts(table: &mut Table, roles: &Roles) -> Result<()> {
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
    let discount = number("discount")?;
    let byte_shape = first("byte_shape").and_then(|(_, cell)| cell.split('x').map(|side| side.parse().ok()).collect());
    (table.facts.literal, table.facts.discount, table.facts.byte_shape) = (literal, discount, byte_shape);
    Ok(())
}
