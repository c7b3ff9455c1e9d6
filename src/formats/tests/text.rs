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
    let unmarked: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(with_file(unmarked, read_text).unwrap(), text);
}

#[test]
fn a_guess_at_the_code_page_is_reported_and_a_doubtful_one_refused() {
    let western = graph(b"Z\xfcrich,Bern\nBern,Gen\xe8ve\n").unwrap();
    assert_eq!(western.names.unwrap(), ["Bern", "Genève", "Zürich"]);
    assert!(western.warnings[0].contains("Windows-1252"));
    let cyrillic = encoding_rs::WINDOWS_1251.encode("a,b\nМосква,Казань\n").0;
    assert!(graph(cyrillic).unwrap_err().starts_with(":2: the text is in neither UTF-8 nor"));
    assert!(graph(b"Z\xc3\xbcrich,Bern\nBern,Gen\xe8ve\n").unwrap_err().starts_with(":2: a character is not UTF-8"));
}

#[test]
fn xml_is_decoded_as_it_declares() {
    let xml = "<?xml version='1.0' encoding='windows-1251'?><graphml><graph><node id='Москва'/></graph></graphml>";
    assert_eq!(graph(encoding_rs::WINDOWS_1251.encode(xml).0).unwrap().names.unwrap(), ["Москва"]);
}

#[test]
fn a_name_equals_itself_however_its_accent_is_stored() {
    assert_eq!(graph("Gen\u{e8}ve,Bern\nGene\u{300}ve,Basel\n").unwrap().peers, 3);
}

#[test]
fn files_that_are_not_the_data_are_named_for_what_they_are() {
    assert_refused(
        graph,
        &[
            ("", "is empty"),
            ("# nothing\n,,\n", "only comments"),
            ("PK\x03\x04....", "the zip data is damaged"),
            ("BZh91AY&SY", "bzip2"),
            ("version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
            ("<!DOCTYPE html>\n<html>", "web page"),
            ("1 2\n3\0 4\n", ":2: there is a NUL byte"),
        ],
    );
    let packed = gzip(b"1 2\n2 3\n");
    assert!(graph(&packed[..packed.len() - 6]).unwrap_err().contains("cut short"));
    assert!(graph(gzip(&packed)).unwrap_err().contains("packed twice"));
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
            ("id,place\n1,5\n", "several columns"),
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
        "key positions\n0.5\n0.25\n",
        "# key positions\n0,5\n0,25\n",
    ];
    assert_read(numbers, &forms.map(|form| (form, "[0.5, 0.25]")));
}
