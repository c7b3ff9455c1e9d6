use super::*;

#[test]
fn every_saving_of_a_text_decodes_alike() {
    let lines = |text: &str| text.split_whitespace().map(str::to_owned).collect::<Vec<_>>();
    let text = "name = \"Zürich\"\nprice = \"5 €\"\n";
    for save in SAVINGS {
        let decoded = with_file(save(text), read_text).unwrap();
        assert_eq!(lines(&decoded), lines(text));
        assert!(!decoded.contains(['\r', '\u{feff}']));
    }
}

#[test]
fn text_in_another_encoding_is_refused_with_its_place() {
    let western = graph(b"Oslo,Bern\r\nBern,Gen\xe8ve\r\n").unwrap_err();
    assert!(western.starts_with(":2: character 9 is not UTF-8; save the file as UTF-8"), "{western}");
    assert!(graph(b"\xff\xfea\0 \0\0\xd8b\0").unwrap_err().starts_with(":1: character 3 is not UTF-16LE"));
    let unmarked: Vec<u8> = "a b\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert!(graph(unmarked).unwrap_err().starts_with(":1: there is a NUL byte, so this is not UTF-8"));
}

#[test]
fn a_name_equals_itself_however_its_accent_is_stored() {
    assert_eq!(graph("Gen\u{e8}ve,Bern\nGene\u{300}ve,Basel\n").unwrap().peers, 3);
    assert_eq!(graph("New York,Bern\nNew\u{a0}York\u{200b},Basel\n").unwrap().peers, 3);
}

#[test]
fn files_that_are_not_the_data_are_named_for_what_they_are() {
    assert_refused(
        graph,
        &[
            ("", "is empty"),
            ("# nothing\n,,\n", "only comments"),
            ("version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
            ("<!DOCTYPE html>\n<html>", "web page"),
            ("1 2\n3\0 4\n", ":2: there is a NUL byte"),
        ],
    );
    let folder = tempfile::tempdir().unwrap();
    assert!(read_text(folder.path()).unwrap_err().to_string().contains("is a folder"));
    assert!(read_text(&folder.path().join("absent")).unwrap_err().to_string().contains("no such file"));
}

#[test]
fn lists_of_numbers_take_headings_and_decimal_commas() {
    let numbers = |text| with_file(text, |path| read_numbers(path, None)).map(|numbers| format!("{numbers:?}"));
    let forms = ["0.5\n1e-3\n", "# keys\nKey\n0.5\n\n0.001", "0,5\n0,001\n", "0.5,\n0.001,\n", "key;\n0,5;\n0,001;\n"];
    assert_read(numbers, &forms.map(|form| (form, "[0.5, 0.001]")));
    assert_refused(
        numbers,
        &[
            ("0.5\nhalf\n", ":2: \"half\" is not a number"),
            ("NaN\n0.5\n", ":1: \"NaN\" is not a number"),
            ("id,place\n1,5\n", "columns = { key = "),
            ("1,500\n2,250\n", "decimals or thousands"),
            ("0.5\n0,25\n", ":2: \"0,25\" has a comma"),
            ("key\n", "no rows of data"),
        ],
    );
}

#[test]
fn a_column_called_key_needs_no_setting() {
    let numbers = |text| with_file(text, |path| read_numbers(path, None)).map(|numbers| format!("{numbers:?}"));
    let forms = [
        "peer,key\na,0.5\nb,0.25\n",
        "Key;peer\n0,5;a\n0,25;b\n",
        "\"peer\" \"key\"\n\"1\" 7 0.5\n\"2\" 8 0.25\n",
        ",0\n0,0.5\n1,0.25\n",
        "\"x\"\n\"1\" 0.5\n\"2\" 0.25\n",
        "key positions\n0.5\n0.25\n",
        "# key positions\n0,5\n0,25\n",
    ];
    assert_read(numbers, &forms.map(|form| (form, "[0.5, 0.25]")));
}
