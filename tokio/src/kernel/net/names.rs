//! Names by DNS, and the host's own addresses.

use std::net::{Ipv4Addr, SocketAddrV4};

use peerlab::PeerId;

use super::{bytes_of, ip_of, peer_at};
use crate::kernel::threads::Wait;
use crate::kernel::{Kernel, Outcome};
use crate::machine::{Address, Args, zeroed};

/// The name under which the bootstrap service lists fresh contacts, as a DNS seed does.
const BOOTSTRAP: &str = "bootstrap";
const PREFIX: &str = "peer-";

impl Kernel<'_> {
    pub(in crate::kernel) fn host_name(&self) -> String {
        format!("{PREFIX}{}", self.own.me.number())
    }

    pub fn on_contacts(&mut self, contacts: Vec<PeerId>) {
        self.own.net.contacts = Some(Some(contacts));
        self.own.threads.wake(Wait::Contacts);
    }

    fn look_up(&mut self, name: &str) -> Outcome<Vec<Ipv4Addr>> {
        if name == BOOTSTRAP {
            match self.own.net.contacts.replace(None) {
                Some(Some(contacts)) => {
                    self.own.net.contacts = None;
                    return Ok(contacts.into_iter().map(ip_of).collect());
                }
                Some(None) => {}
                None => self.devices()?.ask_for_contacts(),
            }
            self.wait(Wait::Contacts, None)?;
        }
        let peer = name.strip_prefix(PREFIX).and_then(|number| number.parse().ok()).map(PeerId::new);
        let of_peer = peer.map(ip_of).filter(|&ip| peer_at(ip) == peer);
        Ok(of_peer.or((name == "localhost").then_some(Ipv4Addr::LOCALHOST)).or(name.parse().ok()).into_iter().collect())
    }

    /// Lends a list of `T`, each followed by two addresses. `entry` is given the places of those, and of the next.
    fn lend_list<T>(
        &mut self,
        addresses: &[[SocketAddrV4; 2]],
        entry: impl Fn(usize, Address, [Address; 3]),
    ) -> Address {
        let size = size_of::<(T, [libc::sockaddr_in; 2])>();
        let list = self.lend(size * addresses.len());
        for (index, pair) in addresses.iter().enumerate() {
            let (place, is_last) = (list.nth::<u8>(index * size), index + 1 == addresses.len());
            let first = place.nth::<T>(1);
            first.fill(&pair.map(bytes_of).concat());
            entry(
                index,
                place,
                [first, first.nth::<libc::sockaddr_in>(1), if is_last { Address::NULL } else { place.nth::<u8>(size) }],
            );
        }
        list
    }

    /// `getaddrinfo`, which returns its error.
    pub(in crate::kernel) fn resolve(&mut self, args: Args) -> Outcome {
        let hints: libc::addrinfo = args.at(2).unless_null().map_or_else(zeroed, Address::read);
        let Ok(port) = args.at(1).unless_null().map_or(Ok(0), |service| service.text().parse()) else {
            return Ok(libc::EAI_SERVICE.into());
        };
        let found = self.look_up(&args.at(0).unless_null().map_or("0.0.0.0".into(), Address::text))?;
        if found.is_empty() || hints.ai_family == libc::AF_INET6 {
            return Ok(libc::EAI_NONAME.into());
        }
        let addresses: Vec<_> = found.into_iter().map(|ip| [SocketAddrV4::new(ip, port); 2]).collect();
        let list = self.lend_list::<libc::addrinfo>(&addresses, |_, place, [address, _, next]| {
            let (ai_addrlen, ai_addr, ai_next) =
                (size_of::<libc::sockaddr_in>() as u32, address.pointer(), next.pointer());
            place.write(libc::addrinfo { ai_family: libc::AF_INET, ai_addrlen, ai_addr, ai_next, ..hints });
        });
        args.at(3).write(list.number());
        Ok(0)
    }

    /// Each with its name. Both networks have a prefix of eight bits.
    pub(super) fn interfaces(&self) -> [(&'static std::ffi::CStr, Ipv4Addr); 2] {
        [(c"lo", Ipv4Addr::LOCALHOST), (c"eth0", ip_of(self.own.me))]
    }

    /// `getifaddrs`.
    pub(in crate::kernel) fn list_interfaces(&mut self, args: Args) -> Outcome {
        let interfaces = self.interfaces();
        let addresses = interfaces.map(|(_, ip)| [ip, Ipv4Addr::new(255, 0, 0, 0)].map(|ip| SocketAddrV4::new(ip, 0)));
        let list = self.lend_list::<libc::ifaddrs>(&addresses, |index, place, [address, mask, next]| {
            let (name, ip) = interfaces[index];
            let ifa_flags =
                (libc::IFF_UP | libc::IFF_RUNNING | if ip.is_loopback() { libc::IFF_LOOPBACK } else { 0 }) as u32;
            let (ifa_name, ifa_addr, ifa_netmask) = (name.as_ptr().cast_mut(), address.pointer(), mask.pointer());
            place.write(libc::ifaddrs {
                ifa_next: next.pointer(),
                ifa_name,
                ifa_flags,
                ifa_addr,
                ifa_netmask,
                ..zeroed()
            });
        });
        args.at(0).write(list.number());
        Ok(0)
    }
}
