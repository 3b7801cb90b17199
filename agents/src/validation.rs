//! Judging a model on held-out episodes, filtered as at run time: from observations alone.

use crate::encoding::{Event, Sequences, Track};
use psr_gym_core::Rng;
use psr_gym_planning::model::{Belief, Filter, update_in_doubt};
use std::cmp::Ordering;

/// Calls `visit` with the state before each step of `track`, and gives the state after the last.
pub fn replay(model: &dyn Filter, track: &Track, end: usize, mut visit: impl FnMut(&Belief, &Event)) -> Belief {
    let mut state = match (track.first_symbol, track.from_reset) {
        (None, _) => model.first_state(None),
        (Some(symbol), true) => model.first_state(Some(&[(symbol.into(), 1.0)])),
        (Some(symbol), false) => model.anchor(symbol.into()),
    };
    for event in track.events {
        visit(&state, event);
        match usize::from(event.symbol).cmp(&end) {
            Ordering::Less => model.update(&mut state, event.action.into(), &[(event.symbol.into(), 1.0)]),
            Ordering::Equal => {}
            Ordering::Greater => update_in_doubt(model, &mut state, Some(event.action.into()), 0..end),
        }
    }
    state
}

/// About `count` of the states that `model` passes through in the data.
pub fn sample_states(model: &dyn Filter, sequences: &Sequences, count: usize, rng: &mut Rng) -> Vec<Belief> {
    let tracks = Track::thinned(&sequences.tracks_with_missing(), 4 * count);
    let (share, mut states) = (count as f64 / Track::total_steps(&tracks) as f64, Vec::new());
    for track in &tracks {
        replay(model, track, sequences.symbols(), |state, _| states.extend(rng.chance(share).then(|| state.clone())));
    }
    states
}

/// One-step prediction, per step.
#[derive(Clone, Copy, Debug)]
pub struct Score {
    pub log_likelihood: f64,
    /// The squared error of the reward, as a share of its variance.
    pub reward_error: f64,
}

impl Score {
    pub fn of(model: &dyn Filter, sequences: &Sequences, tracks: &[Track]) -> Self {
        let (mut probabilities, mut sums) = (Vec::new(), Sums::default());
        for track in tracks {
            replay(model, track, sequences.symbols(), |state, event| {
                model.symbol_probabilities(state, event.action.into(), &mut probabilities);
                let [least, most] = sequences.reward_range;
                let reward =
                    state.dot(model.reward_vector(event.action.into())).clamp(2.0 * least - most, 2.0 * most - least);
                sums.add(probability_of(event, &probabilities), reward, event);
            });
        }
        sums.score()
    }

    /// The score of predicting from the action alone.
    pub fn of_constant(sequences: &Sequences, tracks: &[Track]) -> Self {
        let events = || tracks.iter().flat_map(|track| track.events);
        let mut actions = vec![(0.0, 0.0, vec![0.0; sequences.symbols() + 1]); sequences.actions()];
        for event in events() {
            let (count, reward, symbols) = &mut actions[usize::from(event.action)];
            (*count, *reward) = (*count + 1.0, *reward + f64::from(event.reward));
            symbols.get_mut(usize::from(event.symbol)).into_iter().for_each(|count| *count += 1.0);
        }
        for (count, _, symbols) in &mut actions {
            // Missing symbols are taken to be spread as the others are, but none of them was an end.
            let (end, known) = (symbols.pop().unwrap_or(0.0), symbols.iter().sum::<f64>().max(1.0));
            symbols.iter_mut().for_each(|share| *share *= (1.0 - end / *count) / known);
            symbols.push(end / *count);
        }
        let mut sums = Sums::default();
        for event in events() {
            let (count, reward, symbols) = &actions[usize::from(event.action)];
            sums.add(probability_of(event, symbols), reward / count, event);
        }
        sums.score()
    }

    /// The log-likelihood of observations and of Gaussian rewards. The floor keeps a reward that is
    /// predicted almost perfectly from outweighing everything else.
    pub fn total(self) -> f64 {
        let total = self.log_likelihood - 0.5 * (self.reward_error + 0.02).ln();
        if total.is_nan() { f64::NEG_INFINITY } else { total }
    }
}

/// The probability of an event's symbol. Of a missing one, all that is known is that the episode went on.
fn probability_of(event: &Event, probabilities: &[f64]) -> f64 {
    probabilities.get(usize::from(event.symbol)).copied().unwrap_or(1.0 - probabilities[probabilities.len() - 1])
}

#[derive(Default)]
struct Sums {
    steps: f64,
    log_likelihood: f64,
    error: f64,
    reward: f64,
    square: f64,
}

impl Sums {
    fn add(&mut self, probability: f64, expected_reward: f64, event: &Event) {
        let reward = f64::from(event.reward);
        self.steps += 1.0;
        self.log_likelihood += probability.ln();
        self.error += (expected_reward - reward).powi(2);
        self.reward += reward;
        self.square += reward * reward;
    }

    fn score(self) -> Score {
        let spread = self.square - self.reward * self.reward / self.steps;
        let reward_error = if spread > 1e-9 * self.square { self.error / spread } else { 0.0 };
        Score { log_likelihood: self.log_likelihood / self.steps, reward_error }
    }
}
