//! Adding up sparse distributions.

/// Sums by index, which cost nothing for the indices that are not used.
pub struct SparseSums {
    sums: Vec<f64>,
    used: Vec<usize>,
}

impl SparseSums {
    /// For indices below `size`.
    pub fn new(size: usize) -> Self {
        Self { sums: vec![0.0; size], used: Vec::new() }
    }

    /// Adds a value that is not negative.
    #[inline]
    pub fn add(&mut self, index: usize, value: f64) {
        if self.sums[index] == 0.0 && value > 0.0 {
            self.used.push(index);
        }
        self.sums[index] += value;
    }

    /// The sum at one index.
    #[inline]
    pub fn get(&self, index: usize) -> f64 {
        self.sums[index]
    }

    /// The sums above 0. It is empty afterwards.
    pub fn take(&mut self) -> Vec<(usize, f64)> {
        self.used.drain(..).map(|index| (index, std::mem::take(&mut self.sums[index]))).collect()
    }
}
