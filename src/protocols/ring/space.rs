//! The ring of keys, and distances on it.

use serde::{Deserialize, Serialize};

use crate::actor::{Key, PeerId, Rng};

/// A direction along the ring. Keys grow to the right.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Side {
    Left,
    Right,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Left, Self::Right];

    pub fn opposite(self) -> Self {
        match self {
            Self::Left => Self::Right,
            Self::Right => Self::Left,
        }
    }

    pub fn random(rng: &mut Rng) -> Self {
        Self::BOTH[rng.index(2)]
    }
}

/// A place on the ring, and the peer that is thought to sit there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Contact {
    pub key: Key,
    pub peer: PeerId,
}

/// Who owns a key, and so which way requests travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ownership {
    /// The nearest peer on either side; of two as near, the one to the right.
    Nearest,
    /// The first peer at or after the key.
    Successor,
}

/// The keys from 0 to `last`, where the ring closes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Space {
    last: u64,
}

impl Space {
    pub const FULL: Self = Self { last: u64::MAX };

    pub fn with_places(places: u64) -> Self {
        Self { last: places.saturating_sub(1) }
    }

    pub fn size(self) -> f64 {
        self.last as f64 + 1.0
    }

    pub fn contains(self, key: Key) -> bool {
        key.0 <= self.last
    }

    /// Where on the ring a stored value with any 64-bit key belongs.
    #[inline]
    pub fn place_of(self, key: Key) -> Key {
        if self.contains(key) { key } else { Key(key.0 % (self.last + 1)) }
    }

    pub fn random(self, rng: &mut Rng) -> Key {
        Key(if self.last == u64::MAX { rng.bits() } else { rng.below(self.last + 1) })
    }

    /// The key that lies this share of the way round.
    pub fn at_share(self, share: f64) -> Key {
        Key(((share * self.size()) as u64).min(self.last))
    }

    pub fn share(self, key: Key) -> f64 {
        key.0 as f64 / self.size()
    }

    /// How far `to` lies from `from`, going to `side`.
    #[inline]
    pub fn along(self, side: Side, from: Key, to: Key) -> u64 {
        let (from, to) = if side == Side::Right { (from.0, to.0) } else { (to.0, from.0) };
        let distance = to.wrapping_sub(from);
        distance.wrapping_add(std::hint::select_unpredictable(to >= from, 0, self.last.wrapping_add(1)))
    }

    /// The distance the shorter way round.
    #[inline]
    pub fn between(self, a: Key, b: Key) -> u64 {
        self.along(Side::Left, a, b).min(self.along(Side::Right, a, b))
    }

    /// The key at `distance` to `side` of `from`.
    pub fn step(self, from: Key, side: Side, distance: u64) -> Key {
        let size = u128::from(self.last) + 1;
        let distance = u128::from(distance) % size;
        let rightward = if side == Side::Right { distance } else { size - distance };
        Key(((u128::from(from.0) + rightward) % size) as u64)
    }

    /// Orders positions by their claim to `target`: the owner's is least, and no two keys tie.
    #[inline]
    pub fn remoteness(self, ownership: Ownership, position: Key, target: Key) -> u64 {
        let after = self.along(Side::Right, target, position);
        match ownership {
            Ownership::Successor => after,
            Ownership::Nearest => {
                // From the key outwards, those after it get the odd numbers and those before it the even ones.
                let before = self.along(Side::Left, target, position);
                let is_odd = after != 0 && after <= before;
                (after.min(before) << 1).wrapping_sub(is_odd.into())
            }
        }
    }
}

/// A number from `least` to `most` with density proportional to its inverse.
pub(crate) fn harmonic(least: f64, most: f64, rng: &mut Rng) -> f64 {
    let least = least.min(most);
    least * libm::pow(most / least, rng.unit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_claim_goes_by_distance_and_then_to_the_right() {
        let half = 1 << 63;
        let far_apart = [0, 1, 2, half - 1, half, half + 1, u64::MAX - 1, u64::MAX];
        for (space, keys) in [(Space::with_places(8), [0, 1, 2, 3, 4, 5, 6, 7]), (Space::FULL, far_apart)] {
            for target in keys.map(Key) {
                let (mut found, mut expected) = (keys.map(Key), keys.map(Key));
                found.sort_by_key(|&key| space.remoteness(Ownership::Nearest, key, target));
                expected.sort_by_key(|&key| (space.between(key, target), space.along(Side::Right, target, key)));
                assert_eq!(found, expected);
            }
        }
    }
}
