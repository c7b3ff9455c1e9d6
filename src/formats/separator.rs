//! What stands between the cells of a table, and which lines are not part of it.

/// What spreadsheets write in a cell whose formula failed. These are not comments.
const FORMULA_ERRORS: [&str; 7] = ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Separator {
    /// Any run of spaces and tabs.
    Spaces,
    /// One ASCII character, so that cells can be empty or hold spaces.
    Mark(u8),
}

impl Separator {
    pub const TAB: Self = Self::Mark(b'\t');
    pub const SEMICOLON: Self = Self::Mark(b';');

    /// The separator that `text` declares, or else the one that most of its first lines use.
    pub fn of(text: &str) -> Self {
        if let Some(mark) = text.lines().next().and_then(declared) {
            return Self::Mark(mark);
        }
        let lines = opening_lines(text);
        if lines.is_empty() {
            return Self::Spaces;
        }
        // Titles come first, so the later lines are surely the table.
        let body = &lines[lines.len() / 2..];
        let count = |lines: &[String], mark| lines.iter().filter(|line| separates(line, mark)).count();
        // Among equals the last wins: a tab is the least likely to be part of a cell.
        let usual = [',', '|', ';', '\t'].into_iter().filter(|&mark| 2 * count(body, mark) >= body.len());
        match usual.max_by_key(|&mark| count(&lines, mark)) {
            Some('\t') if body.iter().any(|line| line.split('\t').any(is_several_numbers)) => Self::Spaces,
            // Counts above the table are often written with spaces.
            Some('\t') if is_several_numbers(&lines[0]) && !lines[1..].iter().any(|it| it.contains(' ')) => {
                Self::Spaces
            }
            Some(mark) => Self::Mark(mark as u8),
            None if body.iter().all(|line| line.contains(':') && !line.contains([' ', '\t'])) => Self::Mark(b':'),
            None => Self::Spaces,
        }
    }
}

/// The mark in the line `sep=;`, which tells Excel the separator.
fn declared(line: &str) -> Option<u8> {
    match line.trim_matches('"').as_bytes() {
        [b's', b'e', b'p', b'=', mark] if *mark != b'"' && *mark != b' ' => Some(*mark),
        _ => None,
    }
}

/// Whether a line, given without its indent, is a comment or otherwise no row of a table.
pub(super) fn is_comment(line: &str) -> bool {
    match line.as_bytes().first() {
        Some(b'#') => !FORMULA_ERRORS.iter().any(|error| line.starts_with(error)),
        Some(b'%') => true,
        Some(b'/') => line.starts_with("//"),
        Some(b'`') => line.starts_with("```"),
        Some(b's' | b'"') => declared(line).is_some(),
        _ => false,
    }
}

pub(super) fn is_formula_error(cell: &str) -> bool {
    FORMULA_ERRORS.contains(&cell)
}

/// The lines that are neither blank nor comments, trimmed, each with its number.
pub(super) fn content_lines(text: &str) -> impl Iterator<Item = (&str, usize)> {
    text.lines().map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty() && !is_comment(line))
}

/// The comments near the top, where a file says what it holds.
pub(super) fn opening_comments(text: &str) -> impl Iterator<Item = String> {
    text.lines().take(20).map(str::trim).filter(|line| is_comment(line)).map(str::to_owned)
}

/// The starts of the first rows, less what may hold any character: quoted text, attributes in
/// braces and closing comments.
pub(super) fn opening_lines(text: &str) -> Vec<String> {
    let bare = |(line, _): (&str, usize)| {
        let line = &line[..line.floor_char_boundary(2_000)];
        let line = [" {", "\t{", " # "].iter().fold(line, |line, end| line.split(end).next().unwrap_or(line));
        let unquoted = line.split('"').step_by(2).collect::<Vec<_>>().join("_");
        unquoted.trim_end_matches([',', ';', '|']).to_owned()
    };
    content_lines(text).map(bare).filter(|line| !line.is_empty()).take(64).collect()
}

fn separates(line: &str, mark: char) -> bool {
    line.contains(mark) && !(mark == ',' && has_only_decimal_commas(line))
}

/// Whether something else splits the line, and leaves each comma inside a number.
fn has_only_decimal_commas(line: &str) -> bool {
    let cells: Vec<&str> = line.split([' ', '\t', ';', '|']).filter(|cell| !cell.is_empty()).collect();
    let is_number = |cell: &&str| !cell.starts_with(',') && !cell.ends_with(',') && is_decimal(cell);
    // "Site 1,5" is two cells with a comma between them.
    (cells.len() > 2 || cells.len() == 2 && cells.iter().all(is_number))
        && cells.iter().filter(|cell| cell.contains(',')).all(is_number)
}

fn is_several_numbers(cell: &str) -> bool {
    cell.trim().contains(' ') && cell.split_ascii_whitespace().all(is_decimal)
}

/// Whether `cell` is a finite number, with a decimal point or comma.
pub(super) fn is_decimal(cell: &str) -> bool {
    cell.replacen(',', ".", 1).parse().is_ok_and(f64::is_finite)
}
