//! Follows each broadcast from its issue to its timeout, at a constant cost for each copy.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::summary::{Arrivals, ClassReport, OperationsReport, SpreadReport};
use crate::actor::{Audience, Key, OpId, Operation, PeerId, Request, Time, Truth};
use crate::network::Hosts;
use crate::population::{PeerSet, Workload};
use crate::stats::Histogram;
use crate::stats::share;

/// A line of `arrivals.csv`: this share of the peers had accepted within this time.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ArrivalRow {
    pub workload: String,
    /// Absent for all peers together.
    pub hosts: Option<String>,
    pub arrival_ms: f64,
    pub reached: f64,
}

/// What has become of a broadcast.
pub(super) enum News {
    /// It has got to everyone, after at most so many hops.
    Complete(u32),
    /// Its origin departed, and nobody ever got it.
    NeverLeft,
    /// No other peer was live throughout.
    NobodyToReach,
    /// Its time is up. It has reached this share, and not these peers.
    Closed { coverage: Option<f64>, missed: Vec<PeerId> },
}

/// The peers of its audience, other than the origin, that have been live ever since the issue, and those of them that have it.
#[derive(Clone, Copy, Default)]
struct Reach {
    due: u64,
    reached: u64,
}

struct Spread {
    request: Request,
    /// Absent if it is for all.
    audience: Option<FxHashSet<PeerId>>,
    total: Reach,
    by_class: Vec<Reach>,
    /// Absent once it is complete.
    accepted: Option<FxHashSet<PeerId>>,
    most_hops: Option<u32>,
    has_origin_departed: bool,
}

#[derive(Clone, Default)]
struct Sums {
    reach: Reach,
    arrivals: Histogram,
    duplicates: u64,
}

pub(super) struct Broadcasts {
    hosts: Arc<Hosts>,
    /// By workload, unless its broadcasts are for all.
    audiences: Vec<Option<Box<Audience>>>,
    /// Whether the protocol has told of any further copy.
    counts_duplicates: bool,
    /// How many peers of each class are live.
    live: Vec<u64>,
    /// Requests are planned a little ahead of their time.
    unbegun: VecDeque<Request>,
    open: FxHashMap<Key, Spread>,
    deadlines: BinaryHeap<Reverse<(Time, Key)>>,
    /// By workload, and by class or for all peers.
    sums: BTreeMap<(usize, Option<usize>), Sums>,
    pub news: Vec<(OpId, Time, News)>,
}

impl Spread {
    fn is_for(&self, peer: PeerId, live_since: Time) -> bool {
        let is_in_audience = self.audience.as_ref().is_none_or(|audience| audience.contains(&peer));
        peer != self.request.origin && live_since <= self.request.issued && is_in_audience
    }

    /// It need no longer reach `peer`, which it was for.
    fn let_off(&mut self, peer: PeerId, class: usize, at: Time, news: &mut Vec<(OpId, Time, News)>) {
        if let Some(had_it) = self.accepted.as_mut().map(|accepted| accepted.remove(&peer)) {
            self.change(class, |reach| {
                *reach = Reach { due: reach.due - 1, reached: reach.reached - u64::from(had_it) }
            });
            self.note_if_complete(at, news);
        }
    }

    fn change(&mut self, class: usize, change: impl Fn(&mut Reach)) {
        [&mut self.total, &mut self.by_class[class]].into_iter().for_each(change);
    }

    fn note_if_complete(&mut self, at: Time, news: &mut Vec<(OpId, Time, News)>) {
        if self.total.reached == self.total.due && self.accepted.take().is_some() {
            let hops = self.most_hops.filter(|_| self.total.due > 0);
            news.push((self.request.id, at, hops.map_or(News::NobodyToReach, News::Complete)));
        }
    }
}

impl Broadcasts {
    pub fn new(hosts: Arc<Hosts>, workloads: &[Workload], operations: &[Operation]) -> Self {
        let audience = |workload: &Workload| -> Option<Box<Audience>> {
            match (workload.audience.clone(), operations[workload.operation].audience.clone()) {
                (PeerSet::All, None) if !hosts.has_adversaries() => None,
                (named, own) => Some(Box::new(move |truth, request, peer| {
                    truth.is_honest(peer)
                        && named.contains(peer)
                        && own.as_ref().is_none_or(|is_for| is_for(truth, request, peer))
                })),
            }
        };
        let (live, audiences) = (vec![0; hosts.classes.len()], workloads.iter().map(audience).collect());
        let (counts_duplicates, unbegun, open, deadlines, sums, news) = Default::default();
        Self { hosts, audiences, counts_duplicates, live, unbegun, open, deadlines, sums, news }
    }

    pub fn issue(&mut self, request: &Request) {
        self.unbegun.push_back(request.clone());
    }

    /// Begins and closes those whose time came before `now`. Call it before each note.
    pub fn advance(&mut self, now: Time, truth: &Truth) {
        while let Some(request) = self.unbegun.pop_front_if(|request| request.issued < now) {
            self.begin(request, truth);
        }
        while let Some(&Reverse((deadline, key))) = self.deadlines.peek().filter(|Reverse((at, _))| *at < now) {
            self.deadlines.pop();
            self.close(key, deadline, truth);
        }
    }

    fn begin(&mut self, request: Request, truth: &Truth) {
        let (origin, key, issued) = (request.origin, request.key, request.issued);
        // Only a test can ask for a key that is still spreading.
        if self.open.contains_key(&key) {
            self.close(key, issued, truth);
            self.deadlines.retain(|Reverse((_, other))| *other != key);
        }
        self.deadlines.push(Reverse((issued + request.timeout, key)));
        let audience = self.audiences[request.id.workload()].as_ref().map(|is_for| {
            let others = truth.live_throughout(&request).into_iter().filter(|&peer| peer != origin);
            others.filter(|&peer| is_for(truth, &request, peer)).collect::<FxHashSet<PeerId>>()
        });
        let mut due = self.live.clone();
        due[self.hosts.index_of(origin)] -= u64::from(truth.is_live(origin));
        if let Some(audience) = &audience {
            due.fill(0);
            audience.iter().for_each(|&peer| due[self.hosts.index_of(peer)] += 1);
        }
        let mut spread = Spread {
            request,
            audience,
            total: Reach { due: due.iter().sum(), reached: 0 },
            by_class: due.iter().map(|&due| Reach { due, reached: 0 }).collect(),
            accepted: Some(FxHashSet::default()),
            most_hops: None,
            has_origin_departed: !truth.is_live(origin),
        };
        spread.note_if_complete(issued, &mut self.news);
        self.open.insert(key, spread);
    }

    fn close(&mut self, key: Key, at: Time, truth: &Truth) {
        let Some(spread) = self.open.remove(&key) else { return };
        let missed = spread.accepted.as_ref().map_or(Vec::new(), |accepted| {
            let is_missed = |peer: &PeerId| spread.is_for(*peer, Time::ZERO) && !accepted.contains(peer);
            truth.live_throughout(&spread.request).into_iter().filter(is_missed).collect()
        });
        let Spread { request, total, by_class, most_hops, has_origin_departed, .. } = spread;
        if has_origin_departed && most_hops.is_none() {
            return self.news.push((request.id, at, News::NeverLeft));
        }
        self.news.push((request.id, at, News::Closed { coverage: share(total.reached, total.due), missed }));
        for (class, Reach { due, reached }) in by_class.into_iter().enumerate().filter(|(_, reach)| reach.due > 0) {
            self.add(request.id, class, |sums| {
                sums.reach = Reach { due: sums.reach.due + due, reached: sums.reach.reached + reached }
            });
        }
    }

    fn add(&mut self, op: OpId, class: usize, add: impl Fn(&mut Sums)) {
        add(self.sums.entry((op.workload(), None)).or_default());
        if self.hosts.has_classes() {
            add(self.sums.entry((op.workload(), Some(class))).or_default());
        }
    }

    pub fn started(&mut self, peer: PeerId) {
        self.live[self.hosts.index_of(peer)] += 1;
    }

    pub fn departed(&mut self, peer: PeerId, live_since: Time, at: Time) {
        let class = self.hosts.index_of(peer);
        self.live[class] -= 1;
        for spread in self.open.values_mut() {
            spread.has_origin_departed |= spread.request.origin == peer;
            if spread.is_for(peer, live_since) {
                spread.let_off(peer, class, at, &mut self.news);
            }
        }
    }

    /// `peer` has released a claim, and so may have left some audiences.
    pub fn released(&mut self, peer: PeerId, at: Time, truth: &Truth) {
        let Some(live_since) = truth.live_since(peer) else { return };
        for spread in self.open.values_mut().filter(|spread| spread.is_for(peer, live_since)) {
            let audience = &self.audiences[spread.request.id.workload()];
            if audience.as_ref().is_some_and(|is_for| !is_for(truth, &spread.request, peer)) {
                spread.audience.iter_mut().for_each(|audience| _ = audience.remove(&peer));
                spread.let_off(peer, self.hosts.index_of(peer), at, &mut self.news);
            }
        }
    }

    /// Takes in a further copy ahead of its turn and says so, if its broadcast is sure to be open then.
    pub fn count_copy_if_open(&mut self, peer: PeerId, key: Key, at: Time, truth: &Truth) -> bool {
        let is_open = self.open.get(&key).is_some_and(|spread| at <= spread.request.issued + spread.request.timeout)
            && self.unbegun.iter().all(|request| request.key != key);
        if is_open {
            self.accepted(peer, key, None, at, truth);
        }
        is_open
    }

    /// Without `hops`, or if the peer has accepted it before, it is a duplicate.
    pub fn accepted(&mut self, peer: PeerId, key: Key, hops: Option<u32>, at: Time, truth: &Truth) {
        self.counts_duplicates |= hops.is_none();
        let is_for_peer = |spread: &&mut Spread| truth.live_since(peer).is_some_and(|since| spread.is_for(peer, since));
        let Some(spread) = self.open.get_mut(&key).filter(is_for_peer) else { return };
        let (class, id, issued) = (self.hosts.index_of(peer), spread.request.id, spread.request.issued);
        if hops.is_some() && spread.accepted.as_mut().is_some_and(|accepted| accepted.insert(peer)) {
            spread.most_hops = spread.most_hops.max(hops);
            spread.change(class, |reach| reach.reached += 1);
            spread.note_if_complete(at, &mut self.news);
            self.add(id, class, |sums| sums.arrivals.record((at - issued).as_nanos()));
        } else {
            self.counts_duplicates = true;
            self.add(id, class, |sums| sums.duplicates += 1);
        }
    }

    /// Those that the end of the run cuts off count as far as they have come.
    pub fn close_all(&mut self, end: Time, truth: &Truth) {
        while let Some(Reverse((_, key))) = self.deadlines.pop() {
            self.close(key, end, truth);
        }
    }

    /// Adds the figures of one workload to its report, and its curves to `rows`.
    pub fn report(&self, (workload, name): (usize, &str), report: &mut OperationsReport, rows: &mut Vec<ArrivalRow>) {
        const STEPS: u32 = 200;
        let (classes, nothing) =
            (self.hosts.classes.iter().enumerate().filter(|_| self.hosts.has_classes()), Sums::default());
        for class in [None].into_iter().chain(classes.map(Some)) {
            let Sums { reach, arrivals, duplicates } =
                self.sums.get(&(workload, class.map(|it| it.0))).unwrap_or(&nothing);
            let (coverage, hosts) = (share(reach.reached, reach.due), class.map(|(_, class)| class.name.clone()));
            let within = |quantile: f64| arrivals.quantile(quantile).map(|nanos| nanos as f64 / 1e6);
            rows.extend((0..=STEPS).map(|step| f64::from(step) / f64::from(STEPS)).filter_map(|quantile| {
                let (arrival_ms, reached) = (within(quantile)?, quantile * coverage?);
                Some(ArrivalRow { workload: name.to_owned(), hosts: hosts.clone(), arrival_ms, reached })
            }));
            let arrival_ms = Arrivals { distribution: arrivals.in_units_of(1e6), p95: within(0.95) };
            let duplicates = share(*duplicates, arrival_ms.distribution.count).filter(|_| self.counts_duplicates);
            let figures = SpreadReport { coverage, duplicates, arrival_ms };
            match hosts {
                Some(name) => drop(report.by_hosts.insert(name, ClassReport::Reached(figures))),
                None => report.spread = Some(figures),
            }
        }
    }
}
