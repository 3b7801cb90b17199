//! The policies that a learner must beat: the simple ones, and any that the user already has.

mod saved;
mod simple;

pub use saved::Saved;
pub use simple::Simple;
