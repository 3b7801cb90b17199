//! The default features. Rewards are part of each step's outcome, so a state is also whatever predicts them.

use super::Features;
use super::dictionary::{Dictionary, past_token, places};
use crate::limits;
use crate::sequences::{Event, Outcome, Sequences, Track};

/// How fast the traces of the past and of the future fade.
const PAST_FADES: [f32; 2] = [0.8, 0.98];
const FUTURE_FADES: [f32; 2] = [0.75, 0.95];
/// How far back a trace looks.
const MEMORY: usize = 200;
/// The same for the traces of actions, which start at half weight.
const ACTION_FADES: [f32; 2] = [0.7, 0.88];
const ACTION_MEMORY: usize = 24;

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

impl Design {
    /// The work of learning from `steps` steps with these features: of pairing those of each window,
    /// of decomposing their covariance, and of solving for the operators.
    pub fn work(&self, sequences: &Sequences, steps: usize) -> f64 {
        let (actions, symbols) = (sequences.actions(), sequences.symbols());
        let step_features = symbols + actions * sequences.classes.len();
        let traces = if self.trace_steps > 0 { PAST_FADES.len() } else { 0 };
        let per_window = self.history_steps + 4 * self.lags + traces * (symbols + actions + step_features);
        let features = self.substrings + (self.lags + traces) * step_features + traces * symbols.pow(2);
        (steps * per_window.pow(2)) as f64 / 2.0 + (features as f64).powi(3) / 5.0 + (actions * symbols) as f64 * 1e6
    }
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
        let tracks = Track::thinned(tracks, limits::SUBSTRING_STEPS);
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

    /// How lately each other symbol was seen, paired with the present one: `[traces, symbols, symbols]` from `base`.
    fn symbol_traces(&self, track: &Track, steps: usize, present: usize, base: usize, out: &mut Vec<(u32, f32)>) {
        // One bit for each symbol but the end. The limit on features keeps them below 64.
        let mut unseen = ((1u64 << (self.symbols - 1)) - 1) & !(1 << present);
        let mut fades = [1.0; 2];
        for symbol in (1..MEMORY).map_while(|back| past_symbol(track, steps, back)) {
            if unseen >> symbol & 1 == 1 {
                let place = |trace: usize| base + (trace * self.symbols + present) * self.symbols + symbol;
                out.extend([0, 1].map(|trace| (place(trace) as u32, fades[trace])));
                unseen &= !(1 << symbol);
            }
            if unseen == 0 {
                break;
            }
            fades = [fades[0] * PAST_FADES[0], fades[1] * PAST_FADES[1]];
        }
    }

    /// How soon and how often each step feature is to come: `[traces, step width]` from `base`.
    fn future_traces(&self, future: &[Event], base: usize, out: &mut Vec<(u32, f32)>) {
        let (first, width, mut fades) = (out.len(), self.step_width(), [0.5; 2]);
        out.extend((base..base + self.traces() * width).map(|place| (place as u32, 0.0)));
        let (fast, slow) = out[first..].split_at_mut(width);
        for event in future {
            for feature in self.step_features(event) {
                fast[feature].1 += fades[0];
                slow[feature].1 += fades[1];
            }
            fades = [fades[0] * FUTURE_FADES[0], fades[1] * FUTURE_FADES[1]];
        }
    }

    /// The actions since the symbol last changed, for dead reckoning where all looks alike: `[traces, actions]` from `base`.
    fn action_traces(&self, past: &[Event], present: usize, base: usize, out: &mut Vec<(u32, f32)>) {
        let (first, mut fades) = (out.len(), [0.5; 2]);
        out.extend((base..base + self.traces() * self.actions).map(|place| (place as u32, 0.0)));
        for event in past.iter().rev().take(ACTION_MEMORY).take_while(|event| usize::from(event.symbol) == present) {
            for trace in 0..2 {
                out[first + trace * self.actions + usize::from(event.action)].1 += fades[trace];
                fades[trace] *= ACTION_FADES[trace];
            }
        }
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
        if let (Some(present), 1..) = (past_symbol(track, steps, 0), self.traces()) {
            self.symbol_traces(track, steps, present, base, out);
            self.action_traces(&track.events[..steps], present, base + self.traces() * self.symbols.pow(2), out);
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
        if self.traces() > 0 {
            self.future_traces(future, self.tests.len() + self.future_lags() * self.step_width(), out);
        }
        out.retain(|feature| feature.1 != 0.0);
    }
}
