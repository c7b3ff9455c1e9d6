//! Lists with an edge a row.

use super::Links;
use super::counts::Counts;
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{self, check_width};
use crate::formats::names::whole_number;
use crate::formats::separator::is_decimal;
use crate::formats::table::{Row, Table};

const ARROWS: [&str; 6] = ["->", "--", "<->", "-", "=>", "-->"];
/// Columns that hold no end of an edge.
const OTHER_COLUMNS: [&str; 9] = ["", "weight", "index", "edge", "edgeid", "time", "timestamp", "type", "label"];

/// Where the edges are in a table.
pub(super) struct Layout<'a> {
    /// A header that names the ends of an edge, which settles what the table is.
    pub header: Option<Row<'a>>,
    /// The rows of titles and header above the data.
    pub rows_above: usize,
    columns: [usize; 2],
}

impl<'a> Layout<'a> {
    pub fn of(table: &Table<'a>) -> Self {
        // "node1 node2" names columns, unless other rows have "node3" or "nodeC".
        let recurs = |row: &Row, column| {
            let name = row.cell(column);
            let stem = name.strip_suffix(['1', '2', 'a', 'b', 'A', 'B']);
            let mut others = table.sample.iter().filter(|other| other.line != row.line && other.cells != row.cells);
            others.any(|other| other.filled().any(|cell| stem.map_or(cell == name, |stem| cell.starts_with(stem))))
        };
        let ends = |row: &Row| header::link_ends(row).filter(|ends| !ends.iter().any(|&column| recurs(row, column)));
        if let Some(found) = header::find(table, ends) {
            return Self { header: Some(found.row), rows_above: found.rows_above, columns: found.columns };
        }
        // pandas numbers the rows, and the columns too if they have no names.
        if table.sample[0].cells.starts_with(&["", "0", "1"].map(Into::into)) {
            return Self { header: Some(table.sample[0].clone()), rows_above: 1, columns: [1, 2] };
        }
        let rows_above = table.sample.iter().take_while(|row| is_heading(row, table)).count();
        let header = table.sample[..rows_above].last().filter(|row| row.width() == table.usual_width());
        let holds_peers = |&column: &usize| match header {
            Some(row) if row.width() > 2 => !OTHER_COLUMNS.contains(&header::folded(row.cell(column)).as_str()),
            _ => !table.body().iter().all(|row| {
                let cell = row.cell(column);
                column + 1 < row.width() && (cell.is_empty() && table.body().len() > 1 || ARROWS.contains(&cell))
            }),
        };
        let mut candidates = (0..table.usual_width()).filter(holds_peers);
        let columns = candidates.next().zip(candidates.next()).map_or([0, 1], Into::into);
        Self { header: None, rows_above, columns }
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

/// With `is_certain`, the user has said that this is an edge list, and odd names are let through.
pub(super) fn read(text: &str, is_certain: bool, links: &mut Links) -> Result<(), Flaw> {
    let table = Table::new(text)?;
    let Layout { header, rows_above, columns } = Layout::of(&table);
    links.notes.skip_headings(&table.sample[..rows_above]);
    let data = &table.sample[rows_above..];
    let counts = Counts::opening(data).filter(|_| header.is_none());
    let (mut survey, usual_width) = (Survey::default(), table.usual_width());
    let mut add = |row: &Row, links: &mut Links| {
        let [from, to] = columns.map(|column| row.cell(column));
        if from.is_empty() || to.is_empty() {
            return Err(row.flaw(format!(
                "{} is not an edge, which needs two peers; complete or remove the row, \
                 or if rows list a peer's neighbours, set format = \"adjacency-list\"",
                quoted(&row.words())
            )));
        }
        survey.note(row, [from, to]);
        links.link(from, to).map_err(|cause| row.flaw(cause))
    };
    table.each_row(rows_above + counts.as_ref().map_or(0, |counts| counts.rows), |row| match &header {
        // Files joined end to end repeat their header.
        Some(header) if header.cells == row.cells => Ok(()),
        Some(header) => {
            check_width(row, header.width().max(usual_width), "source, target").and_then(|()| add(row, links))
        }
        None => add(row, links),
    })?;
    if let Some(counts) = counts
        && !counts.apply(links)?
    {
        data[..counts.rows].iter().try_for_each(|row| add(row, links))?;
    }
    if !is_certain {
        survey.refuse_strays()?;
    }
    survey.report_columns(header.is_some() || is_certain, columns, links);
    if rows_above == 0 {
        warn_of_possible_header(&data[0], links);
    }
    Ok(())
}

/// What the rows have in common, so that one that differs stands out.
#[derive(Default)]
struct Survey {
    numbers: usize,
    words: usize,
    first_word: Option<(usize, String)>,
    first_fraction: Option<(usize, String)>,
    /// Bit n is set if a row has n cells.
    widths: u64,
}

impl Survey {
    fn note(&mut self, row: &Row, ends: [&str; 2]) {
        self.widths |= 1 << row.width().min(63);
        for end in ends {
            if end.bytes().all(|byte| byte.is_ascii_digit()) || whole_number(end).is_some() {
                self.numbers += 1;
                continue;
            }
            self.words += 1;
            self.first_word.get_or_insert_with(|| (row.line, quoted(end)));
            if self.first_fraction.is_none() && end.contains(['.', ',']) && is_decimal(end) {
                self.first_fraction = Some((row.line, quoted(end)));
            }
        }
    }

    /// Refuses what is more likely a broken row, a total or a measurement than a peer.
    fn refuse_strays(&self) -> Result<(), Flaw> {
        let (line, cause) = match (&self.first_fraction, &self.first_word) {
            (Some((line, end)), _) => (line, format!("{end} looks like a measurement, not a peer")),
            (_, Some((line, end))) if 2 * self.words <= self.numbers => {
                (line, format!("{end} is not a whole number, as the other peers are"))
            }
            _ => return Ok(()),
        };
        Err(Flaw::at(*line, cause + "; correct or remove the row, or set format = \"edge-list\" to take it as a name"))
    }

    fn report_columns(&self, is_certain: bool, columns: [usize; 2], links: &mut Links) {
        let widest = self.widths.checked_ilog2().unwrap_or(0) as usize;
        links.notes.skip_some(widest.saturating_sub(2), "extra column");
        if !is_certain && columns == [0, 1] && self.widths.count_ones() > 1 {
            links.notes.warn(
                "rows differ in length, and only the first two cells of each were read; \
                 if the rest are neighbours too, set format = \"adjacency-list\"",
            );
        }
    }
}

/// Among named peers, a header with unusual words shows only as an edge that touches no other.
fn warn_of_possible_header(first: &Row, links: &mut Links) {
    let [(0, 1), others @ ..] = &links.edges[..] else { return };
    if !others.is_empty() && !first.filled().take(2).any(is_decimal) && others.iter().all(|&(a, b)| a.min(b) > 1) {
        let (line, words) = (first.line, quoted(&first.words()));
        links.notes.warn(format!("{words} on line {line} was read as an edge; if it is a heading, put # before it"));
    }
}
