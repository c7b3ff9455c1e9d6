//! Networks that mix several classes of peer, each with a degree law of its own.

use serde::{Deserialize, Serialize};

use super::degrees::{DegreeLaw, check_size};
use super::{Graph, generate};
use crate::actor::{Probability, Rng, SettingError};

/// One class of peers.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct Class {
    /// The name under which the class's load is reported.
    name: String,
    /// The share of all peers that are in the class. The shares add up to 1.
    share: Probability,
    /// How many links each peer of the class draws.
    degrees: DegreeLaw,
}

/// Which class each peer is in.
#[derive(Debug)]
pub(super) struct Membership {
    names: Vec<String>,
    class: Vec<u8>,
}

impl Membership {
    pub fn of(&self, node: usize) -> Option<&str> {
        self.class.get(node).map(|&class| self.names[usize::from(class)].as_str())
    }
}

/// One configuration model over all classes. Error keys are relative to `[topology]`.
pub(super) fn build(classes: &[Class], peers: usize, rng: &mut Rng) -> Result<(Graph, Membership), SettingError> {
    let mut class = assign(classes, peers)?;
    let tables = (classes.iter().enumerate())
        .map(|(index, class)| class.degrees.table(peers).map_err(|e| e.within(&format!("classes.{index}.degrees"))))
        .collect::<Result<Vec<_>, _>>()?;
    let mean_degree = classes.iter().zip(&tables).map(|(class, table)| class.share.get() * table.mean).sum();
    check_size("classes", mean_degree, peers)?;
    rng.shuffle(&mut class);
    let degrees: Vec<u32> = class.iter().map(|&class| tables[usize::from(class)].draw(rng)).collect();
    let names = classes.iter().map(|class| class.name.clone()).collect();
    Ok((generate::configuration(&degrees, rng), Membership { names, class }))
}

/// Each class's index, as many times as it has peers.
fn assign(classes: &[Class], peers: usize) -> Result<Vec<u8>, SettingError> {
    let total: f64 = classes.iter().map(|class| class.share.get()).sum();
    if classes.len() > usize::from(u8::MAX) {
        return Err(SettingError::new("classes", format!("there are {}; use at most 255", classes.len())));
    } else if (total - 1.0).abs() > 0.0015 {
        return Err(SettingError::new("classes", format!("the shares add up to {total:.3}; make them add up to 1")));
    }
    let mut assigned = Vec::with_capacity(peers);
    let mut so_far = 0.0;
    for (index, Class { name, share, .. }) in classes.iter().enumerate() {
        let refuse = |key, cause| Err(SettingError::new(format!("classes.{index}.{key}"), cause));
        if name.is_empty() || name.contains('.') {
            return refuse("name", format!("{name:?} cannot be a key in the results; use a word without dots"));
        } else if classes[..index].iter().any(|earlier| earlier.name == *name) {
            return refuse("name", format!("two classes are named {name:?}; rename one"));
        }
        so_far += share.get();
        let end = (so_far / total * peers as f64).round() as usize;
        if end == assigned.len() {
            return refuse("share", format!("{} of {peers} peers is none; raise it or add peers", share.get()));
        }
        assigned.resize(end, index as u8);
    }
    Ok(assigned)
}
