//! Latencies as a square matrix or one triangle of it, with or without names for its rows and columns.

use std::collections::BTreeSet;

use super::delays::{Delays, MISSING};
use super::grid::{Grid, are_numbering, check_sites};
use super::pairs::{ROLES, is_delay};
use crate::formats::contents::MatrixFormat;
use crate::formats::error::Flaw;
use crate::formats::header::suggestion;
use crate::formats::names::Names;
use crate::formats::notes::Notes;
use crate::formats::numbers::{is_quantity, whole_number};
use crate::formats::opening::{MOST_HEADINGS, Opening};
use crate::formats::rows::Row;
use crate::formats::vocabulary::{folded, is_missing};
use crate::text::counted;

/// Where the names and the numbers of a matrix are.
struct Layout<'a> {
    header: Option<Row<'a>>,
    /// The first row of numbers.
    first: Row<'a>,
    /// The first cell of each row of numbers, and how many cells the row has.
    heads: Vec<(String, usize)>,
    widest: usize,
    /// The columns to take and their order, if the rows' names are not in the first or some hold only words.
    order: Option<Vec<usize>>,
}

/// How many values each row has: all of them, or those up to the diagonal, or those from it on.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    Whole,
    Lower,
    Upper,
}

pub(super) fn read(
    opening: &Opening,
    format: Option<MatrixFormat>,
    delays: &mut Delays,
    notes: &mut Notes,
) -> Result<Grid, Flaw> {
    notes.skip_comments(opening.text);
    let layout = Layout::of(opening, notes)?;
    let Layout { header, first, heads, .. } = &layout;
    let top = header.as_ref().unwrap_or(first);
    let (rows, has_labels) = (heads.len(), layout.has_labels());
    let (start, gap) = (usize::from(has_labels), usize::from(format == Some(MatrixFormat::Triangle)));
    let has_corner = has_labels && (top.cell(0).is_empty() || top.width() >= layout.widest && top.width() != rows);
    if header.is_some() && has_corner {
        delays.check_name(top.cell(0), notes).map_err(|cause| top.flaw(cause))?;
    }
    delays.check_prose(opening, top.line)?;
    let names_first_row = header.as_ref().is_some_and(|row| row.filled().any(|name| name == first.cell(0)));
    let or_pairs = match format.is_none() && first.width() > 2 && !names_first_row {
        true => format!(", or for a list of pairs set {}", suggestion(header.as_ref(), first, &ROLES)),
        false => String::new(),
    };
    let part = match &heads[..] {
        _ if gap == 1 && first.width() == start + 1 => Part::Lower,
        _ if gap == 1 => Part::Upper,
        [(_, cells), _, ..] if *cells == start + 1 => Part::Lower,
        [(_, cells), (_, next), ..] if *cells == next + 1 && heads[rows - 1].1 == start + 1 => Part::Upper,
        _ => Part::Whole,
    };
    let length = |index| match part {
        Part::Whole => rows,
        Part::Lower => index + 1,
        Part::Upper => rows - index,
    };
    let (mut values, mut labels) = (Vec::new(), Names::within(""));
    for (index, row) in first.onward().enumerate() {
        let (row, end) = (in_order(row?, layout.order.as_deref()), start + length(index));
        if row.width() > end || row.cells.len() < end {
            let (values, rows) = (counted(row.width().saturating_sub(start), "value"), counted(rows, "row"));
            return Err(row.refuse(format!("has {values}, but the matrix has {rows}; make it square{or_pairs}")));
        }
        if has_labels && labels.index(row.cell(0)).map_err(|cause| row.flaw(cause))? as usize != index {
            return Err(row.refuse(format!("is a second row of that name; remove or rename one{or_pairs}")));
        }
        for column in start..end {
            let delay = delays.parse(row.cell(column), row.line);
            values.push(delay.map_err(|cause| row.flaw(format!("in column {}, {cause}", column + 1)))?);
        }
    }
    let mut grid = Grid { sites: rows + gap, names: None, cells: values };
    if part != Part::Whole {
        let values = std::mem::replace(&mut grid.cells, vec![MISSING; grid.sites * grid.sites]);
        let start = |row| if part == Part::Lower { (row + gap) * grid.sites } else { row * grid.sites + row + gap };
        let places = (0..rows).flat_map(|row| start(row)..start(row) + length(row));
        places.zip(values).for_each(|(place, value)| grid.cells[place] = value);
    }
    let row_names = has_labels.then(|| heads.iter().map(|(name, _)| name.clone()).collect());
    let names = |row: &Row| (usize::from(has_corner)..row.width()).map(|it| row.cell(it).to_owned()).collect();
    let are_matched = grid.name(row_names, header.as_ref().map(names)).map_err(|cause| top.flaw(cause + &or_pairs))?;
    // Unless its names or `format` say that it is a matrix, its diagonal must.
    if format.is_some() || are_matched {
        Ok(grid)
    } else if part != Part::Whole && grid.cells.iter().step_by(grid.sites + 1).any(|&cell| cell != MISSING) {
        let fix = "if it lacks its diagonal, set format = \"triangle\", and otherwise format = \"square\"";
        Err(first.refuse(format!("starts a triangle whose edge is not zero; {fix}")))
    } else if !grid.has_least_diagonal() {
        let fix = format!("if it is a matrix, set format = \"square\"{or_pairs}");
        Err(first.refuse(format!("starts a square whose diagonal is not the least of each row; {fix}")))
    } else {
        Ok(grid)
    }
}

/// The column whose cells the `header` repeats, and then those that hold no remarks, unless that is as they stand.
fn order_of(header: &Row, sample: &[Row]) -> Option<Vec<usize>> {
    let cells = |column| sample.iter().map(move |row| row.cell(column));
    let has_words = |&column: &usize| !cells(column).any(is_quantity) && !cells(column).all(is_delay);
    let (words, numbers): (Vec<usize>, Vec<usize>) = (0..header.width()).partition(has_words);
    let names: BTreeSet<String> = header.filled().map(folded).collect();
    let labels = *words.iter().find(|&&column| cells(column).all(|cell| names.contains(&folded(cell))))?;
    (words != [0]).then(|| [labels].into_iter().chain(numbers).collect())
}

fn in_order<'a>(mut row: Row<'a>, order: Option<&[usize]>) -> Row<'a> {
    if let Some(order) = order {
        row.cells = order.iter().map_while(|&column| row.cells.get(column).cloned()).collect();
    }
    row
}

impl<'a> Layout<'a> {
    fn of(opening: &Opening<'a>, notes: &mut Notes) -> Result<Self, Flaw> {
        // A title has no separator, and neither has the tip of a triangle.
        let has_numbers = |row: &&Row| row.width() > 1 && row.cells[1..].iter().all(|cell| is_delay(cell));
        let separator = opening.rows.iter().rfind(has_numbers).unwrap_or(opening.sample()).separator;
        let all = opening.rows[0].onward_by(separator);
        let is_heading = |row: &Row| !row.filled().any(is_quantity) && !row.filled().all(is_missing);
        let mut above: Vec<Row> =
            all.clone().take(MOST_HEADINGS).map_while(Result::ok).take_while(is_heading).collect();
        let names_columns = |row: &Row| !row.cells[1..].iter().all(|cell| is_missing(cell));
        let place = above.iter().rposition(names_columns);
        // Rows below the header that have no number are sites with nothing measured.
        above.truncate(place.map_or(above.len(), |place| place + 1));
        let rows = all.skip(above.len());
        let header = place.and_then(|_| above.pop());
        let sample: Vec<Row> = rows.clone().take(MOST_HEADINGS).map_while(Result::ok).collect();
        if let Some(header) = &header {
            // A row of units is the last of the headings, unless it has only dashes.
            sample.iter().take(1).chain(above.last().and(Some(header))).try_for_each(Row::refuse_units)?;
        }
        let order = header.as_ref().and_then(|header| order_of(header, &sample));
        notes.skip_some(
            header.iter().zip(&order).map(|(header, order)| header.width() - order.len()).sum(),
            "extra column",
        );
        let header = header.map(|header| in_order(header, order.as_deref()));
        notes.skip_headings(&above);
        let (mut first, mut heads, mut widest) = (None, Vec::new(), 0);
        for row in rows {
            let row = in_order(row?, order.as_deref());
            row.refuse_totals()?;
            // One row may yet turn out to be a heading.
            check_sites(heads.len()).map_err(|cause| row.flaw(cause))?;
            heads.push((row.cell(0).to_owned(), row.cells.len()));
            widest = widest.max(row.width());
            first.get_or_insert(row);
        }
        let no_rows = || opening.rows[0].refuse("is followed by no row of numbers; give each site one");
        let mut layout = Self { header, first: first.ok_or_else(no_rows)?, heads, widest, order };
        layout.take_heading_of_numbers(notes)?;
        check_sites(layout.heads.len()).map_err(Flaw::new)?;
        Ok(layout)
    }

    /// Sets the first row apart if it counts the others, as in PHYLIP's matrices, or numbers the columns.
    fn take_heading_of_numbers(&mut self, notes: &mut Notes) -> Result<(), Flaw> {
        let (first, below) = (&self.first, &self.heads[1..]);
        let (None, Some(second), 2..) = (&self.header, first.next()?, below.len()) else { return Ok(()) };
        let corner = first.cell(0);
        let names = &first.cells[usize::from(!is_quantity(corner))..first.width()];
        let numbers: Option<BTreeSet<u64>> = names.iter().map(|name| whole_number(name)).collect();
        let is_count = first.width() == 1 && whole_number(corner) == Some(below.len() as u64) && second.width() > 2;
        let is_header = match numbers {
            Some(numbers) if names.len() == below.len() && numbers.len() == below.len() => {
                let are_repeated =
                    below.iter().all(|(head, _)| whole_number(head).is_some_and(|it| numbers.contains(&it)));
                // A symmetric matrix with a blank diagonal, too, starts with a row that repeats its first column.
                if is_missing(corner) && is_missing(second.cell(1)) && are_repeated && !are_numbering(names) {
                    let fix = "write `site` in its first cell if it names them, or 0 if it has delays";
                    return Err(first.refuse(format!("could name the columns or be the first site's row; {fix}")));
                }
                are_numbering(names) || are_repeated && (!is_quantity(corner) || second.width() > first.width())
            }
            _ => false,
        };
        if is_count {
            notes.skip(format!("the count on line {}", first.line));
        }
        if is_count || is_header {
            self.header = Some(std::mem::replace(&mut self.first, second)).filter(|_| is_header);
            self.heads.remove(0);
        }
        Ok(())
    }

    /// Whether the first column names the rows.
    fn has_labels(&self) -> bool {
        let heads = || self.heads.iter().map(|(head, _)| head.as_str());
        !heads().any(is_quantity) && !heads().all(is_missing)
            || self.header.as_ref().is_some_and(|row| row.cell(0).is_empty() || self.widest == self.heads.len() + 1)
    }
}
