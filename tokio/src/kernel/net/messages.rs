//! The many ways to send and receive on a socket.

use super::{Role, address_at, bytes_of, netlink, write_sized};
use crate::kernel::descriptors::Buffers;
use crate::kernel::{Halt, Kernel, Outcome, fail};
use crate::machine::{Address, Args};

pub(in crate::kernel) struct Received {
    pub length: usize,
    /// The sender's address, as C has it. A stream has none.
    from: Vec<u8>,
    is_cut: bool,
}

fn buffers_of(message: &libc::msghdr) -> Buffers {
    Buffers::listed(Address::of(message.msg_iov), message.msg_iovlen)
}

impl Kernel<'_> {
    pub(in crate::kernel) fn send(&mut self, descriptor: i32, buffers: &Buffers, flags: i32, to: Address) -> Outcome {
        let (id, socket) = self.own.descriptors.socket_at(descriptor)?;
        match socket.role {
            Role::Udp(_) => match to.unless_null().map(address_at).transpose()?.or(socket.remote) {
                Some(to) => self.send_datagram(id, to, buffers.to_vec()),
                None => fail(libc::EDESTADDRREQ),
            },
            Role::Netlink(_) => self.ask_netlink(id, &buffers.to_vec()),
            Role::Stream(_) => self.write_stream(id, buffers, flags),
            Role::Fresh | Role::Listening(_) => fail(libc::EPIPE),
        }
    }

    pub(in crate::kernel) fn receive(&mut self, descriptor: i32, buffers: &Buffers, flags: i32) -> Outcome<Received> {
        let (id, socket) = self.own.descriptors.socket_at(descriptor)?;
        let is_netlink = matches!(socket.role, Role::Netlink(_));
        match &mut socket.role {
            Role::Udp(inbox) | Role::Netlink(inbox) => {
                let Some((from, bytes)) = inbox.next(flags & libc::MSG_PEEK != 0) else {
                    return self.would_block(id, flags, libc::SO_RCVTIMEO);
                };
                let (filled, from) =
                    (buffers.fill(&bytes), if is_netlink { netlink::ADDRESS.into() } else { bytes_of(from) });
                let length = if flags & libc::MSG_TRUNC == 0 { filled } else { bytes.len() };
                Ok(Received { length, from, is_cut: filled < bytes.len() })
            }
            Role::Stream(_) => {
                Ok(Received { length: self.read_stream(id, buffers, flags)?, from: Vec::new(), is_cut: false })
            }
            Role::Fresh | Role::Listening(_) => fail(libc::ENOTCONN),
        }
    }

    pub(in crate::kernel) fn receive_from(&mut self, args: Args) -> Outcome {
        let received = self.receive(args.int(0), &Buffers::one(args.at(1), args.size(2)), args.int(3))?;
        write_sized(&received.from, args.at(4), args.at(5));
        Ok(received.length as i64)
    }

    /// Its control messages are ignored, as by a network that clears ECN's bits.
    pub(in crate::kernel) fn send_message(&mut self, descriptor: i32, place: Address, flags: i32) -> Outcome {
        let message: libc::msghdr = place.read();
        let to = if message.msg_namelen == 0 { Address::NULL } else { Address::of(message.msg_name) };
        self.send(descriptor, &buffers_of(&message), flags, to)
    }

    pub(in crate::kernel) fn receive_message(&mut self, descriptor: i32, place: Address, flags: i32) -> Outcome {
        let mut message: libc::msghdr = place.read();
        let Received { length, from, is_cut } = self.receive(descriptor, &buffers_of(&message), flags)?;
        if let Some(name) = Address::of(message.msg_name).unless_null() {
            name.fill(&from[..from.len().min(message.msg_namelen as usize)]);
        }
        (message.msg_namelen, message.msg_controllen) = (from.len() as u32, 0);
        message.msg_flags = if is_cut { libc::MSG_TRUNC } else { 0 };
        place.write(message);
        Ok(length as i64)
    }

    /// Only the first message is waited for.
    pub(in crate::kernel) fn each_message(
        &mut self,
        args: Args,
        pass: fn(&mut Self, i32, Address, i32) -> Outcome,
    ) -> Outcome {
        for index in 0..args.int(2) {
            let place = args.at(1).nth::<libc::mmsghdr>(index as usize);
            match pass(self, args.int(0), place, args.int(3) | if index > 0 { libc::MSG_DONTWAIT } else { 0 }) {
                Ok(length) => place.nth::<libc::msghdr>(1).write(length as u32),
                Err(Halt::Errno(_)) if index > 0 => return Ok(index.into()),
                Err(halt) => return Err(halt),
            }
        }
        Ok(args.int(2).into())
    }
}
