//! The plan and act stages: from a learned model to a policy. The agents with tables share these options, so comparisons among them stay fair.

use crate::choices::{given_or, record};
use crate::encoding::Alphabet;
use crate::limits;
use crate::selection::sample_states;
use crate::selection::simulation::{Player, Simulation};
use crate::sequences::Sequences;
use psr_gym_core::{OptionValue, Problem, Recorder, Result, Seed, Silent, options};
use psr_gym_planning::model::{Belief, Filter, Model};
use psr_gym_planning::planners::{PlanOptions, Planner, Stop, Vectors, plan_over};
use psr_gym_planning::policy::{Acting, Member, ModelPolicy};
use std::time::Instant;

/// Rewards far ahead would drown in an approximate model's errors at a lower discount.
const LEAST_APPROXIMATE_DISCOUNT: f64 = 0.95;

/// A learned model's own errors are larger than what planning gains once it has levelled off to this share of the values' spread.
const PLATEAU: f64 = 0.02;

options! {
    /// How a learning agent plans and acts.
    pub struct ControlOptions {
        /// "perseus", "pbvi", "exact", or for an HMM "qmdp" or "gap". "auto" is Perseus, or in a large HMM QMDP if that does better in simulation.
        planner: Option<Planner> = None,
        /// Plan for exactly this many steps, over training histories alone. "auto" plans for ever.
        horizon: Option<usize> = None => (1, 100_000),
        /// The discount to plan with. "auto" is the problem's, but at least 0.95 where symbols only approximate the observations.
        planning_discount: Option<f64> = None => (0, 1),
        /// The number of training histories to plan for.
        beliefs: usize = 1000 => (0, 1_000_000),
        /// The most planning to do, in billions of multiplications, each a few tenths of a second.
        planning_effort: f64 = 6.0 => (0.01, 1e6),
        /// Choose each action by looking one step ahead, rather than by the best vector's action.
        lookahead: bool = false,
        /// Leave a loop when the belief repeats without reward. "auto": where symbols only approximate the observations, and the data cannot support two states for each.
        break_loops: Option<bool> = None,
    }
}

/// A model and a plan in it, both in the alphabet that the model was learned in.
#[derive(Clone)]
pub struct Planned {
    pub model: Model,
    pub vectors: Vectors,
}

impl Planned {
    pub fn player(&self) -> Player<'_> {
        (self.model.filter(), &self.vectors)
    }

    /// Both, rewritten for the problem's own observations and actions.
    pub fn into_member(self, alphabet: &Alphabet) -> Result<Member> {
        alphabet.member(self.model, self.vectors)
    }
}

/// [`ControlOptions`] with their automatic choices made.
#[derive(Clone)]
pub struct Control {
    pub options: ControlOptions,
    pub acting: Acting,
    pub seed: Seed,
}

impl Control {
    /// Where no model over the alphabet can be exact, the plan looks further ahead. Where the data is also too
    /// little to tell apart two situations that share a symbol, and so has no `room_for_memory`, it gets help out of loops.
    pub fn new(
        options: &ControlOptions,
        problem: &Problem,
        alphabet: &Alphabet,
        room_for_memory: bool,
        seed: Seed,
        recorder: &mut dyn Recorder,
    ) -> Self {
        let discount = match alphabet.is_approximate() {
            true => (problem.discount.max(LEAST_APPROXIMATE_DISCOUNT), "the symbols only approximate the observations"),
            false => (problem.discount, "the problem's own"),
        };
        let break_loops = match (alphabet.is_approximate(), room_for_memory) {
            (true, false) => (true, "the data cannot tell apart the situations within a cell"),
            (true, true) => (false, "the data supports several states for each cell"),
            (false, _) => (false, "the symbols lose nothing of the observations"),
        };
        let acting = Acting {
            discount: given_or(options.planning_discount, "planning_discount", discount, recorder),
            lookahead: options.lookahead,
            break_loops: given_or(options.break_loops, "break_loops", break_loops, recorder),
            pool_forecasts: false,
        };
        Self { options: options.clone(), acting, seed }
    }

    /// Plans for the states that `model` passes through in `sequences`.
    pub fn plan(&self, model: Model, sequences: &Sequences, recorder: &mut dyn Recorder) -> Result<Planned> {
        let rng = &mut self.seed.child("beliefs").rng();
        let states = sample_states(model.filter(), sequences, self.options.beliefs, rng);
        let starts = first_states(model.filter(), sequences);
        self.plan_for(model, states, &starts, recorder)
    }

    /// Plans for `states`. The value that it reports is the mean over `starts`, each after its weight.
    pub fn plan_for(
        &self,
        model: Model,
        states: Vec<Belief>,
        starts: &[(f64, Belief)],
        recorder: &mut dyn Recorder,
    ) -> Result<Planned> {
        let (clock, filter) = (Instant::now(), model.filter());
        let mut options = PlanOptions::new(self.acting.discount);
        options.planner = self.options.planner.unwrap_or(Planner::Perseus);
        options.horizon = self.options.horizon;
        options.effort = self.options.planning_effort;
        options.plateau = PLATEAU;
        options.seed = self.seed.child("planner");
        let mut plan = plan_over(filter, states, &options, recorder)?;
        check_value(mean_value(&plan.vectors, starts), filter, options.discount, recorder);

        let mut reason = if self.options.planner.is_some() { "as given" } else { "the usual one" };
        if self.options.planner.is_none() && plan.stop() == Stop::Budget && filter.tabular().is_some() {
            let mut quick_options = options.clone();
            quick_options.planner = Planner::Qmdp;
            let quick = plan_over(filter, Vec::new(), &quick_options, &mut Silent)?;
            let players = [(filter, &plan.vectors), (filter, &quick.vectors)];
            if self.simulation([f64::MIN, f64::MAX]).best(&players, &[filter]) == 1 {
                (plan, options, reason) =
                    (quick, quick_options, "Perseus ran out of effort, and did worse in simulation");
            }
        }
        record(recorder, "planner", options.planner.to_value().as_str().unwrap_or_default(), reason);
        recorder.choice("planned_value", &format!("{:.6}", mean_value(&plan.vectors, starts)));
        recorder.planned(clock.elapsed().as_secs_f64());
        Ok(Planned { model, vectors: plan.vectors })
    }

    /// The policy that follows one plan.
    pub fn policy(&self, problem: &Problem, planned: Planned, alphabet: &Alphabet) -> Result<ModelPolicy> {
        Ok(ModelPolicy::new(problem.clone(), vec![planned.into_member(alphabet)?], self.acting))
    }

    pub fn simulation(&self, reward_range: [f64; 2]) -> Simulation {
        Simulation {
            discount: self.acting.discount,
            reward_range,
            steps: limits::SIMULATED_STEPS,
            episode_steps: usize::MAX,
            noise: 0.0,
            seed: self.seed.child("simulation"),
        }
    }
}

/// The states that episodes begin in once their first observation has been seen, each after its number of episodes.
pub fn first_states(model: &dyn Filter, sequences: &Sequences) -> Vec<(f64, Belief)> {
    let mut counts = vec![0.0; sequences.symbols()];
    sequences.first_symbols().for_each(|symbol| counts[usize::from(symbol)] += 1.0);
    let shown = counts.into_iter().zip(0..).filter(|(count, _)| *count > 0.0);
    let states: Vec<_> = shown.map(|(count, symbol)| (count, model.first_state(Some(&[(symbol, 1.0)])))).collect();
    if states.is_empty() { vec![(1.0, model.start_belief())] } else { states }
}

/// The mean value of `states`, each after its weight.
pub fn mean_value(vectors: &Vectors, states: &[(f64, Belief)]) -> f64 {
    let total: f64 = states.iter().map(|(weight, state)| weight * vectors.best_at(state, 0).1).sum();
    total / states.iter().map(|state| state.0).sum::<f64>()
}

/// Warns of a planned value that no policy could earn.
fn check_value(value: f64, model: &dyn Filter, discount: f64, recorder: &mut dyn Recorder) {
    let most = model.best_reward().max(0.0) / (1.0 - discount);
    if value > 1.05 * most + 1e-6 {
        let fix = "the model's errors are being exploited; use more steps, or the agent `tpsr` with a lower `rank` or `guard`";
        recorder.warning(&format!(
            "the planned value {value:.4} is impossible, since the best reward for ever is {most:.4}: {fix}"
        ));
    }
}
