//! The learning curve: what training episodes earn, against the steps spent.

use crate::Recorder;

/// A whole budget gives at most this many points, each the mean of the episodes since the one before.
const POINTS: usize = 200;

pub(crate) struct LearningCurve {
    discount: f64,
    spacing: usize,
    last_point: usize,
    episodes: f64,
    discounted: f64,
    total: f64,
}

impl LearningCurve {
    pub fn new(discount: f64, budget: usize) -> Self {
        let spacing = budget.div_ceil(POINTS).max(1);
        Self { discount, spacing, last_point: 0, episodes: 0.0, discounted: 0.0, total: 0.0 }
    }

    /// Takes in an episode that ended when `spent` steps of the budget were gone.
    pub fn add(&mut self, rewards: &[f64], spent: usize, recorder: &mut dyn Recorder) {
        self.episodes += 1.0;
        self.discounted += discounted_return(rewards, self.discount);
        self.total += rewards.iter().sum::<f64>();
        if spent >= self.last_point + self.spacing {
            recorder.scalar("train/return", spent, self.discounted / self.episodes);
            recorder.scalar("train/total_reward", spent, self.total / self.episodes);
            (self.last_point, self.episodes, self.discounted, self.total) = (spent, 0.0, 0.0, 0.0);
        }
    }
}

/// `Σₜ γᵗ rₜ`
pub fn discounted_return(rewards: &[f64], discount: f64) -> f64 {
    rewards.iter().rfold(0.0, |later, reward| reward + discount * later)
}
