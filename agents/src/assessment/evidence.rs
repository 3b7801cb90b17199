//! What a part of a log says of one policy.

use super::measure::Measure;
use psr_gym_core::Action;

#[derive(Clone, Default)]
pub struct Evidence {
    pub doubly_robust: Measure,
    pub model_based: Option<Measure>,
    /// What the model's errors on the log would add to its estimate.
    pub correction: Measure,
    /// How far the value could fall, and rise, by what rarely tried actions have yet to do in the model's states.
    pub rare: [f64; 2],
    /// The same, if from its first departure on it earned the log's worst reward, or its best (Manski 1990).
    pub untried: [f64; 2],
    /// The moments at which it chooses what the log's policy all but never would, with that choice.
    pub departures: Vec<(usize, Action)>,
    /// The share of the value that comes later than the log ever keeps acting as it does.
    pub unseen_share: f64,
}

impl Evidence {
    /// That of two folds together.
    pub fn pooled(first: &Self, second: &Self) -> Self {
        let mean = |part: &dyn Fn(&Self) -> f64| (part(first) + part(second)) / 2.0;
        let model_based = first.model_based.as_ref().zip(second.model_based.as_ref());
        Self {
            doubly_robust: Measure::mean(&first.doubly_robust, &second.doubly_robust),
            model_based: model_based.map(|(first, second)| Measure::mean(first, second)),
            correction: Measure::mean(&first.correction, &second.correction),
            rare: [0, 1].map(|side| mean(&|fold| fold.rare[side])),
            untried: [0, 1].map(|side| mean(&|fold| fold.untried[side])),
            departures: [&first.departures[..], &second.departures].concat(),
            unseen_share: mean(&|fold| fold.unseen_share),
        }
    }

    /// That of the gain over an `other` policy, which was judged on the same folds.
    pub fn minus(&self, other: &Self) -> Self {
        let model_based = self.model_based.as_ref().zip(other.model_based.as_ref());
        let combined = |own: [f64; 2], other: [f64; 2]| [own[0].hypot(other[1]), own[1].hypot(other[0])];
        Self {
            doubly_robust: self.doubly_robust.minus(&other.doubly_robust),
            model_based: model_based.map(|(own, other)| own.minus(other)),
            correction: self.correction.minus(&other.correction),
            rare: combined(self.rare, other.rare),
            untried: combined(self.untried, other.untried),
            unseen_share: self.unseen_share.max(other.unseen_share),
            ..self.clone()
        }
    }
}
