//! Where the rover is, which rocks are good, and what a good one is worth.

pub const DISCOUNT: f64 = 0.95;
pub const REWARD: f64 = 10.0;

/// Eastward and northward.
pub type Cell = (usize, usize);

#[derive(Clone, Copy)]
pub struct State {
    /// The rover's, as `x · size + y`. One more stands for having left.
    pub cell: usize,
    /// A bit for each rock that is good.
    pub good: u64,
}
