//! The policy that a learning agent hands back, whichever way it was learned.

mod file;
mod fitted;
mod graph;
pub(crate) mod loops;
mod planned;
pub mod small_graph;

pub use file::Notes;
pub use fitted::Fitted;
pub use graph::{GraphNode, PolicyGraph};
pub use planned::{Acting, Member};

use crate::encoder::Encoder;
use crate::model::{Hmm, Model};
use crate::network::{RecurrentPolicy, ValuePolicy};
use crate::planners::Plan;
use planned::PlannedPolicy;
use psr_gym_core::{Error, ObservationRef, Policy, Prediction, Problem, Result, Rng, TabularModel, random_action};
use std::sync::Arc;

/// The policy of every built-in agent but `random`, and the content of a model file.
///
/// A clone shares what was learned, and has an episode of its own.
#[derive(Clone)]
pub struct ModelPolicy {
    problem: Problem,
    learned: Learned,
    /// Whether it acts at random, and uses what it learned only to predict.
    is_random: bool,
    /// Whether its states are those of a true model, whose names are worth keeping.
    names_states: bool,
    notes: Option<Arc<Notes>>,
}

/// What a policy thinks of each action at the present.
pub enum Preferences {
    /// The discounted return that it expects from each.
    Values(Vec<f64>),
    Chances(Vec<f64>),
}

#[derive(Clone)]
enum Learned {
    Plan(PlannedPolicy),
    Values(ValuePolicy),
    Recurrent(RecurrentPolicy),
}

impl ModelPolicy {
    fn of(problem: Problem, learned: Learned) -> Self {
        Self { problem, learned, is_random: false, names_states: false, notes: None }
    }

    #[doc(hidden)]
    pub fn new(problem: Problem, members: Vec<Member>, acting: Acting) -> Self {
        Self::of(problem, Learned::Plan(PlannedPolicy::new(members, acting)))
    }

    #[doc(hidden)]
    pub fn of_values(problem: Problem, policy: ValuePolicy) -> Self {
        Self::of(problem, Learned::Values(policy))
    }

    #[doc(hidden)]
    pub fn of_recurrent(problem: Problem, policy: RecurrentPolicy) -> Self {
        Self::of(problem, Learned::Recurrent(policy))
    }

    #[doc(hidden)]
    pub fn acting_at_random(self) -> Self {
        Self { is_random: true, ..self }
    }

    /// The greedy policy of a plan that was made in `model`, with exact filtering. After an
    /// observation of probability 0, its belief is the one that this observation alone suggests.
    pub fn from_plan(model: &TabularModel, plan: Plan) -> Result<Self> {
        let problem = model.problem().clone();
        let states = plan.vectors.dimension() * plan.vectors.group_count();
        if states != model.states().len() || plan.vectors().any(|(action, _)| action >= problem.actions.len()) {
            return Err(Error::Input("the plan was made in another model; plan in this one".to_owned()));
        }
        let (encoder, acting) = (
            Encoder::identity(problem.observations.size()),
            Acting { discount: problem.discount, ..Acting::default() },
        );
        let member =
            Member { encoder, model: Model::Hmm(Hmm::exact(model.clone())), vectors: plan.vectors, twins: Vec::new() };
        Ok(Self { names_states: true, ..Self::new(problem, vec![member], acting) })
    }

    /// The actions, observations and discount that the model was learned for.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// A learned HMM as a POMDP. Its observations are the model's symbols, and one more for an ended episode.
    pub fn to_tabular(&self) -> Result<TabularModel> {
        let Learned::Plan(planned) = &self.learned else {
            let cause = "this model is a network, which has no states to write";
            return Err(Error::Input(format!("{cause}; fit `em-hmm` instead")));
        };
        planned.to_tabular(&self.problem)
    }

    /// The first model with its plan, unless this is a network.
    #[doc(hidden)]
    pub fn member(&self) -> Option<&Member> {
        self.members().first()
    }

    /// All the models that act together. A network has none.
    #[doc(hidden)]
    pub fn members(&self) -> &[Member] {
        if let Learned::Plan(planned) = &self.learned { &planned.members } else { &[] }
    }

    /// The discount of the plan that it follows, if it follows one.
    #[doc(hidden)]
    pub fn planning_discount(&self) -> Option<f64> {
        let Learned::Plan(planned) = &self.learned else { return None };
        Some(planned.acting.discount).filter(|_| !self.is_random)
    }

    /// What its file says of how it was learned.
    #[doc(hidden)]
    pub fn notes(&self) -> Option<&Notes> {
        self.notes.as_deref()
    }

    #[doc(hidden)]
    pub fn preferences(&mut self) -> Preferences {
        match &mut self.learned {
            Learned::Plan(policy) => Preferences::Values(policy.action_values()),
            Learned::Values(policy) => Preferences::Values(policy.action_values()),
            Learned::Recurrent(policy) => Preferences::Chances(policy.chances(None)),
        }
    }

    fn inner(&self) -> &dyn Policy {
        match &self.learned {
            Learned::Plan(policy) => policy,
            Learned::Values(policy) => policy,
            Learned::Recurrent(policy) => policy,
        }
    }

    fn inner_mut(&mut self) -> &mut dyn Policy {
        match &mut self.learned {
            Learned::Plan(policy) => policy,
            Learned::Values(policy) => policy,
            Learned::Recurrent(policy) => policy,
        }
    }
}

impl Policy for ModelPolicy {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        self.inner_mut().reset(observation);
    }

    fn act(&mut self, rng: &mut Rng) -> usize {
        if self.is_random { rng.below(self.problem.actions.len()) } else { self.inner_mut().act(rng) }
    }

    fn act_among(&mut self, allowed: &[bool], rng: &mut Rng) -> usize {
        if self.is_random {
            return random_action(allowed.len(), Some(allowed), rng);
        }
        self.inner_mut().act_among(allowed, rng)
    }

    fn observe(&mut self, action: usize, observation: ObservationRef) {
        self.inner_mut().observe(action, observation);
    }

    fn observe_gap(&mut self, observation: ObservationRef) {
        self.inner_mut().observe_gap(observation);
    }

    fn predict(&self, action: usize) -> Option<Prediction> {
        self.inner().predict(action)
    }

    fn state(&self) -> Option<Vec<f64>> {
        self.inner().state()
    }

    fn embedding(&self) -> Option<Vec<f64>> {
        self.inner().embedding()
    }

    fn value(&self) -> Option<f64> {
        self.inner().value().filter(|_| !self.is_random)
    }

    fn to_bytes(&self) -> Option<Vec<u8>> {
        file::encode(self)
    }
}
