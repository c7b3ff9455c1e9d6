//! The curves of a sweep.

use super::Manifest;
use super::formula::Formula;
use super::measure::{Crossing, FormulaCheck, column_in, find_column, free_columns, groups, parse, select};
use crate::actor::SettingError;
use crate::scenario::{Abscissa, PlotSpec};

pub(super) fn check(spec: &PlotSpec, manifest: &Manifest, check: FormulaCheck<'_>) -> Result<(), SettingError> {
    Plot::new(spec, manifest, check).map(drop)
}

/// A plot whose keys and formulas have been found.
#[expect(dead_code)]
struct Plot {
    x: Across,
    ys: Vec<Formula>,
    crossing: Option<Crossing>,
    /// The columns that tell the curves apart.
    legend: Vec<usize>,
    /// For each curve, the points behind each of its marks.
    curves: Vec<Vec<Vec<usize>>>,
}

#[expect(dead_code)]
enum Across {
    Formula(Formula),
    /// One for each y: the curve lies within one run.
    Numbers(Vec<f64>),
}

impl Plot {
    fn new(spec: &PlotSpec, manifest: &Manifest, check: FormulaCheck<'_>) -> Result<Self, SettingError> {
        let refuse = |key: &str, cause: &str| Err(SettingError::new(key, cause));
        let ys = spec.y.all().iter().map(|text| parse("y", text, check)).collect::<Result<Vec<_>, _>>()?;
        let (points, crossing) = (select(manifest, &spec.at)?, Crossing::new(&spec.when, spec.log_y, check)?);
        let named = spec.along.as_ref().map(|name| find_column(manifest, name)).transpose();
        let named = named.map_err(|cause| SettingError::new("along", cause))?;
        let free = free_columns(manifest, &points);
        let (x, along) = match &spec.x {
            _ if ys.is_empty() => return refuse("y", "the list is empty; name a metric"),
            _ if spec.paper.iter().flat_map(|curve| curve.points.as_flattened()).any(|it| !it.is_finite()) => {
                return refuse("paper", "a point is not a finite number; correct it or remove it");
            }
            Abscissa::Numbers(xs) if xs.len() != ys.len() || xs.iter().any(|x| !x.is_finite()) => {
                return refuse("x", "give one finite number for each entry of `y`");
            }
            Abscissa::Numbers(_) if named.is_some() => {
                return refuse("along", "the numbers of `x` replace it; remove it");
            }
            Abscissa::Numbers(xs) => (Across::Numbers(xs.clone()), None),
            Abscissa::Formula(text) => {
                let x = parse("x", text, check)?;
                let along = named.or(column_in(manifest, &x)).or(free.last().copied());
                (Across::Formula(x), along)
            }
        };
        // Keys that go together are one axis, known by its first column.
        let along = along.and_then(|column| manifest.leading_columns().into_iter().rfind(|&first| first <= column));
        let mut legend: Vec<usize> = free.into_iter().filter(|&column| Some(column) != along).collect();
        if crossing.is_some() {
            legend.pop();
        }
        let value = |point: usize, column: usize| &manifest.points[point].values[column];
        let curves = groups(&points, |point| legend.iter().map(|&column| value(point, column)).collect::<Vec<_>>());
        let marks = |(_, points): (_, Vec<usize>)| -> Vec<Vec<usize>> {
            groups(&points, |point| along.map(|column| value(point, column))).into_iter().map(|it| it.1).collect()
        };
        let curves: Vec<_> = curves.into_iter().map(marks).collect();
        if crossing.is_some() {
            curves.iter().flatten().try_for_each(|row| Crossing::check_row(manifest, row))?;
        }
        Ok(Self { x, ys, crossing, legend, curves })
    }
}
