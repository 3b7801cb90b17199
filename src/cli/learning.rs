//! `fit` and `train`: from a log or an environment to a model file.

use super::arguments::{Fit, Train};
use super::terminal::{TrainingBar, note, report, tell, warn};
use super::{refuse_overwriting, settings};
use crate::data::Purpose;
use crate::files;
use psr_gym_core::{Environment, Error, Log, Policy, Registry, Result, Seed, Training};
use serde_json::json;
use std::path::Path;
use std::sync::Arc;

const MODEL_EXTENSION: &str = ".safetensors";

pub fn fit(arguments: &Fit, registry: &Registry) -> Result<()> {
    let agent = registry.agent(&arguments.agent)?.build(&settings(&arguments.set)?, None)?;
    refuse_overwriting(&arguments.out, &[&arguments.log.data])?;
    files::refuse_other_formats(&arguments.out, MODEL_EXTENSION)?;
    let mut data = arguments.log.read(Purpose::Learning)?.data;
    arguments.discount.map_or(Ok(()), |discount| data.set_discount(discount))?;
    let (steps, discount) = (data.steps(), data.problem().discount);
    require_discounting(discount, "--discount 0.95")?;

    let mut log = Log::default();
    let policy = agent.train(&mut Training::logged(Arc::new(data), Seed::new(arguments.seed as u64), &mut log))?;
    save(&*policy, &arguments.agent, &arguments.out)?;
    conclude(&log, steps, discount, &arguments.out, arguments.json);
    Ok(())
}

pub fn train(arguments: &Train, registry: &Registry) -> Result<()> {
    let (entry, options) = (registry.agent(&arguments.agent)?, settings(&arguments.agent_set)?);
    files::refuse_other_formats(&arguments.out, MODEL_EXTENSION)?;
    refuse_overwriting(&arguments.out, &[arguments.env.env.as_ref()])?;
    let mut env = arguments.env.setup(None, registry)?.build(arguments.instance.unwrap_or(arguments.seed))?;
    let (agent, discount) = (entry.build(&options, env.model())?, env.spec().problem.discount);
    require_discounting(discount, "--set discount=0.95")?;

    let mut bar = TrainingBar::new();
    let mut training = Training::live(&mut env, arguments.steps, Seed::new(arguments.seed as u64), &mut bar);
    let (policy, steps) = (agent.train(&mut training)?, training.spent());
    let log = bar.finish();
    note(&env.notes());
    save(&*policy, &arguments.agent, &arguments.out)?;
    conclude(&log, steps, discount, &arguments.out, arguments.json);
    Ok(())
}

fn require_discounting(discount: f64, fix: &str) -> Result<()> {
    if discount >= 1.0 {
        return Err(Error::Input(format!(
            "the discount is 1, so values are unbounded; add `{fix}` or another below 1"
        )));
    }
    Ok(())
}

fn save(policy: &dyn Policy, agent: &str, path: &Path) -> Result<()> {
    let fix = "use auto, tpsr, tpsr-em, psr-q, em-hmm or memoryless";
    let refusal = || Error::Input(format!("agent `{agent}` has no model to save; {fix}"));
    files::write(path, &policy.to_bytes().ok_or_else(refusal)?)
}

fn conclude(log: &Log, steps: usize, discount: f64, path: &Path, json: bool) {
    warn(&log.warnings);
    if json {
        return report(
            &json!({ "steps": steps, "discount": discount, "choices": log.choices, "warnings": log.warnings }),
            true,
        );
    }
    report(&json!(log.choices), false);
    tell(format!("learned from {steps} steps with discount {discount}; wrote {}", path.display()));
}
