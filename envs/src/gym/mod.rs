//! Gymnasium environments, run by the real package in a Python child process.

mod child;
pub mod minari;
mod names;
mod options;
mod process;
mod session;

pub use child::Child;
pub use options::GymOptions;
pub use process::close_python;

use psr_gym_core::{
    Action, ActionRef, Environment, Error, Image, Observation, Options, Problem, RealActions, Result, Rng, Space, Spec,
    Step, Table,
};
use session::{Session, Sight};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// The id of the environment that the Python which started this program holds.
const CALLERS_ID: &str = "-";
const DISCOUNT: f64 = 0.99;
/// The step limit of an environment that was registered without one.
const DEFAULT_STEP_LIMIT: usize = 1000;

/// A Gymnasium environment. It is closed when it is dropped.
///
/// - **Actions**: real vectors if all parts of the space are Boxes of floats, and there is no `action_grid`. Otherwise
///   the members of a discrete space, with the points of a grid for any Box.
///   A mask in `info`, from `action_masks()` or in the observation says which are allowed.
/// - **Observations**: discrete parts become one symbol, if they have at most 4,096 combinations. A
///   Box of bytes stays bytes. Anything else becomes one real vector, without any text.
/// - **Start**, **rewards** and **end**: Gymnasium's. The discount is 0.99.
/// - **Success**: `info["is_success"]` at an episode's end, or as the option `success` says.
/// - **Picture**: its own rendering, if its `render_mode` is `rgb_array`.
/// - **Options**: [`GymOptions`].
pub struct GymEnv {
    /// Its duplicates share one process.
    session: Arc<Mutex<Session>>,
    /// Its number among them.
    copy: u32,
    can_copy: bool,
    spec: Spec,
    allowed: Option<Vec<bool>>,
    /// Where Gymnasium's own time limit cuts an episode.
    time_limit: Option<usize>,
    /// Where an evaluation episode is cut, and so judged.
    step_limit: usize,
    /// The steps of the present episode.
    steps: usize,
}

#[derive(serde::Deserialize)]
struct Greeting {
    actions: Vec<String>,
    real_actions: Option<RealActions>,
    observations: Space,
    sensors: Vec<String>,
    parts: Vec<usize>,
    action_parts: Vec<usize>,
    structure: Box<Table>,
    limit: Option<usize>,
    can_copy: bool,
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
        let mut child = match id {
            CALLERS_ID => Child::caller(request)?,
            _ => Child::start(options.python.as_deref(), "environment", request, timeout)?,
        };
        let Greeting { actions, real_actions, observations, sensors, parts, action_parts, structure, limit, can_copy } =
            serde_json::from_slice(&child.reply(session::START_TIMEOUTS * timeout)?)
                .map_err(|error| Error::Environment(format!("Python described the environment wrongly: {error}")))?;
        let mut spec = Spec::new(Problem::new(actions, observations, DISCOUNT));
        (spec.problem.parts, spec.problem.action_parts, spec.problem.structure) = (parts, action_parts, structure);
        spec.problem.real_actions = real_actions;
        spec.problem.columns.observation = sensors;
        names::apply(&options, &mut spec.problem)?;
        let step_limit = limit.unwrap_or(DEFAULT_STEP_LIMIT);
        (spec.max_steps, spec.train_episode_steps) = (step_limit, step_limit);
        let session = Arc::new(Mutex::new(Session::new(child, &spec.problem, timeout)));
        Ok(Self { session, copy: 0, can_copy, spec, allowed: None, time_limit: limit, step_limit, steps: 0 })
    }

    fn session(&self) -> MutexGuard<'_, Session> {
        self.session.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take(&mut self, action: ActionRef) -> Result<Step> {
        let (outcome, sight) = self.session().step(self.copy, action)?;
        let mut step = Step::new(self.take_in(sight), outcome.reward);
        (step.terminated, step.truncated) = (outcome.terminated, outcome.truncated);
        self.steps += 1;
        let (stops, is_cut) = (step.terminated || step.truncated, self.steps == self.step_limit);
        if is_cut && !stops && self.time_limit.is_none() && self.steps == DEFAULT_STEP_LIMIT {
            let fix = "if they should go on, raise `max_steps` and `train_episode_steps`";
            self.session().note(format!(
                "this environment has no time limit, and episodes were cut at {DEFAULT_STEP_LIMIT} steps; {fix}"
            ));
        }
        Ok(match outcome.success {
            Some(success) => step.success(success && (stops || is_cut)),
            None => step,
        })
    }

    /// Keeps the allowed actions, and gives the observation.
    fn take_in(&mut self, Sight { allowed, bytes }: Sight) -> Observation {
        self.allowed = allowed;
        let words = bytes.as_chunks().0.iter().copied();
        match self.spec.problem.observations {
            Space::Discrete(_) => {
                Observation::Discrete(words.map(u32::from_le_bytes).next().unwrap_or(u32::MAX) as usize)
            }
            Space::Bytes(_) => Observation::Bytes(bytes),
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
        let sight = self.session().reset(self.copy, rng.bits() >> 32)?;
        self.steps = 0;
        Ok(Some(self.take_in(sight)))
    }

    fn step(&mut self, action: usize, _: &mut Rng) -> Result<Step> {
        self.take(action.into())
    }

    fn step_real(&mut self, action: &[f32], _: &mut Rng) -> Result<Step> {
        self.take(self.spec.problem.real_action(action.to_vec())?.view())
    }

    fn allowed_actions(&self) -> Option<&[bool]> {
        self.allowed.as_deref()
    }

    fn duplicate(&self) -> Result<Option<Box<dyn Environment>>> {
        if !self.can_copy {
            return Ok(None);
        }
        let Some(copy) = self.session().add_copy(self.time_limit)? else { return Ok(None) };
        let (session, spec) = (self.session.clone(), self.spec.clone());
        Ok(Some(Box::new(Self { session, copy, spec, allowed: None, steps: 0, ..*self })))
    }

    fn announce(&mut self, actions: &mut dyn Iterator<Item = Action>) {
        self.session().announce(self.copy, actions);
    }

    fn set_step_limit(&mut self, steps: usize) -> Result<()> {
        if self.time_limit.is_some_and(|limit| limit < steps) {
            self.session().remake(self.copy, Some(steps))?;
            self.time_limit = Some(steps);
        }
        self.step_limit = steps;
        Ok(())
    }

    fn picture(&self) -> Option<Image> {
        let mut session = self.session();
        session.render(self.copy).unwrap_or_else(|error| {
            session.note(format!("the environment could not be rendered: {error}"));
            None
        })
    }

    fn notes(&self) -> Vec<String> {
        self.session().notes().to_vec()
    }
}

impl Drop for GymEnv {
    fn drop(&mut self) {
        self.session().release(self.copy);
    }
}
