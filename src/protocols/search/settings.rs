//! The settings that all search protocols have, and what they take from the scenario.

use crate::actor::{Duration, Key, PeerId, SettingError, Setup};

/// Declares a method's settings: its own, then the shared ones. Serde's `flatten` would do the
/// same, but it cannot refuse unknown keys.
macro_rules! search_settings {
    ($(#[$about:meta])* $name:ident { $($(#[$doc:meta])* $field:ident: $type:ty = $default:expr,)* }) => {
        $(#[$about])*
        #[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        #[serde(default, deny_unknown_fields)]
        pub(crate) struct $name {
            $($(#[$doc])* pub(super) $field: $type,)*
            /// How many peers hold each piece of content. Every peer holds one piece.
            replicas: u32,
            /// How often a search is sent out while no answer comes. By default once, or with
            /// percolation's `escalate` until it is a flood.
            attempts: Option<u8>,
            /// The wait between attempts. By default 5s, or less if that is needed to fit them all
            /// into the workload's timeout.
            retry_after: Option<$crate::actor::Duration>,
            /// How long a query lives, and a peer remembers it so as to pass it on only once. It must
            /// outlast the query's spread.
            remember: $crate::actor::Duration,
            #[serde(skip)]
            pub(super) shared: $crate::protocols::search::settings::Shared,
        }

        impl Default for $name {
            fn default() -> Self {
                Self {
                    $($field: $default,)*
                    replicas: 1,
                    attempts: None,
                    retry_after: None,
                    remember: $crate::actor::Duration::from_mins(1),
                    shared: Default::default(),
                }
            }
        }

        impl AsRef<$crate::protocols::search::settings::Shared> for $name {
            fn as_ref(&self) -> &$crate::protocols::search::settings::Shared {
                &self.shared
            }
        }

        impl $name {
            pub(super) fn prepare_shared(
                &mut self,
                setup: &$crate::actor::Setup<'_>,
            ) -> Result<(), $crate::actor::SettingError> {
                self.shared = $crate::protocols::search::settings::Shared::new(
                    self.replicas,
                    self.attempts,
                    self.retry_after,
                    self.remember,
                    setup,
                )?;
                Ok(())
            }
        }
    };
}
pub(super) use search_settings;

/// The shared settings once they are checked, with what follows from the scenario.
#[derive(Clone, Default)]
pub(crate) struct Shared {
    pub(super) attempts: Option<u8>,
    pub(super) retry_after: Option<Duration>,
    pub(super) remember: Duration,
    /// How often content lists are sent out, if the method has any.
    pub(super) refresh: Option<Refresh>,
    /// Whether peers watch their neighbours on a fixed graph.
    pub(super) watches: bool,
    /// 2E - N + 1: the relays of a flood of the starting graph, if that is connected.
    pub(super) flood_relays: Option<u64>,
    /// How many different pieces of content there are, unless each peer has its own.
    catalogue: Option<u64>,
}

/// The period of content lists before a peer learns that peers come and go, and after.
#[derive(Clone, Copy)]
pub(super) struct Refresh {
    pub at_rest: Duration,
    pub in_turnover: Duration,
}

impl Refresh {
    pub const USUAL: Self = Self { at_rest: Duration::from_mins(30), in_turnover: Duration::from_mins(2) };
}

impl Shared {
    pub(super) fn new(
        replicas: u32,
        attempts: Option<u8>,
        retry_after: Option<Duration>,
        remember: Duration,
        setup: &Setup<'_>,
    ) -> Result<Self, SettingError> {
        let peers = setup.peers().max(1) as u64;
        if replicas == 0 || u64::from(replicas) > peers {
            let cause = format!("{peers} peers cannot hold {replicas} replicas of each content; use 1 to {peers}");
            return Err(SettingError::new("replicas", cause));
        }
        if attempts == Some(0) {
            return Err(SettingError::new("attempts", "with 0 attempts nothing is searched; use at least 1"));
        }
        if retry_after == Some(Duration::ZERO) {
            return Err(SettingError::new("retry_after", "no answer can come in 0s; use a time such as \"5s\""));
        }
        at_least_a_second("remember", remember)?;
        let relays = |degrees: &[u32]| degrees.iter().map(|&k| u64::from(k.saturating_sub(1))).sum::<u64>() + 1;
        Ok(Self {
            attempts,
            retry_after,
            remember,
            refresh: None,
            watches: setup.has_detector(),
            flood_relays: setup.degrees().map(relays),
            catalogue: (replicas > 1).then(|| peers / u64::from(replicas)),
        })
    }

    /// Checks a method's `refresh` setting. An overlay's links change from the start.
    pub(super) fn refresh_every(
        &mut self,
        given: Option<Duration>,
        setup: &Setup<'_>,
    ) -> Result<Refresh, SettingError> {
        let fixed = given.or(setup.degrees().is_none().then_some(Refresh::USUAL.in_turnover));
        let refresh = fixed.map_or(Refresh::USUAL, |every| Refresh { at_rest: every, in_turnover: every });
        at_least_a_second("refresh", refresh.in_turnover)?;
        self.refresh = Some(refresh);
        Ok(refresh)
    }

    pub(super) fn refuse_idle_retry(&self) -> Result<(), SettingError> {
        if self.retry_after.is_some() && self.attempts.unwrap_or(1) == 1 {
            let cause = "a single attempt is never retried; set `attempts` to 2 or more, or remove this";
            return Err(SettingError::new("retry_after", cause));
        }
        Ok(())
    }

    /// What `peer` shares. It follows from the address so that it survives a restart, as files do.
    pub(super) fn content_of(&self, peer: PeerId) -> Key {
        Key(self.catalogue.map_or(peer.number(), |pieces| peer.number() % pieces))
    }
}

fn at_least_a_second(key: &str, span: Duration) -> Result<(), SettingError> {
    if span < Duration::from_secs(1) {
        return Err(SettingError::new(key, format!("{span} is shorter than a search takes; use at least \"1s\"")));
    }
    Ok(())
}
