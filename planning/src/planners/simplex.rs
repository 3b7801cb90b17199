//! The one linear programme that planners solve: the `λ ≥ 0` with the greatest `gains · λ` and `Σ λᵢ columnᵢ ≤ 1`.
//!
//! There are millions of them, each tiny and dense, and a general solver would spend its time setting them up.
//! Callers check what comes back, so an inexact answer costs tightness and never truth.

use crate::simd::{add_scaled, argmax};

/// A pivot smaller than this would magnify rounding.
const SMALLEST_PIVOT: f64 = 1e-9;
/// A column that gains less than this share of the greatest gain does not enter.
const LEAST_GAIN: f64 = 1e-12;

pub struct Packing {
    /// `λ`
    pub weights: Vec<f64>,
    /// The solution of the dual programme: what more room in each row would gain.
    pub prices: Vec<f64>,
    pub pivots: usize,
}

/// The simplex method, on `columns` of `rows` values each. The first column enters first, so the result is never
/// worse than that one alone.
#[multiversion::multiversion(targets("x86_64+avx2"))]
pub fn pack(mut columns: Vec<f64>, mut gains: Vec<f64>, rows: usize, most_pivots: usize) -> Packing {
    let count = gains.len();
    // The variable of each column and of each row: a weight, or from `count` on a slack.
    let mut outside: Vec<usize> = (0..count).collect();
    let mut basic: Vec<usize> = (count..count + rows).collect();
    let mut limits = vec![1.0; rows];
    let mut entering = vec![0.0; rows];
    let least_gain = LEAST_GAIN * gains.iter().copied().fold(0.0, f64::max);
    let mut pivots = 0;
    while pivots < most_pivots {
        let column = if pivots == 0 { 0 } else { argmax(gains.iter().copied()) };
        entering.copy_from_slice(&columns[column * rows..][..rows]);
        let (mut row, mut step) = (usize::MAX, f64::INFINITY);
        for (at, (&rate, &limit)) in entering.iter().zip(&limits).enumerate() {
            if rate > SMALLEST_PIVOT && limit < step * rate {
                (row, step) = (at, limit / rate);
            }
        }
        if gains[column] <= least_gain || row == usize::MAX {
            break;
        }

        // The entering variable takes the place of the one that reaches 0 first.
        let (pivot, gain) = (entering[row], gains[column]);
        columns[column * rows..][..rows].fill(0.0);
        (columns[column * rows + row], gains[column]) = (1.0, 0.0);
        for (own, own_gain) in columns.chunks_exact_mut(rows).zip(&mut gains) {
            let share = own[row] / pivot;
            add_scaled(own, -share, &entering);
            (own[row], *own_gain) = (share, *own_gain - share * gain);
        }
        limits.iter_mut().zip(&entering).for_each(|(limit, rate)| *limit = (*limit - step * rate).max(0.0));
        limits[row] = step;
        std::mem::swap(&mut outside[column], &mut basic[row]);
        pivots += 1;
    }

    let mut packing = Packing { weights: vec![0.0; count], prices: vec![0.0; rows], pivots };
    for (&variable, limit) in basic.iter().zip(limits).filter(|entry| *entry.0 < count) {
        packing.weights[variable] = limit;
    }
    for (&variable, gain) in outside.iter().zip(gains).filter(|entry| *entry.0 >= count) {
        packing.prices[variable - count] = (-gain).max(0.0);
    }
    packing
}
