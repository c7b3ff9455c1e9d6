//! libp2p's `Transport`, over peerlab's connections.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::{Context, Poll};

use futures::future::BoxFuture;
use libp2p_core::Multiaddr;
use libp2p_core::muxing::StreamMuxerBox;
use libp2p_core::transport::{DialOpts, ListenerId, TransportError, TransportEvent};
use libp2p_identity::PeerId;

use crate::identity::{emulated_at, multiaddr_of, socket_in};
use crate::links::{SharedLinks, lock, wake};
use crate::muxer::Muxer;

type Upgrade = BoxFuture<'static, io::Result<(PeerId, StreamMuxerBox)>>;

pub(crate) struct Transport {
    links: SharedLinks,
    address: Multiaddr,
    /// A peer has one address, so the first listener has it and gets all connections.
    listeners: Vec<ListenerId>,
    events: VecDeque<TransportEvent<Upgrade, io::Error>>,
}

impl Transport {
    pub fn new(links: SharedLinks, address: Multiaddr) -> Self {
        lock(&links).has_transport = true;
        Self { links, address, listeners: Vec::new(), events: VecDeque::new() }
    }

    fn announce_first_listener(&mut self) {
        let announce = |&listener_id| TransportEvent::NewAddress { listener_id, listen_addr: self.address.clone() };
        self.events.extend(self.listeners.first().map(announce));
        let mut links = lock(&self.links);
        links.is_listening = !self.listeners.is_empty();
        wake(&mut links.listener);
    }
}

/// Waits until the other end has said who it is.
async fn upgrade(muxer: Muxer) -> io::Result<(PeerId, StreamMuxerBox)> {
    Ok((poll_fn(|cx| muxer.poll_remote(cx)).await?, StreamMuxerBox::new(muxer)))
}

impl libp2p_core::Transport for Transport {
    type Output = (PeerId, StreamMuxerBox);
    type Error = io::Error;
    type ListenerUpgrade = Upgrade;
    type Dial = Upgrade;

    fn listen_on(&mut self, id: ListenerId, address: Multiaddr) -> Result<(), TransportError<io::Error>> {
        socket_in(&address).ok_or(TransportError::MultiaddrNotSupported(address))?;
        self.listeners.push(id);
        if self.listeners.len() == 1 {
            self.announce_first_listener();
        }
        Ok(())
    }

    fn remove_listener(&mut self, listener_id: ListenerId) -> bool {
        let Some(place) = self.listeners.iter().position(|&id| id == listener_id) else { return false };
        self.listeners.remove(place);
        self.events.push_back(TransportEvent::ListenerClosed { listener_id, reason: Ok(()) });
        if place == 0 {
            self.announce_first_listener();
        }
        true
    }

    fn dial(&mut self, address: Multiaddr, _: DialOpts) -> Result<Upgrade, TransportError<io::Error>> {
        let socket = socket_in(&address).ok_or(TransportError::MultiaddrNotSupported(address))?;
        let peer = emulated_at(socket).ok_or(TransportError::Other(ErrorKind::NetworkUnreachable.into()))?;
        let links = self.links.clone();
        // Nothing is dialled unless the future is polled.
        Ok(Box::pin(async move {
            let number = lock(&links).add(peer, None);
            upgrade(Muxer { links, number }).await
        }))
    }

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<TransportEvent<Upgrade, io::Error>> {
        if let Some(event) = self.events.pop_front() {
            return Poll::Ready(event);
        }
        let mut links = lock(&self.links);
        while let Some(&listener_id) = self.listeners.first()
            && let Some(number) = links.incoming.pop_front()
        {
            let Ok(link) = links.get(number) else { continue };
            let (local_addr, send_back_addr) = (self.address.clone(), multiaddr_of(link.address));
            let upgrade = Box::pin(upgrade(Muxer { links: self.links.clone(), number }));
            return Poll::Ready(TransportEvent::Incoming { listener_id, upgrade, local_addr, send_back_addr });
        }
        links.listener = Some(cx.waker().clone());
        Poll::Pending
    }
}
