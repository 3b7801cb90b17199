//! Making a model's plans keep to an environment's masks.
//!
//! A model knows nothing of an action where it was never allowed, and a planner would feed on whatever it guesses there.
//! So the model learns what *asking* for an action does: where it is forbidden, one that is allowed is taken instead.
//! That is never better than asking for the best of those, so a plan gains nothing by it, and its value can be earned.

use psr_gym_core::{Episode, Seed, Transition};

/// The steps of an episode, each with an action that could have been asked for to get the one that was taken.
///
/// An action is drawn from all. If it was forbidden, it stands in for the step's own. Random actions among those
/// allowed are then uniform over all actions, as the spectral method needs. `number` tells episodes apart.
pub fn as_asked(episode: Episode<'_>, number: usize) -> impl Iterator<Item = Transition<'_>> {
    episode.transitions().enumerate().map(move |(time, mut step)| {
        if let Some(allowed) = episode.allowed_actions(time) {
            // The draw is a fixed function of the step, so that every encoding of the data agrees.
            let asked = Seed::new(number as u64).index(time as u64).rng().below(allowed.len());
            step.action = if allowed[asked] { step.action } else { asked };
        }
        step
    })
}
