//! Recurrent PPO, with the details that Huang et al. (2022) list: roll out, estimate advantages, and update.

mod gru;
mod layers;
mod network;
mod rollout;
mod update;

pub use network::{ActorCritic, NetworkOptions};
pub use rollout::Actors;
pub use update::UpdateOptions;
