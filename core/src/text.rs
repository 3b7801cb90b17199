//! Reading files as people save them.

use crate::{Error, Result, limits};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::borrow::Cow;
use std::io::Read;
use std::path::Path;
use unicode_normalization::UnicodeNormalization;

/// Reads a whole file, refusing one that is empty or above the size limit.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let unreadable = |error: std::io::Error| Error::file(path, format!("cannot be read: {error}; check the path"));
    let file = std::fs::File::open(path).map_err(unreadable)?;
    let within_limit = |size| limits::check("bytes", size, limits::BYTES).map_err(|error| Error::file(path, error));
    within_limit(file.metadata().map_err(unreadable)?.len() as usize)?;
    let mut bytes = Vec::new();
    file.take(limits::BYTES as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    within_limit(bytes.len())?;
    if bytes.is_empty() {
        return Err(Error::file(path, "the file is empty; check that it was saved"));
    }
    Ok(bytes)
}

/// Reads a text file; see [`decode`].
pub fn read(path: &Path) -> Result<String> {
    decode(&read_bytes(path)?).map_err(|message| Error::file(path, message))
}

/// Decodes UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark, and makes every line end `\n`.
pub fn decode(bytes: &[u8]) -> Result<String, &'static str> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess_encoding(bytes), 0));
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    // Ctrl-Z ends a file written by DOS tools.
    let text = text.trim_end_matches('\x1a');
    if malformed || text.bytes().any(|byte| byte < 9 || (14..27).contains(&byte)) {
        return Err("this is a binary or damaged file, not text; save it as UTF-8");
    }
    if text.trim().is_empty() {
        return Err("the file is empty; check that it was saved");
    }
    Ok(if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.to_owned() })
}

/// Our formats are mostly ASCII, so unmarked UTF-16 has a zero in every other byte.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    let head = &bytes[..bytes.len().min(256)];
    let zeros = |parity| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (0, odd) if odd * 3 > head.len() => UTF_16LE,
        (even, 0) if even * 3 > head.len() => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => encoding_rs::UTF_8,
        _ => WINDOWS_1252,
    }
}

/// One spelling for text that looks the same: composed accents (NFC), plain spaces, and no marks of zero width.
pub fn normalised(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let visible = text.chars().filter(|character| !['\u{200b}', '\u{2060}', '\u{feff}'].contains(character));
    let spaced = visible.map(|character| if ['\u{a0}', '\u{202f}'].contains(&character) { ' ' } else { character });
    spaced.nfc().collect::<String>().into()
}

/// The end of an error about an unknown `word`: the nearest of `known`, or the first few of them.
pub fn suggestion<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().take(10_000).collect();
    let word: String = word.to_lowercase().chars().take(100).collect();
    let nearest = known.iter().map(|name| (strsim::damerau_levenshtein(&word, &name.to_lowercase()), name)).min();
    match nearest {
        None => "there are none".to_owned(),
        Some((distance, name)) if distance <= 1 + word.len() / 3 => format!("did you mean `{name}`?"),
        Some(_) => {
            let more = if known.len() > 24 { ", …" } else { "" };
            format!("use one of {}{more}", known[..known.len().min(24)].join(", "))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let text = "# café\nstates: 2\n";
        let utf16: Vec<u8> = text.replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
        let marked = [&[0xff, 0xfe], &utf16[..]].concat();
        let with_bom = format!("\u{feff}{text}");
        for bytes in [&utf16[..], &marked, with_bom.as_bytes(), b"# caf\xe9\rstates: 2\r"] {
            assert_eq!(decode(bytes).unwrap(), text);
        }
        assert!(decode(b"\x7fELF\x02\x01\x01\0\0\0").is_err());
    }
}
