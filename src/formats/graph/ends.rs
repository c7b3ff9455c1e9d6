//! Which two columns of an edge list hold the ends of its links.

use std::borrow::Cow;

use rustc_hash::FxHashSet;

use super::counts::Counts;
use crate::formats::columns::LinkColumns;
use crate::formats::error::Flaw;
use crate::formats::header::{self, Layout, setting_for};
use crate::formats::names::whole_number;
use crate::formats::separator::is_decimal;
use crate::formats::table::{Row, Table};
use crate::formats::vocabulary::{
    folded, holds_no_peer, is_among, is_peer_word, is_start_of_session, link_ends, never_holds_peers, unit_of, words,
};

/// Columns are compared on so many first rows, and so many of them.
const ROWS_COMPARED: usize = 50_000;
const COLUMNS_COMPARED: usize = 16;

pub(super) fn is_arrow(cell: &str) -> bool {
    !cell.is_empty() && cell.chars().all(|c| "<>-=~→←↔⇒⇔–—".contains(c))
}

pub(super) fn given<'a>(table: &Table<'a>, columns: &LinkColumns) -> Result<Layout<'a, 2>, Flaw> {
    let rows_above = named(table).map_or_else(|| headings(table), |layout| layout.rows_above);
    let first_line = table.sample.get(rows_above).map_or(usize::MAX, |row| row.line);
    Layout::given(table, [&columns.from, &columns.to], &|row, _| row.line < first_line)
}

/// By a header that names both ends, which settles what the table is.
pub(super) fn named<'a>(table: &Table<'a>) -> Option<Layout<'a, 2>> {
    // "node1 node2" names columns, unless other rows have "node3" or "nodeC".
    let recurs = |row: &Row, column| {
        let name = row.cell(column);
        let stem = name.strip_suffix(['1', '2', 'a', 'b', 'A', 'B']);
        others(table, row).any(|cell| stem.map_or(cell == name, |stem| cell.starts_with(stem)))
    };
    let ends = |row: &Row| link_ends(row).filter(|ends| !ends.iter().any(|&column| recurs(row, column)));
    header::find(table, ends).map(Layout::from).or_else(|| {
        // pandas numbers the rows, and the columns too if they have no names.
        let first = &table.sample[0];
        let opens_with = |cells: &[&str]| cells.iter().enumerate().all(|(column, cell)| first.cell(column) == *cell);
        let are_named =
            table.sample.len() > 1 && table.sample[1..].iter().all(|row| !row.filled().take(2).any(is_decimal));
        let columns = opens_with(&["", "0", "1"])
            .then_some([1, 2])
            .or((opens_with(&["0", "1"]) && are_named).then_some([0, 1]))?;
        Some(Layout { header: Some(first.clone()), rows_above: 1, columns })
    })
}

/// Refuses `start` and `end` as the ends beside a column of peers, where they are a session's times.
pub(super) fn refuse_sessions(layout: Layout<'_, 2>) -> Result<Layout<'_, 2>, Flaw> {
    match &layout.header {
        Some(header) if is_start_of_session(header, layout.columns[0]) => {
            let [from, to] = layout.columns.map(|column| setting_for(Some(header), column));
            Err(header.flaw(format!(
                "its rows look like sessions, which go in `churn.trace`; if they are links, set \
                 columns = {{ from = {from}, to = {to} }}"
            )))
        }
        _ => Ok(layout),
    }
}

/// The cells of the sampled rows that differ from `row`.
fn others<'t>(table: &'t Table, row: &Row) -> impl Iterator<Item = &'t str> {
    table.sample.iter().filter(|other| other.cells != row.cells).flat_map(Row::filled)
}

/// How many rows stand above the data, where no header names the ends.
pub(super) fn headings(table: &Table) -> usize {
    let is_of_new_words =
        |row: &Row| row.filled().all(|cell| !is_decimal(cell) && others(table, row).all(|it| it != cell));
    // A blank corner over the rows' numbers, or a word such as `weight` or `node`.
    let names_extra = |row: &Row| {
        let is_extra = |column| {
            (holds_no_peer(row.cell(column)) || is_peer_word(row.cell(column)))
                && table.mostly(|row| !row.cell(column).is_empty())
        };
        row.width() > 2 && table.sample.len() > 1 && (0..row.width()).any(is_extra) && is_of_new_words(row)
    };
    let titles = table.sample.iter().take_while(|row| is_heading(row, table)).count();
    let has_header = titles > 0 && table.sample[titles - 1].width() == table.usual_width();
    titles
        + usize::from(
            !has_header && table.sample.get(titles).is_some_and(|row| names_extra(row) || is_unlike_names(row, table)),
        )
}

/// Whether two columns below `row` have names of one pattern, as `n1` and `n2` or two hashes are, and `row` has
/// other words there, which no row repeats.
pub(super) fn is_unlike_names(row: &Row, table: &Table) -> bool {
    let stem = |name: &str| name.replace(|c: char| c.is_ascii_digit(), "");
    let are_alike = |a: &str, b: &str| a.len() == b.len() && a.len() >= 16 || stem(a) == stem(b) && stem(a) != a;
    let first_below = table.sample.partition_point(|other| other.line <= row.line);
    let below = &table.sample[first_below..];
    let differs = |&column: &usize| {
        let model = below[0].cell(column);
        !is_decimal(model)
            && !are_alike(row.cell(column), model)
            && below.iter().all(|other| are_alike(other.cell(column), model))
    };
    below.len() > 3 && row.width() == table.usual_width() && {
        let columns: Vec<usize> = (0..row.width().min(COLUMNS_COMPARED)).filter(differs).collect();
        let is_new = |other: &Row| columns.iter().all(|&a| columns.iter().all(|&b| row.cell(a) != other.cell(b)));
        columns.len() > 1 && table.all_rows(first_below, |other| Ok(is_new(other))) == Ok(true)
    }
}

/// Whether a row near the top differs in kind from the edges below it.
fn is_heading(row: &Row, table: &Table) -> bool {
    let is_numeric = |column| table.mostly(|row| is_decimal(row.cell(column)));
    let is_word = |column| row.cell(column).contains(char::is_alphabetic) && !is_decimal(row.cell(column));
    if row.width() == 1 {
        is_word(0) && (is_numeric(0) || row.cell(0).contains(' '))
    } else if is_numeric(0) && is_numeric(1) {
        // "hub 1" is an edge, but "Nodes: 100" and "Crawl 4 of 2002" are not.
        let is_unlike_edge =
            !is_decimal(row.cell(1)) || row.cell(0).ends_with(':') || row.width() > table.usual_width();
        !is_decimal(row.cell(0)) && is_unlike_edge
    } else {
        !row.filled().any(is_decimal) && (0..row.width().min(8)).any(|column| is_word(column) && is_numeric(column))
    }
}

/// The first two columns that could hold peers. Unless `is_certain`, the others must be plainly something else.
pub(super) fn inferred<'a>(table: &Table<'a>, is_certain: bool) -> Result<Layout<'a, 2>, Flaw> {
    let (rows_above, width) = (headings(table), table.usual_width());
    let header = table.sample[..rows_above].last().filter(|row| row.width() == width);
    let could_hold_peers = |&column: &usize| {
        let is_gap = |row: &Row| {
            let cell = row.cell(column);
            column + 1 < row.width() && (cell.is_empty() && table.body().len() > 1 || is_arrow(cell))
        };
        !table.body().iter().all(is_gap) && !header.is_some_and(|row| width > 2 && holds_no_peer(row.cell(column)))
    };
    let mut candidates: Vec<usize> = (0..width).filter(could_hold_peers).take(COLUMNS_COMPARED).collect();
    if candidates.len() < 2 {
        candidates = (0..width.clamp(2, COLUMNS_COMPARED)).collect();
    }
    // These letters could be peers, so they name the ends only in what is a header on other grounds.
    let are_named =
        header.is_some_and(|row| matches!([0, 1].map(|end| row.cell(candidates[end])), ["u", "v"] | ["i", "j"]));
    let columns = [candidates[0], candidates[1]];
    if !is_certain {
        refuse_peer_table(header.unwrap_or(&table.sample[0]), columns)?;
    }
    if candidates.len() > 2 && !is_certain && !are_named {
        refuse_rivals(table, rows_above, header, &candidates)?;
    }
    if !is_certain && let Some(header) = header {
        refuse_measures(header, columns)?;
    }
    Ok(Layout { header: None, rows_above, columns })
}

/// Refuses a table that describes a peer a row, such as Gephi's `Id,Label`.
fn refuse_peer_table(header: &Row, columns: [usize; 2]) -> Result<(), Flaw> {
    let is = |column, names| is_among(&folded(header.cell(column)), names);
    let describes_peer = is_peer_word(header.cell(columns[0])) && is(columns[1], "label name type state country");
    // `Id,Label` may also open a table of links, whose ends then follow it.
    let has_label = columns[0] == 0 && is(0, "id") && is(1, "label") && header.width() == 3;
    if !describes_peer && !has_label {
        return Ok(());
    }
    let [from, to] = columns.map(|column| setting_for(Some(header), column));
    Err(header.flaw(format!(
        "its rows look like peers, not links; name the table of edges instead, or if they are links, set \
         columns = {{ from = {from}, to = {to} }}"
    )))
}

/// Refuses ends that their header calls something else, such as `weight` or `uptime_s`.
fn refuse_measures(header: &Row, columns: [usize; 2]) -> Result<(), Flaw> {
    // In `user_s,user_t`, the last letter is no unit.
    let stem = |column| words(header.cell(column)).next();
    let are_alike = stem(columns[0]) == stem(columns[1]);
    let is_measure = |name: &str| never_holds_peers(name) || unit_of(name).is_some() && !are_alike;
    let Some(column) = columns.into_iter().find(|&column| is_measure(header.cell(column))) else { return Ok(()) };
    let [measure, from, to] = [column, columns[0], columns[1]].map(|column| setting_for(Some(header), column));
    Err(header.flaw(format!(
        "a link needs two peers, and the column {measure} seems to hold none; if it does, set \
         columns = {{ from = {from}, to = {to} }}"
    )))
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Whole,
    Measure,
    Word,
}

/// What a column holds.
#[derive(Default)]
struct Values<'a> {
    distinct: FxHashSet<Cow<'a, str>>,
    /// How many cells are of each kind.
    kinds: [usize; 3],
}

impl Values<'_> {
    fn kind(&self) -> Kind {
        match self.kinds {
            [whole, measures, words] if words > whole + measures => Kind::Word,
            [_, 0, _] => Kind::Whole,
            _ => Kind::Measure,
        }
    }

    /// The share of the two columns' values that both have. The ends of links have most peers in common.
    fn likeness(&self, other: &Self) -> f64 {
        let shared = self.distinct.intersection(&other.distinct).count();
        let could_be_peers = self.kind() == other.kind() && self.kind() != Kind::Measure && shared > 0;
        if could_be_peers { shared as f64 / (self.distinct.len() + other.distinct.len() - shared) as f64 } else { 0.0 }
    }
}

/// Refuses the table if another pair of the `candidates` could be the ends as well as the first two.
fn refuse_rivals<'a>(
    table: &Table<'a>,
    rows_above: usize,
    header: Option<&Row>,
    candidates: &[usize],
) -> Result<(), Flaw> {
    let skipped = rows_above + Counts::opening(&table.sample[rows_above..]).map_or(0, |counts| counts.rows);
    let (mut values, mut rows) = (candidates.iter().map(|_| Values::default()).collect::<Vec<_>>(), 0);
    table.all_rows(skipped, |row| {
        for (own, cell) in values.iter_mut().zip(candidates.iter().filter_map(|&column| row.cells.get(column))) {
            let kind = if whole_number(cell).is_some() {
                Kind::Whole
            } else if is_decimal(cell) {
                Kind::Measure
            } else {
                Kind::Word
            };
            own.kinds[kind as usize] += usize::from(!cell.is_empty());
            own.distinct.extend((!cell.is_empty()).then(|| cell.clone()));
        }
        rows += 1;
        Ok(rows < ROWS_COMPARED)
    })?;
    let (own, differ) = (values[0].likeness(&values[1]), values[0].kind() != values[1].kind());
    let is_row_number = rows >= 6 && values[0].distinct.len() == rows;
    let are_counters = header.is_some() && is_row_number && values[1].distinct.len() == rows;
    let is_rival = |&(a, b): &(usize, usize)| {
        let (likeness, kind) = (values[a].likeness(&values[b]), values[a].kind());
        let fewest = values[a].distinct.len().min(values[b].distinct.len());
        let are_constant = rows > 1 && values[a].distinct.len() == 1 && values[b].distinct.len() == 1;
        if kind != values[b].kind() || kind == Kind::Measure || fewest == 0 || are_constant {
            false
        } else if differ || header.is_some() && own == 0.0 {
            // Nothing speaks for the first two.
            kind == Kind::Word || header.is_some() && (differ || values[0].kind() == kind) || likeness > 0.0
        } else if kind == Kind::Word {
            likeness > 0.0 && (a < 2 || likeness > own || are_counters)
        } else if fewest < 3 || own > 0.0 && fewest < 12.min(values[1].distinct.len() / 4) {
            // So few values are ratings or the like.
            false
        } else if header.is_some() {
            2.0 * likeness >= own
        } else {
            likeness >= 0.3 && likeness > 2.0 * own && (a < 2 || own < 0.1) || is_row_number && a > 0 && likeness >= 0.5
        }
    };
    let pairs = (2..candidates.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
    // In `host,port,host,port`, the ports are more alike than the hosts.
    let is_port = |it: usize| it > 0 && values[it].kind() == Kind::Whole && values[it - 1].kind() == Kind::Word;
    let likeness =
        |&(a, b): &(usize, usize)| if is_port(a) && is_port(b) { -1.0 } else { values[a].likeness(&values[b]) };
    let Some((a, b)) = pairs.filter(is_rival).max_by(|x, y| likeness(x).total_cmp(&likeness(y))) else { return Ok(()) };
    let [first, second, a, b] = [0, 1, a, b].map(|place| setting_for(header, candidates[place]));
    Err(header.unwrap_or(&table.sample[skipped]).flaw(format!(
        "the ends of the links could be in the columns {first} and {second}, or {a} and {b}; say which, as in \
         columns = {{ from = {a}, to = {b} }}, or if rows list a peer's neighbours, set format = \"adjacency-list\""
    )))
}
