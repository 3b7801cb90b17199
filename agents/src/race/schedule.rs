//! How a budget is divided among rounds and trials.

use crate::experience::Experience;
use psr_gym_core::Training;

/// There is a round for so many steps, within these limits. It takes two to see who is gaining.
const STEPS_PER_ROUND: usize = 80_000;
const FEWEST_ROUNDS: usize = 4;
const MOST_ROUNDS: usize = 12;

/// How the budget is spent after the first random steps.
#[derive(Clone, Copy, Default)]
pub struct Schedule {
    pub rounds: usize,
    /// The most steps for the trials before each round, and for those after the last.
    pub trial_steps: usize,
    pub final_steps: usize,
    /// No learner rests until this much of the budget is spent.
    pub probation: usize,
}

impl Schedule {
    /// A schedule in which the trials between rounds, and those at the end, take at most these shares of the budget.
    pub fn of_shares(budget: usize, trial_share: f64, final_share: f64) -> Self {
        let (rounds, steps) = (Self::rounds_in(budget, FEWEST_ROUNDS), |share: f64| (share * budget as f64) as usize);
        Self { rounds, trial_steps: steps(trial_share) / rounds, final_steps: steps(final_share), probation: 0 }
    }

    /// The rounds that suit a budget. Each costs a model some work.
    pub fn rounds_in(budget: usize, fewest: usize) -> usize {
        (budget / STEPS_PER_ROUND).clamp(fewest, MOST_ROUNDS)
    }

    /// The steps of a round: an equal part of what the trials to come will leave.
    pub fn steps_of(&self, round: usize, training: &Training) -> usize {
        let Self { rounds, trial_steps, final_steps, .. } = *self;
        let later_rounds = rounds - round;
        let reserved = final_steps + later_rounds * trial_steps;
        if round == 0 { 0 } else { training.remaining().saturating_sub(reserved) / (later_rounds + 1) }
    }

    /// The steps that there will be to learn from in the end.
    pub fn planned_steps(&self, experience: &Experience, training: &Training) -> usize {
        experience.steps() + training.remaining().saturating_sub(self.final_steps)
    }
}
