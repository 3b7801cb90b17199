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

use psr_gym_core::{Result, TabularModel, text};
use std::path::Path;

/// What a `.pomdp` file holds.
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
    parse(&text::read(path)?, path)
}
