//! Who plays each training episode, and which head is winning.
//!
//! Some episodes are trials, which follow one head without noise and so measure it. The rest explore
//! around the leading head, each with its own amount of noise and of curiosity.

use psr_gym_core::{Rng, random_action};
use psr_gym_planning::simd::argmax_among;
use std::collections::VecDeque;

/// The shares of episodes that are trials of the leading head, and of the others.
const LEADER_TRIALS: f64 = 0.2;
const RIVAL_TRIALS: f64 = 0.1;
/// A head is judged on this many of its latest trials.
const REMEMBERED_TRIALS: usize = 40;
/// An exploring episode's chance of a random action is between these, evenly on a scale of logarithms.
const NOISE: [f64; 2] = [0.02, 0.4];
/// The shares of exploring episodes that follow novelty, and that hold their random actions. Both fall to 0 in training.
const CURIOUS_SHARE: f64 = 0.5;
const HOLDING_SHARE: f64 = 0.3;
/// A random action is held for at most this many steps.
const LONGEST_HOLD: f64 = 50.0;

/// How one episode is played.
#[derive(Clone, Copy, Default)]
pub struct Player {
    pub head: usize,
    /// The weight of the last head, which values novelty.
    curiosity: f32,
    noise: f64,
    /// Whether random actions are held for several steps, since single ones are often simply undone (Dabney et al. 2021).
    holds: bool,
    /// The action that is being held, and for how many more steps.
    holding: (usize, usize),
}

impl Player {
    pub fn is_trial(&self) -> bool {
        self.noise == 0.0
    }

    /// `outputs` are the standardised values `[actions, heads]`.
    pub fn act(&mut self, outputs: &[f32], heads: usize, allowed: Option<&[bool]>, rng: &mut Rng) -> usize {
        if self.holding.1 == 0 && rng.chance(self.noise) {
            // The chance of holding for at least n steps is 1 / n.
            let steps = if self.holds { rng.uniform().recip().min(LONGEST_HOLD) as usize } else { 1 };
            self.holding = (random_action(outputs.len() / heads, allowed, rng), steps);
        }
        if self.holding.1 > 0 && allowed.is_none_or(|allowed| allowed[self.holding.0]) {
            self.holding.1 -= 1;
            return self.holding.0;
        }
        self.holding.1 = 0;
        let value =
            |of_heads: &[f32]| (1.0 - self.curiosity) * of_heads[self.head] + self.curiosity * of_heads[heads - 1];
        argmax_among(outputs.chunks_exact(heads).map(|of_heads| value(of_heads).into()), allowed)
    }
}

/// The returns of each head's latest trials. Heads are in order of rising discount.
pub struct Standings {
    returns: Vec<VecDeque<f64>>,
    is_curious: bool,
}

impl Standings {
    pub fn new(heads: usize, is_curious: bool) -> Self {
        Self { returns: vec![VecDeque::new(); heads], is_curious }
    }

    pub fn add(&mut self, head: usize, discounted_return: f64) {
        self.returns[head].push_front(discounted_return);
        self.returns[head].truncate(REMEMBERED_TRIALS);
    }

    /// The mean return of a head, and its standard error. Later trials count for more, since the head is learning.
    pub fn estimate(&self, head: usize) -> Option<(f64, f64)> {
        let returns = Some(&self.returns[head]).filter(|returns| returns.len() > 1)?;
        let weighted =
            || returns.iter().enumerate().map(|(age, value)| (((returns.len() - age) as f64).powi(2), value));
        let total: f64 = weighted().map(|(weight, _)| weight).sum();
        let mean = weighted().map(|(weight, value)| weight * value).sum::<f64>() / total;
        let squares: f64 = weighted().map(|(weight, value)| (weight * (value - mean)).powi(2)).sum();
        Some((mean, squares.sqrt() / total))
    }

    /// The head that looks furthest ahead, unless another has clearly done better.
    pub fn leader(&self) -> usize {
        let better = |leader: usize, rival: usize| match (self.estimate(leader), self.estimate(rival)) {
            (Some((own, own_error)), Some((other, error))) if other - own > own_error.hypot(error) => rival,
            _ => leader,
        };
        (0..self.returns.len()).rev().reduce(better).unwrap_or(0)
    }

    /// The other heads that are not clearly behind the leader.
    pub fn close_rivals(&self) -> Vec<usize> {
        const CLEAR: f64 = 2.0;
        let leader = self.leader();
        let is_behind = |rival: usize| match (self.estimate(leader), self.estimate(rival)) {
            (Some((own, own_error)), Some((other, error))) => own - other > CLEAR * own_error.hypot(error),
            _ => false,
        };
        (0..self.returns.len()).filter(|&head| head != leader && !is_behind(head)).collect()
    }

    /// Whether the leader now earns less than this, by more than its standard error.
    pub fn has_fallen_from(&self, earned: f64) -> bool {
        self.estimate(self.leader()).is_some_and(|(mean, error)| mean + error < earned)
    }

    /// The player of a new episode, when a `share` of the training is done.
    pub fn draw(&self, share: f64, rng: &mut Rng) -> Player {
        let (leader, heads) = (self.leader(), self.returns.len());
        let kind = rng.uniform();
        if kind < LEADER_TRIALS + RIVAL_TRIALS {
            let head = if kind < LEADER_TRIALS { leader } else { (leader + 1 + rng.below(heads - 1)) % heads };
            return Player { head, ..Player::default() };
        }
        // While every trial earns the same, there is nothing to follow but novelty.
        let mut returns = self.returns[leader].iter();
        if self.is_curious
            && returns.next().is_some_and(|last| returns.all(|earlier| earlier == last))
            && rng.chance(1.0 - share)
        {
            return Player { head: leader, curiosity: 1.0, noise: NOISE[0], ..Player::default() };
        }
        let is_curious = self.is_curious && rng.chance(CURIOUS_SHARE * (1.0 - share).powi(2));
        Player {
            head: leader,
            curiosity: if is_curious { rng.uniform() as f32 } else { 0.0 },
            noise: NOISE[0] * (NOISE[1] / NOISE[0]).powf(rng.uniform() * (1.0 - share / 2.0)),
            holds: rng.chance(HOLDING_SHARE * (1.0 - share)),
            holding: (0, 0),
        }
    }
}
