//! A matrix with gaps, and the rule that fills them.

use rustc_hash::FxHashMap;

use super::delays::MISSING;
use crate::actor::Duration;
use crate::formats::contents::{LatencyMatrix, MatrixFormat, median};
use crate::formats::error::{Flaw, quoted};
use crate::formats::limits;
use crate::formats::names::{Name, Names};
use crate::formats::notes::Notes;
use crate::formats::numbers::count_from;
use crate::formats::vocabulary::{folded, is_among, is_total};
use crate::text::counted;

/// One-way delays as the file gives them, row by row.
pub(super) struct Grid {
    pub sites: usize,
    pub names: Option<Vec<String>>,
    pub cells: Vec<Duration>,
}

/// Delays between named sites, in any order.
pub(super) struct Measurements {
    names: Names,
    given: Vec<(u32, u32, Duration)>,
}

pub(super) fn check_sites(sites: usize) -> Result<(), String> {
    if sites > limits::SITES {
        return Err(format!("there are more sites than the limit of {}; use a part of the file", limits::SITES));
    }
    Ok(())
}

/// Refuses a site that is a summary of the others.
pub(super) fn check_site(name: &str) -> Result<(), String> {
    if is_total(name) || is_among(name, "avg median overall all min max minimum maximum std stdev stddev") {
        return Err(format!("{} is a summary, not a site; remove its row and column, or rename it", quoted(name)));
    }
    Ok(())
}

/// Whether `names` only count, as programs do where there are none.
pub(super) fn are_numbering(names: &[impl AsRef<str>]) -> bool {
    count_from(0, "", names) || count_from(1, "", names) || count_from(1, "V", names)
}

impl Measurements {
    pub fn within(text: &str) -> Self {
        Self { names: Names::within(text), given: Vec::new() }
    }

    pub fn add(&mut self, from: &str, to: &str, delay: Duration) -> Result<(), String> {
        self.given.push((self.names.index(from)?, self.names.index(to)?, delay));
        check_sites(self.names.len())
    }

    /// Sites come in the natural order of their names, whatever the order of the rows.
    pub fn into_grid(mut self, notes: &mut Notes) -> Result<Grid, Flaw> {
        let sites = self.names.len();
        if !limits::may_imply(self.given.len(), (sites * sites) as u64) {
            let given = self.given.len();
            return Err(Flaw::new(format!(
                "{given} values are too few for {sites} sites; give most pairs, or fewer sites"
            )));
        }
        self.names.warn_of_lookalikes(notes);
        let (names, places) = self.names.into_sorted();
        self.given.retain(|&(.., delay)| delay != MISSING);
        self.given.sort_unstable();
        let (mut cells, mut repeated) = (vec![MISSING; sites * sites], 0);
        for same_pair in self.given.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let (from, to, upper) = same_pair[same_pair.len() / 2];
            cells[places[from as usize] as usize * sites + places[to as usize] as usize] =
                (same_pair[(same_pair.len() - 1) / 2].2 + upper) / 2;
            repeated += usize::from(same_pair.len() > 1);
        }
        if repeated > 0 {
            notes.warn(format!("{} given more than once took the median of their values", counted(repeated, "pair")));
        }
        Ok(Grid { sites, names: Some(names.iter().map(Name::to_string).collect()), cells })
    }
}

impl Grid {
    /// Names the sites by the names of the rows and of the columns, and says whether the two were matched. The sites
    /// come in the order of the columns, so that the order of the rows decides nothing.
    pub fn name(&mut self, rows: Option<Vec<String>>, columns: Option<Vec<String>>) -> Result<bool, String> {
        for names in [&rows, &columns].into_iter().flatten() {
            let mut seen = Names::within("");
            for (place, name) in names.iter().enumerate() {
                check_site(name)?;
                if seen.index(name)? as usize != place {
                    return Err(format!("two sites are named {}; remove or rename one", quoted(name)));
                }
            }
            if names.len() != self.sites {
                let (names, rows) = (counted(names.len(), "site"), counted(self.sites, "row"));
                return Err(format!("it names {names}, but the matrix has {rows}; give each site a row and a column"));
            }
        }
        let (Some(rows), Some(columns)) = (&rows, &columns) else {
            self.names = rows.or(columns);
            return Ok(false);
        };
        // R writes the column of `us-east` as `us.east`. An exact name comes last, and so wins.
        let alike = rows.iter().map(|name| folded(name)).zip(0..);
        let places: FxHashMap<String, usize> = alike.chain(rows.iter().cloned().zip(0..)).collect();
        let mut is_taken = vec![false; self.sites];
        let row_of = |name: &'_ String| {
            let row = places.get(name).or_else(|| places.get(&folded(name))).copied();
            row.filter(|&row| !std::mem::replace(&mut is_taken[row], true)).ok_or_else(|| quoted(name))
        };
        match columns.iter().map(row_of).collect::<Result<Vec<usize>, _>>() {
            Ok(order) => {
                if !order.is_sorted() {
                    let cells = order.iter().flat_map(|row| &self.cells[row * self.sites..][..self.sites]);
                    self.cells = cells.copied().collect();
                }
                self.names = Some(order.iter().map(|&row| rows[row].clone()).collect());
                return Ok(true);
            }
            Err(_) if are_numbering(columns) => self.names = Some(rows.clone()),
            Err(_) if are_numbering(rows) => self.names = Some(columns.clone()),
            Err(name) => return Err(format!("the column {name} has no row of its name; name rows and columns alike")),
        }
        Ok(false)
    }

    /// Whether each cell of the diagonal is the least of its row, as the delay within a site is.
    pub fn has_least_diagonal(&self) -> bool {
        let is_least = |(site, row): (usize, &[Duration])| row.iter().all(|&it| it == MISSING || row[site] <= it);
        self.cells.chunks(self.sites).enumerate().all(is_least)
    }

    /// A missing cell takes the value of the opposite direction, or else the median of the given
    /// cells. A missing diagonal cell takes the least delay in its row.
    pub fn fill(self, format: MatrixFormat, mut notes: Notes) -> Result<LatencyMatrix, Flaw> {
        let Self { sites, names, mut cells } = self;
        names.iter().flatten().try_for_each(|name| check_site(name)).map_err(Flaw::new)?;
        // With one site, the diagonal is all there is.
        let is_off_diagonal = |place: &usize| sites == 1 || !place.is_multiple_of(sites + 1);
        let given = (0..cells.len()).filter(is_off_diagonal).map(|place| cells[place]).filter(|&cell| cell != MISSING);
        let median = median(given.collect()).ok_or_else(|| {
            Flaw::new("it gives no delay between two sites; it needs a number above 0 off the diagonal")
        })?;
        let (mut mirrored, mut typical) = (0, 0);
        for row in 0..sites {
            for column in 0..row {
                let (there, back) = (row * sites + column, column * sites + row);
                let known = cells[there].max(cells[back]);
                if known == MISSING {
                    (cells[there], cells[back]) = (median, median);
                    typical += 2;
                } else if cells[there].min(cells[back]) == MISSING {
                    (cells[there], cells[back]) = (known, known);
                    mirrored += 1;
                }
            }
        }
        for (site, row) in cells.chunks_mut(sites).enumerate() {
            if row[site] == MISSING {
                row[site] = row.iter().copied().filter(|&cell| cell != MISSING).min().unwrap_or(median);
            }
        }
        let (filled, median_ms) = (mirrored + typical, median.as_millis_f64());
        if filled > 0 {
            notes.warn(format!(
                "{} of {} filled in: {mirrored} from the opposite direction, {typical} with the median of {median_ms} ms",
                counted(filled, "missing cell"),
                sites * (sites - 1),
            ));
        }
        if !(0.01..=5_000.0).contains(&median_ms) {
            notes.warn(format!("the median delay is {median} one way, which is unlike any network; check `unit`"));
        }
        let Notes { skipped, warnings, .. } = notes;
        Ok(LatencyMatrix { sites, names, one_way: cells, median_ms, filled, format, skipped, warnings })
    }
}
