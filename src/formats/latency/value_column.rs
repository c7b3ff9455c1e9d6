//! Which column of a list of pairs holds the delays.

use crate::formats::error::quoted;
use crate::formats::header::setting_for;
use crate::formats::table::Row;
use crate::formats::vocabulary::{is_among, unit, words};

pub(super) const DELAY_WORDS: &str = "rtt latency latencies delay ping owd";
/// Which of several columns of delays to take, the most telling word first.
const PREFERRED: &str = "median p50 avg average mean rtt latency delay ping owd value ms";
const FILLERS: &str = "time round trip roundtrip one way oneway in of measured";
pub(super) const EXTREMES: &str = "min max minimum maximum p1 p5 p10 p25 p75 p90 p95 p98 p99";
pub(super) const OTHER_MEASURES: &str = "loss lost jitter size count counts hop hops ttl bytes bandwidth throughput speed stddev \
    stdev std sd dev mdev var variance error distance km probes samples sent received packets timestamp date id \
    index pct percent rate ratio mbps cost weight";

/// Which of these `names`, other than the two ends, holds the values.
pub(super) fn value_column(names: &Row, ends: [usize; 2]) -> Result<usize, String> {
    let others: Vec<usize> =
        (0..names.width()).filter(|column| !ends.contains(column) && !names.cell(*column).is_empty()).collect();
    let has = |column: usize, list: &str| words(names.cell(column)).any(|word| is_among(&word, list));
    let such = |among: &[usize], test: &dyn Fn(usize) -> bool| {
        among.iter().copied().filter(|&it| test(it)).collect::<Vec<_>>()
    };
    // A graph's one `weight` or `cost` is its delay.
    let is_weight = |column| others.len() == 1 && has(column, "weight cost distance") && !has(column, "km");
    let possible = such(&others, &|column| !has(column, OTHER_MEASURES) || is_weight(column));
    // `avg_foo` is the mean of something unknown.
    let is_known =
        |word: String| unit(&word).is_some() || [DELAY_WORDS, PREFERRED, FILLERS].iter().any(|it| is_among(&word, it));
    let is_delay = |column| has(column, DELAY_WORDS) || words(names.cell(column)).all(is_known);
    let typical = such(&possible, &|column| is_delay(column) && !has(column, EXTREMES));
    let preferred =
        PREFERRED.split(' ').map(|word| such(&typical, &|column| has(column, word))).find(|it| !it.is_empty());
    let named = Some(such(&possible, &|column| has(column, DELAY_WORDS))).filter(|it| !it.is_empty());
    match preferred.or(named).unwrap_or(possible)[..] {
        [column] => Ok(column),
        ref candidates => {
            let value = candidates.first().or(others.first()).copied().unwrap_or(2);
            let [from, to, value] = [ends[0], ends[1], value].map(|column| setting_for(Some(names), column));
            Err(format!(
                "{} has no one column of delays; say which it is, as in columns = {{ from = {from}, to = {to}, value = {value} }}",
                quoted(&names.words())
            ))
        }
    }
}
