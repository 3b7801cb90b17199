//! The agents of psr-gym, and the learners that they are made of. This is the only crate that uses libtorch.

mod agents;
mod em;
mod encoding;
pub mod spectral;
mod tensor;
#[doc(hidden)]
pub mod timings;
mod validation;

pub use agents::register;
pub use psr_gym_planning::ModelPolicy;

/// Planners. Each is written once, and works on true POMDPs, learned HMMs and TPSRs alike.
pub mod planning {
    pub use psr_gym_planning::{Plan, PlanOptions, Plannable, Planner, Stop, plan, plan_for};
}
