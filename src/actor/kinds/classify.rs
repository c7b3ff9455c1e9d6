//! Finds a message's kind from the first bytes of its encoding, which are its variant numbers.

use postcard::ser_flavors::Flavor;
use serde::Serialize;

use super::Variant;

#[inline]
pub(super) fn kind(variants: &[Variant], message: &impl Serialize) -> u16 {
    let mut kind = 0;
    let _stops_early =
        postcard::serialize_with_flavor(message, Reader { variants, place: 0, shift: 0, kind: &mut kind });
    kind
}

/// Takes the encoder's output, and stops it as soon as the kind is known.
struct Reader<'a> {
    variants: &'a [Variant],
    place: usize,
    shift: u32,
    kind: &'a mut u16,
}

impl Flavor for Reader<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        // Variant numbers are varints: seven bits a byte, and a high bit for "more".
        self.place += usize::from(byte & 0x7f) << self.shift;
        if byte >= 0x80 && self.shift == 0 {
            self.shift = 7;
            return Ok(());
        }
        match self.variants.get(self.place) {
            Some(&Variant::Wraps(inner)) => {
                (self.place, self.shift) = (inner.into(), 0);
                return Ok(());
            }
            Some(&Variant::Kind(kind)) => *self.kind = kind,
            None => {}
        }
        Err(postcard::Error::SerializeBufferFull)
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}
