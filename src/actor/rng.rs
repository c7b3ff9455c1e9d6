//! Random numbers that are the same on every machine.
//!
//! The distributions are not those of `rand_distr`, whose draws may change with any minor version. The
//! generator is that of `rand_xoshiro`, whose seeding cannot be inlined: each message seeds one.

use std::convert::Infallible;

use rand::TryRng;
use rand::rand_core::utils::fill_bytes_via_next_word;

use super::Duration;

/// The concerns that each have streams of their own, so that changing one leaves the others'
/// draws alone. The numbers are part of what a seed means: add to them, never reorder them.
#[derive(Clone, Copy)]
pub(crate) enum Stream {
    Peer = 1,
    Network = 2,
    Topology = 3,
    Churn = 4,
    Workload = 5,
    Faults = 6,
    Contacts = 7,
    Sites = 8,
    Observer = 9,
    Explore = 10,
    Hosts = 11,
    Disk = 12,
    Variations = 13,
    Plots = 14,
    Adversary = 15,
}

const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

/// Stirs `value` into `state` with the SplitMix64 finaliser: a portable hash.
#[inline]
pub(crate) const fn mix(state: u64, value: u64) -> u64 {
    let mut z = (state ^ value.wrapping_mul(GOLDEN_RATIO)).wrapping_add(GOLDEN_RATIO);
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// A seeded generator (xoroshiro128++). Its draws use no platform mathematics. It is also a generator
/// of `rand` 0.10; seed one of another version from its [`bits`](Self::bits).
///
/// ```
/// let mut rng = peerlab::Rng::new(7);
/// assert!(rng.below(6) < 6);
/// assert_eq!(rng.pick(&["only"]), Some(&"only"));
/// ```
#[derive(Clone, Debug)]
pub struct Rng(u64, u64);

impl Rng {
    /// The generator that `seed` names. Its first draw also serves as a portable hash of `seed`.
    #[inline(always)]
    pub fn new(seed: u64) -> Self {
        // These are the first two draws of SplitMix64, which are never both zero.
        Self(mix(seed, 0), mix(seed.wrapping_add(GOLDEN_RATIO), 0))
    }

    /// Stream number `index` of one concern of the run with this `seed`.
    pub(crate) fn stream(seed: u64, concern: Stream, index: u64) -> Self {
        Self::new(mix(mix(seed, concern as u64), index))
    }

    /// A generator of its own, seeded from this one: for a crate that keeps its generator.
    pub fn fork(&mut self) -> Self {
        Self::new(self.bits())
    }

    /// 64 random bits.
    #[inline(always)]
    pub fn bits(&mut self) -> u64 {
        let (first, both) = (self.0, self.0 ^ self.1);
        let drawn = first.wrapping_add(self.1).rotate_left(17).wrapping_add(first);
        *self = Self(first.rotate_left(49) ^ both ^ (both << 21), both.rotate_left(28));
        drawn
    }

    /// A whole number from 0 to `bound - 1`, or 0 if `bound` is 0.
    #[inline(always)]
    pub fn below(&mut self, bound: u64) -> u64 {
        loop {
            let wide = u128::from(self.bits()) * u128::from(bound);
            // Rejecting the short first stretch of each multiple removes the bias.
            if wide as u64 >= bound || wide as u64 >= bound.wrapping_neg() % bound {
                return (wide >> 64) as u64;
            }
        }
    }

    /// An index into a list of `len` items.
    #[inline]
    pub fn index(&mut self, len: usize) -> usize {
        self.below(len as u64) as usize
    }

    /// A number in [0, 1).
    #[inline]
    pub fn unit(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// True with this probability.
    #[inline]
    pub fn chance(&mut self, probability: f64) -> bool {
        self.unit() < probability
    }

    /// A span from `min` to `max`, both included.
    #[inline(always)]
    pub fn between(&mut self, min: Duration, max: Duration) -> Duration {
        min + Duration::from_nanos(self.below((max - min).as_nanos().saturating_add(1)))
    }

    /// One of `items`, if there are any.
    pub fn pick<'a, T>(&mut self, items: &'a [T]) -> Option<&'a T> {
        items.get(self.index(items.len()))
    }

    /// Puts `items` in random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.index(last + 1));
        }
    }

    /// An exponentially distributed number with mean 1.
    pub fn exponential(&mut self) -> f64 {
        -libm::log(1.0 - self.unit())
    }

    /// A normally distributed number with mean 0 and standard deviation 1.
    pub fn normal(&mut self) -> f64 {
        libm::sqrt(2.0 * self.exponential()) * libm::cos(std::f64::consts::TAU * self.unit())
    }
}

impl TryRng for Rng {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(self.bits() as u32)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.bits())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        fill_bytes_via_next_word(bytes, || self.try_next_u64())
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng as _, SeedableRng};

    #[test]
    fn it_draws_what_the_published_generator_does() {
        for seed in (0..100).flat_map(|it| [it, !it, super::GOLDEN_RATIO.wrapping_mul(it).wrapping_neg()]) {
            let (mut own, mut published) =
                (super::Rng::new(seed), rand_xoshiro::Xoroshiro128PlusPlus::seed_from_u64(seed));
            let (mut own_bytes, mut published_bytes) = ([0; 45], [0; 45]);
            own.fill_bytes(&mut own_bytes);
            published.fill_bytes(&mut published_bytes);
            assert_eq!(
                (own_bytes, own.next_u32(), own.bits()),
                (published_bytes, published.next_u32(), published.next_u64())
            );
        }
    }
}
