//! The sessions that a reader has found so far, and the checks that all traces share.

use super::clock::{Clock, is_open_end};
use super::dates::{Micros, SECOND};
use crate::actor::{Duration, Time};
use crate::formats::contents::{Session, Sessions, TraceFormat};
use crate::formats::error::{Flaw, quoted};
use crate::formats::names::{Name, Names};
use crate::formats::notes::Notes;
use crate::formats::rows::Row;
use crate::text::counted;

/// A first session this late (three years in, or 1973) shows that times count from 1970.
const EPOCH: Micros = 100_000_000 * SECOND;
/// As seconds since 1970 this is the year 5138, and as milliseconds 1973.
const EPOCH_IN_MILLIS: Micros = 1_000 * EPOCH;
/// The end of a session that is still open.
pub(super) const OPEN: Micros = Micros::MAX;
const YEAR: Micros = 365 * 86_400 * SECOND;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    peer: u32,
    start: Micros,
    end: Micros,
    line: usize,
}

pub(super) struct Found {
    pub clock: Clock,
    pub names: Names,
    pub notes: Notes,
    entries: Vec<Entry>,
    instants: usize,
}

impl Found {
    pub fn new(text: &str, clock: Clock, notes: Notes) -> Self {
        Self { clock, names: Names::within(text), notes, entries: Vec::new(), instants: 0 }
    }

    /// Adds the session whose start and end are in these `columns`, each in units of so many seconds.
    pub fn add_cells(&mut self, peer: &str, row: &Row, columns: [(usize, f64); 2]) -> Result<(), Flaw> {
        let mut time = |(column, unit)| self.clock.time(row.cell(column), row.line, unit);
        let (start, end) =
            (time(columns[0])?, if is_open_end(row.cell(columns[1].0)) { OPEN } else { time(columns[1])? });
        if end < start {
            // A thousands mark makes a time too small, and is then the real cause.
            self.clock.decimals.check()?;
            let [start, end] = columns.map(|(column, _)| quoted(row.cell(column)));
            let cause =
                format!("a session of {} is reversed: it ends at {end}, before it starts at {start}", quoted(peer));
            return Err(row.flaw(
                cause + "; correct the times, or if the second is a length, give it as `duration` in `columns`",
            ));
        }
        self.add(peer, start, end, row.line)
    }

    pub fn add(&mut self, peer: &str, start: Micros, end: Micros, line: usize) -> Result<(), Flaw> {
        if start == end {
            self.instants += 1;
            return Ok(());
        }
        let peer = self.names.index(peer).map_err(|cause| Flaw::at(line, cause))?;
        self.entries.push(Entry { peer, start, end, line });
        Ok(())
    }

    pub fn finish(self, format: TraceFormat) -> Result<Sessions, Flaw> {
        let Self { clock, names, mut notes, mut entries, instants } = self;
        let (has_unit, are_dates, could_be_dates) = (clock.has_unit(), clock.has_dates(), clock.could_be_dates);
        clock.decimals.check()?;
        entries.sort_unstable();
        refuse_overlaps(&entries, &names)?;
        let Some(first) = entries.iter().min_by_key(|entry| entry.start) else {
            return Err(Flaw::new("no peer is ever online in it; it needs a session that ends after it starts"));
        };
        let origin = if are_dates || first.start >= EPOCH { first.start } else { 0 };
        let cause = match (are_dates, has_unit) {
            (true, _) => clock.given_unit.map(|_| "its times are dates, and have no unit; remove the setting `unit`"),
            (false, false) if could_be_dates => Some(
                "its times look like dates; if they are, write them like 2024-03-01T10:00, \
                 and otherwise set unit = \"s\"",
            ),
            (false, false) if first.start >= EPOCH_IN_MILLIS => {
                Some("its times are too large for seconds since 1970; if they count milliseconds, set unit = \"ms\"")
            }
            (false, true) if first.start >= EPOCH_IN_MILLIS => {
                Some("in that unit its times are thousands of years after 1970; correct `unit`")
            }
            (false, false) if are_like_serial_dates(&entries) => Some(
                "its times look like a spreadsheet's dates; if they are, set unit = \"d\", and otherwise unit = \"s\"",
            ),
            (false, _) => None,
        };
        if let Some(cause) = cause {
            return Err(Flaw::at(first.line, cause));
        }
        let elapsed = |time: Micros| time - origin;
        if let Some(late) = entries
            .iter()
            .find(|entry| elapsed(entry.start) > 20 * YEAR || entry.end != OPEN && elapsed(entry.end) > 400 * YEAR)
        {
            let cause = format!("this session is decades after the one on line {}", first.line);
            return Err(Flaw::at(late.line, cause + "; give all times in one unit, and from one origin"));
        }
        notes.skip_some(instants, "zero-length session");
        names.warn_of_lookalikes(&mut notes);
        let (names, places) = names.into_sorted();
        let open = entries.iter().filter(|entry| entry.end == OPEN).count();
        if open > 0 {
            notes.warn(format!("it has {} without an end; such a peer stays online", counted(open, "session")));
        }
        let time =
            |time| if time == OPEN { Time::NEVER } else { Time::ZERO + Duration::from_micros(elapsed(time) as u64) };
        let session = |entry: &Entry| Session {
            peer: places[entry.peer as usize],
            start: time(entry.start),
            end: time(entry.end),
        };
        let mut sessions: Vec<Session> = entries.iter().map(session).collect();
        sessions.sort_unstable_by_key(|session| (session.start, session.peer));
        let Notes { skipped, warnings, .. } = notes;
        Ok(Sessions { names: names.iter().map(Name::to_string).collect(), sessions, format, skipped, warnings })
    }
}

/// Whether all times are those of the years 1982 to 2064, counted in days.
fn are_like_serial_dates(entries: &[Entry]) -> bool {
    let days = 30_000 * SECOND..60_000 * SECOND;
    entries.iter().all(|entry| days.contains(&entry.start) && (entry.end == OPEN || days.contains(&entry.end)))
}

/// `entries` are sorted by peer, and then by start.
fn refuse_overlaps(entries: &[Entry], names: &Names) -> Result<(), Flaw> {
    let overlaps = entries.windows(2).filter(|pair| pair[0].peer == pair[1].peer && pair[1].start < pair[0].end);
    let Some([earlier, later]) = overlaps.min_by_key(|pair| pair[0].line.max(pair[1].line)) else { return Ok(()) };
    let peer = quoted(&names.list()[later.peer as usize].to_string());
    let shared = match earlier.end.min(later.end) {
        OPEN => "for ever".to_owned(),
        end => format!("by {}", Duration::from_micros((end - later.start) as u64)),
    };
    let (line, other) = (earlier.line.max(later.line), earlier.line.min(later.line));
    let other = if other == line { "another".to_owned() } else { format!("the one on line {other}") };
    Err(Flaw::at(line, format!("a session of {peer} overlaps {other} {shared}; merge them or correct the times")))
}
