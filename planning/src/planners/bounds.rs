//! Upper bounds on the optimum, for plans whose planner gave none.

use super::budget::Budget;
use super::informed::InformedBound;
use super::{Plan, PlanOptions, Planner, Stop, Vectors, plan};
use psr_gym_core::{Result, Silent, TabularModel};

/// The lower and the upper bound that go with `found`, which was planned in `model` with `options`. There is no further search.
pub fn bounds_of(found: &Plan, model: &TabularModel, options: &PlanOptions) -> Result<(f64, f64)> {
    let upper = match (found.upper, options.planner, found.stop) {
        (Some(upper), ..) => upper,
        (None, Planner::Exact, Stop::Horizon) => found.value,
        (None, ..) => without_search(model, options.horizon)?.max(found.value),
    };
    let lower = if options.planner == Planner::Qmdp { model.blind_value(options.horizon)? } else { found.value };
    Ok((lower.min(upper), upper))
}

/// A lower and an upper bound on the optimum over the horizon of `options`, if it has one, from a search with its effort.
/// That search is for ever, so with a horizon there is no lower bound.
pub fn search_for_bounds(model: &TabularModel, options: &PlanOptions) -> Result<(Option<f64>, f64)> {
    let discount = model.problem().discount;
    let search = || plan(model, &PlanOptions { planner: Planner::Gap, horizon: None, ..options.clone() }, &mut Silent);
    let Some(horizon) = options.horizon else {
        return bounds_of(&search()?, model, options).map(|(lower, upper)| (Some(lower), upper));
    };

    let mut upper = without_search(model, options.horizon)?;
    if discount < 1.0 {
        // The best plan for the horizon could go on by repeating one action, and would still not beat the optimum for ever.
        let mut afterwards = f64::MIN;
        for action in 0..model.problem().actions.len() {
            afterwards = afterwards.max(model.blind_values(action, None)?.into_iter().fold(f64::MAX, f64::min));
        }
        upper = upper.min(bounds_of(&search()?, model, options)?.1 - discount.powf(horizon as f64) * afterwards);
    }
    Ok((None, upper))
}

/// The fast informed bound, or with a horizon that of QMDP.
fn without_search(model: &TabularModel, horizon: Option<usize>) -> Result<f64> {
    let mut values = model.mdp_action_values(horizon)?;
    if horizon.is_none() {
        values = InformedBound::new(model, &values, Budget::Work(f64::INFINITY)).by_action();
    }
    let vectors = Vectors::from_list(model.states().len(), values.into_iter().enumerate());
    Ok(Plan::of(vectors, model, Stop::Converged).value)
}
