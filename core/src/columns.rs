//! What a user calls the parts of a problem.

use crate::Problem;
use serde::{Deserialize, Serialize};

/// The names that a log's columns have, or would have. Pages and tables show them.
///
/// Nothing is learned from them, so two problems that differ only here are equal.
///
/// ```
/// use psr_gym_core::{Problem, Space};
/// let mut problem = Problem::new(["run", "service"], Space::Real(vec![2]), 0.95);
/// problem.columns.observation = vec!["vibration".to_owned(), "flow".to_owned()];
/// ```
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Columns {
    /// One for each value of a real observation, or they are ignored. For a symbol, the columns that make it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub observation: Vec<String>,
    /// The same for an action.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub action: Vec<String>,
    /// What the reward is, such as `profit`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reward: Option<String>,
}

impl PartialEq for Columns {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Columns {
    /// Whether there are no names.
    pub fn is_empty(&self) -> bool {
        self.observation.is_empty() && self.action.is_empty() && self.reward.is_none()
    }
}

impl Problem {
    /// The user's name for each value of a real or byte observation, if there are such names.
    #[doc(hidden)]
    pub fn sensor_names(&self) -> Option<&[String]> {
        let fits =
            |names: &&Vec<String>| self.observations.names().is_none() && names.len() == self.observations.size();
        [&self.columns.observation, &self.components].into_iter().find(fits).map(Vec::as_slice)
    }

    /// The same for each component of a real action.
    #[doc(hidden)]
    pub fn control_names(&self) -> Option<&[String]> {
        let names = &self.columns.action[..];
        (names.len() == self.real_actions.as_ref()?.components()).then_some(names)
    }
}
