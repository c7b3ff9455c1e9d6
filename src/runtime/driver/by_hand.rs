//! Lets a test direct a run by hand, between calls of [`Driver::run_until`].

use super::Driver;
use crate::actor::{Key, PeerId, Request, Time};
use crate::observe::Observer;
use crate::population::{Exit, Fault};
use crate::runtime::Engine;
use crate::runtime::failure::Failure;

impl Driver {
    pub fn now(&self) -> Time {
        self.now
    }

    pub fn observer(&self) -> &Observer {
        &self.observer
    }

    pub fn is_live(&self, peer: PeerId) -> bool {
        self.roster.is_live(peer) || self.servers_up.contains(&peer)
    }

    /// Whether a peer or server has this address, be it up or down.
    pub fn has_address(&self, peer: PeerId) -> bool {
        match peer.server_index() {
            Some(index) => index < self.world.facts.names.servers.into(),
            None => peer.number() < self.roster.addresses(),
        }
    }

    /// Adds a fault, and returns the number to [lift](Self::lift) it by once it has begun.
    pub fn impose(&mut self, fault: Fault) -> usize {
        self.timeline.add(fault)
    }

    pub fn lift(&mut self, fault: usize) {
        self.timeline.end(fault, self.now);
    }

    /// Takes down a live peer or server until it is [brought back](Self::bring_back).
    pub fn take_down(&mut self, peer: PeerId, exit: Exit, is_wipe: bool, engine: &mut dyn Engine) {
        self.hold_down(peer, (exit, is_wipe), Some(Time::NEVER), engine);
    }

    pub fn bring_back(&mut self, peer: PeerId, engine: &mut dyn Engine) {
        if peer.is_server() { self.start(self.now, peer, engine) } else { self.roster.restart(peer, self.now) }
    }

    /// Starts a new peer, and returns its address.
    pub fn admit(&mut self, engine: &mut dyn Engine) -> PeerId {
        let peer = self.roster.new_address();
        self.bring_back(peer, engine);
        peer
    }

    pub fn request(&mut self, workload: usize, origin: PeerId, key: Option<Key>, engine: &mut dyn Engine) -> Request {
        let request = self.workloads.request(workload, origin, key, self.now, self.observer.truth());
        self.issue(workload, request.clone(), engine);
        request
    }

    /// Has the observer check that the operations so far are linearizable, if they must be.
    pub fn check_history(&mut self) {
        self.observer.check_history();
    }

    /// Has the observer check the invariants now.
    pub fn check(&mut self, engine: &mut dyn Engine) -> Result<(), Failure> {
        self.guarded(|it| it.observe(engine))
    }
}
