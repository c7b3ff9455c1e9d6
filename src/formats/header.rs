//! Finding a table's header row, and columns by what people call them.

use super::error::Flaw;
use super::separator::is_decimal;
use super::table::{Row, Table};
use crate::text::counted;

/// The two ends of a link, as headers name them.
const ENDS: [&[&str]; 2] = [
    &["from", "source", "src", "origin", "sender", "start", "tail", "1", "a"],
    &["to", "target", "dst", "dest", "destination", "receiver", "end", "head", "2", "b"],
];
/// Words that only say that a column holds peers, as in `FromNodeId` and `peer_1`.
const PEER_WORDS: [&str; 11] = ["node", "peer", "host", "vertex", "site", "region", "city", "name", "addr", "id", "ip"];

/// A wider row is data, and not worth searching for names.
const MOST_COLUMNS: usize = 1_000;

/// A row that names columns.
pub(super) struct Header<'a, Columns> {
    pub row: Row<'a>,
    pub columns: Columns,
    /// How many of the table's rows stand above the data, this one included unless it is a comment.
    pub rows_above: usize,
}

/// The first row above the data in which `recognise` finds its columns, be it in a comment.
pub(super) fn find<'a, Columns>(
    table: &Table<'a>,
    recognise: impl Fn(&Row) -> Option<Columns>,
) -> Option<Header<'a, Columns>> {
    let headings =
        table.sample.iter().take(20).take_while(|row| !row.filled().take(2).all(is_decimal) || row.width() < 2);
    let header = |row: &Row<'a>, rows_above| {
        let columns = Some(row).filter(|row| row.cells.len() <= MOST_COLUMNS).and_then(&recognise)?;
        Some(Header { row: row.clone(), columns, rows_above })
    };
    headings.zip(1..).find_map(|(row, rows_above)| header(row, rows_above)).or_else(|| {
        // Prose, such as "edges from a to b", is no header.
        table.last_comment().filter(|row| row.width() == table.usual_width()).and_then(|row| header(&row, 0))
    })
}

/// A name in lower case, less all but its letters and digits.
pub(super) fn folded(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The words of a name, in lower case.
pub(super) fn words(name: &str) -> impl Iterator<Item = String> {
    name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_lowercase)
}

/// The column with the earliest of `names`, whatever its case and punctuation, and whatever
/// unit follows it.
pub(super) fn column(row: &Row, names: &[&str]) -> Option<usize> {
    let bare = |cell: &str| words(cell).filter(|word| unit_seconds(word).is_none()).collect::<String>();
    let cells: Vec<String> = row.cells.iter().map(|cell| bare(cell)).collect();
    names.iter().find_map(|name| cells.iter().position(|cell| cell == name))
}

/// The columns of a link's two ends.
pub(super) fn link_ends(row: &Row) -> Option<[usize; 2]> {
    let bare = |cell: &str| PEER_WORDS.iter().fold(folded(cell), |cell, word| cell.replace(word, ""));
    let cells: Vec<String> = row.cells.iter().map(|cell| bare(cell)).collect();
    // `1` and `a` name an end only beside a word for a peer.
    let is_named =
        |column: usize, name: &str| cells[column] == name && (name.len() > 1 || folded(row.cell(column)) != name);
    let [from, to] =
        ENDS.map(|names| names.iter().find_map(|name| (0..cells.len()).find(|&column| is_named(column, name))));
    // "node1 node2 0.5" is an edge with its weight.
    Some([from?, to?]).filter(|_| !row.filled().any(is_decimal))
}

/// The length in seconds of the unit that a column's name gives, as in `rtt_ms` and `Start (min)`.
pub(super) fn unit_of(name: &str) -> Option<f64> {
    words(name).skip(1).last().and_then(|word| unit_seconds(&word))
}

fn unit_seconds(word: &str) -> Option<f64> {
    Some(match word {
        "ns" => 1e-9,
        "us" | "µs" | "μs" | "usec" | "micros" | "microseconds" => 1e-6,
        "ms" | "msec" | "millis" | "milliseconds" => 1e-3,
        "s" | "sec" | "secs" | "seconds" => 1.0,
        "min" | "mins" | "minutes" => 60.0,
        "h" | "hours" => 3_600.0,
        "days" => 86_400.0,
        _ => return None,
    })
}

/// Refuses a row with more than `width` cells, which a stray separator or decimal comma causes.
pub(super) fn check_width(row: &Row, width: usize, columns: &str) -> Result<(), Flaw> {
    if row.width() <= width {
        return Ok(());
    }
    let cells = counted(row.width(), "cell");
    Err(row.flaw(format!(
        "the row has {cells}, not {width}; look for a stray separator or decimal comma, or name every column in a header row ({columns}, ...)"
    )))
}
