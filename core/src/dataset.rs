//! Recorded experience, stored by column.

use crate::{ActionRef, Error, ObservationRef, Problem, RealActions, Result, Space, limits};

/// No action that was taken can have had this chance.
const NO_PROPENSITY: f32 = 0.0;

/// Episodes of actions, observations and rewards. Every value in it has been checked against its problem.
///
/// A log may have gaps: an observation that is [`ObservationRef::Missing`], or steps that were not
/// recorded ([`Transition::after_gap`]). Data from an environment has none.
///
/// ```
/// use psr_gym_core::{Dataset, ObservationRef::Discrete, Problem, Space};
/// let mut data = Dataset::new(Problem::new(["listen"], Space::named(["left", "right"]), 0.95))?;
/// data.begin_episode(None)?;
/// data.push(0, Discrete(1), -1.0, false)?;
/// assert_eq!(data.steps(), 1);
/// assert!(data.push(0, Discrete(2), -1.0, false).is_err());
/// # Ok::<(), psr_gym_core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Dataset {
    problem: Problem,
    episodes: Vec<Span>,
    actions: Vec<u32>,
    /// Of real actions: `[steps, components]`
    action_values: Vec<f32>,
    rewards: Vec<f64>,
    /// For each step up to the last that has one. The others have [`NO_PROPENSITY`].
    propensities: Vec<f32>,
    /// The observations at resets, after gaps and after steps, in the order in which they were seen.
    observations: Column,
    observation_count: usize,
    /// Whether each observation is missing, up to the last that is. `observations` has zeros in its place.
    missing: Vec<bool>,
    /// The steps that follow a gap, rising.
    gaps: Vec<usize>,
    /// Which actions were allowed, up to the last moment at which some were not: `[moments, actions]`.
    /// An episode has one moment before each step, and one after its last.
    masks: Vec<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Span {
    first_step: usize,
    first_observation: usize,
    first_moment: usize,
    steps: usize,
    observed_reset: bool,
    terminated: bool,
}

#[derive(Clone, Debug, PartialEq)]
enum Column {
    Discrete(Vec<u32>),
    Real(Vec<f32>, usize),
    Bytes(Vec<u8>, usize),
}

impl Dataset {
    /// An empty dataset.
    pub fn new(problem: Problem) -> Result<Self> {
        problem.validate()?;
        let observations = match &problem.observations {
            Space::Discrete(_) => Column::Discrete(Vec::new()),
            space @ Space::Real(_) => Column::Real(Vec::new(), space.size()),
            space @ Space::Bytes(_) => Column::Bytes(Vec::new(), space.size()),
        };
        Ok(Self {
            problem,
            episodes: Vec::new(),
            actions: Vec::new(),
            action_values: Vec::new(),
            rewards: Vec::new(),
            propensities: Vec::new(),
            observations,
            observation_count: 0,
            missing: Vec::new(),
            gaps: Vec::new(),
            masks: Vec::new(),
        })
    }

    /// Refuses a dataset of `steps` steps that would pass the size limits.
    #[doc(hidden)]
    pub fn check_size(problem: &Problem, steps: usize) -> Result<()> {
        let observation_bytes = match &problem.observations {
            Space::Discrete(_) => 4,
            space @ Space::Real(_) => space.size().saturating_mul(4),
            space @ Space::Bytes(_) => space.size(),
        };
        limits::check("steps", steps, limits::STEPS)?;
        let action_bytes = 4 * problem.real_actions.as_ref().map_or(0, RealActions::components);
        let most_steps = limits::BYTES / observation_bytes.saturating_add(12 + action_bytes);
        if steps > most_steps {
            let cause =
                format!("too many bytes of data: {steps} steps of this problem pass the limit of {}", limits::BYTES);
            return Err(Error::Input(format!("{cause}; use at most {most_steps} steps, or smaller observations")));
        }
        Ok(())
    }

    /// The spaces and discount.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// Replaces the discount, which logs do not always carry.
    pub fn set_discount(&mut self, discount: f64) -> Result<()> {
        let problem = Problem { discount, ..self.problem.clone() };
        problem.validate()?;
        self.problem = problem;
        Ok(())
    }

    /// The number of steps in all episodes.
    pub fn steps(&self) -> usize {
        self.actions.len()
    }

    /// Starts an episode, with the observation at reset if there is one.
    pub fn begin_episode(&mut self, observation: Option<ObservationRef>) -> Result<()> {
        let (first_observation, observation) = (self.observation_count, observation.and_then(ObservationRef::known));
        if let Some(observation) = observation {
            self.check_observation(observation)?;
            self.store(observation);
        }
        let observed_reset = observation.is_some();
        self.episodes.push(Span {
            first_step: self.steps(),
            first_observation,
            first_moment: self.steps() + self.episodes.len(),
            steps: 0,
            observed_reset,
            terminated: false,
        });
        Ok(())
    }

    /// Adds a step to the last episode: the action, then what followed it.
    #[inline]
    pub fn push(&mut self, action: usize, observation: ObservationRef, reward: f64, terminated: bool) -> Result<()> {
        self.push_action(action.into(), observation, reward, terminated)
    }

    /// Like [`push`](Self::push), for an action that may be real.
    #[inline]
    pub fn push_action(
        &mut self,
        action: ActionRef,
        observation: ObservationRef,
        reward: f64,
        terminated: bool,
    ) -> Result<()> {
        self.push_transition(Transition::new(action, observation, reward, terminated))
    }

    /// Like [`push`](Self::push), for a step that follows unrecorded ones. `seen_before` is the last of their observations.
    pub fn push_after_gap(
        &mut self,
        seen_before: ObservationRef,
        action: usize,
        observation: ObservationRef,
        reward: f64,
        terminated: bool,
    ) -> Result<()> {
        let step = Transition::new(action.into(), observation, reward, terminated);
        self.push_transition(Transition { after_gap: Some(seen_before), ..step })
    }

    /// Adds a step, such as one of another dataset, to the last episode.
    #[inline]
    pub fn push_transition(&mut self, step: Transition) -> Result<()> {
        self.check_step(&step)?;
        if let Some(seen_before) = step.after_gap {
            self.gaps.push(self.steps());
            self.store(seen_before);
        }
        if let Some(propensity) = step.propensity {
            self.propensities.resize(self.steps(), NO_PROPENSITY);
            self.propensities.push(propensity);
        }
        self.store(step.observation);
        self.actions.push(step.action as u32);
        if let Some(space) = &self.problem.real_actions {
            self.action_values.extend(space.values_of(step.taken()));
        }
        self.rewards.push(step.reward);
        if let Some(span) = self.episodes.last_mut() {
            span.steps += 1;
            span.terminated = step.terminated;
        }
        Ok(())
    }

    /// Records which actions are allowed after the last reset or step. `None` is all.
    #[inline]
    pub fn allow(&mut self, allowed: Option<&[bool]>) {
        let actions = self.problem.actions.len();
        if let Some(allowed) = allowed.filter(|allowed| allowed.len() == actions && !self.episodes.is_empty()) {
            self.masks.resize((self.steps() + self.episodes.len() - 1) * actions, true);
            self.masks.extend_from_slice(allowed);
        }
    }

    /// The number of the episode that holds a step, the episode, and the step's place in it.
    #[doc(hidden)]
    pub fn episode_at(&self, step: usize) -> Option<(usize, Episode<'_>, usize)> {
        let number = self.episodes.partition_point(|span| span.first_step + span.steps <= step);
        self.episodes.get(number).map(|&span| (number, Episode { data: self, span }, step - span.first_step))
    }

    /// The episodes, in order.
    pub fn episodes(&self) -> impl ExactSizeIterator<Item = Episode<'_>> + Clone {
        self.episodes.iter().map(|&span| Episode { data: self, span })
    }

    /// Every observation in the order seen, those at a reset and after a gap included.
    pub fn observations(&self) -> impl ExactSizeIterator<Item = ObservationRef<'_>> + Clone {
        (0..self.observation_count).map(|index| self.observation(index))
    }

    #[inline]
    fn check_step(&self, step: &Transition) -> Result<()> {
        if self.episodes.last().is_none_or(|span| span.terminated) {
            return Err(Error::Input("a step comes outside any episode; begin a new episode first".to_owned()));
        }
        self.problem.check_taken(step.taken())?;
        let reward = step.reward;
        if reward.is_nan() || reward.abs() > 1e30 {
            return Err(Error::Environment(format!("a reward is {reward:e}; rewards must be finite and within ±1e30")));
        }
        if let Some(propensity) = step.propensity.filter(|&propensity| !(propensity > 0.0 && propensity <= 1.0)) {
            let fix = "give the chance of the action that was taken, above 0 and at most 1";
            return Err(Error::Input(format!("a propensity is {propensity}; {fix}")));
        }
        step.after_gap.into_iter().chain([step.observation]).try_for_each(|seen| self.check_observation(seen))
    }

    #[inline]
    fn check_observation(&self, observation: ObservationRef) -> Result<()> {
        observation.known().map_or(Ok(()), |seen| self.problem.observations.check(seen))
    }

    /// Appends an observation that has been checked.
    #[inline]
    fn store(&mut self, observation: ObservationRef) {
        match (&mut self.observations, observation) {
            (Column::Discrete(column), ObservationRef::Discrete(symbol)) => column.push(symbol as u32),
            (Column::Real(column, _), ObservationRef::Real(values)) => column.extend_from_slice(values),
            (Column::Bytes(column, _), ObservationRef::Bytes(values)) => column.extend_from_slice(values),
            _ => self.store_missing(),
        }
        self.observation_count += 1;
    }

    fn store_missing(&mut self) {
        match &mut self.observations {
            Column::Discrete(column) => column.push(0),
            Column::Real(column, width) => column.resize(column.len() + *width, 0.0),
            Column::Bytes(column, width) => column.resize(column.len() + *width, 0),
        }
        self.missing.resize(self.observation_count, false);
        self.missing.push(true);
    }

    #[inline]
    fn observation(&self, index: usize) -> ObservationRef<'_> {
        if self.missing.get(index) == Some(&true) {
            return ObservationRef::Missing;
        }
        match &self.observations {
            Column::Discrete(column) => ObservationRef::Discrete(column[index] as usize),
            Column::Real(column, width) => ObservationRef::Real(&column[index * width..][..*width]),
            Column::Bytes(column, width) => ObservationRef::Bytes(&column[index * width..][..*width]),
        }
    }
}

/// One episode of a [`Dataset`].
#[derive(Clone, Copy, Debug)]
pub struct Episode<'a> {
    data: &'a Dataset,
    span: Span,
}

impl<'a> Episode<'a> {
    /// The observation at reset.
    pub fn first_observation(self) -> Option<ObservationRef<'a>> {
        self.span.observed_reset.then(|| self.data.observation(self.span.first_observation))
    }

    /// Which actions were allowed after this many steps, if not all.
    pub fn allowed_actions(self, time: usize) -> Option<&'a [bool]> {
        let actions = self.data.problem.actions.len();
        self.data.masks.get((self.span.first_moment + time) * actions..)?.get(..actions)
    }

    /// The steps, in order.
    pub fn transitions(self) -> impl ExactSizeIterator<Item = Transition<'a>> + Clone {
        self.transitions_from(0)
    }

    /// The steps after the first `time`.
    #[doc(hidden)]
    pub fn transitions_from(self, time: usize) -> impl ExactSizeIterator<Item = Transition<'a>> + Clone {
        let Self { data, span } = self;
        let gaps = &data.gaps[data.gaps.partition_point(|&step| step < span.first_step)..];
        let components = data.problem.real_actions.as_ref().map(RealActions::components);
        (time..span.steps).map(move |t| {
            let step = span.first_step + t;
            let gaps_so_far = &gaps[..gaps.partition_point(|&gap| gap <= step)];
            let seen = span.first_observation + usize::from(span.observed_reset) + gaps_so_far.len() + t;
            Transition {
                action: data.actions[step] as usize,
                action_values: components.map(|width| &data.action_values[step * width..][..width]),
                observation: data.observation(seen),
                reward: data.rewards[step],
                propensity: data.propensities.get(step).copied().filter(|&chance| chance != NO_PROPENSITY),
                terminated: span.terminated && t + 1 == span.steps,
                after_gap: (gaps_so_far.last() == Some(&step)).then(|| data.observation(seen - 1)),
            }
        })
    }
}

/// One recorded step: the action, then what followed it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Transition<'a> {
    /// The action taken. For a real one, the nearest point of the grid.
    pub action: usize,
    /// Its values, where actions are real.
    pub action_values: Option<&'a [f32]>,
    /// What was seen after it.
    pub observation: ObservationRef<'a>,
    /// What was earned by it.
    pub reward: f64,
    /// The chance that the policy behind a log gave this action, if the log says.
    pub propensity: Option<f32>,
    /// Whether the task ended with it.
    pub terminated: bool,
    /// If steps before this one went unrecorded: the last observation of those.
    pub after_gap: Option<ObservationRef<'a>>,
}

impl<'a> Transition<'a> {
    /// A step that follows no gap.
    #[inline]
    pub fn new(action: ActionRef<'a>, observation: ObservationRef<'a>, reward: f64, terminated: bool) -> Self {
        Self {
            action: action.index,
            action_values: action.values,
            observation,
            reward,
            propensity: None,
            terminated,
            after_gap: None,
        }
    }

    /// The action, with its values if it is real.
    #[inline]
    pub fn taken(&self) -> ActionRef<'a> {
        ActionRef { index: self.action, values: self.action_values }
    }
}
