//! Cassandra's `.pomdp` format.
//!
//! ```
//! let text = "discount: 0.5 states: 1 actions: go observations: 1 T: go identity O: go uniform R: go : * : * : * 1";
//! let file = psr_gym_envs::pomdp::parse(text, "tiny.pomdp".as_ref())?;
//! assert_eq!(file.model.random_value(None)?, 2.0);
//! # Ok::<(), psr_gym_core::Error>(())
//! ```

mod parser;
mod tables;
mod tokens;
mod writer;

pub use parser::parse;
pub use writer::write;

use psr_gym_core::{Error, Result, TabularModel, formats, text};
use std::path::Path;

/// A row of probabilities may miss 1 by this much, and beyond the second number that gets a warning.
pub(crate) const MOST_ROUNDING: f64 = 0.01 + 1e-9;
const QUIET_ROUNDING: f64 = 1e-4;

/// What a `.pomdp` or POMDPX file holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PomdpFile {
    /// The model. Costs are negated into rewards, and a missing discount is 1.
    pub model: TabularModel,
    /// What was read although it was not quite right, each with its line.
    pub warnings: Vec<String>,
}

/// Reads a file in any common encoding.
pub fn read(path: &Path) -> Result<PomdpFile> {
    read_with(path, parse)
}

/// Reads a file with `parse`. If that fails on a file of another format, the error names the format.
pub(crate) fn read_with(path: &Path, parse: fn(&str, &Path) -> Result<PomdpFile>) -> Result<PomdpFile> {
    let bytes = text::read_bytes(path)?;
    let format = formats::likely(path, &bytes);
    let text = text::decode(&bytes).map_err(|cause| Error::file(path, cause));
    drop(bytes);
    let fix = "write it as a .pomdp or .pomdpx file, or give a simulator as `gym:ID`";
    let named = |error| format.map_or(error, |format| formats::refusal(path, format, "a POMDP", fix));
    text.and_then(|text| parse(&text, path)).map_err(named)
}

/// How near to 1 a file's row of probabilities summed.
#[derive(Clone, Copy)]
pub(crate) enum RowSum {
    Fine,
    Rough(f64),
    Wrong(f64),
}

impl RowSum {
    /// Makes `row` sum to 1, unless it is wrong. An error of arithmetic is left alone.
    pub fn rescale(row: &mut [(usize, f64)]) -> Self {
        let sum = row.iter().map(|cell| cell.1).sum::<f64>() + 0.0;
        let miss = (sum - 1.0).abs();
        if miss > MOST_ROUNDING {
            return Self::Wrong(sum);
        }
        if miss > 1e-12 {
            row.iter_mut().for_each(|cell| cell.1 /= sum);
        }
        if miss > QUIET_ROUNDING { Self::Rough(sum) } else { Self::Fine }
    }
}
