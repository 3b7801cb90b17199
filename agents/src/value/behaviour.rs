//! The behaviour policy of each training episode, and which head is winning.
//!
//! Some episodes are trials, which follow one head without noise and so measure it. The rest explore
//! around the leading head, each with its own amount of noise and of curiosity.
//!
//! The budget is in steps, and a poor head or a curious episode may wander until the episode is cut. So those
//! whose episodes last longer than the leader's get fewer of them, and take no more than their share of the steps.

use crate::race::evidence::{CLEAR, LIKELY, Returns, verdict};
use psr_gym_core::{Rng, random_action};
use psr_gym_planning::simd::argmax_among;
use std::collections::VecDeque;

/// The shares of episodes that are trials of the leading head, and of the others.
const LEADER_TRIALS: f64 = 0.2;
const RIVAL_TRIALS: f64 = 0.1;
/// A head is judged on this many of its latest trials.
const REMEMBERED_TRIALS: usize = 40;
/// No standard error is less than this share of a mean.
const ROUNDING: f64 = 1e-9;
/// An exploring episode's chance of a random action is between these, evenly on a scale of logarithms.
const NOISE: [f64; 2] = [0.02, 0.4];
/// The shares of exploring episodes that follow novelty, and that hold their random actions. Both fall to 0 in training.
const CURIOUS_SHARE: f64 = 0.5;
const HOLDING_SHARE: f64 = 0.3;
/// A random action is held for at most this many steps.
const LONGEST_HOLD: f64 = 50.0;
/// The usual length of an episode moves this share of the way to each new one's.
const LENGTH_RATE: f64 = 0.1;

/// How one episode is played.
#[derive(Clone, Default)]
pub struct Behaviour {
    pub head: usize,
    /// The weight of the last head, which values novelty.
    curiosity: f32,
    noise: f64,
    /// Whether random actions are held for several steps, since single ones are often simply undone (Dabney et al. 2021).
    holds: bool,
    /// The action that is being held, and for how many more steps.
    holding: (usize, usize),
    /// For real actions: the noise on each component, in its standard deviations, and the share of it that a step keeps.
    drift: Vec<f64>,
    persistence: f64,
}

impl Behaviour {
    fn is_trial(&self) -> bool {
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

    /// The same for real actions, where `outputs` are the scaled actions `[heads, components]`.
    ///
    /// The noise has the variance `noise`. Where it is held, it drifts, as an Ornstein–Uhlenbeck process does.
    pub fn act_real(&mut self, outputs: &[f32], heads: usize, rng: &mut Rng) -> Vec<f32> {
        let components = outputs.len() / heads;
        if self.drift.is_empty() {
            self.drift = (0..components).map(|_| rng.normal()).collect();
            self.persistence = if self.holds { 1.0 - LONGEST_HOLD.powf(-rng.uniform()) } else { 0.0 };
        }
        let fresh = (1.0 - self.persistence.powi(2)).sqrt();
        self.drift.iter_mut().for_each(|drift| *drift = self.persistence * *drift + fresh * rng.normal());
        let spread = self.noise.sqrt();

        // A blend of two actors' actions would serve neither, so any curiosity is whole.
        let head = if self.curiosity > 0.0 { heads - 1 } else { self.head };
        let own = outputs[head * components..].iter().map(|output| output.clamp(-1.0, 1.0));
        own.zip(&self.drift).map(|(own, drift)| own + (spread * drift) as f32).collect()
    }
}

/// The steps that one kind of episode has lately taken, once one has ended.
#[derive(Clone, Copy, Default)]
struct UsualLength(Option<f64>);

impl UsualLength {
    fn add(&mut self, steps: usize) {
        let usual = self.0.get_or_insert(steps as f64);
        *usual += LENGTH_RATE * (steps as f64 - *usual);
    }

    /// The share of its episodes that this kind may keep, so as to take no more steps than `other` would.
    fn share_to_match(self, other: Self) -> f64 {
        self.0.zip(other.0).map_or(1.0, |(own, other)| (other / own).min(1.0))
    }
}

/// The returns of each head's latest trials. Heads are in order of rising discount.
pub struct HeadReturns {
    /// The latest first.
    returns: Vec<VecDeque<Returns>>,
    is_curious: bool,
    trial_lengths: Vec<UsualLength>,
    curious_length: UsualLength,
}

impl HeadReturns {
    pub fn new(heads: usize, is_curious: bool) -> Self {
        let unknown = UsualLength::default();
        Self {
            returns: vec![VecDeque::new(); heads],
            is_curious,
            trial_lengths: vec![unknown; heads],
            curious_length: unknown,
        }
    }

    /// Takes in an episode that has ended with these `rewards`.
    pub fn add(&mut self, behaviour: &Behaviour, rewards: &[f64], discount: f64) {
        if behaviour.is_trial() {
            self.returns[behaviour.head].push_front(Returns::of(rewards, discount));
            self.returns[behaviour.head].truncate(REMEMBERED_TRIALS);
            self.trial_lengths[behaviour.head].add(rewards.len());
        } else if behaviour.curiosity > 0.0 {
            self.curious_length.add(rewards.len());
        }
    }

    /// A head's mean in one `measure`, and its standard error. Later trials count for more, since the head is learning.
    fn estimate(&self, head: usize, measure: fn(&Returns) -> f64) -> Option<(f64, f64)> {
        let returns = Some(&self.returns[head]).filter(|returns| returns.len() > 1)?;
        let weighted =
            || returns.iter().enumerate().map(|(age, trial)| (((returns.len() - age) as f64).powi(2), measure(trial)));
        let total: f64 = weighted().map(|(weight, _)| weight).sum();
        let mean = weighted().map(|(weight, value)| weight * value).sum::<f64>() / total;
        let squares: f64 = weighted().map(|(weight, value)| (weight * (value - mean)).powi(2)).sum();
        Some((mean, squares.sqrt() / total))
    }

    /// How far one head leads another, in standard errors. It is 0 until both have been tried.
    fn lead(&self, head: usize, other: usize) -> f64 {
        let lead_in = |measure| match (self.estimate(head, measure), self.estimate(other, measure)) {
            (Some((own, own_error)), Some((mean, error))) => {
                let least_error = (ROUNDING * own.abs().max(mean.abs())).max(f64::MIN_POSITIVE);
                (own - mean) / own_error.hypot(error).max(least_error)
            }
            _ => 0.0,
        };
        verdict(lead_in(|trial| trial.discounted), lead_in(|trial| trial.total))
    }

    /// The head that looks furthest ahead, unless another has likely done better.
    pub fn leader(&self) -> usize {
        let better = |leader: usize, rival: usize| if self.lead(rival, leader) > LIKELY { rival } else { leader };
        (0..self.returns.len()).rev().reduce(better).unwrap_or(0)
    }

    /// The other heads that are not clearly behind the leader.
    pub fn close_rivals(&self) -> Vec<usize> {
        let leader = self.leader();
        (0..self.returns.len()).filter(|&head| head != leader && self.lead(leader, head) <= CLEAR).collect()
    }

    /// The behaviour of a new episode, when a `share` of the training is done.
    pub fn draw(&self, share: f64, rng: &mut Rng) -> Behaviour {
        let (leader, heads) = (self.leader(), self.returns.len());
        let kind = rng.uniform();
        if kind < LEADER_TRIALS {
            return Behaviour { head: leader, ..Behaviour::default() };
        }
        if kind < LEADER_TRIALS + RIVAL_TRIALS {
            let rival = (leader + 1 + rng.below(heads - 1)) % heads;
            let rival_share = RIVAL_TRIALS * self.trial_lengths[rival].share_to_match(self.trial_lengths[leader]);
            if kind < LEADER_TRIALS + rival_share {
                return Behaviour { head: rival, ..Behaviour::default() };
            }
        }

        // While every trial earns the same, there is nothing to follow but novelty.
        let mut returns = self.returns[leader].iter();
        if self.is_curious
            && returns.next().is_some_and(|last| returns.all(|earlier| earlier == last))
            && rng.chance(1.0 - share)
        {
            return Behaviour { head: leader, curiosity: 1.0, noise: NOISE[0], ..Behaviour::default() };
        }

        let curious_share =
            CURIOUS_SHARE * (1.0 - share).powi(2) * self.curious_length.share_to_match(self.trial_lengths[leader]);
        let is_curious = self.is_curious && rng.chance(curious_share);
        Behaviour {
            head: leader,
            curiosity: if is_curious { rng.uniform() as f32 } else { 0.0 },
            noise: NOISE[0] * (NOISE[1] / NOISE[0]).powf(rng.uniform() * (1.0 - share / 2.0)),
            holds: rng.chance(HOLDING_SHARE * (1.0 - share)),
            ..Behaviour::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_core::Seed;

    /// The shares of all steps that the first head's trials and curious episodes take, if theirs last `wandering`
    /// steps and every other lasts 5. The second head leads.
    fn shares_of_steps(wandering: usize) -> [f64; 2] {
        let (mut returns, mut rng) = (HeadReturns::new(2, true), Seed::new(0).rng());
        let [mut of_rival, mut of_curious, mut of_rest] = [0, 0, 0];
        for _ in 0..200_000 {
            let behaviour = returns.draw(0.0, &mut rng);
            let (total, steps) = match behaviour {
                Behaviour { head: 0, .. } => (&mut of_rival, wandering),
                Behaviour { curiosity, .. } if curiosity > 0.0 => (&mut of_curious, wandering),
                _ => (&mut of_rest, 5),
            };
            *total += steps;
            returns.add(&behaviour, &vec![behaviour.head as f64 + rng.uniform() / 10.0; steps], 0.5);
        }
        [of_rival, of_curious].map(|steps| steps as f64 / (of_rival + of_curious + of_rest) as f64)
    }

    #[test]
    fn episodes_that_wander_take_no_more_than_their_share_of_the_steps() {
        let intended = [RIVAL_TRIALS, CURIOUS_SHARE * (1.0 - LEADER_TRIALS - RIVAL_TRIALS)];
        for (found, intended) in shares_of_steps(5).into_iter().zip(intended) {
            assert!((found - intended).abs() < 0.01, "{found} of the steps, with equal episodes");
        }
        for (found, intended) in shares_of_steps(250).into_iter().zip(intended) {
            assert!(found < intended && found > intended / 2.0, "{found} of the steps, with long episodes");
        }
    }
}
