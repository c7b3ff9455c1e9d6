//! Events as lines of the trace and the log.

use std::fmt::Debug;

use super::Environment;
use crate::actor::{OpId, PeerId, Time};
use crate::network::DropCause;
use crate::observe::{EventKind, NoteKind, TraceEvent};
use crate::runtime::event::{Body, Event};

impl Environment {
    /// Describes something other than a datagram or a timer, if anyone is listening.
    #[inline]
    pub(in crate::runtime) fn describe(
        &mut self,
        kind: EventKind,
        at: Time,
        peer: PeerId,
        op: Option<OpId>,
        detail: Option<&dyn Debug>,
    ) {
        if self.config.describes_events {
            self.record(at, peer, TraceEvent::new(kind, at, self.config.names.of(peer), op, detail));
        }
    }

    #[inline]
    pub(in crate::runtime) fn describe_timer(&mut self, event: &Event) {
        if self.config.describes_events
            && let Body::Timer { id, .. } = event.body
        {
            let (name, timer) = (self.config.names.of(event.to), self.states.timer(id));
            self.record(event.at, event.to, TraceEvent::new(EventKind::Timer, event.at, name, event.op, Some(timer)));
        }
    }

    #[cold]
    pub(super) fn describe_datagram(
        &mut self,
        kind: EventKind,
        place: PeerId,
        event: &Event,
        bytes: Option<usize>,
        cause: Option<DropCause>,
    ) {
        let detail = match event.body {
            Body::Message { id, .. } if kind == EventKind::Send => Some(self.states.message(id).1),
            _ => None,
        };
        let line = TraceEvent { bytes, cause, ..self.line_of(kind, place, event, detail) };
        self.record(event.at, place, line);
    }

    pub(super) fn line_of(
        &self,
        kind: EventKind,
        place: PeerId,
        event: &Event,
        detail: Option<&dyn Debug>,
    ) -> TraceEvent {
        let names = &self.config.names;
        TraceEvent {
            from: Some(names.of(event.from)),
            to: Some(names.of(event.to)),
            seq: Some(event.seq),
            kind: Some(self.config.kinds.names()[self.kind_of(event)].clone()),
            ..TraceEvent::new(kind, event.at, names.of(place), event.op, detail)
        }
    }

    #[cold]
    pub(super) fn record(&mut self, at: Time, peer: PeerId, line: TraceEvent) {
        line.log();
        if self.config.trace {
            self.note(at, peer, NoteKind::Traced(Box::new(line)));
        }
    }
}
