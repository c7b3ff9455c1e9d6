//! What a protocol is written against: its handlers, its context, and the observer's hooks.

mod context;
mod effect;
mod figures;
mod holders;
mod id;
mod invariant;
mod kinds;
mod layered;
mod operation;
mod prefetch;
mod probability;
mod protocol;
mod request;
mod rng;
mod setup;
mod time;
mod truth;
mod view;

pub use context::Context;
pub use figures::Figures;
pub(crate) use holders::{IN_TRANSIT, NO_KEY_WITHOUT_HOLDER};
pub use id::{Key, OpId, PeerId, Value};
pub use invariant::{Invariant, Violation};
pub use operation::{Answer, Operation, Target, Verdict};
pub use prefetch::prefetch;
pub use probability::Probability;
pub use protocol::{Footing, Place, Protocol, Start};
pub use request::Request;
pub use rng::Rng;
pub use setup::{SettingError, Setup};
pub use time::{Duration, Time};
pub use truth::Truth;
pub use view::View;

pub(crate) use effect::{Effect, PayloadId, Payloads, Pool};
pub(crate) use invariant::{Check, Promise};
pub(crate) use kinds::{Kinds, Measurement};
pub(crate) use layered::{Layered, Layers};
pub(crate) use prefetch::{prefetch_start, prefetch_task};
pub(crate) use rng::{Stream, mix};
pub(crate) use view::{Classes, Surroundings};
