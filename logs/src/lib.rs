//! Logs and datasets as files: CSV, JSON Lines, Parquet, NumPy's `.npz` and Minari. `docs/logs.md` says how they are read.
//!
//! ```
//! use psr_gym_logs::{ReadOptions, read_with};
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("log.csv");
//! std::fs::write(&path, "subject,lever,reward\nann,left,1\nann,right,0\nbob,left,0\n")?;
//! let mut options = ReadOptions::default();
//! options.columns = "action=lever".to_owned();
//! let (data, reading) = read_with(&path, &options)?;
//! assert_eq!((data.episodes().len(), data.steps(), reading.gaps), (2, 3, 0));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod actions;
mod cells;
mod doubts;
mod ends;
mod episodes;
mod evidence;
mod fillers;
mod formats;
mod gzip;
mod labels;
mod layout;
mod log;
mod missing;
mod naming;
mod observations;
mod options;
mod order;
mod reading;
mod resets;
mod rlds;
mod roles;
mod spaces;
mod steps;
mod table;
mod times;
mod totals;
mod vocabulary;
mod wide;
mod write;

pub use options::{ActionKind, Ends, ExtraRows, Layout, ReadOptions};
pub use reading::Reading;

// What follows is shared between the crates of psr-gym, and is not part of the public interface.
#[doc(hidden)]
pub use cells::spreadsheet_text;
#[doc(hidden)]
pub use gzip::write_packed;
#[doc(hidden)]
pub use log::{Log, Purpose};

use psr_gym_core::files::{self, has_extension};
use psr_gym_core::{Dataset, Error, Problem, Result, limits};
use std::path::Path;

/// The version of the dataset formats, and that of a file with discrete actions, which older releases can then open.
const VERSION: usize = 2;
const DISCRETE_VERSION: usize = 1;
/// What [`write()`] writes.
#[doc(hidden)]
pub const EXTENSIONS: [&str; 3] = [".csv", ".csv.gz", ".npz"];

/// Reads a dataset, deciding what its columns mean from their names. If the file names no discount, it is 0.95.
///
/// For a file that psr-gym did not write, prefer [`read_with`], which also gives the warnings.
pub fn read(path: &Path) -> Result<Dataset> {
    read_with(path, &ReadOptions::default()).map(|(data, _)| data)
}

/// Reads a log, and says how it was read. `path` may also be a folder of files, a Minari dataset's, or `minari:ID`.
pub fn read_with(path: &Path, options: &ReadOptions) -> Result<(Dataset, Reading)> {
    read_all(&[path], options)
}

/// Reads several files or folders as one log. A file's name is part of the key of each of its episodes.
pub fn read_all(paths: &[&Path], options: &ReadOptions) -> Result<(Dataset, Reading)> {
    Log::read(paths, options, Purpose::Learning).map(|log| (log.data, log.reading))
}

/// Reads a dataset in the spaces of `problem`, matching actions and observations by name.
pub fn read_for(path: &Path, problem: &Problem) -> Result<Dataset> {
    Log::read(&[path], &ReadOptions::default(), Purpose::Matching(problem)).map(|log| log.data)
}

/// Writes a dataset in the format that the file's extension names: `.csv`, `.csv.gz` or `.npz`.
pub fn write(data: &Dataset, path: &Path) -> Result<()> {
    files::require_extension(path, &EXTENSIONS)?;
    let bytes = if has_extension(path, ".npz") { write::npz(data) } else { write::csv(data) };
    let bytes = bytes.map_err(|source| Error::Write { path: path.to_owned(), source })?;
    // It could not be read back.
    limits::check("bytes", bytes.len(), limits::BYTES).map_err(|error| Error::file(path, error))?;
    write_packed(path, &bytes)
}

fn check_version(version: f64) -> Result<()> {
    if version > VERSION as f64 {
        return Err(Error::Input(format!(
            "this dataset has format version {version}, newer than {VERSION}; upgrade psr-gym"
        )));
    }
    Ok(())
}
