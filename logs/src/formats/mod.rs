//! From a path to a table: unpacking the file, and telling its format.

mod delimited;
mod npy;
mod npz;

use crate::gzip;
use crate::options::Assignments;
use crate::reading::Reading;
use crate::roles::Roles;
use crate::table::Table;
use psr_gym_core::files::has_extension;
use psr_gym_core::{Error, Result, limits, text};
use psr_gym_envs::minari;
use std::path::Path;

const ZIP: &[u8] = b"PK\x03\x04";
const UNPACK: &str = "unpack it, or pack it with gzip";
const CONVERT: &str = "save it as CSV or .npz";
/// How the files start that people may bring and that we do not read.
const OTHER_FORMATS: [(&[u8], &str, &str); 8] = [
    (b"\x93NUMPY", "one NumPy array", "save an array for each column with `numpy.savez`"),
    (b"PAR1", "a Parquet file", CONVERT),
    (b"ARROW1", "an Arrow file", CONVERT),
    (b"\x89HDF", "an HDF5 file", "save it as .npz; for Minari, give the dataset's folder"),
    (b"MATLAB 5", "a MATLAB file", CONVERT),
    (b"\x28\xb5\x2f\xfd", "packed with zstd", UNPACK),
    (b"\xfd7zXZ", "packed with xz", UNPACK),
    (b"BZh91AY", "packed with bzip2", UNPACK),
];

pub fn load(path: &Path, given: &Assignments, reading: &mut Reading) -> Result<(Table, Roles)> {
    let in_file = |error| if let Error::Input(cause) = error { Error::file(path, cause) } else { error };
    let minari_id = path.to_str().and_then(|text| text.strip_prefix("minari:")).filter(|_| !path.exists());
    if minari_id.is_some() || path.is_dir() {
        let export = minari_id.map_or_else(|| minari::by_folder(path), minari::by_id).map_err(in_file)?;
        export.notes.into_iter().for_each(|note| reading.warn(note));
        return npz::read(&export.npz, path, given).map_err(in_file);
    }
    let mut bytes = text::read_bytes(path)?;
    if bytes.starts_with(gzip::SIGNATURE) {
        bytes = gzip::unpack(&bytes, limits::BYTES).map_err(in_file)?;
    }
    if let Some((_, what, fix)) = OTHER_FORMATS.iter().find(|format| bytes.starts_with(format.0)) {
        return Err(Error::file(path, format!("this is {what}, which psr-gym does not read; {fix}")));
    }
    if bytes.starts_with(ZIP) || has_extension(path, ".npz") {
        return npz::read(&bytes, path, given).map_err(in_file);
    }
    let text = text::decode(&bytes).map_err(|cause| Error::file(path, cause))?;
    drop(bytes);
    delimited::read(&text, path, given)
}
