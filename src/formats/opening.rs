//! The top of a table, where its titles and its header are.

use super::contents::TimeUnit;
use super::error::{Flaw, quoted};
use super::header::{Role, known};
use super::numbers::is_quantity;
use super::rows::{Row, Rows, Separator, is_comment};
use super::vocabulary::{is_missing, units_in};

/// A header stands among so many first rows.
pub(super) const MOST_HEADINGS: usize = 20;

pub(super) struct Opening<'a> {
    pub text: &'a str,
    /// The first rows, each split by its own separator, since a title has none. There is at least one.
    pub rows: Vec<Row<'a>>,
    /// The last comment above them, if it has a word for each column. Many files keep their header there.
    pub comment: Option<Row<'a>>,
}

impl<'a> Opening<'a> {
    pub fn of(text: &'a str, separator: Option<Separator>) -> Result<Self, Flaw> {
        let mut all = Rows::new(text, separator);
        let empty = || Flaw::new("it has only comments and empty rows; export or download it again");
        let first = all.next().ok_or_else(empty)??;
        let above = text.lines().take(first.line - 1).map(str::trim).filter(|line| !line.is_empty()).last();
        let comment = above.and_then(|line| Rows::new(line.strip_prefix(['#', '%'])?, None).next()?.ok());
        let comment = comment.filter(|it| (first.width()..=first.cells.len()).contains(&it.width()));
        let comment = comment.map(|mut comment| {
            comment.line = first.line - 1;
            comment
        });
        let mut cells = first.cells.len();
        let is_within_limit = |row: &Row| {
            cells += row.cells.len();
            cells < 1 << 20
        };
        // A flaw further down is reported when the table is read with its one separator.
        let others = all.map_while(Result::ok).take(MOST_HEADINGS).take_while(is_within_limit);
        Ok(Self { text, rows: [first].into_iter().chain(others).collect(), comment })
    }

    /// The rows that may be a header, in the order in which they are tried.
    pub fn candidates(&self) -> impl Iterator<Item = &Row<'a>> {
        self.rows.iter().chain(&self.comment)
    }

    /// The header that has a known name for each of the `roles`.
    pub fn header(&self, roles: &[Role]) -> Option<&Row<'a>> {
        let names_columns = |row: &&Row| {
            known(row, roles).is_some_and(|columns| !columns.iter().any(|&it| self.is_peer(row.cell(it), row)))
        };
        self.candidates().find(names_columns)
    }

    /// `node1`, `site_a` and `u` name peers and not columns, if other rows have `node3`, `site_c` or `u`.
    fn is_peer(&self, name: &str, row: &Row) -> bool {
        let stem = name.strip_suffix(['1', '2', 'a', 'b', 'A', 'B']);
        self.cells_beside(row).any(|cell| stem.map_or(name.len() == 1 && cell == name, |stem| cell.starts_with(stem)))
    }

    /// The cells of the first rows that differ from `row`.
    pub fn cells_beside(&self, row: &Row) -> impl Iterator<Item = &str> {
        self.rows.iter().filter(|other| other.cells != row.cells).flat_map(Row::filled)
    }

    /// Whether `row` has only words, of which none recurs, and one of them stands above a number or a date.
    pub fn is_heading(&self, row: &Row) -> bool {
        let Ok(Some(next)) = row.next() else { return false };
        let mut columns = 0..row.width();
        !row.filled().any(is_value)
            && columns.any(|column| !is_missing(row.cell(column)) && is_value(next.cell(column)))
            && !row.filled().take(100).any(|word| !is_missing(word) && self.cells_beside(row).any(|cell| cell == word))
    }

    /// The first row that has a number or a date, or else the first of all.
    pub fn sample(&self) -> &Row<'a> {
        self.rows.iter().find(|row| row.filled().any(is_value)).unwrap_or(&self.rows[0])
    }

    /// Where cells are split at semicolons, a comma in a number marks its decimals.
    pub fn has_semicolons(&self) -> bool {
        self.rows.iter().any(|row| row.separator == Separator::Mark(b';'))
    }

    /// Refuses a comment at the top, or a title above the line `end`, that gives another unit and not the `own`.
    pub fn refuse_other_unit(
        &self,
        end: usize,
        own: TimeUnit,
        is_other: &dyn Fn(TimeUnit) -> bool,
    ) -> Result<(), Flaw> {
        let lines = self.text.lines().map(str::trim).zip(1..).take(MOST_HEADINGS);
        for (line, number) in lines.filter(|&(line, number)| number < end || is_comment(line)) {
            let units = units_in(line);
            if let Some(unit) = units.iter().find(|&&unit| is_other(unit) && !units.contains(&own)) {
                let fix = format!("set unit = \"{}\", or if it means something else, remove it", unit.describe().0);
                return Err(Flaw::at(number, format!("{} gives another unit; {fix}", quoted(line))));
            }
        }
        Ok(())
    }
}

/// Whether `cell` is a number, or starts as a date does.
fn is_value(cell: &str) -> bool {
    let rest = cell.trim_start_matches(|c: char| c.is_ascii_digit());
    is_quantity(cell) || (1..=4).contains(&(cell.len() - rest.len())) && rest.starts_with(['-', '/', '.'])
}
