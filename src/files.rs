//! Writing files whole, packing them, and their digests.

pub use psr_gym_core::files::*;

use psr_gym_core::{Error, Result};
use sha2::{Digest, Sha256};
use std::io::{self, Write};
use std::path::Path;

/// Like [`write`], but packs the bytes if the name ends in `.gz`.
pub fn write_packed(path: &Path, bytes: &[u8]) -> Result<()> {
    if !has_extension(path, ".gz") {
        return write(path, bytes);
    }
    write(path, &gzip(bytes).map_err(|source| Error::Write { path: path.to_owned(), source })?)
}

pub fn gzip(bytes: &[u8]) -> io::Result<Vec<u8>> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes)?;
    encoder.finish()
}

pub fn digest(bytes: &[u8]) -> String {
    format!("{:x}", Sha256::digest(bytes))
}
