//! What a policy has earned in independent trials, and whether that is clearly more than another.

use psr_gym_core::{Dataset, Episode, discounted_return};
use std::fmt;

/// The count, mean and sum of squared deviations of the returns.
#[derive(Clone, Copy, Debug, Default)]
pub struct Evidence {
    count: f64,
    mean: f64,
    squares: f64,
}

/// The returns of the episodes of `data` but the last, which the budget may have cut short.
pub fn returns(data: &Dataset) -> impl Iterator<Item = f64> {
    let rewards = |episode: Episode| episode.transitions().map(|step| step.reward).collect::<Vec<_>>();
    let whole = data.episodes().take(data.episodes().len().saturating_sub(1));
    whole.map(move |episode| discounted_return(&rewards(episode), data.problem().discount))
}

impl Evidence {
    pub fn of_episodes(data: &Dataset) -> Self {
        returns(data).collect()
    }

    pub fn add(&mut self, value: f64) {
        let deviation = value - self.mean;
        self.count += 1.0;
        self.mean += deviation / self.count;
        self.squares += deviation * (value - self.mean);
    }

    pub fn count(&self) -> usize {
        self.count as usize
    }

    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// Whether there were several returns, and all the same.
    pub fn is_constant(&self) -> bool {
        self.count > 1.0 && self.squares == 0.0
    }

    /// Whether the mean is below `value` by so many standard errors.
    pub fn is_below(&self, value: f64, errors: f64) -> bool {
        self.count > 1.0 && value - self.mean > errors * (self.squares / (self.count - 1.0) / self.count).sqrt()
    }

    /// Whether the mean is above the other's by so many standard errors.
    ///
    /// A few returns can be equal by chance. So each side counts as if it had one more, as far from its mean as
    /// the returns of both sides are from theirs.
    pub fn beats(&self, other: &Self, errors: f64) -> bool {
        let (lead, count) = (self.mean - other.mean, self.count + other.count);
        let joint_variance = (self.squares + other.squares) / count + lead.powi(2) / 4.0;
        let variance_of_mean = |side: &Self| (side.squares + joint_variance) / side.count.powi(2);
        self.count.min(other.count) > 1.0 && lead > errors * (variance_of_mean(self) + variance_of_mean(other)).sqrt()
    }
}

impl FromIterator<f64> for Evidence {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut evidence = Self::default();
        values.into_iter().for_each(|value| evidence.add(value));
        evidence
    }
}

impl fmt::Display for Evidence {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { count, mean, squares } = *self;
        match self.count() {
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
        let evidence: Evidence = [1.0, 2.0, 3.0, 6.0].into_iter().collect();
        // The variance is 14 / 3, so the error is √(14 / 12).
        assert_eq!(evidence.to_string(), "3.0000 ± 1.0801 in 4 trials");
        assert!(evidence.is_below(5.2, 2.0) && !evidence.is_below(5.1, 2.0));
    }

    #[test]
    fn equal_coins_seldom_beat_each_other_however_few_the_tosses_and_a_better_one_usually_does() {
        let mut rng = Seed::new(0).rng();
        let mut share_of_wins = |chance: f64, tosses: usize| {
            let mut toss = |chance| (0..tosses).map(|_| f64::from(rng.chance(chance))).collect::<Evidence>();
            (0..2000).filter(|_| toss(chance).beats(&toss(0.5), 2.0)).count() as f64 / 2000.0
        };
        for tosses in [1, 2, 3, 5, 10, 50] {
            assert!(share_of_wins(0.5, tosses) < 0.075, "{tosses}");
        }
        assert!(share_of_wins(0.9, 50) > 0.95);
    }
}
