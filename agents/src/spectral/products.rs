//! Sums of outer products, kept apart by group, and added in batches as matrix products.

use ndarray::linalg::general_mat_mul;
use ndarray::{ArrayView2, ArrayViewMut2, s};
use tch::{Device, Tensor};

const BATCH: usize = 48;

#[derive(Clone)]
pub struct Products {
    rows: usize,
    columns: usize,
    /// `[groups, rows, columns]`
    sums: Vec<f64>,
    /// For each group, the samples not yet added: each its left side, then its right.
    waiting: Vec<Vec<f64>>,
}

impl Products {
    pub fn new(groups: usize, rows: usize, columns: usize) -> Self {
        Self { rows, columns, sums: vec![0.0; groups * rows * columns], waiting: vec![Vec::new(); groups] }
    }

    /// Adds `left · rightᵀ` to a group. The left side comes in parts.
    pub fn add(&mut self, group: usize, left: &[&[f64]], right: &[f64]) {
        let waiting = &mut self.waiting[group];
        left.iter().for_each(|part| waiting.extend_from_slice(part));
        waiting.extend_from_slice(right);
        if waiting.len() == BATCH * (self.rows + self.columns) {
            self.flush(group);
        }
    }

    /// `[groups, rows, columns]`
    pub fn totals(&self, device: Device) -> Tensor {
        let mut whole = self.clone();
        (0..self.waiting.len()).for_each(|group| whole.flush(group));
        Tensor::from_slice(&whole.sums).view([-1, self.rows as i64, self.columns as i64]).to_device(device)
    }

    fn flush(&mut self, group: usize) {
        let (rows, columns, waiting) = (self.rows, self.columns, &self.waiting[group]);
        let samples = ArrayView2::from_shape((waiting.len() / (rows + columns), rows + columns), waiting)
            .expect("samples are whole");
        let mut sum = ArrayViewMut2::from_shape((rows, columns), &mut self.sums[group * rows * columns..])
            .expect("the group exists");
        general_mat_mul(1.0, &samples.slice(s![.., ..rows]).t(), &samples.slice(s![.., rows..]), 1.0, &mut sum);
        self.waiting[group].clear();
    }
}
