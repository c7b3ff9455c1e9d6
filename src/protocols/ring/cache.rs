//! Answers kept by the peers on a request's path.

use serde::{Deserialize, Serialize};

use crate::actor::{Key, PeerId, Time, Value};

/// Who owns `key` and, if a get found one, its value.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Cached {
    pub key: Key,
    pub owner: PeerId,
    pub value: Option<Value>,
}

/// Answers with the times at which they expire, least recently used first.
#[derive(Debug, Default)]
pub(crate) struct Cache(Vec<(Cached, Time)>);

impl Cache {
    pub fn keep(&mut self, answer: Cached, until: Time, entries: usize) {
        self.0.retain(|(kept, _)| kept.key != answer.key);
        if self.0.len() >= entries {
            self.0.remove(0);
        }
        self.0.push((answer, until));
    }

    pub fn find(&mut self, key: Key, now: Time) -> Option<&(Cached, Time)> {
        let place = self.0.iter().position(|(kept, until)| kept.key == key && now < *until)?;
        self.0[place..].rotate_left(1);
        self.0.last()
    }
}
