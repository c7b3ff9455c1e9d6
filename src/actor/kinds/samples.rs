//! Makes up messages by decoding arbitrary bytes, to learn what a type's declaration does not tell.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::actor::Rng;

const LENGTH: usize = 512;

/// Bytes that begin with the variants in `path`. Most of the rest are small, as lengths, flags and
/// the numbers of variants are.
fn arbitrary(path: &[u32], rng: &mut Rng) -> Vec<u8> {
    let mut bytes: Vec<u8> = path.iter().flat_map(|index| postcard::to_stdvec(index).unwrap_or_default()).collect();
    let bound = [2, 2, 3, 8][rng.index(4)];
    let wide = rng.index(8);
    bytes.extend((0..LENGTH).map(|place| rng.below(if place == wide { 64 } else { bound }) as u8));
    bytes
}

/// Messages of the variant that `path` leads to.
pub(super) fn samples<M: DeserializeOwned>(path: &[u32]) -> impl Iterator<Item = M> {
    const TRIES: usize = 200;
    let mut rng = Rng::new(0);
    (0..TRIES).filter_map(move |_| postcard::from_bytes(&arbitrary(path, &mut rng)).ok())
}

/// Why postcard cannot carry some of the messages that `path` leads to, if that shows.
pub(super) fn flaw(path: &[u32], try_bytes: fn(&[u8]) -> Option<&'static str>) -> Option<&'static str> {
    const TRIES: usize = 100;
    let mut rng = Rng::new(0);
    (0..TRIES).find_map(|_| try_bytes(&arbitrary(path, &mut rng)))
}

/// Decodes a message if it can, and sends that through postcard once more.
pub(super) fn try_bytes<M: Serialize + DeserializeOwned>(bytes: &[u8]) -> Option<&'static str> {
    const NEEDS_NAMES: &str = "it has serde's `untagged`, `tag` or `flatten`, or something else that needs a \
                               format with names in it, such as a JSON value";
    const NOT_READ_BACK: &str = "it is not read as it is written, as happens with `skip_serializing_if`, or with \
                                 `skip` on a variant that is not the last";
    let mut bytes = bytes.to_vec();
    for round in 0..2 {
        let message: M = match postcard::take_from_bytes(&bytes) {
            Err(postcard::Error::WontImplement) => return Some(NEEDS_NAMES),
            Ok((message, rest)) if round == 0 || rest.is_empty() => message,
            _ => return (round > 0).then_some(NOT_READ_BACK),
        };
        let again = match postcard::to_stdvec(&message) {
            Ok(again) => again,
            Err(error) => return (error == postcard::Error::SerializeSeqLengthUnknown).then_some(NEEDS_NAMES),
        };
        // A hashed collection may come out in another order.
        let sum = |bytes: &[u8]| bytes.iter().map(|&byte| usize::from(byte) + 1).sum::<usize>();
        if round > 0 && sum(&again) != sum(&bytes) {
            return Some(NOT_READ_BACK);
        }
        bytes = again;
    }
    None
}
