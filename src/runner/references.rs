//! The floor and ceiling of each score: computed once, unless the user gives them.

use crate::evaluation::{Metrics, Trials};
use crate::store::{self, FORMAT, References};
use psr_gym_core::{Environment, Result, Silent, TabularModel, random_policy};
use psr_gym_planning::planners::search_for_bounds;
use psr_gym_planning::{PlanOptions, plan};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

/// If the discount has fallen below this by the step limit, an episode counts as endless.
const NEGLIGIBLE_WEIGHT: f64 = 1e-3;
/// The search for an upper bound stops after this effort, or at this gap in units of the score.
const BOUND_EFFORT: f64 = 30.0;
const BOUND_PRECISION: f64 = 1e-3;

#[derive(Serialize, Deserialize)]
struct Stored {
    format: u64,
    references: References,
}

/// Tabular references take a planner, so they are kept by model: in memory, and in `folder` if there is one.
#[derive(Default)]
pub struct ReferenceCache {
    pub folder: Option<PathBuf>,
    known: Mutex<HashMap<String, Arc<Mutex<Option<References>>>>>,
}

impl ReferenceCache {
    pub fn in_folder(folder: PathBuf) -> Self {
        Self { folder: Some(folder), ..Self::default() }
    }

    /// The references for `metrics`, which were measured in `trials`; `None` without a range, a model or shortest paths.
    pub fn of(&self, env: &mut dyn Environment, trials: Trials, metrics: &Metrics) -> Result<Option<References>> {
        let spec = env.spec();
        if let Some([low, high]) = spec.score_range {
            return Ok(Some(References { of_total_reward: true, ..References::between(low, high) }));
        }
        // The model's values are of whole episodes from the start distribution.
        if let Some(model) = env.reference_model().filter(|_| !spec.goal && spec.warmup_steps == 0) {
            return self.tabular(&model, trials.max_steps).map(Some);
        }
        if metrics.spl.is_none() {
            return Ok(None);
        }
        let mut random = random_policy(&spec.problem);
        Ok(trials.returns(env, &mut *random)?.spl.map(|floor| References::between(floor, 1.0)))
    }

    fn tabular(&self, model: &TabularModel, max_steps: usize) -> Result<References> {
        let key = format!("{}-{max_steps}", psr_gym_envs::model_digest(model));
        let slot = self.known.lock().unwrap_or_else(PoisonError::into_inner).entry(key.clone()).or_default().clone();
        let mut slot = slot.lock().unwrap_or_else(PoisonError::into_inner);
        let path = self.folder.as_ref().map(|folder| folder.join(format!("{key}.json")));
        let stored = || store::read_json::<Stored>(path.as_ref()?).ok()?.map(|stored| stored.references);
        let earlier = slot.or_else(stored);
        if let Some(references) = earlier.filter(|references| references.upper.is_some()) {
            return Ok(*slot.insert(references));
        }
        let references = planned_in(model, max_steps, earlier)?;
        // The file only saves time, so the references are good even if it cannot be written.
        path.iter().for_each(|path| drop(store::write_json(path, &Stored { format: FORMAT, references })));
        Ok(*slot.insert(references))
    }
}

/// `earlier` references, which lack an upper bound, keep their ceiling, since stored scores were measured against it.
fn planned_in(model: &TabularModel, max_steps: usize, earlier: Option<References>) -> Result<References> {
    let mut options = PlanOptions::new(model.problem().discount);
    options.horizon = (options.discount.powf(max_steps as f64) > NEGLIGIBLE_WEIGHT).then_some(max_steps);
    let (floor, blind) = (model.random_value(options.horizon)?, model.blind_value(options.horizon)?);
    let planned = match earlier {
        Some(earlier) => earlier.ceiling,
        None => plan(model, &options, &mut Silent)?.value().max(blind),
    };

    (options.effort, options.precision) = (BOUND_EFFORT, Some(BOUND_PRECISION * (planned - floor).abs()));
    let (lower, upper) = search_for_bounds(model, &options)?;
    let ceiling = if earlier.is_some() { planned } else { planned.max(lower.unwrap_or(planned)) };
    Ok(References { upper: Some(upper.max(ceiling)), blind: Some(blind), ..References::between(floor, ceiling) })
}
