//! Finding a table's header row.

use super::error::{Flaw, quoted};
use super::separator::is_decimal;
use super::table::{Row, Table};
use super::vocabulary::{folded, unit_of};
use crate::actor::Column;
use crate::text::counted;

/// A header stands among so many first rows.
pub(super) const MOST_HEADINGS: usize = 20;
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
    let headings = table
        .sample
        .iter()
        .take(MOST_HEADINGS)
        .take_while(|row| !row.filled().take(2).all(is_decimal) || row.width() < 2);
    let header = |row: &Row<'a>, rows_above| {
        let columns = Some(row).filter(|row| row.cells.len() <= MOST_COLUMNS).and_then(&recognise)?;
        Some(Header { row: row.clone(), columns, rows_above })
    };
    headings.zip(1..).find_map(|(row, rows_above)| header(row, rows_above)).or_else(|| {
        // Prose, such as "edges from a to b", is no header.
        table.last_comment().filter(|row| row.width() == table.usual_width()).and_then(|row| header(&row, 0))
    })
}

/// Where the things that a reader wants are in a table.
#[derive(Clone)]
pub(super) struct Layout<'a, const N: usize> {
    pub header: Option<Row<'a>>,
    /// The rows of titles and header above the data.
    pub rows_above: usize,
    pub columns: [usize; N],
}

impl<'a, const N: usize> From<Header<'a, [usize; N]>> for Layout<'a, N> {
    fn from(Header { row, columns, rows_above }: Header<'a, [usize; N]>) -> Self {
        Self { header: Some(row), rows_above, columns }
    }
}

impl<'a, const N: usize> Layout<'a, N> {
    /// By the setting `columns`. If that has only numbers, `is_heading` says which first rows are no data.
    pub fn given(
        table: &Table<'a>,
        wanted: [&Column; N],
        is_heading: &dyn Fn(&Row, [usize; N]) -> bool,
    ) -> Result<Self, Flaw> {
        if wanted.iter().all(|column| matches!(column, Column::Number(_))) {
            let widest = table.sample.iter().max_by_key(|row| row.cells.len()).unwrap_or(&table.sample[0]);
            let columns = locate(widest, wanted).map_err(|cause| widest.flaw(cause))?;
            let rows_above = table.sample.iter().take_while(|row| is_heading(row, columns)).count();
            let header = table.sample[..rows_above].last().filter(|row| locate(row, wanted).is_ok()).cloned();
            let header = header.or_else(|| comment_with_unit(table, &columns));
            return Ok(Self { header, rows_above, columns });
        }
        let comment = table.last_comment();
        let rows = || table.sample.iter().take(MOST_HEADINGS).zip(1..).chain(comment.iter().map(|row| (row, 0)));
        let found = |row: &Row| wanted.iter().filter(|column| locate(row, [column]).is_ok()).count();
        // Of equally good rows, the last wins.
        let likeliest = rows().collect::<Vec<_>>().into_iter().rev().max_by_key(|(row, _)| found(row));
        let (row, rows_above) = likeliest.expect("a table has a row");
        let columns = locate(row, wanted).map_err(|cause| row.flaw(cause))?;
        Ok(Self { header: Some(row.clone()), rows_above, columns })
    }

    /// What the header calls the `index`-th of the wanted columns, if anything.
    pub fn name(&self, index: usize) -> &str {
        self.header.as_ref().map_or("", |header| header.cell(self.columns[index]))
    }

    /// Files joined end to end repeat their header.
    pub fn is_header(&self, row: &Row) -> bool {
        self.header.as_ref().is_some_and(|header| header.filled().eq(row.filled()))
    }

    /// How many columns the header stands for, if there is one.
    pub fn width(&self, table: &Table) -> Option<usize> {
        self.header.as_ref().map(|header| header.width() + table.unnamed_columns)
    }

    /// Refuses a row with more than `width` cells, which a stray separator or decimal comma causes.
    pub fn check_width(&self, row: &Row, width: usize, columns: &str) -> Result<(), Flaw> {
        if row.width() <= width {
            return Ok(());
        }
        let fix = match self.header {
            Some(_) => "give each column a name in the header".to_owned(),
            None => format!("say where things are with columns = {{ {columns} }}"),
        };
        let cells = counted(row.width(), "cell");
        Err(row
            .flaw(format!("the row has {cells}, not {width}; look for a stray separator or decimal comma, or {fix}")))
    }
}

/// The last comment above the data, if it reads as a header that gives one of these `columns` a unit.
pub(super) fn comment_with_unit<'a>(table: &Table<'a>, columns: &[usize]) -> Option<Row<'a>> {
    let has_unit = |row: &Row| columns.iter().any(|&column| unit_of(row.cell(column)).is_some());
    table.last_comment().filter(|row| row.width() == table.usual_width() && has_unit(row))
}

/// Where each of `wanted` is, given the `names` of the columns.
pub(super) fn locate<const N: usize>(names: &Row, wanted: [&Column; N]) -> Result<[usize; N], String> {
    let mut places = [0; N];
    for (index, column) in wanted.into_iter().enumerate() {
        let such = |is_it: &dyn Fn(usize) -> bool| (0..names.cells.len()).filter(|&it| is_it(it)).collect::<Vec<_>>();
        let found = match column {
            Column::Number(number) => such(&|place| place + 1 == number.get()),
            Column::Name(name) => {
                Some(such(&|place| names.cell(place) == name)).filter(|exact| !exact.is_empty()).unwrap_or_else(|| {
                    such(&|place| !folded(name).is_empty() && folded(names.cell(place)) == folded(name))
                })
            }
        };
        let column = match column {
            Column::Number(number) => number.to_string(),
            Column::Name(name) => quoted(name),
        };
        places[index] = match found[..] {
            [place] if places[..index].contains(&place) => {
                return Err(format!("`columns` has the column {column} twice; give each part a column of its own"));
            }
            [place] => place,
            [] => {
                let (count, names) = (names.cells.len(), quoted(&names.words()));
                return Err(format!("there is no column {column} among the {count} of {names}; correct `columns`"));
            }
            _ => return Err(format!("several columns are called {column}; give its number in `columns`")),
        };
    }
    Ok(places)
}

/// How the setting `columns` can name this column: by its name if that is its own, or else by its number.
pub(super) fn setting_for(header: Option<&Row>, column: usize) -> String {
    let is_usable = |name: &&str| {
        let is_own = header.is_some_and(|row| row.filled().filter(|other| other == name).count() == 1);
        is_own && name.len() <= 40 && name.chars().all(|c| c.is_alphanumeric() || " _-.()/".contains(c))
    };
    header.map(|row| row.cell(column)).filter(is_usable).map_or((column + 1).to_string(), |name| format!("\"{name}\""))
}
