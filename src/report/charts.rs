//! The report's charts.

use super::contests::{Yardstick, yardstick};
use super::statistics::{Estimate, profile};
use super::summary::{Cell, MOST_SHOWN, Summary, WALL_SECONDS};
use super::training;
use crate::figures::chart::{Chart, Colour, GREY, Mark, PALETTE, Point};

/// Shorter times are drawn at this, since the axis is logarithmic.
const SHORTEST_SECONDS: f64 = 0.01;

/// An agent keeps one colour throughout the page, if there are enough colours for all.
pub struct Colours<'a> {
    names: Vec<&'a str>,
}

impl<'a> Colours<'a> {
    pub fn new(summary: &'a Summary) -> Self {
        let mut names: Vec<&str> = summary.cells.iter().map(|cell| cell.agent.as_str()).collect();
        names.sort_unstable();
        names.dedup();
        Self { names }
    }

    /// The colour of an agent that has this `rank` in its chart.
    fn of(&self, agent: &str, rank: usize) -> Colour {
        let own = self.names.binary_search(&agent).ok().filter(|_| self.names.len() <= PALETTE.len());
        PALETTE[own.unwrap_or(rank)]
    }
}

/// One environment's best agents, each with its cells in the order of their budgets.
pub struct Curves<'a> {
    env: &'a str,
    yardstick: Yardstick,
    agents: Vec<(&'a [Cell<'a>], Colour)>,
}

impl<'a> Curves<'a> {
    pub fn new(cells: &'a [Cell<'a>], colours: &Colours) -> Self {
        let yardstick @ Yardstick { measure, .. } = yardstick(cells);
        let last =
            |curve: &[Cell]| curve.iter().rev().find_map(|cell| cell.estimate(measure)).map(|estimate| estimate.value);
        let mut curves: Vec<&[Cell]> =
            cells.chunk_by(|a, b| a.agent == b.agent).filter(|curve| last(curve).is_some()).collect();
        curves.sort_by(|a, b| last(b).unwrap_or_default().total_cmp(&last(a).unwrap_or_default()));
        curves.truncate(MOST_SHOWN);

        let agents =
            curves.into_iter().enumerate().map(|(rank, curve)| (curve, colours.of(&curve[0].agent, rank))).collect();
        Self { env: cells[0].env, yardstick, agents }
    }

    pub fn is_empty(&self) -> bool {
        self.agents.is_empty()
    }

    /// The label of the axis of results, which promises intervals only if there are some.
    fn measure_label(&self) -> String {
        let Yardstick { name, measure, .. } = self.yardstick;
        let mut estimates = self.agents.iter().flat_map(|agent| agent.0).filter_map(|cell| cell.estimate(measure));
        if estimates.any(|own| own.interval.is_some()) {
            format!("{name}, with 95% intervals")
        } else {
            name.to_owned()
        }
    }

    /// Within each agent's job with the largest budget.
    pub fn during_training(&self) -> Option<Chart> {
        let largest = self.agents.iter().filter_map(|&(curve, colour)| Some((curve.last()?, colour)));
        training::chart(self.env, &Vec::from_iter(largest))
    }

    /// Results by budget, or with a single budget a bar for each agent.
    pub fn against_steps(&self) -> Chart {
        let mut budgets = self.agents.iter().flat_map(|agent| agent.0).map(|cell| cell.train_steps);
        let first = budgets.next().unwrap_or_default();
        if budgets.all(|budget| budget == first) {
            return self.bars(first);
        }
        let chart = Chart::new(&format!("{}: by budget", self.env), "training steps", &self.measure_label());
        self.lines(chart, |cell| Some(cell.train_steps as f64))
    }

    pub fn against_time(&self) -> Chart {
        let chart = Chart::new(
            &format!("{}: by wall time", self.env),
            "seconds to collect, fit and plan",
            &self.measure_label(),
        );
        self.lines(chart, |cell| Some(cell.estimate(WALL_SECONDS)?.value.max(SHORTEST_SECONDS)))
    }

    fn bars(&self, budget: usize) -> Chart {
        let mut chart = Chart::new(&format!("{}: after {budget} steps", self.env), &self.measure_label(), "");
        for (row, (curve, colour)) in self.agents.iter().rev().enumerate() {
            let Some(Estimate { value, interval }) = curve[0].estimate(self.yardstick.measure) else { continue };
            let (y, low, high) = (row as f64, row as f64 - 0.35, row as f64 + 0.35);
            chart.add(Mark::Area(vec![(0.0, low), (value, low), (value, high), (0.0, high)], 0.6), *colour);
            interval
                .into_iter()
                .for_each(|(left, right)| chart.add(Mark::Line(vec![(left, y), (right, y)], 2), [0; 3]));
            chart.add(Mark::Dots(vec![(value, y)], 3), [0; 3]);
            chart.rows.push(curve[0].agent.clone());
        }
        chart
    }

    fn lines(&self, mut chart: Chart, place: impl Fn(&Cell) -> Option<f64>) -> Chart {
        chart.log_x = true;
        let mut places = Vec::new();
        for &(curve, colour) in &self.agents {
            let points: Vec<_> = curve
                .iter()
                .filter_map(|cell| Some((place(cell)?.log10(), cell.estimate(self.yardstick.measure)?)))
                .collect();
            for &(x, estimate) in &points {
                estimate
                    .interval
                    .into_iter()
                    .for_each(|(low, high)| chart.add(Mark::Line(vec![(x, low), (x, high)], 1), colour));
                places.push(x);
            }
            let line: Vec<Point> = points.iter().map(|(x, estimate)| (*x, estimate.value)).collect();
            chart.add(Mark::Line(line.clone(), 2), colour);
            chart.add(Mark::Dots(line, 5), colour);
            chart.legend.push((curve[0].agent.clone(), colour));
        }
        let (left, right) = places.iter().fold((f64::MAX, f64::MIN), |(left, right), &x| (left.min(x), right.max(x)));
        for &level in self.yardstick.landmarks {
            chart.add(Mark::Dashes(vec![(left, level), (right, level)]), GREY);
        }
        chart
    }
}

pub fn profiles(summary: &Summary, colours: &Colours) -> Chart {
    let mut chart = Chart::new("Performance profile", "score threshold", "share of runs above it");
    for (rank, standing) in summary.standings.iter().take(MOST_SHOWN).enumerate() {
        let colour = colours.of(&standing.agent, rank);
        let strata: Vec<Vec<f64>> = standing.scores.values().cloned().collect();
        let thresholds = (-20..=220).map(|step| f64::from(step) / 200.0);
        chart
            .add(Mark::Line(thresholds.map(|threshold| (threshold, profile(&strata, threshold))).collect(), 2), colour);
        chart.legend.push((standing.agent.clone(), colour));
    }
    chart
}
