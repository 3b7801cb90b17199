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

/// `text` as a cell that no spreadsheet takes for a formula. `unguarded` undoes it.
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

/// A number with its thousands set apart beyond doubt, as in `1,505.22` or `1 505`, and the decimal mark that goes with that.
pub fn grouped(cell: &str) -> Option<(f64, Option<char>)> {
    let digits = cell.trim_start_matches(['-', '+', '−']);
    let separator = digits.chars().find(|character| !character.is_ascii_digit())?;
    let decimal_mark = match separator {
        ',' => Some('.'),
        '.' => Some(','),
        ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’' => digits.chars().find(|mark| ",.".contains(*mark)),
        _ => return None,
    };
    let (whole, fraction) = decimal_mark.and_then(|mark| digits.split_once(mark)).unwrap_or((digits, ""));
    let groups: Vec<&str> = whole.split(separator).collect();
    // India's inner groups have two digits.
    let [first, inner @ .., last] = &groups[..] else { return None };
    let is_grouped = (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && inner.iter().all(|group| group.len() == 3 || (group.len() == 2 && separator == ','))
        && last.len() == 3;
    let may_be_decimal = ",.".contains(separator) && inner.is_empty() && fraction.is_empty();
    let is_plain = |part: &&str| part.bytes().all(|byte| byte.is_ascii_digit());
    if !is_grouped || may_be_decimal || !groups.iter().chain([&fraction]).all(is_plain) {
        return None;
    }
    let size: f64 = format!("{}.{fraction}", groups.concat()).parse().ok()?;
    Some((if cell.starts_with(['-', '−']) { -size } else { size }, decimal_mark))
}

/// The number in a cell that has a unit or a sign around it, as `21.5 °C`, `$1,200`, `<0.5` and `(3.20)` have.
pub fn quantity(cell: &str) -> Option<f64> {
    const LONGEST_AFFIX: usize = 8;
    let first = cell.find(char::is_numeric)?;
    let (before, rest) = cell.split_at(first);
    let length = rest.find(|character: char| !character.is_numeric() && !",.'’ \u{a0}\u{202f}٫".contains(character));
    let (digits, after) = rest.split_at(length.unwrap_or(rest.len()));
    // `img_12` and `v1.5` are names, and so is `10_3`.
    let is_name = before.trim_end_matches(['_', '-']).ends_with(char::is_alphabetic)
        && !before.chars().all(char::is_uppercase)
        || before.len() == 1 && before.starts_with(char::is_alphabetic)
        || after.starts_with(['_', '-', '/', ':', '+']) && after.len() > 1
        || after.starts_with(char::is_alphabetic) && digits.ends_with('.');
    let is_short = [before, after].iter().all(|affix| affix.chars().count() <= LONGEST_AFFIX);
    let digits = deunicode::deunicode(&digits.trim().replace('٫', "."));
    number(&digits).or(grouped(&digits).map(|number| number.0)).filter(|_| is_short && !is_name)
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
        let plain = number(cell);
        let found =
            plain.map(|value| (value, cell.chars().find(|mark| ",.".contains(*mark)))).or_else(|| grouped(cell));
        let Some((value, mark)) = found.filter(|number| number.0.abs() <= LARGEST_NUMBER) else {
            let value = boolean(cell).map(f64::from).or(is_missing_number(cell).then_some(f64::NAN));
            let fix = "write a finite number with no unit, or leave the cell empty; if it means no value, name it in `--missing`";
            return value.ok_or_else(|| table.error(row, format!("`{name}` is `{}`; {fix}", brief(cell))));
        };
        let Some(mark) = mark else { return Ok(value) };

        let (whole, fraction) = cell.trim_start_matches(['-', '+', '−']).split_once(mark).unwrap_or_default();
        let like_thousands =
            plain.is_some() && fraction.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0');
        if like_thousands && (mark == ',' || table.facts.has_semicolons) {
            self.doubt.get_or_insert_with(|| (row, cell.to_owned(), mark));
        } else if self.mark.replace(mark).is_some_and(|other| other != mark) {
            let cause = format!("`{name}` is `{cell}`, but other numbers have the other decimal mark");
            return Err(table.error(row, format!("{cause}; use one throughout")));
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
