//! One environment, whose episodes are those of `psr-gym eval`.

use crate::boundary::guarded;
use crate::values::{self, PyAction};
use psr_gym_core::{
    Action, Environment, Observation, Result, Rng, Seed, Step, checked_reset, checked_step, evaluation_streams,
    random_action,
};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::sync::{Mutex, PoisonError};

pub struct Episodes {
    pub env: Box<dyn Environment>,
    seed: u64,
    /// The number of the next episode, under `seed`.
    next: u64,
    world: Rng,
    /// The actions of the present episode. With its seed and number, they restore it.
    actions: Vec<PyAction>,
    pub is_running: bool,
}

impl Episodes {
    pub fn new(env: Box<dyn Environment>) -> Self {
        Self { env, seed: 0, next: 0, world: Seed::new(0).rng(), actions: Vec::new(), is_running: false }
    }

    /// Starts the first episode of `seed`, or else the next one.
    pub fn reset(&mut self, seed: Option<u64>) -> Result<Option<Observation>> {
        if let Some(seed) = seed {
            (self.seed, self.next) = (seed, 0);
        }
        let [world, mut choices] = evaluation_streams(Seed::new(self.seed), self.next);
        (self.world, self.next, self.is_running) = (world, self.next + 1, true);
        self.actions.clear();

        let mut seen = checked_reset(&mut *self.env, &mut self.world)?;
        for _ in 0..self.env.spec().warmup_steps {
            let action = random_action(self.env.spec().problem.actions.len(), None, &mut choices);
            seen = Some(checked_step(&mut *self.env, action.into(), &mut self.world)?.observation);
        }
        Ok(seen)
    }

    /// A goal task terminates at its goal, and every episode is cut at the step limit. As in Gymnasium, steps may go on after either.
    #[inline]
    pub fn step(&mut self, action: PyAction) -> Result<Step> {
        let checked = match &action {
            PyAction::Index(index) => Action::from(*index),
            PyAction::Values(values) => self.env.spec().problem.real_action(values.clone())?,
        };
        let mut step = checked_step(&mut *self.env, checked.view(), &mut self.world)?;
        self.actions.push(action);
        step.terminated |= step.success && self.env.spec().goal;
        step.truncated |= self.actions.len() >= self.env.spec().max_steps;
        self.is_running = !(step.terminated || step.truncated);
        Ok(step)
    }

    pub fn history(&self) -> History {
        (self.seed, self.next, self.actions.clone())
    }

    pub fn replay(&mut self, (seed, next, actions): History) -> Result<()> {
        (self.seed, self.next) = (seed, next.saturating_sub(1));
        if next > 0 {
            self.reset(None)?;
        }
        actions.into_iter().try_for_each(|action| self.step(action).map(drop))
    }

    /// A picture as `[height, width, 3]`.
    pub fn picture(&self, py: Python) -> Option<Py<PyAny>> {
        self.env.picture().map(|image| values::array(py, &[image.height, image.width, 3], image.pixels))
    }
}

/// The seed, the number of the next episode, and the actions of this one.
pub type History = (u64, u64, Vec<PyAction>);

/// The lock is never taken, since Python lends the object to one caller at a time. It only makes the type `Sync`.
#[pyclass(module = "psr_gym._native")]
pub struct Single(Mutex<Episodes>);

type Info<'py> = Bound<'py, PyDict>;

impl Single {
    pub fn new(episodes: Episodes) -> Self {
        Self(Mutex::new(episodes))
    }

    fn episodes(&mut self) -> &mut Episodes {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    fn info<'py>(&mut self, py: Python<'py>, success: Option<bool>) -> PyResult<Info<'py>> {
        let info = PyDict::new(py);
        if let Some(allowed) = self.episodes().env.allowed_actions() {
            let mask = allowed.iter().map(|&is_allowed| i8::from(is_allowed)).collect();
            info.set_item("action_mask", values::array(py, &[allowed.len()], mask))?;
        }
        success.iter().try_for_each(|success| info.set_item("is_success", success))?;
        Ok(info)
    }

    fn shown(&mut self, py: Python, observation: Observation) -> PyResult<Py<PyAny>> {
        values::to_python(py, observation, &self.episodes().env.spec().problem.observations)
    }
}

#[pymethods]
impl Single {
    fn reset<'py>(&mut self, py: Python<'py>, seed: Option<u64>) -> PyResult<(Option<Py<PyAny>>, Info<'py>)> {
        let first = guarded(|| self.episodes().reset(seed))?;
        Ok((first.map(|first| self.shown(py, first)).transpose()?, self.info(py, None)?))
    }

    fn step<'py>(&mut self, action: &Bound<'py, PyAny>) -> PyResult<(Py<PyAny>, f64, bool, bool, Info<'py>)> {
        let (py, episodes) = (action.py(), self.episodes());
        let step = guarded(|| episodes.step(values::action(action, &episodes.env.spec().problem)?.into()))?;
        let info = self.info(py, step.is_judged.then_some(step.success))?;
        Ok((self.shown(py, step.observation)?, step.reward, step.terminated, step.truncated, info))
    }

    fn picture(&mut self, py: Python) -> PyResult<Option<Py<PyAny>>> {
        guarded(|| Ok(self.episodes().picture(py)))
    }

    fn history(&mut self) -> History {
        self.episodes().history()
    }

    fn replay(&mut self, history: History) -> PyResult<()> {
        guarded(|| self.episodes().replay(history))
    }
}
