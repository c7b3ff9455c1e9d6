//! The queue of what a peer has sent and that has not yet left it.

use crate::actor::{Duration, Time};
use crate::network::DropCause;
use crate::runtime::event::{Body, Event};
use crate::runtime::mail::Mail;
use crate::runtime::sender::{Sender, Transmission};

/// Puts something in the uplink that takes this `time` there. It meets the network only when it
/// has left, as that is by then.
pub(super) fn enqueue(sender: &mut Sender, mut transmission: Transmission, time: Duration, mail: &mut Mail) {
    transmission.event.at = sender.free_from(transmission.event.at) + time;
    if sender.uplink.is_none() {
        await_departure(&transmission.event, mail);
    }
    sender.uplink.get_or_insert_default().push_back(transmission);
}

fn await_departure(first: &Event, mail: &mut Mail) {
    mail.outbox.push(Event { to: first.from, op: None, body: Body::Uploaded, ..*first });
}

/// Takes out what has left by `now`. A wait that has been outdated finds nothing.
pub(super) fn drain(sender: &mut Sender, now: Time, mail: &mut Mail, mut launch: impl FnMut(Transmission, &mut Mail)) {
    let Some(mut queue) = sender.uplink.take_if(|queue| queue[0].event.at <= now) else { return };
    while let Some(transmission) = queue.pop_front_if(|first| first.event.at <= now) {
        launch(transmission, mail);
    }
    if let Some(first) = queue.front() {
        await_departure(&first.event, mail);
        sender.uplink = Some(queue);
    }
}

/// Drops what `is_moot`. All that waits behind it leaves so much sooner.
pub(in crate::runtime) fn drop_where(
    sender: &mut Sender,
    now: Time,
    mail: &mut Mail,
    is_moot: &dyn Fn(&Mail, &Event) -> bool,
) {
    if !sender.queued().any(|event| is_moot(mail, event)) {
        return;
    }
    let mut begins = now;
    for transmission in sender.uplink.take().into_iter().flat_map(|queue| *queue) {
        let (done, event) = (transmission.event.at, Event { at: now, ..transmission.event });
        let time = done - std::mem::replace(&mut begins, done);
        match event.body {
            _ if !is_moot(mail, &event) => enqueue(sender, Transmission { event, ..transmission }, time, mail),
            Body::Packet { id, .. } => mail.drop_unsent_packet(event, id),
            _ => mail.drop_datagram(event.from, event, DropCause::Dead),
        }
    }
}
