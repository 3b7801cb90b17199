//! Datasets as files: CSV and NumPy's `.npz`. `docs/formats.md` describes both.

mod delimited;
mod log;
mod npz;

use crate::files;
use log::Log;
pub(crate) use log::match_names;
use psr_gym_core::{Dataset, Error, Problem, Result, limits, text};
use std::path::Path;

/// The version of the dataset formats.
const VERSION: usize = 1;

/// Reads a `.csv` or `.npz` dataset. If the file names no discount, it is 0.95.
pub fn read(path: &Path) -> Result<Dataset> {
    read_log(path)?.into_dataset(None, path)
}

/// Reads a dataset in the spaces of `problem`, matching actions and observations by name.
pub fn read_for(path: &Path, problem: &Problem) -> Result<Dataset> {
    read_log(path)?.into_dataset(Some(problem), path)
}

/// Writes a dataset in the format that the file's extension names.
pub fn write(data: &Dataset, path: &Path) -> Result<()> {
    let bytes = if is_npz(path)? { npz::write(data) } else { delimited::write(data) };
    let bytes = bytes.map_err(|source| Error::Write { path: path.to_owned(), source })?;
    // It could not be read back.
    limits::check("bytes", bytes.len(), limits::BYTES).map_err(|error| Error::file(path, error))?;
    files::write(path, &bytes)
}

pub(crate) fn is_npz(path: &Path) -> Result<bool> {
    match path.extension().map(|extension| extension.to_ascii_lowercase()) {
        Some(extension) if extension == "npz" || extension == "csv" => Ok(extension == "npz"),
        _ => Err(Error::file(path, "cannot tell the format; end the name in .csv or .npz")),
    }
}

fn read_log(path: &Path) -> Result<Log> {
    let bytes = text::read_bytes(path)?;
    if bytes.starts_with(b"PK\x03\x04") || matches!(is_npz(path), Ok(true)) {
        return npz::read(&bytes).map_err(|error| Error::file(path, error));
    }
    delimited::read(&text::decode(&bytes).map_err(|cause| Error::file(path, cause))?, path)
}

fn check_version(version: f64) -> Result<()> {
    match version > VERSION as f64 {
        true => Err(Error::Input(format!(
            "this dataset has format version {version}, newer than {VERSION}; upgrade psr-gym"
        ))),
        false => Ok(()),
    }
}

/// `text` as a cell that no spreadsheet takes for a formula. The CSV reader undoes it.
pub(crate) fn spreadsheet_text(text: &str) -> String {
    let risky = text.starts_with(['=', '+', '-', '@', '\t', '\r', '\'']) && text.parse::<f64>().is_err();
    if risky { format!("'{text}") } else { text.to_owned() }
}
