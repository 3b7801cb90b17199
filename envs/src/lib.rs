//! The environments of psr-gym: a vision robot arena, the classic POMDPs, any `.pomdp` or POMDPX file, any
//! Gymnasium environment, wrappers for all of them, and a checker of the environment contract.
//! This crate does not need libtorch.

mod arena;
mod check;
mod classic;
mod disguises;
mod gym;
mod model_files;
mod pendulum;
pub mod pomdp;
pub mod pomdpx;
mod setup;
mod tabular;
mod wrappers;
#[doc(hidden)]
pub mod xml;

pub use arena::{Arena, ArenaOptions, GoalWall};
pub use check::check;
pub use disguises::DisguiseOptions;
#[doc(hidden)]
pub use gym::{Child, close_python, minari};
pub use gym::{GymEnv, GymOptions};
#[doc(hidden)]
pub use model_files::{is_model_file, write_model};
#[doc(hidden)]
pub use setup::{EnvSetup, model_digest, table_of};
pub use tabular::TabularEnv;
pub use wrappers::{Wrapped, WrapperOptions};

/// Adds the built-in environments to a registry.
pub fn register(registry: &mut psr_gym_core::Registry) {
    registry.add_env("arena", "A robot with a colour camera must face one wall from close by", Arena::new);
    registry.add_env(
        "pendulum",
        "Swing a pendulum up by a real-valued torque, seeing only its angle",
        pendulum::Pendulum::new,
    );
    classic::register(registry);
}
