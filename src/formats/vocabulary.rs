//! What people call the columns of their tables.

use super::contents::TimeUnit;
use super::separator::is_decimal;
use super::table::Row;

/// The two ends of a link, the most telling names first.
const ENDS: [&[&str]; 2] = [
    &["from", "source", "src", "origin", "sender", "1", "a", "start", "tail"],
    &["to", "target", "dst", "dest", "destination", "receiver", "2", "b", "end", "head", "neighbor", "neighbour"],
];
/// Words that only say that a column holds peers, as in `FromNodeId` and `peer_1`.
const PEER_WORDS: &str = "node peer host vertex site region city name address addr pubkey pub key id ip";
/// Columns that hold no peer.
const NEVER_PEERS: &str = "weight time timestamp date capacity cost count rating sign strength distance length \
    latency rtt delay score amount bytes bandwidth loss comment note notes status version reason";
/// Columns that hold peers only if no others can, as in `row,col`.
const SELDOM_PEERS: &str = "index edge edgeid channelid linkid sessionid session row unnamed0 type label value \
    state country";
const NEIGHBOURS: &str = "neighbors neighbours neighborids neighbourids neighborlist adjacent adjacency";
/// Names that a unit may follow with nothing between them.
const STEMS: &str = "rtt latency delay ping time start end duration";
const TOTALS: &str = "total totals grandtotal sum average mean";

/// Whether `word` is one of those in `list`.
pub(super) fn is_among(word: &str, list: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

/// A name in lower case, less all but its letters and digits.
pub(super) fn folded(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The words of a name, in lower case. `avgRtt` has two.
pub(super) fn words(name: &str) -> impl Iterator<Item = String> {
    let (mut spaced, mut before) = (String::new(), ' ');
    for letter in name.chars().take(1_000) {
        spaced.extend((before.is_lowercase() && letter.is_uppercase()).then_some(' '));
        spaced.push(if letter.is_alphanumeric() { letter } else { ' ' });
        before = letter;
    }
    spaced.split_whitespace().map(str::to_lowercase).collect::<Vec<_>>().into_iter()
}

/// The column with the earliest of `names`, whatever its case and punctuation, and whatever
/// unit follows it.
pub(super) fn column(row: &Row, names: &str) -> Option<usize> {
    let bare = |cell: &str| words(cell).filter(|word| unit(word).is_none()).collect::<String>();
    let cells: Vec<String> = row.cells.iter().map(|cell| bare(cell)).collect();
    names.split(' ').find_map(|name| cells.iter().position(|cell| cell == name))
}

pub(super) fn holds_no_peer(name: &str) -> bool {
    name.is_empty() || never_holds_peers(name) || is_among(&folded(name), SELDOM_PEERS)
}

pub(super) fn never_holds_peers(name: &str) -> bool {
    is_among(&folded(name), NEVER_PEERS)
}

pub(super) fn is_total(name: &str) -> bool {
    name.len() < 16 && name.starts_with(char::is_alphabetic) && is_among(&folded(name), TOTALS)
}

fn without_peer_words(name: &str) -> String {
    PEER_WORDS.split(' ').fold(folded(name), |name, word| name.replace(word, ""))
}

pub(super) fn is_peer_word(name: &str) -> bool {
    !folded(name).is_empty() && without_peer_words(name).is_empty()
}

/// The column whose cells give each row's unit.
pub(super) fn unit_column(header: &Row) -> Option<usize> {
    column(header, "unit units")
}

/// The one column that is called `peer` or the like. A bare `id` or `name` counts only if there is no other.
pub(super) fn peer_column(row: &Row) -> Option<usize> {
    let all: Vec<usize> = (0..row.width()).filter(|&column| is_peer_word(row.cell(column))).collect();
    let is_plain = |column: &&usize| !is_among(&folded(row.cell(**column)), "id name key ip address addr");
    match (&all[..], &all.iter().filter(is_plain).collect::<Vec<_>>()[..]) {
        (&[only], _) | (_, &[&only]) => Some(only),
        _ => None,
    }
}

/// The columns of a peer and of the list of its neighbours.
pub(super) fn peer_and_neighbours(row: &Row) -> Option<[usize; 2]> {
    let neighbours = column(row, NEIGHBOURS)?;
    Some([peer_column(row).or((neighbours == 1).then_some(0))?, neighbours])
}

/// The columns of a link's two ends.
pub(super) fn link_ends(row: &Row) -> Option<[usize; 2]> {
    let cells: Vec<String> = row.cells.iter().map(|cell| without_peer_words(cell)).collect();
    // `1` and `a` name an end only beside a word for a peer.
    let is_named =
        |column: usize, name: &str| cells[column] == name && (name.len() > 1 || folded(row.cell(column)) != name);
    let all_named = |name: &&str| (0..cells.len()).filter(|&column| is_named(column, name)).collect::<Vec<_>>();
    let [froms, tos] = ENDS.map(|names| names.iter().map(all_named).find(|columns| !columns.is_empty()));
    let tos = tos?;
    let is_neighbour = cells[tos[0]].starts_with("neighbo");
    let could_hold_peers = (0..row.width()).filter(|&column| !holds_no_peer(row.cell(column))).count();
    // Beside a third column that could hold peers, an `id` may only number the rows.
    let is_surely_peer = |&column: &usize| could_hold_peers < 3 || folded(row.cell(column)) != "id";
    let from =
        froms.map(|columns| columns[0]).or_else(|| peer_column(row).filter(|it| is_neighbour && is_surely_peer(it)))?;
    // `src_ip` goes with `dst_ip`, and not with `dst_id`.
    let rest = |column: usize| folded(row.cell(column)).replacen(&cells[column], "", 1);
    let to = tos.iter().copied().find(|&to| rest(to) == rest(from)).unwrap_or(tos[0]);
    // Beside two other columns that could hold peers, `start` and `end` are times.
    let are_times = folded(row.cell(from)) == "start" && could_hold_peers > 3;
    // "node1 node2 0.5" is an edge with its weight.
    Some([from, to]).filter(|_| !are_times && !row.filled().any(is_decimal))
}

/// Whether a column is called `start`, beside one that plainly holds peers.
pub(super) fn is_start_of_session(header: &Row, column: usize) -> bool {
    folded(header.cell(column)) == "start"
        && header.filled().any(|name| is_among(&folded(name), "peer peerid node nodeid host"))
}

/// The unit that a column's name gives, as in `rtt_ms`, `rtt_us_avg` and `Start (min)`.
pub(super) fn unit_of(name: &str) -> Option<TimeUnit> {
    let words: Vec<String> = words(name).collect();
    // As a first word, `s` and `min` mean something else.
    let is_plain = |&(place, word): &(usize, &String)| place > 0 || !is_among(word, "s min h");
    // `rttus` has a unit, and `delays` has none.
    let ending =
        |word: &str| STEMS.split(' ').find_map(|stem| unit(word.strip_prefix(stem).filter(|it| it.len() > 1)?));
    let unit_in = |(_, word): (usize, &String)| unit(word).or_else(|| ending(word));
    let units: Vec<TimeUnit> = words.iter().enumerate().filter(is_plain).filter_map(unit_in).collect();
    units.iter().copied().rfind(|&unit| unit != TimeUnit::Min).or(units.last().copied())
}

pub(super) fn unit(word: &str) -> Option<TimeUnit> {
    Some(match word {
        "ns" | "nsec" | "nsecs" | "nanos" | "nanosecond" | "nanoseconds" => TimeUnit::Ns,
        "us" | "µs" | "μs" | "usec" | "usecs" | "micros" | "microsecond" | "microseconds" => TimeUnit::Us,
        "ms" | "msec" | "msecs" | "millis" | "millisecond" | "milliseconds" => TimeUnit::Ms,
        "s" | "sec" | "secs" | "second" | "seconds" => TimeUnit::S,
        "min" | "mins" | "minute" | "minutes" => TimeUnit::Min,
        "h" | "hr" | "hrs" | "hour" | "hours" => TimeUnit::H,
        "day" | "days" => TimeUnit::D,
        _ => return None,
    })
}
