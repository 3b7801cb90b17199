//! The mean of some numbers, and how they vary about it.

/// A weighted count, mean and sum of squared deviations.
#[derive(Clone, Copy, Default)]
pub struct Sample {
    pub count: f64,
    pub mean: f64,
    pub squares: f64,
}

impl Sample {
    pub fn of(value: f64) -> Self {
        Self { count: 1.0, mean: value, squares: 0.0 }
    }

    /// Chan's update, with each of the `other` numbers counting `weight` times.
    pub fn add(&mut self, other: &Self, weight: f64) {
        let added = weight * other.count;
        if added > 0.0 {
            let deviation = other.mean - self.mean;
            let count = self.count + added;
            self.squares += weight * other.squares + deviation.powi(2) * self.count * added / count;
            self.mean += deviation * added / count;
            self.count = count;
        }
    }

    /// The standard deviation of these numbers themselves, or 0 if there are none.
    pub fn spread(&self) -> f64 {
        if self.count > 0.0 { (self.squares / self.count).sqrt() } else { 0.0 }
    }

    /// That of the mean, where the numbers are many.
    pub fn standard_error(&self) -> f64 {
        self.spread() / self.count.sqrt()
    }

    /// The unbiased estimate of the variance that they were drawn with. It needs two.
    pub fn variance(&self) -> f64 {
        self.squares / (self.count - 1.0)
    }
}

impl<T: Into<f64>> FromIterator<T> for Sample {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let mut sample = Self::default();
        values.into_iter().for_each(|value| sample.add(&Self::of(value.into()), 1.0));
        sample
    }
}

/// A `share` of `items`, evenly spaced from the first on.
pub fn evenly<T>(items: impl IntoIterator<Item = T>, share: f64) -> impl Iterator<Item = T> {
    let is_kept = move |at: usize| (at as f64 * share).ceil() < ((at + 1) as f64 * share).ceil();
    items.into_iter().enumerate().filter(move |&(at, _)| is_kept(at)).map(|(_, item)| item)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_weight_counts_as_so_many_copies_however_far_from_zero() {
        let far = |values: &[f64]| values.iter().map(|value| value + 1e9).collect::<Sample>();
        let mut weighted = far(&[2.0, 5.0, 5.0, 7.0, 9.0]);
        weighted.add(&far(&[4.0]), 3.0);
        // 2, 4, 4, 4, 5, 5, 7, 9 has a mean of 5 and squared deviations of 32.
        assert!((weighted.mean - 1e9 - 5.0).abs() < 1e-6 && (weighted.spread() - 2.0).abs() < 1e-6);
        assert!((weighted.variance() - 32.0 / 7.0).abs() < 1e-5);
    }
}
