//! Minari datasets, read by the real package in a Python child process.

use super::child::Child;
use psr_gym_core::{Result, limits};
use serde_json::json;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// How long Python may take to start, or to read one episode.
const PATIENCE: Duration = Duration::from_secs(300);

/// A dataset in psr-gym's own `.npz` format.
#[derive(Default)]
pub struct Export {
    /// The file's content.
    pub npz: Vec<u8>,
    /// What was left out of it.
    pub notes: Vec<String>,
}

/// The folder with a dataset's files, if `folder` is that one or the one above it.
pub fn data_folder(folder: &Path) -> Option<PathBuf> {
    let holds_episodes = |data: &PathBuf| data.join("main_data.hdf5").is_file() || data.join("0").is_dir();
    let mut candidates = [folder.join("data"), folder.to_owned()].into_iter();
    candidates.find(|data| data.join("metadata.json").is_file() && holds_episodes(data))
}

/// The dataset, if `path` is its folder, or `minari:ID` for one in Minari's own folder on this machine.
pub fn export(path: &Path) -> Result<Option<Export>> {
    let id = path.to_str().and_then(|text| text.strip_prefix("minari:")).filter(|_| !path.exists());
    let by_folder = || data_folder(path).map(|data| json!({ "folder": data.to_string_lossy() }));
    id.map(|id| json!({ "id": id })).or_else(by_folder).map(fetch).transpose()
}

fn fetch(request: serde_json::Value) -> Result<Export> {
    let (mut child, mut export) = (Child::start(None, "datasets", request, PATIENCE)?, Export::default());
    loop {
        match child.reply(PATIENCE)?.split_first() {
            None => return Ok(export),
            Some((b'N', note)) => export.notes.push(String::from_utf8_lossy(note).into_owned()),
            Some((b'D', piece)) => export.npz.extend_from_slice(piece),
            Some(_) => {}
        }
        limits::check("bytes", export.npz.len(), limits::BYTES)?;
    }
}
