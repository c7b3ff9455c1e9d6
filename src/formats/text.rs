//! From a file's bytes to text: the one place that decodes.

use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use unicode_normalization::UnicodeNormalization;

use super::error::{Flaw, InputError};
use super::limits::{self, Size};
use super::notes::Notes;
use super::{bytes, packing};

const SAVE_AS_UTF8: &str = "save the file as UTF-8";

/// What people have in place of a text file: where its mark stands, the mark, and what to do.
const NOT_TEXT: [(usize, &[u8], &str); 14] = [
    (0, b"\xd0\xcf\x11\xe0", "it is an Excel workbook; save the sheet as CSV"),
    (0, b"7z\xbc\xaf", "it is a 7-Zip archive; unpack it, and name the file inside"),
    (0, b"Rar!\x1a", "it is a RAR archive; unpack it, and name the file inside"),
    (0, b"PAR1\x15", "it is a Parquet table; export it as CSV"),
    (0, b"ARROW1\0", "it is an Arrow table; export it as CSV"),
    (0, b"SQLite format 3\0", "it is an SQLite database; export a table as CSV"),
    (0, b"\x89HDF", "it is an HDF5 file; export the data as CSV"),
    (0, b"\x93NUMPY", "it is a NumPy array; write it with numpy.savetxt"),
    (0, b"\x80\x04\x95", "it is a Python pickle; export the data as CSV"),
    (0, b"MATLAB 5.0", "it is a MATLAB file; write the matrix with writematrix"),
    (0, b"%PDF-", "it is a PDF document, not the data; export that as CSV"),
    (256, b"\0ustar", "it is a tar archive; unpack it, and name the file inside"),
    (0, b"\xff\xfe\0\0", "it is in UTF-32; save the file as UTF-8"),
    (0, b"version https://git-lfs", "it is a Git LFS pointer, not the data; fetch that with `git lfs pull`"),
];

/// A scenario's text, whatever its packing and encoding, with `\n` for every line end.
pub(crate) fn read_text(path: &Path) -> Result<String, InputError> {
    load(path, limits::SCENARIO, &mut Notes::of(path)).map_err(|flaw| flaw.in_file(path))
}

/// Reads a data file and hands its text to `parse`.
pub(super) fn read_data<T>(path: &Path, parse: impl FnOnce(&str, Notes) -> Result<T, Flaw>) -> Result<T, InputError> {
    let mut notes = Notes::of(path);
    let parsed = load(path, limits::DATA, &mut notes).and_then(|mut text| {
        if !text.is_ascii() {
            // A name must equal itself however its accents are stored, and in files joined end to end.
            text = text.nfc().filter(|&c| c != '\u{feff}').collect();
        }
        let start = text.trim_start().chars().take(14).collect::<String>().to_ascii_lowercase();
        if start.is_empty() {
            Err(Flaw::new("the file is empty; export or download it again"))
        } else if start == "<!doctype html" || start.starts_with("<html") {
            Err(Flaw::new("it is a web page, not the data; download the raw file"))
        } else {
            parse(&text, notes)
        }
    });
    parsed.map_err(|flaw| flaw.in_file(path))
}

fn load(path: &Path, limit: Size, notes: &mut Notes) -> Result<String, Flaw> {
    let bytes = packing::unpack(bytes::read(path, limit)?, limit, notes)?;
    let has_mark = |at: usize, mark| bytes.get(at..).is_some_and(|rest| rest.starts_with(mark));
    if let Some((.., cause)) = NOT_TEXT.iter().find(|(at, mark, _)| has_mark(*at, mark)) {
        return Err(Flaw::new(*cause));
    }
    let mut text = decode(bytes, notes)?;
    if text.contains('\r') {
        text = text.replace("\r\n", "\n");
    }
    if text.contains('\r') {
        text = text.replace('\r', "\n");
    }
    refuse_binary(text.as_bytes())?;
    Ok(text)
}

fn decode(bytes: Vec<u8>, notes: &mut Notes) -> Result<String, Flaw> {
    let marked = Encoding::for_bom(&bytes).or(match bytes[..] {
        [1..=255, 0, 1..=255, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=255, 0, 1..=255, ..] => Some((UTF_16BE, 0)),
        _ => None,
    });
    if let Some((encoding, mark_length)) = marked {
        return decode_as(encoding, &bytes[mark_length..]);
    }
    let bytes = match String::from_utf8(bytes) {
        Ok(text) => return Ok(text),
        Err(error) => error.into_bytes(),
    };
    refuse_binary(&bytes)?;
    if let Some(encoding) = declared_in_xml(&bytes) {
        return decode_as(encoding, &bytes);
    }
    // Western text has an accent here and there. Other scripts' code pages give runs of high bytes.
    if let Some(offset) = bytes.windows(3).position(|run| run.iter().all(|byte| !byte.is_ascii())) {
        let cause = format!("the text is in neither UTF-8 nor Windows-1252 throughout; {SAVE_AS_UTF8}");
        return Err(Flaw::within(&bytes, offset, cause));
    }
    if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) {
        return decode_as(UTF_8, &bytes);
    }
    notes.warn(format!("it is not UTF-8, and was read as Windows-1252; if names look wrong, {SAVE_AS_UTF8}"));
    decode_as(WINDOWS_1252, &bytes)
}

fn decode_as(encoding: &'static Encoding, bytes: &[u8]) -> Result<String, Flaw> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::with_capacity(decoder.max_utf8_buffer_length_without_replacement(bytes.len()).unwrap_or(0));
    match decoder.decode_to_string_without_replacement(bytes, &mut text, true).0 {
        DecoderResult::InputEmpty => Ok(text),
        _ => {
            let cause = format!("a character is not {}, as the rest is; retype it and {SAVE_AS_UTF8}", encoding.name());
            Err(Flaw::within(&text, text.len(), cause))
        }
    }
}

/// The encoding that an opening `<?xml ... ?>` names.
fn declared_in_xml(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let (_, rest) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    let label = rest.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.is_ascii_compatible())
}

fn refuse_binary(bytes: &[u8]) -> Result<(), Flaw> {
    if !bytes.contains(&0) {
        return Ok(());
    }
    let offset = bytes.iter().take_while(|&&byte| byte != 0).count();
    Err(Flaw::within(bytes, offset, "there is a NUL byte, so this is not text; export the data as plain text"))
}
