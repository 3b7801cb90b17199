//! Writing files so that a crash or a full disk leaves the old content or the new, never a part.

use psr_gym_core::{Error, Result, TabularModel};
use sha2::{Digest, Sha256};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    let attempt = || -> io::Result<()> {
        // Renaming would replace a device, a pipe or a link itself.
        if path.symlink_metadata().is_ok_and(|kind| !kind.is_file()) {
            return std::fs::write(path, bytes);
        }
        let mut staged = stage(path)?;
        staged.write_all(bytes)?;
        staged.as_file().sync_data()?;
        Ok(staged.persist(path).map(drop)?)
    };
    attempt().map_err(|source| Error::Write { path: path.to_owned(), source })
}

/// Refuses, before any work, a file that could not be written after it.
pub fn check_writable(path: &Path) -> Result<()> {
    let refuse =
        |cause: &dyn std::fmt::Display| Error::file(path, format!("cannot be written: {cause}; choose another place"));
    match path.symlink_metadata() {
        _ if path.is_dir() => Err(refuse(&"it is a folder")),
        Ok(kind) if !kind.is_file() => Ok(()),
        _ => stage(path).map(drop).map_err(|error| refuse(&error.kind())),
    }
}

fn stage(path: &Path) -> io::Result<tempfile::NamedTempFile> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder)?;
    tempfile::Builder::new().prefix(".partial-").permissions(PermissionsExt::from_mode(0o666)).tempfile_in(folder)
}

pub fn digest(bytes: &[u8]) -> String {
    format!("{:x}", Sha256::digest(bytes))
}

/// The same for two models with the same numbers, however their files were written.
pub fn model_digest(model: &TabularModel) -> String {
    let mut hasher = Sha256::new();
    let mut add = |row: &[(usize, f64)]| {
        row.iter().for_each(|&(index, value)| {
            hasher.update([(index as u64).to_le_bytes(), value.to_le_bytes()].as_flattened())
        });
        hasher.update([0xff; 8]);
    };
    add(&[(model.problem().observations.size(), model.problem().discount)]);
    add(model.start());
    for action in 0..model.problem().actions.len() {
        for (state, &reward) in model.expected_rewards(action).iter().enumerate() {
            add(model.transitions(action, state));
            add(model.observations(action, state));
            add(&[(state, reward)]);
        }
    }
    format!("{:x}", hasher.finalize())
}
