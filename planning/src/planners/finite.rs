//! Planning for a finite horizon, with a value function for every step.
//!
//! The clock becomes a visible part of the state, so the planner `gap` serves as it is. That planner needs a discount
//! `γ′ < 1`. Where the problem's own `γ` is too near 1, rewards at step `t` are scaled by `(γ / γ′)ᵗ`, which leaves
//! every return as it was.

use super::broadening::Broadening;
use super::lower::floors;
use super::{Plan, PlanOptions, Planner, Vectors, check_options, plan_over};
use crate::model::OperatorModel;
use psr_gym_core::{Error, Factors, Recorder, Result, TabularModel, limits};
use std::sync::Arc;

/// The first bounds take a sweep of all steps for each step. Beyond so many steps² × entries of the tables, that is slow.
const MOST_QUICK_WORK: usize = 2_000_000_000;

/// What the search in a clocked model is told of it.
#[derive(Debug)]
pub struct Clock {
    pub steps: usize,
    pub first_vectors: Vectors,
}

/// A problem that ends after a known number of steps. Its tables may change with the step.
///
/// ```
/// use psr_gym_core::{Problem, Silent, Space, TabularModel};
/// use psr_gym_planning::{FiniteHorizon, PlanOptions};
/// let problem = Problem::new(["idle", "work"], Space::named(["nothing"]), 1.0);
/// let stay = |_, _| vec![(0, 1.0)];
/// let model = TabularModel::builder(["only"], problem).build(stay, stay, |action, _, _| action as f64)?;
/// let week = FiniteHorizon::new(model, 7).with_terminal_values(vec![10.0])?;
/// assert!((week.plan(&PlanOptions::new(1.0), &mut Silent)?.value() - 17.0).abs() < 1e-9);
/// # Ok::<(), psr_gym_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct FiniteHorizon {
    /// One for each step, or one for all.
    models: Vec<Arc<TabularModel>>,
    steps: usize,
    terminal_values: Vec<f64>,
}

impl FiniteHorizon {
    /// So many `steps` of one model.
    pub fn new(model: impl Into<Arc<TabularModel>>, steps: usize) -> Self {
        let model = model.into();
        Self { terminal_values: vec![0.0; model.dimension()], models: vec![model], steps }
    }

    /// One step of each model. All must have the same states, actions, observations and discount. The start is the first one's.
    pub fn changing(models: Vec<Arc<TabularModel>>) -> Result<Self> {
        let refusal = || Error::Input("there are no models; give one for each step".to_owned());
        let first = models.first().ok_or_else(refusal)?.clone();
        for (step, model) in models.iter().enumerate() {
            let (own, usual) = (model.problem(), first.problem());
            let parts = [
                ("states", model.states() == first.states() && model.factors() == first.factors()),
                ("actions", own.actions == usual.actions),
                ("observations", own.observations == usual.observations),
                ("discount", own.discount == usual.discount),
            ];
            if let Some((part, _)) = parts.into_iter().find(|(_, is_same)| !is_same) {
                let cause = format!("the models of steps 0 and {step} differ in their {part}");
                return Err(Error::Input(format!("{cause}; only the tables may change")));
            }
        }
        Ok(Self { steps: models.len(), models, ..Self::new(first, 0) })
    }

    /// Sets what each state is worth after the last step, which is otherwise 0. It is discounted as one more reward.
    pub fn with_terminal_values(self, terminal_values: Vec<f64>) -> Result<Self> {
        let states = self.terminal_values.len();
        if terminal_values.len() != states || terminal_values.iter().any(|value| !value.is_finite()) {
            return Err(Error::option(
                "terminal_values",
                format!("must be {states} finite numbers, one for each state"),
            ));
        }
        Ok(Self { terminal_values, ..self })
    }

    /// The model of a step, counted from 0.
    pub fn model(&self, step: usize) -> &TabularModel {
        &self.models[step.min(self.models.len() - 1)]
    }

    /// Whether each step has a model of its own.
    pub(crate) fn changes(&self) -> bool {
        self.models.len() > 1
    }

    /// Whether so many `steps` of `model` are within the limits, and quick to begin planning for.
    #[doc(hidden)]
    pub fn suits(model: &TabularModel, steps: usize) -> bool {
        let pairs = (0..model.action_count()).flat_map(|action| (0..model.dimension()).map(move |at| (action, at)));
        let outcomes = |(action, state)| -> usize {
            model.transitions(action, state).iter().map(|&(next, _)| model.observations(action, next).len()).sum()
        };
        let entries = pairs.map(outcomes).sum::<usize>().saturating_mul(steps.saturating_add(1));
        let names = model.dimension().max(2 * model.observation_count()).saturating_mul(steps.saturating_add(1));
        names <= limits::NAMES && entries <= limits::ROWS && entries.saturating_mul(steps) <= MOST_QUICK_WORK
    }

    /// Plans between two bounds, as [`Planner::Gap`] does. The `planner` and `horizon` of `options` are not used.
    pub fn plan(&self, options: &PlanOptions, recorder: &mut dyn Recorder) -> Result<Plan> {
        check_options(&PlanOptions { horizon: Some(self.steps), ..options.clone() })?;
        let discount = options.discount.min(self.steps as f64 / (self.steps + 1) as f64);
        let growth = if discount < options.discount { options.discount / discount } else { 1.0 };
        let clocked = self.clocked(options.discount, discount, growth).map_err(|error| {
            Error::Input(format!("{} steps of this model are too many to plan for in full: {error}", self.steps))
        })?;

        // One backward pass over beliefs of all kinds gives the search its start, and serves where that never goes.
        let (states, hidden) = (self.model(0).dimension(), self.model(0).hidden_count());
        let mut steps = vec![Vectors::in_groups(states / hidden, hidden); self.steps];
        add_unclocked(&floors(&clocked, discount)?, growth, &mut steps);
        steps.push(Vectors::from_list(states, [(0, &self.terminal_values)]).split(hidden));
        let broadening = Broadening::new(self.model(0), options);
        for step in (0..self.steps).rev() {
            let (earlier, later) = steps.split_at_mut(step + 1);
            broadening.back_up(self.model(step), &later[0], &mut earlier[step], self.steps);
            earlier[step] = earlier[step].without_dominated();
        }

        let first_vectors = with_clock(&steps[..self.steps], growth);
        let clock = Some(Clock { steps: self.steps, first_vectors }.into());
        let for_ever = PlanOptions { planner: Planner::Gap, discount, horizon: None, clock, ..options.clone() };
        let found = plan_over(&clocked, Vec::new(), &for_ever, recorder)?;

        add_unclocked(&found.vectors, growth, &mut steps[..self.steps]);
        let later = steps[1..].iter().map(Vectors::without_dominated).collect();
        Ok(Plan { vectors: steps[0].without_dominated(), later, ..found })
    }

    /// State `t·n + s` is `s` at step `t`. After the last step nothing changes, and nothing is earned.
    fn clocked(&self, own_discount: f64, discount: f64, growth: f64) -> Result<TabularModel> {
        let (first, states) = (self.model(0), self.model(0).dimension());
        let numbered = |count: usize| (0..count).map(|index| index.to_string()).collect();
        let signals = first.factors().map_or(first.observation_count(), |factors| factors.signals.len());
        limits::check("states × steps", states.saturating_mul(self.steps + 1), limits::NAMES)?;
        let factors = Factors {
            visible: numbered((self.steps + 1) * states / first.hidden_count()),
            hidden: numbered(first.hidden_count()),
            signals: numbered(signals),
        };

        let parts = |clocked: usize| (clocked / states, clocked % states);
        let transitions = |action: usize, from: usize| match parts(from) {
            (step, _) if step == self.steps => vec![(from, 1.0)],
            (step, state) => {
                let row = self.model(step).transitions(action, state).iter();
                row.map(|&(next, chance)| ((step + 1) * states + next, chance)).collect()
            }
        };
        let observations = |action: usize, to: usize| {
            let (step, next) = parts(to);
            let row = self.model(step.saturating_sub(1)).observations(action, next).iter();
            row.map(|&(seen, chance)| (first.factors().map_or(seen, |factors| factors.signal(seen)), chance)).collect()
        };
        let reward = |action: usize, from: usize, to: usize, signal: usize| {
            let ((step, state), next) = (parts(from), to % states);
            if step == self.steps {
                return 0.0;
            }
            let seen = first.factors().map_or(signal, |factors| factors.observation(next, Some(signal)));
            let afterwards = if step + 1 == self.steps { own_discount * self.terminal_values[next] } else { 0.0 };
            growth.powi(step as i32) * (self.model(step).reward(action, state, next, seen) + afterwards)
        };
        let builder = factors.builder(first.problem().actions.clone(), discount)?.start(first.start().to_vec());
        builder.build_with_observed_rewards(transitions, observations, reward)
    }
}

/// Adds the vectors of a clocked model to those of their `steps`.
fn add_unclocked(clocked: &Vectors, growth: f64, steps: &mut [Vectors]) {
    let groups = steps[0].group_count();
    for (index, (action, vector)) in clocked.iter().enumerate() {
        let (step, group) = (clocked.group(index) / groups, clocked.group(index) % groups);
        let unscaled: Vec<f64> = vector.iter().map(|value| value / growth.powi(step as i32)).collect();
        steps.get_mut(step).into_iter().for_each(|of_step| of_step.push_to(group, action, &unscaled));
    }
}

/// The reverse, with zeros after the last step.
fn with_clock(steps: &[Vectors], growth: f64) -> Vectors {
    let (groups, hidden) = (steps[0].group_count(), steps[0].dimension());
    let mut clocked = Vectors::in_groups((steps.len() + 1) * groups, hidden);
    for (step, vectors) in steps.iter().enumerate() {
        for (index, (action, vector)) in vectors.iter().enumerate() {
            let scaled: Vec<f64> = vector.iter().map(|value| value * growth.powi(step as i32)).collect();
            clocked.push_to(step * groups + vectors.group(index), action, &scaled);
        }
    }
    (0..groups).for_each(|group| clocked.push_to(steps.len() * groups + group, 0, &vec![0.0; hidden]));
    clocked
}
