//! Keeps one peer's ends side by side. None moves, so that a [`Connection`] can say where its end is.

use rustc_hash::FxHashMap;

use super::end::End;
use crate::actor::Connection;

#[derive(Default)]
pub(super) struct Ends {
    by_place: Vec<Option<End>>,
    vacant: Vec<usize>,
    /// For a connection that does not say where its end is.
    places: FxHashMap<Connection, usize>,
}

impl Ends {
    pub fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    /// In no order that a run may show.
    pub fn iter(&self) -> impl Iterator<Item = &End> {
        self.by_place.iter().flatten()
    }

    /// Where the end would be. It does not wait for that memory.
    #[inline]
    pub fn address_of(&self, connection: Connection) -> Option<&Option<End>> {
        self.by_place.get(connection.place())
    }

    #[inline(always)]
    fn place_of(&self, connection: Connection) -> Option<usize> {
        match self.address_of(connection) {
            Some(Some(end)) if end.connection == connection => Some(connection.place()),
            _ => self.search(&connection),
        }
    }

    #[cold]
    fn search(&self, connection: &Connection) -> Option<usize> {
        self.places.get(connection).copied()
    }

    #[inline]
    pub fn get(&self, connection: Connection) -> Option<&End> {
        self.by_place[self.place_of(connection)?].as_ref()
    }

    #[inline(always)]
    pub fn get_mut(&mut self, connection: Connection) -> Option<&mut End> {
        let place = self.place_of(connection)?;
        self.by_place[place].as_mut()
    }

    /// It replaces any end of the same connection. Gives the connection, with its place.
    pub fn insert(&mut self, mut end: End) -> Connection {
        self.remove(end.connection);
        let place = self.vacant.pop().unwrap_or_else(|| {
            // Doubling would leave a third of the memory of a large run unused.
            if self.by_place.len() == self.by_place.capacity() {
                self.by_place.reserve_exact(self.by_place.len() / 4 + 4);
            }
            self.by_place.push(None);
            self.by_place.len() - 1
        });
        end.connection = end.connection.kept_at(place);
        self.places.insert(end.connection, place);
        self.by_place[place].insert(end).connection
    }

    pub fn remove(&mut self, connection: Connection) {
        if let Some(place) = self.places.remove(&connection) {
            self.by_place[place] = None;
            self.vacant.push(place);
        }
    }

    /// In order, the connections of those that are `wanted`.
    pub fn select(&self, wanted: impl Fn(&End) -> bool) -> Vec<Connection> {
        let mut selected: Vec<Connection> = self.iter().filter(|end| wanted(end)).map(|end| end.connection).collect();
        selected.sort_unstable();
        selected
    }
}
