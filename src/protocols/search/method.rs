//! What sets one way of searching apart from the others.

use std::fmt::Debug;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::node::Node;
use super::searcher::Searcher;
use super::settings::Shared;
use crate::actor::{Context, Figures, Key, PeerId, SettingError, Setup, Time, View};

pub(super) type Cx<'a, M> = Context<'a, Searcher<M>>;

/// One attempt of one search, on its way.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Query {
    pub origin: PeerId,
    pub key: Key,
    /// The origin's number for the search.
    pub search: u32,
    /// Counted from 0.
    pub attempt: u8,
    pub hops: u16,
}

impl Query {
    /// What duplicate filters know it by.
    pub fn name(&self) -> u64 {
        self.origin.number().wrapping_mul(0x9e37_79b9_7f4a_7c15)
            ^ (u64::from(self.search) << 8 | u64::from(self.attempt))
    }

    /// The query as the next peer gets it. The limit on hops ends one that outlives the
    /// duplicate filters and would circle for ever.
    pub fn onward(self) -> Option<Self> {
        Some(Self { hops: self.hops.checked_add(1)?, ..self })
    }
}

/// A way to spread content lists and queries. Each peer has one, with the state that it needs.
#[allow(unused_variables)]
pub(crate) trait Method: Default + Send + 'static {
    const KIND: &'static str;
    type Settings: AsRef<Shared> + JsonSchema + Clone + Serialize + DeserializeOwned + Send + Sync + 'static;
    type Message: Clone + Debug + Serialize + DeserializeOwned + Send + 'static;
    type Timer: Debug + Send + 'static;

    fn prepare(settings: &mut Self::Settings, setup: &Setup<'_>) -> Result<(), SettingError>;

    /// Sends out the peer's content list: once it has links, and then at every refresh.
    fn publish(&mut self, node: &mut Node, cx: &mut Cx<'_, Self>) {}

    /// Whether a query would get anywhere. Searches wait until it would.
    fn can_launch(&self, node: &Node, cx: &Cx<'_, Self>) -> bool {
        !node.links(cx).is_empty()
    }

    /// How many attempts a search gets if the scenario does not say.
    fn default_attempts(&self, node: &Node, cx: &Cx<'_, Self>) -> u8 {
        1
    }

    /// Starts an attempt at its origin.
    fn launch(&mut self, node: &mut Node, cx: &mut Cx<'_, Self>, query: Query);

    fn on_message(&mut self, node: &mut Node, cx: &mut Cx<'_, Self>, from: PeerId, message: Self::Message);

    /// See [`Protocol::anticipate`](crate::actor::Protocol::anticipate).
    fn anticipate(&self, node: &Node, message: &Self::Message) {}

    fn on_timer(&mut self, node: &mut Node, cx: &mut Cx<'_, Self>, timer: Self::Timer) {}

    fn on_links_changed(&mut self, node: &mut Node, cx: &mut Cx<'_, Self>) {}

    /// How many entries of others' content lists the peer holds.
    fn pointers(&self, now: Time) -> usize {
        0
    }

    fn figures(view: &View<'_, Searcher<Self>>, figures: &mut Figures) {}
}
