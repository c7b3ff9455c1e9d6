//! Lists with a peer a row, followed by its neighbours.

use super::counts::Counts;
use super::{Links, ends};
use crate::formats::columns::LinkColumns;
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{self, Layout};
use crate::formats::names::whole_number;
use crate::formats::row_names;
use crate::formats::separator::{Separator, content_lines, is_decimal, opening_lines};
use crate::formats::table::{Row, Table, refuse_long_lines};
use crate::formats::vocabulary::{peer_and_neighbours, words};

pub(super) fn read(text: &str, given: Option<&LinkColumns>, links: &mut Links) -> Result<(), Flaw> {
    if given.is_none() && has_marked_heads(text) {
        return read_marked(text, links);
    }
    let mut table = Table::new(text)?;
    // Rows of neighbours may well be longer than their header, so an unclear one stays where it is.
    _ = row_names::align(&mut table, 2, &[]);
    if let Some(layout) =
        given.map(|columns| ends::given(&table, columns)).transpose()?.or_else(|| named_columns(&table))
    {
        return read_columns(&table, &layout, links).map(|()| warn_of_stray_word(links));
    }
    let skipped = rows_above(&table)?;
    links.notes.skip_headings(&table.sample[..skipped]);
    table.each_row(skipped, |row| add(row.cell(0), row.filled().skip(1), links).map_err(|cause| row.flaw(cause)))
}

pub(super) fn named_columns<'a>(table: &Table<'a>) -> Option<Layout<'a, 2>> {
    header::find(table, peer_and_neighbours).map(Layout::from)
}

/// The neighbours are listed in one cell or, if its column is the last, in the rest of the row.
fn read_columns(table: &Table, layout: &Layout<2>, links: &mut Links) -> Result<(), Flaw> {
    let [peer, neighbours] = layout.columns;
    links.notes.skip_headings(&table.sample[..layout.rows_above]);
    let is_last = |header: &Row| neighbours + 1 == header.width();
    let takes_rest = layout.header.as_ref().map_or(table.separator == Separator::Spaces && neighbours > peer, is_last);
    // A cell that is the name of a peer is no list, whatever it holds.
    let is_data = |row: &&Row| !layout.is_header(row);
    table.each_row(layout.rows_above, |row| {
        Some(row)
            .filter(is_data)
            .map_or(Ok(0), |row| links.names.index(row.cell(peer)))
            .map(drop)
            .map_err(|cause| row.flaw(cause))
    })?;
    table.each_row(layout.rows_above, |row| {
        let cells =
            row.cells.iter().skip(neighbours).take(if takes_rest { usize::MAX } else { 1 }).filter(|_| is_data(&row));
        for cell in cells {
            let is_known = links.names.has(cell);
            let marks: &[char] = match () {
                () if is_known || row.width() > neighbours + 1 && takes_rest && !cell.contains(['[', ']']) => &[],
                () if cell.contains([',', ';', '|']) => &[',', ';', '|'],
                () if links.names.has(bare(cell)) => &[],
                () => &[' '],
            };
            let names =
                cell.split(marks).map(|name| if is_known { name } else { bare(name) }).filter(|name| !name.is_empty());
            add(row.cell(peer), names, links).map_err(|cause| row.flaw(cause))?;
        }
        Ok(())
    })
}

fn warn_of_stray_word(links: &mut Links) {
    let words: Vec<_> = links.names.list().iter().filter(|name| name.number().is_none()).collect();
    if let Some(word) = words.first().filter(|_| 3 * words.len() <= links.names.len()) {
        let word = quoted(&word.to_string());
        links.notes.warn(format!("{word} is not a whole number, as most peers are; if it is no peer, correct it"));
    }
}

fn bare(name: &str) -> &str {
    name.trim_matches([' ', '\t', '"', '\'', '[', ']', '{', '}'])
}

fn add<'a>(head: &str, mut neighbours: impl Iterator<Item = &'a str>, links: &mut Links) -> Result<(), String> {
    links.names.index(head)?;
    neighbours.try_for_each(|neighbour| links.link(head, neighbour))
}

/// How many rows of titles, header and counts stand above the first peer's.
pub(super) fn rows_above(table: &Table) -> Result<usize, Flaw> {
    let are_numbered = table.mostly(|row| row.filled().all(is_decimal));
    let is_heading =
        |row: &&Row| are_numbered && !row.filled().take(2).any(is_decimal) || names_neighbours(row.cell(1));
    let headings = table.sample.iter().take_while(is_heading).count();
    let Some(counts) = Counts::opening(&table.sample[headings..]) else { return Ok(headings) };
    let (mut rows, mut arcs) = (0, 0);
    table.all_rows(headings + counts.rows, |row| {
        rows += 1;
        arcs += row.width() as u64 - 1;
        Ok(Some(rows) <= counts.peers)
    })?;
    let hold =
        counts.peers == Some(rows) && counts.edges.is_none_or(|edges| arcs == edges || arcs == edges.saturating_mul(2));
    Ok(headings + if hold { counts.rows } else { 0 })
}

fn names_neighbours(cell: &str) -> bool {
    words(cell).any(|word| ["neighbours", "neighbors", "adjacent"].contains(&word.as_str()))
}

/// Whether rows set the peer apart from its neighbours: `a: b, c`, or `1 2,3` with a tab or space.
pub(super) fn has_marked_heads(text: &str) -> bool {
    let lines = opening_lines(text);
    let body = &lines[lines.len() / 2..];
    let lists_several = |line: &String| line.contains([':', ',']);
    body.iter().all(|line| split_head(line).is_some()) && body.iter().any(lists_several)
}

fn split_head(line: &str) -> Option<(&str, &str)> {
    let is_numbers = |text: &str| text.split([',', ' ']).all(|cell| cell.is_empty() || whole_number(cell).is_some());
    // A name can hold colons too, as addresses do.
    let spaced = [": ", ":\t"].iter().find_map(|mark| line.split_once(mark)).or(line.strip_suffix(':').zip(Some("")));
    let by_colon = (spaced.filter(|(head, _)| !head.contains([',', ';', '\t']) && !head.ends_with(':')))
        .or_else(|| line.split_once(':').filter(|(head, rest)| whole_number(head).is_some() && is_numbers(rest)));
    by_colon.or_else(|| {
        let (head, rest) = line.split_once([' ', '\t']).unwrap_or((line, ""));
        let rest = rest.trim().trim_matches(['[', ']']);
        let is_list = rest.split(',').all(|cell| whole_number(cell.trim()).is_some());
        (whole_number(head).is_some() && (rest.is_empty() || is_list)).then_some((head, rest))
    })
}

fn read_marked(text: &str, links: &mut Links) -> Result<(), Flaw> {
    refuse_long_lines(text)?;
    // Names may hold spaces only where commas part them.
    let has_commas = content_lines(text).any(|(line, _)| split_head(line).is_some_and(|(_, rest)| rest.contains(',')));
    let sample = opening_lines(text).pop().unwrap_or_default();
    let are_numbered = split_head(&sample).is_some_and(|(head, _)| whole_number(head.trim()).is_some());
    for (line, number) in content_lines(text) {
        let parts =
            split_head(line.split(" # ").next().unwrap_or(line)).filter(|_| line.contains(':') == sample.contains(':'));
        let parts = parts.filter(|(head, rest)| !names_neighbours(rest) && (!are_numbered || is_decimal(head.trim())));
        let Some((head, rest)) = parts else {
            if links.names.len() > 0 {
                let cause = format!("{} is not like the other rows; write `peer: neighbours`", quoted(line));
                return Err(Flaw::at(number, cause));
            } else if links.notes.skipped.len() < 20 {
                links.notes.skip(format!("the heading {} on line {number}", quoted(line)));
            }
            continue;
        };
        let parts_names = |c: char| c == ',' || c == ';' || c.is_whitespace() && (are_numbered || !has_commas);
        let neighbours = rest.split(parts_names).map(bare).filter(|name| !name.is_empty());
        add(bare(head), neighbours, links).map_err(|cause| Flaw::at(number, cause))?;
    }
    Ok(())
}
