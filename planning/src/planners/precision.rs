//! When two bounds on the optimum are close enough.

use super::Stop;
use super::rounding::Rounding;

/// Unless a precision is asked for, it is this share of the bounds' size, and at most the second number.
const RELATIVE_PRECISION: f64 = 1e-6;
const COARSEST_PRECISION: f64 = 1e-3;

/// The widest gap that counts as converged, for bounds of this size.
pub fn default_precision(lower: f64, upper: f64) -> f64 {
    (RELATIVE_PRECISION * lower.abs().max(upper.abs())).min(COARSEST_PRECISION)
}

/// What a planner with two bounds aims for.
#[derive(Clone, Copy)]
pub struct Precision {
    pub asked: Option<f64>,
    pub rounding: Rounding,
}

impl Precision {
    pub fn wanted(self, lower: f64, upper: f64) -> f64 {
        self.asked.unwrap_or_else(|| default_precision(lower, upper))
    }

    /// The reason to stop, if there is one, at these bounds. They have not been rounded outward yet.
    pub fn stop(self, lower: f64, upper: f64) -> Option<Stop> {
        let outer_gap = self.rounding.up(upper.max(lower)) - self.rounding.down(lower);
        if outer_gap <= self.wanted(lower, upper) {
            return Some(Stop::Precision);
        }
        // A quarter or less of the gap is then left to close.
        (4.0 * (upper - lower) <= outer_gap).then_some(Stop::Rounding)
    }
}
