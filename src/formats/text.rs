//! From a file's bytes to text: the one place that decodes.

use std::path::Path;

use unicode_normalization::UnicodeNormalization;

use super::error::{Flaw, InputError};
use super::limits::{self, Size};
use super::notes::Notes;
use super::{bytes, packing};

/// What a download may give in place of the data, by how it starts.
const NOT_THE_DATA: [(&str, &str); 3] = [
    ("<!doctype html", "it is a web page, not the data; download the raw file"),
    ("<html", "it is a web page, not the data; download the raw file"),
    ("version https://git-lfs", "it is a Git LFS pointer, not the data; fetch that with `git lfs pull`"),
];

/// A scenario's text, with `\n` for every line end.
pub(crate) fn read_text(path: &Path) -> Result<String, InputError> {
    load(path, limits::SCENARIO, &mut Notes::of(path)).map_err(|flaw| flaw.in_file(path))
}

/// Reads a data file and hands its text to `parse`.
pub(super) fn read_data<T>(path: &Path, parse: impl FnOnce(&str, Notes) -> Result<T, Flaw>) -> Result<T, InputError> {
    let mut notes = Notes::of(path);
    let text = load(path, limits::DATA, &mut notes).and_then(as_data);
    text.and_then(|text| parse(&text, notes)).map_err(|flaw| flaw.in_file(path))
}

fn load(path: &Path, limit: Size, notes: &mut Notes) -> Result<String, Flaw> {
    let bytes = packing::unpack(path, bytes::read(path, limit)?, limit, notes)?;
    let (text, encoding, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
    let mut text = text.into_owned();
    drop(bytes);
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    if let Some(offset) = text.find('\0') {
        let fix = "save a workbook or other data as CSV in UTF-8, and unpack an archive, \
                   or end its name in .gz, .bz2, .xz, .zst or .zip if it is one of those";
        return Err(Flaw::within(&text, offset, format!("there is a NUL byte, so this is not UTF-8 text; {fix}")));
    } else if is_malformed {
        let offset = text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0);
        let column = text[..offset].chars().rev().take_while(|&c| c != '\n').count() + 1;
        let fix = "save the file as UTF-8, which a spreadsheet calls \"CSV UTF-8\"";
        return Err(Flaw::within(&text, offset, format!("character {column} is not {}; {fix}", encoding.name())));
    }
    Ok(text)
}

fn as_data(mut text: String) -> Result<String, Flaw> {
    if !text.is_ascii() {
        // Names that look the same must be the same, whatever their accents' form and their invisible characters.
        let visible = text.nfc().filter(|c| !['\u{feff}', '\u{200b}'].contains(c));
        text = visible.map(|c| if ['\u{a0}', '\u{202f}'].contains(&c) { ' ' } else { c }).collect();
    }
    let start = text.trim_start().chars().take(30).collect::<String>().to_ascii_lowercase();
    match NOT_THE_DATA.iter().find(|(mark, _)| start.starts_with(mark)) {
        Some((_, cause)) => Err(Flaw::new(*cause)),
        None if start.is_empty() => Err(Flaw::new("the file is empty; export or download it again")),
        None => Ok(text),
    }
}
