//! The mean of independent samples, and whether it is clearly above another.

use std::fmt;

/// The count, mean and sum of squared deviations of the samples.
#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    count: f64,
    mean: f64,
    squares: f64,
}

impl Estimate {
    fn add(&mut self, value: f64) {
        let deviation = value - self.mean;
        self.count += 1.0;
        self.mean += deviation / self.count;
        self.squares += deviation * (value - self.mean);
    }

    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// Whether the mean is above the other's by so many standard errors.
    ///
    /// A few samples can be equal by chance. So each side counts as if it had one more, as far from its mean as
    /// the samples of both sides are from theirs.
    pub fn beats(&self, other: &Self, errors: f64) -> bool {
        let (lead, count) = (self.mean - other.mean, self.count + other.count);
        let joint_variance = (self.squares + other.squares) / count + lead.powi(2) / 4.0;
        let variance_of_mean = |side: &Self| (side.squares + joint_variance) / side.count.powi(2);
        self.count.min(other.count) > 1.0 && lead > errors * (variance_of_mean(self) + variance_of_mean(other)).sqrt()
    }
}

impl FromIterator<f64> for Estimate {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut estimate = Self::default();
        values.into_iter().for_each(|value| estimate.add(value));
        estimate
    }
}

impl fmt::Display for Estimate {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { count, mean, squares } = *self;
        match count as usize {
            0 => write!(out, "untried"),
            1 => write!(out, "{mean:.4} in 1 trial"),
            _ => write!(out, "{mean:.4} ± {:.4} in {count} trials", (squares / (count - 1.0) / count).sqrt()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_core::Seed;

    #[test]
    fn the_mean_and_its_error_are_those_worked_by_hand() {
        let estimate: Estimate = [1.0, 2.0, 3.0, 6.0].into_iter().collect();
        // The variance is 14 / 3, so the error is √(14 / 12).
        assert_eq!(estimate.to_string(), "3.0000 ± 1.0801 in 4 trials");
    }

    #[test]
    fn equal_coins_seldom_beat_each_other_however_few_the_tosses_and_a_better_one_usually_does() {
        let mut rng = Seed::new(0).rng();
        let mut share_of_wins = |chance: f64, tosses: usize| {
            let mut toss = |chance| (0..tosses).map(|_| f64::from(rng.chance(chance))).collect::<Estimate>();
            (0..2000).filter(|_| toss(chance).beats(&toss(0.5), 2.0)).count() as f64 / 2000.0
        };
        for tosses in [1, 2, 3, 5, 10, 50] {
            assert!(share_of_wins(0.5, tosses) < 0.075, "{tosses}");
        }
        assert!(share_of_wins(0.9, 50) > 0.95);
    }
}
