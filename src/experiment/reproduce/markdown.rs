//! `claims.md`: the verdicts, ready to paste into a document.

use crate::report::{Judgement, PaperView, Ruling};

pub(super) fn claims(papers: &[PaperView]) -> String {
    papers.iter().map(of_paper).collect::<Vec<_>>().join("\n")
}

/// One table of all claims, and one of means for each experiment that has no claim.
fn of_paper(paper: &PaperView) -> String {
    let views = || paper.experiments.iter().map(|(_, view)| view);
    let judgements = || views().flat_map(|view| &view.judgements);
    let mut text = format!("### {}\n\n{}; `{}`.", paper.title, paper.authors, paper.name);
    if judgements().next().is_some() {
        let header = header(&["Claim", "Paper", "Measured", "Holds if", "Verdict"].map(str::to_owned));
        text +=
            &format!(" {}.\n\n{header}{}", Judgement::tally(judgements()), judgements().map(row).collect::<String>());
    } else {
        text += "\n";
    }
    for view in views().filter(|view| view.judgements.is_empty()) {
        let rows: Vec<Vec<String>> =
            view.own_means().iter().map(|row| row.iter().map(|it| escaped(it)).collect()).collect();
        let Some((names, rows)) = rows.split_first() else { continue };
        let rows: String = rows.iter().map(|cells| line(cells)).collect();
        text += &format!("\n#### {}\n\n{}\n\n{}{rows}", escaped(&view.name), escaped(&view.about), header(names));
    }
    text
}

fn header(names: &[String]) -> String {
    line(names) + &line(&vec!["---".to_owned(); names.len()])
}

fn line(cells: &[String]) -> String {
    format!("| {} |\n", cells.join(" | "))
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
    line(&cells)
}

fn escaped(text: &str) -> String {
    let shown = |character: char| match character {
        '\\' | '|' | '*' | '<' | '[' | '`' | '&' => format!("\\{character}"),
        _ if character.is_control() => " ".into(),
        _ => character.to_string(),
    };
    text.chars().map(shown).collect()
}
