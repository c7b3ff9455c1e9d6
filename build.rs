//! Lists the files of `scenarios/` and of `scenarios/papers/`, so that each is built into the program.

use std::path::PathBuf;
use std::{env, fs, io};

/// The names in a folder that end with `suffix`, without it, in order.
fn names(folder: &str, suffix: &str) -> io::Result<Vec<String>> {
    let mut names: Vec<String> = Vec::new();
    for entry in fs::read_dir(folder)? {
        names.extend(entry?.file_name().to_string_lossy().strip_suffix(suffix).map(str::to_owned));
    }
    names.retain(|name| !name.starts_with('.'));
    names.sort();
    Ok(names)
}

/// For each scenario of a folder, a tuple of `prefix`, its name and its text.
fn entries(folder: &str, prefix: &str) -> io::Result<String> {
    let entry = |name: &String| {
        format!("({prefix}{name:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/{folder}/{name}.toml\"))),\n")
    };
    Ok(names(folder, ".toml")?.iter().map(entry).collect())
}

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=scenarios");
    let out: PathBuf = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?.into();
    fs::write(out.join("scenarios.rs"), format!("&[{}]", entries("scenarios", "")?))?;
    let of_paper = |paper: &String| entries(&format!("scenarios/papers/{paper}"), &format!("{paper:?}, "));
    let experiments: String = names("scenarios/papers", "")?.iter().map(of_paper).collect::<io::Result<_>>()?;
    fs::write(out.join("experiments.rs"), format!("&[{experiments}]"))
}
