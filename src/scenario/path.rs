//! Dotted keys such as `network.loss` or `fault.0.at`, and what they lead to.

use std::ops::Range;

use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

/// The steps of a key. `fault[0].at` is the same as `fault.0.at`.
pub(super) fn steps(key: &str) -> impl Iterator<Item = &str> {
    key.split(['.', '[', ']']).filter(|step| !step.is_empty())
}

/// Sets `key`, making any tables on the way, and returns the key with every list entry by number.
///
/// An entry of a list can be picked by its number from 0, its `name` or its `op`, and the only
/// entry of a list needs no picking. A new `kind` drops the keys that went with the old one.
pub(super) fn set(root: &mut Value, key: &str, value: Value) -> Result<String, String> {
    let (mut place, mut walked) = (root, Vec::new());
    let mut steps = steps(key).peekable();
    while let Some(&step) = steps.peek() {
        match place {
            Value::Table(table) => {
                steps.next();
                let is_list = walked.is_empty() && matches!(step, "workload" | "fault" | "expect" | "hosts");
                if step == "kind"
                    && table.get(step).is_some_and(|old| *old != value)
                    && walked.first().is_none_or(|top| top != "fault")
                {
                    table.clear();
                }
                walked.push(step.to_owned());
                place =
                    table.entry(step).or_insert(if is_list { Value::Array(Vec::new()) } else { Table::new().into() });
            }
            Value::Array(items) => {
                let by =
                    |field: &str| items.iter().position(|item| item.get(field).and_then(Value::as_str) == Some(step));
                let picked = step.parse().ok().or_else(|| by("name")).or_else(|| by("op"));
                steps.next_if(|_| picked.is_some());
                let index = picked.or((items.len() <= 1).then_some(0));
                let list = walked.join(".");
                let index = index.filter(|&index| index <= items.len()).ok_or_else(|| {
                    format!(
                        "`{list}` has {} entries, none of them {step:?}; pick one by number, as in {list}.0",
                        items.len()
                    )
                })?;
                if index == items.len() {
                    items.push(Table::new().into());
                }
                walked.push(index.to_string());
                place = &mut items[index];
            }
            _ => {
                return Err(format!(
                    "`{}` is a single value, and has no `{step}`; set it as a whole",
                    walked.join(".")
                ));
            }
        }
    }
    if walked.is_empty() {
        return Err("the key is empty; write it like network.loss=0.01".into());
    }
    *place = value;
    Ok(walked.join("."))
}

/// Where in `text` the key is set or, failing that, the nearest table on the way to it begins.
pub(super) fn span_in(text: &str, key: &str) -> Option<Range<usize>> {
    let root = DeValue::Table(DeTable::parse(text).ok()?.into_inner());
    let (mut place, mut span) = (&root, None);
    for step in steps(key) {
        let found = match place {
            DeValue::Table(table) => table.iter().find(|(name, _)| name.get_ref() == step).map(|(name, value)| {
                let is_header = value.span().start <= name.span().start;
                (if is_header { value.span() } else { name.span().start..value.span().end }, value)
            }),
            DeValue::Array(items) => {
                step.parse::<usize>().ok().and_then(|index| items.get(index)).map(|item| (item.span(), item))
            }
            _ => None,
        };
        let Some((found_span, value)) = found else { break };
        (place, span) = (value.get_ref(), Some(found_span));
    }
    span
}
