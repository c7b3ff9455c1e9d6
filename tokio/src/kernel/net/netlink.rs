//! As much of netlink as a program needs that listens on all addresses, and asks which those are.

use super::{ANYWHERE, Role};
use crate::kernel::descriptors::FileId;
use crate::kernel::{Kernel, Outcome, not_emulated};

/// A `sockaddr_nl` without a port or groups.
pub(super) const ADDRESS: [u8; 12] = [libc::AF_NETLINK as u8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
const HEADER: usize = 16;

impl Kernel<'_> {
    pub(super) fn ask_netlink(&mut self, id: FileId, request: &[u8]) -> Outcome {
        if request.len() < HEADER || request[4..6] != libc::RTM_GETADDR.to_le_bytes() {
            return not_emulated("netlink for anything but the list of its addresses");
        }
        // An answer repeats the request's serial number and port.
        let message = |kind: u16, body: &[u8]| {
            let (length, flags) = ((HEADER + body.len()) as u32, libc::NLM_F_MULTI as u16);
            [&length.to_le_bytes()[..], &kind.to_le_bytes(), &flags.to_le_bytes(), &request[8..HEADER], body].concat()
        };
        let addresses = self.interfaces().into_iter().zip(1u32..).flat_map(|((_, ip), index)| {
            let attribute = |kind: u16| [&8u16.to_le_bytes()[..], &kind.to_le_bytes(), &ip.octets()].concat();
            let scope = if ip.is_loopback() { libc::RT_SCOPE_HOST } else { libc::RT_SCOPE_UNIVERSE };
            let interface = [[libc::AF_INET as u8, 8, 0, scope], index.to_le_bytes()].concat();
            message(libc::RTM_NEWADDR, &[interface, attribute(libc::IFA_ADDRESS), attribute(libc::IFA_LOCAL)].concat())
        });
        let answers = [addresses.collect(), message(libc::NLMSG_DONE as u16, &[0; 4])];
        if let Role::Netlink(inbox) = &mut self.own.descriptors.socket(id)?.role {
            answers.into_iter().for_each(|answer| inbox.push(ANYWHERE, answer));
        }
        self.notify(id);
        Ok(request.len() as i64)
    }
}
