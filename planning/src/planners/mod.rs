//! Planners. Each is written once, and works on true POMDPs, learned HMMs and TPSRs alike.

mod backup;
mod bounds;
mod broadening;
mod budget;
mod dense;
mod exact;
mod finite;
mod gap;
mod informed;
mod lower;
mod perseus;
mod points;
mod precision;
mod pruning;
mod rounding;
mod simplex;
mod trials;
mod vectors;

pub(crate) use backup::Backup;
pub use bounds::{bounds_of, search_for_bounds};
pub use finite::FiniteHorizon;
pub use precision::default_precision;
pub use vectors::Vectors;

use crate::model::{Belief, OperatorModel, Tpsr};
use broadening::Broadening;
use budget::Budget;
use precision::Precision;
use psr_gym_core::{Error, Recorder, Result, Seed, TabularModel, choice};
use rounding::Rounding;
use std::sync::Arc;
use std::time::Duration;

choice! {
    /// A planning algorithm.
    pub enum Planner {
        /// Randomised point-based value iteration (Spaan and Vlassis 2005).
        Perseus = "perseus",
        /// Point-based value iteration, which backs up every point (Pineau, Gordon and Thrun 2003).
        Pbvi = "pbvi",
        /// Value iteration with incremental pruning (Cassandra, Littman and Zhang 1997).
        Exact = "exact",
        /// The action values of the fully observed problem; an upper bound. Tabular models only.
        Qmdp = "qmdp",
        /// Perseus beside an upper bound, which is tightened where it adds most to the gap. Tabular models only.
        Gap = "gap",
    }
}

/// A model that [`plan`] accepts: a [`TabularModel`] or a [`Tpsr`].
pub trait Plannable: OperatorModel {}
impl Plannable for TabularModel {}
impl Plannable for Tpsr {}

/// How to plan.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PlanOptions {
    /// The algorithm.
    pub planner: Planner,
    /// γ. It overrides a tabular model's own.
    pub discount: f64,
    /// Plan for exactly this many steps, rather than for ever. The plan of [`Planner::Gap`] holds every step, and any other only the first.
    pub horizon: Option<usize>,
    /// The most work to do, in billions of multiplications, each a few tenths of a second. Unlike a time limit, it gives the same plan everywhere.
    pub effort: f64,
    /// The most time to take. It replaces `effort`.
    pub time: Option<Duration>,
    /// Stop as soon as the value at the start reaches this.
    pub target: Option<f64>,
    /// Stop when doubling the work has raised the mean value of the states planned for by less than this
    /// share of the spread of their values. At 0, go on until no backup gains anything.
    pub plateau: f64,
    /// For [`Planner::Gap`] and [`Planner::Exact`]: stop when the bounds at the start are this close. By default, a millionth of their size, and at most 0.001.
    pub precision: Option<f64>,
    /// For [`Planner::Gap`]: the threads to use. The plan does not depend on them, unless there is a `time`.
    pub jobs: usize,
    /// The planner's randomness.
    pub seed: Seed,
    /// What the search starts from, if the model's state holds a clock.
    clock: Option<Arc<finite::Clock>>,
}

impl PlanOptions {
    /// Perseus, for ever, with an effort of 100.
    pub fn new(discount: f64) -> Self {
        Self {
            planner: Planner::Perseus,
            discount,
            horizon: None,
            effort: 100.0,
            time: None,
            target: None,
            plateau: 0.0,
            precision: None,
            jobs: 1,
            seed: Seed::new(0),
            clock: None,
        }
    }
}

/// Why a planner stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// More work by this planner would change nothing. The bounds may still be far apart.
    Converged,
    /// It has planned for the whole horizon.
    Horizon,
    /// The effort or the time ran out.
    Budget,
    /// The value reached the target.
    Target,
    /// The bounds are as close as was asked for.
    Precision,
    /// The plan, or the beliefs behind its upper bound, filled the memory that they may take.
    Memory,
    /// Double precision cannot bring the bounds as close as was asked for.
    Rounding,
}

/// What a planner hands back, before any bound is rounded outward.
struct Solution {
    vectors: Vectors,
    stop: Stop,
    upper: Option<f64>,
}

/// A piecewise linear value function, and the greedy policy that goes with it.
#[derive(Clone, Debug)]
pub struct Plan {
    #[doc(hidden)]
    pub vectors: Vectors,
    /// If it holds every step of a horizon: the vectors of those after the first, and then the terminal values.
    pub(crate) later: Vec<Vectors>,
    value: f64,
    upper: Option<f64>,
    stop: Stop,
}

impl Plan {
    /// The value at the start. From any planner but `qmdp` on a tabular model, a lower bound on the optimum.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// From `gap`, `exact` or `qmdp` on a tabular model, an upper bound on the optimum.
    pub fn upper(&self) -> Option<f64> {
        self.upper
    }

    /// Why the planner stopped.
    pub fn stop(&self) -> Stop {
        self.stop
    }

    /// Each α-vector of the first step, after its action. If the model has fully observed variables, one may cover only the states of one visible value.
    pub fn vectors(&self) -> impl ExactSizeIterator<Item = (usize, &[f64])> {
        self.vectors.iter()
    }

    /// The greedy action in a belief or TPSR state.
    pub fn action(&self, state: &[f64]) -> usize {
        let belief = Belief::sparse(state.iter().copied().enumerate().filter(|entry| entry.1 != 0.0));
        self.vectors.action(self.vectors.best_at(&belief, 0).0)
    }

    /// The plan that `vectors` make in `model`.
    #[doc(hidden)]
    pub fn of(vectors: Vectors, model: &dyn OperatorModel, stop: Stop) -> Self {
        let value = vectors.start_value(model);
        Self { vectors, later: Vec::new(), value, upper: None, stop }
    }

    /// The same lower bound for ever, but raised at beliefs that the start of `model` does not lead to.
    #[doc(hidden)]
    pub fn broadened(mut self, model: &TabularModel, options: &PlanOptions) -> Self {
        Broadening::new(model, options).for_ever(model, &mut self.vectors);
        self
    }
}

/// Plans from the model's start state. Progress goes to `recorder` as `plan/value`, `plan/vectors` and `plan/upper`.
pub fn plan(model: &impl Plannable, options: &PlanOptions, recorder: &mut dyn Recorder) -> Result<Plan> {
    plan_over(model, Vec::new(), options, recorder)
}

/// Like [`plan`], and also for `states`, such as embedded histories. With a horizon, for those alone.
pub fn plan_for(
    model: &impl Plannable,
    states: &[Vec<f64>],
    options: &PlanOptions,
    recorder: &mut dyn Recorder,
) -> Result<Plan> {
    if states.iter().any(|state| state.len() != model.dimension()) {
        return Err(Error::Input(format!("every state to plan for must have {} values", model.dimension())));
    }
    plan_over(model, states.iter().cloned().map(Belief::dense).collect(), options, recorder)
}

/// Like [`plan_for`], in any model and for sparse beliefs.
pub fn plan_over(
    model: &dyn OperatorModel,
    seeds: Vec<Belief>,
    options: &PlanOptions,
    recorder: &mut dyn Recorder,
) -> Result<Plan> {
    check_options(options)?;
    if let (Planner::Gap, Some(steps), Some(tables)) = (options.planner, options.horizon, model.tabular()) {
        return FiniteHorizon::new(tables.clone(), steps).plan(options, recorder);
    }
    if let Some(tables) = model.tabular().filter(|tables| tables.problem().discount != options.discount) {
        return plan_over(&tables.clone().with_discount(options.discount)?, seeds, options, recorder);
    }
    let budget = Budget::start(options);
    let rounding = model.tabular().map(|tables| Rounding::new(tables, options.horizon)).unwrap_or_default();
    let precision = Precision { asked: options.precision, rounding };
    let Solution { vectors, stop, upper } = match options.planner {
        Planner::Gap => gap::solve(model, seeds, options, budget, precision, recorder)?,
        Planner::Exact => exact::solve(model, seeds, options, budget, precision, recorder)?,
        Planner::Perseus | Planner::Pbvi => perseus::solve(model, seeds, options, budget, recorder)?,
        Planner::Qmdp => Solution { vectors: qmdp(model, options)?, stop: Stop::Converged, upper: None },
    };
    if vectors.entries().iter().any(|value| !value.is_finite()) {
        return Err(diverged());
    }

    let plan = Plan::of(vectors, model, stop);
    if options.planner == Planner::Qmdp {
        let value = rounding.up(plan.value);
        return Ok(Plan { value, upper: Some(value), ..plan });
    }
    // Where the bounds meet, rounding may have crossed them.
    let upper = upper.map(|upper| rounding.up(upper.max(plan.value)));
    Ok(Plan { value: rounding.down(plan.value), upper, ..plan })
}

fn check_options(options: &PlanOptions) -> Result<()> {
    if !(0.0..=1.0).contains(&options.discount) {
        return Err(Error::Input(format!("the discount is {}; it must be from 0 to 1", options.discount)));
    }
    if options.discount == 1.0 && options.horizon.is_none() {
        return Err(Error::Input(
            "the discount is 1 or missing, so values are unbounded; give a discount below 1, or a horizon".into(),
        ));
    }
    if options.horizon.is_some_and(|steps| !(1..=100_000).contains(&steps)) {
        return Err(Error::Input("the horizon must be from 1 to 100000 steps".to_owned()));
    }
    Ok(())
}

fn diverged() -> Error {
    Error::Learning("planning diverged: the model is too inaccurate; use more data or a lower rank".into())
}

/// QMDP (Littman, Cassandra and Kaelbling 1995): one vector per action.
fn qmdp(model: &dyn OperatorModel, options: &PlanOptions) -> Result<Vectors> {
    let refusal = || Error::option("planner", "is \"qmdp\", which needs a tabular model; use \"perseus\" for a TPSR");
    let values = model.tabular().ok_or_else(refusal)?.mdp_action_values(options.horizon)?;
    Ok(Vectors::from_list(model.dimension(), values.into_iter().enumerate()))
}
