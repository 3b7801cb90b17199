//! An axis whose ticks are round numbers, also where its values are powers of ten.

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};
use plotters::coord::types::RangedCoordf64;
use std::ops::Range;

/// The leading digits of the ticks, from the most to the fewest.
const DIGITS: [&[f64]; 4] = [&[1.0, 1.5, 2.0, 3.0, 5.0, 7.0], &[1.0, 2.0, 5.0], &[1.0, 3.0], &[1.0]];

pub struct Axis {
    pub line: RangedCoordf64,
    pub is_logarithmic: bool,
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        self.line.map(value, limit)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let range = self.range();
        let ticks = |digits: &[f64]| -> Vec<f64> {
            let decades = range.start.floor() as i32..=range.end.floor() as i32;
            let all = decades.flat_map(|decade| digits.iter().map(move |digit| f64::from(decade) + digit.log10()));
            all.filter(|tick| range.contains(tick)).collect()
        };
        let fitting = DIGITS
            .into_iter()
            .filter(|_| self.is_logarithmic)
            .map(ticks)
            .find(|ticks| (2..=hint.max_num_points()).contains(&ticks.len()));
        fitting.unwrap_or_else(|| self.line.key_points(hint))
    }

    fn range(&self) -> Range<f64> {
        self.line.range()
    }
}
