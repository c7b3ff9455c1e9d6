//! Graphs in GML. Peers are named by their labels if each has its own, as NetworkX has it, and else by their ids.

use super::links::Links;
use crate::formats::error::Flaw;
use crate::formats::gml::each_list;
use crate::formats::names::Names;

pub(super) fn read(text: &str, links: &mut Links) -> Result<(), Flaw> {
    let mut labels = Some(Names::within(text));
    // An edge may come before its nodes, so the nodes get a pass of their own.
    each_list(text, "node", ["id", "label"], |[id, label]| {
        // No edge can name a node without an id.
        let made_up = || format!("node {}", links.names.len() + 1).into();
        let id = id.or(label.clone().filter(|label| !links.names.has(label))).unwrap_or_else(made_up);
        links.declare(&id)?;
        let is_new = |labels: &mut Names| {
            label.is_some_and(|label| labels.index(&label).is_ok()) && labels.len() == links.names.len()
        };
        labels = labels.take().and_then(|mut labels| is_new(&mut labels).then_some(labels));
        Ok(())
    })?;
    each_list(text, "edge", ["source", "target"], |ends| match ends {
        [Some(source), Some(target)] => links.link_declared(&source, &target),
        _ => Err("this edge lacks a source or a target; add it".to_owned()),
    })?;
    if let Some(labels) = labels {
        links.names = labels;
    }
    Ok(())
}
