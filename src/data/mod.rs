//! x
pub fn spreadsheet_text(s: &str) -> String { s.into() }
