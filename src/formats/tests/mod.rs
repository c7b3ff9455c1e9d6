//! Each reader against the forms that files come in, and against broken and hostile ones.

mod columns;
mod fixes;
mod graphs;
mod hostile;
mod latencies;
mod misreadings;
mod packing;
mod sheet;
mod text;
mod traces;

use std::fmt::Debug;
use std::io::Write;
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;
use proptest::test_runner::{Config, RngSeed};

use super::contents::Session;
use super::error::InputError;
use super::*;

/// Every way to save a text that must not change its meaning.
const SAVINGS: [fn(&str) -> Vec<u8>; 9] = [
    |text| text.into(),
    |text| gzip(text.as_bytes()),
    |text| format!("\u{feff}{text}").into(),
    |text| text.replace('\n', "\r\n").into(),
    |text| text.replace('\n', "\r").into(),
    |text| text.trim_end_matches('\n').into(),
    |text| text.replace('\n', "\n\n  \n").into(),
    |text| format!("\u{feff}{text}").replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    |text| gzip(&format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>()),
];

const ONE_WAY_MS: MatrixSettings<'static> =
    MatrixSettings { unit: TimeUnit::Ms, values: MatrixValues::OneWay, format: None, columns: None };

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::new(4));
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 200, ..Config::default() }
}

/// What `read` makes of a file with this content. An error comes without its path: `:3: cause`.
fn with_file<T>(content: impl AsRef<[u8]>, read: impl FnOnce(&Path) -> Result<T, InputError>) -> Result<T, String> {
    with_extension(if content.as_ref().starts_with(b"\x1f\x8b") { "gz" } else { "txt" }, content, read)
}

fn with_extension<T>(
    extension: &str,
    content: impl AsRef<[u8]>,
    read: impl FnOnce(&Path) -> Result<T, InputError>,
) -> Result<T, String> {
    let mut file = tempfile::NamedTempFile::with_suffix(format!(".{extension}")).unwrap();
    file.write_all(content.as_ref()).unwrap();
    read(file.path()).map_err(|error| error.to_string().replace(file.path().to_str().unwrap(), ""))
}

/// The inside of an inline table of a scenario, such as `from = 1, to = 2`.
fn settings<T: serde::de::DeserializeOwned>(keys: &str) -> T {
    format!("{{ {keys} }}").parse::<toml::Value>().unwrap().try_into().unwrap()
}

fn graph(content: impl AsRef<[u8]>) -> Result<GraphFile, String> {
    with_file(content, |path| read_graph(path, None, None))
}

fn latencies(content: impl AsRef<[u8]>) -> Result<LatencyMatrix, String> {
    with_file(content, |path| read_latencies(path, ONE_WAY_MS))
}

fn trace(content: impl AsRef<[u8]>) -> Result<Sessions, String> {
    with_file(content, |path| read_sessions(path, TraceSettings::default()))
}

/// Checks that each text is refused with a message that holds the given words.
#[track_caller]
fn assert_refused<T: Debug>(read: impl Fn(&'static str) -> Result<T, String>, cases: &[(&'static str, &str)]) {
    let wrong = |&(text, words): &(&'static str, &str)| match read(text) {
        Err(message) if message.contains(words) => None,
        other => Some(format!("{text:?} should give {words:?}, not {other:?}")),
    };
    let failures: Vec<String> = cases.iter().filter_map(wrong).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

/// Checks that each text is read as what stands beside it.
#[track_caller]
fn assert_read(read: impl Fn(&'static str) -> Result<String, String>, cases: &[(&'static str, &str)]) {
    let wrong = |&(text, expected): &(&'static str, &str)| match read(text) {
        Ok(found) if found == expected => None,
        other => Some(format!("{text:?} should give {expected:?}, not {other:?}")),
    };
    let failures: Vec<String> = cases.iter().filter_map(wrong).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
