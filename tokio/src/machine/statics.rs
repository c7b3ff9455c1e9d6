//! Gives each peer statics of its own.
//!
//! The guest's statics have one place. For a turn, a peer puts there the lines in which its own differ from those of the
//! executable, and afterwards takes them out again.
//!
//! Contract: the guest's code runs only within a [`Turn`], of which there is one at a time.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::Image;

pub(super) const LINE: usize = 64;
/// Most blocks of so many bytes have no change, which one comparison shows.
const BLOCK: usize = 16 * LINE;

static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

/// Each line with its offset.
#[derive(Default)]
pub(crate) struct Statics(Vec<(u32, [u8; LINE])>);

pub(crate) struct Turn<'a> {
    statics: &'a mut Statics,
    image: &'static Image,
    _alone: MutexGuard<'static, ()>,
}

impl Statics {
    pub fn take_turn(&mut self, image: &'static Image) -> Turn<'_> {
        let _alone = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
        super::traps::set_for_this_thread();
        let mut turn = Turn { statics: self, image, _alone };
        let (place, own) = turn.parts();
        own.drain(..).for_each(|(offset, line)| place[offset as usize..][..LINE].copy_from_slice(&line));
        turn
    }
}

impl Turn<'_> {
    fn parts(&mut self) -> (&mut [u8], &mut Vec<(u32, [u8; LINE])>) {
        // SAFETY: That much is mapped there and writable, and no guest runs while it is borrowed.
        let place = unsafe { std::slice::from_raw_parts_mut(self.image.statics as *mut u8, self.image.pristine.len()) };
        (place, &mut self.statics.0)
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let pristine = &self.image.pristine;
        let (place, own) = self.parts();
        let blocks = place.chunks_mut(BLOCK).zip(pristine.chunks(BLOCK)).zip((0..).step_by(BLOCK));
        for ((block, pristine), start) in blocks.filter(|((block, pristine), _)| block != pristine) {
            let lines = block.as_chunks_mut::<LINE>().0.iter_mut().zip(pristine.as_chunks::<LINE>().0);
            for ((line, pristine), offset) in lines.zip((start..).step_by(LINE)).filter(|((line, old), _)| line != old)
            {
                own.push((offset, std::mem::replace(line, *pristine)));
            }
        }
    }
}
