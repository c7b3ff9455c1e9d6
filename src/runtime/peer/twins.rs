//! Two copies of one peer, each of which meets a part of the network. Both run the protocol's honest handlers.
//!
//! This is the method of Bano and others, "Twins: BFT Systems Made Robust" (2021).

use super::Actor;
use super::misbehaving::Handler;
use crate::actor::{Arming, Duration, Effect, Files, OpId, Order, PeerId, Time};
use crate::network::Partition;
use crate::runtime::adversary::Twin;
use crate::runtime::environment::Environment;
use crate::runtime::states::Role;

/// How long a dial to the other copy's part of the network takes to fail.
const MISDIAL: Duration = Duration::from_secs(10);

impl Actor {
    /// Whether `peer` meets the second copy. A fellow twin meets both: its first copy the first, and its second the second.
    pub(super) fn meets_second(&self, peer: PeerId, parts: &Partition, env: &Environment) -> Option<bool> {
        let hosts = &env.config.network.hosts;
        (hosts.index_of(peer) != hosts.index_of(self.sender.me)).then(|| parts.group(peer) == Some(1))
    }

    /// Starts the second copy or, after that, ends a dial that went nowhere.
    pub(super) fn act_as_twins(&mut self, now: Time, twin: &mut Twin, parts: &Partition, env: &mut Environment) {
        let reset = |connection| Effect::OnConnection(connection, Order::Reset);
        let Some((start, mut rng)) = twin.birth.take() else {
            return env.aftermath.effects.extend(twin.misdialled.pop_front().map(reset));
        };
        let mut lost = env.connections.tables.get(self.sender.slot as usize).map_or(Vec::new(), |table| table.all());
        lost.retain(|it| self.meets_second(it.peer(), parts, env) == Some(true) && !twin.misdialled.contains(it));
        twin.is_next = true;
        std::mem::swap(&mut self.rng, &mut rng);
        self.run_twin(now, None, twin, parts, env, &mut |states, call| states.start(call, start.clone()));
        self.rng = rng;
        env.aftermath.effects.extend(lost.into_iter().map(reset));
    }

    /// Runs a handler of the copy that has been cued, and keeps what it does to that copy's part of the network.
    pub(super) fn run_twin(
        &mut self,
        now: Time,
        op: Option<OpId>,
        twin: &mut Twin,
        parts: &Partition,
        env: &mut Environment,
        handler: &mut Handler<'_>,
    ) {
        let (is_second, has_joined) = (std::mem::take(&mut twin.is_next), self.has_joined);
        if is_second {
            self.swap_twins(twin, env);
        }
        self.run_protocol(now, op, Role::Unchecked, env, handler);
        for effect in std::mem::take(&mut env.aftermath.effects) {
            let is_theirs = |peer| self.meets_second(peer, parts, env).map(|meets_second| meets_second != is_second);
            let dialled = match &effect {
                Effect::OnConnection(connection, Order::Dial(_)) => Some(*connection),
                _ => None,
            };
            if let Some(connection) = dialled.filter(|it| is_theirs(it.peer()) == Some(true)) {
                twin.misdialled.push_back(connection);
                self.act_at(now + MISDIAL, env);
            } else if let Some((to, connection)) = effect.route() {
                match is_theirs(to) {
                    Some(true) => env.withhold(effect),
                    is_theirs => {
                        let is_to_twin = is_theirs.is_none() && connection.is_none();
                        env.aftermath.effects.extend(is_to_twin.then_some(Effect::SignAsTwin(is_second)));
                        env.aftermath.effects.push(effect);
                        self.count_acts(is_second.into(), env);
                    }
                }
            } else if is_second {
                let effect = self.note_as_seconds(effect, twin, parts, env);
                env.aftermath.effects.extend(effect);
            } else if !matches!(effect, Effect::Unwatch(peer) if twin.watched.contains(&peer)) {
                env.aftermath.effects.push(effect);
            }
        }
        if is_second {
            self.swap_twins(twin, env);
            self.has_joined = has_joined;
        }
    }

    fn swap_twins(&self, twin: &mut Twin, env: &mut Environment) {
        let (me, slot) = (self.sender.me, self.sender.slot);
        env.mail.states.swap_twins(slot);
        env.connections.tables.get_mut(slot as usize).into_iter().for_each(|table| table.swap_twins());
        let other = std::mem::replace(&mut twin.disk, env.resources.disks.remove(&me));
        env.resources.disks.extend(other.map(|disk| (me, disk)));
    }

    /// Sees to it that whatever comes of an effect goes to the second copy. Gives what is then left to do.
    fn note_as_seconds(
        &self,
        effect: Effect,
        twin: &mut Twin,
        parts: &Partition,
        env: &mut Environment,
    ) -> Option<Effect> {
        match effect {
            // Only such timers have names.
            Effect::Timer { after, timer, op } => {
                let id = env.resources.timers.entry(self.sender.me).or_default().start();
                twin.timers.insert(id);
                return Some(Effect::Arm(Box::new(Arming { id, after, timer: Some(timer), op })));
            }
            Effect::Arm(ref arming) => _ = twin.timers.insert(arming.id),
            Effect::Cancel(id) => _ = twin.timers.remove(&id),
            Effect::Watch(peer) if self.meets_second(peer, parts, env) != Some(true) => return None,
            Effect::Watch(peer) => _ = twin.watched.insert(peer),
            Effect::Unwatch(peer) if !twin.watched.remove(&peer) => return None,
            Effect::AskForContacts => twin.contacts_awaited += 1,
            // Its disk ends with its life, so no crash needs to know what was synced.
            Effect::Write => {
                self.change_disk(env, Files::begin_change);
                return None;
            }
            Effect::Sync(_) | Effect::FinishLeaving => return None,
            _ => {}
        }
        Some(effect)
    }
}
