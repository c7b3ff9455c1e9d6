//! From a file's bytes to text: the one place that unpacks and decodes.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::bufread::MultiGzDecoder;
use unicode_normalization::UnicodeNormalization;

use super::error::{Flaw, InputError};
use super::limits;
use super::notes::Notes;

const GZIP: &[u8] = b"\x1f\x8b";
const SAVE_AS_UTF8: &str = "save the file as UTF-8";

/// What people have in place of a text file: where its mark stands, the mark, and what to do.
const NOT_TEXT: [(usize, &[u8], &str); 9] = [
    (0, GZIP, "it is gzipped twice; unpack it once"),
    (0, b"PK\x03\x04", "it is a zip archive or a workbook; unpack it, or save the sheet as CSV"),
    (0, b"\xd0\xcf\x11\xe0", "it is an Excel workbook; save the sheet as CSV"),
    (4, b"1AY&SY", "it is packed with bzip2, and only gzip is read; unpack it"),
    (0, b"\xfd7zXZ", "it is packed with xz, and only gzip is read; unpack it"),
    (0, b"\x28\xb5\x2f\xfd", "it is packed with zstd, and only gzip is read; unpack it"),
    (256, b"\0ustar", "it is a tar archive; unpack it, and name the file inside"),
    (0, b"\xff\xfe\0\0", "it is in UTF-32; save the file as UTF-8"),
    (0, b"version https://git-lfs", "it is a Git LFS pointer, not the data; fetch that with `git lfs pull`"),
];

/// A file's text, whatever its packing and encoding, with `\n` for every line end.
pub(crate) fn read_text(path: &Path) -> Result<String, InputError> {
    load(path, &mut Notes::of(path)).map_err(|flaw| flaw.in_file(path))
}

/// Reads a data file and hands its text to `parse`.
pub(super) fn read_data<T>(path: &Path, parse: impl FnOnce(&str, Notes) -> Result<T, Flaw>) -> Result<T, InputError> {
    let mut notes = Notes::of(path);
    let parsed = load(path, &mut notes).and_then(|mut text| {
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

fn load(path: &Path, notes: &mut Notes) -> Result<String, Flaw> {
    let mut bytes = read_bytes(path)?;
    if bytes.starts_with(GZIP) {
        bytes = unpack(&bytes)?;
    }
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

fn read_bytes(path: &Path) -> Result<Vec<u8>, Flaw> {
    let unreadable = |error: io::Error| {
        Flaw::new(match error.kind() {
            io::ErrorKind::NotFound => "there is no such file; check the path".to_owned(),
            io::ErrorKind::IsADirectory => "it is a folder; name a file in it".to_owned(),
            _ => format!("it cannot be read: {error}"),
        })
    };
    let too_large =
        || Flaw::new(format!("it is larger than the limit of {} MiB; use a part of it", limits::BYTES >> 20));
    let file = File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len();
    if size > limits::BYTES {
        return Err(too_large());
    }
    // A pipe has no size, so the limit also holds while reading.
    let mut bytes = Vec::with_capacity(size as usize);
    file.take(limits::BYTES + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() as u64 > limits::BYTES { Err(too_large()) } else { Ok(bytes) }
}

/// The limits hold at each step, so that a bomb is refused long before it is unpacked.
fn unpack(packed: &[u8]) -> Result<Vec<u8>, Flaw> {
    let damaged = |error| Flaw::new(format!("the gzip data is damaged or cut short ({error}); download it again"));
    let mut decoder = MultiGzDecoder::new(packed);
    let mut bytes = Vec::new();
    while (&mut decoder).take(1 << 20).read_to_end(&mut bytes).map_err(damaged)? > 0 {
        let (used, unpacked) = ((packed.len() - decoder.get_ref().len()) as u64, bytes.len() as u64);
        let limit = if unpacked > limits::BYTES {
            format!("{} MiB; use a part of it", limits::BYTES >> 20)
        } else if unpacked > limits::ALWAYS_UNPACKED.max(used * limits::UNPACK_RATIO) {
            format!("{} times its size; if it is real data, unpack it first", limits::UNPACK_RATIO)
        } else {
            continue;
        };
        return Err(Flaw::new(format!("it unpacks to more than the limit of {limit}")));
    }
    Ok(bytes)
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
