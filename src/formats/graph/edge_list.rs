//! Lists with an edge a row.

use super::counts::Counts;
use super::ports::Ports;
use super::survey::Survey;
use super::{Links, ends};
use crate::formats::columns::LinkColumns;
use crate::formats::error::{Flaw, quoted};
use crate::formats::names::whole_number;
use crate::formats::row_names;
use crate::formats::separator::{Separator, is_decimal};
use crate::formats::table::{Row, Table};

/// With `is_certain`, the user has said that this is an edge list, and odd names are let through.
pub(super) fn read(text: &str, is_certain: bool, given: Option<&LinkColumns>, links: &mut Links) -> Result<(), Flaw> {
    let mut table = Table::new(text)?;
    if let Some(columns) = given {
        row_names::align(&mut table, 2, &[&columns.from, &columns.to])?;
    } else {
        // Many a list leaves its weights unnamed, so that reading stands where both fit.
        if let Err(doubt) = row_names::align(&mut table, 2, &[]) {
            links.notes.warn(format!("its header was read as starting at column 1, but {}", doubt.cause));
        }
        check_transposed(&table, is_certain, links)?;
    }
    let layout = match given {
        Some(columns) => ends::given(&table, columns)?,
        None => ends::named(&table).map_or_else(|| ends::inferred(&table, is_certain), ends::refuse_sessions)?,
    };
    let (header, rows_above, columns) = (&layout.header, layout.rows_above, layout.columns);
    links.notes.skip_headings(&table.sample[..rows_above]);
    // KONECT numbers each side of a bipartite graph from 1.
    let is_bipartite =
        text.trim_start().strip_prefix('%').is_some_and(|rest| rest.split_whitespace().next() == Some("bip"));
    if is_bipartite {
        links
            .notes
            .warn("it says that it is bipartite, so the peers of its two sides are named a1, a2, ... and b1, b2, ...");
    }
    let data = &table.sample[rows_above..];
    let counts = Counts::opening(data).filter(|_| header.is_none() && !is_bipartite);
    let (mut survey, usual_width) = (Survey::default(), table.usual_width());
    let mut ports = Ports::of(&table, &layout);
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
        ports.iter_mut().for_each(|ports| ports.note(row));
        let added =
            if is_bipartite { links.link(&format!("a{from}"), &format!("b{to}")) } else { links.link(from, to) };
        added.map_err(|cause| row.flaw(cause))
    };
    table.each_row(rows_above + counts.as_ref().map_or(0, |counts| counts.rows), |row| match header {
        _ if layout.is_header(row) => Ok(()),
        Some(header) if given.is_none() || table.separator != Separator::Spaces => {
            layout.check_width(row, header.width().max(usual_width), "from = 1, to = 2").and_then(|()| add(row, links))
        }
        _ => add(row, links),
    })?;
    if let Some(counts) = counts
        && !counts.apply(links)?
    {
        data[..counts.rows].iter().try_for_each(|row| add(row, links))?;
    }
    if !is_certain {
        links.refuse_odd_names(text)?;
        survey.refuse_strays()?;
    }
    ports.inspect(|ports| ports.warn(&mut links.notes));
    survey.report_columns(header.is_some() || given.is_some() || is_certain, columns, links);
    if rows_above == 0 && header.is_none() {
        warn_of_possible_header(&data[0], links);
    } else if let ([first], None) = (&table.sample[..rows_above], header)
        && ends::is_unlike_names(first, &table)
    {
        let (line, words) = (first.line, quoted(&first.words()));
        let fix = "if it is an edge, put a header `from to` above it";
        links.notes.warn(format!("{words} on line {line} was read as a heading; {fix}"));
    }
    Ok(())
}

/// An array of 2 by n has an edge a column, and perhaps a third row of weights.
fn check_transposed(table: &Table, is_certain: bool, links: &mut Links) -> Result<(), Flaw> {
    let (rows, width) = (&table.sample, table.sample[0].width());
    if rows.len() > 3 || width <= rows.len().max(2) || rows.iter().any(|row| row.width() != width) {
        return Ok(());
    }
    let all = |test: &dyn Fn(&str) -> bool| rows.iter().take(2).flat_map(Row::filled).all(test);
    let are_words = || all(&|cell| !is_decimal(cell)) && ends::named(table).is_none() && ends::headings(table) == 0;
    let is_wide = width > 4 && (all(&|cell| whole_number(cell).is_some()) || are_words());
    let fix = "if each column is an edge, transpose the table, or else set columns = { from = 1, to = 2 }";
    if is_wide && !is_certain {
        return Err(rows[0].flaw(format!("its few rows have {width} cells each, and an edge has two ends; {fix}")));
    } else if is_wide || rows.len() == 2 && all(&|cell| whole_number(cell).is_some_and(|it| it <= 2 * width as u64)) {
        links.notes.warn(format!("each of its few rows was read as one edge; {fix}"));
    }
    Ok(())
}

/// Among named peers, a header with unusual words shows only as an edge that touches no other.
fn warn_of_possible_header(first: &Row, links: &mut Links) {
    let [(0, 1), others @ ..] = &links.edges[..] else { return };
    if !others.is_empty() && !first.filled().take(2).any(is_decimal) && others.iter().all(|&(a, b)| a.min(b) > 1) {
        let (line, words) = (first.line, quoted(&first.words()));
        links.notes.warn(format!("{words} on line {line} was read as an edge; if it is a heading, put # before it"));
    }
}
