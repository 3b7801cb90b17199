//! One cell, as tools write it: a missing value, a flag, a code, a number or a vector.

use super::table::Table;
use psr_gym_core::Result;
use std::borrow::Cow;

/// What R, pandas, databases and spreadsheets write for a missing value.
const MISSING: [&str; 9] = ["na", "n/a", "nan", "-nan", "<na>", "#n/a", "null", "\\n", "nat"];
/// These could be names, so they are missing only among numbers.
const MISSING_AMONG_NUMBERS: [&str; 6] = ["None", "missing", ".", "?", "-", "--"];
/// Up to here, a double holds every whole number.
const EXACT_IN_A_DOUBLE: f64 = (1u64 << 53) as f64;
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

pub fn boolean(cell: &str) -> Option<bool> {
    let is_any = |words: [&str; 4]| words.iter().any(|word| word.eq_ignore_ascii_case(cell));
    let truth = is_any(["true", "yes", "t", "y"]);
    (truth || is_any(["false", "no", "f", "n"])).then_some(truth)
}

/// A missing flag is not set.
pub fn flag(cell: &str) -> Option<bool> {
    let cell = unwrapped(cell);
    match number(cell) {
        Some(value) => (value == 0.0 || value == 1.0).then_some(value == 1.0),
        None => boolean(cell).or(is_missing_number(cell).then_some(false)),
    }
}

/// A finite number with either decimal mark. [`Numbers`] also checks that a file keeps to one.
pub fn number(cell: &str) -> Option<f64> {
    let cell = unwrapped(cell);
    let other_marks = || cell.contains([',', '−']).then(|| cell.replace('−', "-").replace(',', "."))?.parse().ok();
    cell.parse::<f64>().ok().or_else(other_marks).filter(|value| value.is_finite())
}

/// A single value without what Python prints around it, as in `np.int64(3)`, `tensor(1.)` or `[2]`.
pub fn unwrapped(cell: &str) -> &str {
    if !cell.ends_with([')', ']']) {
        return cell.strip_prefix("np.").and_then(|rest| rest.strip_suffix('_')).unwrap_or(cell);
    }
    // In accounts, `(2)` is −2.
    if cell.starts_with('(') && !cell.ends_with(",)") {
        return cell;
    }
    match items(cell).as_deref() {
        Some([only]) if only.parse::<f64>().is_ok() || boolean(only).is_some() => only,
        _ => cell,
    }
}

/// The items of a vector or matrix as Python, NumPy, PyTorch, R or JSON prints it.
pub fn items(cell: &str) -> Option<Vec<&str>> {
    let is_wrapper = |word: &str| ["", "c", "array", "tensor"].contains(&word) || word.starts_with("np.");
    let opening = cell.find(['[', '('])?;
    if !cell.ends_with([']', ')']) || !is_wrapper(&cell[..opening]) {
        return None;
    }
    let words = cell.split(|character: char| character.is_whitespace() || "[](),;".contains(character));
    Some(words.filter(|word| !is_wrapper(word) && !word.contains('=')).collect())
}

/// A whole number in its plainest form, with all its digits: `1.00` and `1e0` give `1`. Digits alone stay as they are.
pub fn code(cell: &str) -> Option<Cow<'_, str>> {
    let cell = unwrapped(cell);
    let (whole, fraction) = cell.split_once(['.', ',']).unwrap_or((cell, ""));
    let digits = whole.strip_prefix('-').unwrap_or(whole);
    let may_be_thousands = cell.ends_with(",000");
    if !digits.is_empty()
        && digits.bytes().all(|byte| byte.is_ascii_digit())
        && fraction.bytes().all(|byte| byte == b'0')
    {
        return (!may_be_thousands).then_some(Cow::Borrowed(if whole == "-0" { "0" } else { whole }));
    }
    let value = number(cell).filter(|value| value.fract() == 0.0 && value.abs() <= EXACT_IN_A_DOUBLE)?;
    Some(Cow::Owned((value as i64).to_string()))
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
