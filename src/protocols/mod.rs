//! The built-in protocols, one module each.

mod support;
