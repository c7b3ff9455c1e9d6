//! How often the protocol's named states and rare paths came about, and some of the moments.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::actor::{Mark, PeerId, Time, mix};

const MOST_MOMENTS: usize = 8;

/// In order of the marks.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct MarkLog(Vec<(Mark, Occurrences)>);

#[derive(Clone, Default, Serialize, Deserialize)]
struct Occurrences {
    count: u64,
    /// An even sample of them.
    moments: Vec<(Time, PeerId)>,
}

impl MarkLog {
    pub(super) fn add(&mut self, mark: Mark, at: Time, peer: PeerId) {
        let place = self.find(mark).unwrap_or_else(|place| {
            self.0.insert(place, (mark, Occurrences::default()));
            place
        });
        let Occurrences { count, moments } = &mut self.0[place].1;
        *count += 1;
        if moments.len() < MOST_MOMENTS {
            moments.push((at, peer));
        } else if let Some(moment) = moments.get_mut((mix(at.nanos(), *count) % *count) as usize) {
            *moment = (at, peer);
        }
    }

    pub fn count(&self, mark: Mark) -> u64 {
        self.find(mark).map_or(0, |place| self.0[place].1.count)
    }

    fn find(&self, mark: Mark) -> Result<usize, usize> {
        self.0.binary_search_by_key(&mark, |it| it.0)
    }

    pub fn moments(&self) -> impl Iterator<Item = (Mark, &[(Time, PeerId)])> {
        self.0.iter().map(|(mark, it)| (*mark, &it.moments[..]))
    }

    /// The count for each of `names`, whose places `mark` makes into marks.
    pub(super) fn by_name(&self, names: &[&str], mark: fn(u16) -> Mark) -> BTreeMap<String, u64> {
        let mut counts = BTreeMap::new();
        for (place, &name) in (0..).zip(names) {
            *counts.entry(name.to_owned()).or_default() += self.count(mark(place));
        }
        counts
    }
}
