//! The ring protocols' own results.

use super::invariants::{census, true_ring};
use super::lengths::{Shortcut, harmonic_fit};
use crate::actor::{Figures, Protocol, View};
use crate::protocols::ring::peer::RingPeer;
use crate::protocols::ring::settings::Linking;

pub(crate) fn figures(view: &View<'_, RingPeer>, figures: &mut Figures) {
    let parameters = &view.settings().parameters;
    let mut links = Vec::new();
    let table_sizes = view.peers().filter(|(_, state)| state.has_joined()).map(|(_, state)| {
        links.clear();
        state.links(&mut links);
        links.sort();
        links.dedup();
        links.len() as u64
    });
    figures.distribution("routing_table", table_sizes);

    let ring = true_ring(view);
    let positions = || view.peers().flat_map(|(_, state)| state.positions());
    let mut shortcuts = Vec::new();
    for position in positions() {
        let place = |key| ring.binary_search_by_key(&key, |position| position.key).ok();
        let Some(from) = place(position.key) else { continue };
        let ends =
            position.long_links().filter_map(|link| place(link.key).filter(|&to| ring[to] == link && to != from));
        shortcuts.extend(ends.map(|to| Shortcut { from, to }));
    }
    let most = shortcuts.chunk_by(|one, other| one.from == other.from).map(<[Shortcut]>::len).max();
    figures.set("most_shortcuts", most.unwrap_or(0));
    let lengths = || shortcuts.iter().map(|shortcut| shortcut.peers_passed(ring.len()));
    figures.distribution("shortcut_length", lengths());
    let mut octaves = vec![0u64; (ring.len() / 2).max(1).ilog2() as usize + 1];
    lengths().for_each(|length| octaves[length.ilog2() as usize] += 1);
    figures.set("shortcuts_by_octave", octaves);
    figures.set("harmonic_fit", harmonic_fit(parameters.space, &ring, &shortcuts));

    if parameters.linking == Linking::Surveyed {
        let charts = positions().filter_map(|position| position.surveyor.as_ref()?.chart.as_ref());
        figures.distribution("estimated_peers", charts.map(|chart| chart.peers() as u64));
    }

    let census = census(view);
    figures.distribution("stored_values", view.peers().map(|(_, state)| state.stored().count() as u64));
    figures.set("keys_lost", view.truth().stored().iter().filter(|&&key| !census.has(key)).count());
}
