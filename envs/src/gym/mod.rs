//! Gymnasium environments, run by the real package in a Python child process.

mod child;

use child::Child;
use psr_gym_core::{Environment, Error, Observation, Options, Problem, Result, Rng, Space, Spec, Step, Table, options};
use std::time::Duration;

options! {
    /// The options of [`GymEnv`].
    pub struct GymOptions {
        /// Keyword arguments for `gymnasium.make`.
        kwargs: Table = Table::new(),
        /// Modules to import first, separated by commas, for packages that register environments.
        import: String = String::new(),
        /// The interpreter. "auto" is the variable PSR_GYM_PYTHON, or else python3.
        python: Option<String> = None,
        /// For continuous actions: the values that each component may take.
        action_grid: Vec<f64> = Vec::new(),
        /// Keeps the components of a discrete Tuple, Dict or MultiDiscrete apart as numbers, so that `mask` can hide them.
        components: bool = false,
        /// The seconds to wait for one reset or step. Starting may take three times as long.
        timeout: f64 = 20.0 => (0.1, 86_400),
    }
}

/// A Gymnasium environment.
///
/// - **Actions**: the members of a discrete space, or the points of `action_grid`.
/// - **Observations**: discrete parts become one symbol, if they have at most 4,096 combinations. A
///   Box of bytes stays bytes. Anything else becomes one real vector.
/// - **Start**, **rewards** and **end**: Gymnasium's. The discount is 0.99.
/// - **Success**: `info["is_success"]`, or else terminating with the episode's first positive reward.
/// - **Options**: [`GymOptions`].
pub struct GymEnv {
    child: Child,
    spec: Spec,
    timeout: Duration,
}

#[derive(serde::Deserialize)]
struct Greeting {
    actions: Vec<String>,
    observations: Space,
    limit: Option<usize>,
}

impl GymEnv {
    /// Starts Python and makes the environment called `id`.
    pub fn new(id: &str, options: GymOptions) -> Result<Self> {
        options.validate()?;
        let python =
            options.python.or_else(|| std::env::var("PSR_GYM_PYTHON").ok()).unwrap_or_else(|| "python3".to_owned());
        let modules: Vec<&str> = options.import.split(',').map(str::trim).filter(|module| !module.is_empty()).collect();
        let request = serde_json::json!({
            "id": id, "kwargs": options.kwargs, "import": modules, "action_grid": options.action_grid, "components": options.components,
        });
        let timeout = Duration::from_secs_f64(options.timeout);
        let mut child = Child::start(&python, &request.to_string())?;
        let greeting: Greeting = serde_json::from_slice(&child.reply(3 * timeout)?)
            .map_err(|error| Error::Environment(format!("Python described the environment wrongly: {error}")))?;
        let mut spec = Spec::new(Problem::new(greeting.actions, greeting.observations, 0.99));
        spec.max_steps = greeting.limit.unwrap_or(1000);
        spec.train_episode_steps = spec.max_steps;
        Ok(Self { child, spec, timeout })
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
        Ok(Some(self.decode(&reply)))
    }

    fn step(&mut self, action: usize, _: &mut Rng) -> Result<Step> {
        let reply = self.child.ask(b'S', action as u64, self.timeout)?;
        let Some((reward, [terminated, truncated, success, observation @ ..])) = reply.split_first_chunk() else {
            return Err(Error::Environment("Python sent a step that is too short".to_owned()));
        };
        let mut step = Step::new(self.decode(observation), f64::from_le_bytes(*reward));
        (step.terminated, step.truncated, step.success) = (*terminated != 0, *truncated != 0, *success != 0);
        Ok(step)
    }
}
