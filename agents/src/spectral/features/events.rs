//! Discrete tests and indicative events (section 2.1).

use super::Features;
use super::dictionary::{Dictionary, past_token, places};
use crate::limits;
use crate::sequences::{Event, Sequences, Track};

/// Rarer sequences than this many are left out.
const MOST_SEQUENCES: usize = 1_500;

/// The paper's discrete form. Tests are the action-observation sequences of up to `test_steps`
/// steps. Indicative events partition histories by their last `history_steps` steps.
///
/// Tests intervene, so a test that succeeds counts 1 divided by the probability of its actions.
#[derive(Clone, Debug)]
pub struct Events {
    histories: Dictionary,
    tests: Dictionary,
    history_steps: usize,
    test_steps: usize,
    /// For each action, 1 over its share of the data.
    action_weights: Vec<f32>,
}

fn token(event: &Event) -> u32 {
    pair(event.action.into(), event.symbol.into())
}

fn pair(action: usize, symbol: usize) -> u32 {
    (action as u32) << 16 | symbol as u32
}

impl Events {
    /// The tests and events that occur in `sequences`.
    pub fn new(sequences: &Sequences, history_steps: usize, test_steps: usize) -> Self {
        let all = sequences.tracks();
        let tracks = Track::thinned(&all, limits::FIT_STEPS);
        let places = places(&tracks);
        let past = |place: usize, back| past_token(places[place].0, places[place].1, back, token);
        let future = |place: usize, ahead| places[place].0.events.get(places[place].1 + ahead).map(token);
        let mut shares = vec![0.0; sequences.actions()];
        for track in &all {
            track
                .events
                .iter()
                .for_each(|event| shares[usize::from(event.action)] += track.weight * f64::from(event.weight));
        }
        let total: f64 = shares.iter().sum();
        Self {
            histories: Dictionary::commonest(places.len(), history_steps, MOST_SEQUENCES, past),
            tests: Dictionary::commonest(places.len(), test_steps, MOST_SEQUENCES, future),
            history_steps,
            test_steps,
            action_weights: shares
                .iter()
                .map(|&share| if share > 0.0 { (total / share) as f32 } else { 0.0 })
                .collect(),
        }
    }

    /// Where a test of (action, symbol) steps is in [`Learned::predict_tests`](crate::spectral::Learned::predict_tests).
    pub fn test_index(&self, test: &[(usize, usize)]) -> Option<usize> {
        let mut prefixes = self.tests.prefixes(test.iter().map(|&(action, symbol)| pair(action, symbol)));
        prefixes.nth(test.len().checked_sub(1)?).map(|index| index as usize)
    }
}

impl Features for Events {
    fn history_size(&self) -> usize {
        self.histories.len()
    }

    fn test_size(&self) -> usize {
        self.tests.len()
    }

    fn history_steps(&self) -> usize {
        self.history_steps
    }

    fn test_steps(&self) -> usize {
        self.test_steps
    }

    fn history(&self, track: &Track, steps: usize, out: &mut Vec<(u32, f32)>) {
        let past = (0..self.history_steps).map_while(|back| past_token(track, steps, back, token));
        out.extend(self.histories.prefixes(past).last().map(|event| (event, 1.0)));
    }

    fn test(&self, future: &[Event], out: &mut Vec<(u32, f32)>) {
        let mut weight = 1.0;
        for (test, event) in self.tests.prefixes(future.iter().map(token)).zip(future) {
            weight *= event.weight * self.action_weights[usize::from(event.action)];
            out.push((test, weight));
        }
    }
}
