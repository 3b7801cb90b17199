//! Knowing again the steps that a policy was fitted to, even among others or in another order of episodes.

use psr_gym_core::{Dataset, Episode, Transition};
use serde::{Deserialize, Serialize};
use std::collections::HashSet;

/// A window has this many steps, or is a whole episode that has fewer.
const WINDOW_STEPS: usize = 64;
/// The windows that are kept.
const KEPT: usize = 256;
/// More windows than chance would bring, by so many standard deviations, are no chance.
const UNLIKELY: f64 = 4.0;
/// An odd number with well-mixed bits: 2⁶⁴ over the golden ratio.
const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

/// A sample of the windows of steps that occur just once in a log (a bottom-k sketch).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// The least of their hashes.
    hashes: Vec<u64>,
    /// The chance that a window of another log from the same source equals any one of them.
    recurrence: f64,
}

impl Fingerprint {
    pub fn of(log: &Dataset) -> Self {
        let mut all: Vec<u64> = log.episodes().flat_map(windows).collect();
        all.sort_unstable();
        let seen = |times: usize| all.chunk_by(u64::eq).filter(move |equal| equal.len() == times);

        // By Good and Turing's rule, what was seen once is expected 2 n₂ / n₁ times in as much data.
        let [once, twice] = [1, 2].map(|times| seen(times).count() as f64);
        let recurrence = 2.0 * twice / (once * all.len() as f64).max(1.0);
        Self { hashes: seen(1).take(KEPT).map(|equal| equal[0]).collect(), recurrence }
    }

    /// Whether `log` holds more of the windows than chance would explain.
    pub fn is_in(&self, log: &Dataset) -> bool {
        let mut unfound: HashSet<u64> = self.hashes.iter().copied().collect();
        let count = log.episodes().flat_map(windows).inspect(|hash| _ = unfound.remove(hash)).count();
        let found = (self.hashes.len() - unfound.len()) as f64;
        let chance = 1.0 - (-self.recurrence * count as f64).exp();
        let expected = chance * self.hashes.len() as f64;
        found > expected + UNLIKELY * (expected * (1.0 - chance)).sqrt()
    }
}

/// The rolling hash (Karp and Rabin 1987) of each window of an episode.
fn windows(episode: Episode) -> Vec<u64> {
    let steps: Vec<u64> = episode.transitions().map(hash_of).collect();
    let length = steps.len().min(WINDOW_STEPS);
    let weight_of_leaver = MULTIPLIER.wrapping_pow(length as u32);
    let mut rolling = 0u64;
    let roll = |at: usize| {
        let leaver = at.checked_sub(length).map_or(0, |left| steps[left].wrapping_mul(weight_of_leaver));
        rolling = rolling.wrapping_mul(MULTIPLIER).wrapping_add(steps[at]).wrapping_sub(leaver);
        mixed(rolling)
    };
    (0..steps.len()).map(roll).skip(length.saturating_sub(1)).collect()
}

fn hash_of(step: Transition) -> u64 {
    let mut values = vec![step.reward as f32];
    match (step.observation.symbol(), step.observation.known()) {
        (Some(symbol), _) => values.push(symbol as f32),
        (None, seen) => seen.into_iter().for_each(|seen| seen.append_to(&mut values)),
    }
    values.extend(step.action_values.unwrap_or(&[step.action as f32]));
    values.into_iter().fold(1, |hash, value| mixed(hash ^ u64::from(value.to_bits())))
}

fn mixed(bits: u64) -> u64 {
    let product = (bits ^ (bits >> 32)).wrapping_mul(MULTIPLIER);
    product ^ (product >> 29)
}

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_core::{ObservationRef, Problem, Seed, Space};

    /// The episodes with these numbers, of coin tosses.
    fn tosses(episodes: impl Iterator<Item = u64>, steps: usize) -> Dataset {
        let mut log = Dataset::new(Problem::new(0..2, Space::named(0..2), 0.9)).unwrap();
        for number in episodes {
            let mut rng = Seed::new(number).rng();
            log.begin_episode(None).unwrap();
            (0..steps)
                .for_each(|_| log.push(rng.below(2), ObservationRef::Discrete(rng.below(2)), 0.0, false).unwrap());
        }
        log
    }

    #[test]
    fn a_few_old_episodes_among_new_ones_are_found_and_a_new_log_is_not() {
        let fingerprint = Fingerprint::of(&tosses(0..50, 100));
        assert!(fingerprint.is_in(&tosses((45..150).rev(), 100)));
        assert!(!fingerprint.is_in(&tosses(50..500, 100)));
    }

    #[test]
    fn short_episodes_that_recur_by_chance_are_told_from_the_log_itself() {
        let fingerprint = Fingerprint::of(&tosses(0..2_000, 6));
        assert!(fingerprint.is_in(&tosses(0..2_000, 6)));
        assert!(!fingerprint.is_in(&tosses(2_000..4_000, 6)));
    }
}
