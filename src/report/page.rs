//! `report.html`: each environment's agents side by side, then all environments together, then every result.

use super::charts::{Colours, Curves, profiles};
use super::contests::{Contest, contest};
use super::summary::{Cell, Summary, Trouble};
use crate::figures::chart::{Chart, row_of_drawn};
use crate::pages::{document, escape_html, folded, heading, list, paragraph, png_address};
use crate::store::{Record, References, VIEW};
use psr_gym_core::Result;
use std::collections::BTreeSet;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Environments beyond the first number get no section, and agents beyond the second no figures.
const MOST_ENVS: usize = 100;
const MOST_GALLERIES: usize = 4;
/// More warnings, or more lines of links, are folded away.
const MOST_UNFOLDED: usize = 6;
const FIGURES: &str = "figures";

const CLEARLY_AHEAD: &str = "An agent is clearly ahead of another if a paired t-test over their seeds says so at the 5% level, with Holm's correction \
    for all the pairs in its table. Two agents that are not marked may still differ: more seeds would tell.";
const IQM: &str = "The interquartile mean (IQM) is the mean of the middle half of all scores. \
    It passes over an environment where only a few runs differ, so read it after the tables above.";

#[derive(Default)]
pub struct Page {
    pub html: String,
    /// Each chart's path from the page, and its SVG.
    pub figures: Vec<(String, String)>,
}

/// `folder` is where the page will be, which its links start from.
pub fn render(summary: &Summary, folder: &Path) -> Result<Page> {
    let envs: Vec<&[Cell]> = summary.cells.chunk_by(|a, b| a.env == b.env).collect();
    let (shown, others) = envs.split_at(envs.len().min(MOST_ENVS));
    let contests: Vec<Contest> = shown.iter().map(|cells| contest(cells)).collect();
    let colours = Colours::new(summary);

    let mut page = Page { html: introduction(summary, &envs), figures: Vec::new() };
    page.html += &list("notes", &explanations(summary, &envs, &contests));
    for (cells, contest) in shown.iter().zip(&contests) {
        page.add_environment(cells, contest, &colours, folder)?;
    }
    if !others.is_empty() {
        page.html += &paragraph(&format!("{} more environments are only under All results.", others.len()));
    }
    if summary.standings.iter().any(|standing| standing.scores.len() > 1) {
        page.add_overall(summary, &colours)?;
    }
    page.html += &all_results(summary);
    page.html.extend(others.iter().map(|cells| troubles(cells, |cell| format!("{} / {}", cell.env, cell.agent))));
    Ok(Page { html: document(summary.name, &page.html), ..page })
}

fn introduction(summary: &Summary, envs: &[&[Cell]]) -> String {
    let failed: usize = summary.cells.iter().map(Cell::failed).sum();
    let with_failures = envs.iter().filter(|cells| cells.iter().any(|cell| cell.failed() > 0));
    let names: Vec<&str> = with_failures.map(|cells| cells[0].env).collect();

    let mut html = paragraph(&match failed {
        0 => format!("{} jobs, of which none failed.", summary.records.len()),
        _ => format!("{} jobs, of which {failed} failed: see {}.", summary.records.len(), names.join(", ")),
    });
    html.extend(summary.mixed_releases().map(|warning| list("problems", &[warning])));
    html
}

/// Only of what is on the page.
fn explanations(summary: &Summary, envs: &[&[Cell]], contests: &[Contest]) -> Vec<String> {
    let scale = |record: &Record| {
        Some(match record.metrics.score.and(record.references)? {
            References { of_total_reward: true, .. } => {
                "With a score_range, a score is the total reward with that range as 0 and 1."
            }
            References { blind: Some(_), .. } => {
                "With a true model, a score of 0 is the random policy, and 1 the best plan found in that model."
            }
            _ => "With shortest paths, a score of 0 is the random policy, and 1 always takes the shortest path.",
        })
    };
    let scales: BTreeSet<&str> = summary.records.iter().filter_map(scale).collect();
    let has_budgets = envs.iter().any(|cells| cells.iter().any(|cell| cell.train_steps != cells[0].train_steps));
    let others = [
        (contests.iter().any(|contest| contest.is_tested), CLEARLY_AHEAD),
        (has_budgets, "Agents are compared at each environment's largest budget."),
    ];
    let applying = others.into_iter().filter_map(|(applies, text)| applies.then_some(text));
    scales.into_iter().chain(applying).map(str::to_owned).chain(summary.notes()).collect()
}

impl Page {
    fn add_environment(&mut self, cells: &[Cell], contest: &Contest, colours: &Colours, folder: &Path) -> Result<()> {
        let (env, curves) = (cells[0].env, Curves::new(cells, colours));
        self.html += &heading(env);
        self.html +=
            &if contest.table.rows.is_empty() { paragraph("No job has a result.") } else { contest.table.html() };
        self.html
            .extend(contest.has_more.then(|| paragraph("These are the best. The other agents are under All results.")));
        self.html += &troubles(cells, |cell| cell.agent.clone());
        if curves.is_empty() {
            return Ok(());
        }

        let charts = [
            ("results", Some(curves.against_steps())),
            ("training", curves.during_training()),
            ("time", Some(curves.against_time())),
        ];
        self.add_charts(charts.into_iter().filter_map(|(kind, chart)| Some((format!("{env}-{kind}"), chart?))))?;
        self.html += &(views(cells, folder) + &figures(cells));
        Ok(())
    }

    fn add_overall(&mut self, summary: &Summary, colours: &Colours) -> Result<()> {
        let intervals = if summary.has_intervals() { " Intervals are from a stratified bootstrap." } else { "" };
        self.html +=
            &(heading("Over all environments") + &paragraph(&format!("{IQM}{intervals}")) + &summary.ranking().html());
        self.add_charts([("profile".to_owned(), profiles(summary, colours))])?;
        if summary.standings.len() > 1 {
            self.html += &folded("Probability that one agent beats another", &summary.improvements().html());
        }
        Ok(())
    }

    /// Each goes into the page, and into a file with its name.
    fn add_charts(&mut self, charts: impl IntoIterator<Item = (String, Chart)>) -> Result<()> {
        let mut svgs = String::new();
        for (name, chart) in charts {
            let svg = chart.svg()?;
            svgs += &svg;
            self.figures.push((format!("{FIGURES}/{name}.svg"), svg));
        }
        self.html += &row_of_drawn(&svgs);
        Ok(())
    }
}

/// The failures and warnings of some cells, each after its cell's `title`.
fn troubles(cells: &[Cell], title: impl Fn(&Cell) -> String) -> String {
    let listed = |kind: Trouble, noun: &str| {
        let lines: Vec<String> = cells.iter().flat_map(|cell| cell.lines_of(kind, &title(cell))).collect();
        let (first, rest) = lines.split_at(lines.len().min(MOST_UNFOLDED));
        let more = (!rest.is_empty()).then(|| folded(&format!("{} more {noun}", rest.len()), &list("problems", rest)));
        list("problems", first) + &more.unwrap_or_default()
    };
    listed(Trouble::Failure, "failures") + &listed(Trouble::Warning, "warnings")
}

fn all_results(summary: &Summary) -> String {
    let results = summary.results();
    let mut html = heading("All results") + &folded("As a table", &results.html());
    for (format, text) in [("Markdown", results.markdown()), ("LaTeX", results.latex())] {
        let area = format!("<textarea readonly rows=\"10\" aria-label=\"{format}\">{}</textarea>", escape_html(&text));
        html += &folded(&format!("As {format}"), &format!("<button class=\"copy\">Copy</button>{area}"));
    }
    html
}

/// A link to the page of each job that has one.
fn views(cells: &[Cell], folder: &Path) -> String {
    let link = |record: &&Record| {
        Some(format!("<a href=\"{}\">seed {}</a>", address(&record.folder.join(VIEW), folder)?, record.seed))
    };
    let line = |cell: &Cell| {
        let links: Vec<String> = cell.records.iter().filter_map(link).collect();
        (!links.is_empty()).then(|| {
            format!("<li>{} at {} steps: {}</li>\n", escape_html(&cell.agent), cell.train_steps, links.join(", "))
        })
    };
    let lines: Vec<String> = cells.iter().filter_map(line).collect();
    let open = if lines.len() <= MOST_UNFOLDED { " open" } else { "" };
    let html =
        format!("<details{open}><summary>What each job learned</summary><ul>{}</ul></details>\n", lines.concat());
    if lines.is_empty() { String::new() } else { html }
}

/// The way from `folder` to a file, if that exists, as a relative URL.
fn address(file: &Path, folder: &Path) -> Option<String> {
    let (file, folder) = (file.canonicalize().ok()?, folder.canonicalize().ok()?);
    let shared = file.iter().zip(&folder).take_while(|(ours, theirs)| ours == theirs).count();
    let encoded = |&byte: &u8| match byte.is_ascii_alphanumeric() || b"-_.".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    let up = folder.iter().skip(shared).map(|_| "..".to_owned());
    let down = file.iter().skip(shared).map(|name| name.as_bytes().iter().map(encoded).collect());
    Some(up.chain(down).collect::<Vec<String>>().join("/"))
}

/// For each agent, the figures of its first seed at its largest budget.
fn figures(cells: &[Cell]) -> String {
    let curves = cells.chunk_by(|a, b| a.agent == b.agent);
    let records = curves.filter_map(|curve| {
        curve.iter().rev().flat_map(|cell| &cell.records).find(|record| !record.figures.is_empty())
    });
    let gallery = |record: &&Record| {
        let image = |name: &String| {
            let png = std::fs::read(record.folder.join(format!("{name}.png"))).ok()?;
            Some(format!("<img alt=\"{}\" src=\"{}\">", escape_html(name), png_address(&png)))
        };
        let (title, images) =
            (escape_html(&record.title()), record.figures.iter().filter_map(image).collect::<String>());
        format!("<details><summary>Figures: {title}</summary><div class=\"figures\">{images}</div></details>\n")
    };
    records.take(MOST_GALLERIES).map(gallery).collect()
}
