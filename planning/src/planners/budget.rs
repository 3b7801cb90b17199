//! When a planner must stop.

use super::PlanOptions;
use super::points::Point;
use psr_gym_core::interrupt;
use std::time::Instant;

/// Multiplications per unit of effort.
const WORK_PER_EFFORT: f64 = 1e9;
/// Values may stand still until some trajectory finds a distant reward, so a plateau counts only after this many.
const FEWEST_TRIALS: usize = 100;

#[derive(Clone, Copy)]
pub enum Budget {
    Work(f64),
    Until(Instant),
}

impl Budget {
    pub fn start(options: &PlanOptions) -> Self {
        match options.time {
            Some(time) => Instant::now().checked_add(time).map_or(Self::Work(f64::INFINITY), Self::Until),
            None => Self::Work(options.effort * WORK_PER_EFFORT),
        }
    }

    /// What is left for the rest, once `work` has gone to one part.
    pub fn less(self, work: usize) -> Self {
        if let Self::Work(limit) = self { Self::Work(limit - work as f64) } else { self }
    }

    pub fn is_spent(self, work: usize) -> bool {
        let is_spent = match self {
            Self::Work(limit) => work as f64 >= limit,
            Self::Until(deadline) => Instant::now() >= deadline,
        };
        is_spent || interrupt::is_requested()
    }
}

/// How the values of the states planned for have risen with the work.
#[derive(Default)]
pub struct Progress {
    /// After each round, the work so far and the mean value.
    means: Vec<(usize, f64)>,
    /// The greatest value less the least, now.
    spread: f64,
    trials: usize,
}

impl Progress {
    pub fn add_round(&mut self, points: &[Point], work: usize, trials: usize) {
        let values = || points.iter().map(|point| point.value);
        self.means.push((work, values().sum::<f64>() / points.len() as f64));
        self.spread = values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min);
        self.trials += trials;
    }

    /// Whether the second half of the work gained less than `plateau` times the spread.
    pub fn has_levelled_off(&self, plateau: f64) -> bool {
        let Some(&(work, mean)) = self.means.last() else { return false };
        let halfway = self.means.iter().rev().find(|earlier| 2 * earlier.0 <= work);
        self.trials >= FEWEST_TRIALS && halfway.is_some_and(|earlier| mean - earlier.1 < plateau * self.spread)
    }
}
