//! Files that are packed with gzip.

use psr_gym_core::{Error, Result, files};
use std::io::{self, Read, Write};
use std::path::Path;

pub const SIGNATURE: &[u8] = b"\x1f\x8b";

/// Writes a whole file, and packs it if the name ends in `.gz`.
pub fn write_packed(path: &Path, bytes: &[u8]) -> Result<()> {
    if !files::has_extension(path, ".gz") {
        return files::write(path, bytes);
    }
    files::write(path, &pack(bytes).map_err(|source| Error::Write { path: path.to_owned(), source })?)
}

fn pack(bytes: &[u8]) -> io::Result<Vec<u8>> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes)?;
    encoder.finish()
}

pub fn unpack(packed: &[u8], limit: usize) -> Result<Vec<u8>> {
    let damaged = |error| Error::Input(format!("this is not a whole gzip file ({error}); copy it again"));
    let unpacked = || flate2::read::MultiGzDecoder::new(packed).take(limit as u64 + 1);
    // Counting first costs a second pass, but sets nothing aside for a file that is too large.
    let size = io::copy(&mut unpacked(), &mut io::sink()).map_err(damaged)? as usize;
    if size > limit {
        return Err(Error::Input(format!("it unpacks to more than the limit of {limit} bytes; use fewer rows")));
    }
    let mut bytes = Vec::with_capacity(size);
    unpacked().read_to_end(&mut bytes).map_err(damaged)?;
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_applies_to_what_a_file_unpacks_to() {
        let packed = pack(&[b'0'; 5000]).unwrap();
        assert!(packed.len() < 100 && unpack(&packed, 5000).unwrap().len() == 5000);
        assert!(unpack(&packed, 4999).unwrap_err().to_string().contains("limit"));
    }
}
