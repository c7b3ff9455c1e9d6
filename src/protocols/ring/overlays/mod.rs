//! What sets the ring protocols apart: where keys lie, and where long links point.

mod chord;
mod density;
mod shortcut_ring;
mod small_world;

use serde::{Deserialize, Serialize};

pub(crate) use self::chord::Chord;
pub(crate) use self::shortcut_ring::ShortcutRing;
pub(crate) use self::small_world::SmallWorld;
use super::position::Position;
use super::settings::Parameters;
use crate::actor::{Duration, Key, Rng, SettingError, Setup, Time};

/// What an overlay's settings decide.
pub(crate) trait Overlay {
    fn parameters(&self) -> Parameters;

    /// Checks the overlay's own settings; see [`Protocol::prepare`](crate::Protocol::prepare).
    fn prepare(&mut self, _setup: &Setup<'_>) -> Result<(), SettingError> {
        Ok(())
    }

    fn draw_key(&self, _now: Time, rng: &mut Rng) -> Key {
        self.parameters().space.random(rng)
    }

    /// The keys whose owners `position` should link to.
    fn aim_links(&self, position: &Position, now: Time, rng: &mut Rng) -> Vec<Key>;

    /// The span of time in which peers move to new keys, if they do.
    fn moves(&self) -> Option<(Time, Time)> {
        None
    }

    /// How long a peer that arrives `now` keeps its first key, if not for ever.
    fn wait_to_move(&self, now: Time, rng: &mut Rng) -> Option<Duration> {
        let (from, until) = self.moves().filter(|&(from, _)| now < from)?;
        Some(rng.between(from - now, until - now))
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum AnyOverlay {
    ShortcutRing(ShortcutRing),
    SmallWorld(Box<SmallWorld>),
    Chord(Chord),
}

/// The settings of any of the ring protocols.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "AnyOverlay", into = "AnyOverlay")]
pub(crate) struct Settings {
    overlay: AnyOverlay,
    pub(super) parameters: Parameters,
}

impl AnyOverlay {
    fn get(&self) -> &dyn Overlay {
        match self {
            Self::ShortcutRing(overlay) => overlay,
            Self::SmallWorld(overlay) => &**overlay,
            Self::Chord(overlay) => overlay,
        }
    }
}

impl Settings {
    pub(super) fn overlay(&self) -> &dyn Overlay {
        self.overlay.get()
    }

    pub(super) fn prepare(&mut self, setup: &Setup<'_>) -> Result<(), SettingError> {
        match &mut self.overlay {
            AnyOverlay::ShortcutRing(overlay) => overlay.prepare(setup),
            AnyOverlay::SmallWorld(overlay) => overlay.prepare(setup),
            AnyOverlay::Chord(overlay) => overlay.prepare(setup),
        }?;
        self.parameters.upkeep.check(self.parameters.replicas)
    }
}

impl From<AnyOverlay> for Settings {
    fn from(overlay: AnyOverlay) -> Self {
        Self { parameters: overlay.get().parameters(), overlay }
    }
}

impl From<Settings> for AnyOverlay {
    fn from(settings: Settings) -> Self {
        settings.overlay
    }
}

impl From<ShortcutRing> for Settings {
    fn from(overlay: ShortcutRing) -> Self {
        AnyOverlay::ShortcutRing(overlay).into()
    }
}

impl From<SmallWorld> for Settings {
    fn from(overlay: SmallWorld) -> Self {
        AnyOverlay::SmallWorld(Box::new(overlay)).into()
    }
}

impl From<Chord> for Settings {
    fn from(overlay: Chord) -> Self {
        AnyOverlay::Chord(overlay).into()
    }
}
