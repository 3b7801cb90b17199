//! Leaving out the α-vectors that are best nowhere in a region, with a proof of what that can lose.
//!
//! Whether a vector leads the others anywhere is a matrix game. One side's strategy is a state where it does. The
//! other's is a mixture of the others that it never beats, and that is checked before the vector is dropped.

use super::budget::Budget;
use super::informed::greatest;
use super::simplex::{Packing, pack};
use crate::model::Belief;
use crate::simd::{add_rows, argmax, dot};

/// Two values that differ by this share of their size are one value, rounded in two ways.
const SAME_VALUE: f64 = 4.0 * f64::EPSILON;
const PIVOTS_PER_CORNER: usize = 20;

#[derive(Clone)]
pub struct Candidate {
    pub action: usize,
    pub vector: Vec<f64>,
    /// Its value at each corner of the region.
    corners: Vec<f64>,
}

impl Candidate {
    pub fn plus(&self, other: &Self) -> Self {
        let add = |own: &[f64], other: &[f64]| own.iter().zip(other).map(|(own, other)| own + other).collect();
        Self {
            action: self.action,
            vector: add(&self.vector, &other.vector),
            corners: add(&self.corners, &other.corners),
        }
    }

    /// The numbers that it holds.
    pub fn entries(&self) -> usize {
        self.vector.len() + self.corners.len()
    }

    /// How far it is above `other` at each corner, rounding aside.
    fn leads<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = f64> + 'a {
        self.corners.iter().zip(&other.corners).map(|(own, other)| own - other - SAME_VALUE * other.abs())
    }
}

pub struct Pruned {
    pub kept: Vec<Candidate>,
    /// The most that the value has fallen anywhere in the region.
    pub loss: f64,
}

/// How a candidate compares with a set.
struct Comparison {
    /// It leads the set by no more than this anywhere.
    most_lead: f64,
    /// The weights of the corners where it may lead most.
    witness: Vec<f64>,
}

pub struct Pruner {
    corners: Vec<Belief>,
    budget: Budget,
    pub work: usize,
}

impl Pruner {
    pub fn new(corners: Vec<Belief>, budget: Budget) -> Self {
        Self { corners, budget, work: 0 }
    }

    pub fn candidate(&self, action: usize, vector: Vec<f64>) -> Candidate {
        Candidate { action, corners: self.corners.iter().map(|corner| corner.dot(&vector)).collect(), vector }
    }

    /// Lark's filter: a state where one candidate leads those kept by more than `tolerance` reveals a vector to keep.
    /// `None` if the budget ran out first.
    pub fn prune(&mut self, mut candidates: Vec<Candidate>, tolerance: f64) -> Option<Pruned> {
        let mut pruned = Pruned { kept: Vec::new(), loss: 0.0 };
        while let Some(candidate) = candidates.last() {
            if self.budget.is_spent(self.work) {
                return None;
            }
            let Comparison { most_lead, witness } = self.compare(candidate, &pruned.kept, tolerance);
            if most_lead <= tolerance && !pruned.kept.is_empty() {
                pruned.loss = pruned.loss.max(most_lead);
                candidates.pop();
                continue;
            }
            // Differences keep the digits that a large offset of all values would take.
            let advantage = |other: &Candidate| -dot(&candidate.leads(other).collect::<Vec<_>>(), &witness);
            let best = argmax(candidates.iter().map(advantage));
            self.work += candidates.len() * (8 * witness.len() + 100);
            pruned.kept.push(candidates.swap_remove(best));
        }
        Some(pruned)
    }

    /// No less than 0, or than the most by which one of `candidates` leads all `others` anywhere.
    pub fn greatest_lead(&mut self, candidates: &[Candidate], others: &[Candidate]) -> f64 {
        candidates
            .iter()
            .fold(0.0, |greatest, candidate| greatest.max(self.compare(candidate, others, greatest).most_lead))
    }

    /// The bound on the lead is tightest near `threshold`, and it is no tighter than it takes to be within that.
    fn compare(&mut self, candidate: &Candidate, others: &[Candidate], threshold: f64) -> Comparison {
        let rows = self.corners.len();
        let leads: Vec<f64> = others.iter().flat_map(|other| candidate.leads(other)).collect();
        self.work += 12 * leads.len() + 300;
        let over_nearest = leads.chunks_exact(rows).map(greatest).fold(f64::INFINITY, f64::min);
        if others.is_empty() || over_nearest <= threshold {
            return Comparison { most_lead: over_nearest, witness: vec![1.0; rows] };
        }

        let (mixture, witness) = self.play(leads.iter().map(|lead| lead - threshold).collect());
        let mut mixed = vec![0.0; rows];
        add_rows(&mut mixed, &mixture, &leads);
        let over_mixture = if mixed.iter().all(|lead| lead.is_finite()) { greatest(&mixed) } else { f64::INFINITY };
        Comparison { most_lead: over_nearest.min(over_mixture), witness }
    }

    /// The strategies of both sides, for `payoffs` of shape `[others, corners]`: a mixture of the others, and weights of the corners.
    ///
    /// Scaling a row or a column does not change who wins. So each is scaled to size 1, and a huge penalty in one
    /// hides nothing in the others.
    fn play(&mut self, mut payoffs: Vec<f64>) -> (Vec<f64>, Vec<f64>) {
        let rows = self.corners.len();
        let size = |largest: f64, payoff: &f64| largest.max(payoff.abs());
        let column_sizes: Vec<f64> =
            payoffs.chunks_exact(rows).map(|column| column.iter().fold(f64::MIN_POSITIVE, size)).collect();
        let mut row_sizes = vec![f64::MIN_POSITIVE; rows];
        for (column, column_size) in payoffs.chunks_exact_mut(rows).zip(&column_sizes) {
            column.iter_mut().for_each(|payoff| *payoff /= column_size);
            row_sizes.iter_mut().zip(column).for_each(|(largest, payoff)| *largest = size(*largest, payoff));
        }
        // Adding 2 makes every payoff positive, and the game a packing programme.
        for column in payoffs.chunks_exact_mut(rows) {
            column.iter_mut().zip(&row_sizes).for_each(|(payoff, row_size)| *payoff = *payoff / row_size + 2.0);
        }

        let entries = payoffs.len();
        let Packing { weights, prices, pivots } =
            pack(payoffs, vec![1.0; column_sizes.len()], rows, PIVOTS_PER_CORNER * rows);
        self.work += (pivots + 8) * (2 * entries + 20 * column_sizes.len()) + 2000;
        (unscaled(weights, &column_sizes), unscaled(prices, &row_sizes))
    }
}

/// A strategy for the game as it was before it was scaled by `sizes`. It sums to 1.
fn unscaled(mut weights: Vec<f64>, sizes: &[f64]) -> Vec<f64> {
    let used = weights.iter().zip(sizes).filter(|entry| *entry.0 > 0.0);
    let least_size = used.map(|entry| *entry.1).fold(f64::MAX, f64::min);
    weights.iter_mut().zip(sizes).for_each(|(weight, size)| *weight *= (least_size / size).min(1.0));
    let total: f64 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= total);
    weights
}
