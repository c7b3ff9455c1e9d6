//! Pairs as the King data set has them for p2psim: settings and `node 1` lines, then `1,2 value`.

use super::delays::{Delays, MISSING};
use super::grid::{Grid, Measurements};
use crate::formats::error::{Flaw, quoted};
use crate::formats::notes::Notes;
use crate::formats::numbers::whole_number;
use crate::formats::rows::content_lines;

fn is_setting(line: &str) -> bool {
    line.starts_with(char::is_alphabetic)
}

fn split(line: &str) -> Option<[&str; 3]> {
    let (pair, value) = line.split_once([' ', '\t'])?;
    let (from, to) = pair.split_once(',')?;
    let value = value.trim();
    (whole_number(from).and(whole_number(to)).is_some() && value.parse::<f64>().is_ok()).then_some([from, to, value])
}

pub(super) fn is_king(text: &str) -> bool {
    content_lines(text).find(|(line, _)| !is_setting(line)).is_some_and(|(line, _)| split(line).is_some())
}

pub(super) fn read(text: &str, delays: &mut Delays, notes: &mut Notes) -> Result<Grid, Flaw> {
    let settings = content_lines(text).take_while(|(line, _)| is_setting(line)).count();
    notes.skip_some(settings, "opening line");
    let mut measurements = Measurements::within(text);
    for (line, number) in content_lines(text).take(settings) {
        if let ["node", site] = line.split_whitespace().collect::<Vec<_>>()[..] {
            measurements.add(site, site, MISSING).map_err(|cause| Flaw::at(number, cause))?;
        }
    }
    for (line, number) in content_lines(text).skip(settings) {
        split(line)
            .ok_or_else(|| format!("{} is not like the other rows; write `from,to value`", quoted(line)))
            .and_then(|[from, to, value]| measurements.add(from, to, delays.parse(value, number)?))
            .map_err(|cause| Flaw::at(number, cause))?;
    }
    measurements.into_grid(notes)
}
