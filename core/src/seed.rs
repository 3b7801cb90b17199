//! Randomness: one seed per job, split by name into independent streams.

use rand::{Rng as _, RngCore, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

/// Without it, the next seed would be the first word of this one's stream.
const NEXT: u64 = 0x5555_5555_5555_5555;

/// A point in a tree of random streams. A stream depends only on its path from the root, never on
/// what other streams have drawn.
///
/// ```
/// use psr_gym_core::Seed;
/// let episode = |index| Seed::new(7).child("evaluation").index(index).rng().bits();
/// assert_eq!(episode(3), episode(3));
/// assert_ne!(episode(3), episode(4));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seed(u64);

impl Seed {
    /// The root of a tree.
    pub fn new(seed: u64) -> Self {
        Self(mix(seed))
    }

    /// The branch called `name`.
    pub fn child(self, name: &str) -> Self {
        name.bytes().fold(self.index(u64::MAX), |seed, byte| seed.index(byte.into()))
    }

    /// The branch numbered `index`.
    #[inline]
    pub fn index(self, index: u64) -> Self {
        Self(mix(self.0.rotate_left(17) ^ mix(index)))
    }

    /// A branch that is cheaper to find than a numbered one, for the next step of a simulation.
    #[doc(hidden)]
    #[inline]
    pub fn next(self) -> Self {
        Self(mix(self.0 ^ NEXT))
    }

    /// The stream at this point.
    #[inline]
    pub fn rng(self) -> Rng {
        Rng(Xoshiro256PlusPlus::seed_from_u64(self.0))
    }
}

#[inline]
fn mix(value: u64) -> u64 {
    SplitMix64::seed_from_u64(value).next_u64()
}

/// A stream of random numbers (xoshiro256++).
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Rng(Xoshiro256PlusPlus);

impl Rng {
    /// 64 random bits, for example to seed another generator.
    #[inline]
    pub fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// Uniform on `[0, 1)`.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// Uniform on `0..count`; 0 if `count` is 0.
    #[inline]
    pub fn below(&mut self, count: usize) -> usize {
        self.0.random_range(0..count.max(1))
    }

    /// True with the given probability.
    #[inline]
    pub fn chance(&mut self, probability: f64) -> bool {
        self.uniform() < probability
    }

    /// A standard normal value.
    #[inline]
    pub fn normal(&mut self) -> f64 {
        self.0.sample(rand_distr::StandardNormal)
    }

    /// An index drawn in proportion to non-negative `weights`; 0 if all are zero.
    pub fn weighted(&mut self, weights: impl Iterator<Item = f64> + Clone) -> usize {
        let mut rest = self.uniform() * weights.clone().sum::<f64>();
        let mut chosen = 0;
        for (index, weight) in weights.enumerate().filter(|&(_, weight)| weight > 0.0) {
            chosen = index;
            rest -= weight;
            if rest < 0.0 {
                break;
            }
        }
        chosen
    }

    /// Puts `items` in a uniformly random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        rand::seq::SliceRandom::shuffle(items, &mut self.0);
    }
}
