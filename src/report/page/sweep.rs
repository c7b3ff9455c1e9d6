//! The page of a sweep, and that of the papers' experiments.

use super::chart::Chart;
use super::markup::{Markup, html, join};
use super::parts::{Page, Tone, cells, folded, grid, remark, section, sentence, table, verdict, wrap};
use crate::observe::RunVerdict;
use crate::report::{Folder, Judgement, OutputError, Ruling, heading};
use crate::text::{counted, grouped};

/// What a page shows of a sweep.
pub(crate) struct SweepView {
    pub name: String,
    pub about: String,
    pub combinations: usize,
    pub seeds: usize,
    pub judgements: Vec<Judgement>,
    pub charts: Vec<Chart>,
    /// How many columns of `means` are varied keys.
    pub keys: usize,
    /// How many columns after those are the sweep's own metrics.
    pub own_metrics: usize,
    /// A header, and a row for each combination.
    pub means: Vec<Vec<String>>,
    /// Runs, each with what went wrong in it.
    pub failures: Vec<(String, String)>,
    pub errors: Vec<(String, String)>,
    pub caveats: Vec<(String, String)>,
    pub missing: Vec<String>,
    pub verdict: RunVerdict,
    /// How many runs had each verdict, and how they served.
    pub grounds: String,
}

pub(crate) struct PaperView {
    pub name: &'static str,
    pub title: &'static str,
    pub authors: &'static str,
    /// Each with its name within the paper.
    pub experiments: Vec<(String, SweepView)>,
}

impl SweepView {
    fn runs(&self) -> usize {
        self.combinations * self.seeds
    }

    fn size(&self) -> String {
        format!("{} × {}", counted(self.combinations, "combination"), counted(self.seeds, "seed"))
    }

    /// A sentence for each way in which runs went wrong.
    fn problems(&self) -> Vec<String> {
        let kinds = [
            (self.missing.len(), "Missing"),
            (self.errors.len(), "Ended in an error, with no figures"),
            (self.failures.len(), "Failed"),
            (self.caveats.len(), "Have caveats"),
        ];
        let line = |(count, what): (usize, &str)| {
            format!("{what}: {} of {}.", grouped(count as u64), counted(self.runs(), "run"))
        };
        kinds.into_iter().filter(|it| it.0 > 0).map(line).collect()
    }

    fn bad_runs(&self) -> Markup {
        let row = |tone: Tone, status: &str, run: &String, words: &str| {
            [vec![tone.badge(status)], cells([run, words])].concat()
        };
        let errors = self.errors.iter().map(|(run, why)| row(Tone::Bad, "error", run, why));
        let missing = self.missing.iter().map(|run| row(Tone::Doubtful, "missing", run, ""));
        let failures = self.failures.iter().map(|(run, what)| row(Tone::Bad, "failed", run, what));
        let caveats = self.caveats.iter().map(|(run, what)| row(Tone::Doubtful, "caveat", run, what));
        table(&["Status", "Run", "Problem"], 3, errors.chain(missing).chain(failures).chain(caveats))
    }

    /// `means`, with only the sweep's own metrics if it has any.
    pub fn own_means(&self) -> Vec<Vec<String>> {
        let columns = if self.own_metrics > 0 { self.keys + self.own_metrics } else { usize::MAX };
        self.means.iter().map(|row| row.iter().take(columns).cloned().collect()).collect()
    }

    fn table_of(&self, means: &[Vec<String>]) -> Markup {
        means.split_first().map(|(header, rows)| table(header, self.keys, rows.iter().map(cells))).unwrap_or_default()
    }

    fn curves(&self) -> Markup {
        grid(self.charts.iter().map(Chart::card))
    }
}

fn tone(ruling: Ruling) -> Tone {
    match ruling {
        Ruling::Holds => Tone::Good,
        Ruling::DoesNotHold => Tone::Bad,
        Ruling::Unclear | Ruling::Unmeasured => Tone::Doubtful,
    }
}

fn claims(judgements: &[Judgement]) -> Markup {
    let claim = |it: &Judgement| {
        let figure = |label: &str, words: &str| html!("<div class=\"figure\"><small>{}</small>{}</div>", label, words);
        html!(
            "<div class=\"claim\"><div>{}</div><div class=\"says\">{} <span>{}</span>{}</div>{}{}{}</div>\n",
            tone(it.ruling).badge(it.ruling.words()),
            it.says,
            it.source,
            remark(&it.note),
            figure("Paper", if it.paper.is_empty() { "–" } else { &it.paper }),
            figure("Measured", &it.figure()),
            figure("Holds if", &it.rule()),
        )
    };
    wrap(join(judgements.iter().map(claim)), |claims| html!("<div class=\"card claims\">{}</div>\n", claims))
}

const INTERVALS: &str = "Figures are means over the seeds. Bars and ± give 95% confidence intervals.";

pub(crate) fn write_sweep_page(folder: &Folder, view: &SweepView) -> Result<(), OutputError> {
    let (problems, all_hold) = (view.problems(), view.judgements.iter().all(|it| it.ruling == Ruling::Holds));
    let tally = (!view.judgements.is_empty()).then(|| Judgement::tally(view.judgements.iter()));
    let has_caveats = !view.caveats.is_empty();
    let (tone, headline) = match &tally {
        _ if !view.missing.is_empty() => (Tone::Doubtful, "Incomplete".into()),
        Some(tally) if view.verdict < RunVerdict::Inconclusive => {
            (if all_hold && problems.is_empty() { Tone::Good } else { Tone::Doubtful }, tally.clone())
        }
        _ => (Tone::of(view.verdict, has_caveats), heading(view.verdict, has_caveats)),
    };
    let mut lines = vec![sentence(&view.grounds)];
    lines.extend(has_caveats.then(|| format!("Caveats are noted for {}.", counted(view.caveats.len(), "run"))));
    lines.extend(
        view.errors
            .iter()
            .chain(&view.failures)
            .chain(&view.caveats)
            .next()
            .map(|(run, what)| format!("The first is {run}: {what}")),
    );
    lines.extend(tally.filter(|tally| *tally != headline).map(|tally| format!("{tally}.")));
    let body = [
        about(&view.about),
        section("Claims", [claims(&view.judgements)]),
        section("Curves", [wrap(view.curves(), |curves| html!("{}{}", curves, remark(INTERVALS)))]),
        section("Means", [view.table_of(&view.means), remark("sweep.csv has every metric, and runs.csv every run.")]),
        section("Runs to look into", [view.bad_runs()]),
    ];
    let verdict = verdict(tone, &headline, &lines);
    Page { kind: "sweep", title: &view.name, facts: view.size(), verdict, body: join(body) }.write(folder)
}

fn about(words: &str) -> Markup {
    wrap(html!("{}", words), |words| html!("<p class=\"about\">{}</p>", words))
}

impl PaperView {
    fn judgements(&self) -> impl Iterator<Item = &Judgement> {
        self.experiments.iter().flat_map(|(_, view)| &view.judgements)
    }

    fn overview(&self) -> Markup {
        let pip = |it: &Judgement| {
            html!("<i class=\"{}\" title=\"{}: {}\"></i>", tone(it.ruling).class(), it.ruling.words(), it.says)
        };
        html!(
            "<a href=\"#{}\"><span><strong>{}</strong><small>{}</small></span><span><span class=\"pips\">{}</span><small>{}</small></span></a>",
            self.name,
            self.title,
            self.authors,
            join(self.judgements().map(pip)),
            Judgement::tally(self.judgements()),
        )
    }

    fn section(&self) -> Markup {
        let experiment = |(name, view): &(String, SweepView)| {
            let facts = [format!("{}/{name}.toml · {}.", self.name, view.size())].into_iter().chain(view.problems());
            // Without claims, the means are what the experiment has to say.
            let (findings, details) = match view.judgements.is_empty() {
                true => (view.table_of(&view.own_means()), view.bad_runs()),
                false => (claims(&view.judgements), html!("{}{}", view.table_of(&view.means), view.bad_runs())),
            };
            let facts = folded(&facts.collect::<Vec<_>>().join(" "), details);
            html!(
                "<article><h3>{}</h3>{}{}{}{}</article>\n",
                view.name,
                about(&view.about),
                findings,
                view.curves(),
                facts
            )
        };
        let experiments = join(self.experiments.iter().map(experiment));
        html!(
            "<section class=\"paper\" id=\"{}\"><h2>{}</h2><p class=\"facts\">{}</p>{}</section>\n",
            self.name,
            self.title,
            self.authors,
            experiments
        )
    }
}

pub(crate) fn write_papers_page(folder: &Folder, papers: &[PaperView]) -> Result<(), OutputError> {
    let views = || papers.iter().flat_map(|paper| &paper.experiments).map(|(_, view)| view);
    let judgements = || papers.iter().flat_map(PaperView::judgements);
    let gaps: usize = views().map(|view| view.missing.len() + view.errors.len()).sum();
    let mut lines = vec![format!(
        "{INTERVALS} A claim holds if its whole interval is in the stated range, and does not if all of it is outside."
    )];
    lines.extend((gaps > 0).then(|| format!("Missing, or ended in an error: {}.", counted(gaps, "run"))));
    let tone = match judgements().all(|it| it.ruling == Ruling::Holds) {
        _ if gaps > 0 => Tone::Doubtful,
        true => Tone::Good,
        false => Tone::Plain,
    };
    let sizes = [(views().count(), "experiment"), (views().map(SweepView::runs).sum(), "run")];
    let overview = html!("<nav class=\"card\">{}</nav>\n", join(papers.iter().map(PaperView::overview)));
    Page {
        kind: "reproduction",
        title: "The papers, put to the test",
        facts: sizes.map(|(count, noun)| counted(count, noun)).join(" · "),
        verdict: verdict(tone, &Judgement::tally(judgements()), &lines),
        body: join([overview].into_iter().chain(papers.iter().map(PaperView::section))),
    }
    .write(folder)
}
