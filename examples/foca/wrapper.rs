//! All that joins foca to peerlab.

use foca::{Codec as _, Foca, Header, Identity, Message, NoCustomBroadcast, Notification, PostcardCodec, Timer};
use peerlab::{Codec, Context, Duration, Encoded, PeerId, Protocol, Rng, Start};

/// An address, the peer's life there, and how often foca has renewed the identity in that life.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Id(pub PeerId, pub u32, pub u32);

impl Identity for Id {
    type Addr = PeerId;
    fn renew(&self) -> Option<Self> {
        Some(Self(self.0, self.1, self.2 + 1))
    }
    fn addr(&self) -> PeerId {
        self.0
    }
    fn win_addr_conflict(&self, other: &Self) -> bool {
        (self.1, self.2) > (other.1, other.2)
    }
}

/// foca's state, and the contacts that the peer announces itself to until it has joined.
pub struct Swim(pub Foca<Id, PostcardCodec, Rng, NoCustomBroadcast>, Vec<PeerId>);

impl Codec for Swim {
    type Decoded = Header<Id>;
    const KINDS: &[&str] = &["probe", "indirect-probe", "join", "gossip", "turn-undead"];
    fn decode(bytes: &[u8]) -> Option<Header<Id>> {
        PostcardCodec.decode_header(bytes).ok()
    }
    fn kind(header: &Header<Id>) -> &'static str {
        match header.message {
            Message::Ping(_) | Message::Ack(_) => "probe",
            Message::Announce | Message::Feed => "join",
            Message::Gossip | Message::Broadcast => "gossip",
            Message::TurnUndead => "turn-undead",
            _ => "indirect-probe",
        }
    }
}

impl foca::Runtime<Id> for Context<'_, Swim> {
    fn send_to(&mut self, to: Id, bytes: &[u8]) {
        self.send(to.0, Encoded::new(bytes));
    }
    fn submit_after(&mut self, timer: Timer<Id>, after: std::time::Duration) {
        self.set_timer(after.into(), Some(timer));
    }
    fn notify(&mut self, news: Notification<'_, Id>) {
        crate::note_state(self, &news);
    }
}

impl Protocol for Swim {
    const KIND: &'static str = "foca";
    type Settings = crate::Settings;
    type Message = Encoded<Self>;
    type Timer = Option<Timer<Id>>;

    fn start(cx: &mut Context<'_, Self>, start: Start) -> Self {
        cx.set_timer(Duration::ZERO, None);
        let id = Id(cx.me(), cx.life(), 0);
        Self(Foca::new(id, cx.settings().config(), cx.rng().fork(), PostcardCodec), start.contacts)
    }

    fn on_message(&mut self, cx: &mut Context<'_, Self>, _: PeerId, bytes: Encoded<Self>) {
        crate::note_error(self.0.handle_data(&bytes, &mut *cx), cx);
    }

    fn on_timer(&mut self, cx: &mut Context<'_, Self>, timer: Self::Timer) {
        let None = timer.map(|timer| crate::note_error(self.0.handle_timer(timer, &mut *cx), cx)) else { return };
        self.1.retain(|_| self.0.num_members() == 0 || cx.settings().keep_announcing);
        self.1.iter().for_each(|&contact| crate::note_error(self.0.announce(Id(contact, 0, 0), &mut *cx), cx));
        cx.set_timer(Duration::from_secs(5), None);
    }

    fn on_leave(&mut self, cx: &mut Context<'_, Self>) {
        crate::note_error(self.0.leave_cluster(&mut *cx), cx);
    }

    // Settings and checks.

    fn prepare(settings: &mut crate::Settings, setup: &peerlab::Setup<'_>) -> Result<(), peerlab::SettingError> {
        settings.prepare(setup);
        Ok(())
    }

    fn invariants(_: &crate::Settings) -> Vec<peerlab::Invariant<Self>> {
        vec![peerlab::Invariant::members_are_live_peers(Self::members)]
    }

    fn sometimes(_: &crate::Settings) -> Vec<&'static str> {
        crate::STATES.into()
    }

    fn figures(view: &peerlab::View<'_, Self>, figures: &mut peerlab::Figures) {
        figures.set("errors", view.counter("errors"));
    }

    fn links(&self, links: &mut Vec<PeerId>) {
        links.extend(self.members());
    }
}
