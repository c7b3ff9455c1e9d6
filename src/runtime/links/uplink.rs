//! The queue of what a peer has sent and that has not yet left it.
//!
//! A datagram meets the network when its last byte has left. A connection's packet, which is always short, meets it
//! as its turn begins, so that an idle link costs no event.

use crate::actor::{Duration, Time};
use crate::runtime::event::{Body, Event};
use crate::runtime::mail::Mail;
use crate::runtime::sender::{Sender, Transmission};

/// A packet whose turn is so near needs no event of its own either. It still arrives at its exact time.
const SOON: Duration = Duration::from_millis(1);

pub(super) fn is_due(event: &Event, now: Time) -> bool {
    event.at <= if event.is_datagram() { now } else { now + SOON }
}

pub(super) fn enqueue(sender: &mut Sender, transmission: Transmission, mail: &mut Mail) {
    if sender.uplink.is_none() {
        await_departure(&transmission.event, mail);
    }
    sender.uplink.get_or_insert_default().push_back(transmission);
}

fn await_departure(first: &Event, mail: &mut Mail) {
    mail.outbox.push(Event { to: first.from, op: None, body: Body::Uploaded, ..*first });
}

/// Takes out what is due `now`. A wait that has been outdated finds nothing.
pub(super) fn drain(sender: &mut Sender, now: Time, mail: &mut Mail, mut launch: impl FnMut(Transmission, &mut Mail)) {
    let Some(mut queue) = sender.uplink.take_if(|queue| queue[0].event.at <= now) else { return };
    while let Some(transmission) = queue.pop_front_if(|first| is_due(&first.event, now)) {
        launch(transmission, mail);
    }
    if let Some(first) = queue.front() {
        await_departure(&first.event, mail);
        sender.uplink = Some(queue);
    }
}

/// Takes out what `is_moot`, and gives it with the time that this saves. All that waits behind it leaves so much sooner.
pub(super) fn take_where(
    sender: &mut Sender,
    now: Time,
    mail: &mut Mail,
    is_moot: &dyn Fn(&Mail, &Event) -> bool,
) -> (Vec<Transmission>, Duration) {
    let (mut taken, mut saved) = (Vec::new(), Duration::ZERO);
    if sender.queued().any(|event| is_moot(mail, event)) {
        for mut it in sender.uplink.take().into_iter().flat_map(|queue| *queue) {
            it.event.at = (it.event.at - saved).max(now);
            if is_moot(mail, &it.event) {
                // A datagram may have partly left.
                saved += if it.event.is_datagram() { it.time.min(it.event.at - now) } else { it.time };
                taken.push(Transmission { event: Event { at: now, ..it.event }, ..it });
            } else {
                enqueue(sender, it, mail);
            }
        }
    }
    (taken, saved)
}
