//! A model as a file of either format.

use crate::{pomdp, pomdpx};
use psr_gym_core::files::{self, has_extension};
use psr_gym_core::{Result, TabularModel};
use std::path::Path;

const EXTENSIONS: [&str; 2] = [".pomdp", ".pomdpx"];

/// Whether `id` names a `.pomdp` or a POMDPX file.
pub fn is_model_file(id: &str) -> bool {
    EXTENSIONS.iter().any(|extension| has_extension(id.as_ref(), extension))
}

/// Reads either format, whatever the file is called.
pub fn read_model(path: &Path) -> Result<pomdp::PomdpFile> {
    pomdp::read_with(path, |text, path| {
        if text.trim_start().starts_with('<') { pomdpx::parse(text, path) } else { pomdp::parse(text, path) }
    })
}

/// Writes the format that `path` names, or else `.pomdp`. Gives a warning for each thing that it cannot hold.
pub fn write_model(model: &TabularModel, path: &Path) -> Result<Vec<String>> {
    if files::promises_a_format(path) {
        files::require_extension(path, &EXTENSIONS)?;
    }
    files::check_writable(path)?;
    if has_extension(path, ".pomdpx") {
        return files::write(path, pomdpx::write(model).as_bytes()).map(|()| Vec::new());
    }

    let text = pomdp::write(model);
    let mut warnings = Vec::new();
    let renamed = text.lines().take_while(|line| line.starts_with('#')).count();
    if renamed > 0 {
        warnings
            .push(format!("{renamed} names are not legal in a .pomdp file, and were changed; its first lines say how"));
    }
    if model.start().windows(2).any(|pair| model.first_observation(pair[0].0) != model.first_observation(pair[1].0)) {
        let cause =
            "a .pomdp file shows nothing before the first action, so its optimum may be lower than this model's";
        warnings.push(format!("{cause}; write .pomdpx to keep it"));
    }
    files::write(path, text.as_bytes()).map(|()| warnings)
}
