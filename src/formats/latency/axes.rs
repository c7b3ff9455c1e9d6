//! The lists of names that stand beside a matrix in JSON.

use rustc_hash::FxHashMap;

use super::grid::Grid;
use crate::actor::Duration;
use crate::formats::error::quoted;
use crate::formats::frames::names_a_value;
use crate::formats::json::{Members, Node};
use crate::formats::vocabulary::{folded, is_among};

const ROWS: &str = "index rows from sources origins";
const COLUMNS: &str = "columns cols to targets destinations";
const OR_PAIRS: &str = "or for a list of pairs set columns = { from = 1, to = 2, value = 3 }";

/// Names the sites of a square of `cells`, and puts its rows in the order of its columns.
pub(super) fn named(sites: usize, cells: Vec<Duration>, beside: &Members) -> Result<Grid, String> {
    let names = |list: &Node| list.items().iter().map(|name| name.name().into_owned()).collect::<Vec<_>>();
    let axis = |keys: &str| {
        let is_axis = |(key, list): &&(Box<str>, Node)| {
            is_among(&folded(key), keys) && list.items().first().is_some_and(Node::is_scalar)
        };
        match beside.iter().find(is_axis) {
            Some((key, list)) if list.items().len() != sites => {
                Err(format!("{} does not have a name for each of the {sites} sites; correct it", quoted(key)))
            }
            found => Ok(found.map(|(_, list)| names(list))),
        }
    };
    let (rows, columns) = (axis(ROWS)?, axis(COLUMNS)?);
    // pandas numbers an axis that has no names.
    let is_numbering = |names: &[String]| names.iter().enumerate().all(|(place, name)| *name == place.to_string());
    if let (Some(rows), Some(columns)) = (&rows, &columns) {
        let mut places: FxHashMap<&String, usize> = rows.iter().zip(0..).collect();
        let order: Result<Vec<usize>, _> = columns.iter().map(|name| places.remove(name).ok_or(name)).collect();
        match order {
            Ok(order) => {
                let cells = order.iter().flat_map(|row| &cells[row * sites..][..sites]).copied().collect();
                return Ok(Grid { sites, names: Some(columns.clone()).filter(|it| !is_numbering(it)), cells });
            }
            Err(_) if is_numbering(rows) || is_numbering(columns) => {}
            Err(name) => {
                let fix = format!("give rows and columns the same names, each once, {OR_PAIRS}");
                return Err(format!("the column {} has no row of its name; {fix}", quoted(name)));
            }
        }
    }
    if let Some(columns) = &columns
        && (1..sites).contains(&columns.iter().filter(|name| names_a_value([name.as_str()].into_iter())).count())
    {
        let columns = quoted(&columns.join(" "));
        return Err(format!("the columns {columns} do not look like sites; name the rows alike, {OR_PAIRS}"));
    }
    let are_texts =
        |list: &&Node| list.items().len() == sites && list.items().iter().all(|name| matches!(name, Node::Text(_)));
    let other = || beside.iter().map(|(_, list)| list).find(are_texts).map(names);
    Ok(Grid { sites, names: columns.into_iter().chain(rows).find(|it| !is_numbering(it)).or_else(other), cells })
}
