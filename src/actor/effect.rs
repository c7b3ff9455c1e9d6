//! What a handler asks for, in a form that is the same for every protocol.
//!
//! Messages and timers wait in pools of their own type, and all else knows them by number. That is
//! why the runtimes are compiled once, and why their events are small whatever a message holds.

use super::{Answer, Arming, Connection, Duration, Key, Mark, OpId, Order, PeerId, TimerId, prefetch};

const TAKEN_ONCE: &str = "an id is not used once its item has been taken";

/// Something that a handler asked for. The runtime carries it out when the handler returns.
pub(crate) enum Effect {
    Send {
        to: PeerId,
        message: PayloadId,
        op: Option<OpId>,
    },
    Timer {
        after: Duration,
        timer: PayloadId,
        op: Option<OpId>,
    },
    Watch(PeerId),
    Unwatch(PeerId),
    /// Without an answer, the operation has failed.
    Finish(OpId, Option<Box<Answer>>),
    Claim(Key),
    Release(Key),
    Count(&'static str, u64),
    Store(Key),
    Discard(Key),
    Disturb,
    Linger(Duration),
    FinishLeaving,
    /// All that follows it waits for so long.
    Spend(Duration),
    /// A broadcast has been accepted after so many hops or, without them, has come once more.
    Accept(Key, Option<u32>),
    /// Boxed, so that the effects of protocols without connections stay small.
    OnConnection(Box<(Connection, Order)>),
    Arm(Box<Arming>),
    Cancel(TimerId),
    /// The next change to the peer's disk happens.
    Write,
    Sync,
    Mark(Mark),
}

impl Effect {
    /// The timer that it sets or starts.
    pub fn timer(&mut self) -> Option<&mut PayloadId> {
        match self {
            Self::Timer { timer, .. } => Some(timer),
            Self::Arm(arming) => arming.timer.as_mut(),
            _ => None,
        }
    }

    /// The message that it sends, as a datagram or on a connection.
    pub fn message(&mut self) -> Option<&mut PayloadId> {
        match self {
            Self::Send { message, .. } => Some(message),
            Self::OnConnection(order) => match &mut order.1 {
                Order::Send { message, .. } => Some(message),
                _ => None,
            },
            _ => None,
        }
    }
}

/// `push` would make the effect on the stack and copy it, and that copy waits for all earlier writes to memory.
#[inline(always)]
pub(crate) fn push_in_place(effects: &mut Vec<Effect>, effect: impl FnOnce() -> Effect) {
    effects.extend(std::iter::once_with(effect));
}

/// Names an item of a [`Pool`] until it is taken out.
#[derive(Clone, Copy)]
pub(crate) struct PayloadId(u32);

/// The messages that are on their way, and the timers that are set.
pub(crate) struct Payloads<M, T> {
    pub messages: Pool<M>,
    pub timers: Pool<T>,
}

/// The `slab` crate reads an entry before it gives its address, so its items cannot be prefetched.
pub(crate) struct Pool<T> {
    items: Vec<Option<T>>,
    /// The last to fall vacant is used first, while it is still in the cache.
    vacant: Vec<u32>,
    /// Items of no size are all alike. Here they take no memory, and so cause no cache misses.
    units: Vec<T>,
}

impl<M, T> Default for Payloads<M, T> {
    fn default() -> Self {
        Self { messages: Pool::default(), timers: Pool::default() }
    }
}

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self { items: Vec::new(), vacant: Vec::new(), units: Vec::new() }
    }
}

impl<T> Pool<T> {
    const HOLDS_UNITS: bool = size_of::<T>() == 0;

    #[inline]
    pub fn insert(&mut self, item: T) -> PayloadId {
        if Self::HOLDS_UNITS {
            self.units.push(item);
            return PayloadId(0);
        }
        let place = self.vacant.pop().unwrap_or_else(|| self.grow());
        // A burst of sends goes on to places that fell vacant long ago.
        if let Some(&soon) = self.vacant.get(self.vacant.len().wrapping_sub(8)) {
            self.prefetch(PayloadId(soon));
        }
        // The place is vacant, so there is nothing to drop, and no code is needed for it.
        std::mem::forget(self.items[place as usize].replace(item));
        PayloadId(place)
    }

    #[cold]
    fn grow(&mut self) -> u32 {
        self.items.push(None);
        u32::try_from(self.items.len() - 1).expect("memory runs out long before this")
    }

    #[inline]
    pub fn get(&self, id: PayloadId) -> &T {
        if Self::HOLDS_UNITS { self.units.last() } else { self.items[id.0 as usize].as_ref() }.expect(TAKEN_ONCE)
    }

    pub fn get_mut(&mut self, id: PayloadId) -> &mut T {
        if Self::HOLDS_UNITS { self.units.last_mut() } else { self.items[id.0 as usize].as_mut() }.expect(TAKEN_ONCE)
    }

    #[inline]
    pub fn take(&mut self, id: PayloadId) -> T {
        if Self::HOLDS_UNITS {
            return self.units.pop().expect(TAKEN_ONCE);
        }
        self.vacant.push(id.0);
        self.items[id.0 as usize].take().expect(TAKEN_ONCE)
    }

    pub fn len(&self) -> usize {
        self.items.len() - self.vacant.len() + self.units.len()
    }

    #[inline]
    pub fn prefetch(&self, id: PayloadId) {
        self.items.get(id.0 as usize).into_iter().for_each(prefetch);
    }
}
