//! `percolation`: content lists and queries are implanted along random walks, which find the
//! hubs, and each query then crosses each link with a probability just above the threshold.

mod settings;

use serde::{Deserialize, Serialize};

use self::settings::{FirstChance, Settings};
use super::expiring::Expiring;
use super::method::{Cx, Method, Query};
use super::node::{Node, Step};
use super::searcher::{self, Searcher};
use crate::actor::{Figures, Key, PeerId, Rng, SettingError, Setup, Time, View};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Message {
    /// `degrees` is the sum of the degrees on the walk so far, where peers estimate the threshold.
    ImplantContent {
        key: Key,
        holder: PeerId,
        steps_left: u16,
        degrees: u32,
        step: Step,
    },
    ImplantQuery {
        query: Query,
        chance: f32,
        steps_left: u16,
        step: Step,
    },
    Relay {
        query: Query,
        chance: f32,
    },
}

#[derive(Default)]
pub(crate) struct Percolating {
    /// The holder that was last heard of for each content, and the step that told of it.
    lists: Expiring<Key, (PeerId, Step)>,
    survey: Survey,
}

/// The degrees that passing walks have met. A walk meets peers in proportion to their degree, so
/// its mean is <k^2> / <k>, and that is all that the threshold depends on.
#[derive(Default)]
struct Survey {
    degrees: f32,
    peers: f32,
}

impl Survey {
    /// The weight that earlier walks keep at each new one.
    const MEMORY: f32 = 0.9;

    fn add(&mut self, degrees: u32, peers: u32) {
        self.degrees = self.degrees * Self::MEMORY + degrees as f32;
        self.peers = self.peers * Self::MEMORY + peers as f32;
    }

    fn threshold(&self) -> Option<f64> {
        (self.peers > 0.0).then(|| threshold_at(f64::from(self.degrees / self.peers)))
    }
}

fn threshold_at(mean_degree_met: f64) -> f64 {
    1.0 / (mean_degree_met - 1.0).max(1.0)
}

impl Percolating {
    /// Rule 1: carries a content list one step further.
    fn implant_content(&mut self, node: &Node, cx: &mut Cx<'_, Self>, list: (Key, PeerId), steps: u16, degrees: u32) {
        let settings = cx.settings();
        let steps = steps.min(settings.content_walk);
        let mut degrees = degrees;
        if let FirstChance::OfEstimate(_) = settings.first_chance {
            degrees = degrees.saturating_add(node.links(cx).len() as u32);
            self.survey.add(degrees, u32::from(settings.content_walk - steps) + 1);
        }
        if let (Some(steps_left), (key, holder)) = (steps.checked_sub(1), list) {
            node.walk(cx, |step| Message::ImplantContent { key, holder, steps_left, degrees, step });
        }
    }

    /// Keeps a list, and says whether the step that brought it is new. The list's own entry
    /// remembers the step, which spares the duplicate filter most of a network's messages.
    fn keep(&mut self, node: &mut Node, cx: &Cx<'_, Self>, (key, holder): (Key, PeerId), step: Step) -> bool {
        match self.lists.insert(key, (holder, step), cx.now(), cx.settings().keep_lists) {
            None => true,
            Some((_, earlier)) => {
                node.is_new_step(cx, earlier);
                node.is_new_step(cx, step)
            }
        }
    }

    /// Rule 2: implants a query here, and spends its remaining `steps` on one walk or two.
    fn implant_query(
        &self,
        node: &mut Node,
        cx: &mut Cx<'_, Self>,
        from: PeerId,
        query: Query,
        chance: f32,
        steps: u16,
    ) {
        self.percolate(node, cx, None, query, chance);
        let steps = steps.min(cx.settings().query_walk);
        let Some(query) = query.onward().filter(|_| steps > 0) else { return };
        if !cx.settings().branching {
            return node.walk(cx, |step| Message::ImplantQuery { query, chance, steps_left: steps - 1, step });
        }
        let (first, second) = two_ways_on(node.links(cx), from, cx.rng());
        let second_share = if second.is_some() { steps / 2 } else { 0 };
        for (next, share) in [(first, steps - second_share), (second, second_share)] {
            if let Some((next, steps_left)) = next.zip(share.checked_sub(1)) {
                let message = Message::ImplantQuery { query, chance, steps_left, step: cx.rng().bits() as Step };
                cx.send(next, searcher::Message::Method(message));
            }
        }
    }

    /// Rule 3: answers a new query if it can, and relays it over each link with this `chance`.
    fn percolate(&self, node: &mut Node, cx: &mut Cx<'_, Self>, from: Option<PeerId>, query: Query, chance: f32) {
        if !node.is_new(cx, &query) {
            return;
        }
        node.answer(cx, &query, self.lists.get(&query.key, cx.now()).map(|&(holder, _)| holder));
        let Some(query) = query.onward().filter(|_| chance > 0.0) else { return };
        // The gaps between chosen links are geometric, so a hub draws once a relay, not once a link.
        let rate = -libm::log1p(-f64::from(chance.min(1.0)));
        let (mut links, mut relays) = (node.links(cx).iter(), 0);
        while let Some(&link) = links.nth((cx.rng().exponential() / rate) as usize) {
            if Some(link) != from {
                cx.send(link, searcher::Message::Method(Message::Relay { query, chance }));
                relays += 1;
            }
        }
        node.count_relays(relays);
    }

    fn first_chance(&self, node: &Node, cx: &Cx<'_, Self>) -> f64 {
        match cx.settings().first_chance {
            FirstChance::Fixed(chance) => chance,
            FirstChance::OfEstimate(multiple) => {
                multiple * self.survey.threshold().unwrap_or_else(|| threshold_at(node.links(cx).len() as f64))
            }
        }
    }
}

/// Up to two different random links. A tree this shallow cannot afford to step back to the peer
/// that it came `from`, so it does so only at a dead end.
fn two_ways_on(links: &[PeerId], from: PeerId, rng: &mut Rng) -> (Option<PeerId>, Option<PeerId>) {
    let back = links.binary_search(&from).ok().filter(|_| links.len() > 1);
    let ways = links.len() - usize::from(back.is_some());
    let way = |index: usize| links.get(index + usize::from(back.is_some_and(|back| index >= back))).copied();
    let first = rng.index(ways);
    (way(first), (ways > 1).then(|| (first + 1 + rng.index(ways - 1)) % ways).and_then(way))
}

impl Method for Percolating {
    const KIND: &'static str = "percolation";
    type Settings = Settings;
    type Message = Message;
    type Timer = ();

    fn prepare(settings: &mut Settings, setup: &Setup<'_>) -> Result<(), SettingError> {
        settings.prepare(setup)
    }

    fn publish(&mut self, node: &mut Node, cx: &mut Cx<'_, Self>) {
        self.implant_content(node, cx, (node.content, cx.me()), cx.settings().content_walk, 0);
    }

    fn default_attempts(&self, node: &Node, cx: &Cx<'_, Self>) -> u8 {
        if !cx.settings().escalate {
            return 1;
        }
        let doublings = libm::ceil(-libm::log2(self.first_chance(node, cx)));
        (doublings as u8).saturating_add(1)
    }

    fn launch(&mut self, node: &mut Node, cx: &mut Cx<'_, Self>, query: Query) {
        let doublings = if cx.settings().escalate { query.attempt.into() } else { 0 };
        let chance = libm::ldexp(self.first_chance(node, cx), doublings).min(1.0) as f32;
        self.implant_query(node, cx, cx.me(), query, chance, cx.settings().query_walk);
    }

    fn on_message(&mut self, node: &mut Node, cx: &mut Cx<'_, Self>, from: PeerId, message: Message) {
        match message {
            Message::ImplantContent { key, holder, steps_left, degrees, step } => {
                if self.keep(node, cx, (key, holder), step) {
                    self.implant_content(node, cx, (key, holder), steps_left, degrees);
                }
            }
            Message::ImplantQuery { query, chance, steps_left, step } => {
                if node.is_new_step(cx, step) {
                    self.implant_query(node, cx, from, query, chance, steps_left);
                }
            }
            Message::Relay { query, chance } => self.percolate(node, cx, Some(from), query, chance),
        }
    }

    fn pointers(&self, now: Time) -> usize {
        self.lists.unordered(now).count()
    }

    fn figures(view: &View<'_, Searcher<Self>>, figures: &mut Figures) {
        let (threshold, chance) = match view.settings().first_chance {
            FirstChance::Fixed(chance) => (view.settings().threshold, chance),
            FirstChance::OfEstimate(multiple) => {
                let estimates: Vec<f64> = view.peers().filter_map(|(_, peer)| peer.method.survey.threshold()).collect();
                let mean = estimates.iter().sum::<f64>() / estimates.len() as f64;
                (Some(mean), (mean * multiple).clamp(0.0, 1.0))
            }
        };
        figures.set("threshold", threshold);
        figures.set("probability", chance);
    }
}
