//! Seals a node's datagrams, and lets in only those that another node has sealed for it, once each.
//! `docs/reference/runtimes.md` gives the layout.
//!
//! A datagram names the channel that its receiver has drawn for its sender. So nothing that was recorded gets
//! into a later life, and a node can safely forget whom it likes. No clock takes part.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddrV4;

use super::peer::Rejected;
use super::secret::{Channel, PREAMBLE, Secret, TAG, context, random};
use crate::actor::{Duration, Time};
use crate::runtime::wire::{LARGEST_DATAGRAM, SEAL};

/// So much of a channel names it.
const NAME: usize = 8;
const _: () = assert!(SEAL == PREAMBLE.len() + size_of::<(Channel, u64)>() + NAME + TAG);
/// How many later datagrams may overtake one.
const WINDOW: usize = 1024;
const MOST_PATHS: usize = 1 << 16;
const MOST_CHANNELS: usize = 8;
/// The most pieces that wait for the answer to a knock, and for how long.
const MOST_WAITING: usize = 16_384;
const KNOCK_PATIENCE: Duration = Duration::from_secs(2);
/// The least time between two knocks at one door, and between any two refusals.
const PAUSE: Duration = Duration::from_millis(100);

/// A piece, and since when it waits.
type Waiting = (Time, Vec<u8>);

pub(super) struct Gate {
    pub secret: Secret,
    pub address: SocketAddrV4,
    paths: BTreeMap<SocketAddrV4, Path>,
    /// When it may knock again at each door that has not opened, and what waits there.
    knocks: BTreeMap<SocketAddrV4, (Time, Vec<Waiting>)>,
    waiting: usize,
    /// The pieces that have been dropped since [`Self::expire`] last said.
    unanswered: u64,
    next_refusal: Time,
}

/// What passes between this node and one other.
struct Path {
    own: Channel,
    sent: u64,
    /// The other node has one for each of its lives. The last is its latest.
    others: Vec<(Channel, Seen)>,
    has_refused: bool,
}

/// The counts that have come on a channel: all below `floor`, and some more.
#[derive(Default)]
struct Seen {
    floor: u64,
    above: BTreeSet<u64>,
}

/// What a datagram has come to.
#[derive(Default)]
pub(super) struct Arrival {
    pub piece: Option<Vec<u8>>,
    /// A datagram for its sender.
    pub answer: Option<Vec<u8>>,
    /// The pieces that have waited for its sender.
    pub released: Vec<Vec<u8>>,
    /// Its sender says, for the first time, that it cannot open what this node seals. Nothing proves that.
    pub is_refusal: bool,
}

impl Seen {
    fn is_new(&mut self, count: u64) -> bool {
        let is_new = count >= self.floor && self.above.insert(count);
        while self.above.len() > WINDOW || self.above.first() == Some(&self.floor) {
            self.floor = self.above.pop_first().map_or(self.floor, |first| first.saturating_add(1));
        }
        is_new
    }
}

impl Gate {
    pub fn new(secret: Secret, address: SocketAddrV4) -> Self {
        let (paths, knocks) = Default::default();
        Self { secret, address, paths, knocks, waiting: 0, unanswered: 0, next_refusal: Time::ZERO }
    }

    fn path(&mut self, other: SocketAddrV4) -> &mut Path {
        if self.paths.len() > MOST_PATHS {
            self.paths.clear();
        }
        let fresh = || Path { own: random(), sent: 0, others: Vec::new(), has_refused: false };
        self.paths.entry(other).or_insert_with(fresh)
    }

    /// The datagram for `piece`. If its receiver's channel is not yet known, the piece waits, and this may be a knock.
    pub fn seal(&mut self, to: SocketAddrV4, piece: &[u8], now: Time) -> Option<Vec<u8>> {
        if let Some(&(channel, _)) = self.path(to).others.last() {
            return Some(self.datagram(to, channel, piece));
        } else if self.waiting >= MOST_WAITING {
            self.unanswered += 1;
            return None;
        }
        let (next_knock, pieces) = self.knocks.entry(to).or_default();
        pieces.push((now, piece.into()));
        self.waiting += 1;
        let is_due = now >= *next_knock;
        *next_knock = if is_due { now + PAUSE } else { *next_knock };
        is_due.then(|| self.datagram(to, Channel::default(), &[]))
    }

    fn datagram(&mut self, to: SocketAddrV4, theirs: Channel, piece: &[u8]) -> Vec<u8> {
        let path = self.path(to);
        let (channel, count) = (path.own, path.sent);
        path.sent += 1;
        let sealed = self.secret.seal((channel, count), &context(self.address, to), &[&theirs[..NAME], piece].concat());
        [&PREAMBLE[..], &channel, &count.to_be_bytes(), &sealed].concat()
    }

    /// Drops the pieces that have waited too long, and says how many have waited in vain.
    pub fn expire(&mut self, now: Time) -> u64 {
        self.knocks.retain(|_, (_, pieces)| {
            let expired = pieces.drain(..pieces.partition_point(|&(since, _)| since + KNOCK_PATIENCE <= now)).count();
            (self.waiting, self.unanswered) = (self.waiting - expired, self.unanswered + expired as u64);
            !pieces.is_empty()
        });
        std::mem::take(&mut self.unanswered)
    }

    pub fn is_knocking(&self) -> bool {
        self.waiting > 0
    }

    /// Takes in any bytes at all.
    pub fn open(&mut self, from: SocketAddrV4, datagram: &[u8], now: Time, rejected: &mut Rejected) -> Arrival {
        let mut arrival = Arrival::default();
        match datagram.strip_prefix(&PREAMBLE) {
            None if datagram.len() >= PREAMBLE.len() && datagram.starts_with(b"PLAB") => rejected.other_version += 1,
            None => rejected.foreign += 1,
            Some(_) if datagram.len() > LARGEST_DATAGRAM => rejected.oversized += 1,
            Some(rest) => match (self.unseal(from, rest), self.paths.get_mut(&from)) {
                (Some((nonce, plain)), _) => self.admit(from, nonce, &plain, &mut arrival, rejected),
                (None, Some(path)) if rest == &path.own[..NAME] => {
                    arrival.is_refusal = !std::mem::replace(&mut path.has_refused, true);
                }
                (None, _) => {
                    rejected.forged += 1;
                    // It is shorter than its cause, so it is never answered, and of no use for a flood.
                    if datagram.len() >= SEAL && now >= self.next_refusal {
                        self.next_refusal = now + PAUSE;
                        arrival.answer = Some(datagram[..PREAMBLE.len() + NAME].into());
                    }
                }
            },
        }
        arrival
    }

    fn unseal(&self, from: SocketAddrV4, bytes: &[u8]) -> Option<((Channel, u64), Vec<u8>)> {
        let (&channel, rest) = bytes.split_first_chunk()?;
        let (&count, sealed) = rest.split_first_chunk()?;
        let nonce = (channel, u64::from_be_bytes(count));
        Some((nonce, self.secret.open(nonce, &context(from, self.address), sealed).filter(|it| it.len() >= NAME)?))
    }

    fn admit(
        &mut self,
        from: SocketAddrV4,
        (channel, count): (Channel, u64),
        plain: &[u8],
        arrival: &mut Arrival,
        rejected: &mut Rejected,
    ) {
        if self.path(from).others.len() > MOST_CHANNELS {
            self.paths.remove(&from);
        }
        let ((name, piece), path) = (plain.split_at(NAME), self.path(from));
        if name != &path.own[..NAME] {
            // A knock, or something for an earlier life.
            rejected.replayed += u64::from(!piece.is_empty());
            arrival.answer = Some(self.datagram(from, channel, &[]));
            return;
        }
        let place = path.others.iter().position(|&(known, _)| known == channel).unwrap_or_else(|| {
            path.others.push((channel, Seen::default()));
            path.others.len() - 1
        });
        if !path.others[place].1.is_new(count) {
            rejected.replayed += 1;
            return;
        }
        path.others[place..].rotate_left(1);
        arrival.piece = (!piece.is_empty()).then(|| piece.into());
        arrival.released = self.knocks.remove(&from).into_iter().flat_map(|it| it.1).map(|(_, piece)| piece).collect();
        self.waiting -= arrival.released.len();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::actor::Rng;

    #[test]
    fn a_count_is_new_once_unless_a_whole_window_has_overtaken_it() {
        let (mut rng, mut seen, mut taken) = (Rng::new(1), Seen::default(), BTreeSet::new());
        for sent in 0..50_000 {
            let count = (sent - rng.below(sent + 1).min(rng.below(3 * WINDOW as u64))).max(sent % 7);
            let (is_new, overtakers) = (seen.is_new(count), taken.range(count..).take(WINDOW + 1).count());
            assert!(is_new != taken.contains(&count) || (!is_new && overtakers > WINDOW), "{count}");
            taken.extend(is_new.then_some(count));
            assert!(seen.above.len() <= WINDOW);
        }
    }
}
