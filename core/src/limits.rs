//! Sizes beyond which input is refused before anything is allocated. `docs/limits.md` lists them.

use crate::{Error, Result};

/// States of a tabular model, and discrete observations of any environment.
pub const NAMES: usize = 1_000_000;
/// Actions of an environment.
pub const ACTIONS: usize = 10_000;
/// Components of a real action.
pub const ACTION_COMPONENTS: usize = 1_000;
/// States × actions of a tabular model.
pub const ROWS: usize = 5_000_000;
/// Non-zero probabilities of a tabular model.
pub const PROBABILITIES: usize = 30_000_000;
/// Values in one real or byte observation.
pub const OBSERVATION_VALUES: usize = 1_000_000;
/// Steps in a dataset or an episode.
pub const STEPS: usize = 100_000_000;
/// Bytes in a file that is read, and in a dataset in memory.
pub const BYTES: usize = 2 << 30;

/// Refuses a `count` of `what` above `limit`.
pub fn check(what: &str, count: usize, limit: usize) -> Result<()> {
    if count > limit {
        return Err(Error::Input(format!("too many {what}: {count}, and the limit is {limit}; use fewer")));
    }
    Ok(())
}
