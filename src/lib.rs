//! Learning to act under partial observability.
//!
//! One [`Environment`] and [`Agent`] interface holds a vision robot arena and the classic POMDPs.
//! The lead agent learns a transformed predictive state representation ([`spectral`]) and plans in
//! it ([`planning`]). To add an environment or an agent, extend the [`registry`] and call [`main`]:
//! your program then has the whole command line.
//!
//! ```
//! use psr_gym::{Seed, Silent, Table, Training, evaluate};
//! let registry = psr_gym::registry();
//! let mut tiger = registry.env("tiger")?.build(&Table::new())?;
//! let agent = registry.agent("tpsr")?.build(&Table::new(), None)?;
//! let mut policy = agent.train(&mut Training::live(tiger.as_mut(), 50_000, Seed::new(0), &mut Silent))?;
//! let metrics = evaluate(tiger.as_mut(), policy.as_mut(), 1_000, Seed::new(0))?;
//! assert!(metrics.discounted_return > Some(10.0));
//! # Ok::<(), psr_gym::Error>(())
//! ```

// Much of what only the learning commands use is shared with the others, so it is not all left out.
#![cfg_attr(not(feature = "learning"), allow(dead_code))]

mod cli;
mod config;
mod evaluation;
mod figures;
mod pages;
mod plan_files;
mod python_agents;
mod report;
mod runner;
mod store;
mod view;

#[doc(hidden)]
pub use cli::heed_launcher;
pub use cli::main;
pub use evaluation::{Metrics, evaluate};
#[cfg(feature = "learning")]
pub use psr_gym_agents::{assessment::assess, spectral};
pub use psr_gym_core::{
    Action, ActionRef, Agent, AgentEntry, AnySimulator, Columns, Copies, Dataset, Distribution, EnvEntry, Environment,
    Episode, Error, FloorPlan, Image, NoOptions, Observation, ObservationRef, OptionInfo, OptionValue, Options, Policy,
    Pose, Prediction, Problem, RandomPolicy, RealActions, Recorder, Registry, Result, Rng, Seed, Silent, SimulatedEnv,
    Simulator, Space, Spec, Step, Table, TabularBuilder, TabularModel, Training, Transition, Value, Wall, choice,
    collect, options, random_action,
};
pub use psr_gym_envs as envs;
pub use psr_gym_planning::ModelPolicy;
pub use psr_gym_planning::policy::{Assessment, Estimate, Verdict};

/// Logs and datasets as files. `docs/logs.md` says how they are read.
pub mod data {
    pub use psr_gym_logs::{
        ActionKind, Ends, ExtraRows, Layout, ReadOptions, Reading, read, read_all, read_for, read_with, write,
    };
}

/// Planning in a model, ahead of time or while acting.
pub mod planning {
    pub use psr_gym_planning::{
        FiniteHorizon, Plan, PlanOptions, Plannable, Planner, SearchOptions, SearchPolicy, Stop, plan, plan_for,
    };
}

/// The built-in environments and agents.
pub fn registry() -> Registry {
    let mut registry = Registry::default();
    psr_gym_envs::register(&mut registry);
    #[cfg(feature = "learning")]
    psr_gym_agents::register(&mut registry);
    registry
}
