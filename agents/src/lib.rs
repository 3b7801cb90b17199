//! The agents of psr-gym, and the learners that they are made of. This is the only crate that uses libtorch.
//!
//! Each agent in `agents` is one path through these stages:
//!
//! | Stage | Module | Gives |
//! |---|---|---|
//! | Encode | `encoding` | An `Alphabet`, and the data as `Sequences` in it |
//! | Propose | `spectral::proposals`, `em::starts` | Feature sets, ranks and first guesses |
//! | Learn | `spectral`, `em` | A TPSR or an HMM for each proposal |
//! | Select | `selection` | The one that predicts held-out data best, and why |
//! | Plan and act | `control` | A policy |
//!
//! Agents that act as they learn keep their steps in one `experience`, and step `episodes` in one loop. A `race` shares
//! the steps among their learners: a model (`agents::tpsr_em`), action values (`value`) and the `baselines`.
//! On a log there can be no trials, and `assessment` judges policies instead.

mod agents;
pub mod assessment;
mod baselines;
mod capacity;
mod choices;
mod control;
mod datasets;
mod diagnosis;
mod em;
mod encoding;
mod episodes;
mod experience;
mod exploration;
mod grid;
mod limits;
mod markov;
mod masks;
mod neural;
mod ppo;
mod race;
mod reward_feedback;
mod selection;
mod sequences;
pub mod spectral;
mod statistics;
mod tensor;
mod threads;
#[doc(hidden)]
pub mod timings;
mod value;

pub use agents::register;
pub use psr_gym_planning::ModelPolicy;

/// Planners. Each is written once, and works on true POMDPs, learned HMMs and TPSRs alike.
pub mod planning {
    pub use psr_gym_planning::{Plan, PlanOptions, Plannable, Planner, Stop, plan, plan_for};
}
