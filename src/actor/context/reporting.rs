//! What a handler tells the observer.

use super::Context;
use crate::actor::{Answer, Effect, Key, OpId, Protocol};

/// # Answering operations
impl<P: Protocol> Context<'_, P> {
    /// Gives the observer an answer to judge. One to an operation that has ended is ignored, except that
    /// the first to a [linearizable](crate::Operation::linearizable) one must still fit its history.
    pub fn finish(&mut self, op: OpId, mut answer: Answer) {
        answer.by = Some(self.me);
        self.effects.push(Effect::Finish(op, Some(Box::new(answer))));
    }

    /// Gives up on an operation. A write may still take effect.
    pub fn fail(&mut self, op: OpId) {
        self.effects.push(Effect::Finish(op, None));
    }

    /// Gives up on a write or a swap, and promises that it has had no effect and never will. A read that
    /// finds its value is then wrong, and no [linearizable](crate::Operation::linearizable) history has it.
    pub fn reject(&mut self, op: OpId) {
        self.effects.push(Effect::Reject(op));
    }

    /// Tells the observer that this peer has taken in the [broadcast](crate::Operation::broadcast)
    /// with this key, after so many hops. Its origin says so too, with no hops.
    pub fn accept(&mut self, key: Key, hops: u32) {
        self.effects.push(Effect::Accept(key, Some(hops)));
    }

    /// Tells the observer that a further copy of a broadcast has come.
    pub fn count_duplicate(&mut self, key: Key) {
        self.effects.push(Effect::Accept(key, None));
    }

    /// The operation that messages and timers are being charged to.
    pub fn operation(&self) -> Option<OpId> {
        self.op
    }

    /// Charges the rest of this handler's messages and timers to `op`: to a request that had to
    /// wait, or to `None` for upkeep that an operation merely set off.
    pub fn charge_to(&mut self, op: Option<OpId>) {
        self.op = op;
    }
}

/// # Telling the observer what the peer holds and does
impl<P: Protocol> Context<'_, P> {
    /// Tells the observer that this peer holds `key`: its place on a ring, or content that it
    /// shares. Workloads pick such keys, and judges find them in the [`Truth`](crate::Truth).
    pub fn claim(&mut self, key: Key) {
        self.effects.push(Effect::Claim(key));
    }

    /// Takes back a [`claim`](Self::claim). A departure takes back all of a peer's claims.
    pub fn release(&mut self, key: Key) {
        self.effects.push(Effect::Release(key));
    }

    /// Tells the observer that this peer now has a copy of what was written to `key`, for
    /// [`Invariant::no_key_without_holder`](crate::Invariant::no_key_without_holder) and
    /// [`Operation::put`](crate::Operation::put). Call it for a new value of a key that the peer holds, too.
    pub fn store(&mut self, key: Key) {
        self.effects.push(Effect::Store(key));
    }

    /// Tells the observer that this peer has let go of a copy that it had [stored](Self::store).
    pub fn discard(&mut self, key: Key) {
        self.effects.push(Effect::Discard(key));
    }

    /// Tells the observer that the protocol has upset the network by itself, as by moving to
    /// another key. "Eventually" invariants then wait `observe.settle`, as they do after a fault.
    pub fn report_disturbance(&mut self) {
        self.effects.push(Effect::Disturb);
    }

    /// Adds to a counter that all peers share and only the observer reads: see
    /// [`View::counter`](crate::View::counter).
    pub fn count(&mut self, counter: &'static str, amount: u64) {
        self.effects.push(Effect::Count(counter, amount));
    }
}
