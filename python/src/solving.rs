//! Planning in known tables.

use crate::boundary::in_background;
use crate::models::Tables;
use crate::policies::Model;
use psr_gym_core::{Error, Result, Silent, TabularModel, assign};
use psr_gym_planning::planners::bounds_of;
use psr_gym_planning::{FiniteHorizon, ModelPolicy, PlanOptions, Planner, plan};
use pyo3::prelude::*;
use std::sync::Arc;
use std::time::Duration;

/// About a minute. Ctrl-C in Python keeps nothing, so a precision that is out of reach must not be waited for.
const EFFORT_FOR_A_PRECISION: f64 = 500.0;

/// The arguments of `psr_gym.solve`, as a dict.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Request {
    planner: String,
    precision: Option<f64>,
    time: Option<f64>,
    jobs: usize,
    horizon: Option<usize>,
    terminal_values: Option<Vec<f64>>,
}

/// The plan, and a lower and an upper bound on the optimum. With several `models`, there is one for each step.
#[pyfunction]
pub fn solve(py: Python, models: Vec<PyRef<Tables>>, request: Request) -> PyResult<(Model, f64, f64)> {
    let models: Vec<Arc<TabularModel>> = models.iter().map(|tables| tables.0.clone()).collect();
    in_background(py, move || {
        let options = request.options(models[0].problem().discount)?;
        let (policy, lower, upper) = match request.horizon {
            Some(steps) => for_horizon(models, steps, request.terminal_values, &options)?,
            None => for_ever(&models[0], &options)?,
        };
        Ok((Model::new(policy), lower, upper))
    })
}

impl Request {
    fn options(&self, discount: f64) -> Result<PlanOptions> {
        let mut options = PlanOptions::new(discount);
        assign(&mut options.planner, "planner", &self.planner.as_str().into(), None)?;
        if self.precision.is_some() && !matches!(options.planner, Planner::Gap | Planner::Exact) {
            return Err(Error::option("precision", "is only for \"gap\" and \"exact\"; drop it, or `planner`"));
        }
        if self.horizon.is_some() && options.planner != Planner::Gap {
            return Err(Error::option("horizon", "is only for \"gap\", whose plan holds every step; drop `planner`"));
        }
        if self.precision.is_some() {
            options.effort = EFFORT_FOR_A_PRECISION;
        }
        options.precision = self.precision;
        options.time = self.time.map(Duration::from_secs_f64);
        options.jobs = self.jobs;
        Ok(options)
    }
}

fn for_ever(model: &TabularModel, options: &PlanOptions) -> Result<(ModelPolicy, f64, f64)> {
    if options.discount >= 1.0 {
        let fix = "add `discount=0.95`, or a `horizon`";
        return Err(Error::Input(format!("the discount is 1 or missing, so values are unbounded; {fix}")));
    }
    let found = plan(model, options, &mut Silent)?;
    let (lower, upper) = bounds_of(&found, model, options)?;
    // The vectors of these two already serve every belief.
    let is_broad = matches!(options.planner, Planner::Exact | Planner::Qmdp);
    let found = if is_broad { found } else { found.broadened(model, options) };
    Ok((ModelPolicy::from_plan(model, found)?, lower, upper))
}

fn for_horizon(
    models: Vec<Arc<TabularModel>>,
    steps: usize,
    terminal_values: Option<Vec<f64>>,
    options: &PlanOptions,
) -> Result<(ModelPolicy, f64, f64)> {
    let mut problem = match &models[..] {
        [only] => FiniteHorizon::new(only.clone(), steps),
        _ => FiniteHorizon::changing(models)?,
    };
    if let Some(values) = terminal_values {
        problem = problem.with_terminal_values(values)?;
    }
    let found = problem.plan(options, &mut Silent)?;
    let (lower, upper) = (found.value(), found.upper().unwrap_or(f64::INFINITY));
    Ok((ModelPolicy::from_finite_plan(&problem, found)?, lower, upper))
}
