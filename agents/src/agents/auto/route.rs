//! Deciding, after the first playoff, which route gets the rest of the budget.

use super::{CLEAR, LIKELY};
use crate::datasets;
use crate::playoff::{self, Evidence};
use psr_gym_core::{Dataset, Episode, discounted_return};

/// Values are slow to start, so an inexact model goes on only if they have less than this share of its gain over random actions.
const SLOW_START: f64 = 0.5;
/// An episode is cut early if the steps after its last would have more than this share of the return's weight.
const LATE_WEIGHT: f64 = 0.1;
/// Random actions show what a policy needs to know if this share of their episodes earn as much as it does.
const LUCKY_SHARE: f64 = 0.02;
/// Returns that differ by less than this share are the same.
const ROUNDING: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Route {
    /// The model goes on from where it is.
    Model,
    /// The rest goes to random actions, and a new model learns from those alone.
    ModelOfRandomSteps,
    Values,
}

/// What can be said of the model, apart from what it earned.
#[derive(Clone, Copy, Default)]
pub struct Outlook {
    /// It is exact, and not short of states.
    pub is_adequate: bool,
    /// It is an exact HMM that is still looking for reward.
    pub is_searching: bool,
    /// It has been seen to be wrong in a way that it cannot mend.
    pub is_refuted: bool,
}

/// The better route and why, from what the `model` and the `values` earned in their playoff, and the episodes of `random` actions.
pub fn choose(model: &Evidence, values: &Evidence, random: &Dataset, outlook: Outlook) -> (Route, &'static str) {
    let chance = Evidence::of_episodes(random);
    let gain = |evidence: &Evidence| evidence.mean() - chance.mean();
    let is_continuum = random.problem().observations.names().is_none();
    // Idle values have only learned to avoid costs. A plan that pays some to search is not behind them.
    let can_values_lead = !(outlook.is_searching && is_idle(values, random));
    let values_lead = |errors: f64| can_values_lead && values.beats(model, errors);

    if values_lead(CLEAR) {
        (Route::Values, "values have done clearly better")
    } else if !model.beats(&chance, LIKELY) {
        (Route::Values, "the model has done no better than random actions")
    } else if outlook.is_adequate {
        (Route::Model, "the model can be exact, and values have not clearly beaten it")
    } else if outlook.is_searching && !values_lead(LIKELY) {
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
    } else if outlook.is_refuted {
        (Route::Values, "the model earned far less than it promised, and is not far ahead")
    } else {
        (Route::Values, "the model only approximates the observations or is short of states, and is not far ahead")
    }
}

/// Whether every trial earned what it would by waiting to be cut: at each step nothing, or one cost that `random` actions meet too.
fn is_idle(trials: &Evidence, random: &Dataset) -> bool {
    let longest = datasets::longest_episode(random.episodes());
    let per_step = trials.mean() / discounted_return(&vec![1.0; longest], random.problem().discount);
    let is_that_reward = |reward: f64| (reward - per_step).abs() <= ROUNDING * per_step.abs();
    let mut rewards = random.episodes().flat_map(|episode| episode.transitions()).map(|step| step.reward);
    trials.is_constant() && per_step <= 0.0 && rewards.any(is_that_reward)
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

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_core::{ObservationRef, Problem, Space};

    /// The route, if each step of an episode of two pays `living`, and a random action also costs 8 half of the time.
    /// The model pays 1 or 2 on top, and each trial of the values earns `extra` more than waiting would.
    fn route(living: f64, extra: f64, is_searching: bool) -> Route {
        let mut random = Dataset::new(Problem::new(0..2, Space::named(["blank"]), 0.5)).unwrap();
        for episode in 0..100 {
            random.begin_episode(None).unwrap();
            for action in [episode % 2, episode / 2 % 2] {
                random.push(action, ObservationRef::Discrete(0), living - 8.0 * action as f64, false).unwrap();
            }
        }
        let waiting = 1.5 * living;
        let model = (0..50).map(|trial| waiting - 1.0 - f64::from(trial % 2)).collect();
        let values = (0..50).map(|_| waiting + extra).collect();
        choose(&model, &values, &random, Outlook { is_searching, ..Outlook::default() }).0
    }

    #[test]
    fn values_that_only_wait_do_not_lead_a_model_that_pays_to_search() {
        for living in [0.0, -0.04, -3.0] {
            assert_eq!(route(living, 0.0, true), Route::Model, "{living}");
            assert_eq!(route(living, 0.0, false), Route::Values, "{living}, with no search");
            assert_eq!(route(living, 0.01, true), Route::Values, "{living}, with something earned");
        }
        assert_eq!(route(1.0, 0.0, true), Route::Values, "to last is the aim where each step pays");
    }
}
