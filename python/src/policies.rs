//! What was learned, and one run of it through episodes.

use crate::boundary::{guarded, in_background};
use crate::values::PyAction;
use crate::{models, values};
use psr_gym_core::{
    Error, Observation, ObservationRef, Policy, Prediction, Problem, Rng, Seed, Space, choose, evaluation_streams,
    files,
};
use psr_gym_planning::ModelPolicy;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};
use serde_json::json;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

/// The version of the JSON in which a pickle holds an episode.
const EPISODE_VERSION: u64 = 1;

/// The content of a model file.
#[pyclass(frozen, module = "psr_gym._native")]
pub struct Model(ModelPolicy);

impl Model {
    pub fn new(policy: ModelPolicy) -> Self {
        Self(policy)
    }

    fn bytes(&self) -> psr_gym_core::Result<Vec<u8>> {
        self.0.to_bytes().ok_or_else(|| Error::Learning("the model is too large for a model file".to_owned()))
    }
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn load(py: Python, path: PathBuf) -> PyResult<Self> {
        in_background(py, move || ModelPolicy::load(&path).map(Self))
    }

    #[staticmethod]
    fn from_bytes(bytes: &[u8]) -> PyResult<Self> {
        guarded(|| ModelPolicy::from_bytes(bytes).map(Self))
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(py, &guarded(|| self.bytes())?))
    }

    fn save(&self, path: PathBuf) -> PyResult<()> {
        guarded(|| {
            files::refuse_other_formats(&path, ".safetensors")?;
            files::check_writable(&path)?;
            files::write(&path, &self.bytes()?)
        })
    }

    fn problem(&self) -> PyResult<String> {
        guarded(|| serde_json::to_string(self.0.problem()).map_err(|error| Error::Learning(error.to_string())))
    }

    /// What the agent chose, as the model's file has it.
    fn choices(&self) -> BTreeMap<String, String> {
        self.0.notes().map(|notes| notes.choices.clone()).unwrap_or_default()
    }

    /// As JSON.
    fn assessment(&self) -> String {
        json!(self.0.notes().and_then(|notes| notes.assessment.as_ref())).to_string()
    }

    fn is_from_log(&self) -> bool {
        self.0.notes().is_some_and(|notes| notes.log_digest.is_some())
    }

    fn arrays<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyDict>>> {
        models::learned(py, &self.0)
    }

    fn state_names(&self) -> Option<&[String]> {
        Some(self.0.member()?.model.filter().tabular()?.states())
    }

    fn horizon(&self) -> Option<usize> {
        self.0.horizon()
    }

    /// The policy in `problem`, matched by name as `psr-gym eval` does, and the warnings about that.
    fn actor(&self, problem: &str) -> PyResult<(Actor, Vec<String>)> {
        guarded(|| {
            let problem: Problem = serde_json::from_str(problem).map_err(|error| Error::Input(error.to_string()))?;
            let joins_reward = self.0.problem().without_reward.is_some() && problem.without_reward.is_none();
            let shown = if joins_reward { problem.with_reward() } else { problem.clone() };
            let (mut policy, warnings) = self.0.clone().adapted_to(&shown)?;
            policy.reset(None);
            let [_, rng] = evaluation_streams(Seed::new(0), 0);
            Ok((Actor { policy, problem: problem.into(), joins_reward, seed: 0, next: 0, rng }, warnings))
        })
    }
}

/// A policy in the midst of an episode. Its randomness is that of `psr-gym eval`.
#[pyclass(module = "psr_gym._native")]
#[derive(Clone)]
pub struct Actor {
    policy: ModelPolicy,
    problem: Arc<Problem>,
    /// Whether the policy observes rewards, which the problem's observations do not hold.
    joins_reward: bool,
    seed: u64,
    /// The number of the next episode, under `seed`.
    next: u64,
    rng: Rng,
}

impl Actor {
    /// What the policy is shown of an observation and its reward.
    fn shown(&self, observation: Option<Observation>, reward: f64) -> Option<Observation> {
        if !self.joins_reward {
            return observation;
        }
        self.problem.join_reward(ObservationRef::or_missing(&observation), reward)
    }
}

/// The chances of so many `symbols`, if `means` forecasts a 1 among zeros for each, and then the reward.
fn chances_of_means(means: &[f32], symbols: usize) -> Option<Vec<f64>> {
    let weights = means.split_last().filter(|(_, weights)| weights.len() == symbols)?.1;
    let weights = weights.iter().map(|&weight| f64::from(weight).max(f64::MIN_POSITIVE));
    let total: f64 = weights.clone().sum();
    Some(weights.map(|weight| weight / total).collect())
}

#[pymethods]
impl Actor {
    /// Another run of the same policy.
    fn with_seed(&self, seed: u64) -> Self {
        Self { seed, next: 0, ..self.clone() }
    }

    /// Where its episode stands, as JSON.
    fn episode(&self) -> String {
        let Self { policy, seed, next, rng, .. } = self;
        json!({ "version": EPISODE_VERSION, "episode": (policy.progress(), seed, next, rng) }).to_string()
    }

    fn resume(&mut self, episode: &str) -> PyResult<()> {
        guarded(|| {
            let damaged = |error| Error::Input(format!("the pickle's episode is damaged ({error}); save it again"));
            let mut stored: serde_json::Value = serde_json::from_str(episode).map_err(damaged)?;
            if stored["version"].as_u64() > Some(EPISODE_VERSION) {
                return Err(Error::Input("the pickle is of a later release; upgrade psr-gym".to_owned()));
            }
            let progress;
            (progress, self.seed, self.next, self.rng) =
                serde_json::from_value(stored["episode"].take()).map_err(damaged)?;
            self.policy.resume(progress)
        })
    }

    fn reset(&mut self, observation: Option<&Bound<PyAny>>, seed: Option<u64>) -> PyResult<()> {
        guarded(|| {
            let first =
                observation.map(|first| values::observation(first, &self.problem.observations)).transpose()?.flatten();
            if let Some(seed) = seed {
                (self.seed, self.next) = (seed, 0);
            }
            [_, self.rng] = evaluation_streams(Seed::new(self.seed), self.next);
            self.next += 1;
            let first = first.and_then(|first| self.shown(Some(first), 0.0));
            self.policy.reset(first.as_ref().map(Observation::view));
            Ok(())
        })
    }

    fn act(&mut self) -> PyResult<PyAction> {
        guarded(|| Ok(choose(&mut self.policy, self.problem.real_actions.as_ref(), None, &mut self.rng).into()))
    }

    fn act_among(&mut self, allowed: Vec<bool>) -> PyResult<PyAction> {
        // A mask that allows all or nothing says nothing.
        if !(allowed.contains(&true) && allowed.contains(&false)) {
            return self.act();
        }
        guarded(|| Ok(PyAction::Index(self.policy.act_among(&allowed, &mut self.rng))))
    }

    #[pyo3(signature = (action, observation, reward = None))]
    fn observe(&mut self, action: &Bound<PyAny>, observation: &Bound<PyAny>, reward: Option<f64>) -> PyResult<()> {
        guarded(|| {
            if self.joins_reward && !reward.is_some_and(f64::is_finite) {
                let fix = "call `observe(action, observation, reward)`, since `predict` cannot pass one";
                return Err(Error::Input(format!("this policy observes rewards, and needs a finite one; {fix}")));
            }
            let action = values::action(action, &self.problem)?;
            let seen = self.shown(values::observation(observation, &self.problem.observations)?, reward.unwrap_or(0.0));
            self.policy.observe_action(action.view(), ObservationRef::or_missing(&seen));
            Ok(())
        })
    }

    fn state(&self, py: Python) -> PyResult<Option<Py<PyAny>>> {
        guarded(|| Ok(self.policy.state().map(|state| values::array(py, &[state.len()], state))))
    }

    fn set_state(&mut self, chances: Vec<f64>) -> PyResult<()> {
        guarded(|| self.policy.set_belief(&chances))
    }

    fn step(&self) -> usize {
        self.policy.step()
    }

    fn set_step(&mut self, step: usize) -> PyResult<()> {
        guarded(|| self.policy.set_step(step))
    }

    fn action_values(&mut self, py: Python) -> PyResult<Option<Py<PyAny>>> {
        guarded(|| Ok(self.policy.action_values().map(|values| values::array(py, &[values.len()], values))))
    }

    /// The actions of the vectors that serve the present, and those vectors over all states.
    fn vectors(&self, py: Python) -> PyResult<Option<(Vec<usize>, Py<PyAny>)>> {
        let (actions, rows): (Vec<_>, Vec<_>) = guarded(|| self.policy.present_vectors())?.into_iter().unzip();
        Ok(rows.first().map(|first| (actions, values::array(py, &[rows.len(), first.len()], rows.concat()))))
    }

    fn value(&self) -> PyResult<Option<f64>> {
        guarded(|| Ok(self.policy.value()))
    }

    fn forecast(&self, action: &Bound<PyAny>) -> PyResult<Option<Py<PyAny>>> {
        let (py, space) = (action.py(), &self.problem.observations);
        guarded(|| {
            Ok(match self.policy.predict_after(values::action(action, &self.problem)?.view()) {
                Some(Prediction::Probabilities(chances)) => Some(values::array(py, &[chances.len()], chances)),
                Some(Prediction::Mean(means)) if self.joins_reward && space.names().is_some() => {
                    chances_of_means(&means, space.size()).map(|chances| values::array(py, &[chances.len()], chances))
                }
                Some(Prediction::Mean(mut means)) => {
                    means.truncate(space.size());
                    // Models see bytes as 0…1.
                    let scale = if matches!(space, Space::Bytes(_)) { 255.0 } else { 1.0 };
                    Some(values::array(py, values::shape(space), means.iter().map(|mean| scale * mean).collect()))
                }
                _ => None,
            })
        })
    }
}
