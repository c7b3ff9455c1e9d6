//! GraphML. Peers are named by their nodes' ids.

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::links::Links;
use crate::formats::error::{Flaw, abridged, quoted, too_deep};
use crate::formats::limits;

pub(super) fn read(text: &str, links: &mut Links) -> Result<(), Flaw> {
    // An edge may come before its nodes, so the nodes get a pass of their own.
    let (mut graphs, mut attributes) = (0, 0);
    each_element(text, |element, depth, is_in_graph| {
        match element.local_name().into_inner() {
            "graphml" | "graph" if depth == 0 => {}
            root if depth == 0 => {
                return Err(format!("it is XML that opens with {}, not GraphML; export GraphML", quoted(root)));
            }
            "graph" if depth == 1 && graphs > 0 => {
                return Err("a second graph starts here; keep one in the file".into());
            }
            "graph" if depth == 1 => graphs += 1,
            "node" if is_in_graph => links.declare(&attribute(element, "id")?)?,
            "hyperedge" if is_in_graph => return Err("a hyperedge is no link of two peers; write it as edges".into()),
            "data" => attributes += 1,
            _ => {}
        }
        Ok(())
    })?;
    links.notes.skip_some(attributes, "data element");
    each_element(text, |element, _, is_in_graph| match element.local_name().into_inner() {
        "edge" if is_in_graph => links.link_declared(&attribute(element, "source")?, &attribute(element, "target")?),
        _ => Ok(()),
    })
}

/// Visits each element, with its depth and whether its parent is a graph.
fn each_element(text: &str, mut visit: impl FnMut(&BytesStart, usize, bool) -> Result<(), String>) -> Result<(), Flaw> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    // For each open element, whether it is a graph.
    let mut open: Vec<bool> = Vec::new();
    loop {
        let offset = reader.buffer_position() as usize;
        let flaw = |cause: String| Flaw::within(text, offset, cause);
        match reader.read_event() {
            Ok(Event::Start(_)) if open.len() == limits::NESTING => return Err(flaw(too_deep())),
            Ok(Event::Start(element)) => {
                visit(&element, open.len(), open.last() == Some(&true)).map_err(flaw)?;
                open.push(element.local_name().into_inner() == "graph");
            }
            Ok(Event::End(_)) => drop(open.pop()),
            Ok(Event::Eof) if open.is_empty() => return Ok(()),
            Ok(Event::Eof) => {
                return Err(flaw("the XML ends before its elements do; download or export it again".into()));
            }
            Ok(_) => {}
            Err(error) => return Err(flaw(malformed(error))),
        }
    }
}

fn attribute(element: &BytesStart, name: &str) -> Result<String, String> {
    let missing = || format!("this <{}> has no {name}; add one", element.local_name().into_inner());
    let attribute = element.try_get_attribute(name).map_err(malformed)?.ok_or_else(missing)?;
    Ok(attribute.normalized_value(XmlVersion::Implicit1_0).map_err(malformed)?.trim().to_owned())
}

fn malformed(error: impl ToString) -> String {
    format!("the XML is broken ({}); correct it or export it again", abridged(error))
}
