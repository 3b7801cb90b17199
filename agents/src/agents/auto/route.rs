//! Deciding, after the first playoff, which route gets the rest of the budget.

use super::model_route::ModelRoute;
use super::{CLEAR, LIKELY};
use crate::playoff::{self, Entrant, Evidence};
use psr_gym_core::{Dataset, Episode};

/// Values are slow to start, so an inexact model goes on only if they have less than this share of its gain over random actions.
const SLOW_START: f64 = 0.5;
/// An episode is cut early if the steps after its last would have more than this share of the return's weight.
const LATE_WEIGHT: f64 = 0.1;
/// Random actions show what a policy needs to know if this share of their episodes earn as much as it does.
const LUCKY_SHARE: f64 = 0.02;

#[derive(Clone, Copy, PartialEq)]
pub enum Route {
    /// The model goes on from where it is.
    Model,
    /// The rest goes to random actions, and a new model learns from those alone.
    ModelOfRandomSteps,
    Values,
}

/// The better route and why, from the playoff between them and the episodes of `random` actions.
pub fn choose([plan, values]: &[Entrant; 2], random: &Dataset, route: &ModelRoute) -> (Route, &'static str) {
    let (model, values, chance) = (&plan.evidence, &values.evidence, Evidence::of_episodes(random));
    let gain = |evidence: &Evidence| evidence.mean() - chance.mean();
    let is_continuum = random.problem().observations.names().is_none();
    // Values that earn exactly nothing have only learned to avoid costs. A plan that pays some to search is not behind them.
    let are_values_idle = values.is_constant() && values.mean() == 0.0;
    let values_lead = |errors: f64| values.beats(model, errors) && !(are_values_idle && route.is_searching(plan));

    if values_lead(CLEAR) {
        (Route::Values, "values have done clearly better")
    } else if !model.beats(&chance, LIKELY) {
        (Route::Values, "the model has done no better than random actions")
    } else if route.is_adequate() {
        (Route::Model, "the model can be exact, and values have not clearly beaten it")
    } else if route.is_searching(plan) && !values_lead(LIKELY) {
        // A plan can head for a reward that was seen once, while values need many examples of it.
        (Route::Model, "the best reward is still rare or unknown, and a model is quicker to find it")
    } else if is_continuum && is_cut_early(random) && is_often_matched(model.mean().max(values.mean()), random) {
        // A filter works alike at every step, while a network has only met histories as short as the training episodes.
        // No trial can show that difference. And since random actions reach the rewards, the model loses nothing by them.
        let reason =
            "values have not clearly beaten the model, and episodes are cut too early to show how they fare later";
        (Route::ModelOfRandomSteps, reason)
    } else if model.beats(values, LIKELY) && gain(values) < SLOW_START * gain(model) {
        (Route::Model, "the model is far ahead")
    } else if route.is_refuted() {
        (Route::Values, "the model earned far less than it promised, and is not far ahead")
    } else {
        (Route::Values, "the model only approximates the observations or is short of states, and is not far ahead")
    }
}

/// Whether most episodes were stopped, rather than ended, while much of their return was still to come.
fn is_cut_early(data: &Dataset) -> bool {
    let is_cut = |episode: &Episode| {
        let late_weight = data.problem().discount.powf(episode.transitions().len() as f64);
        late_weight > LATE_WEIGHT && episode.transitions().all(|step| !step.terminated)
    };
    2 * data.episodes().filter(is_cut).count() > data.episodes().len()
}

/// Whether `random` actions often earn this `value` by luck.
fn is_often_matched(value: f64, random: &Dataset) -> bool {
    let lucky = playoff::returns(random).filter(|&earned| earned >= value).count();
    lucky as f64 >= LUCKY_SHARE * random.episodes().len() as f64
}
