//! Environments: the recipe for one, one that steps, and a batch of them.

mod batch;
mod simulator;

pub use batch::Batch;
pub use simulator::Simulator;

use crate::boundary::{guarded, in_background};
use crate::policies::Model;
use crate::{models, registry, table};
use psr_gym_core::{Environment, Error, Result, Seed, Silent, Spec, TabularModel, assign, checked_reset};
use psr_gym_envs::EnvSetup;
use psr_gym_planning::planners::bounds_of;
use psr_gym_planning::{ModelPolicy, PlanOptions, Planner, plan};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use serde_json::json;
use simulator::Episodes;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

/// About a minute. Ctrl-C in Python keeps nothing, so a precision that is out of reach must not be waited for.
const EFFORT_FOR_A_PRECISION: f64 = 500.0;

/// An id with its options, checked.
#[pyclass(frozen, module = "psr_gym._native")]
pub struct Recipe {
    setup: Arc<EnvSetup>,
    spec: Spec,
    /// Whether there is no observation at reset.
    has_start: bool,
    model: Option<Arc<TabularModel>>,
    notes: Vec<String>,
    /// The environment that these facts came from, until it is used.
    spare: Mutex<Option<Box<dyn Environment>>>,
}

#[pymethods]
impl Recipe {
    #[new]
    fn new(py: Python, id: String, options: String) -> PyResult<Self> {
        in_background(py, move || {
            let setup = EnvSetup::new(&id, &table(&options)?, Path::new(""), &registry())?;
            let mut env = setup.build(0)?;
            Ok(Self {
                spec: env.spec().clone(),
                has_start: checked_reset(&mut env, &mut Seed::new(0).rng())?.is_none(),
                model: env.model(),
                notes: [setup.warnings.clone(), env.notes()].concat(),
                setup: setup.into(),
                spare: Mutex::new(Some(Box::new(env))),
            })
        })
    }

    fn facts(&self) -> String {
        let Self { setup, spec, has_start, notes, .. } = self;
        let facts = json!({
            "id": setup.id,
            "options": setup.options,
            "problem": spec.problem,
            "max_steps": spec.max_steps,
            "has_start": has_start,
            "notes": notes,
        });
        facts.to_string()
    }

    fn simulator(&self, py: Python) -> PyResult<Simulator> {
        Ok(Simulator::new(self.build(py, 1)?.remove(0)))
    }

    fn batch(&self, py: Python, count: usize) -> PyResult<Batch> {
        Ok(Batch::new(self.build(py, count)?, self.spec.problem.clone()))
    }

    fn tables<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyDict>>> {
        self.model.as_deref().map(|model| models::tables(py, model)).transpose()
    }

    /// The plan, and a lower and an upper bound on the optimum.
    fn solve(
        &self,
        py: Python,
        planner: String,
        precision: Option<f64>,
        seconds: Option<f64>,
        jobs: usize,
    ) -> PyResult<(Model, f64, f64)> {
        let fix = "use a classic problem or a model file, without noise, flicker or sticky actions";
        let refusal = || Error::Input(format!("`{}` has no tabular model; {fix}", self.setup.id));
        let model = guarded(|| self.model.clone().ok_or_else(refusal))?;
        in_background(py, move || {
            if model.problem().discount >= 1.0 {
                return Err(Error::Input(
                    "the discount is 1 or missing, so values are unbounded; add `discount=0.95`".into(),
                ));
            }
            let mut options = PlanOptions::new(model.problem().discount);
            assign(&mut options.planner, "planner", &planner.as_str().into(), None)?;
            if precision.is_some() && !matches!(options.planner, Planner::Gap | Planner::Exact) {
                return Err(Error::option("precision", "is only for \"gap\" and \"exact\"; drop it, or `planner`"));
            }
            (options.precision, options.time, options.jobs) = (precision, seconds.map(Duration::from_secs_f64), jobs);
            if precision.is_some() {
                options.effort = EFFORT_FOR_A_PRECISION;
            }
            let found = plan(&*model, &options, &mut Silent)?;
            let (lower, upper) = bounds_of(&found, &model, &options)?;
            Ok((Model::new(ModelPolicy::from_plan(&model, found)?), lower, upper))
        })
    }
}

impl Recipe {
    fn build(&self, py: Python, count: usize) -> PyResult<Vec<Episodes>> {
        let (setup, spare) = (self.setup.clone(), self.spare.lock().unwrap_or_else(PoisonError::into_inner).take());
        in_background(py, move || {
            let anew = || Result::<Box<dyn Environment>>::Ok(Box::new(setup.build(0)?));
            let mut all = vec![spare.map_or_else(anew, Ok)?];
            while all.len() < count {
                all.push(all[0].duplicate()?.map_or_else(anew, Ok)?);
            }
            Ok(all.into_iter().map(Episodes::new).collect())
        })
    }
}
