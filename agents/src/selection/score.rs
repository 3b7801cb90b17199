//! Judging a model on held-out episodes, filtered as at run time: from observations alone.

use crate::sequences::{Event, Sequences, Track};
use psr_gym_core::Rng;
use psr_gym_planning::model::{Belief, Filter, update_unobserved};
use std::cmp::Ordering;

/// A reward's error counts as at least this share of its variance. Otherwise a reward that is
/// predicted almost perfectly would outweigh everything else.
const REWARD_ERROR_FLOOR: f64 = 0.02;

/// Calls `visit` with the state before each step of `track`, and gives the state after the last.
pub fn replay(
    model: &dyn Filter,
    sequences: &Sequences,
    track: &Track,
    mut visit: impl FnMut(&Belief, &Event),
) -> Belief {
    let end = sequences.symbols();
    let mut state = match (track.first_symbol, track.from_reset) {
        (None, true) => model.first_state(None),
        (None, false) => state_anywhere(model, sequences),
        (Some(symbol), true) => model.first_state(Some(&[(symbol.into(), 1.0)])),
        (Some(symbol), false) => model.anchor(symbol.into()),
    };
    for event in track.events {
        visit(&state, event);
        match usize::from(event.symbol).cmp(&end) {
            Ordering::Less => model.update(&mut state, event.action.into(), &[(event.symbol.into(), 1.0)]),
            Ordering::Equal => {}
            Ordering::Greater => update_unobserved(model, &mut state, Some(event.action.into()), 0..end),
        }
    }
    state
}

/// The state in the middle of an episode when nothing is known: the anchors, mixed as often as their symbols occur.
fn state_anywhere(model: &dyn Filter, sequences: &Sequences) -> Belief {
    let counts = &sequences.symbol_counts()[..sequences.symbols()];
    let (mut mean, total) = (vec![0.0; model.dimension()], counts.iter().sum::<f64>());
    if total == 0.0 {
        return model.first_state(None);
    }
    for (symbol, count) in counts.iter().enumerate() {
        model.anchor(symbol).entries().for_each(|(index, value)| mean[index] += value * count / total);
    }
    Belief::dense(mean)
}

/// About `count` of the states that `model` passes through in the data.
pub fn sample_states(model: &dyn Filter, sequences: &Sequences, count: usize, rng: &mut Rng) -> Vec<Belief> {
    let tracks = Track::thinned(&sequences.tracks_with_missing(), 4 * count);
    let (share, mut states) = (count as f64 / Track::total_steps(&tracks) as f64, Vec::new());
    for track in &tracks {
        replay(model, sequences, track, |state, _| states.extend(rng.chance(share).then(|| state.clone())));
    }
    states
}

/// The log-likelihood per step of the symbols in `tracks`, and of Gaussian rewards.
pub fn model_score(model: &dyn Filter, sequences: &Sequences, tracks: &[Track]) -> f64 {
    let (mut probabilities, mut sums) = (Vec::new(), Sums::default());
    let [least, most] = sequences.reward_range;
    for track in tracks {
        replay(model, sequences, track, |state, event| {
            model.symbol_probabilities(state, event.action.into(), &mut probabilities);
            let reward = state.dot(model.reward_vector(event.action.into()));
            sums.add(
                probability_of(event, &probabilities),
                reward.clamp(2.0 * least - most, 2.0 * most - least),
                event,
            );
        });
    }
    sums.score()
}

/// The chance that `model` gives to the symbol of each step of `tracks`.
pub fn chances(model: &dyn Filter, sequences: &Sequences, tracks: &[Track]) -> Vec<f64> {
    let (mut probabilities, mut chances) = (Vec::new(), Vec::new());
    for track in tracks {
        replay(model, sequences, track, |state, event| {
            model.symbol_probabilities(state, event.action.into(), &mut probabilities);
            chances.push(probability_of(event, &probabilities));
        });
    }
    chances
}

/// The score of predictions from the action alone.
pub fn constant_score(sequences: &Sequences, tracks: &[Track]) -> f64 {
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

    fn score(self) -> f64 {
        let spread = self.square - self.reward * self.reward / self.steps;
        let reward_error = if spread > 1e-9 * self.square { self.error / spread } else { 0.0 };
        let score = self.log_likelihood / self.steps - 0.5 * (reward_error + REWARD_ERROR_FLOOR).ln();
        if score.is_nan() { f64::NEG_INFINITY } else { score }
    }
}
