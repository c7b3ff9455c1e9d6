//! What is generated from the settings' definitions: the schema, the reference and completions.

use std::path::Path;

use serde_json::{Value, json};

fn output(arguments: &[&str]) -> String {
    let call = crate::support::peerlab(Path::new(env!("CARGO_MANIFEST_DIR")), arguments);
    assert_eq!(call.status, Some(0), "{call:?}");
    call.out
}

fn schema() -> Value {
    serde_json::from_str(&output(&["schema"])).unwrap()
}

/// The part of JSON Schema that concerns keys, kinds and types.
fn allows(schema: &Value, value: &Value) -> bool {
    let list = |key: &str| schema[key].as_array().map(Vec::as_slice);
    let has_type = match schema["type"].as_str() {
        Some("object") => value.is_object(),
        Some("array") => value.is_array(),
        Some("string") => value.is_string(),
        Some("boolean") => value.is_boolean(),
        Some("integer") => value.is_i64() || value.is_u64(),
        Some("number") => value.is_number(),
        _ => true,
    };
    let allows_key = |(key, inner): (&String, &Value)| match schema["properties"].get(key) {
        Some(field) => allows(field, inner),
        None => schema["additionalProperties"] != false,
    };
    has_type
        && schema.get("const").is_none_or(|only| only == value)
        && list("enum").is_none_or(|words| words.contains(value))
        && list("oneOf").is_none_or(|branches| branches.iter().filter(|branch| allows(branch, value)).count() == 1)
        && list("anyOf").is_none_or(|branches| branches.iter().any(|branch| allows(branch, value)))
        && list("required").into_iter().flatten().all(|key| value.get(key.as_str().unwrap()).is_some())
        && value.as_object().into_iter().flatten().all(allows_key)
        && value.as_array().into_iter().flatten().all(|item| allows(&schema["items"], item))
}

#[test]
fn the_schema_allows_every_built_in_scenario() {
    let schema = schema();
    let listing = output(&["scenarios"]);
    let names: Vec<&str> = listing.lines().skip(1).filter_map(|line| line.split(' ').next()).collect();
    assert!(names.contains(&"relay"));
    for name in names {
        assert!(allows(&schema, &toml::from_str(&output(&["scenarios", name])).unwrap()), "{name}");
    }
}

#[test]
fn the_schema_refuses_misspelt_keys_and_kinds() {
    let schema = schema();
    assert!(allows(&schema, &json!({ "duration": "1m", "protocol": { "kind": "chord" } })));
    for mistake in [
        json!({ "protocol": { "kind": "chord" } }),
        json!({ "duration": 60, "protocol": { "kind": "chord" } }),
        json!({ "duration": "1m", "protocol": { "kind": "cord" } }),
        json!({ "duration": "1m", "protocol": { "kind": "chord", "fingerz": 3 } }),
        json!({ "duration": "1m", "protocol": { "kind": "chord" }, "topology": { "kind": "power-law", "alpha": 1.5 } }),
        json!({ "duration": "1m", "protocol": { "kind": "chord" }, "fault": [{ "kind": "pause", "at": "1s", "loss": 1 }] }),
    ] {
        assert!(!allows(&schema, &mistake), "{mistake}");
    }
}

#[test]
fn every_built_in_protocol_publishes_its_settings() {
    for branch in schema()["properties"]["protocol"]["oneOf"].as_array().unwrap() {
        assert_eq!(branch["additionalProperties"], false, "{} needs `settings_schema`", branch["title"]);
    }
}

#[test]
fn the_settings_reference_is_current() {
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/reference/settings.md")).unwrap();
    assert!(
        page.lines().eq(output(&["schema", "--markdown"]).lines()),
        "docs/reference/settings.md is stale; regenerate it with: cargo run -- schema --markdown > docs/reference/settings.md"
    );
}

#[test]
fn every_setting_in_the_reference_is_explained() {
    let page = output(&["schema", "--markdown"]);
    let bare: Vec<&str> = page.lines().filter(|line| line.starts_with("| `") && line.ends_with("|  |")).collect();
    assert!(bare.is_empty(), "these settings need a doc comment: {bare:#?}");
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = output(&["completions", shell]);
        assert!(["peerlab", "scenarios", "markdown"].iter().all(|word| script.contains(word)), "{shell}");
    }
}
