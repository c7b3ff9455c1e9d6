//! `claims.md`: the verdicts, ready to paste into a document.

use crate::report::{Judgement, PaperView, Ruling};

pub(super) fn claims(papers: &[PaperView]) -> String {
    let of_paper = |paper: &PaperView| {
        let judgements = || paper.experiments.iter().flat_map(|(_, view)| &view.judgements);
        format!(
            "### {}\n\n{}; `{}`. {}.\n\n| Claim | Paper | Measured | Holds if | Verdict |\n| --- | --- | --- | --- | --- |\n{}",
            paper.title,
            paper.authors,
            paper.name,
            Judgement::tally(judgements()),
            judgements().map(row).collect::<String>(),
        )
    };
    papers.iter().map(of_paper).collect::<Vec<_>>().join("\n")
}

fn row(claim: &Judgement) -> String {
    let around = |before: &str, text: &str, after: &str| match text {
        "" => String::new(),
        _ => format!("{before}{}{after}", escaped(text)),
    };
    let stress = if claim.ruling == Ruling::Holds { "" } else { "**" };
    let cells = [
        escaped(&claim.says) + &around(" (", &claim.source, ")") + &around("<br>*", claim.note.trim(), "*"),
        escaped(&claim.paper),
        claim.figure(),
        claim.rule(),
        around(stress, claim.ruling.words(), stress),
    ];
    format!("| {} |\n", cells.join(" | "))
}

fn escaped(text: &str) -> String {
    let shown = |character: char| match character {
        '\\' | '|' | '*' | '<' | '[' | '`' | '&' => format!("\\{character}"),
        _ if character.is_control() => " ".into(),
        _ => character.to_string(),
    };
    text.chars().map(shown).collect()
}
