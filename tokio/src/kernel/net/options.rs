//! Sockets' options. Those of TCP's timeouts and of buffers have their effect, and the rest are only remembered.

use std::time::Duration;

use libc::{IPPROTO_IP, IPPROTO_TCP, SOL_NETLINK, SOL_SOCKET, SOL_UDP};
use peerlab::Timeouts;

use super::{Role, write_sized};
use crate::kernel::{Kernel, Outcome, fail, not_emulated};
use crate::machine::Args;

/// Linux's default, for both ways.
const BUFFER: i32 = 212_992;

/// The seconds between probes of a closed window. Linux's grow from 0.2 to 120.
const WINDOW_PROBES: u64 = 10;

/// Each with its level and name.
#[derive(Clone, Default)]
pub(super) struct Options(Vec<((i32, i32), Vec<u8>)>);

fn check(option: (i32, i32)) -> Outcome<()> {
    match option {
        (
            SOL_SOCKET,
            libc::SO_REUSEADDR | libc::SO_REUSEPORT | libc::SO_KEEPALIVE | libc::SO_BROADCAST | libc::SO_LINGER,
        )
        | (
            SOL_SOCKET,
            libc::SO_RCVBUF | libc::SO_SNDBUF | libc::SO_RCVTIMEO | libc::SO_SNDTIMEO | libc::SO_TIMESTAMPNS,
        )
        | (IPPROTO_IP, libc::IP_TOS | libc::IP_RECVTOS | libc::IP_TTL | libc::IP_PKTINFO | libc::IP_MTU_DISCOVER)
        | (IPPROTO_IP, libc::IP_RECVERR)
        | (IPPROTO_TCP, libc::TCP_NODELAY | libc::TCP_QUICKACK | libc::TCP_USER_TIMEOUT)
        | (IPPROTO_TCP, libc::TCP_KEEPIDLE | libc::TCP_KEEPINTVL | libc::TCP_KEEPCNT)
        | (SOL_NETLINK, _) => Ok(()),
        // Segmentation is not offloaded, and callers do without.
        (SOL_UDP | libc::IPPROTO_IPV6, _) => fail(libc::ENOPROTOOPT),
        (
            IPPROTO_IP,
            libc::IP_ADD_MEMBERSHIP | libc::IP_MULTICAST_IF | libc::IP_MULTICAST_TTL | libc::IP_MULTICAST_LOOP,
        ) => not_emulated("multicast or broadcast"),
        (level, name) => not_emulated(format_args!("the socket option {name} of level {level}")),
    }
}

impl Options {
    /// As C has it, and with zeros after it.
    fn get(&self, option: (i32, i32)) -> [u8; 16] {
        let mut bytes = [0; 16];
        let given = self.0.iter().find(|it| it.0 == option).into_iter().flat_map(|it| &it.1);
        bytes.iter_mut().zip(given).for_each(|(byte, given)| *byte = *given);
        bytes
    }

    fn set(&mut self, option: (i32, i32), bytes: &[u8]) {
        self.0.retain(|it| it.0 != option);
        self.0.push((option, bytes.into()));
    }

    fn number(&self, name: i32) -> u128 {
        u128::from_le_bytes(self.get((SOL_SOCKET, name)))
    }

    pub fn may_broadcast(&self) -> bool {
        self.number(libc::SO_BROADCAST) != 0
    }

    pub fn shares_port(&self) -> bool {
        self.number(libc::SO_REUSEPORT) != 0
    }

    /// `SO_LINGER` is on, for no time.
    pub fn resets_on_close(&self) -> bool {
        (1..1 << 32).contains(&self.number(libc::SO_LINGER))
    }

    pub fn reset_on_close(&mut self) {
        self.set((SOL_SOCKET, libc::SO_LINGER), &[1]);
    }

    pub fn timeout(&self, name: i32) -> Option<Duration> {
        let time = Some(self.number(name)).filter(|&time| time != 0)?;
        Some(Duration::from_secs(time as u64).saturating_add(Duration::from_micros((time >> 64) as u64)))
    }

    /// The defaults are those of Linux's `tcp_syn_retries`, `tcp_retries2` and `tcp_keepalive_*`.
    pub fn tcp_timeouts(&self, is_dialling: bool, is_probing_window: bool) -> Timeouts {
        let given = |name| Some(u128::from_le_bytes(self.get((IPPROTO_TCP, name))) as u64).filter(|&it| it != 0);
        let probing = given(libc::TCP_KEEPINTVL).unwrap_or(75) * given(libc::TCP_KEEPCNT).unwrap_or(9);
        let unless_set =
            |seconds| peerlab::Duration::from_millis(given(libc::TCP_USER_TIMEOUT).unwrap_or(seconds * 1_000));
        let idle = (self.number(libc::SO_KEEPALIVE) != 0).then(|| given(libc::TCP_KEEPIDLE).unwrap_or(7_200));
        let (idle, probing) = if is_probing_window { (Some(WINDOW_PROBES), 924) } else { (idle, probing) };
        Timeouts {
            data: unless_set(924),
            question: unless_set(if is_dialling { 127 } else { probing }),
            keep_alive: peerlab::Duration::from_secs(idle.unwrap_or(u32::MAX.into())),
        }
    }

    /// Linux doubles what it is asked for.
    fn buffer(&self, name: i32) -> i32 {
        Some((self.number(name) as i32).saturating_mul(2)).filter(|&bytes| bytes > 0).unwrap_or(BUFFER)
    }

    pub fn receive_buffer(&self) -> usize {
        self.buffer(libc::SO_RCVBUF) as usize
    }
}

impl Kernel<'_> {
    pub(in crate::kernel) fn set_option(&mut self, args: Args) -> Outcome {
        let ((id, socket), option) = (self.own.descriptors.socket_at(args.int(0))?, (args.int(1), args.int(2)));
        check(option)?;
        socket.options.set(option, args.at(3).bytes(args.int(4) as usize));
        self.apply_timeouts(id);
        Ok(0)
    }

    pub(in crate::kernel) fn get_option(&mut self, args: Args) -> Outcome {
        let ((_, socket), option) = (self.own.descriptors.socket_at(args.int(0))?, (args.int(1), args.int(2)));
        let number = match (option, &mut socket.role) {
            ((SOL_SOCKET, libc::SO_ERROR), Role::Stream(stream)) => stream.error.take().unwrap_or(0),
            ((SOL_SOCKET, libc::SO_ERROR), _) => 0,
            ((SOL_SOCKET, libc::SO_TYPE), Role::Udp(_) | Role::Netlink(_)) => libc::SOCK_DGRAM,
            ((SOL_SOCKET, libc::SO_TYPE), _) => libc::SOCK_STREAM,
            ((SOL_SOCKET, libc::SO_DOMAIN), _) => libc::AF_INET,
            ((SOL_SOCKET, name @ (libc::SO_RCVBUF | libc::SO_SNDBUF)), _) => socket.options.buffer(name),
            ((IPPROTO_IP, libc::IP_TTL), _) if socket.options.get(option) == [0; 16] => 64,
            _ => {
                check(option)?;
                let length = (args.at(4).read::<u32>() as usize).min(16);
                write_sized(&socket.options.get(option)[..length], args.at(3), args.at(4));
                return Ok(0);
            }
        };
        write_sized(&number.to_le_bytes(), args.at(3), args.at(4));
        Ok(0)
    }
}
