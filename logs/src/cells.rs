//! One cell of a log: missing values, flags, and numbers that keep to one decimal mark.

use crate::table::Table;
use psr_gym_core::Result;

pub use psr_gym_core::cells::{boolean, code, items, number, unwrapped};

/// What R, pandas, databases and spreadsheets write for a missing value.
const MISSING: [&str; 9] = ["na", "n/a", "nan", "-nan", "<na>", "#n/a", "null", "\\n", "nat"];
/// These could be names, so they are missing only among numbers.
const MISSING_AMONG_NUMBERS: [&str; 6] = ["None", "missing", ".", "?", "-", "--"];
const LARGEST_NUMBER: f64 = 1e30;

pub fn is_missing(cell: &str) -> bool {
    cell.is_empty() || (cell.len() <= 4 && MISSING.iter().any(|word| word.eq_ignore_ascii_case(cell)))
}

pub fn is_missing_number(cell: &str) -> bool {
    is_missing(cell) || MISSING_AMONG_NUMBERS.contains(&cell)
}

/// The start of a cell, for a message.
pub fn brief(cell: &str) -> String {
    cell.chars().take(40).collect()
}

/// `text` as a cell that no spreadsheet takes for a formula. [`unguarded`] undoes it.
pub fn spreadsheet_text(text: &str) -> String {
    let risky = text.starts_with(['=', '+', '-', '@', '\t', '\r', '\'']) && text.parse::<f64>().is_err();
    if risky { format!("'{text}") } else { text.to_owned() }
}

pub fn unguarded(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@', '\''])).unwrap_or(cell)
}

/// A missing flag is not set.
pub fn flag(cell: &str) -> Option<bool> {
    let cell = unwrapped(cell);
    match number(cell) {
        Some(value) => (value == 0.0 || value == 1.0).then_some(value == 1.0),
        None => boolean(cell).or(is_missing_number(cell).then_some(false)),
    }
}

/// Reads a file's numbers with either decimal mark, as long as it keeps to one and leaves no doubt.
#[derive(Default)]
pub struct Numbers {
    /// The mark that some number has shown to be decimal.
    mark: Option<char>,
    /// The first number that could go either way: its row, its text and its mark.
    doubt: Option<(usize, String, char)>,
}

impl Numbers {
    /// The value of a cell of the column `name`. A boolean is 1 or 0, and a missing value NaN.
    pub fn read(&mut self, table: &Table, name: &str, row: usize, cell: &str) -> Result<f64> {
        let cell = unwrapped(cell);
        let Some(value) = number(cell).filter(|value| value.abs() <= LARGEST_NUMBER) else {
            let value = boolean(cell).map(f64::from).or(is_missing_number(cell).then_some(f64::NAN));
            let fix = "write a finite number, with no units or thousands separators, or leave the cell empty";
            return value.ok_or_else(|| table.error(row, format!("`{name}` is `{}`; {fix}", brief(cell))));
        };
        if let Some((at, mark)) = cell.char_indices().find(|(_, character)| ",.".contains(*character)) {
            let whole = cell[..at].trim_start_matches(['-', '+', '−']);
            let like_thousands = cell.len() - at == 4 && (1..=3).contains(&whole.len()) && !whole.starts_with('0');
            if like_thousands && (mark == ',' || table.facts.has_semicolons) {
                self.doubt.get_or_insert_with(|| (row, cell.to_owned(), mark));
            } else if self.mark.replace(mark).is_some_and(|other| other != mark) {
                let cause = format!("`{name}` is `{cell}`, but other numbers have the other decimal mark");
                return Err(table.error(row, format!("{cause}; use one throughout")));
            }
        }
        Ok(value)
    }

    /// Refuses a number such as `1,500` if no other has shown which mark is decimal.
    pub fn finish(self, table: &Table) -> Result<()> {
        let Some((row, cell, mark)) = self.doubt.filter(|doubt| self.mark != Some(doubt.2)) else { return Ok(()) };
        let fix = "write it without separators, or with more decimals";
        Err(table.error(row, format!("in `{cell}`, `{mark}` may mark decimals or thousands; {fix}")))
    }
}
