//! Whether what a model forecasts comes true as often as it says.

use super::Sample;
use crate::evaluation::{LEAST_CHANCE, forecast};
use crate::figures::chart::{Chart, GREY, Mark, PALETTE};
use crate::pages::{paragraph, rounded};
use psr_gym_core::{Dataset, Policy, Prediction, Result, follow};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::simd::dot;

const BINS: usize = 10;
/// A bin with fewer forecasts gets no dot.
const FEWEST: usize = 20;
/// The steps that are judged hold at most this many forecast values.
const MOST_VALUES: usize = 2_000_000;
const MOST_STEPS: usize = 100_000;

/// Forecasts, each with what came true: 0 or 1 for a symbol, or a real value.
#[derive(Default)]
struct Outcomes {
    observations: Vec<(f64, f64)>,
    rewards: Vec<(f64, f64)>,
}

pub fn section(policy: &ModelPolicy, Sample { data, source }: Sample) -> Result<String> {
    let (Outcomes { observations, rewards }, space) =
        (outcomes(&mut policy.clone(), data), &data.problem().observations);
    if observations.is_empty() {
        return Ok(paragraph("No forecast could be compared with an observation."));
    }
    let (is_discrete, steps) = (space.names().is_some(), observations.len() / space.size());
    let figures = comparison(&observations, space.size(), is_discrete);
    let about = format!(
        "{source} Over {steps} steps, {figures} Similar forecasts make one dot, and a calibrated model's dots lie on the dashed line."
    );

    let (forecast, actual) =
        if is_discrete { ("forecast chance", "share that came true") } else { ("forecast value", "mean actual value") };
    let mut charts = chart(Chart::new("Observations", forecast, actual), &observations).svg()?;
    if rewards.iter().any(|pair| pair.1 != 0.0) {
        charts += &chart(Chart::new("Rewards", "expected reward", "mean actual reward"), &rewards).svg()?;
    }
    Ok(paragraph(&about) + &format!("<div class=\"charts\">{charts}</div>\n"))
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

/// The model's error, beside that of the best constant forecast. Each step has `size` pairs.
fn comparison(pairs: &[(f64, f64)], size: usize, is_discrete: bool) -> String {
    let steps = (pairs.len() / size) as f64;
    let mut means = vec![0.0; size];
    pairs.iter().zip(0..).for_each(|(pair, at)| means[at % size] += pair.1 / steps);
    let constant: Vec<(f64, f64)> =
        pairs.iter().zip(means.iter().cycle()).map(|(pair, &mean)| (mean, pair.1)).collect();

    let error = |pairs: &[(f64, f64)]| match is_discrete {
        true => pairs.iter().map(|(odds, came)| came * odds.max(LEAST_CHANCE).ln()).sum::<f64>() / steps,
        false => {
            (pairs.iter().map(|(value, actual)| (value - actual).powi(2)).sum::<f64>() / pairs.len() as f64).sqrt()
        }
    };
    let measure = if is_discrete {
        "the log-likelihood per step, where higher is better,"
    } else {
        "the root mean squared error"
    };
    format!("{measure} is {}; the best constant forecast has {}.", rounded(error(pairs)), rounded(error(&constant)))
}

/// A dot for each bin of forecasts, with a line over two standard errors of what came true.
fn chart(mut chart: Chart, pairs: &[(f64, f64)]) -> Chart {
    let (low, high) = pairs.iter().fold((f64::MAX, f64::MIN), |(low, high), pair| (low.min(pair.0), high.max(pair.0)));
    let mut bins = vec![Vec::new(); BINS];
    for &pair in pairs {
        bins[(((pair.0 - low) / (high - low) * BINS as f64) as usize).min(BINS - 1)].push(pair);
    }
    chart.add(Mark::Dashes(vec![(low, low), (high, high)]), GREY);
    for bin in bins.iter().filter(|bin| bin.len() >= FEWEST) {
        let mean = |value: &dyn Fn(&(f64, f64)) -> f64| bin.iter().map(value).sum::<f64>() / bin.len() as f64;
        let (forecast, actual) = (mean(&|pair| pair.0), mean(&|pair| pair.1));
        let error = 2.0 * (mean(&|pair| (pair.1 - actual).powi(2)) / bin.len() as f64).sqrt();
        chart.add(Mark::Line(vec![(forecast, actual - error), (forecast, actual + error)], 2), PALETTE[0]);
        chart.add(Mark::Dots(vec![(forecast, actual)], 4), PALETTE[0]);
    }
    chart
}
