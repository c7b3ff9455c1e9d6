//! The invariants of storage on a tree. Only the observer runs this.

use super::{Policy, Query, Step, Task, Tree};
use crate::actor::{Duration, Invariant, Key, PeerId, View, Violation};
use crate::protocols::support::{Census, Peers, Stamp, Ticket};

/// What the tree may take to mend, before lost replicas come back within two periods of `republish`.
const TREE_REPAIR: Duration = Duration::from_mins(3);

/// Gives the one top, if there is one.
type FindTop<P> = fn(&View<'_, P>) -> Option<PeerId>;

/// Without `top`, or with a short `settle`, nothing is promised of where keys are.
pub(crate) fn invariants<P: Tree>(policy: Policy, settle: Duration, top: Option<FindTop<P>>) -> Vec<Invariant<P>> {
    let placement = top.filter(|_| settle >= TREE_REPAIR + policy.republish * 2).map(|top| {
        Invariant::eventually("keys-on-their-holders", move |view| keys_are_on_their_holders(view, policy, top))
    });
    placement.into_iter().chain([Invariant::no_key_without_holder()]).collect()
}

/// The newest version of each key that survives in the largest component is wherever the tree leads
/// one of its replicas.
fn keys_are_on_their_holders<P: Tree>(view: &View<'_, P>, policy: Policy, top: FindTop<P>) -> Result<(), Violation> {
    let at_rest = view.now() - policy.republish * 3;
    let Some(top) = (!view.truth().stored().is_empty()).then(|| top(view)).flatten() else {
        return Ok(());
    };
    let mut outside = view.outside_largest_component().to_vec();
    outside.sort_unstable();
    let holders =
        |key| -> Peers { (0..policy.replicas).filter_map(|replica| place_of(view, top, key, replica)).collect() };
    let stores = view.everyone().filter_map(|(id, peer)| Some((id, peer.stored()?)));
    let copies = stores.flat_map(|(id, it)| it.table.rows.iter().map(move |entry| (id, entry)));
    let counts = |id, key| outside.binary_search(&id).is_err() || holders(key).contains(&id);
    let census = Census::of(view.truth(), copies.filter(|&(id, entry)| counts(id, entry.key)));
    census.check(view.truth(), at_rest, &holders)
}

fn place_of<P: Tree>(view: &View<'_, P>, top: PeerId, key: Key, replica: u8) -> Option<PeerId> {
    let (mut query, mut at) = (Query::new(replica, Task::Get(Ticket::default(), key, Stamp::default())), top);
    for _ in 0..view.truth().live() {
        match view.get(at)?.step_down(&mut query) {
            None => return Some(at),
            Some(Step::To(place)) => return Some(place),
            Some(Step::Through(next)) => at = next,
        }
    }
    None
}
