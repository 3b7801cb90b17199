//! When a planner must stop.

use super::PlanOptions;
use std::time::Instant;

/// Multiplications per unit of effort.
const WORK_PER_EFFORT: f64 = 1e9;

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

    pub fn is_spent(self, work: usize) -> bool {
        match self {
            Self::Work(limit) => work as f64 >= limit,
            Self::Until(deadline) => Instant::now() >= deadline,
        }
    }
}
