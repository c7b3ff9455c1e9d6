//! Graph generators and measures.
