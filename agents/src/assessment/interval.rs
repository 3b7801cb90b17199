//! From the two estimates of a value to one, with a 95% interval.
//!
//! Sampling error is only part of the doubt. The rest is of what the log does not show, and is added in quadrature.

use super::evidence::Evidence;
use super::measure::Measure;
use psr_gym_planning::policy::Estimate;

/// The standard errors on each side. They are estimated themselves, from about a dozen resamples, so this is Student's t.
const REACH: f64 = 2.2;
/// A gain may be out by this share of the part that lies beyond the longest stretches in which the log acts as the policy.
const SLOW_EFFECTS: f64 = 0.5;

#[derive(Clone, Copy)]
pub struct Interval {
    pub estimate: f64,
    pub low: f64,
    pub high: f64,
}

impl Interval {
    /// That of sampling error alone.
    pub fn sampled(measure: &Measure) -> Self {
        Self::around(measure, [0.0; 2])
    }

    /// That of a gain.
    pub fn of_gain(gain: &Evidence) -> Self {
        Self::of_value(gain, gain)
    }

    /// That of a policy which has this `gain`. It holds the intervals of both estimates, unless they disagree.
    pub fn of_value(value: &Evidence, gain: &Evidence) -> Self {
        if is_model_refuted(gain) {
            return Self::around(&value.doubly_robust, doubts(value, gain.doubly_robust.estimate));
        }
        let doubts = doubts(value, weighted_mean(gain, gain));
        let intervals =
            value.model_based.iter().chain([&value.doubly_robust]).map(|measure| Self::around(measure, doubts));
        Self {
            estimate: weighted_mean(value, gain),
            low: intervals.clone().map(|interval| interval.low).fold(f64::INFINITY, f64::min),
            high: intervals.map(|interval| interval.high).fold(f64::NEG_INFINITY, f64::max),
        }
    }

    /// That of a gain by the model alone, if there is one.
    pub fn in_the_model(gain: &Evidence) -> Option<Self> {
        gain.model_based.as_ref().map(|measure| Self::around(measure, doubts(gain, measure.estimate)))
    }

    fn around(measure: &Measure, doubts: [f64; 2]) -> Self {
        let [down, up] = doubts.map(|doubt| (REACH * measure.standard_error()).hypot(doubt));
        Self { estimate: measure.estimate, low: measure.estimate - down, high: measure.estimate + up }
    }

    /// The same for a policy that its data flatters by anything from nothing to `optimism`.
    pub fn corrected_for(self, optimism: f64) -> Self {
        Self { estimate: self.estimate - optimism / 2.0, low: self.low - optimism, high: self.high }
    }
}

/// Whether the two estimates are further apart than sampling explains. The doubly robust one holds even if the model is wrong.
pub fn is_model_refuted(Evidence { model_based, doubly_robust, .. }: &Evidence) -> bool {
    model_based.as_ref().is_some_and(|model_based| {
        let reach = REACH * (model_based.standard_error() + doubly_robust.standard_error());
        (model_based.estimate - doubly_robust.estimate).abs() > reach
    })
}

/// How far the value may be below its estimate, and above, for what the log does not show.
fn doubts(value: &Evidence, gain: f64) -> [f64; 2] {
    [0, 1].map(|side| value.rare[side].hypot(value.untried[side]).hypot(SLOW_EFFECTS * value.unseen_share * gain))
}

/// Each estimate counts by its precision. The model's is the less for what it may have got wrong.
fn weighted_mean(value: &Evidence, gain: &Evidence) -> f64 {
    let doubly_robust = &value.doubly_robust;
    let Some((model_based, gain)) = value.model_based.as_ref().zip(gain.model_based.as_ref()) else {
        return doubly_robust.estimate;
    };
    let bias = ((value.rare[0] + value.rare[1]) / 2.0).hypot(SLOW_EFFECTS * value.unseen_share * gain.estimate) / REACH;
    let variance = model_based.standard_error().powi(2) + bias.powi(2);
    let share = variance / (variance + doubly_robust.standard_error().powi(2)).max(f64::MIN_POSITIVE);
    model_based.estimate + share * (doubly_robust.estimate - model_based.estimate)
}

impl From<Interval> for Estimate {
    fn from(Interval { estimate, low, high }: Interval) -> Self {
        Self::new(estimate, [low, high])
    }
}
