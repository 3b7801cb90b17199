//! Step 1: what histories and tests are described by.

mod dictionary;
pub mod events;
pub mod kernels;
pub mod substrings;

use crate::sequences::{Event, Track};

/// Indicative features of histories and characteristic features of tests (section 3.1).
///
/// Features are sparse: push `(index, value)` for each that is not 0. The learner adds a constant to both kinds.
pub trait Features {
    /// The number of indicative features.
    fn history_size(&self) -> usize;

    /// The number of characteristic features.
    fn test_size(&self) -> usize;

    /// The steps before a history is complete. With [`Sampling::Resets`](super::Sampling::Resets) every history has this length.
    fn history_steps(&self) -> usize;

    /// The most steps that a test covers.
    fn test_steps(&self) -> usize;

    /// `φᴴ` of the first `steps` steps of `track`. It must not look at later ones.
    fn history(&self, track: &Track, steps: usize, out: &mut Vec<(u32, f32)>);

    /// `φᵀ` of `future`, which has [`test_steps`](Self::test_steps) steps unless the episode ended first.
    fn test(&self, future: &[Event], out: &mut Vec<(u32, f32)>);
}
