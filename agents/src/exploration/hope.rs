//! Heading for a reward that has seldom been seen.
//!
//! A model that has met its best reward only a few times cannot say where it lies, so an honest plan avoids the
//! costs of trying for it, and no more is ever learned. A hopeful plan counts that reward and nothing else.

use crate::em::Parameters;
use crate::sequences::{Event, Sequences, Track};
use psr_gym_planning::simd::argmax;

/// A hopeful plan is often wrong, and a few episodes show it. So a round has this many, each from a newer model.
pub const ATTEMPTS: usize = 6;
/// A reward is rare while it has followed less than this share of the steps.
const RARE_SHARE: f64 = 1e-3;
/// The episodes that earned it are repeated until they are this share of all.
const STRESSED_SHARE: f64 = 0.05;

/// The class of the best reward, if that is rare.
pub fn rare_best_reward(sequences: &Sequences) -> Option<u16> {
    (times_of_best_reward(sequences) < RARE_SHARE * sequences.events.len() as f64).then(|| best_class(sequences))
}

/// How often the best reward has been earned.
pub fn times_of_best_reward(sequences: &Sequences) -> f64 {
    let (best, outcomes) = (best_class(sequences), sequences.outcomes.iter().zip(&sequences.outcome_counts));
    outcomes.filter(|(outcome, _)| outcome.class == best).map(|(_, count)| count).sum()
}

fn best_class(sequences: &Sequences) -> u16 {
    argmax(sequences.classes.iter().map(|&reward| reward.into())) as u16
}

/// Copies of the tracks that earned a reward of this `class`. Without them a model spends no states on the way there.
pub fn repeated_successes(class: u16, sequences: &Sequences) -> Vec<Track<'_>> {
    let tracks = sequences.tracks_with_missing();
    let is_success = |event: &Event| sequences.outcomes[event.outcome as usize].class == class;
    let successes: Vec<Track> = tracks.iter().filter(|track| track.events.iter().any(is_success)).copied().collect();
    successes.into_iter().cycle().take((STRESSED_SHARE * tracks.len() as f64) as usize).collect()
}

/// `model`, in which a step's reward is the chance that it earns a reward of this `class`.
pub fn rewarding_only(class: u16, model: &Parameters, sequences: &Sequences) -> Parameters {
    let (states, width, mut hopeful) = (model.states, model.width, model.clone());
    hopeful.tables.rewards.fill(0.0);
    let outcomes = sequences.outcomes.iter().zip(model.tables.outcomes.chunks(width));
    for (outcome, chances_of_class) in outcomes.filter(|(outcome, _)| outcome.class == class) {
        let (action, symbol) = (usize::from(outcome.action), usize::from(outcome.symbol));
        for (state, chance_of_class) in chances_of_class[..states].iter().enumerate() {
            let moves = &model.tables.transitions[(action * states + state) * width..][..states];
            let shown = |(next, &chance): (usize, &f32)| f64::from(chance) * model.emission(action, symbol, next);
            let chance_of_symbol: f64 = moves.iter().enumerate().map(shown).sum();
            hopeful.tables.rewards[action * width + state] += chance_of_symbol as f32 * chance_of_class;
        }
    }
    hopeful
}
