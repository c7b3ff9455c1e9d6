//! Runs any protocol that wants a graph on the links that any overlay keeps.

use serde::{Deserialize, Serialize};

use super::{
    Check, Context, Effect, Figures, Invariant, Operation, Payloads, PeerId, Place, Protocol, Request, SettingError,
    Setup, Start, View,
};

/// A peer that runs the overlay `O`, and the application `A` on its links.
///
/// Failure detection belongs to the overlay: the application learns of a failure when a link goes.
pub(crate) struct Layered<O, A> {
    overlay: O,
    /// Absent on the overlay's servers.
    application: Option<A>,
    links: Vec<PeerId>,
}

/// The settings of both layers.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Layers<O, A> {
    pub overlay: O,
    pub protocol: A,
}

/// A message or timer of one layer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Layer<O, A> {
    Overlay(O),
    Application(A),
}

impl<O: Protocol, A: Protocol> Layered<O, A> {
    /// Runs a handler of the layer `Q`, and marks what it sends and sets as that layer's.
    fn in_layer<Q: Protocol, R>(
        cx: &mut Context<'_, Self>,
        (settings, neighbours): (&Q::Settings, &[PeerId]),
        mark_message: fn(Q::Message) -> <Self as Protocol>::Message,
        mark_timer: fn(Q::Timer) -> <Self as Protocol>::Timer,
        handler: impl FnOnce(&mut Context<'_, Q>) -> R,
    ) -> R {
        let Context { me, now, op, .. } = *cx;
        let (first, payloads) = (cx.effects.len(), &mut Payloads::default());
        let result =
            handler(&mut Context { me, now, op, settings, neighbours, rng: cx.rng, effects: cx.effects, payloads });
        for effect in &mut cx.effects[first..] {
            match effect {
                Effect::Send { message, .. } => {
                    *message = cx.payloads.messages.insert(mark_message(payloads.messages.take(*message)));
                }
                Effect::Timer { timer, .. } => {
                    *timer = cx.payloads.timers.insert(mark_timer(payloads.timers.take(*timer)));
                }
                _ => {}
            }
        }
        result
    }

    fn below<R>(cx: &mut Context<'_, Self>, handler: impl FnOnce(&mut Context<'_, O>) -> R) -> R {
        Self::in_layer(cx, (&cx.settings.overlay, &[]), Layer::Overlay, Layer::Overlay, handler)
    }

    fn above<R>(cx: &mut Context<'_, Self>, links: &[PeerId], handler: impl FnOnce(&mut Context<'_, A>) -> R) -> R {
        let first = cx.effects.len();
        let result =
            Self::in_layer(cx, (&cx.settings.protocol, links), Layer::Application, Layer::Application, handler);
        drop_watches(cx.effects, first);
        result
    }

    fn in_application(&mut self, cx: &mut Context<'_, Self>, handler: impl FnOnce(&mut A, &mut Context<'_, A>)) {
        if let Some(application) = &mut self.application {
            Self::above(cx, &self.links, |cx| handler(application, cx));
        }
    }

    fn in_overlay(&mut self, cx: &mut Context<'_, Self>, handler: impl FnOnce(&mut O, &mut Context<'_, O>)) {
        Self::below(cx, |cx| handler(&mut self.overlay, cx));
        let links = sorted_links(&self.overlay);
        if links != self.links {
            self.links = links;
            self.in_application(cx, A::on_neighbours_changed);
        }
    }

    /// Makes one layer's invariant into one of the whole peer.
    fn lift<Q: Protocol>(
        invariant: Invariant<Q>,
        part: fn(&Self) -> Option<&Q>,
        settings_of: fn(&<Self as Protocol>::Settings) -> &Q::Settings,
    ) -> Invariant<Self> {
        let check: Check<Self> = match invariant.check {
            Check::AtLooks(check) => {
                Check::AtLooks(Box::new(move |view| check(&view.part(settings_of(view.settings), part))))
            }
            Check::AfterEvents(check) => Check::AfterEvents(Box::new(move |peer, settings| {
                part(peer).map_or(Ok(()), |state| check(state, settings_of(settings)))
            })),
        };
        Invariant { name: invariant.name, promise: invariant.promise, check }
    }

    fn overlay(&self) -> Option<&O> {
        Some(&self.overlay)
    }

    fn application(&self) -> Option<&A> {
        self.application.as_ref()
    }
}

fn drop_watches(effects: &mut Vec<Effect>, first: usize) {
    effects.extract_if(first.., |effect| matches!(effect, Effect::Watch(_) | Effect::Unwatch(_))).for_each(drop);
}

fn sorted_links(overlay: &impl Protocol) -> Vec<PeerId> {
    let mut links = Vec::new();
    overlay.links(&mut links);
    links.sort_unstable();
    links.dedup();
    links
}

impl<O: Protocol, A: Protocol> Protocol for Layered<O, A> {
    const KIND: &'static str = A::KIND;
    const FOOTING: super::Footing = O::FOOTING;
    type Settings = Layers<O::Settings, A::Settings>;
    type Message = Layer<O::Message, A::Message>;
    type Timer = Layer<O::Timer, A::Timer>;

    fn start(cx: &mut Context<'_, Self>, start: Start) -> Self {
        let is_peer = !start.is_server;
        let overlay = Self::below(cx, |cx| O::start(cx, start));
        let links = sorted_links(&overlay);
        let application = is_peer.then(|| Self::above(cx, &links, |cx| A::start(cx, Start::default())));
        Self { overlay, application, links }
    }

    fn on_message(&mut self, cx: &mut Context<'_, Self>, from: PeerId, message: Self::Message) {
        match message {
            Layer::Overlay(message) => self.in_overlay(cx, |layer, cx| layer.on_message(cx, from, message)),
            Layer::Application(message) => self.in_application(cx, |layer, cx| layer.on_message(cx, from, message)),
        }
    }

    fn anticipate(&self, message: &Self::Message) {
        match message {
            Layer::Overlay(message) => self.overlay.anticipate(message),
            Layer::Application(message) => self.application.iter().for_each(|layer| layer.anticipate(message)),
        }
    }

    fn on_timer(&mut self, cx: &mut Context<'_, Self>, timer: Self::Timer) {
        match timer {
            Layer::Overlay(timer) => self.in_overlay(cx, |layer, cx| layer.on_timer(cx, timer)),
            Layer::Application(timer) => self.in_application(cx, |layer, cx| layer.on_timer(cx, timer)),
        }
    }

    fn on_request(&mut self, cx: &mut Context<'_, Self>, request: Request) {
        self.in_application(cx, |layer, cx| layer.on_request(cx, request));
    }

    fn on_neighbour_down(&mut self, cx: &mut Context<'_, Self>, peer: PeerId) {
        self.in_overlay(cx, |layer, cx| layer.on_neighbour_down(cx, peer));
    }

    fn on_leave(&mut self, cx: &mut Context<'_, Self>) {
        self.in_application(cx, A::on_leave);
        Self::below(cx, |cx| self.overlay.on_leave(cx));
    }

    /// The keys of its errors start at the top of the scenario, since they span two tables.
    fn prepare(settings: &mut Self::Settings, setup: &Setup<'_>) -> Result<(), SettingError> {
        O::prepare(&mut settings.overlay, setup).map_err(|error| error.within("overlay"))?;
        let above = Setup { has_detector: false, ..*setup };
        A::prepare(&mut settings.protocol, &above).map_err(|error| error.within("protocol"))
    }

    fn servers(settings: &Self::Settings) -> u16 {
        O::servers(&settings.overlay)
    }

    fn has_joined(&self) -> bool {
        self.overlay.has_joined()
    }

    fn links(&self, links: &mut Vec<PeerId>) {
        links.extend(&self.links);
    }

    fn place(&self, settings: &Self::Settings) -> Place {
        self.overlay.place(&settings.overlay)
    }

    fn operations(settings: &Self::Settings) -> Vec<Operation> {
        A::operations(&settings.protocol)
    }

    fn invariants(settings: &Self::Settings) -> Vec<Invariant<Self>> {
        let below = O::invariants(&settings.overlay).into_iter();
        let above = A::invariants(&settings.protocol).into_iter();
        let below = below.map(|invariant| Self::lift(invariant, Self::overlay, |both| &both.overlay));
        below.chain(above.map(|invariant| Self::lift(invariant, Self::application, |both| &both.protocol))).collect()
    }

    fn figures(view: &View<'_, Self>, figures: &mut Figures) {
        O::figures(&view.part(&view.settings.overlay, Self::overlay), figures);
        A::figures(&view.part(&view.settings.protocol, Self::application), figures);
    }

    fn spared(view: &View<'_, Self>) -> Option<Vec<PeerId>> {
        O::spared(&view.part(&view.settings.overlay, Self::overlay))
    }
}
