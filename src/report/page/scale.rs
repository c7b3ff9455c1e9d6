//! Axes: their range, and where their ticks go.

use crate::text::trimmed;

#[derive(Clone, Default)]
pub(crate) struct Axis {
    /// What it shows, with its unit.
    pub label: String,
    pub log: bool,
    /// Keep zero in view, however far the values are from it.
    pub from_zero: bool,
    /// For an axis of categories, their names. They lie at 0, 1, 2 and so on.
    pub names: Vec<String>,
}

impl Axis {
    pub fn linear(label: &str) -> Self {
        Self { label: label.to_owned(), from_zero: true, ..Self::default() }
    }

    pub fn logarithmic(label: &str) -> Self {
        Self { label: label.to_owned(), log: true, ..Self::default() }
    }

    pub(super) fn can_show(&self, value: f64) -> bool {
        value.abs() < 1e100 && (!self.log || value > 1e-100)
    }
}

pub(super) struct Scale {
    log: bool,
    /// The ends, as logarithms if the axis is logarithmic.
    ends: (f64, f64),
    pub ticks: Vec<(f64, String)>,
}

/// Whether an axis stops at its values, or goes on to the next tick.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ends {
    Tight,
    Padded,
    Round,
}

impl Scale {
    pub fn new(axis: &Axis, values: &[f64], ends: Ends) -> Self {
        let mut values: Vec<f64> = values.iter().copied().filter(|&value| axis.can_show(value)).collect();
        values.sort_by(f64::total_cmp);
        values.dedup();
        let (low, high) = (values.first().copied().unwrap_or(1.0), values.last().copied().unwrap_or(1.0));
        let mut scale = match (axis.names.len(), axis.log) {
            (0, false) => Self::linear(low, high, axis.from_zero, ends, values.iter().all(|it| it.fract() == 0.0)),
            (0, true) => Self::logarithmic(low, high, ends),
            (count, _) => {
                let ticks = axis.names.iter().enumerate().map(|(place, name)| (place as f64, name.clone()));
                let ticks = ticks.step_by(count.div_ceil(8)).collect();
                return Self { log: false, ends: (-0.5, count as f64 - 0.5), ticks };
            }
        };
        // A few round values that stand well apart, as those of a sweep do, are the best ticks.
        let stand_apart = values.windows(2).all(|pair| scale.share(pair[1]) - scale.share(pair[0]) > 0.12);
        if ends == Ends::Padded && values.len() > 1 && stand_apart {
            let own = labelled(values.into_iter());
            if own.iter().all(|(_, label)| label.len() <= 6) {
                scale.ticks = own;
            }
        }
        scale
    }

    fn linear(mut low: f64, mut high: f64, from_zero: bool, ends: Ends, is_whole: bool) -> Self {
        let is_flat = high - low <= 1e-9 * high.abs();
        if from_zero || is_flat || (ends == Ends::Round && low < 0.4 * high) {
            (low, high) = (low.min(0.0), high.max(0.0));
        }
        if high - low < 1e-100 {
            high = low + 1.0;
        }
        let rough = (high - low) / 5.5;
        let decade = libm::exp10(libm::log10(rough).floor());
        let step = [1.0, 2.0, 5.0].map(|it| it * decade).into_iter().find(|&it| it >= rough).unwrap_or(10.0 * decade);
        let step = if is_whole && high > 1.0 { step.max(1.0) } else { step };
        let pad = 0.04 * (high - low);
        let (low, high) = match ends {
            Ends::Tight => (low, high),
            Ends::Padded => (low - pad, high + pad),
            Ends::Round => ((low / step + 1e-9).floor() * step, (high / step - 1e-9).ceil() * step),
        };
        let steps = (low / step - 1e-9).ceil() as i64..=(high / step + 1e-9).floor() as i64;
        let ticks = labelled(steps.map(|count| count as f64 * step));
        Self { log: false, ends: (low, high), ticks }
    }

    fn logarithmic(low: f64, high: f64, ends: Ends) -> Self {
        let (low, high) = (libm::log10(low), libm::log10(high));
        let pad = if ends == Ends::Tight { 0.0 } else { 0.05 * (high - low) };
        let pad = pad.max((0.4 - (high - low)) / 2.0);
        let (low, high) = (low - pad, high + pad);
        let multiples: &[f64] = match high - low {
            ..0.9 => &[1.0, 1.5, 2.0, 3.0, 5.0, 7.0],
            ..2.1 => &[1.0, 2.0, 5.0],
            ..3.1 => &[1.0, 3.0],
            _ => &[1.0],
        };
        let decades = (low.floor() as i32..=high.ceil() as i32).step_by(((high - low) / 7.0).ceil() as usize);
        let ticks = decades.flat_map(|decade| multiples.iter().map(move |it| it * libm::exp10(decade.into())));
        let ticks = ticks.filter(|&tick| (low - 1e-9..=high + 1e-9).contains(&libm::log10(tick)));
        Self { log: true, ends: (low, high), ticks: labelled(ticks) }
    }

    /// How far along the axis a value lies, from 0 to 1.
    pub fn share(&self, value: f64) -> f64 {
        self.place(value).clamp(0.0, 1.0)
    }

    pub fn covers(&self, value: f64) -> bool {
        (-1e-9..=1.0 + 1e-9).contains(&self.place(value))
    }

    fn place(&self, value: f64) -> f64 {
        let value = if self.log { libm::log10(value.max(f64::MIN_POSITIVE)) } else { value };
        (value - self.ends.0) / (self.ends.1 - self.ends.0)
    }
}

/// Ticks with their labels. If the largest would be long, thousands and millions become k and M.
fn labelled(ticks: impl Iterator<Item = f64>) -> Vec<(f64, String)> {
    let ticks: Vec<f64> = ticks.collect();
    let is_large = ticks.iter().any(|tick| tick.abs() > 99_999.0);
    let label = |tick: f64| {
        let units = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
        let unit = units.into_iter().find(|&(unit, _)| is_large && tick.abs() >= unit * 0.999_999);
        unit.map_or_else(|| trimmed(tick, 6), |(unit, prefix)| format!("{}{prefix}", trimmed(tick / unit, 6)))
    };
    ticks.into_iter().map(|tick| (tick, label(tick))).collect()
}
