//! The policy that a learning agent hands back, whichever way it was learned.

mod assessment;
mod file;
mod fingerprint;
mod graph;
pub(crate) mod loops;
mod planned;
mod progress;
mod questions;
pub mod small_graph;
mod translation;

pub use assessment::{Assessment, Estimate, Verdict};
pub use file::Notes;
pub use fingerprint::Fingerprint;
pub use graph::{GraphNode, PolicyGraph};
pub use planned::{Acting, Member};

use crate::encoder::Encoder;
use crate::model::{Hmm, Model};
use crate::network::{Caution, Features, LogPolicy, RecurrentPolicy, ValuePolicy, nearest_allowed, softmax};
use crate::planners::{FiniteHorizon, Plan};
use planned::{PlannedPolicy, Stage};
use psr_gym_core::{
    Action, ActionRef, Dataset, Error, ObservationRef, Policy, Prediction, Problem, Result, Rng, TabularModel,
    random_action,
};
use std::sync::Arc;
use translation::Translation;

/// The policy of every built-in agent but `random`, and the content of a model file.
///
/// A clone shares what was learned, and has an episode of its own.
#[derive(Clone)]
pub struct ModelPolicy {
    problem: Problem,
    learned: Learned,
    /// How it acts, if it uses what it learned only to predict.
    blind: Option<Blind>,
    /// The policy of the log that it was fitted to, if it keeps near that.
    cautious: Option<(LogPolicy, Caution)>,
    /// To and from the environment that it has been adapted to.
    translation: Option<Arc<Translation>>,
    /// Whether its states are those of a true model, whose names are worth keeping.
    names_states: bool,
    notes: Option<Arc<Notes>>,
}

/// A way to act that ignores observations.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Blind {
    Random,
    /// This action, or a random one where it is not allowed.
    Constant(usize),
}

/// What a policy thinks of each action at the present.
pub enum Preferences {
    /// The discounted return that it expects from each.
    Values(Vec<f64>),
    Chances(Vec<f64>),
    /// The value that it wants for each component of a real action.
    Real(Vec<f64>),
}

#[derive(Clone)]
enum Learned {
    Plan(PlannedPolicy),
    Values(ValuePolicy),
    Recurrent(RecurrentPolicy),
}

impl ModelPolicy {
    fn of(problem: Problem, learned: Learned) -> Self {
        Self { problem, learned, blind: None, cautious: None, translation: None, names_states: false, notes: None }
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
    pub fn acting_blindly(self, blind: Blind) -> Self {
        Self { blind: Some(blind), ..self }
    }

    #[doc(hidden)]
    pub fn with_caution(self, log_policy: LogPolicy, caution: Caution) -> Self {
        Self { cautious: Some((log_policy, caution)), ..self }
    }

    #[doc(hidden)]
    pub fn caution(&self) -> Option<Caution> {
        self.cautious.as_ref().map(|(_, caution)| *caution)
    }

    #[doc(hidden)]
    pub fn blind(&self) -> Option<Blind> {
        self.blind
    }

    /// As a [`Policy`], it then has the actions and observations of `problem`. Gives the warnings about that too.
    #[doc(hidden)]
    pub fn adapted_to(self, problem: &Problem) -> Result<(Self, Vec<String>)> {
        let (translation, warnings) = Translation::new(&self.problem, problem)?;
        Ok((Self { translation: Some(translation.into()), ..self }, warnings))
    }

    /// Steps of the problem that it is [adapted to](Self::adapted_to), with the model's own actions and observations.
    #[doc(hidden)]
    pub fn own_steps(&self, data: Dataset) -> Result<Dataset> {
        match &self.translation {
            Some(translation) => translation.own_steps(&data),
            None => Ok(data),
        }
    }

    #[doc(hidden)]
    pub fn values_mut(&mut self) -> Option<&mut ValuePolicy> {
        if let Learned::Values(policy) = &mut self.learned { Some(policy) } else { None }
    }

    /// The greedy policy of a plan that was made in `model`, with exact filtering. After an
    /// observation of probability 0, its belief is the one that this observation alone suggests.
    pub fn from_plan(model: &TabularModel, plan: Plan) -> Result<Self> {
        Self::with_later_models(model, plan, |_| None)
    }

    /// The same for a plan that was made for `problem`.
    pub fn from_finite_plan(problem: &FiniteHorizon, plan: Plan) -> Result<Self> {
        Self::with_later_models(problem.model(0), plan, |step| problem.changes().then(|| problem.model(step)))
    }

    fn with_later_models<'m>(
        model: &TabularModel,
        plan: Plan,
        own_model: impl Fn(usize) -> Option<&'m TabularModel>,
    ) -> Result<Self> {
        let problem = model.problem().clone();
        let states = plan.vectors.dimension() * plan.vectors.group_count();
        if states != model.states().len() || plan.vectors().any(|(action, _)| action >= problem.actions.len()) {
            return Err(Error::Input("the plan was made in another model; plan in this one".to_owned()));
        }
        let (encoder, acting) = (
            Encoder::identity(problem.observations.size()),
            Acting { discount: problem.discount, ..Acting::default() },
        );
        let filtered = |model: &TabularModel| Model::Hmm(Hmm::exact(model.clone()));
        let horizon = plan.later.len();
        let stage =
            |(vectors, step)| Stage { model: own_model(step).filter(|_| step < horizon).map(filtered), vectors };
        let later = plan.later.into_iter().zip(1..).map(stage).collect();
        let member = Member { later, ..Member::new(encoder, filtered(model), plan.vectors) };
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

    /// How a network encodes observations.
    #[doc(hidden)]
    pub fn features(&self) -> Option<&Features> {
        match &self.learned {
            Learned::Plan(_) => None,
            Learned::Values(policy) => Some(&policy.network.representation.features),
            Learned::Recurrent(policy) => Some(&policy.network.features),
        }
    }

    /// The names of its states, if it was planned in a model that has names for them.
    #[doc(hidden)]
    pub fn true_state_names(&self) -> Option<&[String]> {
        Some(self.member().filter(|_| self.names_states)?.model.filter().tabular()?.states())
    }

    /// The discount of the plan that it follows, if it follows one.
    #[doc(hidden)]
    pub fn planning_discount(&self) -> Option<f64> {
        let Learned::Plan(planned) = &self.learned else { return None };
        Some(planned.acting.discount).filter(|_| self.blind.is_none())
    }

    /// What its file says of how it was learned.
    #[doc(hidden)]
    pub fn notes(&self) -> Option<&Notes> {
        self.notes.as_deref()
    }

    #[doc(hidden)]
    pub fn preferences(&mut self) -> Preferences {
        let wanted = match &self.learned {
            Learned::Plan(_) => None,
            Learned::Values(policy) => policy.real_action(),
            Learned::Recurrent(policy) => policy.likeliest_real_action(),
        };
        if let Some(wanted) = wanted {
            return Preferences::Real(wanted.into_iter().map(f64::from).collect());
        }
        match &mut self.learned {
            Learned::Plan(policy) => Preferences::Values(policy.action_values()),
            Learned::Values(policy) => Preferences::Values(policy.action_values()),
            Learned::Recurrent(policy) => Preferences::Chances(policy.chances(None)),
        }
    }

    /// One of the model's own named actions.
    fn choose(&mut self, allowed: Option<&[bool]>, rng: &mut Rng) -> usize {
        let own = match (self.blind, allowed) {
            (Some(Blind::Constant(action)), _) if allowed.is_none_or(|allowed| allowed[action]) => action,
            (Some(_), _) => random_action(self.problem.actions.len(), allowed, rng),
            (None, Some(allowed)) => self.learned.policy_mut().act_among(allowed, rng),
            (None, None) => self.learned.policy_mut().act(rng),
        };
        let Some((log_policy, caution)) = &self.cautious else { return own };
        match &self.problem.real_actions {
            Some(space) => {
                nearest_allowed(space, &log_policy.restrain_real(&space.grid_point(own), *caution, space, rng), allowed)
            }
            None => log_policy.restrain(own, *caution, allowed, rng),
        }
    }

    /// A real action in the model's own space, unless it keeps to the grid.
    fn choose_real(&mut self, rng: &mut Rng) -> Option<Vec<f32>> {
        let space = self.problem.real_actions.as_ref()?;
        let own = match self.blind {
            Some(Blind::Random) => Some(space.sample(rng)),
            Some(Blind::Constant(_)) => None,
            None => self.learned.policy_mut().act_real(rng),
        };
        let Some((log_policy, caution)) = &self.cautious else { return own };
        let own = own.unwrap_or_else(|| space.grid_point(self.learned.policy_mut().act(rng)));
        Some(log_policy.restrain_real(&own, *caution, space, rng))
    }

    fn own_action(&self, action: ActionRef) -> Option<Action> {
        self.translation.as_ref().map_or_else(|| Some(action.into()), |translation| translation.own_action(action))
    }

    /// Takes in an observation of the environment's, and what came before it.
    #[inline]
    fn take_in(&mut self, before: Before, observation: ObservationRef) {
        let policy = self.learned.policy_mut();
        // The observation is `None` if the model has no such symbol.
        let mut take_in_own = |own: Option<ObservationRef>| {
            let seen = own.unwrap_or(ObservationRef::Missing);
            match before {
                Before::Reset => policy.reset(own.and_then(ObservationRef::known)),
                Before::Gap => policy.observe_gap(seen),
                Before::Action(action) => own.into_iter().for_each(|own| policy.observe_action(action, own)),
            }
            if let Some((log_policy, _)) = &mut self.cautious {
                log_policy.take_in(if let Before::Action(action) = before { Some(action) } else { None }, seen);
            }
        };
        match &self.translation {
            Some(translation) => translation.show(observation, take_in_own),
            None => take_in_own(Some(observation)),
        }
    }
}

/// What came before an observation.
#[derive(Clone, Copy)]
enum Before<'a> {
    Reset,
    /// Steps that were not recorded, or an action that the model does not have.
    Gap,
    Action(ActionRef<'a>),
}

impl Learned {
    fn policy(&self) -> &dyn Policy {
        match self {
            Self::Plan(policy) => policy,
            Self::Values(policy) => policy,
            Self::Recurrent(policy) => policy,
        }
    }

    fn policy_mut(&mut self) -> &mut dyn Policy {
        match self {
            Self::Plan(policy) => policy,
            Self::Values(policy) => policy,
            Self::Recurrent(policy) => policy,
        }
    }
}

impl Policy for ModelPolicy {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        self.take_in(Before::Reset, observation.unwrap_or(ObservationRef::Missing));
    }

    fn act(&mut self, rng: &mut Rng) -> usize {
        let own = self.choose(None, rng);
        self.translation.as_ref().map_or(own, |translation| translation.actions[own])
    }

    fn act_among(&mut self, allowed: &[bool], rng: &mut Rng) -> usize {
        let Some(translation) = self.translation.clone() else { return self.choose(Some(allowed), rng) };
        let own: Vec<bool> = translation.actions.iter().map(|&action| allowed[action]).collect();
        if !own.contains(&true) {
            return random_action(allowed.len(), Some(allowed), rng);
        }
        translation.actions[self.choose(Some(&own), rng)]
    }

    fn act_real(&mut self, rng: &mut Rng) -> Option<Vec<f32>> {
        let own = self.choose_real(rng);
        match self.translation.clone() {
            Some(translation) => translation.real_action(own, || self.choose(None, rng)),
            None => own,
        }
    }

    fn observe(&mut self, action: usize, observation: ObservationRef) {
        self.observe_action(action.into(), observation);
    }

    fn observe_action(&mut self, action: ActionRef, observation: ObservationRef) {
        let own = self.own_action(action);
        self.take_in(own.as_ref().map_or(Before::Gap, |own| Before::Action(own.view())), observation);
    }

    fn observe_gap(&mut self, observation: ObservationRef) {
        self.take_in(Before::Gap, observation);
    }

    fn chances(&self, allowed: Option<&[bool]>) -> Option<Vec<f64>> {
        let (log_policy, Caution::Imitation) = self.cautious.as_ref()? else { return None };
        let is_plain = self.problem.real_actions.is_none() && self.translation.is_none();
        is_plain.then(|| softmax(&log_policy.outputs(), allowed))
    }

    fn predict(&self, action: usize) -> Option<Prediction> {
        self.predict_after(action.into())
    }

    fn predict_after(&self, action: ActionRef) -> Option<Prediction> {
        let own = self.learned.policy().predict_after(self.own_action(action)?.view())?;
        match &self.translation {
            Some(translation) => translation.prediction(own),
            None => Some(own),
        }
    }

    fn state(&self) -> Option<Vec<f64>> {
        self.learned.policy().state()
    }

    fn embedding(&self) -> Option<Vec<f64>> {
        self.learned.policy().embedding()
    }

    fn value(&self) -> Option<f64> {
        self.learned.policy().value().filter(|_| self.blind.is_none())
    }

    fn to_bytes(&self) -> Option<Vec<u8>> {
        file::encode(self)
    }
}
