//! From paths to one table: unpacking each file, telling its format, and putting several together.

mod delimited;
mod facts;
mod header;
mod json;
mod npy;
mod npz;
mod parquet;
mod records;
mod several;

use crate::gzip;
use crate::options::Assignments;
use crate::reading::Reading;
use crate::roles::Roles;
use crate::table::Table;
use psr_gym_core::files::has_extension;
use psr_gym_core::{Error, Result, formats, limits, text};
use psr_gym_envs::minari;
use std::path::Path;

const ZIP: &[u8] = b"PK\x03\x04";
/// A header may have the next observation beside the observation, and some more.
const MOST_COLUMNS: usize = 3 * limits::OBSERVATION_VALUES;
/// In a binary file, columns with no role serve only to explain warnings, so no more than this many are read.
const MOST_UNUSED: usize = 16;

/// Each path is a file, a folder of files, or a Minari dataset.
pub fn load(paths: &[&Path], given: &Assignments, reading: &mut Reading) -> Result<(Table, Roles)> {
    let files = several::list(paths, reading)?;
    let mut loaded = files.iter().map(|path| load_one(path, given, reading).map_err(|error| in_file(error, path)));
    let (mut table, roles) = loaded.next().ok_or_else(|| Error::Input("no log was given; name a file".into()))??;
    loaded.try_for_each(|next| several::append(&mut table, &roles, next?))?;

    if files.len() > 1 {
        table.path = paths[0].to_owned();
        several::name_files(&mut table.files);
        reading.note(format!("there are {} files, and a file's name is part of each episode's key", files.len()));
    }
    Ok((table, roles))
}

fn in_file(error: Error, path: &Path) -> Error {
    if let Error::Input(cause) = error { Error::file(path, cause) } else { error }
}

fn load_one(path: &Path, given: &Assignments, reading: &mut Reading) -> Result<(Table, Roles)> {
    if let Some(export) = minari::export(path)? {
        export.notes.into_iter().for_each(|note| reading.warn(note));
        return npz::read(&export.npz, path, given);
    }
    let mut bytes = text::read_bytes(path)?;
    if bytes.starts_with(gzip::SIGNATURE) {
        bytes = gzip::unpack(&bytes, limits::BYTES)?;
    }
    if bytes.starts_with(parquet::SIGNATURE) {
        return parquet::read(bytes, path, given);
    }
    let inner_name = if has_extension(path, ".gz") { path.with_extension("") } else { path.to_owned() };
    if let Some(format) = formats::certain(&inner_name, &bytes) {
        return Err(other_format(path, format));
    }
    if bytes.starts_with(ZIP) || has_extension(path, ".npz") {
        return npz::read(&bytes, path, given);
    }

    let text = text::decode(&bytes).map_err(|cause| Error::file(path, cause))?;
    drop(bytes);
    if json::is_json(&text) {
        return json::read(&text, path, given);
    }
    if ["<?xml", "<!DOCTYPE", "<!doctype", "<html", "<table"].iter().any(|start| text.trim_start().starts_with(start)) {
        return Err(other_format(path, "XML or a web page"));
    }
    delimited::read(&text, path, given)
}

fn other_format(path: &Path, format: &str) -> Error {
    let fix = match format {
        _ if format.starts_with("packed") || format == "an archive" => "unpack it, or pack it with gzip",
        "one NumPy array" => "save an array for each column with `numpy.savez`",
        "an HDF5 file" => "save it as .npz; for Minari, give the dataset's folder",
        _ => "save it as CSV, JSON Lines, Parquet or .npz",
    };
    formats::refusal(path, format, "a log", fix)
}
