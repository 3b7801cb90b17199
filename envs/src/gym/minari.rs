//! Minari datasets, read by the real package in a Python child process.

use super::child::Child;
use psr_gym_core::{Error, Result, limits};
use serde_json::json;
use std::path::Path;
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

/// The dataset with this id, from Minari's folder on this machine.
pub fn by_id(id: &str) -> Result<Export> {
    export(json!({ "id": id }))
}

/// The dataset in this folder, or in its `data`.
pub fn by_folder(folder: &Path) -> Result<Export> {
    let Some(data) =
        [folder.join("data"), folder.to_owned()].into_iter().find(|data| data.join("metadata.json").is_file())
    else {
        let cause = "this is a folder, and not a Minari dataset, which has `data/metadata.json`";
        return Err(Error::Input(format!("{cause}; give a .csv or .npz file")));
    };
    export(json!({ "folder": data.to_string_lossy() }))
}

fn export(request: serde_json::Value) -> Result<Export> {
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
