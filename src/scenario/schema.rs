//! The JSON Schema of scenario files, from the definitions that parse them.

use serde_json::{Map, Value, json};

use super::file::ScenarioFile;
use super::registry::{Entry, Registry};

/// One self-contained schema, with a branch for each protocol in `registry`.
pub(crate) fn json_schema(registry: &Registry) -> Value {
    let mut schema = for_toml(&schemars::schema_for!(ScenarioFile).to_value());
    let alone = || registry.entries.iter().filter(|entry| entry.overlay.is_none());
    let is_overlay = |entry: &&Entry| registry.entries.iter().any(|pair| pair.overlay == Some(entry.kind));
    let mut overlays: Vec<Value> =
        alone().filter(is_overlay).map(|entry| branch(entry.kind, (entry.schema)())).collect();
    for kind in registry.entries.iter().filter_map(|entry| entry.overlay) {
        // An overlay that cannot run alone has no entry of its own, so its settings are not known.
        if overlays.iter().all(|branch| branch["properties"]["kind"]["const"] != kind) {
            overlays.push(branch(kind, None));
        }
    }
    let protocols = alone().map(|entry| branch(entry.kind, (entry.schema)())).collect();
    for (table, branches) in [("protocol", protocols), ("overlay", overlays)] {
        if !branches.is_empty() {
            schema["properties"][table]["oneOf"] = branches.into();
        }
    }
    // Each kind of fault refuses the keys that it does not know, so it must know the common ones.
    let fault = &mut schema["properties"]["fault"]["items"];
    let common: Vec<String> = fault["properties"].as_object().into_iter().flat_map(Map::keys).cloned().collect();
    for kind in fault["oneOf"].as_array_mut().into_iter().flatten() {
        common.iter().for_each(|key| kind["properties"][key] = true.into());
        kind["additionalProperties"] = false.into();
    }
    // The draft that most TOML editors know. Without references, the later ones add nothing.
    schema.insert("$schema".into(), "http://json-schema.org/draft-07/schema#".into());
    schema.insert("title".into(), "peerlab scenario".into());
    schema.into()
}

/// A protocol's table: its `kind`, and its settings if it publishes them.
fn branch(kind: &str, settings: Option<Value>) -> Value {
    let mut branch = Value::from(settings.as_ref().map(for_toml).unwrap_or_default());
    let mut properties = Map::from_iter([("kind".to_owned(), json!({ "const": kind }))]);
    properties.extend(branch["properties"].as_object().cloned().unwrap_or_default());
    let mut required = vec![json!("kind")];
    required.extend(branch["required"].as_array().cloned().unwrap_or_default());
    branch["title"] = kind.into();
    branch["type"] = "object".into();
    branch["properties"] = properties.into();
    branch["required"] = required.into();
    branch
}

/// `root` with its references written out, and without null, which TOML lacks.
fn for_toml(root: &Value) -> Map<String, Value> {
    simplified(root, root, &["#"])
}

/// `open` holds the references that are being written out, so that a recursive type ends.
fn simplified(schema: &Value, root: &Value, open: &[&str]) -> Map<String, Value> {
    let inner = |schema: &Value| match schema {
        Value::Object(_) => simplified(schema, root, open).into(),
        other => other.clone(),
    };
    // What a field says of itself comes after what its type says, and replaces it.
    let (mut of_type, mut own) = (Map::new(), Map::new());
    for (key, value) in schema.as_object().into_iter().flatten() {
        let kept = match (key.as_str(), value) {
            ("$ref", Value::String(reference)) => {
                let target = reference.strip_prefix('#').and_then(|pointer| root.pointer(pointer));
                if let Some(target) = target.filter(|_| !open.contains(&reference.as_str())) {
                    of_type = simplified(target, root, &[open, &[reference]].concat());
                }
                continue;
            }
            ("$defs" | "$schema" | "format", _) | ("default", Value::Null) => continue,
            ("anyOf" | "oneOf" | "allOf" | "prefixItems", Value::Array(branches)) => {
                let branches: Vec<Value> = branches.iter().filter(|it| it["type"] != "null").map(inner).collect();
                match &branches[..] {
                    [Value::Object(only)] if key == "anyOf" => {
                        of_type = only.clone();
                        continue;
                    }
                    _ => branches.into(),
                }
            }
            ("type", Value::Array(types)) => {
                match &types.iter().filter(|it| *it != "null").cloned().collect::<Vec<_>>()[..] {
                    [only] => only.clone(),
                    several => several.into(),
                }
            }
            ("properties", Value::Object(fields)) => fields.iter().map(|(name, field)| (name, inner(field))).collect(),
            ("items" | "additionalProperties", _) => inner(value),
            _ => without_nulls(value),
        };
        own.insert(key.clone(), kept);
    }
    of_type.extend(own);
    of_type
}

fn without_nulls(value: &Value) -> Value {
    match value {
        Value::Array(items) => items.iter().filter(|item| !item.is_null()).map(without_nulls).collect(),
        Value::Object(fields) => fields
            .iter()
            .filter(|(_, field)| !field.is_null())
            .map(|(name, field)| (name, without_nulls(field)))
            .collect(),
        other => other.clone(),
    }
}
