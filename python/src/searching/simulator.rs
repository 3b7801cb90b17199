//! A Python object as a `Simulator`. Its states and observations are any Python values.

use super::digest::digest;
use super::generator::Generator;
use super::observations::Observations;
use crate::boundary;
use psr_gym_core::{Error, Observation, ObservationRef, Problem, Result, Rng, Simulator, Step};
use pyo3::call::PyCallArgs;
use pyo3::prelude::*;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Particles share states, so a `step` that changes its state in place must be given a copy. That is slow, so it is
/// found out: from all of so many first steps, and then from one in so many.
const WATCHED_STEPS: usize = 1_000;
const WATCHED_EVERY: usize = 101;

pub struct State(pub Py<PyAny>);

impl Clone for State {
    fn clone(&self) -> Self {
        Python::attach(|py| Self(self.0.clone_ref(py)))
    }
}

/// One of the object's methods.
struct Method {
    name: &'static str,
    function: Py<PyAny>,
}

impl Method {
    fn of(object: &Bound<PyAny>, name: &'static str) -> PyResult<Option<Self>> {
        let found = object.getattr_opt(name)?.filter(|function| !function.is_none());
        Ok(found.map(|function| Self { name, function: function.unbind() }))
    }

    fn call<'py>(&self, py: Python<'py>, arguments: impl PyCallArgs<'py>) -> Result<Bound<'py, PyAny>> {
        let failure =
            |raised| boundary::caused_by(py, format!("the simulator's `{}` raised {raised}", self.name), raised);
        self.function.bind(py).call1(arguments).map_err(failure)
    }

    fn refusal(&self, value: &Bound<PyAny>, fix: &str) -> Error {
        let shown = value.repr().map(|text| text.to_string()).unwrap_or_default();
        Error::Environment(format!("the simulator's `{}` gave {shown:.80}; {fix}", self.name))
    }

    fn number<'py>(&self, py: Python<'py>, arguments: impl PyCallArgs<'py>) -> Result<f64> {
        let value = self.call(py, arguments)?;
        value
            .extract()
            .ok()
            .filter(|number: &f64| number.is_finite())
            .ok_or_else(|| self.refusal(&value, "return a finite number"))
    }
}

pub struct PySimulator {
    problem: Problem,
    start: Method,
    step: Method,
    first_observation: Option<Method>,
    likelihood: Option<Method>,
    allowed_actions: Option<Method>,
    rollout: Option<Method>,
    generator: Generator,
    deep_copy: Method,
    steps_taken: AtomicUsize,
    changes_states: AtomicBool,
    observations: Mutex<Observations>,
}

impl PySimulator {
    /// Python has checked that `object` has the methods that it needs.
    pub fn new(object: &Bound<PyAny>, problem: Problem) -> PyResult<Self> {
        let needed =
            |object: &Bound<PyAny>, name| PyResult::Ok(Method { name, function: object.getattr(name)?.unbind() });
        Ok(Self {
            problem,
            start: needed(object, "start")?,
            step: needed(object, "step")?,
            first_observation: Method::of(object, "first_observation")?,
            likelihood: Method::of(object, "likelihood")?,
            allowed_actions: Method::of(object, "allowed_actions")?,
            rollout: Method::of(object, "rollout")?,
            generator: Generator::new(object.py())?,
            deep_copy: needed(object.py().import("copy")?.as_any(), "deepcopy")?,
            steps_taken: AtomicUsize::new(0),
            changes_states: AtomicBool::new(false),
            observations: Mutex::default(),
        })
    }

    /// The symbol of an observation of the real episode.
    pub fn seen(&self, value: &Bound<PyAny>) -> Result<Observation> {
        let refusal =
            |cause: PyErr| Error::Input(format!("the observation cannot be used, since {}", cause.value(value.py())));
        let symbol = digest(value).map_err(refusal)? as usize;
        self.observations().add_seen(symbol, value);
        Ok(Observation::Discrete(symbol))
    }

    fn observations(&self) -> MutexGuard<'_, Observations> {
        self.observations.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// That of one which `method` has drawn.
    fn drawn(&self, method: &Method, value: &Bound<PyAny>) -> Result<Observation> {
        let refusal = |cause: PyErr| {
            method.refusal(value, &format!("that observation cannot be used, since {}", cause.value(value.py())))
        };
        let symbol = digest(value).map_err(refusal)? as usize;
        if self.likelihood.is_some() {
            self.observations().add_drawn(symbol, value);
        }
        Ok(Observation::Discrete(symbol))
    }

    /// Calls `step`, and leaves `state` as it was.
    fn call_step<'py>(&self, state: &Bound<'py, PyAny>, action: usize, rng: &mut Rng) -> Result<Bound<'py, PyAny>> {
        let py = state.py();
        let mut call =
            |state| self.generator.drawing_from(rng, |generator| self.step.call(py, (state, action, generator)));
        if self.changes_states.load(Relaxed) {
            return call(&self.deep_copy.call(py, (state,))?);
        }
        let taken = self.steps_taken.fetch_add(1, Relaxed);
        if taken >= WATCHED_STEPS && !taken.is_multiple_of(WATCHED_EVERY) {
            return call(state);
        }

        let copy = self.deep_copy.call(py, (state,))?;
        let before = digest(&copy).ok();
        let outcome = call(&copy)?;
        if before.is_none() || digest(&copy).ok() != before {
            if taken >= WATCHED_STEPS && before.is_some() {
                let cause = format!("the simulator's `step` changed the state that it was given, for action {action}");
                return Err(Error::Environment(format!("{cause}; copy the state first, or return a new one")));
            }
            self.changes_states.store(true, Relaxed);
        }
        Ok(outcome)
    }
}

impl Simulator for PySimulator {
    type State = State;

    fn problem(&self) -> &Problem {
        &self.problem
    }

    fn start(&self, rng: &mut Rng) -> Result<State> {
        let call = |generator: &Py<PyAny>| Python::attach(|py| Ok(State(self.start.call(py, (generator,))?.unbind())));
        self.generator.drawing_from(rng, call)
    }

    fn step(&self, state: &mut State, action: usize, rng: &mut Rng) -> Result<Step> {
        Python::attach(|py| {
            let outcome = self.call_step(state.0.bind(py), action, rng)?;
            let refusal = || {
                self.step.refusal(&outcome, "return the next state, an observation, a number and whether it has ended")
            };
            let parts = outcome.extract::<(Py<PyAny>, Bound<PyAny>, f64, Bound<PyAny>)>();
            let (next, observation, reward, has_ended) = parts.map_err(|_| refusal())?;
            let has_ended = has_ended.is_truthy().map_err(|_| refusal())?;
            state.0 = next;
            Ok(Step::new(self.drawn(&self.step, &observation)?, reward).terminated(has_ended))
        })
    }

    fn first_observation(&self, state: &State) -> Result<Option<Observation>> {
        let of = |method: &Method| Python::attach(|py| self.drawn(method, &method.call(py, (&state.0,))?));
        self.first_observation.as_ref().map(of).transpose()
    }

    fn likelihood(&self, action: usize, state: &State, observation: ObservationRef) -> Result<Option<f64>> {
        let Some(method) = &self.likelihood else { return Ok(None) };
        Python::attach(|py| {
            let value = observation.symbol().and_then(|symbol| Some(self.observations().value(symbol)?.clone_ref(py)));
            value.map(|value| method.number(py, (action, &state.0, value))).transpose()
        })
    }

    fn allowed_actions(&self, state: &State) -> Result<Option<Vec<bool>>> {
        let Some(method) = &self.allowed_actions else { return Ok(None) };
        Python::attach(|py| {
            let mask = method.call(py, (&state.0,))?;
            let flags = || mask.try_iter()?.map(|flag| flag?.is_truthy()).collect::<PyResult<Vec<bool>>>();
            let flags = (!mask.is_none()).then(flags).transpose();
            flags.map_err(|_| method.refusal(&mask, "return True or False for each action"))
        })
    }

    fn guess(&self, state: &State) -> Result<Option<f64>> {
        self.rollout.as_ref().map(|method| Python::attach(|py| method.number(py, (&state.0,)))).transpose()
    }

    fn key(&self, state: &State) -> Option<u64> {
        Python::attach(|py| digest(state.0.bind(py)).ok())
    }
}
