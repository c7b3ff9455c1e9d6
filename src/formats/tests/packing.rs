//! Files as `bzip2`, `xz`, `zstd` and `zip` wrote them. Each holds a triangle of three peers.

use super::*;

const PACKED: [(&str, &[u8]); 4] = [
    ("bzip2", include_bytes!("../../../tests/cases/packed/links.bz2")),
    ("xz", include_bytes!("../../../tests/cases/packed/links.xz")),
    ("zstd", include_bytes!("../../../tests/cases/packed/links.zst")),
    ("zip", include_bytes!("../../../tests/cases/packed/links.zip")),
];
const TRIANGLE: [(u32, u32); 3] = [(0, 1), (1, 2), (2, 0)];

#[test]
fn each_packing_is_read() {
    for (name, packed) in PACKED {
        let file = graph(packed).unwrap();
        assert_eq!(file.edges, TRIANGLE, "{name}");
        assert_eq!(file.names.unwrap(), ["ann", "bob", "cy"], "{name}");
    }
}

#[test]
fn packed_files_joined_end_to_end_are_read_whole() {
    for (name, packed) in &PACKED[..3] {
        assert_eq!(graph(packed.repeat(2)).unwrap().edges, TRIANGLE.repeat(2), "{name}");
    }
}

#[test]
fn a_packed_file_that_is_cut_short_is_refused_by_name() {
    for (name, packed) in PACKED {
        for length in 10..packed.len() {
            let refusal = graph(&packed[..length]).unwrap_err();
            assert!(refusal.contains(&format!("the {name} data is damaged or cut short")), "{length}: {refusal}");
        }
    }
}

#[test]
fn a_damaged_byte_never_changes_the_graph() {
    for (name, packed) in PACKED {
        for place in 10..packed.len() {
            let mut damaged = packed.to_vec();
            damaged[place] ^= 0x10;
            let is_right = |file: GraphFile| file.edges == TRIANGLE && file.names.unwrap() == ["ann", "bob", "cy"];
            assert!(graph(damaged).ok().is_none_or(is_right), "{name}, byte {place}");
        }
    }
}

#[test]
fn a_zip_archive_must_leave_no_choice_of_file() {
    assert!(graph(PACKED[3].1).unwrap().skipped.contains(&"all of the zip archive but \"links.txt\"".to_owned()));
    let refusal = graph(include_bytes!("../../../tests/cases/packed/two-files.zip")).unwrap_err();
    assert!(refusal.contains("holds 2 files, such as \"links.txt\" and \"more.txt\""), "{refusal}");
}

#[test]
fn other_packings_and_binary_tables_are_refused_by_name() {
    let tar = [&[b'x'; 256][..], b"\0ustar"].concat();
    let marks: [(&[u8], &str); 8] = [
        (b"7z\xbc\xaf\x27\x1c", "7-Zip"),
        (b"Rar!\x1a\x07", "RAR"),
        (b"PAR1\x15\x04", "Parquet"),
        (b"SQLite format 3\0", "SQLite"),
        (b"\x93NUMPY\x01", "NumPy"),
        (b"\x89HDF\r\n", "HDF5"),
        (&tar, "tar archive"),
        (&gzip(&tar), "tar archive"),
    ];
    for (bytes, name) in marks {
        let refusals = [graph(bytes).unwrap_err(), latencies(bytes).unwrap_err(), trace(bytes).unwrap_err()];
        assert!(refusals.iter().all(|refusal| refusal.contains(name)), "{refusals:?}");
    }
}
