//! Real episodes for a page, where there is an environment to play in.

use super::trace::step_budget;
use super::{SHOWN_STEPS, Sample, render};
use crate::evaluation::Trials;
use psr_gym_core::{Dataset, Environment, Result};
use psr_gym_planning::ModelPolicy;

const PLAYED: &str = "The episodes are real ones, which the policy played.";
const FRESH: &str = "The steps are fresh ones with random actions, which the agent never saw.";

/// The page of `model`, with episodes that its `player` plays in `env`. Forecasts are judged on random steps, which are
/// taken now unless the evaluation has left some `fresh`.
pub fn render_played(
    title: &str,
    model: &ModelPolicy,
    mut player: ModelPolicy,
    env: &mut dyn Environment,
    trials: Trials,
    fresh: Option<Dataset>,
) -> Result<String> {
    // A short evaluation may be a sign of a slow environment.
    let steps = step_budget(model).min(SHOWN_STEPS * trials.episodes);
    let played = trials.record(env, &mut player, steps, SHOWN_STEPS)?;
    let played = player.own_steps(played)?;
    let fresh = fresh.map_or_else(|| trials.random_steps(env), Ok)?;
    let fresh = player.own_steps(fresh)?;
    render(title, model, Some(Sample { data: &played, source: PLAYED }), Some(Sample { data: &fresh, source: FRESH }))
}
