//! Disguises: ways to dress a problem with discrete observations that leave its optimum as it was.

use psr_gym_core::{
    Action, Environment, Error, FloorPlan, Image, Observation, Pose, Problem, Result, Rng, Seed, Space, Spec, Step,
    TabularModel, limits, options,
};
use std::sync::{Arc, OnceLock};

/// The chance that the distractor keeps its state for a step.
const DISTRACTOR_STAYS: f64 = 0.9;
/// The least distance between the centres of two symbols, in standard deviations of the noise.
const SEPARATION: f64 = 10.0;
/// Placing centres takes time quadratic in their number.
const MOST_CENTRES: usize = 5_000;

options! {
    /// Disguises of an environment with discrete observations. They combine, and leave the optimum as it was.
    pub struct DisguiseOptions {
        /// Each observation shows as one of this many equivalent symbols, drawn at random.
        aliases: usize = 1 => (1, 100_000),
        /// Each action has this many equivalent copies.
        twin_actions: usize = 1 => (1, 1000),
        /// An independent Markov chain of this many states, which stays put nine times in ten, is observed too.
        distractor: usize = 1 => (0, 1000),
        /// Each symbol shows as a Gaussian vector of this many values, half of them pure noise; 0 keeps symbols.
        vectors: usize = 0 => (0, 10_000),
    }
}

/// Symbol `s` with distractor `d` and alias `k` shows as `(s · distractor + d) · aliases + k`, and
/// the twins of an action are neighbours. The aliases of a symbol have centres of their own.
pub struct Disguised {
    inner: Box<dyn Environment>,
    options: DisguiseOptions,
    spec: Spec,
    /// The problem before its symbols become vectors.
    discrete: Problem,
    /// `[symbols, informative values]`
    centres: Vec<Vec<f64>>,
    model: OnceLock<Option<Arc<TabularModel>>>,
    distraction: usize,
    /// The allowed actions, each with its twins.
    allowed: Option<Vec<bool>>,
}

impl Disguised {
    /// `inner` in its disguises, or as it is if there are none.
    pub fn wrap(inner: Box<dyn Environment>, options: &DisguiseOptions) -> Result<Box<dyn Environment>> {
        let options = DisguiseOptions { distractor: options.distractor.max(1), ..options.clone() };
        if options == DisguiseOptions::default() {
            return Ok(inner);
        }
        let (spec, discrete) = (inner.spec().clone(), inner.spec().problem.clone());
        let mut disguised = Self {
            inner,
            options,
            spec,
            discrete,
            centres: vec![],
            model: OnceLock::new(),
            distraction: 0,
            allowed: None,
        };
        disguised.derive_spec()?;
        Ok(Box::new(disguised))
    }

    fn derive_spec(&mut self) -> Result<()> {
        let DisguiseOptions { aliases, twin_actions, distractor, vectors } = self.options;
        let mut spec = self.inner.spec().clone();
        let problem = &mut spec.problem;
        limits::check("actions", problem.actions.len() * twin_actions, limits::ACTIONS)?;
        problem.actions = copies(&problem.actions, twin_actions, "twin");
        if twin_actions > 1 {
            // The twins are of the points of the grid.
            problem.real_actions = None;
        }

        let changes = [("aliases", aliases > 1), ("distractor", distractor > 1), ("vectors", vectors > 0)];
        if let Some((key, _)) = changes.into_iter().find(|change| change.1) {
            let names = problem
                .observations
                .names()
                .ok_or_else(|| Error::option(key, "needs discrete observations; remove it"))?;
            let limit = if vectors > 0 { MOST_CENTRES } else { limits::NAMES };
            limits::check("disguised observations", names.len() * distractor * aliases, limit)?;
            problem.observations = Space::Discrete(copies(&copies(names, distractor, "d"), aliases, "alias"));
        }
        self.discrete = problem.clone();
        if vectors > 0 {
            self.centres = centres(problem.observations.size(), vectors.div_ceil(2));
            problem.observations = Space::Real(vec![vectors]);
        }
        (self.spec, self.model) = (spec, OnceLock::new());
        Ok(())
    }

    fn update_allowed(&mut self) {
        let twins = |&is_allowed: &bool| std::iter::repeat_n(is_allowed, self.options.twin_actions);
        self.allowed = self.inner.allowed_actions().map(|allowed| allowed.iter().flat_map(twins).collect());
    }

    fn disguise_step(&mut self, mut step: Step, rng: &mut Rng) -> Result<Step> {
        self.update_allowed();
        self.distraction = rng.weighted(self.distractions_after(self.distraction));
        step.observation = self.show(step.observation, rng)?;
        Ok(step)
    }

    fn show(&self, observation: Observation, rng: &mut Rng) -> Result<Observation> {
        let Observation::Discrete(symbol) = observation else { return Ok(observation) };
        self.inner.spec().problem.observations.check(observation.view())?;
        let DisguiseOptions { aliases, distractor, vectors, .. } = self.options;
        let symbol = (symbol * distractor + self.distraction) * aliases + rng.below(aliases);
        if vectors == 0 {
            return Ok(Observation::Discrete(symbol));
        }
        let mean = |at: usize| self.centres[symbol].get(at).copied().unwrap_or(0.0);
        Ok(Observation::Real((0..vectors).map(|at| (mean(at) + rng.normal()) as f32).collect()))
    }

    /// The chance of each of the distractor's next states.
    fn distractions_after(&self, present: usize) -> impl Iterator<Item = f64> + Clone + use<> {
        let states = self.options.distractor;
        let stays = if states == 1 { 1.0 } else { DISTRACTOR_STAYS };
        (0..states).map(move |next| if next == present { stays } else { (1.0 - stays) / (states - 1) as f64 })
    }

    /// The plain model, with each state paired with each of the distractor's.
    fn disguise_model(&self, plain: &TabularModel) -> Result<TabularModel> {
        let DisguiseOptions { aliases, twin_actions, distractor, .. } = self.options;
        limits::check("states", plain.states().len() * distractor, limits::NAMES)?;
        let start = plain
            .start()
            .iter()
            .flat_map(|&(state, p)| (0..distractor).map(move |d| (state * distractor + d, p / distractor as f64)));
        let transitions = |action: usize, state: usize| {
            if plain.is_terminal(state / distractor) {
                return vec![(state, 1.0)];
            }
            let paired = |&(next, p): &(usize, f64)| {
                (next * distractor..).zip(self.distractions_after(state % distractor).map(move |q| p * q))
            };
            plain.transitions(action / twin_actions, state / distractor).iter().flat_map(paired).collect()
        };
        let observations = |action: usize, next: usize| {
            let shown = |&(symbol, p): &(usize, f64)| {
                let first = (symbol * distractor + next % distractor) * aliases;
                (first..first + aliases).map(move |alias| (alias, p / aliases as f64))
            };
            plain.observations(action / twin_actions, next / distractor).iter().flat_map(shown).collect()
        };
        let reward = |action: usize, state: usize, next: usize, seen: usize| {
            plain.reward(action / twin_actions, state / distractor, next / distractor, seen / aliases / distractor)
        };
        let builder = TabularModel::builder(copies(plain.states(), distractor, "d"), self.discrete.clone());
        builder.start(start.collect()).build_with_observed_rewards(transitions, observations, reward)
    }
}

/// Each name `count` times, numbered after `mark`.
fn copies(names: &[String], count: usize, mark: &str) -> Vec<String> {
    if count == 1 {
        return names.to_vec();
    }
    names.iter().flat_map(|name| (0..count).map(move |copy| format!("{name}-{mark}{copy}"))).collect()
}

/// Random points, packed so that the nearest two are [`SEPARATION`] apart. They are the same for every seed.
fn centres(count: usize, dimension: usize) -> Vec<Vec<f64>> {
    let mut rng = Seed::new(0).child("centres").rng();
    let distance = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
    let (mut centres, mut spread, mut least) = (Vec::<Vec<f64>>::new(), 1.0, f64::INFINITY);
    while centres.len() < count {
        let point: Vec<f64> = (0..dimension).map(|_| spread * rng.normal()).collect();
        let nearest = centres.iter().map(|centre| distance(centre, &point)).fold(f64::INFINITY, f64::min);
        if nearest < 1.0 {
            // It is getting crowded.
            spread *= 1.0 + 1.0 / (10 + centres.len()) as f64;
            continue;
        }
        least = least.min(nearest);
        centres.push(point);
    }
    centres.iter_mut().flatten().for_each(|value| *value *= SEPARATION / least);
    centres
}

impl Environment for Disguised {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn reset(&mut self, rng: &mut Rng) -> Result<Option<Observation>> {
        let first = self.inner.reset(rng)?;
        self.update_allowed();
        self.distraction = rng.below(self.options.distractor);
        first.map(|observation| self.show(observation, rng)).transpose()
    }

    fn step(&mut self, action: usize, rng: &mut Rng) -> Result<Step> {
        let step = self.inner.step(action / self.options.twin_actions, rng)?;
        self.disguise_step(step, rng)
    }

    fn step_real(&mut self, action: &[f32], rng: &mut Rng) -> Result<Step> {
        let step = self.inner.step_real(action, rng)?;
        self.disguise_step(step, rng)
    }

    fn allowed_actions(&self) -> Option<&[bool]> {
        self.allowed.as_deref()
    }

    fn duplicate(&self) -> Result<Option<Box<dyn Environment>>> {
        let Some(inner) = self.inner.duplicate()? else { return Ok(None) };
        Ok(Some(Box::new(Self {
            inner,
            options: self.options.clone(),
            spec: self.spec.clone(),
            discrete: self.discrete.clone(),
            centres: self.centres.clone(),
            model: self.model.clone(),
            distraction: 0,
            allowed: None,
        })))
    }

    fn announce(&mut self, actions: &mut dyn Iterator<Item = Action>) {
        let plain = |mut action: Action| {
            action.index /= self.options.twin_actions;
            action
        };
        self.inner.announce(&mut actions.map(plain));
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

    /// There is none with vectors, or if it would pass the size limits.
    fn model(&self) -> Option<Arc<TabularModel>> {
        // An observation at reset would need a disguise too, which tables cannot hold.
        let plain = || self.inner.model().filter(|model| self.options.vectors == 0 && model.factors().is_none());
        let build = || self.disguise_model(&*plain()?).ok().map(Arc::new);
        self.model.get_or_init(build).clone()
    }

    fn reference_model(&self) -> Option<Arc<TabularModel>> {
        self.inner.reference_model()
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
