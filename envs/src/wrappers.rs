//! The options that every environment takes: its limits, and ways to make it harder to observe.

use crate::disguises::{DisguiseOptions, Disguised};
use psr_gym_core::{
    Action, ActionRef, AnySimulator, Environment, Error, FloorPlan, Image, Observation, Options, Pose, Result, Rng,
    Space, Spec, Step, TabularModel, options, take_action,
};
use std::sync::Arc;

options! {
    /// The options of [`Wrapped`].
    pub struct WrapperOptions {
        /// The discount. "auto" is the environment's own.
        discount: Option<f64> = None => (0, 1),
        /// The step limit of an evaluation episode. "auto" is the environment's own.
        max_steps: Option<usize> = None => (1, 100_000_000),
        /// The length of a training episode. "auto" is the environment's own.
        train_episode_steps: Option<usize> = None => (1, 100_000_000),
        /// Cut the episodes of an agent's own actions at that length too, rather than as in evaluation. "auto": if the length is given.
        cut_own_episodes: Option<bool> = None,
        /// Make the last reward part of the observation, which is then a real vector.
        observe_reward: bool = false,
        /// The total rewards that score 0 and 1, as [LOW, HIGH].
        score_range: Vec<f64> = Vec::new(),
        /// The chance that a symbol is redrawn uniformly; for reals, or bytes as 0…1, a Gaussian's standard deviation.
        observation_noise: f64 = 0.0 => (0, 1e6),
        /// The chance that an observation is blank: zeros, or an extra symbol named "blank".
        flicker: f64 = 0.0 => (0, 1),
        /// The components of a real or byte observation that are always 0, counted from 0.
        mask: Vec<usize> = Vec::new(),
        /// The chance that the previous action is repeated instead of the chosen one.
        sticky_actions: f64 = 0.0 => (0, 1),
    }
    with {
        /// Disguises, which come before the options above.
        disguises: DisguiseOptions,
    }
}

/// An environment with [`WrapperOptions`] applied. Noise, flicker, sticky actions and an observed reward make it
/// another problem, so it then offers no true model or simulator.
pub struct Wrapped {
    inner: Box<dyn Environment>,
    options: WrapperOptions,
    spec: Spec,
    model: Option<Arc<TabularModel>>,
    reference_model: Option<Arc<TabularModel>>,
    /// It is kept only if actions are sticky.
    last_action: Option<Action>,
}

impl Wrapped {
    /// Applies `options` to `inner`.
    pub fn new(inner: Box<dyn Environment>, options: WrapperOptions) -> Result<Self> {
        options.validate()?;
        let inner = Disguised::wrap(inner, &options.disguises)?;
        let mut wrapped =
            Self { spec: inner.spec().clone(), inner, options, model: None, reference_model: None, last_action: None };
        wrapped.derive_spec().map(|()| wrapped)
    }

    fn derive_spec(&mut self) -> Result<()> {
        let (options, mut spec) = (&self.options, self.inner.spec().clone());
        spec.problem.validate()?;
        let size = spec.problem.observations.size();
        if let Space::Discrete(names) = &mut spec.problem.observations {
            if !options.mask.is_empty() {
                return Err(Error::option(
                    "mask",
                    "needs observations with components, and these are symbols; use `flicker`",
                ));
            }
            if options.observation_noise > 1.0 {
                return Err(Error::option("observation_noise", "is a probability for symbols; give one from 0 to 1"));
            }
            if options.flicker > 0.0 {
                let blank = (0..).map(|marks| format!("blank{}", "_".repeat(marks))).find(|name| !names.contains(name));
                names.extend(blank);
            }
        } else if let Some(component) = options.mask.iter().find(|&&component| component >= size) {
            return Err(Error::option("mask", format!("names component {component}; use 0 to {}", size - 1)));
        }
        if let Some(discount) = options.discount.filter(|&discount| discount != spec.problem.discount) {
            if spec.max_steps == Spec::horizon(spec.problem.discount) {
                spec.max_steps = Spec::horizon(discount);
            }
            spec.problem.discount = discount;
        }
        spec.max_steps = options.max_steps.unwrap_or(spec.max_steps);
        spec.train_episode_steps = options.train_episode_steps.unwrap_or(spec.train_episode_steps);
        let is_length_given = options.train_episode_steps.is_some();
        spec.cut_own_episodes = options.cut_own_episodes.unwrap_or(spec.cut_own_episodes || is_length_given);
        spec.score_range = match options.score_range[..] {
            [] => spec.score_range,
            [low, high] if low < high => Some([low, high]),
            _ => return Err(Error::option("score_range", "must be two rising numbers, such as [0, 500]")),
        };
        if options.observe_reward {
            spec.problem = spec.problem.with_reward();
            spec.problem.validate()?;
        }
        let is_same_problem = self.is_same_problem();
        let new_discount =
            Some(spec.problem.discount).filter(|&discount| discount != self.inner.spec().problem.discount);
        let adapted = |model: Option<Arc<TabularModel>>| match (model.filter(|_| is_same_problem), new_discount) {
            (Some(model), Some(discount)) => {
                Arc::unwrap_or_clone(model).with_discount(discount).map(|model| Some(model.into()))
            }
            (model, _) => Ok(model),
        };
        (self.model, self.reference_model) = (adapted(self.inner.model())?, adapted(self.inner.reference_model())?);
        self.inner.set_step_limit(spec.max_steps)?;
        self.spec = spec;
        Ok(())
    }

    fn is_same_problem(&self) -> bool {
        let options = &self.options;
        let is_degraded =
            options.observation_noise + options.flicker + options.sticky_actions > 0.0 || !options.mask.is_empty();
        !is_degraded && !options.observe_reward
    }

    #[inline]
    fn take(&mut self, chosen: ActionRef, rng: &mut Rng) -> Result<Step> {
        if self.options.sticky_actions > 0.0 {
            let sticks = rng.chance(self.options.sticky_actions);
            let allowed = self.inner.allowed_actions();
            let is_allowed = |last: &Action| allowed.is_none_or(|allowed| allowed.get(last.index) != Some(&false));
            let repeated = self.last_action.take().filter(|last| sticks && is_allowed(last));
            self.last_action = Some(repeated.unwrap_or_else(|| chosen.into()));
        }
        let action = self.last_action.as_ref().map_or(chosen, Action::view);
        let mut step = take_action(&mut *self.inner, action, rng)?;
        self.degrade(&mut step.observation, rng)?;
        self.join_reward(&mut step.observation, step.reward)?;
        Ok(step)
    }

    #[inline]
    fn degrade(&self, observation: &mut Observation, rng: &mut Rng) -> Result<()> {
        let WrapperOptions { observation_noise: noise, flicker, ref mask, .. } = self.options;
        if noise + flicker == 0.0 && mask.is_empty() {
            return Ok(());
        }
        let space = &self.inner.spec().problem.observations;
        space.check(observation.view())?;
        let blank = flicker > 0.0 && rng.chance(flicker);
        match observation {
            Observation::Discrete(symbol) if blank => *symbol = space.size(),
            Observation::Discrete(symbol) if rng.chance(noise) => *symbol = rng.below(space.size()),
            Observation::Real(values) => self.disturb(values, blank, |value| value + (noise * rng.normal()) as f32),
            Observation::Bytes(values) => {
                self.disturb(values, blank, |value| (f64::from(value) + 255.0 * noise * rng.normal()).round() as u8);
            }
            _ => {}
        }
        Ok(())
    }

    #[inline]
    fn join_reward(&self, observation: &mut Observation, reward: f64) -> Result<()> {
        let Some(plain) = self.spec.problem.without_reward.as_ref().filter(|_| self.options.observe_reward) else {
            return Ok(());
        };
        plain.observations.check(observation.view())?;
        // A reward that is not finite is refused by name, later.
        let reward = if reward.is_finite() { reward } else { 0.0 };
        plain.join_reward(observation.view(), reward).into_iter().for_each(|joined| *observation = joined);
        Ok(())
    }

    fn disturb<T: Copy + Default>(&self, values: &mut [T], blank: bool, mut noisy: impl FnMut(T) -> T) {
        if blank {
            values.fill(T::default());
        } else if self.options.observation_noise > 0.0 {
            values.iter_mut().for_each(|value| *value = noisy(*value));
        }
        self.options.mask.iter().for_each(|&component| values[component] = T::default());
    }
}

impl Environment for Wrapped {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn reset(&mut self, rng: &mut Rng) -> Result<Option<Observation>> {
        self.last_action = None;
        let mut first = self.inner.reset(rng)?;
        if let Some(observation) = &mut first {
            self.degrade(observation, rng)?;
            self.join_reward(observation, 0.0)?;
        }
        Ok(first)
    }

    fn step(&mut self, action: usize, rng: &mut Rng) -> Result<Step> {
        self.take(action.into(), rng)
    }

    fn step_real(&mut self, action: &[f32], rng: &mut Rng) -> Result<Step> {
        self.take(self.spec.problem.real_action(action.to_vec())?.view(), rng)
    }

    fn allowed_actions(&self) -> Option<&[bool]> {
        self.inner.allowed_actions()
    }

    fn duplicate(&self) -> Result<Option<Box<dyn Environment>>> {
        let Some(inner) = self.inner.duplicate()? else { return Ok(None) };
        let (options, spec) = (self.options.clone(), self.spec.clone());
        let (model, reference_model) = (self.model(), self.reference_model());
        Ok(Some(Box::new(Self { inner, options, spec, model, reference_model, last_action: None })))
    }

    fn announce(&mut self, actions: &mut dyn Iterator<Item = Action>) {
        if self.options.sticky_actions == 0.0 {
            self.inner.announce(actions);
        }
    }

    fn select_instance(&mut self, rng: &mut Rng) -> Result<()> {
        self.inner.select_instance(rng)?;
        self.derive_spec()
    }

    fn set_step_limit(&mut self, steps: usize) -> Result<()> {
        self.inner.set_step_limit(steps)
    }

    fn notes(&self) -> Vec<String> {
        self.inner.notes()
    }

    fn model(&self) -> Option<Arc<TabularModel>> {
        self.model.clone()
    }

    fn reference_model(&self) -> Option<Arc<TabularModel>> {
        self.reference_model.clone()
    }

    fn simulator(&self) -> Option<AnySimulator> {
        let simulator = self.inner.simulator().filter(|_| self.is_same_problem())?;
        Some(simulator.with_discount(self.spec.problem.discount))
    }

    fn shortest_path(&self) -> Option<usize> {
        self.inner.shortest_path()
    }

    fn picture(&self) -> Option<Image> {
        self.inner.picture()
    }

    fn position(&self) -> Option<Pose> {
        self.inner.position()
    }

    fn floor_plan(&self) -> Option<FloorPlan> {
        self.inner.floor_plan()
    }
}
