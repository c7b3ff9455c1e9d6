//! The bootstrap service, which gives a peer that asks fresh contacts.

use super::Actor;
use crate::actor::{Duration, Rng, Stream, Time, mix};
use crate::observe::EventKind;
use crate::population::draw_contacts;
use crate::runtime::adversary::Cue;
use crate::runtime::environment::Environment;
use crate::runtime::event::Body;

/// The Internet's usual round trip, by RFC 8289.
const ROUND_TRIP: Duration = Duration::from_millis(100);
/// For protocols whose newcomers get none.
const USUAL_CONTACTS: usize = 5;

impl Actor {
    pub(super) fn ask_for_contacts(&mut self, now: Time, env: &mut Environment) {
        let (me, life) = (self.sender.me, self.sender.life);
        env.mail.accounts.tally.traffic.contact_requests += 1;
        env.mail.outbox.push(self.sender.event(now + ROUND_TRIP, me, None, Body::Contacts { life }));
    }

    /// `serial` sets apart the answers that a peer gets at one instant.
    pub(super) fn give_contacts(&mut self, now: Time, serial: u32, env: &mut Environment) {
        let (me, config, hosts) = (self.sender.me, &env.config, &env.config.network.hosts);
        let wanted = Some(config.contacts[hosts.index_of(me)]).filter(|&count| count > 0).unwrap_or(USUAL_CONTACTS);
        let mut rng = Rng::stream(config.seed, Stream::Contacts, mix(mix(me.number(), now.nanos()), serial.into()));
        let is_usable = |peer| peer != me && hosts.is_reachable(peer);
        let contacts = draw_contacts(&config.directory.read(), wanted, &is_usable, hosts.has_nat(), &mut rng);
        env.mail.accounts.digest(now, me, EventKind::Contacts as u64);
        env.mail.accounts.describe(EventKind::Contacts, now, me, None, Some(&contacts));
        self.cue(env, || Cue::Contacts);
        self.call(now, None, env, |states, call| states.on_contacts(call, contacts));
    }
}
