//! Beliefs that remember their best vector, so that each is scored against a vector only once.

use super::Vectors;
use crate::model::Belief;
use std::hash::{Hash, Hasher};

#[derive(Clone, Debug)]
pub struct Point {
    pub belief: Belief,
    pub value: f64,
    pub best: usize,
    /// The number of vectors that `value` and `best` account for.
    pub scored: usize,
}

impl Point {
    pub fn new(belief: Belief) -> Self {
        Self { belief, value: f64::NEG_INFINITY, best: 0, scored: 0 }
    }

    /// Accounts for the vectors added since the last call, and gives the work that this took.
    pub fn refresh(&mut self, vectors: &Vectors) -> usize {
        let (from, entries) = (self.scored, self.belief.values.len());
        self.scored = vectors.len();
        let mut consider = |(index, value)| {
            if value > self.value {
                (self.best, self.value) = (index, value);
            }
        };
        if vectors.len() - from > 3 {
            consider(vectors.best_at(&self.belief, from));
            return vectors.search_work(entries, from) + 16 * entries;
        }
        (from..vectors.len()).for_each(|index| consider((index, self.belief.dot(vectors.vector(index)))));
        8 * entries * (vectors.len() - from) + 10
    }

    /// Forgets the vectors, for use with another set.
    pub fn forget(&mut self) {
        (self.value, self.best, self.scored) = (f64::NEG_INFINITY, 0, 0);
    }
}

/// The same for beliefs that differ by too little to plan for separately.
pub fn fingerprint(belief: &Belief) -> u64 {
    let mut hasher = rustc_hash::FxHasher::default();
    let cells = belief.entries().map(|(index, value)| (index, (value * 500.0).round() as i64));
    cells.filter(|cell| cell.1 != 0).for_each(|cell| cell.hash(&mut hasher));
    hasher.finish()
}
