//! From fitted parameters to a sparse tabular model that can be planned in.

use super::Parameters;
use crate::sequences::Sequences;
use psr_gym_core::{Problem, Result, Space, TabularModel};
use psr_gym_planning::model::{Belief, Hmm};

/// Probabilities below this are the prior's, not the data's, and are dropped.
const NEGLIGIBLE: f64 = 2e-4;
/// With fewer resets, the start is the mean state.
pub const FEWEST_RESETS: usize = 10;

impl Parameters {
    /// The model gains a last state and a last symbol, both for an ended episode. Its states are
    /// otherwise the same, given that the episode goes on.
    pub fn to_hmm(&self, sequences: &Sequences, discount: f64) -> Result<Hmm> {
        let (states, width, end) = (self.states, self.width, self.end);
        let emission = |action, symbol, state| self.emission(action, symbol, state);
        let shown: Vec<Vec<(usize, f64)>> = (0..self.actions * states)
            .map(|row| sparse((0..end).map(|symbol| emission(row / states, symbol, row % states))))
            .collect();
        let can_end = sequences.outcomes.iter().any(|outcome| usize::from(outcome.symbol) == end);
        let moves = |action: usize, state: usize| {
            let row = &self.tables.transitions[(action * states + state) * width..][..states];
            let ending = |next| if can_end { emission(action, end, next) } else { 0.0 };
            let ends: f64 = row.iter().zip(0..).map(|(&p, next)| f64::from(p) * ending(next)).sum();
            // With no data the state is taken to stay, which unlike a jump to anywhere promises nothing.
            match self.visits[action * states + state] {
                ..0.5 => vec![(state, 1.0)],
                _ => sparse(row.iter().zip(0..).map(|(&p, next)| f64::from(p) * (1.0 - ending(next))).chain([ends])),
            }
        };
        let usage: Vec<f64> = (0..states).map(|state| self.usage(state) + 1e-9).collect();
        let start: Vec<f64> = match sequences.resets() {
            ..FEWEST_RESETS => usage.clone(),
            _ => self.tables.starts[..states].iter().map(|&p| p.into()).collect(),
        };

        let named = |prefix: &'static str, count| (0..count).map(move |index| format!("{prefix}{index}"));
        let ended = || ["ended".to_owned()];
        let problem = Problem::new(named("a", self.actions), Space::named(named("o", end).chain(ended())), discount);
        let model = TabularModel::builder(named("s", states).chain(ended()), problem)
            .start(sparse(start.iter().copied()))
            .build(
                |action, state| if state == states { vec![(states, 1.0)] } else { moves(action, state) },
                |action, next| if next == states { vec![(end, 1.0)] } else { shown[action * states + next].clone() },
                |action, state, _| {
                    if state == states { 0.0 } else { self.tables.rewards[action * width + state].into() }
                },
            )?;
        let given = |prior: &[f64], likelihood: &dyn Fn(usize) -> f64| {
            Belief::sparse(sparse((0..states).map(|state| prior[state] * likelihood(state))))
        };
        let anchor =
            |symbol| given(&usage, &|state| (0..self.actions).map(|action| emission(action, symbol, state)).sum());
        let first_belief = |symbol| given(&start, &|state| emission(self.actions, symbol, state));
        let anchors = (0..end).map(anchor).chain([Belief::sparse([(states, 1.0)])]).collect();
        Ok(Hmm { model, first_beliefs: (0..end).map(first_belief).collect(), anchors })
    }
}

/// The distribution proportional to `weights`, without its negligible entries.
fn sparse(weights: impl Iterator<Item = f64> + Clone) -> Vec<(usize, f64)> {
    let floor = NEGLIGIBLE * weights.clone().sum::<f64>();
    let kept: Vec<(usize, f64)> = weights.enumerate().filter(|entry| entry.1 >= floor).collect();
    let total: f64 = kept.iter().map(|entry| entry.1).sum();
    kept.into_iter().map(|(index, weight)| (index, weight / total)).collect()
}
