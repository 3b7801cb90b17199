//! Gymnasium environments, run by the real package in a Python child process.

mod child;
pub mod minari;
mod options;

pub use options::GymOptions;

use child::{Child, ENVIRONMENT};
use psr_gym_core::{Environment, Error, Observation, Options, Problem, Result, Rng, Space, Spec, Step};
use std::time::Duration;

const DISCOUNT: f64 = 0.99;
/// The step limit of an environment that was registered without one.
const DEFAULT_STEP_LIMIT: usize = 1000;
/// Starting may take this many times as long as a step.
const START_TIMEOUTS: u32 = 3;

/// A Gymnasium environment. It is closed when it is dropped.
///
/// - **Actions**: the members of a discrete space, with the points of `action_grid` for continuous parts.
/// - **Observations**: discrete parts become one symbol, if they have at most 4,096 combinations. A
///   Box of bytes stays bytes. Anything else becomes one real vector, without any text.
/// - **Start**, **rewards** and **end**: Gymnasium's. The discount is 0.99.
/// - **Success**: `info["is_success"]` at an episode's end, or as the option `success` says.
/// - **Options**: [`GymOptions`].
pub struct GymEnv {
    child: Child,
    spec: Spec,
    timeout: Duration,
    /// Where Gymnasium's own time limit cuts an episode.
    time_limit: Option<usize>,
    /// Where an evaluation episode is cut, and so judged.
    step_limit: usize,
    /// The steps of the present episode.
    steps: usize,
    notes: Vec<String>,
    reached_default_limit: bool,
}

#[derive(serde::Deserialize)]
struct Greeting {
    actions: Vec<String>,
    observations: Space,
    parts: Vec<usize>,
    limit: Option<usize>,
    notes: Vec<String>,
}

impl GymEnv {
    /// Starts Python and makes the environment called `id`.
    pub fn new(id: &str, options: GymOptions) -> Result<Self> {
        options.validate()?;
        let modules: Vec<&str> = options.import.split(',').map(str::trim).filter(|module| !module.is_empty()).collect();
        let request = serde_json::json!({
            "id": id,
            "kwargs": options.kwargs,
            "import": modules,
            "action_grid": options.grid(),
            "components": options.components,
            "wrappers": options.wrapper_tables(),
            "success": options.success,
        });
        let timeout = Duration::from_secs_f64(options.timeout);
        let mut child = Child::start(options.python.as_deref(), ENVIRONMENT, request, timeout)?;
        let Greeting { actions, observations, parts, limit, notes } =
            serde_json::from_slice(&child.reply(START_TIMEOUTS * timeout)?)
                .map_err(|error| Error::Environment(format!("Python described the environment wrongly: {error}")))?;
        let mut spec = Spec::new(Problem::new(actions, observations, DISCOUNT));
        spec.problem.parts = parts;
        let step_limit = limit.unwrap_or(DEFAULT_STEP_LIMIT);
        (spec.max_steps, spec.train_episode_steps) = (step_limit, step_limit);
        Ok(Self { child, spec, timeout, time_limit: limit, step_limit, steps: 0, notes, reached_default_limit: false })
    }

    fn decode(&self, bytes: &[u8]) -> Observation {
        let words = bytes.as_chunks().0.iter().copied();
        match self.spec.problem.observations {
            Space::Discrete(_) => {
                Observation::Discrete(words.map(u32::from_le_bytes).next().unwrap_or(u32::MAX) as usize)
            }
            Space::Bytes(_) => Observation::Bytes(bytes.to_vec()),
            _ => Observation::Real(words.map(f32::from_le_bytes).collect()),
        }
    }
}

impl Environment for GymEnv {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn reset(&mut self, rng: &mut Rng) -> Result<Option<Observation>> {
        // Older environments pass the seed to generators that take 32 bits.
        let reply = self.child.ask(b'R', rng.bits() >> 32, self.timeout)?;
        self.steps = 0;
        Ok(Some(self.decode(&reply)))
    }

    fn step(&mut self, action: usize, _: &mut Rng) -> Result<Step> {
        let reply = self.child.ask(b'S', action as u64, self.timeout)?;
        let Some((reward, [terminated, truncated, judged, success, observation @ ..])) = reply.split_first_chunk()
        else {
            return Err(Error::Environment("Python sent a step that is too short".to_owned()));
        };
        let mut step = Step::new(self.decode(observation), f64::from_le_bytes(*reward));
        (step.terminated, step.truncated) = (*terminated != 0, *truncated != 0);
        self.steps += 1;
        let (stops, is_cut) = (step.terminated || step.truncated, self.steps == self.step_limit);
        self.reached_default_limit |= is_cut && !stops && self.time_limit.is_none() && self.steps == DEFAULT_STEP_LIMIT;
        Ok(if *judged != 0 { step.success(*success != 0 && (stops || is_cut)) } else { step })
    }

    fn set_step_limit(&mut self, steps: usize) -> Result<()> {
        if self.time_limit.is_some_and(|limit| limit < steps) {
            self.child.ask(b'L', steps as u64, START_TIMEOUTS * self.timeout)?;
            self.time_limit = Some(steps);
        }
        self.step_limit = steps;
        Ok(())
    }

    fn notes(&self) -> Vec<String> {
        let cut = || {
            let fix = "if they should go on, raise `max_steps` and `train_episode_steps`";
            format!("this environment has no time limit, and episodes were cut at {DEFAULT_STEP_LIMIT} steps; {fix}")
        };
        self.notes.iter().cloned().chain(self.reached_default_limit.then(cut)).collect()
    }
}
