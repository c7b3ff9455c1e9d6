//! The settings reference, as Markdown, from the schema of scenario files.

use serde_json::Value;

const OPENING: &str = "# Settings

Every key of a scenario file. `peerlab schema --markdown > docs/reference/settings.md` writes this page from the
definitions that parse the file, so change those and not the page.

A duration is text with a unit, such as `\"250ms\"`, `\"30s\"` or `\"1h30m\"`. A probability is a number from 0 to 1.
A table with several kinds takes a `kind`, and then that kind's keys.

For completion and checks in an editor that uses [Taplo](https://taplo.tamasfe.dev), run
`peerlab schema > peerlab.schema.json` and start the scenario with the line `#:schema ./peerlab.schema.json`.
";

const LONG_MEANING: usize = 70;

pub(crate) fn settings_reference(schema: &Value) -> String {
    let mut page = Page { text: OPENING.to_owned(), described: Vec::new(), rows: Vec::new() };
    page.text += "\n## Top level\n";
    page.keys("", schema);
    for (name, field) in fields(schema).filter(|(_, field)| is_table(field)) {
        let heading = if field["type"] == "array" { format!("`[[{name}]]`") } else { format!("`[{name}]`") };
        page.table(2, &heading, name, field);
    }
    page.text
}

struct Page<'a> {
    text: String,
    /// The keys and kinds of each table so far, and its heading, so that none is spelt out twice.
    described: Vec<([&'a Value; 2], String)>,
    /// Likewise each long meaning so far, and the heading that it is under.
    rows: Vec<(String, String)>,
}

impl<'a> Page<'a> {
    /// A section on the table at `path`, with one under it for each of its kinds and inner tables.
    fn table(&mut self, level: usize, heading: &str, path: &str, field: &'a Value) {
        self.text += &format!("\n{} {heading}\n", "#".repeat(level.min(6)));
        let table = field.get("items").unwrap_or(field);
        if let Some(description) = field.get("description").or(table.get("description")) {
            self.text += &format!("\n{}\n", one_line(description));
        }
        let shape = [&table["properties"], &table["oneOf"]];
        if let Some((_, earlier)) =
            self.described.iter().find(|(other, _)| *other == shape && fields(table).count() > 0)
        {
            self.text += &format!("\nIts keys are those of {earlier} above.\n");
            return;
        }
        self.described.push((shape, heading.to_owned()));
        self.keys(heading, table);
        for branch in branches(table) {
            let kind = &branch["properties"]["kind"]["const"];
            self.table(level + 1, &format!("`{path}.kind = {kind}`"), path, branch);
        }
        for (name, field) in fields(table).filter(|(_, field)| is_table(field)) {
            let path = format!("{path}.{name}");
            self.table(level + 1, &format!("`{path}`"), &path, field);
        }
    }

    fn keys(&mut self, heading: &str, table: &Value) {
        let required = table["required"].as_array().map_or(&[][..], Vec::as_slice);
        let row = |(name, field): (&String, &Value)| {
            let default = match &field["default"] {
                _ if required.iter().any(|key| key == name) => "required".to_owned(),
                Value::Null => String::new(),
                // The table's own section gives its keys' defaults.
                Value::Object(keys) if !keys.contains_key("kind") => String::new(),
                default => {
                    format!("`{}`", toml::Value::try_from(default).map_or(default.to_string(), |it| it.to_string()))
                }
            };
            let mut words = if is_table(field) { "See below.".into() } else { meaning(field).replace('|', "\\|") };
            match self.rows.iter().find(|(earlier, _)| *earlier == words) {
                Some((_, place)) => words = format!("As for {place}."),
                None if words.len() > LONG_MEANING => self.rows.push((words.clone(), heading.to_owned())),
                None => {}
            }
            let type_name = if meaning(field).contains("<br>") { "one of these words".into() } else { type_of(field) };
            format!("| `{name}` | {type_name} | {default} | {words} |\n")
        };
        let rows: String = fields(table).map(row).collect();
        if !rows.is_empty() {
            self.text += &format!("\n| Key | Type | Default | Meaning |\n| --- | --- | --- | --- |\n{rows}");
        }
    }
}

/// A table's keys, less the `kind` that selects it and those that it shares with the other kinds.
fn fields(table: &Value) -> impl Iterator<Item = (&String, &Value)> {
    table["properties"].as_object().into_iter().flatten().filter(|(_, it)| it.is_object() && it.get("const").is_none())
}

fn branches(field: &Value) -> impl Iterator<Item = &Value> {
    ["oneOf", "anyOf"].into_iter().flat_map(|key| field[key].as_array()).flatten()
}

fn is_table(field: &Value) -> bool {
    let field = field.get("items").unwrap_or(field);
    field.get("properties").is_some() || branches(field).any(|branch| branch["properties"].get("kind").is_some())
}

fn type_of(field: &Value) -> String {
    let alternatives: Vec<String> = match (field.get("const"), field["enum"].as_array()) {
        (Some(word), _) => vec![format!("`{word}`")],
        (_, Some(words)) => words.iter().map(|word| format!("`{word}`")).collect(),
        _ if is_table(field) => vec![if field["type"] == "array" { "tables" } else { "table" }.to_owned()],
        _ => branches(field).map(type_of).collect(),
    };
    if let [others @ .., last] = &alternatives[..] {
        return if others.is_empty() { last.clone() } else { format!("{} or {last}", others.join(", ")) };
    }
    match field["title"].as_str().or(field["type"].as_str()) {
        Some("array") => format!("list of {}", type_of(&field["items"])),
        Some("string") => "text".to_owned(),
        Some("object") => "table".to_owned(),
        Some(name) => name.to_owned(),
        None => "any value".to_owned(),
    }
}

/// What a key is for, and what each of its words means.
fn meaning(field: &Value) -> String {
    let word =
        |branch: &Value| Some(format!("<br>`{}`: {}", branch.get("const")?, one_line(branch.get("description")?)));
    let description = field.get("description").unwrap_or(&field["items"]["description"]);
    one_line(description) + &branches(field).filter_map(word).collect::<String>()
}

fn one_line(description: &Value) -> String {
    description.as_str().unwrap_or_default().split_whitespace().collect::<Vec<_>>().join(" ")
}
