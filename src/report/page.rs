//! `report.html`: each environment's agents side by side, then all environments together, then every result.

use super::charts::{Colours, Curves, profiles};
use super::contests;
use super::summary::{Cell, Summary};
use crate::pages::{document, escape_html, list, paragraph, png_address};
use crate::store::{Record, VIEW};
use psr_gym_core::Result;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Environments beyond the first number get no section, and agents beyond the second no figures.
const MOST_ENVS: usize = 100;
const MOST_GALLERIES: usize = 4;

const GUIDE: &str = "An agent is clearly ahead of another if a paired t-test over their seeds says so at the 5% level, with Holm's correction \
    for all the pairs in its table. Two agents that are not marked may still differ: more seeds would tell. \
    Each table is at the environment's largest budget.";

/// `folder` is where the page will be, which its links start from.
pub fn render(summary: &Summary, folder: &Path) -> Result<String> {
    let failed = summary.records.iter().filter(|record| record.error.is_some()).count();
    let mut body = format!(
        "<p>{} jobs, of which <a href=\"#problems\">{failed} failed</a>. A score of 0 is the random policy, and 1 the ceiling: \
         the best plan found in the true model, or else shortest paths.</p>\n",
        summary.records.len()
    );
    body.extend(summary.mixed_releases().map(|warning| list("problems", &[warning])));
    body += &list("notes", &[summary.notes(), vec![GUIDE.to_owned()]].concat());

    let envs: Vec<&[Cell]> = summary.cells.chunk_by(|a, b| a.env == b.env).collect();
    let colours = Colours::new(summary);
    for cells in envs.iter().take(MOST_ENVS) {
        body += &environment(cells, &colours, folder)?;
    }
    if envs.len() > MOST_ENVS {
        body += &paragraph(&format!("{} more environments are only under All results.", envs.len() - MOST_ENVS));
    }
    if summary.standings.iter().any(|standing| standing.scores.len() > 1) {
        body += &overall(summary, &colours)?;
    }
    body += &all_results(summary);

    let problems = summary.problems();
    body += "<h2 id=\"problems\">Failures and warnings</h2>\n";
    body += &if problems.is_empty() { paragraph("None.") } else { list("problems", &problems) };
    Ok(document(summary.name, &body))
}

fn environment(cells: &[Cell], colours: &Colours, folder: &Path) -> Result<String> {
    let (mut html, curves) = (format!("<h2>{}</h2>\n", escape_html(cells[0].env)), Curves::new(cells, colours));
    if curves.is_empty() {
        return Ok(html + &paragraph("No job has a result."));
    }
    let (table, has_more) = contests::table(cells);
    html += &table.html();
    html.extend(has_more.then(|| paragraph("These are the best. The other agents are under All results.")));
    html += &format!("<div class=\"charts\">{}{}</div>\n", curves.against_steps().svg()?, curves.against_time().svg()?);
    Ok(html + &views(cells, folder) + &figures(cells))
}

fn overall(summary: &Summary, colours: &Colours) -> Result<String> {
    let mut html = "<h2>Over all environments</h2>\n".to_owned();
    html += &paragraph(
        "The interquartile mean (IQM) is the mean of the middle half of all scores, at each environment's largest budget, with a stratified \
         bootstrap interval. It passes over an environment where only a few runs differ, so read it after the tables above.",
    );
    html += &format!("{}<div class=\"charts\">{}</div>\n", summary.ranking().html(), profiles(summary, colours).svg()?);
    if summary.standings.len() > 1 {
        html += &format!("<h3>Probability that one agent beats another</h3>\n{}", summary.improvements().html());
    }
    Ok(html)
}

fn all_results(summary: &Summary) -> String {
    let results = summary.results();
    let mut html = format!("<h2>All results</h2>\n{}", results.html());
    for (format, text) in [("Markdown", results.markdown()), ("LaTeX", results.latex())] {
        let area = format!("<textarea readonly rows=\"10\" aria-label=\"{format}\">{}</textarea>", escape_html(&text));
        html +=
            &format!("<details><summary>As {format}</summary><button class=\"copy\">Copy</button>{area}</details>\n");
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
    let lines: String = cells.iter().filter_map(line).collect();
    if lines.is_empty() {
        lines
    } else {
        format!("<details open><summary>What each job learned</summary><ul>{lines}</ul></details>\n")
    }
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
