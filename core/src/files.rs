//! Writing files so that a crash or a full disk leaves the old content or the new, never a part.

use crate::{Error, Result};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

/// The extensions that other programs go by.
const FORMATS: &str = ".alpha .csv .dot .gif .gz .h5 .hdf5 .html .joblib .jpg .json .mat .mp4 .npy .npz .onnx .parquet .pdf \
    .pg .pickle .pkl .png .policy .pomdp .pomdpx .pt .pth .safetensors .svg .toml .tsv .webm .xlsx .xml .yaml .zip";

/// Writes a whole file, and any folders that it needs.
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

/// Removes a file if it is there.
pub fn remove(path: &Path) -> Result<()> {
    match std::fs::remove_file(path) {
        Err(source) if source.kind() != io::ErrorKind::NotFound => Err(Error::Write { path: path.to_owned(), source }),
        _ => Ok(()),
    }
}

/// Whether the name ends in `extension`, which is in lower case, with its dot.
pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.to_string_lossy().to_lowercase().ends_with(extension)
}

/// Refuses a name that ends in none of the `written` extensions.
pub fn require_extension(path: &Path, written: &[&str]) -> Result<()> {
    if written.iter().any(|extension| has_extension(path, extension)) {
        return Ok(());
    }
    Err(Error::file(path, format!("this command does not write that format; end the name in {}", written.join(" or "))))
}

/// Refuses a name that promises a format other than the `written` one. A name that promises none is free.
pub fn refuse_other_formats(path: &Path, written: &str) -> Result<()> {
    if promises_a_format(path) { require_extension(path, &[written]) } else { Ok(()) }
}

/// Whether other programs would take the name for that of some format.
pub fn promises_a_format(path: &Path) -> bool {
    FORMATS.split(' ').any(|extension| has_extension(path, extension))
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
