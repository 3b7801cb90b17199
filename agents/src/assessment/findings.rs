//! The evidence on a policy beside that on the log's own, and the intervals that follow from it.

use super::evidence::Evidence;
use super::interval::Interval;

/// A policy goes beyond the log if it departs at this share of the moments.
const NOTABLE_SHARE: f64 = 0.005;
/// Fewer departures are still reported if they account for this share of the way from the gain down to its lower end.
const NOTABLE_DOUBT: f64 = 0.25;

pub struct Findings {
    pub value: Evidence,
    pub gain: Evidence,
    /// For a policy that learned from this log: how much better its likes, from one half each, look there than on the other.
    pub optimism: f64,
    /// For a mere copy of the log's policy: how far below and above it may be by what it has failed to learn.
    pub doubts_of_copy: [f64; 2],
}

impl Findings {
    pub fn new(value: Evidence, of_log: &Evidence) -> Self {
        Self { gain: value.minus(of_log), value, optimism: 0.0, doubts_of_copy: [0.0; 2] }
    }

    pub fn value(&self) -> Interval {
        Interval::of_value(&self.value, &self.gain).corrected_for(self.optimism).widened_by(self.doubts_of_copy)
    }

    pub fn gain(&self) -> Interval {
        Interval::of_gain(&self.gain).corrected_for(self.optimism).widened_by(self.doubts_of_copy)
    }

    pub fn goes_beyond(&self, moments: usize) -> bool {
        self.value.departures.len() as f64 >= NOTABLE_SHARE * moments as f64
    }

    /// Whether departures are common, or have widened the interval much.
    pub fn has_notable_departures(&self, moments: usize) -> bool {
        let Interval { estimate, low, .. } = self.gain();
        self.goes_beyond(moments) || self.value.untried[0] > NOTABLE_DOUBT * (estimate - low)
    }

    /// Whether the model shows a gain which the doubly robust estimate, however vague, allows.
    pub fn gains_in_the_model(&self) -> bool {
        let least = Interval::in_the_model(&self.gain).map(|gain| gain.corrected_for(self.optimism).low);
        least.is_some_and(|least| least > 0.0 && least < Interval::sampled(&self.gain.doubly_robust).high)
    }
}
