//! A method of learning.

use crate::{Dataset, Policy, Result, Training};

/// A method with its options set. One agent serves many jobs, so it keeps no state between them.
pub trait Agent: Send + Sync {
    /// Turns experience into a policy. All randomness must come from [`Training::seed`].
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>>;

    /// Whether it uses [`Training::given_log`] and [`Training::given_policy`]. If not, `train` refuses them.
    fn can_resume(&self) -> bool {
        false
    }

    /// The named agents that it chooses among on this log, the favourite first, if it is such a choice.
    #[doc(hidden)]
    fn ways_to_learn(&self, _log: &Dataset) -> Vec<(&'static str, Box<dyn Agent>)> {
        Vec::new()
    }
}
