//! Files as `bzip2`, `xz`, `zstd` and `zip` wrote them. Each holds a triangle of three peers.

use super::graphs::describe;
use super::*;

const PACKED: [(&str, &[u8]); 4] = [
    ("bz2", include_bytes!("../../../tests/cases/packed/links.bz2")),
    ("xz", include_bytes!("../../../tests/cases/packed/links.xz")),
    ("zst", include_bytes!("../../../tests/cases/packed/links.zst")),
    ("zip", include_bytes!("../../../tests/cases/packed/links.zip")),
];
const TRIANGLE: &str = "ann-bob ann-cy bob-cy";

fn unpacked(extension: &str, packed: impl AsRef<[u8]>) -> Result<GraphFile, String> {
    with_extension(extension, packed, |path| read_graph(path, None, None))
}

#[test]
fn each_packing_is_read() {
    for (name, packed) in PACKED {
        assert_eq!(describe(unpacked(&name.to_uppercase(), packed).unwrap()), TRIANGLE, "{name}");
    }
}

#[test]
fn packed_files_joined_end_to_end_are_read_whole() {
    for (name, packed) in &PACKED[..3] {
        let file = unpacked(name, packed.repeat(2)).unwrap();
        assert_eq!((file.edges.len(), describe(file)), (6, TRIANGLE.into()), "{name}");
    }
}

#[test]
fn a_packed_file_that_is_cut_short_is_refused() {
    for (name, packed) in PACKED {
        for length in 10..packed.len() {
            let refusal = unpacked(name, &packed[..length]).unwrap_err();
            assert!(refusal.contains("cannot be unpacked"), "{length}: {refusal}");
        }
    }
}

#[test]
fn a_damaged_byte_never_changes_the_graph() {
    for (name, packed) in PACKED {
        for place in 10..packed.len() {
            let mut damaged = packed.to_vec();
            damaged[place] ^= 0x10;
            let is_right = |file: GraphFile| file.edges.len() == 3 && describe(file) == TRIANGLE;
            assert!(unpacked(name, damaged).ok().is_none_or(is_right), "{name}, byte {place}");
        }
    }
}

#[test]
fn a_zip_archive_must_leave_no_choice_of_file() {
    assert!(
        unpacked("zip", PACKED[3].1).unwrap().skipped.contains(&"all of the zip archive but \"links.txt\"".to_owned())
    );
    let refusal = unpacked("zip", include_bytes!("../../../tests/cases/packed/two-files.zip")).unwrap_err();
    assert!(refusal.contains("holds 2 files, such as \"links.txt\" and \"more.txt\""), "{refusal}");
}

#[test]
fn the_extension_alone_says_how_a_file_is_packed() {
    let packed = gzip(b"1 2\n2 3\n");
    assert!(unpacked("gz", &packed[..packed.len() - 6]).unwrap_err().contains("download it again"));
    assert!(unpacked("gz", "1 2\n2 3\n3 4\n").unwrap_err().contains("not packed as its extension says"));
    assert!(unpacked("txt", &packed).unwrap_err().contains("end its name in .gz"));
    assert!(unpacked("xlsx", PACKED[3].1).unwrap_err().contains("save a workbook or other data as CSV"));
    let tar = [&[b'x'; 256][..], b"\0ustar"].concat();
    assert!(unpacked("tar.gz", gzip(&tar)).unwrap_err().contains("unpack an archive"));
}
