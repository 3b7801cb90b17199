//! Splitting CSV text into records, each with the line that it starts on.

use psr_gym_core::{Error, Result};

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
