//! Lists with a peer a row, followed by its neighbours.

use rustc_hash::FxHashSet;

use super::links::Links;
use crate::actor::Column;
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{FROM, PEER, Role, TO};
use crate::formats::numbers::whole_number;
use crate::formats::opening::Opening;
use crate::formats::rows::{Row, Separator, is_comment};
use crate::formats::table::{ANY, Shape, Table};

/// A peer, and the list of its neighbours.
pub(super) const LISTS: [Role; 2] = [
    Role { key: "from", ..PEER },
    Role {
        key: "to",
        names: "neighbors neighbours neighborids neighbourids neighborlist adjacent adjacency",
        vague_names: "",
        ..PEER
    },
];
const LIST_MARKS: [char; 3] = [',', ';', '|'];

/// Whether a list says what it is: by its header, by a colon after each peer, or by being whole.
pub(super) fn shows_itself(opening: &Opening) -> bool {
    opening.header(&LISTS).is_some() || split_head(opening.rows[0].text()).is_some() || is_whole(&opening.rows[0])
}

/// Whether every peer has exactly one row, and the rows differ in width, as no edge list's do.
fn is_whole(first: &Row) -> bool {
    let rows = || first.onward().map_while(Result::ok);
    let (mut heads, mut widths) = (FxHashSet::default(), FxHashSet::default());
    rows().all(|mut row| {
        widths.insert(row.width());
        !row.cells[1..].contains(&row.cells[0]) && heads.insert(row.cells.swap_remove(0))
    }) && widths.len() > 1
        && widths.iter().any(|&width| width > 2)
        && rows().all(|row| row.filled().all(|cell| heads.contains(cell)))
}

pub(super) fn read(opening: &Opening, given: Option<&[&Column]>, links: &mut Links) -> Result<(), Flaw> {
    let first = &opening.rows[0];
    if opening.header(&LISTS).is_some() {
        return read_columns(opening, &LISTS, given, links);
    } else if given.is_some() || opening.header(&[FROM, TO]).is_some() || opening.is_heading(first) {
        return read_columns(opening, &[FROM, TO], given, links);
    }
    links.notes.skip_comments(opening.text);
    if split_head(first.text()).is_some() {
        return read_marked(opening.text, links);
    }
    // A first row that has a peer without neighbours shows no separator.
    let separator = opening.rows.iter().find(|row| row.width() > 1).unwrap_or(first).separator;
    let mut rows = 0;
    for row in first.onward_by(separator) {
        let row = row?;
        let neighbours = row.filled().skip(1).flat_map(|cell| cell.split(LIST_MARKS));
        add(row.peer(0)?, neighbours, links).map_err(|cause| row.flaw(cause))?;
        rows += 1;
    }
    let (arcs, counts) = (links.edges.len() as u64, first.filled().map(whole_number).collect::<Option<Vec<_>>>());
    match counts.as_deref() {
        Some(&[peers, edges]) if peers == rows - 1 && [edges, edges.saturating_mul(2)].contains(&(arcs - 1)) => {
            Err(first
                .refuse("looks like the counts of peers and edges; put # before it, or if it is a peer, move it down"))
        }
        _ => Ok(()),
    }
}

/// The neighbours are listed in one cell or, if its column is the last, in the rest of the row.
fn read_columns(
    opening: &Opening,
    roles: &'static [Role],
    given: Option<&[&Column]>,
    links: &mut Links,
) -> Result<(), Flaw> {
    let mut table = Table::open(opening, Shape { roles, spare: ANY, advice: "" }, given, &mut links.notes)?;
    let [peer, neighbours] = [table.columns[0], table.columns[1]];
    let takes_rest = match &table.header {
        Some(header) => neighbours + 1 == header.width(),
        None => table.first.separator == Separator::Spaces && neighbours > peer,
    };
    if takes_rest {
        table.widths = peer + 1..=ANY;
    }
    // The peers come first, since a cell that names one is no list, whatever it holds.
    table.each(&mut |row| links.names.index(row.peer(peer)?).map(drop).map_err(|cause| row.flaw(cause)))?;
    table.each(&mut |row| {
        let is_one_of_several = takes_rest && row.width() > neighbours + 1;
        for cell in row.cells.iter().skip(neighbours).take(if takes_rest { ANY } else { 1 }) {
            let marks: &[char] = match cell.contains(LIST_MARKS) {
                _ if links.names.has(bare(cell)) => &[],
                true => &LIST_MARKS,
                false if is_one_of_several => &[],
                false => &[' '],
            };
            add(row.cell(peer), cell.split(marks), links).map_err(|cause| row.flaw(cause))?;
        }
        Ok(())
    })
}

/// The two sides of `a: b, c`. A name can hold colons too, as addresses do.
fn split_head(line: &str) -> Option<(&str, &str)> {
    let line = Some(line.trim_end()).filter(|line| !line.starts_with("Unnamed: 0"))?;
    let spaced = [": ", ":\t"].iter().find_map(|mark| line.split_once(mark)).or(line.strip_suffix(':').zip(Some("")));
    let is_numbers = |text: &str| text.split(',').all(|cell| whole_number(cell).is_some());
    (spaced.filter(|(head, _)| !head.contains([',', ';', '\t', '{']) && !head.ends_with(':')))
        .or_else(|| line.split_once(':').filter(|(head, rest)| is_numbers(head) && is_numbers(rest)))
}

fn read_marked(text: &str, links: &mut Links) -> Result<(), Flaw> {
    let lines = || text.lines().zip(1..).filter(|(line, _)| !line.trim().is_empty() && !is_comment(line.trim_start()));
    // Names may hold spaces only where commas part them.
    let has_commas = lines().any(|(line, _)| line.contains(','));
    let indent = |line: &str| line.len() - line.trim_start_matches([' ', '\t', '-']).len();
    let margin = lines().next().map_or(0, |(line, _)| indent(line));
    for (line, number) in lines() {
        let refuse = |cause: &str| Flaw::at(number, format!("{} {cause}", quoted(line)));
        let (head, rest) = split_head(line.split(" # ").next().unwrap_or(line))
            .ok_or_else(|| refuse("is not like the first row; write `peer: neighbours`, or put # before a title"))?;
        if indent(line) > margin && whole_number(head.trim()).is_none() {
            return Err(refuse("is nested as in YAML, which is not read here; write `peer: neighbours` on each line"));
        }
        let parts_names = |c: char| c == ',' || c == ';' || c.is_whitespace() && !has_commas;
        add(bare(head), rest.split(parts_names), links).map_err(|cause| Flaw::at(number, cause))?;
    }
    Ok(())
}

/// A name less the brackets and quotes of the list that it stood in.
fn bare(name: &str) -> &str {
    name.trim_matches([' ', '\t', '"', '\'', '[', ']', '{', '}'])
}

fn add<'a>(head: &str, neighbours: impl Iterator<Item = &'a str>, links: &mut Links) -> Result<(), String> {
    links.names.index(head)?;
    for name in neighbours {
        let name = if links.names.has(name) { name } else { bare(name) };
        if !name.is_empty() {
            links.link(head, name)?;
        }
    }
    Ok(())
}
