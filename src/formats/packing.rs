//! Packed files, known by their extension: gzip, bzip2, xz, zstd and zip.

use std::cell::Cell;
use std::io::{self, Cursor, Read};
use std::path::Path;

use ruzstd::decoding::StreamingDecoder;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};

use super::error::{Flaw, abridged, quoted};
use super::limits::{self, Size};
use super::notes::Notes;

/// The most memory that a file may ask its decoder to take. `xz -9` needs a quarter of it.
const DECODER_KIB: u32 = 256 << 10;

/// What the file at `path` unpacks to, or its bytes as they are if its extension is that of no packing.
pub(super) fn unpack(path: &Path, packed: Vec<u8>, limit: Size, notes: &mut Notes) -> Result<Vec<u8>, Flaw> {
    let used = Cell::new(0);
    let mut source = Source { bytes: &packed, used: &used };
    let mut output = Output { bytes: Vec::new(), limit, used: &used };
    match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
        Some("gz") => output.drain(&mut flate2::read::MultiGzDecoder::new(source)),
        Some("bz2") => output.drain(&mut bzip2::read::MultiBzDecoder::new(source)),
        Some("xz") => output.drain(&mut lzma_rust2::XzReader::new_mem_limit(source, true, DECODER_KIB)),
        Some("zst") => zstd_frames(&mut source, &mut output),
        Some("zip") => zip_member(&packed, &mut output, notes),
        _ => return Ok(packed),
    }?;
    Ok(output.bytes)
}

fn damaged(error: impl ToString) -> Flaw {
    let fix = "download it again, or if it is not packed as its extension says, rename it";
    Flaw::new(format!("it cannot be unpacked ({}); {fix}", abridged(error)))
}

/// Packed bytes, and how many of them the decoder has taken.
struct Source<'a> {
    bytes: &'a [u8],
    used: &'a Cell<usize>,
}

impl Source<'_> {
    fn rest(&self) -> &[u8] {
        self.bytes.get(self.used.get()..).unwrap_or_default()
    }
}

impl Read for Source<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.rest().read(buffer).inspect(|count| self.used.update(|used| used + count))
    }
}

struct Output<'a> {
    bytes: Vec<u8>,
    limit: Size,
    used: &'a Cell<usize>,
}

impl Output<'_> {
    /// The limits hold at each step, so that a bomb is refused long before it is unpacked.
    fn drain(&mut self, decoder: &mut dyn Read) -> Result<(), Flaw> {
        while decoder.take(1 << 20).read_to_end(&mut self.bytes).map_err(damaged)? > 0 {
            let (used, unpacked) = (self.used.get() as u64, self.bytes.len() as u64);
            let limit = if unpacked > self.limit.bytes {
                self.limit.to_string()
            } else if unpacked > limits::ALWAYS_UNPACKED.max(used * limits::UNPACK_RATIO) {
                format!("the limit of {} times its size; if it is real data, unpack it first", limits::UNPACK_RATIO)
            } else {
                continue;
            };
            return Err(Flaw::new(format!("it unpacks to more than {limit}")));
        }
        Ok(())
    }
}

/// The decoder takes one frame, and leaves the checksum to its caller.
fn zstd_frames(source: &mut Source<'_>, output: &mut Output<'_>) -> Result<(), Flaw> {
    while !source.rest().is_empty() {
        let mut frame = match StreamingDecoder::new_with_max_window_size(&mut *source, u64::from(DECODER_KIB) << 10) {
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame { length, .. })) => {
                source.used.update(|used| used + length as usize);
                continue;
            }
            frame => frame.map_err(damaged)?,
        };
        output.drain(&mut frame)?;
        let frame = frame.into_frame_decoder();
        if frame.get_checksum_from_data().is_some_and(|given| Some(given) != frame.get_calculated_checksum()) {
            return Err(damaged("its checksum is wrong"));
        }
    }
    Ok(())
}

/// Unpacks the one file of an archive that is not about the data.
fn zip_member(packed: &[u8], output: &mut Output<'_>, notes: &mut Notes) -> Result<(), Flaw> {
    let mut archive = zip::ZipArchive::new(Cursor::new(packed)).map_err(damaged)?;
    let names: Result<Vec<String>, _> = archive.file_names().map(|name| name.map(String::from)).collect();
    let mut names = names.map_err(damaged)?;
    names.retain(|name| {
        let file = name.rsplit('/').next().unwrap_or(name).to_lowercase();
        !file.is_empty() && ![".", "readme", "license", "licence", "copying"].iter().any(|it| file.starts_with(it))
    });
    let name = match &names[..] {
        [only] => only,
        [] => return Err(Flaw::new("the zip archive holds no data file; download it again")),
        [first, second, ..] => {
            let (count, first, second) = (names.len(), quoted(first), quoted(second));
            let cause = format!("the zip archive holds {count} files, such as {first} and {second}");
            return Err(Flaw::new(cause + "; unpack it, and name one"));
        }
    };
    notes.skip(format!("all of the zip archive but {}", quoted(name)));
    let unread =
        |error| Flaw::new(format!("{} cannot be unpacked here ({}); unpack it", quoted(name), abridged(error)));
    let mut member = archive.by_name(name).map_err(unread)?;
    output.used.set(packed.len());
    output.drain(&mut member)
}
