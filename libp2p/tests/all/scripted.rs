//! An app whose behaviour is one piece of async code, for tests of what such code can rely on.

use std::marker::PhantomData;
use std::task::{Context, Poll};

use futures::future::BoxFuture;
use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::swarm::{self, ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, SwarmEvent, ToSwarm, dummy};
use libp2p::{Multiaddr, PeerId, Swarm};
use peerlab::{Error, Figures, Lab, Outcome, View};
use peerlab_libp2p::{App, Cx, Event, Host, Node};
use serde_json::Value;

use crate::scenario;

pub trait Script: Send + 'static {
    /// What it gives is reported as its peer's figure.
    fn run(host: &Host) -> BoxFuture<'static, Value>;
}

#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct NoSettings {}

pub struct Scripted<S>(Value, PhantomData<S>);

pub struct Task(pub Option<BoxFuture<'static, Value>>);

/// The part of a behaviour that has no streams of its own.
macro_rules! without_streams {
    () => {
        type ConnectionHandler = dummy::ConnectionHandler;

        fn handle_established_inbound_connection(
            &mut self,
            _: ConnectionId,
            _: PeerId,
            _: &Multiaddr,
            _: &Multiaddr,
        ) -> Result<dummy::ConnectionHandler, ConnectionDenied> {
            Ok(dummy::ConnectionHandler)
        }

        fn handle_established_outbound_connection(
            &mut self,
            _: ConnectionId,
            _: PeerId,
            _: &Multiaddr,
            _: Endpoint,
            _: PortUse,
        ) -> Result<dummy::ConnectionHandler, ConnectionDenied> {
            Ok(dummy::ConnectionHandler)
        }

        fn on_connection_handler_event(&mut self, _: PeerId, _: ConnectionId, _: std::convert::Infallible) {}
    };
}
pub(crate) use without_streams;

impl NetworkBehaviour for Task {
    type ToSwarm = Value;
    without_streams!();

    fn on_swarm_event(&mut self, _: FromSwarm<'_>) {}

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<ToSwarm<Value, std::convert::Infallible>> {
        let result = std::task::ready!(self.0.as_mut().map_or(Poll::Pending, |task| task.as_mut().poll(cx)));
        self.0 = None;
        Poll::Ready(ToSwarm::GenerateEvent(result))
    }
}

impl<S: Script> App for Scripted<S> {
    const KIND: &str = "scripted";
    const PROTOCOLS: &[&str] = &["/bulk"];
    type Settings = NoSettings;
    type Behaviour = Task;
    type Timer = ();

    fn start(_: &mut Cx<'_, Self>, host: &Host) -> (Self, Swarm<Task>) {
        let (task, id) = (Task(Some(S::run(host))), host.keypair.public().to_peer_id());
        (Self(Value::Null, PhantomData), Swarm::new(host.transport(), task, id, swarm::Config::without_executor()))
    }

    fn on_event(&mut self, _: &mut Swarm<Task>, _: &mut Cx<'_, Self>, event: Event<Self>) {
        if let SwarmEvent::Behaviour(result) = event {
            self.0 = result;
        }
    }

    fn figures(view: &View<'_, Node<Self>>, figures: &mut Figures) {
        figures.set("results", view.peers().map(|(_, node)| node.app.0.clone()).collect::<Vec<_>>());
    }
}

pub fn run<S: Script>(overrides: &[(&str, &str)]) -> Result<Outcome, Error> {
    Lab::new().register::<Node<Scripted<S>>>().run(&scenario("scripted", overrides))
}

/// What each peer's script gave.
pub fn results<S: Script>(overrides: &[(&str, &str)]) -> Value {
    run::<S>(overrides).unwrap().summary()["protocol"]["results"].clone()
}

/// A script, from its name and the function of a host that gives its future.
macro_rules! script {
    ($name:ident, |$host:pat_param| $future:expr) => {
        struct $name;

        impl crate::scripted::Script for $name {
            fn run($host: &peerlab_libp2p::Host) -> futures::future::BoxFuture<'static, serde_json::Value> {
                Box::pin($future)
            }
        }
    };
}
pub(crate) use script;
