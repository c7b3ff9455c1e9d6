//! Brings a peer's panics, `tracing` events and printed lines to peerlab's log, which adds the peer and the time.

use std::collections::BTreeMap;
use std::fmt::{Debug, Write};
use std::sync::{Mutex, Once, PoisonError};

use tracing::callsite::{Callsite, Identifier};
use tracing::field::{Field, FieldSet, Value};
use tracing::level_filters::LevelFilter;
use tracing::metadata::Kind;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Dispatch, Event, Level, Metadata, Subscriber, dispatcher};

use crate::kernel::stop;
use crate::machine::aside;
use crate::notice::Notice;

/// In the guest: the first thing that each thread does.
pub(crate) fn prologue() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        std::panic::set_hook(Box::new(|info| {
            let place = info.location().map_or(String::new(), |place| format!(" ({place})"));
            Notice::Panic(&format!("{}{place}", info.payload_as_str().unwrap_or("no message"))).send();
        }));
    });
    // As a thread's own subscriber, it leaves the program free to set a global one.
    static FORWARDER: std::sync::LazyLock<Dispatch> = std::sync::LazyLock::new(|| Dispatch::new(Forwarder));
    std::mem::forget(dispatcher::set_default(&FORWARDER));
}

struct Forwarder;

impl Subscriber for Forwarder {
    /// An event's arguments are worked out whatever the log wants, since that may draw a number or read a clock.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event()
    }

    fn event(&self, event: &Event<'_>) {
        let (level, target) = (event.metadata().level().as_str(), event.metadata().target());
        aside(|| {
            if (Notice::Logs { level, target }).send() {
                let mut text = String::new();
                event.record(&mut |field: &Field, value: &dyn Debug| {
                    let name = if field.name() == "message" { String::new() } else { format!("{field}=") };
                    let _never_fails = write!(text, " {name}{value:?}");
                });
                Notice::Log { level, target, text: text.trim() }.send();
            }
        });
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

/// In the host: deals with a notice that is of the log, and gives the answer to it.
pub(crate) fn hear(notice: &Notice<'_>) -> bool {
    match *notice {
        Notice::Panic(words) => stop(words.into()),
        Notice::Logs { level, target } => wanted(level, target).is_some(),
        Notice::Log { level, target, text } => {
            let Some(metadata) = wanted(level, target) else { return false };
            let (field, text) = (metadata.fields().iter().next().expect("it has one"), format!("{target}: {text}"));
            Event::dispatch(
                metadata,
                &metadata.fields().value_set(&[(&field, Some(&format_args!("{text}") as &dyn Value))]),
            );
            true
        }
        _ => false,
    }
}

pub(crate) fn print(line: &str, is_output: bool) {
    if is_output { tracing::info!(target: "stdout", "{line}") } else { tracing::warn!(target: "stderr", "{line}") }
}

/// Stands for every place in the guest that logs.
struct Anywhere;

impl Callsite for Anywhere {
    fn set_interest(&self, _: Interest) {}

    fn metadata(&self) -> &Metadata<'_> {
        unreachable!("it is never registered")
    }
}

/// What describes such an event, unless the log's filter turns it down.
fn wanted(level: &str, target: &str) -> Option<&'static Metadata<'static>> {
    static KNOWN: Mutex<BTreeMap<(Level, String), &Metadata<'_>>> = Mutex::new(BTreeMap::new());
    let level: Level = level.parse().ok().filter(|level| *level <= LevelFilter::current())?;
    let describe = || {
        let (target, fields) = (target.to_owned().leak(), FieldSet::new(&["message"], Identifier(&Anywhere)));
        &*Box::leak(Box::new(Metadata::new("event", target, level, None, None, None, fields, Kind::EVENT)))
    };
    let metadata =
        *KNOWN.lock().unwrap_or_else(PoisonError::into_inner).entry((level, target.into())).or_insert_with(describe);
    dispatcher::get_default(|dispatch| dispatch.enabled(metadata)).then_some(metadata)
}
