//! A connection and its streams, as libp2p sees them.

use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::{Context, Poll};

use futures::{AsyncRead, AsyncWrite};
use libp2p_core::muxing::{StreamMuxer, StreamMuxerEvent};
use libp2p_identity::PeerId;

use crate::frame::{Action, Outgoing};
use crate::links::{Link, SharedLinks, Stream, lock};

/// Dropping it closes the connection.
pub(crate) struct Muxer {
    pub links: SharedLinks,
    pub number: u32,
}

pub(crate) struct Substream {
    links: SharedLinks,
    link: u32,
    id: u32,
}

impl Muxer {
    /// Who is at the other end, once that is known.
    pub fn poll_remote(&self, cx: &Context<'_>) -> Poll<io::Result<PeerId>> {
        self.poll_for(cx, |link| link.remote)
    }

    /// What `find` gets from the link, or else the error that it has ended with.
    fn poll_for<T>(&self, cx: &Context<'_>, find: impl FnOnce(&mut Link) -> Option<T>) -> Poll<io::Result<T>> {
        let mut links = lock(&self.links);
        let link = links.get(self.number)?;
        match (find(link), link.ended) {
            (Some(found), _) => Poll::Ready(Ok(found)),
            (None, Some(how)) => Poll::Ready(Err(how.into())),
            (None, None) => {
                link.waker = Some(cx.waker().clone());
                Poll::Pending
            }
        }
    }

    fn substream(&self, id: u32) -> Substream {
        Substream { links: self.links.clone(), link: self.number, id }
    }

    fn let_go(&self) {
        if let Ok(link) = lock(&self.links).touch(self.number) {
            link.is_dropped = true;
            link.streams.values_mut().for_each(Stream::reset);
        }
    }
}

impl StreamMuxer for Muxer {
    type Substream = Substream;
    type Error = io::Error;

    fn poll_inbound(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<Substream>> {
        self.poll_for(cx, |link| link.inbound.pop_front()).map_ok(|id| self.substream(id))
    }

    fn poll_outbound(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<Substream>> {
        let open = |link: &mut Link| {
            let id = link.ended.is_none().then_some(link.next_stream)?;
            link.next_stream = id.wrapping_add(2);
            link.streams.insert(id, Stream::default());
            Some(id)
        };
        self.poll_for(cx, open).map_ok(|id| self.substream(id))
    }

    fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.let_go();
        Poll::Ready(Ok(()))
    }

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<StreamMuxerEvent>> {
        self.poll_for(cx, |_| None)
    }
}

impl Drop for Muxer {
    fn drop(&mut self) {
        self.let_go();
    }
}

fn stream_of(link: &mut Link, id: u32) -> io::Result<&mut Stream> {
    link.streams.get_mut(&id).ok_or(ErrorKind::NotConnected.into())
}

impl AsyncRead for Substream {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        let mut links = lock(&self.links);
        let stream = stream_of(links.get(self.link)?, self.id)?;
        let count = stream.read(buffer);
        if count == 0 && !buffer.is_empty() && !stream.is_closed_by_peer {
            stream.reader = Some(cx.waker().clone());
            return Poll::Pending;
        } else if stream.has_room_to_give() {
            links.touch(self.link)?;
        }
        Poll::Ready(Ok(count))
    }
}

impl AsyncWrite for Substream {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let mut links = lock(&self.links);
        let (protocols, link) = (links.protocols, links.touch(self.link)?);
        let (has_room, stream) = (link.has_room(), stream_of(link, self.id)?);
        if stream.has_closed || stream.is_reset {
            return Poll::Ready(Err(ErrorKind::BrokenPipe.into()));
        } else if bytes.is_empty() {
            return Poll::Ready(Ok(0));
        }
        let allowed = stream.next_frame(bytes);
        let Some(bytes) = allowed.filter(|_| has_room) else {
            stream.writer = Some(cx.waker().clone());
            if allowed.is_none() && !std::mem::replace(&mut stream.is_blocked, true) {
                let written = stream.written;
                link.signal_count(Action::Blocked, self.id, written);
            }
            return Poll::Pending;
        };
        let action = if std::mem::replace(&mut stream.is_open, true) { Action::Write } else { Action::Open };
        stream.written += bytes.len() as u64;
        let frame = Outgoing::new(stream.kind_of(bytes, protocols), action, self.id, bytes);
        link.send(frame);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        if let Ok(link) = lock(&self.links).touch(self.link) {
            let stream = stream_of(link, self.id)?;
            if !std::mem::replace(&mut stream.has_closed, true) && stream.is_open && !stream.is_reset {
                link.signal(Action::Close, self.id);
            }
        }
        Poll::Ready(Ok(()))
    }
}

/// As in yamux, a stream that neither end has closed is reset.
impl Drop for Substream {
    fn drop(&mut self) {
        if let Ok(link) = lock(&self.links).touch(self.link)
            && let Some(stream) = link.streams.remove(&self.id).filter(|stream| stream.is_open && !stream.is_reset)
            && (!stream.has_closed || stream.holds_writer_up())
        {
            link.signal(if stream.is_closed_by_peer { Action::Close } else { Action::Reset }, self.id);
        }
    }
}
