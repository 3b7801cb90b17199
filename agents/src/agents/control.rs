//! From a learned model to a policy. Every learning agent has these options, so comparisons stay fair.

use super::simulation::best_in_simulation;
use crate::encoding::{Encoder, Sequences};
use crate::validation::sample_states;
use psr_gym_core::{OptionValue, Problem, Recorder, Result, Seed, Silent, Training, options};
use psr_gym_planning::model::{Belief, Model};
use psr_gym_planning::planners::{PlanOptions, Planner, Stop, plan_over};
use psr_gym_planning::policy::{Acting, Member, ModelPolicy};
use std::time::Instant;

/// Rewards far ahead would drown in an approximate model's errors at a lower discount.
const LEAST_APPROXIMATE_DISCOUNT: f64 = 0.95;

options! {
    /// How a learning agent plans and acts.
    pub struct ControlOptions {
        /// "perseus", "pbvi", "exact", or for an HMM "qmdp". "auto" is Perseus, or in a large HMM QMDP if that does better in simulation.
        planner: Option<Planner> = None,
        /// Plan for exactly this many steps, over training histories alone. "auto" plans for ever.
        horizon: Option<usize> = None => (1, 100_000),
        /// The discount to plan with. "auto" is the problem's, but at least 0.95 for real or byte observations.
        planning_discount: Option<f64> = None => (0, 1),
        /// The number of training histories to plan for.
        beliefs: usize = 1000 => (0, 1_000_000),
        /// The most planning to do, in billions of multiplications, each a few tenths of a second.
        planning_effort: f64 = 6.0 => (0.01, 1e6),
        /// Choose each action by looking one step ahead, rather than by the best vector's action.
        lookahead: bool = false,
        /// Leave a loop when the belief repeats without reward. "auto": for real or byte observations.
        break_loops: Option<bool> = None,
    }
}

/// Whether no finite model can be exact.
pub fn is_approximate(problem: &Problem) -> bool {
    problem.observations.names().is_none()
}

impl ControlOptions {
    pub fn discount(&self, problem: &Problem) -> f64 {
        let least = if is_approximate(problem) { LEAST_APPROXIMATE_DISCOUNT } else { 0.0 };
        self.planning_discount.unwrap_or(problem.discount.max(least))
    }

    /// Plans for the states that `model` passes through in `sequences`.
    pub fn member(
        &self,
        encoder: &Encoder,
        model: Model,
        sequences: &Sequences,
        discount: f64,
        seed: Seed,
        recorder: &mut dyn Recorder,
    ) -> Result<Member> {
        let states = sample_states(model.filter(), sequences, self.beliefs, &mut seed.child("beliefs").rng());
        self.member_for(encoder.clone(), model, states, discount, seed, recorder)
    }

    pub fn member_for(
        &self,
        encoder: Encoder,
        model: Model,
        states: Vec<Belief>,
        discount: f64,
        seed: Seed,
        recorder: &mut dyn Recorder,
    ) -> Result<Member> {
        let (clock, planner) = (Instant::now(), self.planner.unwrap_or(Planner::Perseus));
        let mut options = PlanOptions::new(discount);
        (options.planner, options.horizon) = (planner, self.horizon);
        (options.effort, options.seed) = (self.planning_effort, seed.child("planner"));
        let mut plans = vec![plan_over(model.filter(), states, &options, recorder)?];
        let most = model.filter().best_reward().max(0.0) / (1.0 - discount);
        if plans[0].value() > most + 0.05 * most.abs() + 1e-6 {
            let fix = "the model's errors are being exploited; use more steps, or a lower `rank` or `guard`";
            recorder.warning(&format!(
                "the planned value {:.4} is impossible, since the best reward for ever is {most:.4}: {fix}",
                plans[0].value()
            ));
        }
        if self.planner.is_none() && plans[0].stop() == Stop::Budget && model.filter().tabular().is_some() {
            options.planner = Planner::Qmdp;
            plans.push(plan_over(model.filter(), Vec::new(), &options, &mut Silent)?);
        }
        let entrants: Vec<_> = plans.iter().map(|plan| (model.filter(), &plan.vectors)).collect();
        let best = best_in_simulation(&entrants, 1, discount, [f64::MIN, f64::MAX], seed.child("simulation"));
        let (plan, planner) = (plans.swap_remove(best), [planner, Planner::Qmdp][best]);
        recorder.choice("planned_value", &format!("{:.6}", plan.value()));
        recorder.choice("planner", planner.to_value().as_str().unwrap_or_default());
        recorder.planned(clock.elapsed().as_secs_f64());
        Ok(Member { encoder, model, vectors: plan.vectors })
    }

    pub fn policy(&self, training: &Training, members: Vec<Member>) -> ModelPolicy {
        let problem = training.problem();
        let break_loops = self.break_loops.unwrap_or(is_approximate(problem));
        ModelPolicy::new(
            problem.clone(),
            members,
            Acting { discount: self.discount(problem), lookahead: self.lookahead, break_loops },
        )
    }
}
