//! All that joins raft to peerlab, with a key-value store on its log.

use peerlab::{Answer, Codec, Context, Duration, Encoded, Footing, Key, OpId, PeerId, Protocol, Request, Start, Value};
use protobuf::Message as _;
use raft::{eraftpb::HardState, eraftpb::Message, raw_node::RawNode, storage::MemStorage};

/// raft's state, and the commands that it has committed: puts and, without a value, gets.
pub struct Raft(pub RawNode<MemStorage>, pub Vec<(OpId, Key, Option<Value>)>);

impl Codec for Raft {
    type Decoded = Message;
    const KINDS: &[&str] = &crate::KINDS;
    fn decode(bytes: &[u8]) -> Option<Message> {
        Message::parse_from_bytes(bytes).ok()
    }
    fn kind(message: &Message) -> &'static str {
        crate::kind_of(message.msg_type)
    }
}

fn answer(Raft(_, applied): &Raft, cx: &mut Context<'_, Raft>, op: OpId, key: Key) {
    let latest = applied.iter().filter(|command| command.1 == key).rev().find_map(|command| command.2.clone());
    cx.finish(op, latest.into_iter().fold(Answer::after_hops(0), Answer::value));
}

/// Gives raft an input, and does what it then asks for: first what is to be stored, then what depends on that.
/// Its errors only say that it has dropped a message or a proposal, which it may.
fn drive<T>(peer: &mut Raft, cx: &mut Context<'_, Raft>, input: impl FnOnce(&mut RawNode<MemStorage>) -> T) {
    input(&mut peer.0);
    while let Some(ready) = peer.0.has_ready().then(|| peer.0.ready()) {
        crate::note_states(cx, &ready, peer.0.store());
        peer.0.store().wl().append(ready.entries()).expect("the log has no gaps");
        if let Some(entries) = ready.must_sync().then(|| peer.0.raft.raft_log.all_entries().into()) {
            let state = Message { term: peer.0.raft.term, to: peer.0.raft.vote, entries, ..Message::default() };
            cx.disk().write("raft", state.write_to_bytes().expect("it is a plain message"));
            (!cx.settings().skip_sync).then(|| cx.disk().sync());
        }
        for message in ready.messages().iter().chain(ready.persisted_messages()) {
            cx.send((message.to - 1).into(), Encoded::new(message.write_to_bytes().expect("raft made it")));
        }
        // The first to apply a command answers it. One that the network has doubled is applied once.
        for (op, key, value) in ready.committed_entries().iter().flat_map(|entry| postcard::from_bytes(&entry.data)) {
            peer.1.extend(peer.1.iter().all(|known| known.0 != op).then_some((op, key, value)));
            answer(peer, cx, op, key);
        }
        peer.0.advance_append_async(ready);
        peer.0.on_persist_ready(u64::MAX);
        peer.0.advance_apply();
    }
}

impl Protocol for Raft {
    const KIND: &'static str = "raft";
    const FOOTING: Footing = Footing::Numbered;
    type Settings = crate::Settings;
    type Message = Encoded<Self>;
    type Timer = ();

    fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
        let state = Self::decode(&cx.disk().read("raft").unwrap_or_default()).expect("a file is written whole");
        let storage = MemStorage::new_with_conf_state((1..=cx.settings().peers, []));
        storage.wl().append(&state.entries).expect("the log has no gaps");
        storage.wl().set_hardstate(HardState { term: state.term, vote: state.to, ..HardState::default() });
        cx.set_timer(Duration::ZERO, ());
        Self(RawNode::new(&crate::config(cx.me()), storage, &crate::SILENCE).expect("it is valid"), Vec::new())
    }

    fn on_message(&mut self, cx: &mut Context<'_, Self>, _: PeerId, bytes: Encoded<Self>) {
        drive(self, cx, |node| bytes.decode().map(|message| node.step(message)));
    }

    /// Uneven ticks stand in for raft's random election timeout: see `config`.
    fn on_timer(&mut self, cx: &mut Context<'_, Self>, _: ()) {
        let tick = cx.rng().between(Duration::from_millis(20), Duration::from_millis(180));
        cx.set_timer(tick, ());
        drive(self, cx, RawNode::tick);
    }

    fn on_request(&mut self, cx: &mut Context<'_, Self>, Request { id, key, value, .. }: Request) {
        if value.is_none() && cx.settings().stale_reads {
            return answer(self, cx, id, key);
        }
        drive(self, cx, |node| postcard::to_stdvec(&(id, key, value)).map(|command| node.propose(vec![], command)));
    }

    // Settings and checks.

    fn prepare(settings: &mut crate::Settings, setup: &peerlab::Setup<'_>) -> Result<(), peerlab::SettingError> {
        settings.prepare(setup)
    }

    fn operations(_: &crate::Settings) -> Vec<peerlab::Operation> {
        crate::operations()
    }

    fn invariants(_: &crate::Settings) -> Vec<peerlab::Invariant<Self>> {
        crate::invariants()
    }

    fn sometimes(_: &crate::Settings) -> Vec<&'static str> {
        crate::STATES.into()
    }
}
