//! How far a model is out where a policy acts: its temporal-difference errors on the log, weighted by importance.
//!
//! A model whose states miss something that the log's policy acted on credits that policy's choices to its actions,
//! whoever takes them. Weighting by `ρ` undoes that, one step at a time. It ignores that the policy meets other
//! situations than the log, so it is cruder than the doubly robust estimate, but it is never as vague.

use super::doubly_robust::{Decision, MOST_IMPORTANCE, RUNS, following};
use super::measure::Measure;
use super::moments::Moments;

/// `Σ ρδ / Σ ρ`, for each of the `counted_steps` of a value.
pub fn correction(decisions: &[Decision], moments: &Moments, counted_steps: f64) -> Measure {
    let weighted_error = |place: usize| {
        let decision = &decisions[place];
        let moment = &moments.all[decision.at];
        let later = match following(decisions, place, moments) {
            Some(next) => next.guesses[1],
            None if moments.is_last(moment) => 0.0,
            None => return (0.0, 0.0),
        };
        (
            decision.importance.min(MOST_IMPORTANCE),
            moment.step.reward + moments.discount() * later - decision.guesses[0],
        )
    };
    let steps: Vec<(f64, f64)> = (0..decisions.len()).map(weighted_error).collect();

    let total = steps.iter().map(|(weight, _)| weight).sum::<f64>().max(1.0);
    let mean = steps.iter().map(|(weight, error)| weight * error).sum::<f64>() / total;
    let influence = |run: &[(f64, f64)]| run.iter().map(|(weight, error)| weight * (error - mean)).sum::<f64>() / total;
    let errors = steps.chunks(steps.len().div_ceil(RUNS)).map(|run| counted_steps * influence(run)).collect();
    Measure { estimate: counted_steps * mean, errors }
}
