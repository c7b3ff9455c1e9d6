//! Which column of a header has which role: by the names that we know, or by the setting `columns`.

use super::error::quoted;
use super::numbers::{is_decimal, is_quantity};
use super::rows::Row;
use super::vocabulary::{folded, is_missing, unit, words};
use crate::actor::Column;

/// A thing that a reader wants from each row.
#[derive(Clone, Copy)]
pub(super) struct Role {
    /// Its key in the setting `columns`.
    pub key: &'static str,
    /// The names of its column, folded. Where a header has several, the earliest here wins.
    pub names: &'static str,
    /// Names that count only in a header without extra columns.
    pub vague_names: &'static str,
    /// Words that a name may have as well, as `FromNodeId` has.
    pub fillers: &'static str,
    /// Whether a cell could be of this role. Without a test it is a name, which may be any text.
    pub fits: Option<fn(&str) -> bool>,
}

pub(super) const FROM: Role = Role {
    key: "from",
    names: "from source src origin sender 1 a u peer node",
    vague_names: "start tail i row host",
    fillers: "node peer host vertex site region city name address addr pubkey pub key id ip",
    fits: None,
};
pub(super) const TO: Role = Role {
    key: "to",
    names: "to target dst dest destination receiver 2 b v neighbor neighbour",
    vague_names: "end head j col",
    ..FROM
};
pub(super) const PEER: Role = Role {
    key: "peer",
    names: "peer peerid peername node nodeid nodename host hostid hostname multihash pubkey enode vertex",
    vague_names: "id name user client ip address",
    fillers: "",
    fits: None,
};

impl Role {
    /// The one column that has a name of this role.
    pub fn column_in(&self, header: &Row, has_extras: bool) -> Option<usize> {
        let spellings: Vec<_> = header.cells.iter().map(|name| self.spellings(name)).collect();
        let named = |name| (0..spellings.len()).filter(|&it| spellings[it].iter().any(|own| own == name)).collect();
        let names = self.names.split(' ').chain(self.vague_names.split_whitespace().filter(|_| !has_extras));
        let columns = names.map(named).find(|columns: &Vec<usize>| !columns.is_empty())?;
        (columns.len() == 1).then(|| columns[0])
    }

    /// A name as it is, less its unit, and less the fillers too.
    fn spellings(&self, name: &str) -> Vec<String> {
        // `min` is not always a unit, so the roles of times have it as a filler.
        let is_unit = |word: &String| word == "in" || word != "min" && unit(word).is_some();
        let bare: String = words(name).into_iter().filter(|word| !is_unit(word)).collect();
        let core = self.fillers.split_whitespace().fold(bare.clone(), |name, filler| name.replace(filler, ""));
        // `1` and `a` name a column only beside a filler, as in `node1`.
        if ["1", "2", "a", "b"].contains(&&*bare) { Vec::new() } else { vec![folded(name), bare, core] }
    }
}

/// The column of each of the `roles`, if the `header` has a known name for each.
pub(super) fn known(header: &Row, roles: &[Role]) -> Option<Vec<usize>> {
    if header.cells.len() > MOST_COLUMNS || header.filled().any(is_decimal) {
        return None;
    }
    let has_extras = header.filled().count() > roles.len();
    let columns: Vec<usize> = roles.iter().map(|role| role.column_in(header, has_extras)).collect::<Option<_>>()?;
    (1..columns.len()).all(|place| !columns[..place].contains(&columns[place])).then_some(columns)
}

/// A wider row is data, and not worth searching for names.
const MOST_COLUMNS: usize = 1_000;

/// The column with one of these folded `names`.
pub(super) fn named(header: &Row, names: &str) -> Option<usize> {
    names.split(' ').find_map(|name| header.cells.iter().position(|cell| folded(cell) == name))
}

/// Where each of the `wanted` columns is.
pub(super) fn locate(header: &Row, wanted: &[&Column]) -> Result<Vec<usize>, String> {
    let such = |test: &dyn Fn(usize) -> bool| (0..header.cells.len()).filter(|&it| test(it)).collect::<Vec<_>>();
    let mut places = Vec::new();
    for column in wanted {
        let (found, column) = match column {
            Column::Number(number) => (such(&|place| place + 1 == number.get()), number.to_string()),
            Column::Name(name) => {
                let (exact, alike) = (such(&|place| header.cell(place) == name), folded(name));
                let is_alike = |place| !alike.is_empty() && folded(header.cell(place)) == alike;
                (if exact.is_empty() { such(&is_alike) } else { exact }, quoted(name))
            }
        };
        match found[..] {
            [place] if places.contains(&place) => {
                return Err(format!("`columns` has the column {column} twice; give each part a column of its own"));
            }
            [place] => places.push(place),
            [] => {
                let (count, names) = (header.cells.len(), quoted(&header.cells.join(" ")));
                return Err(format!("there is no column {column} among the {count} of {names}; correct `columns`"));
            }
            _ => return Err(format!("several columns are called {column}; give its number in `columns`")),
        }
    }
    Ok(places)
}

/// A setting `columns` that would read a table with this `header` and this first `row`, for its user to confirm.
pub(super) fn suggestion(header: Option<&Row>, row: &Row, roles: &[Role]) -> String {
    let header = header.filter(|header| header.cells.len() <= MOST_COLUMNS);
    let width = row.cells.len().min(MOST_COLUMNS);
    // pandas' row numbers come first, without a name.
    let count_rows = || row.onward().take(3).map_while(Result::ok).zip(0..).all(|(it, n)| it.cell(0) == n.to_string());
    let has_row_numbers = header.is_some_and(|header| header.cell(0).is_empty()) || count_rows();
    let first = usize::from(has_row_numbers && width > roles.len());
    let is_word = |cell: &str| !is_quantity(cell) && !is_missing(cell);
    let fits_other = |cell: &str| roles.iter().any(|role| role.fits.is_some_and(|fits| fits(cell)));
    let is_name = |cell: &str| is_word(cell) && !fits_other(cell);
    let has_names =
        row.filled().filter(|it| is_name(it)).count() >= roles.iter().filter(|it| it.fits.is_none()).count();
    let fits = |role: &Role, cell: &str| match role.fits {
        Some(fits) => fits(cell),
        None if has_names => is_name(cell),
        None if is_decimal(cell) => !cell.contains(['.', ',']),
        None => !cell.is_empty(),
    };
    // Each role takes its known name, or else the first free column that fits, or else any free one.
    let by_name = |role: &Role| {
        role.column_in(header?, true).or_else(|| role.column_in(header?, false).filter(|_| role.fits.is_some()))
    };
    let (named, mut columns): (Vec<_>, Vec<usize>) = (roles.iter().map(by_name).collect(), Vec::new());
    for (role, own) in roles.iter().zip(&named) {
        let is_free = |column: &usize| !columns.contains(column) && !named.contains(&Some(*column));
        let fitting = || (first..width).filter(is_free).find(|&column| fits(role, row.cell(column)));
        let column = own.filter(|own| !columns.contains(own)).or_else(fitting).or_else(|| (first..).find(is_free));
        columns.extend(column);
    }
    setting(header, roles, &columns)
}

/// The setting that gives the `roles` these `columns`: each by its name if that is its own, or else by its number.
pub(super) fn setting(header: Option<&Row>, roles: &[Role], columns: &[usize]) -> String {
    let is_usable = |name: &&str| {
        let is_own = header.is_some_and(|row| row.filled().filter(|other| other == name).count() == 1);
        is_own && name.len() <= 40 && name.chars().all(|c| c.is_alphanumeric() || " _-.()/".contains(c))
    };
    let key = |(role, &column): (&Role, &usize)| match header.map(|row| row.cell(column)).filter(is_usable) {
        Some(name) => format!("{} = \"{name}\"", role.key),
        None => format!("{} = {}", role.key, column + 1),
    };
    format!("columns = {{ {} }}", roles.iter().zip(columns).map(key).collect::<Vec<_>>().join(", "))
}
