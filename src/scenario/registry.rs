//! The protocols that a scenario can name, by `kind`.

use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::typed::typed_strictly;
use crate::actor::{Layered, Layers, Protocol, SettingError};
use crate::runtime::{Configured, Program};
use crate::text::suggest;

const NO_BUILT_INS: &str = "add it with `Lab::register` or, for a built-in one, turn on peerlab's feature `protocols`";

/// Makes a program from its kind, and the settings of `[protocol]` and of `[overlay]`.
type Configure = fn(&'static str, &Value, &Value) -> Result<Box<dyn Program>, SettingError>;

#[derive(Clone)]
pub(crate) struct Entry {
    pub kind: &'static str,
    /// The kind of the overlay that it runs on, if it is one of a pair.
    pub overlay: Option<&'static str>,
    pub schema: fn() -> Option<serde_json::Value>,
    /// The keys of `[protocol]` and of `[overlay]` that no class of hosts may override.
    shared: [&'static [&'static str]; 2],
    configure: Configure,
}

#[derive(Clone, Default)]
pub(crate) struct Registry {
    pub entries: Vec<Entry>,
    /// What is done to every program, for tests that plant bugs.
    #[cfg(feature = "internals")]
    pub alteration: Option<std::sync::Arc<Alteration>>,
}

#[cfg(feature = "internals")]
type Alteration = dyn Fn(Box<dyn Program>) -> Box<dyn Program> + Send + Sync;

impl Registry {
    #[cfg(not(feature = "protocols"))]
    pub fn built_in() -> Self {
        Self::default()
    }

    #[cfg(feature = "protocols")]
    pub fn built_in() -> Self {
        use crate::protocols;

        let mut registry = Self::default();
        registry.add_search::<protocols::Percolation>();
        registry.add_search::<protocols::Flood>();
        registry.add_search::<protocols::RandomWalk>();
        registry.add_search::<protocols::UltraPeer>();
        registry.add::<protocols::HostCache>();
        registry.add_as::<protocols::RingPeer, protocols::ShortcutRing>("shortcut-ring");
        registry.add_as::<protocols::RingPeer, protocols::SmallWorld>("small-world");
        registry.add_as::<protocols::RingPeer, protocols::Chord>("chord");
        registry.add::<protocols::SoftHierarchy>();
        registry.add::<protocols::PowerLawDht>();
        registry.add::<protocols::Kademlia>();
        registry.add::<protocols::Gossipsub>();
        registry.add::<protocols::Relay>();
        registry
    }

    #[cfg(feature = "protocols")]
    fn add_search<P: Protocol>(&mut self) {
        self.add::<P>();
        self.add_over::<crate::protocols::HostCache, P>();
    }

    #[cfg(feature = "schema")]
    pub fn add_as<P: Protocol, S>(&mut self, kind: &'static str)
    where
        S: Into<P::Settings> + Serialize + DeserializeOwned + schemars::JsonSchema,
    {
        let configure: Configure =
            |kind, protocol, _| Ok(Configured::<P>::boxed(kind, settings::<S>("protocol", protocol)?.into()));
        let schema = || Some(schemars::schema_for!(S).to_value());
        self.insert(Entry { kind, overlay: None, schema, shared: [P::SHARED_SETTINGS, &[]], configure });
    }

    pub fn add<P: Protocol>(&mut self) {
        let configure: Configure =
            |kind, protocol, _| Ok(Configured::<P>::boxed(kind, settings("protocol", protocol)?));
        self.insert(Entry {
            kind: P::KIND,
            overlay: None,
            schema: P::settings_schema,
            shared: [P::SHARED_SETTINGS, &[]],
            configure,
        });
    }

    /// Lets `P` run on the links that `O` keeps.
    pub fn add_over<O: Protocol, P: Protocol>(&mut self) {
        let configure: Configure = |kind, protocol, overlay| {
            let layers = Layers { overlay: settings("overlay", overlay)?, protocol: settings("protocol", protocol)? };
            Ok(Configured::<Layered<O, P>>::boxed(kind, layers))
        };
        let shared = [P::SHARED_SETTINGS, O::SHARED_SETTINGS];
        self.insert(Entry { kind: P::KIND, overlay: Some(O::KIND), schema: P::settings_schema, shared, configure });
    }

    fn insert(&mut self, entry: Entry) {
        self.entries.retain(|old| (old.kind, old.overlay) != (entry.kind, entry.overlay));
        self.entries.push(entry);
    }

    /// The keys of `[protocol]` and of `[overlay]` that all peers must agree on.
    pub(super) fn shared_keys(&self, kind: &str, overlay: Option<&str>) -> [&'static [&'static str]; 2] {
        self.entries
            .iter()
            .find(|entry| (entry.kind, entry.overlay) == (kind, overlay))
            .map_or([&[]; 2], |it| it.shared)
    }

    /// The program that these two tables describe. It has yet to be [prepared](Program::prepare).
    pub fn configure(&self, protocol: &Table, overlay: Option<&Table>) -> Result<Box<dyn Program>, SettingError> {
        let alone = self.entries.iter().filter(|entry| entry.overlay.is_none());
        let (kind, protocol) = split_kind("protocol", protocol, alone.map(|entry| entry.kind).collect())?;
        let of_kind = || self.entries.iter().filter(|entry| entry.kind == kind);
        let overlays: Vec<&str> = of_kind().filter_map(|entry| entry.overlay).collect();
        let (overlay_kind, overlay) = match overlay {
            None => (None, Table::new().into()),
            Some(_) if overlays.is_empty() => {
                return Err(SettingError::new(
                    "overlay",
                    format!("{kind} does not run on an overlay; remove this table"),
                ));
            }
            Some(table) => split_kind("overlay", table, overlays).map(|(kind, settings)| (Some(kind), settings))?,
        };
        let entry =
            of_kind().find(|entry| entry.overlay == overlay_kind).expect("both kinds were found in the registry");
        #[cfg(feature = "internals")]
        if let Some(alter) = &self.alteration {
            return (entry.configure)(kind, &protocol, &overlay).map(&**alter);
        }
        (entry.configure)(kind, &protocol, &overlay)
    }
}

fn settings<S: Serialize + DeserializeOwned>(table: &str, value: &Value) -> Result<S, SettingError> {
    typed_strictly(value).map_err(|error| error.within(table))
}

/// Parts the table `name` into its kind, which must be one of `kinds`, and the other settings.
fn split_kind(name: &str, table: &Table, kinds: Vec<&'static str>) -> Result<(&'static str, Value), SettingError> {
    let mut settings = table.clone();
    let cause = match settings.remove("kind") {
        Some(Value::String(given)) => match kinds.iter().find(|&&kind| kind == given) {
            Some(kind) => return Ok((kind, settings.into())),
            None if cfg!(feature = "protocols") => format!("there is no {name} `{given}`; {}", suggest(&given, kinds)),
            None => format!("no {name} `{given}` is registered; {NO_BUILT_INS}"),
        },
        _ => format!("`kind` must name the {name}, in quotes; {}", suggest("", kinds)),
    };
    Err(SettingError::new("kind", cause).within(name))
}
