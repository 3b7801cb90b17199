//! The model without memory, whose state is the last symbol.

use crate::sequences::Sequences;
use psr_gym_core::{Problem, Result, Space, TabularModel};
use psr_gym_planning::model::{Belief, Hmm};

/// What followed one action in one state.
#[derive(Clone, Default)]
struct Tally {
    steps: f64,
    reward: f64,
    ends: f64,
    /// Each symbol that was seen next, and how often.
    next: Vec<(usize, f64)>,
}

impl Tally {
    /// The distribution of the next state. Missing symbols are taken to be spread as the known ones are.
    fn transitions(&self, end: usize) -> Vec<(usize, f64)> {
        let known: f64 = self.next.iter().map(|entry| entry.1).sum();
        let goes_on = if known > 0.0 { 1.0 - self.ends / self.steps } else { 0.0 };
        self.next.iter().map(|&(next, times)| (next, goes_on * times / known)).chain([(end, 1.0 - goes_on)]).collect()
    }
}

/// One state per symbol, one for an ended episode, and one for having seen nothing yet.
pub fn learn(sequences: &Sequences, discount: f64) -> Result<Hmm> {
    let (end, actions) = (sequences.symbols(), sequences.actions());
    let (blank, states) = (end + 1, end + 2);
    let mut tallies = vec![Tally::default(); actions * states];
    let mut start = Vec::new();
    for track in sequences.episodes() {
        // The state is unknown after a gap, until a symbol is seen.
        let mut state = track.first_symbol.map(usize::from).or(track.from_reset.then_some(blank));
        start.extend(state.filter(|_| track.from_reset));
        for event in track.events {
            let next = (event.symbol != sequences.missing()).then_some(usize::from(event.symbol));
            let Some(left) = std::mem::replace(&mut state, next) else { continue };
            let tally = &mut tallies[usize::from(event.action) * states + left];
            tally.steps += 1.0;
            tally.reward += f64::from(event.reward);
            match (next, tally.next.iter_mut().find(|entry| Some(entry.0) == next)) {
                (None, _) => {}
                (Some(next), _) if next == end => tally.ends += 1.0,
                (_, Some(entry)) => entry.1 += 1.0,
                (Some(next), None) => tally.next.push((next, 1.0)),
            }
        }
    }
    if start.is_empty() {
        start.push(blank);
    }
    let problem = Problem::new(0..actions, Space::named(0..=end), discount);
    let builder = TabularModel::builder(0..states, problem)
        .start(start.iter().map(|&state| (state, 1.0 / start.len() as f64)).collect());
    // What was never tried is taken to change nothing and to earn the least.
    let model = builder.build(
        |action, state| match &tallies[action * states + state] {
            Tally { steps: 0.0, .. } => vec![(state, 1.0)],
            tally => tally.transitions(end),
        },
        |_, next| vec![(next.min(end), 1.0)],
        |action, state, _| match &tallies[action * states + state] {
            _ if state == end => 0.0,
            Tally { steps: 0.0, .. } => sequences.reward_range[0],
            tally => tally.reward / tally.steps,
        },
    )?;
    let certain: Vec<Belief> = (0..=end).map(|symbol| Belief::sparse([(symbol, 1.0)])).collect();
    Ok(Hmm { model, first_beliefs: certain.clone(), anchors: certain })
}
