//! Experience as sequences of symbols: the input of every learner.

use super::Encoder;
use psr_gym_core::{Dataset, Error, Result};
use rustc_hash::FxHashMap;
use std::ops::Range;
use tch::Device;

/// Rewards fall into at most this many classes.
const MOST_CLASSES: usize = 12;
/// Longer episodes are cut into pieces, so that one long episode can still be shared out.
const LONGEST_TRACK: usize = 1_000;

/// One step: an action, then the symbol and reward that followed.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Event {
    /// The action.
    pub action: u16,
    /// The observation's symbol; [`Sequences::symbols`] if the episode ended.
    pub symbol: u16,
    /// The reward.
    pub reward: f32,
    /// The importance weight of the action, by which a test that contains it must be multiplied.
    /// It is 1 if the data's policy ignored its observations.
    pub weight: f32,
    /// Numbers the combination of action, symbol and reward class.
    pub(crate) outcome: u32,
}

/// An episode, or a piece of a long one.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Track<'a> {
    /// Whether it starts at a reset.
    pub from_reset: bool,
    /// The symbol seen at that reset.
    pub first_symbol: Option<u16>,
    /// The steps.
    pub events: &'a [Event],
    /// How much it counts.
    pub weight: f64,
}

/// An action, a symbol and a reward class that occurred together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Outcome {
    pub action: u16,
    pub symbol: u16,
    pub class: u16,
}

/// Episodes over discrete symbols.
#[derive(Clone, Debug)]
pub struct Sequences {
    actions: usize,
    symbols: usize,
    pub(crate) events: Vec<Event>,
    spans: Vec<(Range<usize>, bool, Option<u16>, f64)>,
    /// The typical reward of each class. Classes and outcomes keep their numbers as data is added.
    pub(crate) classes: Vec<f32>,
    pub(crate) outcomes: Vec<Outcome>,
    pub(crate) outcome_counts: Vec<f64>,
    outcome_numbers: FxHashMap<Outcome, u32>,
    pub(crate) reward_range: [f64; 2],
}

impl Sequences {
    /// The episodes of a dataset whose observations are discrete, each observation being its own symbol.
    pub fn new(data: &Dataset) -> Result<Self> {
        Self::weighted(data, &vec![1.0; data.episodes().len()])
    }

    /// The same with a weight for each episode, such as its exact probability.
    pub fn weighted(data: &Dataset, weights: &[f64]) -> Result<Self> {
        let space = &data.problem().observations;
        if space.names().is_none() || space.size() > 2000 {
            return Err(Error::Input(
                "sequences need at most 2000 discrete observations; use `spectral::learn_kernels` for real ones".into(),
            ));
        }
        if weights.len() != data.episodes().len() || weights.iter().any(|weight| !weight.is_finite() || *weight < 0.0) {
            return Err(Error::Input("give one finite weight, 0 or more, for each episode".to_owned()));
        }
        let encoder = Encoder::identity(space.size());
        let mut sequences = Self::empty(data.problem().actions.len(), space.size());
        sequences.append(data, &encoder.encode_all(data, Device::Cpu), |episode| weights[episode]);
        Ok(sequences)
    }

    pub(crate) fn encode(data: &Dataset, encoder: &Encoder, device: Device) -> Self {
        let mut sequences = Self::empty(data.problem().actions.len(), encoder.symbols());
        sequences.extend(data, encoder, device);
        sequences
    }

    pub(crate) fn extend(&mut self, data: &Dataset, encoder: &Encoder, device: Device) {
        self.append(data, &encoder.encode_all(data, device), |_| 1.0);
    }

    /// The number of actions.
    pub fn actions(&self) -> usize {
        self.actions
    }

    /// The number of observation symbols.
    pub fn symbols(&self) -> usize {
        self.symbols
    }

    /// The episodes that have a step, with long ones cut into pieces.
    pub fn tracks(&self) -> Vec<Track<'_>> {
        let track = |(range, from_reset, first_symbol, weight): &(Range<usize>, _, _, _)| Track {
            from_reset: *from_reset,
            first_symbol: *first_symbol,
            events: &self.events[range.clone()],
            weight: *weight,
        };
        self.spans.iter().map(track).collect()
    }

    /// The episodes, uncut.
    pub(crate) fn episodes(&self) -> Vec<Track<'_>> {
        let mut rest = &self.events[..];
        let join = |pieces: &[Track]| {
            let (events, later) = rest.split_at(Track::total_steps(pieces));
            rest = later;
            Track { events, from_reset: true, first_symbol: pieces[0].first_symbol, weight: pieces[0].weight }
        };
        self.tracks().chunk_by(|_, next| !next.from_reset).map(join).collect()
    }

    /// Tracks to learn from, and a fifth held out to choose settings on. With too few to spare, both are all.
    pub(crate) fn split(&self) -> (Vec<Track<'_>>, Vec<Track<'_>>) {
        let tracks = self.tracks();
        let share = |held_out| {
            tracks.iter().zip(1..).filter(|(_, at)| (at % 5 == 0) == held_out).map(|(track, _)| *track).collect()
        };
        if tracks.len() < 5 { (tracks.clone(), tracks) } else { (share(false), share(true)) }
    }

    pub(crate) fn ended(&self, track: &Track) -> bool {
        track.events.last().is_some_and(|event| usize::from(event.symbol) == self.symbols)
    }

    fn empty(actions: usize, symbols: usize) -> Self {
        let (outcome_numbers, reward_range) = (FxHashMap::default(), [f64::INFINITY, f64::NEG_INFINITY]);
        Self {
            actions,
            symbols,
            events: vec![],
            spans: vec![],
            classes: vec![],
            outcomes: vec![],
            outcome_counts: vec![],
            outcome_numbers,
            reward_range,
        }
    }

    fn append(&mut self, data: &Dataset, symbols: &[u16], weight: impl Fn(usize) -> f64) {
        self.add_classes(data);
        self.events.reserve(data.steps());
        let piece = LONGEST_TRACK.min(data.steps() / 10).max(50);
        let mut symbols = symbols.iter().copied();
        for (index, episode) in data.episodes().enumerate() {
            let first_symbol = episode.first_observation().and_then(|_| symbols.next());
            let begin = self.events.len();
            for (step, symbol) in episode.transitions().zip(&mut symbols) {
                let (action, reward) = (step.action as u16, step.reward as f32);
                let symbol = if step.terminated { self.symbols as u16 } else { symbol };
                let class =
                    crate::simd::argmax(self.classes.iter().map(|typical| -f64::from((typical - reward).abs()))) as u16;
                let outcome =
                    *self.outcome_numbers.entry(Outcome { action, symbol, class }).or_insert_with_key(|&outcome| {
                        self.outcomes.push(outcome);
                        self.outcome_counts.push(0.0);
                        self.outcomes.len() as u32 - 1
                    });
                self.outcome_counts[outcome as usize] += 1.0;
                self.reward_range = [self.reward_range[0].min(step.reward), self.reward_range[1].max(step.reward)];
                self.events.push(Event { action, symbol, reward, weight: 1.0, outcome });
            }
            for from in (begin..self.events.len()).step_by(piece) {
                let range = from..self.events.len().min(from + piece);
                self.spans.push((range, from == begin, first_symbol.filter(|_| from == begin), weight(index)));
            }
        }
    }

    /// Each distinct reward is a class if there are few. Otherwise the classes are the extremes and quantiles.
    fn add_classes(&mut self, data: &Dataset) {
        let rewards = || data.episodes().flat_map(|episode| episode.transitions()).map(|step| step.reward as f32);
        let known = self.classes.len();
        for reward in rewards() {
            if !self.classes.contains(&reward) {
                self.classes.push(reward);
            }
            if self.classes.len() > 2 * MOST_CLASSES {
                break;
            }
        }
        if self.classes.len() > 2 * MOST_CLASSES {
            self.classes.truncate(known);
        }
        if self.classes.is_empty() && data.steps() > 0 {
            let mut sorted: Vec<f32> = rewards().step_by(data.steps().div_ceil(1_000_000)).collect();
            sorted.sort_by(f32::total_cmp);
            self.classes =
                (0..MOST_CLASSES).map(|class| sorted[class * (sorted.len() - 1) / (MOST_CLASSES - 1)]).collect();
            self.classes.dedup();
        }
    }
}

impl Track<'_> {
    pub(crate) fn total_steps(tracks: &[Self]) -> usize {
        tracks.iter().map(|track| track.events.len()).sum()
    }

    /// Evenly spaced tracks with about `steps` steps in all.
    pub(crate) fn thinned(tracks: &[Self], steps: usize) -> Vec<Self> {
        let share = steps as f64 / Self::total_steps(tracks).max(1) as f64;
        let kept = |at: usize| (at as f64 * share).ceil() < ((at + 1) as f64 * share).ceil();
        tracks.iter().enumerate().filter(|&(at, _)| kept(at)).map(|(_, track)| *track).collect()
    }
}
