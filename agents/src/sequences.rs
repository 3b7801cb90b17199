//! Experience as sequences of symbols: the input of every learner.

use crate::masks;
use crate::statistics::evenly;
use psr_gym_core::{Dataset, Error, ObservationRef, Result};
use rustc_hash::FxHashMap;
use std::ops::Range;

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

/// An episode, or a piece of one that is long or has gaps.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Track<'a> {
    /// Whether it starts at a reset.
    pub from_reset: bool,
    /// The symbol seen at that reset, or at the end of the gap before it.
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

/// Where a track lies among the events.
#[derive(Clone, Debug)]
struct Span {
    events: Range<usize>,
    from_reset: bool,
    /// Whether it goes on where the span before it stops, with no reset or gap between.
    continues: bool,
    first_symbol: Option<u16>,
    weight: f64,
}

/// Episodes over discrete symbols.
#[derive(Clone, Debug)]
pub struct Sequences {
    actions: usize,
    symbols: usize,
    pub(crate) events: Vec<Event>,
    spans: Vec<Span>,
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
        let symbols: Vec<u16> =
            data.observations().filter_map(ObservationRef::symbol).map(|seen| seen as u16).collect();
        let mut sequences = Self::empty(data.problem().actions.len(), space.size());
        let actions: Vec<usize> = (0..sequences.actions).collect();
        sequences.append(data, &symbols, &actions, |episode| weights[episode]);
        Ok(sequences)
    }

    /// The number of actions.
    pub fn actions(&self) -> usize {
        self.actions
    }

    /// The number of observation symbols.
    pub fn symbols(&self) -> usize {
        self.symbols
    }

    /// The episodes that have a step, cut into pieces if they are long and wherever a log has a gap.
    pub fn tracks(&self) -> Vec<Track<'_>> {
        self.observed_parts(&self.tracks_with_missing())
    }

    /// The same with the steps whose observation is missing, which have the symbol [`missing`](Self::missing).
    pub(crate) fn tracks_with_missing(&self) -> Vec<Track<'_>> {
        self.spans.iter().map(|span| self.track(span, span.events.end)).collect()
    }

    /// The stretches between resets and unrecorded steps, however long.
    pub(crate) fn episodes(&self) -> Vec<Track<'_>> {
        let stretches = self.spans.chunk_by(|_, next| next.continues);
        stretches.map(|spans| self.track(&spans[0], spans[spans.len() - 1].events.end)).collect()
    }

    /// The parts of `tracks` in which every observation is known.
    pub(crate) fn observed_parts<'a>(&self, tracks: &[Track<'a>]) -> Vec<Track<'a>> {
        let mut parts = Vec::with_capacity(tracks.len());
        for track in tracks {
            let mut runs = track.events.split(|event| event.symbol == self.missing());
            parts.extend(runs.next().map(|events| Track { events, ..*track }));
            parts.extend(runs.map(|events| Track { events, from_reset: false, first_symbol: None, ..*track }));
        }
        parts.retain(|part| !part.events.is_empty());
        parts
    }

    /// The symbol of a step whose observation a log lacks. It comes after that of an episode's end.
    pub(crate) fn missing(&self) -> u16 {
        self.symbols as u16 + 1
    }

    pub(crate) fn has_missing(&self) -> bool {
        self.outcomes.iter().any(|outcome| outcome.symbol == self.missing())
    }

    fn track(&self, span: &Span, end: usize) -> Track<'_> {
        let Span { from_reset, first_symbol, weight, .. } = *span;
        Track { from_reset, first_symbol, events: &self.events[span.events.start..end], weight }
    }

    /// How many steps showed each symbol, and last how many ended their episode.
    pub(crate) fn symbol_counts(&self) -> Vec<f64> {
        let mut counts = vec![0.0; self.symbols + 1];
        for (outcome, count) in self.outcomes.iter().zip(&self.outcome_counts) {
            counts.get_mut(usize::from(outcome.symbol)).into_iter().for_each(|total| *total += count);
        }
        counts
    }

    /// The symbol that each episode showed at its reset, if it showed one.
    pub(crate) fn first_symbols(&self) -> impl Iterator<Item = u16> {
        self.spans.iter().filter(|span| span.from_reset).filter_map(|span| span.first_symbol)
    }

    pub(crate) fn resets(&self) -> usize {
        self.spans.iter().filter(|span| span.from_reset).count()
    }

    /// The same tracks, as an edge-emitting HMM sees them. Each pair of an action and a symbol is an action, on which
    /// transitions then depend. The symbol is also the step's reward class, which depends on the state that is left.
    /// A first symbol is a step, of an action after the last. `None` if the pairs are too many to number.
    pub(crate) fn on_edges(&self) -> Option<Self> {
        u16::try_from((self.actions + 1) * (self.symbols + 2)).ok()?;
        let mut edges = Self::empty(0, 1);
        for span in &self.spans {
            let first = edges.events.len();
            let at_reset = span.first_symbol.map(|symbol| (self.actions as u16, symbol));
            let steps = self.events[span.events.clone()].iter().map(|event| (event.action, event.symbol));
            for (action, class) in at_reset.into_iter().chain(steps) {
                let outcome = edges.count(Outcome { action, symbol: 0, class });
                edges.events.push(Event { action: outcome as u16, symbol: 0, reward: 0.0, weight: 1.0, outcome });
            }
            edges.spans.push(Span { events: first..edges.events.len(), first_symbol: None, ..span.clone() });
        }
        Some(Self { actions: edges.outcomes.len().max(self.actions + 1), reward_range: [0.0; 2], ..edges })
    }

    pub(crate) fn ended(&self, track: &Track) -> bool {
        track.events.last().is_some_and(|event| usize::from(event.symbol) == self.symbols)
    }

    pub(super) fn empty(actions: usize, symbols: usize) -> Self {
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

    /// `symbols` has one symbol for each observation of `data` that is not missing, and `actions` a class for each of its actions.
    pub(super) fn append(&mut self, data: &Dataset, symbols: &[u16], actions: &[usize], weight: impl Fn(usize) -> f64) {
        self.add_classes(data);
        self.events.reserve(data.steps());
        let longest = LONGEST_TRACK.min(data.steps() / 10).max(50);
        let mut symbols = symbols.iter().copied();
        let mut symbol_of = |seen: ObservationRef| seen.known().and_then(|_| symbols.next());
        for (index, episode) in data.episodes().enumerate() {
            let empty_span = |at: usize, from_reset, first_symbol| Span {
                events: at..at,
                from_reset,
                continues: false,
                first_symbol,
                weight: weight(index),
            };
            let mut span = empty_span(self.events.len(), true, episode.first_observation().and_then(&mut symbol_of));
            for step in masks::as_asked(episode, self.events.len()) {
                let at = self.events.len();
                if let Some(seen) = step.after_gap {
                    self.add_span(std::mem::replace(&mut span, empty_span(at, false, symbol_of(seen))));
                } else if span.events.len() == longest {
                    let next = Span { continues: true, ..empty_span(at, false, None) };
                    self.add_span(std::mem::replace(&mut span, next));
                }
                let symbol = symbol_of(step.observation).unwrap_or(self.missing());
                self.add_event(
                    actions[step.action] as u16,
                    if step.terminated { self.symbols as u16 } else { symbol },
                    step.reward,
                );
                span.events.end += 1;
            }
            self.add_span(span);
        }
    }

    fn add_span(&mut self, span: Span) {
        if !span.events.is_empty() {
            self.spans.push(span);
        }
    }

    fn add_event(&mut self, action: u16, symbol: u16, reward: f64) {
        self.reward_range = [self.reward_range[0].min(reward), self.reward_range[1].max(reward)];
        let reward = reward as f32;
        let class =
            psr_gym_planning::simd::argmax(self.classes.iter().map(|typical| -f64::from((typical - reward).abs())))
                as u16;
        let outcome = self.count(Outcome { action, symbol, class });
        self.events.push(Event { action, symbol, reward, weight: 1.0, outcome });
    }

    /// Counts one more of `outcome`, and gives its number.
    fn count(&mut self, outcome: Outcome) -> u32 {
        let number = *self.outcome_numbers.entry(outcome).or_insert_with(|| {
            self.outcomes.push(outcome);
            self.outcome_counts.push(0.0);
            self.outcomes.len() as u32 - 1
        });
        self.outcome_counts[number as usize] += 1.0;
        number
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
        evenly(tracks.iter().copied(), steps as f64 / Self::total_steps(tracks).max(1) as f64).collect()
    }
}
