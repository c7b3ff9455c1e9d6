//! Has the protocol check its settings: those of all peers, and those of each class of hosts.

use toml::{Table, Value};

use super::{Registry, ScenarioFile};
use crate::actor::{SettingError, Setup};
use crate::population::HostsSpec;
use crate::runtime::Program;

const LAYERS: [&str; 2] = ["protocol", "overlay"];

/// The keys of `[protocol]` and of `[overlay]`, with `kind`. The second is absent without an overlay.
type Layers = [Option<Table>; 2];

/// Prepares `program` with a set of settings for each class, and writes them back with their defaults.
pub(super) fn prepare(
    file: &mut ScenarioFile,
    program: &mut dyn Program,
    registry: &Registry,
    setup: &Setup<'_>,
) -> Result<(), SettingError> {
    let given = [Some(file.protocol.clone()), file.overlay.clone()];
    let of_all = filled_in(program, &given, setup)?;
    let shared = registry.shared_keys(program.name(), file.overlay.as_ref().and_then(|it| it.get("kind")?.as_str()));
    for (index, class) in file.hosts.iter_mut().enumerate() {
        let within = |error: SettingError| error.within(&format!("hosts.{index}"));
        let merged = merge(&given, class).map_err(within)?;
        let mut own =
            registry.configure(merged[0].as_ref().unwrap_or(&file.protocol), merged[1].as_ref()).map_err(within)?;
        let of_class = filled_in(&mut *own, &merged, setup).map_err(within)?;
        write_back(class, [&of_all, &of_class], shared).map_err(within)?;
        if outline(&*own) != outline(program) {
            let cause = "it changes the protocol's servers, operations or invariants, which are the same for all peers; \
                         set it for all, or for none";
            return Err(within(SettingError::new(LAYERS[usize::from(class.protocol.is_none())], cause)));
        }
        program.add_class(own.typed_settings());
    }
    let [protocol, overlay] = of_all;
    (file.protocol, file.overlay) = (protocol.unwrap_or_default(), overlay);
    Ok(())
}

fn outline(program: &dyn Program) -> (u16, Vec<&'static str>, Vec<&'static str>) {
    let operations = program.operations().iter().map(|operation| operation.name).collect();
    (program.servers(), operations, program.invariants().iter().map(|&(name, _)| name).collect())
}

fn filled_in(program: &mut dyn Program, given: &Layers, setup: &Setup<'_>) -> Result<Layers, SettingError> {
    let is_pair = given[1].is_some();
    program.prepare(setup).map_err(|error| if is_pair { error } else { error.within("protocol") })?;
    let unwritable = |error| SettingError::new("protocol", format!("its settings cannot be written as TOML: {error}"));
    let (settings, mut layers) = (program.settings().map_err(unwritable)?, given.clone());
    for (name, table) in LAYERS.iter().zip(&mut layers).filter_map(|(name, table)| Some((name, table.as_mut()?))) {
        table.retain(|key, _| key == "kind");
        table.extend(
            if is_pair { settings.get(*name).and_then(Value::as_table) } else { Some(&settings) }
                .cloned()
                .unwrap_or_default(),
        );
    }
    Ok(layers)
}

fn merge(given: &Layers, class: &HostsSpec) -> Result<Layers, SettingError> {
    let mut merged = given.clone();
    for ((name, table), own) in LAYERS.iter().zip(&mut merged).zip([&class.protocol, &class.overlay]) {
        match (table, own) {
            (_, None) => {}
            (None, Some(_)) => return Err(SettingError::new(*name, "the scenario has no [overlay]; remove this")),
            (_, Some(own)) if own.contains_key("kind") => {
                return Err(SettingError::new("kind", "all peers run the same protocol; remove this").within(name));
            }
            (Some(table), Some(own)) => table.extend(own.clone()),
        }
    }
    Ok(merged)
}

/// Adds to a class's overrides the defaults that follow from them, which would otherwise be taken
/// from those written back for all peers.
fn write_back(
    class: &mut HostsSpec,
    [of_all, of_class]: [&Layers; 2],
    shared: [&[&str]; 2],
) -> Result<(), SettingError> {
    for (layer, own) in [&mut class.protocol, &mut class.overlay].into_iter().enumerate() {
        let (Some(of_all), Some(of_class)) = (&of_all[layer], &of_class[layer]) else { continue };
        if let Some(key) = shared[layer].iter().find(|&&key| of_all.get(key) != of_class.get(key)) {
            let cause = format!("all peers must agree on `{key}`; set it in [{}], and not here", LAYERS[layer]);
            return Err(SettingError::new(*key, cause).within(LAYERS[layer]));
        }
        for (key, value) in of_class.iter().filter(|&(key, value)| of_all.get(key) != Some(value)) {
            own.get_or_insert_default().insert(key.clone(), value.clone());
        }
    }
    Ok(())
}
