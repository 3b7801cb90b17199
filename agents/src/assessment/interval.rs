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
/// Where nothing checks an estimate, it may be out by this many times what it allows for itself.
const UNCHECKED: f64 = 1.5;
/// The doubly robust estimate hardly checks the model if it has less than this share of the say.
const LEAST_SAY: f64 = 0.1;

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

    /// That of a policy which has this `gain`. It holds the model's interval and the corrected one, unless the model is refuted.
    pub fn of_value(value: &Evidence, gain: &Evidence) -> Self {
        let Some(model_based) = value.model_based.as_ref().filter(|_| !is_model_refuted(gain)) else {
            let doubts = doubts(value, gain.doubly_robust.estimate).map(|doubt| UNCHECKED * doubt);
            return Self::around(&value.doubly_robust, doubts);
        };
        let doubts = doubts(value, corrected(gain, gain).estimate);
        let [own, corrected] = [model_based, &corrected(value, gain)].map(|measure| Self::around(measure, doubts));
        let own = own.stretched_by(value.correction.shrunk());
        Self { estimate: corrected.estimate, low: own.low.min(corrected.low), high: own.high.max(corrected.high) }
    }

    /// That of a gain by the model alone, if there is one.
    pub fn in_the_model(gain: &Evidence) -> Option<Self> {
        let measure = gain.model_based.as_ref()?;
        Some(Self::around(measure, doubts(gain, measure.estimate)).stretched_by(gain.correction.shrunk()))
    }

    fn around(measure: &Measure, doubts: [f64; 2]) -> Self {
        let [down, up] = doubts.map(|doubt| (REACH * measure.standard_error()).hypot(doubt));
        Self { estimate: measure.estimate, low: measure.estimate - down, high: measure.estimate + up }
    }

    /// One that holds this, and this when moved by `shift`.
    fn stretched_by(self, shift: f64) -> Self {
        Self { low: self.low + shift.min(0.0), high: self.high + shift.max(0.0), ..self }
    }

    /// The same with further `doubts`, below and above.
    pub fn widened_by(self, [down, up]: [f64; 2]) -> Self {
        let Self { estimate, low, high } = self;
        Self { estimate, low: estimate - (estimate - low).hypot(down), high: estimate + (high - estimate).hypot(up) }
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
    let slow_effects = SLOW_EFFECTS * value.unseen_share * gain;
    [0, 1].map(|side| value.rare[side].hypot(value.untried[side]).hypot(slow_effects))
}

/// Whether the doubly robust estimate is too vague to check the model's.
pub fn is_model_unchecked(gain: &Evidence) -> bool {
    !is_model_refuted(gain) && say_of_doubly_robust(gain, gain) < LEAST_SAY
}

/// The posterior of a value, with the model's estimate as a normal prior and the doubly robust one as a measurement.
/// Its weights can make that one arbitrarily vague, and the posterior is then the prior.
fn corrected(value: &Evidence, gain: &Evidence) -> Measure {
    let say = say_of_doubly_robust(value, gain);
    let prior = value.model_based.as_ref().map_or(0.0, |measure| measure.estimate);
    Measure {
        estimate: prior + say * (value.doubly_robust.estimate - prior),
        errors: vec![say.sqrt() * value.doubly_robust.standard_error()],
    }
}

/// Its share of the two estimates' precision.
fn say_of_doubly_robust(value: &Evidence, gain: &Evidence) -> f64 {
    let Some((model_based, gain)) = value.model_based.as_ref().zip(gain.model_based.as_ref()) else { return 1.0 };
    let Interval { low, high, .. } = Interval::around(model_based, doubts(value, gain.estimate));
    let prior_variance = (UNCHECKED * (high - low) / (2.0 * REACH)).powi(2).max(f64::MIN_POSITIVE);
    prior_variance / (prior_variance + value.doubly_robust.standard_error().powi(2))
}

impl From<Interval> for Estimate {
    fn from(Interval { estimate, low, high }: Interval) -> Self {
        Self::new(estimate, [low, high])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A gain of 10 ± 1 in the model, and this doubly robust one.
    fn gain(estimate: f64, error: f64) -> Evidence {
        let model_based = Some(Measure { estimate: 10.0, errors: vec![1.0] });
        Evidence { model_based, doubly_robust: Measure { estimate, errors: vec![error] }, ..Evidence::default() }
    }

    #[test]
    fn a_vague_second_estimate_leaves_the_models_and_a_sharp_one_moves_it() {
        let vague = Interval::of_gain(&gain(-500.0, 1e4));
        assert!((vague.estimate - 10.0).abs() < 1e-3 && (vague.low - (10.0 - UNCHECKED * REACH)).abs() < 1e-3);
        assert!(is_model_unchecked(&gain(-500.0, 1e4)) && !is_model_unchecked(&gain(9.0, 0.01)));
        assert!((Interval::of_gain(&gain(9.0, 0.01)).estimate - 9.0).abs() < 1e-3);
    }

    #[test]
    fn the_models_errors_stretch_its_interval_unless_they_are_noise() {
        let corrected = |estimate, error| {
            let correction = Measure { estimate, errors: vec![error] };
            let found = Interval::in_the_model(&Evidence { correction, ..gain(10.0, 1e4) }).unwrap();
            [found.low - (10.0 - REACH), found.high - (10.0 + REACH)].map(|moved| (moved * 1e6).round() / 1e6)
        };
        assert_eq!([corrected(-4.0, 2.0), corrected(4.0, 0.0)], [[-3.0, 0.0], [0.0, 4.0]]);
        assert_eq!([corrected(-4.0, 5.0), corrected(0.0, 0.0)], [[0.0; 2]; 2]);
    }

    #[test]
    fn doubts_add_in_quadrature_on_their_own_side() {
        let alone = Evidence { doubly_robust: Measure { estimate: 10.0, errors: vec![0.0] }, ..Evidence::default() };
        let found = Interval::of_gain(&Evidence { rare: [3.0, 0.0], untried: [4.0, 0.0], ..alone });
        assert_eq!([found.low, found.high], [10.0 - UNCHECKED * 5.0, 10.0]);
    }
}
