//! Names of suites, environments and agents. They become folders and spreadsheet cells, so they are kept plain.

use crate::python_agents;
use psr_gym_core::{Error, Result};
use psr_gym_envs::is_model_file;
use std::path::Path;

const LONGEST: usize = 120;
/// The files at the top of a run folder.
const RESERVED: [&str; 4] = ["config.toml", "results.csv", "report.html", "run.json"];

fn is_plain(character: char) -> bool {
    character.is_alphanumeric() || "-_.=+ ".contains(character)
}

pub fn check(name: &str) -> Result<()> {
    let plain = name.starts_with(char::is_alphanumeric) && name.chars().all(is_plain) && !name.ends_with([' ', '.']);
    if plain && name.len() <= LONGEST && !RESERVED.contains(&name.to_lowercase().as_str()) {
        return Ok(());
    }
    let rule =
        format!("start with a letter or digit, go on with those, spaces or - _ . = +, keep within {LONGEST} bytes");
    Err(Error::option(
        "name",
        format!("is {name:?}, which cannot name a folder; {rule}, and avoid the names of output files"),
    ))
}

/// `text` with whatever a name cannot hold replaced.
pub fn plain(text: &str) -> String {
    let replaced: String = text.chars().map(|character| if is_plain(character) { character } else { '_' }).collect();
    let trimmed =
        replaced.trim_start_matches(|character: char| !character.is_alphanumeric()).trim_end_matches([' ', '.', '_']);
    if trimmed.is_empty() { "unnamed".to_owned() } else { trimmed.to_owned() }
}

/// The name of an entry that has none of its own.
pub fn of_id(id: &str) -> String {
    match Path::new(id).file_stem().filter(|_| is_model_file(id)) {
        Some(stem) => plain(&stem.to_string_lossy()),
        None if id.starts_with(python_agents::PREFIX) => plain(id.rsplit(':').next().unwrap_or(id)),
        None => plain(id.strip_prefix("gym:").unwrap_or(id)),
    }
}
