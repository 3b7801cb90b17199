//! The agents' learning curves within their jobs, overlaid. They are read from the events that TensorBoard shows.

use super::summary::Cell;
use crate::evaluation::mean;
use crate::figures::chart::{Chart, Colour, Mark, Point};
use crate::store::{Record, stored_curve};

/// A budget is cut into so many spans, and each seed's points are averaged within each.
const SPANS: usize = 40;

/// Each agent's curve in one of its cells. There is no chart if none of them trained on episodes.
pub fn chart(env: &str, agents: &[(&Cell, Colour)]) -> Option<Chart> {
    let records = || agents.iter().flat_map(|(cell, _)| &cell.records);
    let is_scored_on_return = records().any(|record| record.references.is_some_and(|known| known.blind.is_some()));
    let (tag, measure) = if is_scored_on_return {
        ("train/return", "discounted return")
    } else {
        ("train/total_reward", "total reward")
    };
    let mut chart =
        Chart::new(&format!("{env}: during training"), "training steps", &format!("{measure} of a training episode"));

    let mut has_bands = false;
    for &(cell, colour) in agents {
        let seeds: Vec<Vec<Option<Point>>> = cell.records.iter().map(|record| spans(record, tag)).collect();
        let (mut line, mut lows, mut highs) = (Vec::new(), Vec::new(), Vec::new());
        for span in 0..SPANS {
            let points: Vec<Point> = seeds.iter().filter_map(|own| own[span]).collect();
            let Some((step, value)) = centre(&points) else { continue };
            line.push((step, value));
            lows.push((step, points.iter().map(|point| point.1).fold(value, f64::min)));
            highs.push((step, points.iter().map(|point| point.1).fold(value, f64::max)));
        }
        if line.len() < 2 {
            continue;
        }
        if lows != highs {
            has_bands = true;
            chart.add(Mark::Area(lows.into_iter().chain(highs.into_iter().rev()).collect(), 0.15), colour);
        }
        chart.add(Mark::Line(line, 2), colour);
        chart.legend.push((cell.agent.clone(), colour));
    }
    chart.x_label.extend(has_bands.then_some(" (shaded: the range over seeds)"));
    (!chart.marks.is_empty()).then_some(chart)
}

/// The mean of a job's points in each span of its budget.
fn spans(record: &Record, tag: &str) -> Vec<Option<Point>> {
    let mut spans = vec![Vec::new(); SPANS];
    for (step, value) in stored_curve(record, tag).into_iter().filter(|(_, value)| value.is_finite()) {
        let span = step.saturating_sub(1).saturating_mul(SPANS) / record.train_steps.max(1);
        spans[span.min(SPANS - 1)].push((step as f64, value));
    }
    spans.iter().map(|points| centre(points)).collect()
}

fn centre(points: &[Point]) -> Option<Point> {
    mean(points.iter().map(|point| point.0)).zip(mean(points.iter().map(|point| point.1)))
}
