//! `check` and `export`.

use super::Status;
use super::arguments::{Check, Export};
use super::terminal::{note, report, tell, warn};
use psr_gym_core::{Environment, RandomPolicy, Registry, Result, Seed, collect};
use psr_gym_envs::{is_model_file, write_model};
use psr_gym_planning::ModelPolicy;
use serde_json::json;
use std::path::Path;
use std::sync::Arc;

const STEPS_FOR_NOTES: usize = 200;

pub fn check(arguments: &Check, registry: &Registry) -> Result<Status> {
    let setup = arguments.env.setup(None, registry)?;
    let mut env = setup.build(0)?;
    let breach = psr_gym_envs::check(|| setup.build(0)).err();
    if breach.is_none() {
        // Some notes come only once there have been steps.
        let mut random = RandomPolicy::new(env.spec().problem.actions.len());
        let data = collect(&mut env, &mut random, STEPS_FOR_NOTES, Seed::new(0))?;
        let mut steps = data.episodes().flat_map(|episode| episode.transitions());
        if steps.next().is_some_and(|first| steps.all(|step| step.observation == first.observation)) {
            let fix = "if the reward is the feedback, add `--set observe_reward=true`";
            note(&[format!("the observation never changed in {STEPS_FOR_NOTES} random steps; {fix}")]);
        }
    }
    note(&env.notes());
    let problem = &env.spec().problem;
    let mut facts = json!({ "ok": breach.is_none(), "actions": problem.actions.len(), "discount": problem.discount });
    if let Some(space) = &problem.real_actions {
        facts["action_bounds"] = json!(space.bounds);
    }
    match problem.observations.names() {
        Some(names) => facts["observations"] = names.len().into(),
        None => facts["observation_space"] = json!(problem.observations),
    }
    if let Some(model) = env.model() {
        facts["states"] = model.states().len().into();
        facts["random_value"] = model.random_value(None).ok().into();
        facts["blind_value"] = model.blind_value(None).ok().into();
        if problem.discount >= 1.0 {
            tell("note: the discount is 1 or missing, so there are no values; for them, add `--set discount=0.95`");
        }
    }
    if let Some(breach) = &breach {
        facts["error"] = breach.to_string().into();
    }
    report(&facts, arguments.json);
    Ok(if breach.is_none() { Status::Done } else { Status::Failed })
}

pub fn export(arguments: &Export, registry: &Registry) -> Result<()> {
    let (source, out) = (&arguments.env.env, &arguments.out);
    let is_learned = !is_model_file(source)
        && registry.env(source).is_err()
        && (Path::new(source).is_file() || source.ends_with(".safetensors"));
    let model = match is_learned {
        true => Arc::new(ModelPolicy::load(source.as_ref())?.to_tabular()?),
        false => arguments.env.tabular(None, registry)?.1,
    };

    warn(&write_model(&model, out)?);
    tell(format!("wrote {} states to {}", model.states().len(), out.display()));
    Ok(())
}
