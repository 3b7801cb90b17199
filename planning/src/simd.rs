//! Per-step arithmetic on slices. Callers inline these into functions that are compiled once per
//! instruction set. Products and sums stay separate, so every set gives the same result.

use std::ops::{Add, AddAssign, Mul};

pub trait Real: Copy + Default + Add<Output = Self> + AddAssign + Mul<Output = Self> {}
impl Real for f32 {}
impl Real for f64 {}

#[inline(always)]
pub fn dot<T: Real>(left: &[T], right: &[T]) -> T {
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<8>(), right.as_chunks::<8>());
    let mut lanes = [T::default(); 8];
    for (left, right) in left.iter().zip(right) {
        for lane in 0..8 {
            lanes[lane] += left[lane] * right[lane];
        }
    }
    left_rest.iter().zip(right_rest).fold(total(lanes), |sum, (&left, &right)| sum + left * right)
}

#[inline(always)]
pub fn total<T: Real>([a, b, c, d, e, f, g, h]: [T; 8]) -> T {
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}

/// `sum += scale · row`
#[inline(always)]
pub fn add_scaled<T: Real>(sum: &mut [T], scale: T, row: &[T]) {
    for (sum, &value) in sum.iter_mut().zip(row) {
        *sum += scale * value;
    }
}

/// `sum += Σᵢ scalesᵢ · rowᵢ`, for rows as long as `sum` stored end to end.
#[multiversion::multiversion(targets("x86_64+avx2"))]
pub fn add_rows<T: Real>(sum: &mut [T], scales: &[T], rows: &[T]) {
    let width = sum.len();
    let (fours, rest) = scales.as_chunks::<4>();
    for (&[a, b, c, d], rows) in fours.iter().zip(rows.chunks_exact(4 * width)) {
        let row = |row: usize| &rows[row * width..][..width];
        let (first, second, third, fourth) = (row(0), row(1), row(2), row(3));
        for at in 0..width {
            sum[at] += (a * first[at] + b * second[at]) + (c * third[at] + d * fourth[at]);
        }
    }
    for (&scale, row) in rest.iter().zip(rows[4 * fours.len() * width..].chunks_exact(width)) {
        add_scaled(sum, scale, row);
    }
}

/// `sumᵢ += rowᵢ · vector`
#[multiversion::multiversion(targets("x86_64+avx2"))]
pub fn add_dots<T: Real>(sum: &mut [T], rows: &[T], vector: &[T]) {
    for (sum, row) in sum.iter_mut().zip(rows.chunks_exact(vector.len())) {
        *sum += dot(row, vector);
    }
}

/// The index of the first greatest value.
pub fn argmax(values: impl IntoIterator<Item = f64>) -> usize {
    let better = |best: (usize, f64), (index, value)| if value > best.1 { (index, value) } else { best };
    values.into_iter().enumerate().fold((0, f64::NEG_INFINITY), better).0
}

/// The index of the first greatest value among those that are allowed.
pub fn argmax_among(values: impl IntoIterator<Item = f64>, allowed: Option<&[bool]>) -> usize {
    let is_allowed = |index: usize| allowed.is_none_or(|allowed| allowed.get(index) != Some(&false));
    // Even a value that is not a number ranks above an action that is not allowed.
    let ranked = |(index, value): (usize, f64)| if is_allowed(index) { value.max(f64::MIN) } else { f64::NEG_INFINITY };
    argmax(values.into_iter().enumerate().map(ranked))
}
