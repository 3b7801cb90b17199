//! The interfaces of psr-gym: [`Environment`], [`Simulator`], [`Agent`] and [`Policy`], with the spaces, datasets,
//! tabular models and seeds that pass between them. This crate does not need libtorch.

mod action;
mod agent;
mod columns;
mod copies;
mod curve;
mod dataset;
mod environment;
mod error;
mod observed_reward;
mod options;
mod policy;
mod recorder;
mod registry;
mod rollout;
mod seed;
mod simulator;
mod space;
mod tabular;
mod training;

#[doc(hidden)]
pub mod cells;
#[doc(hidden)]
pub mod files;
#[doc(hidden)]
pub mod formats;
#[doc(hidden)]
pub mod interrupt;
#[doc(hidden)]
pub mod limits;
#[doc(hidden)]
pub mod matching;
#[doc(hidden)]
pub mod text;

pub use action::{Action, ActionRef, RealActions};
pub use agent::Agent;
pub use columns::Columns;
pub use copies::Copies;
pub use dataset::{Dataset, Episode, Transition};
pub use environment::{Environment, FloorPlan, Image, Pose, Spec, Step, Wall};
pub use error::{Error, Result};
pub use options::{NoOptions, OptionInfo, OptionValue, Options};
pub use policy::{Policy, Prediction, RandomPolicy, random_action};
pub use recorder::{Recorder, Silent};
pub use registry::{AgentEntry, EnvEntry, Registry};
pub use rollout::collect;
pub use seed::{Rng, Seed};
pub use simulator::{AnySimulator, SimulatedEnv, Simulator};
pub use space::{Observation, ObservationRef, Problem, Space};
pub use tabular::{Distribution, TabularBuilder, TabularModel};
pub use toml::{Table, Value};
pub use training::Training;

// What follows is shared between the crates of psr-gym, and is not part of the public interface.
#[doc(hidden)]
pub use curve::discounted_return;
#[doc(hidden)]
pub use error::panic_message;
#[doc(hidden)]
pub use options::{assign, put_first, unknown_option};
#[doc(hidden)]
pub use policy::{choose, follow, random_policy};
#[doc(hidden)]
pub use recorder::Log;
#[doc(hidden)]
pub use rollout::{Rollout, checked_mask, checked_reset, checked_step, evaluation_streams, take_action};
#[doc(hidden)]
pub use simulator::{Particles, Stepped};
#[doc(hidden)]
pub use tabular::{Factors, SparseSums, combined_names, total_weight};
