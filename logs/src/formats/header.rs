//! Finding the header of a CSV file and its delimiter, and judging rows by it.

use super::MOST_COLUMNS;
use super::records::{clean, each_record};
use crate::options::{Assignments, Role};
use crate::roles::Roles;
use crate::{cells, vocabulary};
use psr_gym_core::{Error, Result, limits};
use std::collections::HashSet;
use std::path::Path;

/// The header is looked for among this many lines, and as many rows show whether they have names.
const HEADER_LINES: usize = 50;
const DELIMITERS: [u8; 4] = *b",;\t|";
const ROW_NAMES: &str = "row names";

pub struct Header {
    pub delimiter: u8,
    pub names: Vec<String>,
    pub roles: Roles,
    /// The lines and bytes up to its end.
    pub lines: usize,
    pub bytes: usize,
}

impl Header {
    pub fn find(text: &str, path: &Path, given: &Assignments) -> Result<Self> {
        let mut header = Self::search(text, path, given)?;
        if header.lacks_row_names(&text[header.bytes..]) {
            header.names.insert(0, ROW_NAMES.to_owned());
            header.roles = Roles::assign(&header.names, given).map_err(|cause| Error::at(path, header.lines, cause))?;
        }
        Ok(header)
    }

    /// The first line whose cells name an action and enough other columns. Spaces part cells only if nothing else does.
    ///
    /// Failing that, the line most like a header decides: the one with most known names, or else most cells.
    /// It is that of a log with no actions, or it gives the error.
    fn search(text: &str, path: &Path, given: &Assignments) -> Result<Self> {
        let mut nearest: Option<((usize, usize), Result<Self>)> = None;
        for delimiters in [&DELIMITERS[..], b" "] {
            let mut bytes = 0;
            for (line, lines) in text.split_inclusive('\n').take(HEADER_LINES).zip(1..) {
                bytes += line.len();
                for &delimiter in delimiters {
                    let names = Self::names(line, delimiter).map_err(|error| Error::at(path, lines, error))?;
                    let known = names.iter().filter(|name| vocabulary::meaning(name).is_some()).count();
                    let cells = if delimiter == b' ' { 0 } else { names.len() };
                    let roles = match line.trim_start().starts_with('{') {
                        true => Err("this line is a record in braces, and no header; save the log as CSV".to_owned()),
                        false => Roles::assign(&names, given),
                    };
                    let candidate = match roles {
                        Ok(roles) if roles.has(Role::Action) => {
                            return Ok(Self { delimiter, names, roles, lines, bytes });
                        }
                        // One known word in a title or a sentence makes no header.
                        Ok(roles) if lines > 1 && cells < 2 && !roles.is_given(Role::Observation) => continue,
                        Ok(roles) => {
                            ((known.max(roles.used().len()), cells), Ok(Self { delimiter, names, roles, lines, bytes }))
                        }
                        Err(cause) => {
                            ((known, cells), Err(Error::at(path, lines, Self::diagnose(line).unwrap_or(cause))))
                        }
                    };
                    if nearest.as_ref().is_none_or(|nearest| candidate.0 > nearest.0) {
                        nearest = Some(candidate);
                    }
                }
            }
            if nearest.as_ref().is_some_and(|((known, _), _)| *known > 1) {
                break;
            }
        }
        nearest.map_or_else(
            || Err(Error::file(path, "there is no header; add a line that names the columns")),
            |found| found.1,
        )
    }

    /// What to say of a line that is no header because the file is no table.
    fn diagnose(line: &str) -> Option<String> {
        let format = match line {
            _ if line.contains("\":") => "JSON among other text",
            _ if line.matches('=').count() > 1 || line.matches(": ").count() > 1 => "a record of keys and values",
            _ => return None,
        };
        Some(format!("this line is {format}, and no header of a table; save the log as CSV, or as JSON Lines alone"))
    }

    /// Whether each row starts with a name that the header has no cell for, as R's `write.table` has it.
    fn lacks_row_names(&self, rows: &str) -> bool {
        let sample: String = rows.split_inclusive('\n').take(HEADER_LINES).collect();
        let mut first_cells = Vec::new();
        let mut are_all_longer = true;
        let read = each_record(&sample, self.delimiter, 0, |row, _| {
            are_all_longer &= row.len() == self.names.len() + 1;
            first_cells.push((row.get(0).unwrap_or_default().to_owned(), row.iter().next_back() == Some("")));
            Ok(())
        });
        let are_distinct = first_cells.iter().map(|cell| &cell.0).collect::<HashSet<_>>().len() == first_cells.len();
        let has_trailing_delimiter = first_cells.iter().all(|cell| cell.1);
        // Between commas, one more cell may also come from a decimal comma.
        let first_is_key = [Role::Episode, Role::Step].iter().any(|&role| self.roles.of(role).contains(&0));
        let is_quoted =
            sample.starts_with('"') && cells::number(&first_cells.first().cloned().unwrap_or_default().0).is_some();
        let is_unmistakable = self.delimiter != b',' || is_quoted || (!first_is_key && sample.contains('.'));
        read.is_ok()
            && are_all_longer
            && are_distinct
            && !has_trailing_delimiter
            && is_unmistakable
            && first_cells.len() > 1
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
    pub fn cells_needed(&self) -> usize {
        let roles = [Role::Action, Role::Observation, Role::NextObservation, Role::Reward];
        roles.into_iter().flat_map(|role| self.roles.of(role)).max().map_or(0, |last| last + 1)
    }

    /// Whether a row is empty, a comment, a rule, or the header again, as where files were joined.
    pub fn is_filler(&self, row: &csv::StringRecord) -> bool {
        let is_name = |column: usize| {
            let cell = row.get(column).map_or("", |cell| clean(cell.trim_start_matches(['#', '%'])));
            cell.eq_ignore_ascii_case(&self.names[column])
        };
        let roles = [Role::Action, Role::Observation, Role::Reward];
        let is_comment = (row.len() == 1 || self.delimiter == b' ') && row.as_slice().trim_start().starts_with('#');
        // A line under the header, as in Markdown.
        let is_rule = row.as_slice().contains("---") && row.as_slice().chars().all(|mark| "-:+ ".contains(mark));
        row.as_slice().trim().is_empty()
            || is_comment
            || is_rule
            || roles.into_iter().filter_map(|role| self.roles.of(role).first()).all(|&column| is_name(column))
    }

    pub fn check(&self, row: &csv::StringRecord, needed: usize) -> Result<()> {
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
