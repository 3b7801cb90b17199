//! Online planning, in a simulator of Python's or in one of ours.

mod digest;
mod generator;
mod observations;
mod simulator;

use crate::boundary::guarded;
use crate::environments::Recipe;
use crate::{table, values};
use psr_gym_core::{
    AnySimulator, Observation, ObservationRef, Options, Problem, Result, Rng, Seed, Space, evaluation_streams,
};
use psr_gym_planning::{SearchOptions, SearchPolicy};
use pyo3::prelude::*;
use simulator::{PySimulator, State};
use std::sync::Arc;

/// A search in the midst of an episode. Its randomness is that of `psr-gym eval`.
#[pyclass(module = "psr_gym._native")]
pub struct Searcher {
    policy: SearchPolicy,
    space: Space,
    /// The simulator, if it is Python's.
    python: Option<Arc<PySimulator>>,
    seed: u64,
    /// The number of the next episode, under `seed`.
    next: u64,
    rng: Rng,
}

impl Searcher {
    fn new(
        py: Python,
        simulator: AnySimulator,
        python: Option<Arc<PySimulator>>,
        options: &str,
        seed: u64,
    ) -> PyResult<Self> {
        let space = simulator.problem().observations.clone();
        let prepare = || SearchPolicy::new(simulator, &SearchOptions::from_table(&table(options)?)?, Seed::new(seed));
        let policy = run(py, python.is_some(), prepare)?;
        let [_, rng] = evaluation_streams(Seed::new(seed), 0);
        Ok(Self { policy, space, python, seed, next: 0, rng })
    }

    /// It comes in a tuple, since None may be one of a simulator's.
    fn observation(&self, value: Option<(Bound<PyAny>,)>) -> PyResult<Option<Observation>> {
        let Some((value,)) = value else { return Ok(None) };
        guarded(|| match &self.python {
            Some(simulator) => simulator.seen(&value).map(Some),
            None => values::observation(&value, &self.space),
        })
    }
}

/// Other Python threads may run meanwhile, unless the simulator `is_python`.
fn run<T: Send>(py: Python, is_python: bool, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    if is_python { guarded(work) } else { py.detach(|| guarded(work)) }
}

#[pymethods]
impl Searcher {
    #[staticmethod]
    fn of_recipe(py: Python, recipe: PyRef<Recipe>, options: &str, seed: u64) -> PyResult<Self> {
        Self::new(py, guarded(|| recipe.simulator())?, None, options, seed)
    }

    #[staticmethod]
    fn of_object(
        object: &Bound<PyAny>,
        actions: Vec<String>,
        discount: f64,
        options: &str,
        seed: u64,
    ) -> PyResult<Self> {
        let simulator = Arc::new(PySimulator::new(object, Problem::new(actions, Space::named(["any"]), discount))?);
        Self::new(object.py(), simulator.clone().into(), Some(simulator), options, seed)
    }

    fn reset(&mut self, py: Python, observation: Option<(Bound<PyAny>,)>, seed: Option<u64>) -> PyResult<()> {
        let first = self.observation(observation)?;
        if let Some(seed) = seed {
            (self.seed, self.next) = (seed, 0);
        }
        [_, self.rng] = evaluation_streams(Seed::new(self.seed), self.next);
        self.next += 1;
        run(py, self.python.is_some(), || self.policy.begin(first.as_ref().map(Observation::view)))
    }

    fn act(&mut self, py: Python, allowed: Option<Vec<bool>>) -> PyResult<usize> {
        run(py, self.python.is_some(), || self.policy.choose(allowed.as_deref(), &mut self.rng))
    }

    fn observe(&mut self, py: Python, action: usize, observation: Option<(Bound<PyAny>,)>) -> PyResult<()> {
        let seen = self.observation(observation)?;
        let view = ObservationRef::or_missing(&seen);
        run(py, self.python.is_some(), || self.policy.take_in(action, view))
    }

    fn action_values(&self) -> Option<&[f64]> {
        self.policy.action_values()
    }

    fn surprises(&self) -> usize {
        self.policy.surprises()
    }

    fn leaves(&self) -> String {
        self.policy.leaves()
    }

    /// The belief's states, if they are Python's, and their weights.
    fn particles(&self, py: Python) -> Option<(Vec<Py<PyAny>>, Vec<f64>)> {
        let (particles, weights) = self.policy.particles();
        let states = particles.states().downcast_ref::<Vec<State>>()?;
        Some((states.iter().map(|state| state.0.clone_ref(py)).collect(), weights.to_vec()))
    }
}
