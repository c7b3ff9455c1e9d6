//! What a lookup is made for, from its first question to its end.

use super::calls::{Question, Wanted};
use super::lookup::{Candidate, Lookup, Progress, Shape};
use super::message::{Header, Nodes};
use super::reading::Get;
use super::table::Contact;
use super::upkeep::Refresh;
use super::writing::Put;
use super::{Cx, Kademlia};
use crate::actor::{Answer, Duration, Key, OpId, PeerId, Request, Time};
use crate::protocols::support::Ticket;

/// For a job that no request has a timeout for.
const UPKEEP_TIMEOUT: Duration = Duration::from_mins(2);

#[derive(Debug)]
pub(super) enum Task {
    FindPeer,
    Get(Get),
    Put(Box<Put>),
    /// A whole lookup of the peer's own key, with which each refresh begins.
    Announce,
    Refresh(Refresh),
    /// A narrow lookup of the peer's own key.
    KeepInTouch,
}

#[derive(Debug)]
pub(super) struct Job {
    pub op: Option<OpId>,
    pub key: Key,
    pub deadline: Time,
    pub task: Task,
    /// Absent while the job waits for the peer to join, and once the nearest peers are found.
    lookup: Option<Lookup>,
}

impl Kademlia {
    pub(super) fn begin_request(&mut self, cx: &mut Cx<'_>, request: Request) {
        let task = match (request.op, request.value.clone()) {
            ("lookup", _) if self.served_key() == Some(request.key) => {
                return cx.finish(request.id, Answer::after_hops(0).peer(cx.me()));
            }
            ("lookup", _) => Task::FindPeer,
            ("get", _) => Task::Get(Get::default()),
            ("put", Some(value)) => Task::Put(Put::of_request(&request, value, cx.now())),
            _ => return cx.fail(request.id),
        };
        let deadline = cx.now() + request.timeout;
        let ticket = self.jobs.open(Job { op: Some(request.id), key: request.key, deadline, task, lookup: None });
        if self.has_joined {
            self.look_up(cx, ticket, None);
        }
    }

    pub(super) fn begin_waiting_requests(&mut self, cx: &mut Cx<'_>) {
        let waiting = self.jobs.iter().filter(|(_, job)| job.op.is_some()).map(|(ticket, _)| ticket);
        waiting.collect::<Vec<_>>().into_iter().for_each(|ticket| self.look_up(cx, ticket, None));
    }

    /// The lookup starts from the table, or else only `through` one peer.
    pub(super) fn begin_upkeep(&mut self, cx: &mut Cx<'_>, key: Key, task: Task, through: Option<Contact>) {
        let ticket = self.jobs.open(Job { op: None, key, deadline: cx.now() + UPKEEP_TIMEOUT, task, lookup: None });
        self.look_up(cx, ticket, through);
    }

    fn look_up(&mut self, cx: &mut Cx<'_>, ticket: Ticket, through: Option<Contact>) {
        const NEIGHBOURS: usize = 3;
        let (settings, Some(job)) = (cx.settings(), self.jobs.get_mut(ticket)) else { return };
        let (width, alpha, paths) = match job.task {
            Task::Refresh(_) if settings.samples.is_some() => (1, 1, 1),
            Task::KeepInTouch => (NEIGHBOURS, settings.alpha, 1),
            Task::Announce | Task::Refresh(_) => (settings.k, settings.alpha, 1),
            Task::FindPeer | Task::Get(_) | Task::Put(_) => (settings.k, settings.alpha, settings.disjoint_paths),
        };
        let seeds = through.map_or_else(|| self.table.nearest_to(job.key, settings.k), |contact| vec![contact]);
        job.lookup = Some(Lookup::new(job.key, Shape { width, alpha, paths }, &seeds));
        self.advance(cx, ticket);
    }

    pub(super) fn on_nodes(&mut self, cx: &mut Cx<'_>, from: PeerId, header: Header, nodes: Nodes) {
        let Some(call) = self.end_call(from, header.ticket, |it| matches!(it, Question::Find(..))) else { return };
        self.round_trip.add(header.stamp.age(cx.now()));
        let (me, settings) = (cx.me(), cx.settings());
        let (mut is_on_way_to_sample, mut sought) = (false, None);
        if let Some(Job { key, task, lookup: Some(lookup), .. }) = call.job.and_then(|job| self.jobs.get_mut(job)) {
            let hops =
                lookup.hear(from, header.sender, nodes.nearest.into_iter().take(settings.k).filter(|it| it.peer != me));
            match (task, nodes.receipt) {
                (Task::FindPeer, _) if header.sender == Some(*key) => sought = hops.zip(call.job),
                (Task::Get(get), _) => get.note(from, nodes.record.filter(|it| it.label().key == *key)),
                (Task::Put(put), Some(receipt)) => put.note(cx.now(), from, receipt),
                (Task::Refresh(_), _) => is_on_way_to_sample = settings.samples.is_some(),
                _ => {}
            }
        }
        if let Some(key) = header.sender.filter(|_| !is_on_way_to_sample) {
            self.meet(cx, Contact { key, peer: from });
        }
        match sought {
            Some((hops, job)) => self.end(cx, job, Some(Answer::after_hops(hops.into()).peer(from))),
            None => call.job.into_iter().for_each(|job| self.advance(cx, job)),
        }
    }

    /// `peer` has not answered in time or, `for_good`, at all.
    pub(super) fn on_silence(&mut self, cx: &mut Cx<'_>, ticket: Ticket, peer: PeerId, for_good: bool) {
        match self.jobs.get_mut(ticket).map(|job| &mut job.lookup) {
            Some(Some(lookup)) => {
                lookup.note(peer, if for_good { Progress::Out } else { Progress::Overdue });
                self.advance(cx, ticket);
            }
            Some(None) if for_good => self.on_outcome_of_store(cx, ticket, peer, None),
            _ => {}
        }
    }

    fn advance(&mut self, cx: &mut Cx<'_>, ticket: Ticket) {
        let outer = cx.operation();
        while let Some(Job { op, key, deadline, task, lookup: Some(lookup) }) = self.jobs.get_mut(ticket) {
            cx.charge_to(*op);
            let wanted = match task {
                Task::Get(_) => Wanted::Record,
                Task::Put(_) => Wanted::Receipt,
                _ => Wanted::Nothing,
            };
            let (question, is_late) = (Question::Find(wanted, *key), cx.now() > *deadline);
            if !is_late && let Some(peer) = lookup.next() {
                self.call(cx, peer, question, Some(ticket));
                continue;
            } else if is_late || lookup.is_done() {
                let found = lookup.answered();
                self.conclude(cx, ticket, &found);
            }
            break;
        }
        cx.charge_to(outer);
    }

    fn conclude(&mut self, cx: &mut Cx<'_>, ticket: Ticket, found: &[Candidate]) {
        let Some(job) = self.jobs.get_mut(ticket) else { return };
        job.lookup = None;
        match job.task {
            _ if job.op.is_some() && cx.now() > job.deadline => drop(self.jobs.close(ticket)),
            // Those that it asked have left the table, so it now asks others.
            _ if job.op.is_some() && found.is_empty() && !self.table.contacts().is_empty() => {
                self.look_up(cx, ticket, None)
            }
            Task::Get(_) if found.is_empty() && !self.is_server => self.end(cx, ticket, None),
            Task::Get(_) => self.read(cx, ticket, found),
            Task::Put(_) => self.write(cx, ticket, found),
            Task::FindPeer => self.end(cx, ticket, None),
            Task::Announce => {
                self.jobs.close(ticket);
                self.on_announced(cx, !found.is_empty());
            }
            Task::Refresh(refresh) => {
                self.jobs.close(ticket);
                let is_new = found.first().is_some_and(|nearest| self.meet(cx, nearest.contact));
                self.refresh_from(cx, refresh.after(is_new, cx.settings()));
            }
            Task::KeepInTouch => drop(self.jobs.close(ticket)),
        }
    }

    /// Without an answer, its operation has failed.
    pub(super) fn end(&mut self, cx: &mut Cx<'_>, ticket: Ticket, answer: Option<Answer>) {
        match (self.jobs.close(ticket).and_then(|job| job.op), answer) {
            (Some(op), Some(answer)) => cx.finish(op, answer),
            (Some(op), None) => cx.fail(op),
            (None, _) => {}
        }
    }

    /// Lets go of the jobs that wait for something that has not come in time.
    pub(super) fn drop_late_jobs(&mut self, cx: &mut Cx<'_>) {
        let late = self.jobs.iter().filter(|(_, job)| job.lookup.is_none() && cx.now() > job.deadline);
        for (ticket, key) in late.map(|(ticket, job)| (ticket, job.key)).collect::<Vec<_>>() {
            self.jobs.close(ticket);
            self.records.iter_mut().for_each(|records| records.transfers.stop_reading(cx, key, ticket));
        }
    }
}
