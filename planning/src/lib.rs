//! Planning and acting in operator models: true POMDPs, learned HMMs and TPSRs alike. This crate
//! also loads and runs a saved policy, and does not need libtorch.
//!
//! ```
//! use psr_gym_core::{Problem, Silent, Space, TabularModel};
//! use psr_gym_planning::{PlanOptions, plan};
//! let problem = Problem::new(["idle", "work"], Space::named(["nothing"]), 0.5);
//! let stay = |_, _| vec![(0, 1.0)];
//! let model = TabularModel::builder(["only"], problem).build(stay, stay, |action, _, _| action as f64)?;
//! let found = plan(&model, &PlanOptions::new(0.5), &mut Silent)?;
//! assert!((found.value() - 2.0).abs() < 1e-9 && found.action(&[1.0]) == 1);
//! # Ok::<(), psr_gym_core::Error>(())
//! ```

// These modules serve the learners of psr-gym, and are not part of the public interface.
#[doc(hidden)]
pub mod encoder;
#[doc(hidden)]
pub mod model;
#[doc(hidden)]
pub mod network;
#[doc(hidden)]
pub mod planners;
#[doc(hidden)]
pub mod policy;
#[doc(hidden)]
pub mod search;
#[doc(hidden)]
pub mod simd;
mod workers;

#[doc(inline)]
pub use model::Tpsr;
#[doc(inline)]
pub use planners::{FiniteHorizon, Plan, PlanOptions, Plannable, Planner, Stop, plan, plan_for};
#[doc(inline)]
pub use policy::ModelPolicy;
#[doc(inline)]
pub use search::{SearchOptions, SearchPolicy};
