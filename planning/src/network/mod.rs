//! Policies that are neural networks, on plain slices.
//!
//! libtorch only computes their gradients. Acting, in training too, and the targets of value learning all go through here.

mod actions;
mod features;
mod forecast;
mod history;
mod imitation;
mod layers;
mod memory;
mod recurrent;
mod values;

pub use actions::{ActionCodes, nearest_allowed};
pub use features::{Component, Features, digits, valid_parts};
pub use forecast::{Forecaster, softmax};
pub use history::{History, PredictiveState, Representation};
pub use imitation::{Caution, LogPolicy, means_and_spreads};
pub use layers::{Convolution, Dense, Gru, Perceptron, joined_rows, normalise, rectify};
pub use memory::{Layout, Memory};
pub use recurrent::{RecurrentNetwork, RecurrentPolicy, Tower};
pub use values::{Head, ValueNetwork, ValuePolicy, supported_actions};
