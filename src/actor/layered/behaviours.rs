//! Lets a behaviour of either layer work in the pair. The other layer stays honest.

use super::{Layer, Layered};
use crate::actor::{
    Behaviour, Connection, ConnectionEvent, Context, Duration, PeerId, Plot, Protocol, SettingError, Start,
};

pub(super) enum InLayer<O, A> {
    Overlay(Box<dyn Behaviour<O>>),
    Application(Box<dyn Behaviour<A>>),
}

type Cx<'a, O, A> = Context<'a, Layered<O, A>>;
type Message<O, A> = <Layered<O, A> as Protocol>::Message;

impl<O: Protocol, A: Protocol> Behaviour<Layered<O, A>> for InLayer<O, A> {
    fn check(&self, settings: &<Layered<O, A> as Protocol>::Settings) -> Result<(), SettingError> {
        match self {
            Self::Overlay(it) => it.check(&settings.overlay),
            Self::Application(it) => it.check(&settings.protocol),
        }
    }

    fn has_struck(&self) -> bool {
        match self {
            Self::Overlay(it) => it.has_struck(),
            Self::Application(it) => it.has_struck(),
        }
    }

    fn start(&mut self, cx: &mut Cx<'_, O, A>, plot: &Plot, start: Start) -> Layered<O, A> {
        match self {
            Self::Overlay(it) => {
                Layered::start_with(cx, start, &mut |cx, start| it.start(cx, plot, start), &mut A::start)
            }
            Self::Application(it) => {
                Layered::start_with(cx, start, &mut O::start, &mut |cx, start| it.start(cx, plot, start))
            }
        }
    }

    fn act(&mut self, peer: &mut Layered<O, A>, cx: &mut Cx<'_, O, A>, plot: &Plot) -> Option<Duration> {
        let mut wait = None;
        match self {
            Self::Overlay(it) => peer.in_overlay(cx, |layer, cx| wait = it.act(layer, cx, plot)),
            Self::Application(it) => peer.in_application(cx, |layer, cx| wait = it.act(layer, cx, plot)),
        }
        wait
    }

    fn on_message(
        &mut self,
        peer: &mut Layered<O, A>,
        cx: &mut Cx<'_, O, A>,
        plot: &Plot,
        from: PeerId,
        message: Message<O, A>,
    ) {
        match (self, message) {
            (Self::Overlay(it), Layer::Overlay(message)) => {
                peer.in_overlay(cx, |layer, cx| it.on_message(layer, cx, plot, from, message));
            }
            (Self::Application(it), Layer::Application(message)) => {
                peer.in_application(cx, |layer, cx| it.on_message(layer, cx, plot, from, message));
            }
            (_, message) => peer.on_message(cx, from, message),
        }
    }

    fn on_timer(
        &mut self,
        peer: &mut Layered<O, A>,
        cx: &mut Cx<'_, O, A>,
        plot: &Plot,
        timer: Layer<O::Timer, A::Timer>,
    ) {
        match (self, timer) {
            (Self::Overlay(it), Layer::Overlay(timer)) => {
                peer.in_overlay(cx, |layer, cx| it.on_timer(layer, cx, plot, timer))
            }
            (Self::Application(it), Layer::Application(timer)) => {
                peer.in_application(cx, |layer, cx| it.on_timer(layer, cx, plot, timer));
            }
            (_, timer) => peer.on_timer(cx, timer),
        }
    }

    fn accept(&mut self, peer: &mut Layered<O, A>, cx: &mut Cx<'_, O, A>, plot: &Plot, connection: Connection) -> bool {
        let mut is_accepted = false;
        match self {
            Self::Overlay(it) if O::USES_CONNECTIONS => {
                peer.in_overlay(cx, |layer, cx| is_accepted = it.accept(layer, cx, plot, connection));
            }
            Self::Application(it) if A::USES_CONNECTIONS => {
                peer.in_application(cx, |layer, cx| is_accepted = it.accept(layer, cx, plot, connection));
            }
            _ => is_accepted = peer.accept(cx, connection),
        }
        is_accepted
    }

    fn on_connection(
        &mut self,
        peer: &mut Layered<O, A>,
        cx: &mut Cx<'_, O, A>,
        plot: &Plot,
        connection: Connection,
        event: ConnectionEvent,
    ) {
        match self {
            Self::Overlay(it) if O::USES_CONNECTIONS => {
                peer.in_overlay(cx, |layer, cx| it.on_connection(layer, cx, plot, connection, event));
            }
            Self::Application(it) if A::USES_CONNECTIONS => {
                peer.in_application(cx, |layer, cx| it.on_connection(layer, cx, plot, connection, event));
            }
            _ => peer.on_connection(cx, connection, event),
        }
    }

    fn on_send(
        &mut self,
        cx: &mut Cx<'_, O, A>,
        plot: &Plot,
        to: PeerId,
        message: Message<O, A>,
    ) -> Option<Message<O, A>> {
        match (self, message) {
            (Self::Overlay(it), Layer::Overlay(message)) => {
                Layered::below(cx, |cx| it.on_send(cx, plot, to, message)).map(Layer::Overlay)
            }
            (Self::Application(it), Layer::Application(message)) => {
                Layered::above(cx, &[], |cx| it.on_send(cx, plot, to, message)).map(Layer::Application)
            }
            (_, message) => Some(message),
        }
    }
}
