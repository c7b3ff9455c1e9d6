//! What sets the ring protocols apart: where keys lie, and where long links point.

mod chord;
mod density;
mod shortcut_ring;
mod small_world;

use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) use self::chord::Chord;
pub(crate) use self::shortcut_ring::ShortcutRing;
pub(crate) use self::small_world::SmallWorld;
use super::position::Position;
use super::settings::Parameters;
use crate::actor::{Duration, Key, Rng, SettingError, Setup, Time};

pub(crate) trait Overlay: Send + Sized + 'static {
    const KIND: &'static str;
    type Settings: Clone + Serialize + DeserializeOwned + JsonSchema + Send + Sync + 'static;

    fn parameters(settings: &Self::Settings) -> Parameters;

    /// Checks the overlay's own settings; see [`Protocol::prepare`](crate::Protocol::prepare).
    fn prepare(_settings: &mut Self::Settings, _setup: &Setup<'_>) -> Result<(), SettingError> {
        Ok(())
    }

    fn draw_key(settings: &Self::Settings, _now: Time, rng: &mut Rng) -> Key {
        Self::parameters(settings).space.random(rng)
    }

    /// The keys whose owners `position` should link to.
    fn aim_links(settings: &Self::Settings, position: &Position, now: Time, rng: &mut Rng) -> Vec<Key>;

    /// The span of time in which peers move to new keys, if they do.
    fn moves(_settings: &Self::Settings) -> Option<(Time, Time)> {
        None
    }

    /// How long a peer that arrives `now` keeps its first key, if not for ever.
    fn wait_to_move(settings: &Self::Settings, now: Time, rng: &mut Rng) -> Option<Duration> {
        let (from, until) = Self::moves(settings).filter(|&(from, _)| now < from)?;
        Some(rng.between(from - now, until - now))
    }
}
