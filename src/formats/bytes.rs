//! A file's bytes, within a limit.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::error::Flaw;
use super::limits::Size;

pub(super) fn read(path: &Path, limit: Size) -> Result<Vec<u8>, Flaw> {
    let unreadable = |error: io::Error| {
        Flaw::new(match error.kind() {
            io::ErrorKind::NotFound => "there is no such file; check the path".to_owned(),
            io::ErrorKind::IsADirectory => "it is a folder; name a file in it".to_owned(),
            _ => format!("it cannot be read: {error}"),
        })
    };
    let too_large = || Flaw::new(format!("it is larger than {limit}"));
    let file = File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len();
    if size > limit.bytes {
        return Err(too_large());
    }
    // A pipe has no size, so the limit also holds while reading.
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(size as usize).map_err(|error| unreadable(error.into()))?;
    file.take(limit.bytes + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() as u64 > limit.bytes { Err(too_large()) } else { Ok(bytes) }
}
