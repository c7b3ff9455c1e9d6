//! Seeded tables whose columns are in any order, oddly named, and among others.

use crate::actor::Rng;

/// Names that tell a reader nothing.
const ODD_NAMES: [&str; 8] = ["alpha", "Knoten", "u", "v", "who", "x_val", "Spalte B", "foo"];

/// A column's name, and what makes its cell in a row of some number.
pub type Extra = (&'static str, fn(&mut Rng, usize) -> String);

/// What any export may have beside its data.
const EXTRAS: [Extra; 9] = [
    ("", |_, row| row.to_string()),
    ("id", |_, row| (row + 1).to_string()),
    ("seq", |_, row| row.to_string()),
    ("country", |rng, _| pick(rng, &["DE", "US", "JP"]).to_owned()),
    ("agent", |rng, _| pick(rng, &["geth", "reth", "besu", "erigon"]).to_owned()),
    ("avg_loss", |rng, _| format!("0.{}", rng.below(90) + 10)),
    ("hops", |rng, _| (rng.below(12) + 1).to_string()),
    ("port", |rng, _| (30_300 + rng.below(5)).to_string()),
    ("zeta", |rng, _| format!("{}.5", rng.below(300))),
];

pub fn pick<T: Copy>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.index(items.len())]
}

/// One of the ways in which files name their peers.
pub fn naming(rng: &mut Rng) -> fn(usize) -> String {
    let namings: [fn(usize) -> String; 4] = [
        |peer| peer.to_string(),
        |peer| (peer * 37 + 100).to_string(),
        |peer| format!("Qm{peer}"),
        |peer| format!("10.0.0.{peer}"),
    ];
    pick(rng, &namings)
}

pub struct Sheet {
    header: Vec<&'static str>,
    rows: Vec<Vec<String>>,
    /// Where each column of the data went.
    places: Vec<usize>,
    separator: &'static str,
}

impl Sheet {
    /// A table of the `data`, whose columns have these `names`, unless they get odd ones.
    pub fn new(rng: &mut Rng, names: &[&'static str], data: &[Vec<String>], own_extras: &[Extra]) -> Self {
        let (mut odd, mut extras) = (ODD_NAMES, [&EXTRAS, own_extras].concat());
        rng.shuffle(&mut odd);
        rng.shuffle(&mut extras);
        extras.truncate(rng.index(4));
        let oddness = pick(rng, &[0.0, 0.4, 1.0]);
        let mut header: Vec<_> = names.iter().zip(odd).map(|(&own, odd)| pick_by(rng, oddness, odd, own)).collect();
        header.extend(extras.iter().map(|(name, _)| name));
        let mut order: Vec<usize> = (0..header.len()).collect();
        rng.shuffle(&mut order);
        // A blank name over the last column would not show that there is one.
        if header[order[order.len() - 1]].is_empty() {
            order.rotate_right(1);
        }
        let mut row = |(number, own): (usize, &Vec<String>)| {
            let cells: Vec<String> = own.iter().cloned().chain(extras.iter().map(|it| it.1(rng, number))).collect();
            order.iter().map(|&column| cells[column].clone()).collect()
        };
        Self {
            rows: data.iter().enumerate().map(&mut row).collect(),
            header: order.iter().map(|&column| header[column]).collect(),
            places: (0..names.len()).map(|own| order.iter().position(|&column| column == own).unwrap()).collect(),
            separator: pick(rng, &[",", ";", "\t"]),
        }
    }

    pub fn text(&self) -> String {
        let rows = self.rows.iter().map(|row| row.join(self.separator) + "\n");
        self.header.join(self.separator) + "\n" + &rows.collect::<String>()
    }

    pub fn shuffle_rows(&mut self, rng: &mut Rng) {
        rng.shuffle(&mut self.rows);
    }

    /// The inside of the setting `columns`, which gives each of these `keys` a name or a number.
    pub fn columns(&self, rng: &mut Rng, keys: &[&str]) -> String {
        let key = |(key, &place): (&&str, &usize)| {
            if rng.chance(0.5) { format!("{key} = {:?}", self.header[place]) } else { format!("{key} = {}", place + 1) }
        };
        keys.iter().zip(&self.places).map(key).collect::<Vec<_>>().join(", ")
    }
}

fn pick_by<T>(rng: &mut Rng, chance: f64, this: T, otherwise: T) -> T {
    if rng.chance(chance) { this } else { otherwise }
}
