//! Beliefs that remember their best vector, so that each is scored against a vector only once.

use super::Vectors;
use crate::model::Belief;
use rustc_hash::FxHashMap;
use std::hash::{Hash, Hasher};

/// Caps on memory: the number of simulated beliefs, and their entries.
const MOST_POINTS: usize = 30_000;
const MOST_ENTRIES: usize = 20_000_000;
/// Beliefs that agree to this in every entry count as one.
const RESOLUTION: f64 = 0.002;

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

/// The beliefs that a plan is made for.
pub struct Points {
    /// The start, then the seeds that the caller gave, then simulated beliefs, oldest first.
    pub all: Vec<Point>,
    seeds: usize,
    places: FxHashMap<u64, usize>,
}

impl Points {
    pub fn new(start: Belief, seeds: Vec<Belief>) -> Self {
        let mut points = Self { all: Vec::new(), seeds: 0, places: FxHashMap::default() };
        for belief in std::iter::once(start).chain(seeds) {
            points.seeds = points.seeds.max(points.insert(belief) + 1);
        }
        points
    }

    /// The start and the seeds.
    pub fn seeds(&self) -> &[Point] {
        &self.all[..self.seeds]
    }

    /// The place of `belief`, which is added unless one like it is there.
    pub fn insert(&mut self, belief: Belief) -> usize {
        *self.places.entry(fingerprint(&belief)).or_insert_with(|| {
            self.all.push(Point::new(belief));
            self.all.len() - 1
        })
    }

    /// Drops the simulated beliefs that no longer fit in memory.
    pub fn drop_oldest(&mut self) {
        let mut entries = 0;
        let newest = self.all[self.seeds..].iter().rev().take(MOST_POINTS).take_while(|point| {
            entries += point.belief.values.len();
            entries < MOST_ENTRIES
        });
        let oldest_kept = self.all.len() - newest.count();
        if oldest_kept > self.seeds {
            self.all.drain(self.seeds..oldest_kept);
            self.places = self.all.iter().map(|point| fingerprint(&point.belief)).zip(0..).collect();
        }
    }
}

/// The same for beliefs that differ by too little to plan for separately.
fn fingerprint(belief: &Belief) -> u64 {
    let mut hasher = rustc_hash::FxHasher::default();
    let cells = belief.entries().map(|(index, value)| (index, (value / RESOLUTION).round() as i64));
    cells.filter(|cell| cell.1 != 0).for_each(|cell| cell.hash(&mut hasher));
    hasher.finish()
}
