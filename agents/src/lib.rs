//! The agents of psr-gym, and the learners and planners that they are made of. This is the only
//! crate that uses libtorch.

mod agents;
mod em;
mod encoding;
mod model;
pub mod planning;
mod policy;
mod simd;
pub mod spectral;
mod tensor;
#[doc(hidden)]
pub mod timings;
mod validation;

pub use agents::register;
pub use policy::ModelPolicy;
