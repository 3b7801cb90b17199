//! Whether what a model forecasts comes true as often as it says.

use super::symbols::is_image;
use super::{Sample, terms};
use crate::evaluation::{LEAST_CHANCE, forecast, mean};
use crate::figures::chart::{Chart, GREY, Mark, PALETTE, row_of};
use crate::pages::{Table, folded, paragraph, percent, rounded, significant};
use psr_gym_core::{Dataset, Policy, Prediction, Problem, Result, follow};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::simd::dot;

const BINS: usize = 10;
/// A bin with fewer forecasts gets no dot.
const FEWEST: usize = 20;
/// The steps that are judged hold at most this many forecast values.
const MOST_VALUES: usize = 2_000_000;
const MOST_STEPS: usize = 100_000;
/// So many sensors have a chart, and so many a row.
const MOST_CHARTED: usize = 5;
const MOST_LISTED: usize = 200;

const HOW_TO_READ: &str = "Similar forecasts make one dot, and a calibrated model's dots lie on the dashed line.";

/// A forecast, and what came true: 0 or 1 for a symbol, or a real value.
type Pair = (f64, f64);

#[derive(Default)]
struct Outcomes {
    /// `[steps, symbols or values]`
    observations: Vec<Pair>,
    rewards: Vec<Pair>,
}

pub fn section(policy: &ModelPolicy, Sample { data, source }: Sample) -> Result<String> {
    let Outcomes { observations, rewards } = outcomes(&mut policy.clone(), data);
    if observations.is_empty() {
        return Ok(paragraph("No forecast could be compared with an observation."));
    }
    let problem = policy.problem();
    let space = &problem.observations;
    let steps = observations.len() / space.size();
    let (finding, table, mut drawn) = if space.names().is_some() || is_image(space) {
        let (finding, chart) = pooled(&observations, space.size(), space.names().is_some());
        (finding, String::new(), vec![chart])
    } else {
        let (table, charts) = by_sensor(&observations, problem);
        ("each sensor is judged in its own units. What is noise, no model can explain.".to_owned(), table, charts)
    };
    if rewards.iter().any(|&(_, actual)| actual != 0.0) {
        drawn.push(chart(Chart::new(terms::reward(problem), "expected", "mean of what came"), &rewards));
    }
    Ok(paragraph(&format!("{source} Over {steps} steps, {finding}"))
        + &table
        + &paragraph(HOW_TO_READ)
        + &row_of(&drawn)?)
}

fn outcomes(policy: &mut ModelPolicy, data: &Dataset) -> Outcomes {
    let (mut all, mut actual) = (Outcomes::default(), Vec::new());
    follow(policy, data, MOST_STEPS.min(MOST_VALUES / data.problem().observations.size()), |policy, step| {
        if let Some((member, state)) = policy.member().zip(policy.state()) {
            all.rewards.push((dot(&state, member.model.filter().reward_vector(step.action)), step.reward));
        }
        match forecast(policy, step) {
            Some((Prediction::Probabilities(odds), seen)) => {
                let came_true = |symbol: usize| f64::from(seen.symbol() == Some(symbol));
                all.observations.extend(odds.into_iter().enumerate().map(|(symbol, odds)| (odds, came_true(symbol))));
            }
            Some((Prediction::Mean(values), seen)) => {
                actual.clear();
                seen.append_to(&mut actual);
                let pairs = values.iter().zip(&actual);
                all.observations.extend(pairs.map(|(&value, &actual)| (value.into(), actual.into())));
            }
            _ => {}
        }
    });
    all
}

/// For symbols or pixels, which share a scale: the model's error beside that of the best constant forecast, and a chart.
fn pooled(pairs: &[Pair], size: usize, is_discrete: bool) -> (String, Chart) {
    let steps = (pairs.len() / size) as f64;
    let mut means = vec![0.0; size];
    pairs.iter().zip(0..).for_each(|(pair, at)| means[at % size] += pair.1 / steps);
    let constant: Vec<Pair> = pairs.iter().zip(means.iter().cycle()).map(|(pair, &mean)| (mean, pair.1)).collect();

    let log_likelihood =
        |pairs: &[Pair]| pairs.iter().map(|(odds, came)| came * odds.max(LEAST_CHANCE).ln()).sum::<f64>() / steps;
    let (measure, [own, other], empty) = match is_discrete {
        true => (
            "the log-likelihood per step, where higher is better,",
            [pairs, &constant].map(log_likelihood),
            Chart::new("Observations", "forecast chance", "share that came true"),
        ),
        false => (
            "the root mean squared error",
            [pairs, &constant].map(root_mean_squared_error),
            Chart::new("Pixels", "forecast", "mean of what came"),
        ),
    };
    (format!("{measure} is {}; the best constant forecast has {}.", rounded(own), rounded(other)), chart(empty, pairs))
}

/// A table of the sensors, and charts of the first few.
fn by_sensor(pairs: &[Pair], problem: &Problem) -> (String, Vec<Chart>) {
    let size = problem.observations.size();
    let header = ["sensor", "error of the forecast (RMS)", "standard deviation", "variance explained"];
    let (mut table, mut drawn) = (Table::new(&header, 1), Vec::new());
    for at in 0..size.min(MOST_LISTED) {
        let (name, own) = (terms::sensor(problem, at), Vec::from_iter(pairs.iter().copied().skip(at).step_by(size)));
        let usual = mean(own.iter().map(|&(_, actual)| actual)).unwrap_or_default();
        let constant: Vec<Pair> = own.iter().map(|&(_, actual)| (usual, actual)).collect();
        let [error, spread] = [&own[..], &constant].map(root_mean_squared_error);
        let explained = if spread > 0.0 { percent(1.0 - (error / spread).powi(2)) } else { "–".to_owned() };
        if drawn.len() < MOST_CHARTED && spread > 0.0 {
            drawn.push(chart(Chart::new(&name, "forecast", "mean of what came"), &own));
        }
        table.rows.push(vec![name, significant(error, 3), significant(spread, 3), explained]);
    }
    let summary = format!("The errors of {} sensors", table.rows.len());
    (if size > 2 * MOST_CHARTED { folded(&summary, &table.html()) } else { table.html() }, drawn)
}

fn root_mean_squared_error(pairs: &[Pair]) -> f64 {
    mean(pairs.iter().map(|(forecast, actual)| (forecast - actual).powi(2))).unwrap_or_default().sqrt()
}

/// A dot for each bin of forecasts, with a line over two standard errors of what came true.
fn chart(mut chart: Chart, pairs: &[Pair]) -> Chart {
    let (low, high) = pairs.iter().fold((f64::MAX, f64::MIN), |(low, high), pair| (low.min(pair.0), high.max(pair.0)));
    let mut bins = vec![Vec::new(); BINS];
    for &pair in pairs {
        bins[(((pair.0 - low) / (high - low) * BINS as f64) as usize).min(BINS - 1)].push(pair);
    }
    chart.add(Mark::Dashes(vec![(low, low), (high, high)]), GREY);
    for bin in bins.iter().filter(|bin| bin.len() >= FEWEST) {
        let mean = |value: &dyn Fn(&Pair) -> f64| bin.iter().map(value).sum::<f64>() / bin.len() as f64;
        let (forecast, actual) = (mean(&|pair| pair.0), mean(&|pair| pair.1));
        let error = 2.0 * (mean(&|pair| (pair.1 - actual).powi(2)) / bin.len() as f64).sqrt();
        chart.add(Mark::Line(vec![(forecast, actual - error), (forecast, actual + error)], 2), PALETTE[0]);
        chart.add(Mark::Dots(vec![(forecast, actual)], 4), PALETTE[0]);
    }
    chart
}
