//! Operations: what comes back from a request, and who judges it.

use std::sync::Arc;

use super::{PeerId, Request, Truth, Value, Violation};

/// What a peer found.
///
/// ```
/// use peerlab::{Answer, PeerId};
///
/// let answer = Answer::after_hops(3).peer(PeerId::new(7));
/// assert_eq!((answer.hops, answer.peer), (3, Some(PeerId::new(7))));
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answer {
    /// The messages on the way from the origin to where the answer was found.
    pub hops: u32,
    /// The peer that was found.
    pub peer: Option<PeerId>,
    /// The value that was found.
    pub value: Option<Value>,
    /// The peer that gave this answer. [`Context::finish`](super::Context::finish) fills it in.
    pub by: Option<PeerId>,
    /// Of a [`Target::Swap`]: whether the key held what was expected, and so has the new value.
    pub swapped: Option<bool>,
}

impl Answer {
    /// Stands for hops that the protocol does not count, here or in [`accept`](super::Context::accept).
    /// Results then have no figure for them.
    pub const UNKNOWN_HOPS: u32 = u32::MAX;

    /// An answer that took so many hops.
    pub fn after_hops(hops: u32) -> Self {
        Self { hops, peer: None, value: None, by: None, swapped: None }
    }

    /// Names the peer that was found.
    pub fn peer(self, peer: PeerId) -> Self {
        Self { peer: Some(peer), ..self }
    }

    /// Gives the value that was found.
    pub fn value(self, value: Value) -> Self {
        Self { value: Some(value), ..self }
    }

    /// Says whether a compare-and-set has set the value.
    pub fn swapped(self, swapped: bool) -> Self {
        Self { swapped: Some(swapped), ..self }
    }
}

/// How a workload picks the key of a [`Request`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// 64 random bits.
    Random,
    /// A key that a random live peer has [claimed](super::Context::claim): if there is any
    /// choice, another peer than the origin.
    Claimed,
    /// A key to store a fresh value under. The observer remembers both.
    Write,
    /// A key that a write has succeeded on.
    Read,
    /// None: the operation is about no key, and a workload that gives `keys` is refused.
    Keyless,
    /// A new key, which names what a [broadcast](Operation::broadcast) is to bring to every peer.
    Everyone,
    /// A key for a compare-and-set: one that a write has succeeded on, unless the workload gives `keys`.
    /// The request has a fresh value, and expects one that was written to the key lately.
    Swap,
}

impl Target {
    /// Whether its requests have a value to store.
    pub(crate) fn writes(self) -> bool {
        matches!(self, Self::Write | Self::Swap)
    }
}

/// A judge's word on an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The operation ends well.
    Succeeded,
    /// The answer is wrong, and the operation ends with it.
    Failed,
    /// The operation stays open for more answers, until its timeout.
    Pending,
}

impl From<bool> for Verdict {
    fn from(right: bool) -> Self {
        if right { Self::Succeeded } else { Self::Failed }
    }
}

type Judge = dyn Fn(&Truth, &Request, &Answer, &[Answer]) -> Verdict + Send + Sync;
pub(crate) type JointJudge = dyn Fn(&Truth, &[(Request, Answer)]) -> Result<(), Violation> + Send + Sync;
pub(crate) type Audience = dyn Fn(&Truth, &Request, PeerId) -> bool + Send + Sync;

/// A kind of operation that workloads can name, with the observer's rule for judging it.
///
/// It promises that, on a network that has settled, no answer is wrong and 99 in 100 succeed. A run that
/// breaks a promise fails.
///
/// ```
/// use peerlab::{Operation, Target};
///
/// // A lookup is right if it names the first peer at or after the key.
/// let lookup = Operation::new("lookup", Target::Claimed, |truth, request, answer| {
///     answer.peer == truth.successor(request.key).map(|(_, owner)| owner)
/// });
/// ```
pub struct Operation {
    pub(crate) name: &'static str,
    pub(crate) target: Target,
    pub(crate) judge: Box<Judge>,
    pub(crate) never_wrong: bool,
    pub(crate) is_linearizable: bool,
    pub(crate) min_success: f64,
    pub(crate) joint_judge: Option<(&'static str, Arc<JointJudge>)>,
    pub(crate) audience: Option<Arc<Audience>>,
    pub(crate) is_at_most_once: bool,
    pub(crate) topics: Vec<Arc<str>>,
}

impl Operation {
    /// An operation that ends with its first answer, and succeeds if `is_right` says so.
    pub fn new(
        name: &'static str,
        target: Target,
        is_right: impl Fn(&Truth, &Request, &Answer) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self::gathering(name, target, move |truth, request, answer, _| is_right(truth, request, answer).into())
    }

    /// An operation that is meant for every peer. Each calls [`Context::accept`](super::Context::accept)
    /// with the request's key, and it succeeds once all have that were live throughout. Its results
    /// also have `coverage`, `arrival_ms` and `duplicates`.
    pub fn broadcast(name: &'static str) -> Self {
        Self::gathering(name, Target::Everyone, |_, _, _, _| Verdict::Pending)
    }

    /// An operation that may take many answers, such as a vote. `judge` gets each new answer, and
    /// then those that came before it.
    pub fn gathering(
        name: &'static str,
        target: Target,
        judge: impl Fn(&Truth, &Request, &Answer, &[Answer]) -> Verdict + Send + Sync + 'static,
    ) -> Self {
        Self {
            name,
            target,
            judge: Box::new(judge),
            never_wrong: false,
            is_linearizable: false,
            min_success: 0.99,
            joint_judge: None,
            audience: None,
            is_at_most_once: false,
            topics: Vec::new(),
        }
    }

    /// Promises that this share succeeds on a settled network, in place of 0.99. A search whose hit rate is
    /// only to be measured promises 0.
    ///
    /// # Panics
    ///
    /// If `share` is not from 0 to 1.
    pub fn min_success(self, share: f64) -> Self {
        assert!((0.0..=1.0).contains(&share), "{share} is no share of {}; use 0 to 1", self.name);
        Self { min_success: share, ..self }
    }

    /// Makes a promise, with this `name`, that no single answer can break, such as that of a uniform draw.
    ///
    /// `judge` gets the right answers to one workload from each stretch of time in which the network was
    /// settled, and those of the final check. The same peers were live for all of them. It may get
    /// very few, and should fail only on strong evidence.
    ///
    /// ```
    /// use peerlab::{Operation, Target, Violation};
    ///
    /// let draw = Operation::new("draw", Target::Keyless, |truth, _, answer| answer.peer.is_some_and(|it| truth.is_live(it)))
    ///     .judged_together("varied", |truth, answers| {
    ///         let is_monotonous = answers.windows(2).all(|pair| pair[0].1.peer == pair[1].1.peer);
    ///         match truth.live() > 1 && answers.len() > 30 && is_monotonous {
    ///             true => Err(Violation::new(answers[0].1.peer, "every draw gave the same peer")),
    ///             false => Ok(()),
    ///         }
    ///     });
    /// ```
    pub fn judged_together(
        self,
        name: &'static str,
        judge: impl Fn(&Truth, &[(Request, Answer)]) -> Result<(), Violation> + Send + Sync + 'static,
    ) -> Self {
        Self { joint_judge: Some((name, Arc::new(judge))), ..self }
    }

    /// Makes a [broadcast](Self::broadcast) one for those peers alone that `is_for` picks when it is issued. One
    /// that it no longer picks after a [release](super::Context::release) is let off.
    ///
    /// ```
    /// use peerlab::{Key, Operation};
    ///
    /// // A peer subscribes with `cx.claim(NEWS)`.
    /// const NEWS: Key = Key(1);
    /// let publish = Operation::broadcast("publish").audience(|truth, _, peer| truth.holds(peer, NEWS));
    /// ```
    ///
    /// # Panics
    ///
    /// If the operation is no broadcast.
    pub fn audience(self, is_for: impl Fn(&Truth, &Request, PeerId) -> bool + Send + Sync + 'static) -> Self {
        assert!(self.target == Target::Everyone, "only a broadcast has an audience, and {} is none", self.name);
        Self { audience: Some(Arc::new(is_for)), ..self }
    }

    /// Lets a workload name one of these as its `topic`, or one that the settings of a class of hosts give here.
    /// Requests then have it in [`Request::topic`].
    pub fn topics(self, names: impl IntoIterator<Item = impl Into<Arc<str>>>) -> Self {
        Self { topics: names.into_iter().map(Into::into).collect(), ..self }
    }

    /// Promises that no peer [accepts](super::Context::accept) a [broadcast](Self::broadcast) twice in one life,
    /// however late a copy comes.
    ///
    /// # Panics
    ///
    /// If the operation is no broadcast.
    pub fn at_most_once(self) -> Self {
        assert!(self.target == Target::Everyone, "only a broadcast is accepted, and {} is none", self.name);
        Self { is_at_most_once: true, ..self }
    }

    /// Declares that the protocol may give up or take too long, but never answers wrongly. One wrong
    /// answer then fails a run, whatever the faults.
    pub fn never_wrong(self) -> Self {
        Self { never_wrong: true, ..self }
    }

    /// `put`, for a store that tells of its copies with [`Context::store`](super::Context::store). Its answer confirms
    /// the write. That is right if the peer which it names, or else any, has stored the key since the request,
    /// and it must [never be wrong](Self::never_wrong).
    pub fn put() -> Self {
        let is_stored = |truth: &Truth, request: &Request, answer: &Answer| {
            truth.holders.has_stored(answer.peer, request.key, request.issued)
        };
        Self::new("put", Target::Write, is_stored).never_wrong()
    }

    /// `get`: right if it returns what was put (see [`Truth::is_current`]), or no value if no write
    /// to the key had succeeded when it began.
    pub fn get() -> Self {
        Self::new("get", Target::Read, reads_what_was_put)
    }

    /// An operation on a register or key-value store that must be linearizable: a [`Target::Write`], a
    /// [`Target::Read`], or a [`Target::Swap`], whose answer says whether it [swapped](Answer::swapped).
    ///
    /// The run then has the invariant `linearizable`. It holds if the operations on each key can be put
    /// in one order that explains their answers, each between its request and its answer. One
    /// without an answer may take effect at any later time, or never.
    ///
    /// # Panics
    ///
    /// With any other target.
    pub fn linearizable(name: &'static str, target: Target) -> Self {
        let operation = match target {
            Target::Write => Self::new(name, target, |_, _, _| true),
            Target::Read => Self::new(name, target, reads_what_was_put),
            Target::Swap => Self::new(name, target, |_, _, answer| answer.swapped.is_some()).never_wrong(),
            _ => panic!("only a write, a read or a swap can be linearizable, and {name} is none of them"),
        };
        Self { is_linearizable: true, ..operation }
    }
}

fn reads_what_was_put(truth: &Truth, request: &Request, answer: &Answer) -> bool {
    answer.value.as_ref().map_or_else(|| truth.newest_write(request).is_none(), |it| truth.is_current(request, it))
}
