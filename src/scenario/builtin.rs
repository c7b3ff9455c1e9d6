//! The scenarios that ship inside the program.

/// The name and text of each file in `scenarios/`, in order of name.
pub(crate) const BUILT_IN: &[(&str, &str)] =
    if cfg!(feature = "protocols") { include!(concat!(env!("OUT_DIR"), "/scenarios.rs")) } else { &[] };
