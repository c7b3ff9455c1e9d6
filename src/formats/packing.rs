//! Packed files: gzip, bzip2, xz, zstd and zip.

use std::cell::Cell;
use std::io::{self, Cursor, Read};

use ruzstd::decoding::StreamingDecoder;

use super::error::{Flaw, abridged, quoted};
use super::limits::{self, Size};
use super::notes::Notes;

/// The most memory that a file may ask its decoder to take. `xz -9` needs a quarter of it.
const DECODER_KIB: u32 = 256 << 10;

#[derive(Clone, Copy)]
enum Packing {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
    Zip,
}

impl Packing {
    fn of(bytes: &[u8]) -> Option<Self> {
        Some(match bytes {
            [0x1f, 0x8b, ..] => Self::Gzip,
            [b'B', b'Z', b'h', _, b'1', b'A', b'Y', b'&', b'S', b'Y', ..] => Self::Bzip2,
            [0xfd, b'7', b'z', b'X', b'Z', ..] => Self::Xz,
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Self::Zip,
            _ => return None,
        })
    }

    fn damaged(self, error: impl ToString) -> Flaw {
        let name = ["gzip", "bzip2", "xz", "zstd", "zip"][self as usize];
        Flaw::new(format!("the {name} data is damaged or cut short ({}); download it again", abridged(error)))
    }
}

/// What `packed` unpacks to, or itself if it is not packed.
pub(super) fn unpack(packed: Vec<u8>, limit: Size, notes: &mut Notes) -> Result<Vec<u8>, Flaw> {
    let Some(packing) = Packing::of(&packed) else { return Ok(packed) };
    let used = Cell::new(0);
    let mut source = Source { bytes: &packed, used: &used };
    let mut output = Output { bytes: Vec::new(), packing, limit, used: &used };
    match packing {
        Packing::Gzip => output.drain(&mut flate2::read::MultiGzDecoder::new(source)),
        Packing::Bzip2 => output.drain(&mut bzip2::read::MultiBzDecoder::new(source)),
        Packing::Xz => output.drain(&mut lzma_rust2::XzReader::new_mem_limit(source, true, DECODER_KIB)),
        Packing::Zstd => zstd_frames(&mut source, &mut output),
        Packing::Zip => zip_member(&packed, &mut output, notes),
    }?;
    match Packing::of(&output.bytes) {
        Some(_) => Err(Flaw::new("it is packed twice; unpack it once")),
        None => Ok(output.bytes),
    }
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
    packing: Packing,
    limit: Size,
    used: &'a Cell<usize>,
}

impl Output<'_> {
    /// The limits hold at each step, so that a bomb is refused long before it is unpacked.
    fn drain(&mut self, decoder: &mut dyn Read) -> Result<(), Flaw> {
        while decoder.take(1 << 20).read_to_end(&mut self.bytes).map_err(|error| self.packing.damaged(error))? > 0 {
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

fn zstd_frames(source: &mut Source<'_>, output: &mut Output<'_>) -> Result<(), Flaw> {
    while !source.rest().is_empty() {
        if let [0x50..=0x5f, 0x2a, 0x4d, 0x18, a, b, c, d, ..] = *source.rest() {
            source.used.update(|used| used + 8 + u32::from_le_bytes([a, b, c, d]) as usize);
            continue;
        }
        let frame = StreamingDecoder::new_with_max_window_size(&mut *source, u64::from(DECODER_KIB) << 10);
        let mut frame = frame.map_err(|error| Packing::Zstd.damaged(error))?;
        output.drain(&mut frame)?;
        let frame = frame.into_frame_decoder();
        if frame.get_checksum_from_data().is_some_and(|given| Some(given) != frame.get_calculated_checksum()) {
            return Err(Packing::Zstd.damaged("its checksum is wrong"));
        }
    }
    Ok(())
}

/// Unpacks the one file of an archive that is not about the data.
fn zip_member(packed: &[u8], output: &mut Output<'_>, notes: &mut Notes) -> Result<(), Flaw> {
    let mut archive = zip::ZipArchive::new(Cursor::new(packed)).map_err(|error| Packing::Zip.damaged(error))?;
    let names: Result<Vec<String>, _> = archive.file_names().map(|name| name.map(String::from)).collect();
    let mut names = names.map_err(|error| Packing::Zip.damaged(error))?;
    if names.iter().any(|name| name == "[Content_Types].xml" || name == "mimetype") {
        return Err(Flaw::new("it is a workbook or a document; save the sheet as CSV"));
    }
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
