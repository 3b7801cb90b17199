//! Online planning, in a simulator of Python's or in one of ours.

mod digest;
mod generator;
mod simulator;

use crate::boundary::guarded;
use crate::environments::Recipe;
use crate::{table, values};
use psr_gym_core::{
    AnySimulator, Error, Observation, ObservationRef, Options, Problem, Result, Rng, Seed, Space, evaluation_streams,
};
use psr_gym_planning::search::REMEMBERED_STEPS;
use psr_gym_planning::{SearchOptions, SearchPolicy};
use pyo3::prelude::*;
use simulator::{PySimulator, State};
use std::collections::VecDeque;
use std::sync::Arc;

/// A search in the midst of an episode. Its randomness is that of `psr-gym eval`.
#[pyclass(module = "psr_gym._native")]
pub struct Searcher {
    policy: SearchPolicy,
    space: Space,
    /// The simulator, if it is Python's.
    python: Option<Arc<PySimulator>>,
    /// The observations of that one's which the filter may go through again: the first, and the latest.
    first: Option<Observation>,
    latest: VecDeque<Option<Observation>>,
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
        Ok(Self { policy, space, python, first: None, latest: VecDeque::new(), seed, next: 0, rng })
    }

    fn observation(&self, value: &Bound<PyAny>) -> PyResult<Option<Observation>> {
        let refusal =
            |cause: PyErr| Error::Input(format!("the observation cannot be used, since {}", cause.value(value.py())));
        guarded(|| match &self.python {
            Some(simulator) if !value.is_none() => {
                simulator.symbol(value).map(|symbol| Some(Observation::Discrete(symbol))).map_err(refusal)
            }
            _ => values::observation(value, &self.space),
        })
    }

    /// Does `work`, and then drops the observations that it drew.
    fn with_policy<T: Send>(
        &mut self,
        py: Python,
        work: impl FnOnce(&mut SearchPolicy, &mut Rng) -> Result<T> + Send,
    ) -> PyResult<T> {
        let done = run(py, self.python.is_some(), || work(&mut self.policy, &mut self.rng));
        if let Some(simulator) = &self.python {
            let kept = || self.latest.iter().chain([&self.first]).flatten();
            simulator.forget_observations(|&symbol| kept().any(|seen| seen.view().symbol() == Some(symbol)));
        }
        done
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

    fn reset(&mut self, observation: &Bound<PyAny>, seed: Option<u64>) -> PyResult<()> {
        let first = self.observation(observation)?;
        if let Some(seed) = seed {
            (self.seed, self.next) = (seed, 0);
        }
        [_, self.rng] = evaluation_streams(Seed::new(self.seed), self.next);
        self.next += 1;
        self.first.clone_from(&first);
        self.latest.clear();
        self.with_policy(observation.py(), |policy, _| policy.begin(first.as_ref().map(Observation::view)))
    }

    fn act(&mut self, py: Python, allowed: Option<Vec<bool>>) -> PyResult<usize> {
        self.with_policy(py, |policy, rng| policy.choose(allowed.as_deref(), rng))
    }

    fn observe(&mut self, action: usize, observation: &Bound<PyAny>) -> PyResult<()> {
        let seen = self.observation(observation)?;
        if self.latest.len() > REMEMBERED_STEPS {
            self.latest.pop_front();
        }
        self.latest.push_back(seen.clone());
        let view = seen.as_ref().map_or(ObservationRef::Missing, Observation::view);
        self.with_policy(observation.py(), |policy, _| policy.take_in(action, view))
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
