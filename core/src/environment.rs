//! The world that an agent acts in.

use crate::{Action, AnySimulator, Observation, Problem, Result, Rng, TabularModel};
use std::sync::Arc;

/// A partially observable task.
///
/// All randomness must come from the `rng` that is passed in, and [`reset`](Self::reset) must forget
/// the episode before it. `psr-gym check` tests both. Of the methods with defaults, a learning agent
/// hears only of [`allowed_actions`](Self::allowed_actions).
pub trait Environment: Send {
    /// The spaces, discount and step limits. They do not change between episodes.
    fn spec(&self) -> &Spec;

    /// Starts an episode, and gives its first observation if there is one before the first action.
    fn reset(&mut self, rng: &mut Rng) -> Result<Option<Observation>>;

    /// Takes an action, an index into the spec's actions. Not called again after an episode's end.
    fn step(&mut self, action: usize, rng: &mut Rng) -> Result<Step>;

    /// Takes a real action, which is within the bounds. An environment whose problem is made by
    /// [`Problem::with_real_actions`] implements this, and has [`step`](Self::step) call it with the
    /// [`Problem::grid_point`]. By default it is the other way round, with the nearest point of the grid.
    fn step_real(&mut self, action: &[f32], rng: &mut Rng) -> Result<Step> {
        self.step(self.spec().problem.real_space()?.nearest(action), rng)
    }

    /// For each action, whether it may be taken now; `None` if all may. Every agent keeps to it.
    fn allowed_actions(&self) -> Option<&[bool]> {
        None
    }

    /// Another environment for the same task, with episodes of its own, so that an agent can step several at once.
    /// For a type that is `Clone`, give `Ok(Some(Box::new(self.clone())))`.
    fn duplicate(&self) -> Result<Option<Box<dyn Environment>>> {
        Ok(None)
    }

    /// Hears the actions of the next steps, so that a simulator in another process can take them in one batch.
    /// They are certain to be taken, unless the episode ends or some action stops being allowed.
    #[doc(hidden)]
    fn announce(&mut self, _actions: &mut dyn Iterator<Item = Action>) {}

    /// For a family of problems: becomes the member that this job's seed draws. Called once, first.
    fn select_instance(&mut self, _rng: &mut Rng) -> Result<()> {
        Ok(())
    }

    /// Hears how many steps an evaluation episode may have, so that a time limit of the simulator's own can make room.
    fn set_step_limit(&mut self, _steps: usize) -> Result<()> {
        Ok(())
    }

    /// What a user should know about how the task has been adapted, such as a part of it that is left out.
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }

    /// The true model, which gives results their floor and ceiling.
    fn model(&self) -> Option<Arc<TabularModel>> {
        None
    }

    /// A model with the same optimum and the same random value, which may be simpler than the true one.
    fn reference_model(&self) -> Option<Arc<TabularModel>> {
        self.model()
    }

    /// The true simulator, for the agent `search`. By default it is the true model.
    fn simulator(&self) -> Option<AnySimulator> {
        self.model().map(AnySimulator::from)
    }

    /// The fewest steps from the present state to a success; 0 if it is one already.
    fn shortest_path(&self) -> Option<usize> {
        None
    }

    /// A picture of the present state.
    fn picture(&self) -> Option<Image> {
        None
    }

    /// Where the agent is, for plots.
    fn position(&self) -> Option<Pose> {
        None
    }

    /// The room that [`position`](Self::position) refers to.
    fn floor_plan(&self) -> Option<FloorPlan> {
        None
    }
}

/// The fixed facts of an environment.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Spec {
    /// The part that agents are told.
    pub problem: Problem,
    /// An evaluation episode is cut after this many steps.
    pub max_steps: usize,
    /// A training episode of random actions is cut after this many steps.
    pub train_episode_steps: usize,
    /// Whether the episodes of an agent's own actions are cut there too. Otherwise they last and end as evaluation's
    /// do, but are no longer than the greater of `train_episode_steps` and a hundredth of the budget.
    pub cut_own_episodes: bool,
    /// Random steps before each evaluation episode, which the policy observes and which do not count.
    pub warmup_steps: usize,
    /// Whether this is a goal task, whose evaluation episodes end at the first success.
    pub goal: bool,
    /// The total rewards that score 0 and 1, where those are known.
    pub score_range: Option<[f64; 2]>,
}

impl Spec {
    /// A spec with training episodes of 100 steps, and evaluation episodes as long as the discount matters.
    pub fn new(problem: Problem) -> Self {
        let max_steps = Self::horizon(problem.discount);
        Self {
            problem,
            max_steps,
            train_episode_steps: 100,
            cut_own_episodes: false,
            warmup_steps: 0,
            goal: false,
            score_range: None,
        }
    }

    /// The steps after which `discount` has fallen to 10⁻⁴; at most 10,000.
    pub fn horizon(discount: f64) -> usize {
        if discount >= 1.0 { 10_000 } else { (1e-4f64.ln() / discount.ln()).ceil().clamp(1.0, 1e4) as usize }
    }
}

/// What followed an action.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// What the agent sees.
    pub observation: Observation,
    /// A finite reward.
    pub reward: f64,
    /// The task is over: nothing follows, and no more reward can be earned.
    pub terminated: bool,
    /// The simulator stops here although the task would go on. Only a simulator with a time limit
    /// of its own sets this; the runner cuts episodes at the spec's limits.
    pub truncated: bool,
    /// The goal is reached.
    pub success: bool,
    /// Whether [`success`](Self::success()) was called, so that the task has a success rate even if that is 0.
    #[doc(hidden)]
    pub is_judged: bool,
}

impl PartialEq for Step {
    fn eq(&self, other: &Self) -> bool {
        let outcome = |step: &Self| (step.reward, step.terminated, step.truncated, step.success);
        self.observation == other.observation && outcome(self) == outcome(other)
    }
}

impl Step {
    /// A step after which the episode goes on.
    #[inline]
    pub fn new(observation: Observation, reward: f64) -> Self {
        Self { observation, reward, terminated: false, truncated: false, success: false, is_judged: false }
    }

    /// Sets whether the task is over.
    #[inline]
    pub fn terminated(self, terminated: bool) -> Self {
        Self { terminated, ..self }
    }

    /// Sets whether the goal is reached. A task that calls this has a success rate.
    #[inline]
    pub fn success(self, success: bool) -> Self {
        Self { success, is_judged: true, ..self }
    }
}

/// An RGB picture.
#[derive(Clone, Debug, PartialEq)]
pub struct Image {
    /// Pixels across.
    pub width: usize,
    /// Pixels down.
    pub height: usize,
    /// `[height, width, 3]`, top row first.
    pub pixels: Vec<u8>,
}

/// A place and direction on the floor.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Pose {
    /// Eastward.
    pub x: f64,
    /// Northward.
    pub y: f64,
    /// Radians anticlockwise from east.
    pub heading: f64,
}

/// A straight wall.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wall {
    /// One end, as (x, y).
    pub from: (f64, f64),
    /// The other end.
    pub to: (f64, f64),
    /// How high it stands.
    pub height: f64,
    /// Red, green and blue.
    pub colour: [u8; 3],
}

/// A square room with a corner at the origin.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FloorPlan {
    /// The length of a side.
    pub size: f64,
    /// The outer walls and the faces of obstacles.
    pub walls: Vec<Wall>,
}

impl FloorPlan {
    /// A room of this size with these walls.
    pub fn new(size: f64, walls: Vec<Wall>) -> Self {
        Self { size, walls }
    }
}
