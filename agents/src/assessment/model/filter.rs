//! Beliefs in an HMM as EM fits it, with its rewards and its rare transitions.

use crate::em::Parameters;
use crate::sequences::{Event, Track};
use psr_gym_planning::simd::add_scaled;

/// A state of lower probability is skipped.
const IMPROBABLE: f32 = 1e-6;

/// What a belief takes in, beside actions and symbols.
#[derive(Clone, Copy, PartialEq)]
pub enum Rewards {
    Seen,
    Unseen,
}

/// Calls `visit` with the belief before each event of `track`, and gives that after the last.
pub fn follow(model: &Parameters, track: &Track, rewards: Rewards, mut visit: impl FnMut(usize, &[f32])) -> Vec<f32> {
    let mut belief = match track.from_reset {
        true => model.tables.starts[..model.states].to_vec(),
        false => (0..model.states).map(|state| model.usage(state) as f32).collect(),
    };
    condition(&mut belief, track.first_symbol.map(|symbol| emissions(model, model.actions, symbol)));
    for (at, &Event { action, symbol, outcome, .. }) in track.events.iter().enumerate() {
        visit(at, &belief);
        if rewards == Rewards::Seen {
            condition(&mut belief, Some(&model.tables.outcomes[outcome as usize * model.width..]));
        }
        belief = moved(model, &belief, action.into());
        condition(&mut belief, Some(emissions(model, action.into(), symbol)));
    }
    belief
}

/// The chance of each next state.
pub fn moved(model: &Parameters, belief: &[f32], action: usize) -> Vec<f32> {
    let mut next = vec![0.0; model.states];
    for (state, &chance) in belief.iter().enumerate().filter(|(_, chance)| **chance > IMPROBABLE) {
        add_scaled(&mut next, chance, transitions(model, action, state));
    }
    next
}

pub fn transitions(model: &Parameters, action: usize, state: usize) -> &[f32] {
    &model.tables.transitions[(action * model.states + state) * model.width..][..model.states]
}

/// The chance of `symbol` in each state that `action` may lead to.
pub fn emissions(model: &Parameters, action: usize, symbol: u16) -> &[f32] {
    &model.tables.emissions[model.emission_row(action, symbol) * model.width..][..model.states]
}

fn condition(belief: &mut [f32], likelihoods: Option<&[f32]>) {
    belief.iter_mut().zip(likelihoods.unwrap_or_default()).for_each(|(chance, likelihood)| *chance *= likelihood);
    let total = belief.iter().sum::<f32>().max(f32::MIN_POSITIVE);
    belief.iter_mut().for_each(|chance| *chance /= total);
}
