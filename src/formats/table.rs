//! The one rule for tables. Their columns are where `columns` says; or else under a header whose names we
//! know; or else in the documented order at the documented width. Any other table is refused.

use std::num::NonZeroUsize;
use std::ops::RangeInclusive;

use super::error::Flaw;
use super::header::{self, Role, known, locate, setting, suggestion};
use super::notes::Notes;
use super::numbers::{count_from, is_quantity, whole_number};
use super::opening::Opening;
use super::rows::{Row, Separator, UNITS_GO};
use super::vocabulary::{is_missing, words};
use crate::actor::Column;
use crate::text::counted;

/// What a reader wants of a table.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    /// In their documented order.
    pub roles: &'static [Role],
    /// How many more columns may follow them where there is no header, or [`ANY`].
    pub spare: usize,
    /// What a refusal offers beside `columns`.
    pub advice: &'static str,
}

impl Shape {
    fn order(&self) -> String {
        self.roles.iter().map(|role| role.key).collect::<Vec<_>>().join(", ")
    }

    /// What to do about a table that has this `row`.
    fn fix(&self, header: Option<&Row>, row: &Row) -> String {
        match row.cells.len() < self.roles.len() {
            true if header.is_some() => format!("give the table the columns `{}`", self.order()),
            true => format!("complete or remove it{}", self.advice),
            false => format!("say where things are, as in {}{}", suggestion(header, row, self.roles), self.advice),
        }
    }
}

const OR_TITLE: &str = "; if it is a title, put # before it";

/// So many spare columns that rows may also differ in width.
pub(super) const ANY: usize = usize::MAX;

pub(super) struct Table<'a> {
    shape: Shape,
    /// It has a cell for each column, also for R's row names.
    pub header: Option<Row<'a>>,
    /// A comment that may give the columns' units, where there is no header.
    comment: Option<Row<'a>>,
    /// The first row of data.
    pub first: Row<'a>,
    /// Where each role is.
    pub columns: Vec<usize>,
    /// Whether only their order says so.
    pub is_by_order: bool,
    /// How many cells a row may have.
    pub widths: RangeInclusive<usize>,
}

impl<'a> Table<'a> {
    pub fn open(
        opening: &Opening<'a>,
        shape: Shape,
        given: Option<&[&Column]>,
        notes: &mut Notes,
    ) -> Result<Self, Flaw> {
        let mut header = find_header(opening, shape, given)?.cloned();
        let first = first_row(opening, header.as_ref())?;
        if let Some(header) = header.as_mut().filter(|header| has_row_names(header, &first)) {
            header.cells.insert(0, "".into());
            if given.is_some_and(|given| given.contains(&&Column::Number(NonZeroUsize::MIN))) {
                return Err(first.refuse("starts with one of R's row names, which is column 1; correct `columns`"));
            }
        }
        let by_names = header.as_ref().and_then(|header| known(header, shape.roles));
        let is_by_order = given.is_none() && by_names.is_none();
        let are_numbers = given.is_some_and(|given| given.iter().all(|it| matches!(it, Column::Number(_))));
        let columns = match (given, &header) {
            (Some(given), header) => {
                let is_wide_enough = |header: &&Row| !are_numbers || header.cells.len() >= first.cells.len();
                let row = header.as_ref().filter(is_wide_enough).unwrap_or(&first);
                locate(row, given).map_err(|cause| row.flaw(cause))?
            }
            (None, Some(header)) if is_by_order && !is_numbering(header) && header.width() > 1 => {
                let fix = shape.fix(Some(header), &first);
                return Err(header.refuse(format!("is not a header that peerlab knows; {fix}{OR_TITLE}")));
            }
            // The order starts after the row numbers of pandas or R.
            (None, header) => by_names.unwrap_or_else(|| {
                // Under `,,0`, pandas has an index of two parts, which are columns like any other.
                let has_row_numbers =
                    |it: &Row| it.cell(0).is_empty() && (it.width() > shape.roles.len() || !it.cell(1).is_empty());
                let start = usize::from(header.as_ref().is_some_and(has_row_numbers));
                (start..start + shape.roles.len()).collect()
            }),
        };
        let needed = columns.iter().max().map_or(0, |last| last + 1);
        let widths = match &header {
            _ if is_by_order && shape.spare != ANY => {
                let width = first.width().clamp(needed, needed + shape.spare);
                width..=width
            }
            None => needed..=ANY,
            Some(_) if are_numbers && first.separator == Separator::Spaces => needed..=ANY,
            Some(header) if are_numbers => needed..=header.cells.len().max(first.width()),
            // Between spaces, an empty cell would move all that follow it.
            Some(header) if first.separator == Separator::Spaces => header.width()..=header.width(),
            Some(header) => needed..=header.width().max(needed),
        };
        let headings = opening.rows.partition_point(|row| row.line < first.line);
        notes.skip_comments(opening.text);
        notes.skip_headings(&opening.rows[..headings]);
        let table = Self { shape, header, comment: opening.comment.clone(), first, columns, is_by_order, widths };
        let misfits = |(role, &column): (&Role, &usize)| {
            let cell = table.first.cell(column);
            role.fits.map_or(cell.is_empty(), |fits| !fits(cell))
        };
        if is_by_order && shape.roles.len() > 1 && shape.roles.iter().zip(&table.columns).any(misfits) {
            return Err(table.not_in_order(&table.first));
        }
        Ok(table)
    }

    /// Visits each row of data.
    pub fn each(&self, visit: &mut dyn FnMut(&Row<'a>) -> Result<(), Flaw>) -> Result<(), Flaw> {
        for row in self.first.onward() {
            let row = row?;
            // Files that are joined end to end repeat their header.
            if self.header.as_ref().is_some_and(|header| header.filled().eq(row.filled())) {
                continue;
            }
            row.refuse_totals()?;
            if row.cells.len() < *self.widths.start() || row.width() > *self.widths.end() {
                return Err(self.wrong_width(&row));
            }
            visit(&row)?;
        }
        Ok(())
    }

    /// What the column of the `index`-th role is called, if anything.
    pub fn name(&self, index: usize) -> &str {
        let column = self.columns[index];
        // A comment may be prose, whose single words name nothing.
        let in_comment = || self.comment.as_ref().map(|it| it.cell(column)).filter(|name| words(name).len() > 1);
        self.header.as_ref().map(|header| header.cell(column)).or_else(in_comment).unwrap_or_default()
    }

    /// The line of the header, or else of the first row.
    pub fn top(&self) -> usize {
        self.header.as_ref().unwrap_or(&self.first).line
    }

    /// The column that the header gives one of these folded `names`.
    pub fn column(&self, names: &str) -> Option<usize> {
        header::named(self.header.as_ref()?, names)
    }

    /// Notes the columns that have no role, less so many that were `used` all the same.
    pub fn skip_extras(&self, used: usize, notes: &mut Notes) {
        let width = self.header.as_ref().map_or(0, Row::width).max(self.first.width());
        notes.skip_some(width.saturating_sub(self.columns.len() + used), "extra column");
    }

    /// Refuses a row that is not plainly in the documented order.
    pub fn not_in_order(&self, row: &Row) -> Flaw {
        let title = if self.header.is_none() && row.line == self.first.line { OR_TITLE } else { "" };
        row.refuse(format!(
            "is not a row of `{}`; {}{title}",
            self.shape.order(),
            self.shape.fix(self.header.as_ref(), row)
        ))
    }

    fn wrong_width(&self, row: &Row) -> Flaw {
        let is_short = row.cells.len() < *self.widths.start();
        let cells = counted(if is_short { row.cells.len() } else { row.width() }, "cell");
        match &self.header {
            Some(header) if !self.is_by_order && !is_short => {
                let numbers = |shift| self.columns.iter().map(|column| column + shift).collect::<Vec<_>>();
                let [plain, shifted] = [0, 1].map(|shift| setting(None, self.shape.roles, &numbers(shift)));
                let fix = match row.line == self.first.line {
                    true => format!("set {plain} if the last column has no name, or {shifted} if the first has none"),
                    false => "give each column a name".to_owned(),
                };
                let names = counted(header.width(), "name");
                row.refuse(format!("has {cells} under {names}; look for a stray separator or decimal comma, or {fix}"))
            }
            _ if !self.is_by_order => {
                row.refuse(format!("has {cells}, not {}; complete or remove the row", self.widths.start()))
            }
            _ => self.not_in_order(row),
        }
    }
}

/// The row that `columns` names, or that we know, or that is a header by its form.
fn find_header<'o, 'a>(
    opening: &'o Opening<'a>,
    shape: Shape,
    given: Option<&[&Column]>,
) -> Result<Option<&'o Row<'a>>, Flaw> {
    let names: Vec<&Column> = given.into_iter().flatten().copied().filter(|it| matches!(it, Column::Name(_))).collect();
    let first = &opening.rows[0];
    if !names.is_empty() {
        // If no row has them all, the nearest gives the best refusal.
        let lacking = |row: &&Row| names.iter().filter(|&&name| locate(row, &[name]).is_err()).count();
        return Ok(opening.candidates().min_by_key(lacking));
    } else if let Some(header) = opening.header(shape.roles) {
        return Ok(Some(header));
    } else if has_corner(first) && first.next()?.is_some_and(|next| !next.cell(0).is_empty()) {
        return Ok(Some(first));
    } else if !is_numbering(first) {
        let is_alone = first.width() == 1 && shape.roles.len() > 1;
        return Ok(Some(first).filter(|first| !is_alone && opening.is_heading(first)));
    } else if first.cell(0) != "0" {
        return Ok(Some(first));
    }
    // pandas heads columns that have no names with 0, 1, 2, which among numbers could as well be data.
    let is_word = |cell: &str| !is_quantity(cell) && !is_missing(cell);
    match first.next()? {
        _ if first.width() == 1 || first.separator == Separator::Spaces => Ok(None),
        Some(next) if next.filled().take(shape.roles.len()).any(is_word) => Ok(Some(first)),
        Some(next) if given.is_none() && first.width() > 2 => {
            let [header, data] = [Some(first), None].map(|header| suggestion(header, &next, shape.roles));
            Err(first.refuse(format!("could be a header, as pandas writes it; if so set {header}, and if not {data}")))
        }
        _ => Ok(None),
    }
}

/// Whether a row starts as the header above pandas' row names does.
fn has_corner(row: &Row) -> bool {
    row.width() > 1 && ["", "Unnamed: 0"].contains(&row.cell(0))
}

/// Whether a header only numbers its columns, as pandas and R do.
pub(super) fn is_numbering(header: &Row) -> bool {
    let names = &header.cells[header.cells.iter().take_while(|name| name.is_empty()).count()..header.width()];
    count_from(0, "", names) || count_from(1, "V", names) && names.len() > 1
}

fn first_row<'a>(opening: &Opening<'a>, header: Option<&Row<'a>>) -> Result<Row<'a>, Flaw> {
    let Some(header) = header.filter(|header| header.line >= opening.rows[0].line) else {
        return Ok(opening.rows[0].clone());
    };
    // A title may happen to be as wide as the header, but then a blank line sets it apart, and its words are its own.
    let is_data = |row: &&Row| {
        let is_alike =
            row.separator == header.separator && row.filled().count() == header.width() && header.width() > 1;
        is_alike && (row.line + 1 == header.line || opening.cells_beside(row).any(|cell| cell == row.cell(0)))
    };
    if let Some(above) = opening.rows.iter().take_while(|row| row.line < header.line).find(is_data) {
        return Err(
            above.refuse("looks like data above the header; move it down, or if it is a title, put # before it")
        );
    }
    let first = header.next()?.ok_or_else(|| header.flaw("no rows of data follow this heading; add them"))?;
    first.refuse_units()?;
    if opening.is_heading(&first) && !first.filled().eq(header.filled()) {
        return Err(
            first.refuse(format!("has words where the next row has numbers; if it is a row of units, {UNITS_GO}"))
        );
    }
    Ok(first)
}

/// R's `write.table` starts each row with its number in quotes, and has no name above that.
fn has_row_names(header: &Row, first: &Row) -> bool {
    first.cells.len() == header.cells.len() + 1
        && !header.cell(0).is_empty()
        && first.text().starts_with('"')
        && whole_number(first.cell(0)).is_some()
}
