//! JSON Lines, and a JSON array of records. Each object is a row, and each of its keys a column.

use super::{MOST_COLUMNS, facts};
use crate::options::Assignments;
use crate::roles::Roles;
use crate::table::{Table, Texts};
use psr_gym_core::{Error, Result, limits};
use rustc_hash::FxHashMap;
use serde_json::{Deserializer, Map, Value};
use std::borrow::Cow;
use std::path::Path;

/// Rows may lack keys that others have, up to this many cells in all for each byte of the file.
const EMPTY_CELLS_PER_BYTE: usize = 4;

/// Whether the text starts as an object does, or as an array of objects or arrays.
pub fn is_json(text: &str) -> bool {
    let text = text.trim_start();
    text.starts_with('{') || text.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(['{', '[']))
}

pub fn read(text: &str, path: &Path, given: &Assignments) -> Result<(Table, Roles)> {
    let text = &*without_pythons_numbers(text);
    let is_array = text.trim_start().starts_with('[');
    let is_between_records = |character: char| character.is_whitespace() || (is_array && "[],".contains(character));
    let mut columns = Columns::default();
    let mut lines = Vec::new();
    let mut line = 1;
    let mut rest = text;
    loop {
        let record = rest.trim_start_matches(is_between_records);
        line += rest[..rest.len() - record.len()].matches('\n').count();
        let mut records = Deserializer::from_str(record).into_iter();
        let object = match records.next() {
            None => break,
            Some(Ok(Value::Object(object))) => object,
            Some(Ok(_)) => {
                let fix = r#"write an object for each step, such as {"action": 1, "observation": 0}"#;
                return Err(Error::at(path, line, format!("this JSON value is no object; {fix}")));
            }
            Some(Err(error)) => return Err(not_json(&error, path, line)),
        };
        columns.add_row(&object, EMPTY_CELLS_PER_BYTE * text.len()).map_err(|error| Error::at(path, line, error))?;
        lines.push(line as u32);
        line += record[..records.byte_offset()].matches('\n').count();
        rest = &record[records.byte_offset()..];
    }
    if is_array && !text.trim_end().ends_with(']') {
        return Err(Error::at(path, line, "the JSON array is not closed; check that the file is whole"));
    }

    if lines.len() == 1 && !is_array {
        let fix = r#"write an object for each step, as pandas does with `to_json(orient="records", lines=True)`"#;
        return Err(Error::file(path, format!("this JSON is one object, and no table of steps; {fix}")));
    }

    let mut table = Table::of_text(path, columns.names, columns.cells, lines);
    let roles = Roles::assign(&table.names, given).map_err(|cause| Error::file(path, format!("as JSON, {cause}")))?;
    facts::read(&mut table, &roles)?;
    Ok((table, roles))
}

/// `line` is where the record starts.
fn not_json(error: &serde_json::Error, path: &Path, line: usize) -> Error {
    let cause = error.to_string();
    let cause = cause.split(" at line").next().unwrap_or_default();
    let fix = "write each step with `json.dumps`, and check for a line that was cut short";
    Error::at(path, line, format!("the record that starts here is not valid JSON ({cause}); {fix}"))
}

/// Python writes `NaN` and `Infinity`, which JSON does not have. They become text, as they are in a CSV.
fn without_pythons_numbers(text: &str) -> Cow<'_, str> {
    const WORDS: [&str; 3] = ["NaN", "-Infinity", "Infinity"];
    if !WORDS.iter().any(|word| text.contains(word)) {
        return text.into();
    }
    let mut mended = String::with_capacity(text.len());
    let (mut copied, mut in_string, mut is_escaped) = (0, false, false);
    for (at, byte) in text.bytes().enumerate() {
        in_string ^= byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        let starts_here = |word: &&str| text.as_bytes()[at..].starts_with(word.as_bytes());
        if let Some(word) = WORDS.into_iter().find(starts_here).filter(|_| !in_string && at >= copied) {
            mended.extend([&text[copied..at], "\"", word, "\""]);
            copied = at + word.len();
        }
    }
    (mended + &text[copied..]).into()
}

#[derive(Default)]
struct Columns {
    names: Vec<String>,
    cells: Vec<Texts>,
    places: FxHashMap<String, usize>,
    rows: usize,
}

impl Columns {
    fn add_row(&mut self, object: &Map<String, Value>, most_cells: usize) -> Result<()> {
        self.add_cells("", object, most_cells)?;
        self.rows += 1;
        self.cells.iter_mut().filter(|cells| cells.iter().len() < self.rows).for_each(|cells| cells.push(""));
        limits::check("rows", self.rows, limits::STEPS)?;
        self.check_size(most_cells)
    }

    /// The keys of a nested object get names such as `observation.position`.
    fn add_cells(&mut self, prefix: &str, object: &Map<String, Value>, most_cells: usize) -> Result<()> {
        for (key, value) in object {
            let name = if prefix.is_empty() { Cow::from(key) } else { format!("{prefix}{key}").into() };
            let cell = match value {
                Value::Object(inner) => {
                    self.add_cells(&format!("{name}."), inner, most_cells)?;
                    continue;
                }
                // This may stand for a whole nested object, so it makes no column.
                Value::Null => continue,
                Value::String(text) => Cow::from(text.trim()),
                other => other.to_string().replace(['"'], "").into(),
            };
            let place = self.places.get(&*name).copied().map_or_else(|| self.add_column(&name, most_cells), Ok)?;
            if self.cells[place].iter().len() > self.rows {
                return Err(Error::Input(format!("two keys are named `{name:.40}`; rename one")));
            }
            self.cells[place].push(&cell);
        }
        Ok(())
    }

    fn add_column(&mut self, name: &str, most_cells: usize) -> Result<usize> {
        self.places.insert(name.to_owned(), self.names.len());
        self.names.push(name.to_owned());
        self.check_size(most_cells)?;
        self.cells.push(std::iter::repeat_n("", self.rows).collect());
        Ok(self.cells.len() - 1)
    }

    fn check_size(&self, most_cells: usize) -> Result<()> {
        limits::check("columns", self.names.len(), MOST_COLUMNS)?;
        if self.names.len().saturating_mul(self.rows) > most_cells {
            let cause = format!("the records have {} different keys, and each has few of them", self.names.len());
            return Err(Error::Input(format!("{cause}; give every step the same keys")));
        }
        Ok(())
    }
}
