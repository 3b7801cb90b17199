//! Both bounds on the optimum, for plans whose planner gave only one.

use super::budget::Budget;
use super::informed::InformedBound;
use super::rounding::Rounding;
use super::{FiniteHorizon, Plan, PlanOptions, Planner, Stop, Vectors, plan};
use crate::model::OperatorModel;
use psr_gym_core::{Result, Silent, TabularModel};

/// The lower and the upper bound that go with `found`, which was planned in `model` with `options`. There is no further search.
pub fn bounds_of(found: &Plan, model: &TabularModel, options: &PlanOptions) -> Result<(f64, f64)> {
    let upper = match found.upper {
        // Until it has converged, value iteration may say less of the optimum than the informed bound does.
        Some(upper) if options.planner != Planner::Exact || found.stop != Stop::Budget => upper,
        own => without_search(model, options.horizon)?.min(own.unwrap_or(f64::INFINITY)),
    };
    let lower = if options.planner == Planner::Qmdp { of_one_action(model, options.horizon)? } else { found.value };
    Ok((lower, upper))
}

/// A lower and an upper bound on the optimum over the horizon of `options`, if it has one, from a search with its effort.
/// Where the horizon is too long to plan for in full, that search is for ever, and there is no lower bound.
pub fn search_for_bounds(model: &TabularModel, options: &PlanOptions) -> Result<(Option<f64>, f64)> {
    let discount = model.problem().discount;
    let search = |horizon| plan(model, &PlanOptions { planner: Planner::Gap, horizon, ..options.clone() }, &mut Silent);
    let bounds = |horizon| search(horizon).map(|found| (found.value, found.upper.unwrap_or(f64::INFINITY)));
    let Some(horizon) = options.horizon.filter(|&steps| !FiniteHorizon::suits(model, steps)) else {
        return bounds(options.horizon).map(|(lower, upper)| (Some(lower), upper));
    };

    let mut upper = without_search(model, options.horizon)?;
    if discount < 1.0 {
        // The best plan for the horizon could go on by repeating one action, and would still not beat the optimum for ever.
        let floors = model.floor_vectors(discount)?.into_iter();
        let afterwards = floors.map(|(_, values)| values.into_iter().fold(f64::MAX, f64::min)).fold(f64::MIN, f64::max);
        let left = bounds(None)?.1 - discount.powf(horizon as f64) * afterwards;
        upper = upper.min(Rounding::new(model, None).up(left));
    }
    Ok((None, upper))
}

/// The fast informed bound, or with a horizon that of QMDP.
fn without_search(model: &TabularModel, horizon: Option<usize>) -> Result<f64> {
    let mut values = model.mdp_action_values(horizon)?;
    if horizon.is_none() {
        values = InformedBound::new(model, &values, Budget::Work(f64::INFINITY)).by_action();
    }
    Ok(Rounding::new(model, horizon).up(start_value(model, values)))
}

/// A lower bound: the value of repeating the best single action.
fn of_one_action(model: &TabularModel, horizon: Option<usize>) -> Result<f64> {
    let values = (0..model.action_count()).map(|action| model.blind_values(action, horizon)).collect::<Result<_>>()?;
    Ok(Rounding::new(model, horizon).down(start_value(model, values)))
}

/// `values` is `[actions, states]`.
fn start_value(model: &TabularModel, values: Vec<Vec<f64>>) -> f64 {
    Vectors::from_list(model.dimension(), values.into_iter().enumerate()).start_value(model)
}
