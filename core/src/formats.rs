//! Naming the format of a file that was given in place of another, so that it is refused for what it is.

use crate::Error;
use crate::files::has_extension;
use std::path::Path;

/// Only the start of a text is looked at.
const HEAD_BYTES: usize = 1 << 16;
const ZIP: &[u8] = b"PK\x03\x04";

/// How files start.
const SIGNATURES: [(&[u8], &str); 26] = [
    (b"\x93NUMPY", "one NumPy array"),
    (b"PAR1", "a Parquet file"),
    (b"ARROW1", "an Arrow or Feather file"),
    (b"FEA1\0", "a Feather file"),
    (b"\xff\xff\xff\xff", "an Arrow stream"),
    (b"Obj\x01", "an Avro file"),
    (b"\x89HDF", "an HDF5 file"),
    (b"MATLAB 5", "a MATLAB file"),
    (b"MATLAB 7", "a MATLAB file"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook"),
    (b"SQLite format 3", "an SQLite database"),
    (b"\x80\x02", "a Python pickle"),
    (b"\x80\x03", "a Python pickle"),
    (b"\x80\x04", "a Python pickle"),
    (b"\x80\x05", "a Python pickle"),
    (b"RDX", "an R data file"),
    (b"X\n\0\0\0", "an R data file"),
    (b"$FL2", "an SPSS file"),
    (b"<stata_dta>", "a Stata file"),
    (b"%PDF", "a PDF"),
    (b"{\\rtf", "rich text"),
    (b"\x89PNG", "a picture"),
    (b"\x1f\x8b", "packed with gzip"),
    (b"\x28\xb5\x2f\xfd", "packed with zstd"),
    (b"\xfd7zXZ", "packed with xz"),
    (b"BZh91AY", "packed with bzip2"),
];

/// Formats that their first bytes do not tell apart from others, by their extensions.
const EXTENSIONS: [(&str, &str); 24] = [
    (".xlsx .xlsm .xlsb", "an Excel workbook"),
    (".ods", "an OpenDocument spreadsheet"),
    (".docx", "a Word document"),
    (".pt .pth", "a PyTorch file"),
    (".mat .m", "a MATLAB file"),
    (".py", "a Python script"),
    (".ipynb", "a Jupyter notebook"),
    (".r", "an R script"),
    (".jl", "a Julia script"),
    (".sql", "an SQL script"),
    (".yaml .yml", "a YAML file"),
    (".toml", "a TOML file"),
    (".html .htm", "a web page"),
    (".tex", "a LaTeX file"),
    (".arff", "an ARFF file"),
    (".tfrecord .tfrecords", "a TFRecord file"),
    (".sas7bdat", "a SAS file"),
    (".prism .pm .nm", "a PRISM model"),
    (".jani", "a JANI model"),
    (".drn", "a Storm model"),
    (".rddl", "an RDDL model"),
    (".pddl .ppddl", "a PDDL model"),
    (".dpomdp", "a decentralised POMDP"),
    (".tar .7z .rar", "an archive"),
];

/// The format, if the first bytes or the extension leave no doubt of it.
pub fn certain(path: &Path, bytes: &[u8]) -> Option<&'static str> {
    let by_signature = SIGNATURES.iter().find(|format| bytes.starts_with(format.0));
    let by_extension = EXTENSIONS.iter().find(|format| format.0.split(' ').any(|own| has_extension(path, own)));
    by_signature.map(|format| format.1).or(by_extension.map(|format| format.1))
}

/// The format of a file that could not be read, if it is a known one.
pub fn likely(path: &Path, bytes: &[u8]) -> Option<&'static str> {
    certain(path, bytes).or_else(|| {
        let head = String::from_utf8_lossy(&bytes[..bytes.len().min(HEAD_BYTES)]);
        let text = head.trim_start_matches('\u{feff}').trim_start();
        let has_line = |start: &str| text.lines().any(|line| line.trim_start().starts_with(start));
        match () {
            _ if bytes.starts_with(ZIP) => {
                Some(if has_extension(path, ".npz") { "an .npz file" } else { "a zip archive" })
            }
            _ if has_line("endmodule") => Some("a PRISM model"),
            _ if text.starts_with(['{', '[']) => Some("a JSON file"),
            _ if has_extension(path, ".csv") => Some("a CSV file"),
            _ => None,
        }
    })
}

/// The error for a file of a `format` that is not the `wanted` one.
pub fn refusal(path: &Path, format: &str, wanted: &str, fix: &str) -> Error {
    Error::file(path, format!("this is {format}, which psr-gym does not read as {wanted}; {fix}"))
}
