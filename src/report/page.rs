//! `report.html`: one file, with its charts and figures inside it.

use super::statistics::profile;
use super::summary::{Cell, MOST_SHOWN, Measure, SCORE, SECONDS, Summary};
use super::table::escape_html;
use crate::evaluation::mean;
use crate::figures::chart::{Chart, Colour, GREY, Mark, PALETTE};
use crate::store::References;
use base64::Engine;
use psr_gym_core::Result;

/// Charts and figures are drawn for at most this many environments; the tables have them all.
const MOST_ENVS: usize = 60;

pub fn render(summary: &Summary) -> Result<String> {
    let list = |class: &str, lines: Vec<String>| {
        format!(
            "<ul class=\"{class}\">{}</ul>\n",
            lines.iter().map(|line| format!("<li>{}</li>\n", escape_html(line))).collect::<String>()
        )
    };
    let (problems, results) = (summary.problems(), summary.results());
    let failed = summary.records.iter().filter(|record| record.error.is_some()).count();
    let mut body = format!("<h1>{}</h1>\n", escape_html(summary.name));
    body += &format!(
        "<p>{} jobs, of which <a href=\"#problems\">{failed} failed</a>. A score of 0 is the random policy, and 1 the ceiling: the best plan found in the true model, or else shortest paths.</p>\n",
        summary.records.len()
    );
    body.extend(summary.mixed_releases().map(|warning| list("problems", vec![warning])));
    body += &list("notes", summary.notes());
    if !summary.standings.is_empty() {
        body += "<h2>Ranking</h2>\n<p>The interquartile mean of the score over environments and seeds, at each environment's largest budget, with a stratified bootstrap interval.</p>\n";
        body += &summary.ranking().html();
        body += &format!("<div class=\"charts\">{}{}</div>\n", profiles(summary).svg()?, cost(summary).svg()?);
    }
    if summary.standings.len() > 1 {
        body += &format!("<h3>Probability that one agent beats another</h3>\n{}", summary.improvements().html());
    }
    body += &format!("<h2>Results</h2>\n{}", results.html());
    for (format, text) in [("Markdown", results.markdown()), ("LaTeX", results.latex())] {
        let text = escape_html(&text);
        body += &format!(
            "<details><summary>As {format}</summary><button>Copy</button><textarea readonly rows=\"10\" aria-label=\"{format}\">{text}</textarea></details>\n"
        );
    }
    for cells in summary.cells.chunk_by(|a, b| a.env == b.env).take(MOST_ENVS) {
        body += &format!(
            "<h2>{}</h2>\n<div class=\"charts\">{}</div>\n{}",
            escape_html(cells[0].env),
            learning_curves(summary, cells).svg()?,
            figures(cells)
        );
    }
    body += &format!(
        "<h2 id=\"problems\">Failures and warnings</h2>\n{}",
        if problems.is_empty() { "<p>None.</p>".to_owned() } else { list("problems", problems) }
    );
    let (head, tail) = include_str!("page.html").split_once("<!-- body -->").unwrap_or_default();
    Ok(format!("{}{body}{tail}", head.replace("<!-- title -->", &escape_html(summary.name))))
}

/// An agent has one colour throughout the page, by its rank.
fn colour(summary: &Summary, agent: &str, fallback: usize) -> Colour {
    let rank = summary.standings.iter().take(MOST_SHOWN).position(|standing| standing.agent == agent);
    PALETTE[rank.unwrap_or(summary.standings.len() + fallback) % PALETTE.len()]
}

fn profiles(summary: &Summary) -> Chart {
    let mut chart = Chart::new("Performance profile", "score threshold", "share of runs above it");
    for (standing, colour) in summary.standings.iter().zip(PALETTE) {
        let strata: Vec<Vec<f64>> = standing.scores.values().cloned().collect();
        let thresholds = (-20..=220).map(|step| f64::from(step) / 200.0);
        chart
            .add(Mark::Line(thresholds.map(|threshold| (threshold, profile(&strata, threshold))).collect(), 2), colour);
        chart.legend.push((standing.agent.clone(), colour));
    }
    chart
}

fn cost(summary: &Summary) -> Chart {
    let mut chart = Chart {
        log_x: true,
        ..Chart::new("Score against compute: one dot per environment and budget", "seconds to fit and plan", "score")
    };
    for (standing, colour) in summary.standings.iter().zip(PALETTE) {
        let dot = |cell: &Cell| Some((cell.estimate(SECONDS)?.value.max(0.01).log10(), cell.estimate(SCORE)?.value));
        chart.add(
            Mark::Dots(summary.cells.iter().filter(|cell| cell.agent == standing.agent).filter_map(dot).collect(), 4),
            colour,
        );
        chart.legend.push((standing.agent.clone(), colour));
    }
    chart
}

fn learning_curves(summary: &Summary, cells: &[Cell]) -> Chart {
    let references: Vec<References> =
        cells.iter().flat_map(|cell| &cell.records).filter_map(|record| record.references).collect();
    let by_path = references.first().is_some_and(|first| first.blind.is_none());
    let (label, measure): (_, Measure) = if by_path {
        ("SPL", |metrics| metrics.spl)
    } else {
        ("discounted return", |metrics| metrics.discounted_return)
    };
    let mut chart = Chart { log_x: true, ..Chart::new("Learning curves, with 95% intervals", "training steps", label) };
    let x = |cell: &Cell| (cell.train_steps as f64).log10();
    let (left, right) = (cells.iter().map(x).fold(f64::MAX, f64::min), cells.iter().map(x).fold(f64::MIN, f64::max));
    let mut curves: Vec<&[Cell]> = cells.chunk_by(|a, b| a.agent == b.agent).collect();
    let last = |curve: &[Cell]| curve[curve.len() - 1].estimate(measure).map_or(f64::MIN, |estimate| estimate.value);
    curves.sort_by(|a, b| last(b).total_cmp(&last(a)));
    curves.truncate(MOST_SHOWN);
    // With one budget there is no curve, so the agents stand side by side.
    let single = left == right;
    let (left, right) = if single { (-0.5, curves.len() as f64 - 0.5) } else { (left, right) };
    if single {
        (chart.title, chart.x_label) =
            ("Means, with 95% intervals".to_owned(), format!("agents, at {} training steps", cells[0].train_steps));
        chart.categories = vec![String::new(); curves.len()];
    }
    for (index, curve) in curves.iter().enumerate() {
        let colour = colour(summary, &curve[0].agent, index);
        let points: Vec<_> = curve
            .iter()
            .filter_map(|cell| Some((if single { index as f64 } else { x(cell) }, cell.estimate(measure)?)))
            .collect();
        let bounds: Vec<_> = points.iter().filter_map(|(x, estimate)| Some((*x, estimate.interval?))).collect();
        let band = bounds
            .iter()
            .map(|&(x, (low, _))| (x, low))
            .chain(bounds.iter().rev().map(|&(x, (_, high))| (x, high)))
            .collect();
        chart.add(if bounds.len() == 1 { Mark::Line(band, 2) } else { Mark::Area(band, 0.15) }, colour);
        let line: Vec<_> = points.iter().map(|(x, estimate)| (*x, estimate.value)).collect();
        chart.add(Mark::Line(line.clone(), 2), colour);
        chart.add(Mark::Dots(line, 4), colour);
        chart.legend.push((curve[0].agent.clone(), colour));
    }
    let levels = [
        ("floor", mean(references.iter().map(|known| known.floor))),
        ("ceiling", mean(references.iter().map(|known| known.ceiling))),
    ];
    for (name, level) in levels.into_iter().filter_map(|(name, level)| Some((name, level?))) {
        chart.add(Mark::Dashes(vec![(left, level), (right, level)]), GREY);
        chart.add(Mark::Text((left, level), name.to_owned()), GREY);
    }
    chart
}

/// For each agent, the figures of its first seed at its largest budget.
fn figures(cells: &[Cell]) -> String {
    let curves = cells.chunk_by(|a, b| a.agent == b.agent);
    let records = curves.filter_map(|curve| {
        curve.iter().rev().flat_map(|cell| &cell.records).find(|record| !record.figures.is_empty())
    });
    let gallery = |record: &&crate::store::Record| {
        let image = |name: &String| {
            let data = base64::engine::general_purpose::STANDARD
                .encode(std::fs::read(record.folder.join(format!("{name}.png"))).ok()?);
            Some(format!("<img alt=\"{}\" src=\"data:image/png;base64,{data}\">", escape_html(name)))
        };
        let images: String = record.figures.iter().filter_map(image).collect();
        format!(
            "<details open><summary>Figures: {}</summary><div class=\"figures\">{images}</div></details>\n",
            escape_html(&record.title())
        )
    };
    records.take(4).map(gallery).collect()
}
