//! The default features. Rewards are part of each step's outcome, so a state is also whatever predicts them.

use super::dictionary::{Dictionary, past_token, places};
use super::{Event, Features, Sequences, Track};
use crate::encoding::Outcome;

/// How fast the traces of the past and of the future fade.
const PAST_FADES: [f32; 2] = [0.8, 0.98];
const FUTURE_FADES: [f32; 2] = [0.75, 0.95];
/// How far back a trace looks.
const MEMORY: usize = 200;

/// The sizes of a set of features.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Design {
    /// The number of substrings, for histories and again for tests.
    pub substrings: usize,
    /// The longest history and test substrings.
    pub history_steps: usize,
    pub test_steps: usize,
    /// How many single steps on each side have features of their own.
    pub lags: usize,
    /// How far ahead the traces look; 0 for no traces.
    pub trace_steps: usize,
    /// The regularisation that goes with these features.
    pub ridge: f64,
}

/// Three kinds of feature:
/// - the commonest substrings, which capture local structure;
/// - single steps at each lag, which suffice where steps matter separately;
/// - traces: how lately each symbol was seen, paired with the present one, and how soon each is to
///   come. They carry a cue over more steps than any common substring spans.
pub struct Substrings {
    design: Design,
    histories: Dictionary,
    tests: Dictionary,
    outcomes: Vec<Outcome>,
    actions: usize,
    /// Counts the end of an episode.
    symbols: usize,
    classes: usize,
}

fn token(event: &Event) -> u32 {
    event.outcome
}

impl Substrings {
    pub fn new(sequences: &Sequences, tracks: &[Track], design: Design) -> Self {
        let tracks = Track::thinned(tracks, 60_000);
        let places = places(&tracks);
        let past = |place: usize, back| past_token(places[place].0, places[place].1, back, token);
        let future = |place: usize, ahead| places[place].0.events.get(places[place].1 + ahead).map(token);
        Self {
            design,
            histories: Dictionary::commonest(places.len(), design.history_steps, design.substrings, past),
            tests: Dictionary::commonest(places.len(), design.test_steps, design.substrings, future),
            outcomes: sequences.outcomes.clone(),
            actions: sequences.actions(),
            symbols: sequences.symbols() + 1,
            classes: sequences.classes.len(),
        }
    }

    fn past_lags(&self) -> usize {
        self.design.lags.min(self.design.history_steps)
    }

    fn future_lags(&self) -> usize {
        self.design.lags.min(self.design.test_steps)
    }

    /// The features of one future step: its symbol, or its action with its reward class.
    fn step_width(&self) -> usize {
        self.symbols + self.actions * self.classes
    }

    fn step_features(&self, event: &Event) -> [usize; 2] {
        let Outcome { action, symbol, class } = self.outcomes[event.outcome as usize];
        [symbol.into(), self.symbols + usize::from(action) * self.classes + usize::from(class)]
    }

    fn traces(&self) -> usize {
        if self.design.trace_steps > 0 { PAST_FADES.len() } else { 0 }
    }
}

/// The symbol seen `back` steps before `steps`.
fn past_symbol(track: &Track, steps: usize, back: usize) -> Option<usize> {
    match steps.checked_sub(back)? {
        0 => track.first_symbol.map(usize::from),
        after => Some(track.events[after - 1].symbol.into()),
    }
}

impl Features for Substrings {
    fn history_size(&self) -> usize {
        let lags = self.past_lags() * (self.symbols + self.actions);
        self.histories.len() + lags + self.traces() * (self.symbols * self.symbols + self.actions)
    }

    fn test_size(&self) -> usize {
        self.tests.len() + (self.future_lags() + self.traces()) * self.step_width()
    }

    fn history_steps(&self) -> usize {
        self.design.history_steps
    }

    fn test_steps(&self) -> usize {
        self.design.test_steps.max(self.design.trace_steps)
    }

    fn history(&self, track: &Track, steps: usize, out: &mut Vec<(u32, f32)>) {
        let past = (0..self.design.history_steps).map_while(|back| past_token(track, steps, back, token));
        self.histories.prefixes(past).for_each(|substring| out.push((substring, 1.0)));
        let mut base = self.histories.len();
        for back in 0..self.past_lags() {
            out.extend(past_symbol(track, steps, back).map(|symbol| ((base + symbol) as u32, 1.0)));
            let action = steps.checked_sub(back + 1).map(|step| usize::from(track.events[step].action));
            out.extend(action.map(|action| ((base + self.symbols + action) as u32, 1.0)));
            base += self.symbols + self.actions;
        }
        let (Some(present), 1..) = (past_symbol(track, steps, 0), self.traces()) else { return };
        let block = self.symbols * self.symbols + self.actions;
        let (mut unseen, mut fades) = (((1u64 << (self.symbols - 1)) - 1) & !(1 << present), [1.0; 2]);
        for symbol in (1..MEMORY).map_while(|back| past_symbol(track, steps, back)) {
            if unseen >> symbol & 1 == 1 {
                out.extend(
                    (0..2).map(|trace| ((base + trace * block + present * self.symbols + symbol) as u32, fades[trace])),
                );
                unseen &= !(1 << symbol);
            }
            if unseen == 0 {
                break;
            }
            fades = [fades[0] * PAST_FADES[0], fades[1] * PAST_FADES[1]];
        }
        // The actions since the symbol last changed, for dead reckoning where all looks alike.
        let first = out.len();
        let actions = |trace: usize| {
            (0..self.actions).map(move |action| ((base + (trace + 1) * block - self.actions + action) as u32, 0.0))
        };
        out.extend(actions(0).chain(actions(1)));
        let mut fades = [0.5; 2];
        for event in
            track.events[..steps].iter().rev().take(24).take_while(|event| usize::from(event.symbol) == present)
        {
            (0..2).for_each(|trace| out[first + trace * self.actions + usize::from(event.action)].1 += fades[trace]);
            fades = [fades[0] * 0.7, fades[1] * 0.88];
        }
    }

    fn test(&self, future: &[Event], out: &mut Vec<(u32, f32)>) {
        let weights = || future.iter().scan(1.0, |weight, event| Some((*weight *= event.weight, *weight).1));
        out.extend(self.tests.prefixes(future.iter().map(token)).zip(weights()).filter(|feature| feature.1 != 0.0));
        let mut base = self.tests.len();
        for (event, weight) in future.iter().zip(weights()).take(self.future_lags()) {
            out.extend(self.step_features(event).map(|feature| ((base + feature) as u32, weight)));
            base += self.step_width();
        }
        let base = self.tests.len() + self.future_lags() * self.step_width();
        for (trace, fade) in FUTURE_FADES.into_iter().enumerate().take(self.traces()) {
            let (first, mut weight) = (out.len(), 0.5);
            out.extend(
                (0..self.step_width()).map(|feature| ((base + trace * self.step_width() + feature) as u32, 0.0)),
            );
            for event in future {
                self.step_features(event).into_iter().for_each(|feature| out[first + feature].1 += weight);
                weight *= fade;
            }
        }
        out.retain(|feature| feature.1 != 0.0);
    }
}
