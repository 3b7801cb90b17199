//! Environments: the recipe for one, one that steps, and a batch of them.

mod batch;
mod single;

pub use batch::Batch;
pub use single::Single;

use crate::boundary::in_background;
use crate::models::Tables;
use crate::{registry, table};
use psr_gym_core::{AnySimulator, Environment, Error, Result, Seed, Spec, TabularModel, checked_reset};
use psr_gym_envs::EnvSetup;
use pyo3::prelude::*;
use serde_json::json;
use single::Episodes;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

/// An id with its options, checked.
#[pyclass(frozen, module = "psr_gym._native")]
pub struct Recipe {
    setup: Arc<EnvSetup>,
    spec: Spec,
    /// Whether there is no observation at reset.
    has_start: bool,
    model: Option<Arc<TabularModel>>,
    simulator: Option<AnySimulator>,
    notes: Vec<String>,
    /// The environment that these facts came from, until it is used.
    spare: Mutex<Option<Box<dyn Environment>>>,
}

#[pymethods]
impl Recipe {
    /// With `tables`, the id is only a name.
    #[new]
    fn new(py: Python, id: String, options: String, tables: Option<PyRef<Tables>>) -> PyResult<Self> {
        let model = tables.map(|tables| tables.0.clone());
        in_background(py, move || {
            let setup = match model {
                Some(model) => EnvSetup::of_model(&id, model, &table(&options)?)?,
                None => EnvSetup::new(&id, &table(&options)?, Path::new(""), &registry())?,
            };
            let mut env = setup.build(0)?;
            Ok(Self {
                spec: env.spec().clone(),
                has_start: checked_reset(&mut env, &mut Seed::new(0).rng())?.is_none(),
                model: env.model(),
                simulator: env.simulator(),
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

    fn single(&self, py: Python) -> PyResult<Single> {
        Ok(Single::new(self.build(py, 1)?.remove(0)))
    }

    fn batch(&self, py: Python, count: usize) -> PyResult<Batch> {
        Ok(Batch::new(self.build(py, count)?, self.spec.problem.clone()))
    }

    fn tables(&self) -> Option<Tables> {
        self.model.clone().map(Tables)
    }
}

impl Recipe {
    pub fn simulator(&self) -> Result<AnySimulator> {
        let fix = "use a classic problem, a model or a simulator of your own, without noise, flicker or sticky actions";
        self.simulator.clone().ok_or_else(|| Error::Input(format!("`{}` has no simulator; {fix}", self.setup.id)))
    }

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
