//! Intervals over seeds, and the aggregates of Agarwal et al. (2021) across environments.

use crate::evaluation::mean;
use crate::pages::{decimals_for, fixed};
use psr_gym_core::Seed;
use statrs::distribution::{ContinuousCDF, StudentsT};

const RESAMPLES: usize = 2_000;

/// A value, with its 95% interval if there were the seeds for one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub value: f64,
    pub interval: Option<(f64, f64)>,
}

/// The mean, with Student's t interval.
pub fn mean_estimate(values: &[f64]) -> Option<Estimate> {
    let (value, count) = (mean(values.iter().copied())?, values.len() as f64);
    let error = (values.iter().map(|sample| (sample - value).powi(2)).sum::<f64>() / (count - 1.0) / count).sqrt();
    let half_width = StudentsT::new(0.0, 1.0, count - 1.0).ok().map(|t| t.inverse_cdf(0.975) * error);
    Some(Estimate { value, interval: half_width.map(|half| (value - half, value + half)) })
}

/// The two-sided p-value of a t-test that the mean of `differences` is 0. It takes two or more.
pub fn paired_p_value(differences: &[f64]) -> Option<f64> {
    let (lead, count) = (mean(differences.iter().copied())?, differences.len() as f64);
    let t = StudentsT::new(0.0, 1.0, count - 1.0).ok()?;
    let error = (differences.iter().map(|own| (own - lead).powi(2)).sum::<f64>() / (count - 1.0) / count).sqrt();
    Some(match (error > 0.0, lead == 0.0) {
        (true, _) => 2.0 * t.sf(lead.abs() / error),
        (false, is_tie) => is_tie.into(),
    })
}

/// Which p-values count, if the chance of any false one is to stay within `level` (Holm 1979).
pub fn holm(p_values: &[f64], level: f64) -> Vec<bool> {
    let mut sorted = p_values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let first_to_fail = sorted.iter().enumerate().find(|&(rank, p)| p * (sorted.len() - rank) as f64 > level);
    p_values.iter().map(|p| first_to_fail.is_none_or(|(_, limit)| p < limit)).collect()
}

/// The mean of the middle half of all scores. `strata` holds each environment's scores, one per seed.
pub fn interquartile_mean(strata: &[Vec<f64>]) -> Estimate {
    bootstrap(strata, |strata| {
        let mut scores = strata.concat();
        let (cut, kept) = (scores.len() / 4, scores.len() - 2 * (scores.len() / 4));
        scores.select_nth_unstable_by(cut, f64::total_cmp);
        scores[cut..].select_nth_unstable_by(kept - 1, f64::total_cmp);
        scores[cut..][..kept].iter().sum::<f64>() / kept as f64
    })
}

/// The chance that a run of the first agent beats a run of the second on a random environment. A tie
/// counts half. `strata` alternates between the two agents.
pub fn probability_of_improvement(strata: &[Vec<f64>]) -> Estimate {
    bootstrap(strata, |strata| {
        let wins = |[ours, theirs]: &[Vec<f64>; 2]| {
            let mut theirs = theirs.clone();
            theirs.sort_unstable_by(f64::total_cmp);
            let beaten = |&score: &f64| {
                theirs.partition_point(|&other| other < score) + theirs.partition_point(|&other| other <= score)
            };
            ours.iter().map(beaten).sum::<usize>() as f64 / (2 * ours.len() * theirs.len()) as f64
        };
        mean(strata.as_chunks().0.iter().map(wins)).unwrap_or(0.5)
    })
}

/// The share of runs that score above `threshold`, with every environment counting alike.
pub fn profile(strata: &[Vec<f64>], threshold: f64) -> f64 {
    mean(strata.iter().filter_map(|scores| mean(scores.iter().map(|&score| f64::from(score > threshold)))))
        .unwrap_or(0.0)
}

/// A percentile interval from resampling the seeds of each stratum separately.
fn bootstrap(strata: &[Vec<f64>], statistic: impl Fn(&[Vec<f64>]) -> f64) -> Estimate {
    let value = statistic(strata);
    if strata.iter().all(|scores| scores.len() < 2) {
        return Estimate { value, interval: None };
    }
    // With thousands of runs the interval is narrow, and fewer resamples place it well enough.
    let count = (RESAMPLES * 500 / strata.iter().map(Vec::len).sum::<usize>()).clamp(400, RESAMPLES);
    let mut rng = Seed::new(0).child("bootstrap").rng();
    let mut resample = |scores: &Vec<f64>| scores.iter().map(|_| scores[rng.below(scores.len())]).collect();
    let mut values: Vec<f64> =
        (0..count).map(|_| statistic(&strata.iter().map(&mut resample).collect::<Vec<_>>())).collect();
    values.sort_unstable_by(f64::total_cmp);
    Estimate { value, interval: Some((values[count / 40], values[count - 1 - count / 40])) }
}

/// The mean, and half the width of its interval, to a precision that suits its size.
pub fn plus_minus(estimate: Estimate) -> String {
    let decimals = decimals_for(estimate.value);
    let half = estimate.interval.map(|(low, high)| format!(" ± {}", fixed((high - low) / 2.0, decimals)));
    fixed(estimate.value, decimals) + &half.unwrap_or_default()
}

pub fn bracketed(estimate: Estimate) -> String {
    let ends = estimate.interval.map(|(low, high)| format!(" [{}, {}]", fixed(low, 3), fixed(high, 3)));
    fixed(estimate.value, 3) + &ends.unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holm_stops_at_the_first_p_value_that_fails() {
        // The limits are 0.05 divided by 4, 3, 2 and 1.
        assert_eq!(holm(&[0.04, 0.012, 0.03, 0.016], 0.05), [false, true, false, true]);
    }

    #[test]
    fn what_rounds_to_zero_has_no_sign() {
        let tiny = Estimate { value: -0.0004, interval: Some((-0.0006, -0.0002)) };
        assert_eq!([plus_minus(tiny), bracketed(tiny)], ["0.000 ± 0.000", "0.000 [-0.001, 0.000]"]);
    }
}
