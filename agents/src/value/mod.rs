//! Control from a predictive state, with no table: learn the state in closed form, and action values on it by gradient.
//!
//! | Module | Does |
//! |---|---|
//! | `learner` | Takes part in a race: explores, learns and offers policies |
//! | `behaviour`, `explorers`, `novelty` | Choose the actions of training |
//! | `sweeps` | Keeps the values up with the experience: `replay` some steps, work out their targets, and fit |
//! | `approximator` | What is fitted: a value for each of the `discrete` actions, or an actor and a critic for `real` ones |
//! | `representation`, `state` | Make the network's inputs, anew whenever the data has nearly doubled |

mod approximator;
mod average;
mod behaviour;
pub mod cloning;
mod discrete;
mod explorers;
mod learner;
mod novelty;
mod real;
mod replay;
pub mod representation;
mod state;
mod sweeps;

pub use learner::ValueLearner;
pub use state::StateOptions;

use psr_gym_core::options;

options! {
    /// How action values are learned.
    pub struct ValueOptions {
        /// The discount of the values. "auto" learns several at once and acts on the one that does best; with real actions, or on a log, it is the problem's.
        planning_discount: Option<f64> = None => (0, 0.9999),
        /// The width of the two hidden layers.
        hidden: usize = 128 => (1, 4096),
        /// The first rate of learning. It falls steadily.
        learning_rate: f64 = 2.5e-3 => (1e-9, 1e9),
        /// The times that a step is replayed. "auto" is from 16 for little data to 6 for much, and with real actions from 48 to 12.
        replays: Option<f64> = None => (0.1, 1000),
        /// The copies of the environment that are stepped together.
        copies: usize = 8 => (1, 1024),
        /// Learn to seek states that have seldom been visited, and explore by that too.
        novelty: bool = true,
    }
}
