//! `check`, `solve` and `export`.

use super::Status;
use super::arguments::{Check, EnvChoice, Export, Solve};
use super::terminal::{note, report, tell};
use crate::evaluation::evaluate;
use crate::files;
use psr_gym_core::{Environment, Error, Registry, Result, Seed, Silent, TabularModel, assign};
use psr_gym_envs::{FILE_SUFFIX, Wrapped, pomdp};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::{Plan, PlanOptions, Planner, Stop, plan};
use serde_json::json;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub fn check(arguments: &Check, registry: &Registry) -> Result<Status> {
    let setup = arguments.env.setup(None, registry)?;
    let env = setup.build(0)?;
    note(&env.notes());
    let breach = psr_gym_envs::check(|| setup.build(0)).err();
    let problem = &env.spec().problem;
    let mut facts = json!({ "ok": breach.is_none(), "actions": problem.actions.len(), "discount": problem.discount });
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

pub fn solve(arguments: &Solve, registry: &Registry) -> Result<()> {
    let (mut env, model) = tabular(&arguments.env, arguments.discount, registry)?;
    let mut options = PlanOptions::new(model.problem().discount);
    assign(&mut options.planner, "planner", &arguments.planner.as_str().into(), None)?;
    (options.horizon, options.target, options.time) =
        (arguments.horizon, arguments.target, arguments.time.map(Duration::from_secs_f64));
    if options.discount >= 1.0 && options.horizon.is_none() {
        return Err(Error::Input(
            "the discount is 1 or missing, so values are unbounded; add `--discount 0.95` or `--horizon H`".into(),
        ));
    }
    if arguments.simulate.is_some() && options.horizon.is_some() {
        return Err(Error::Input(
            "a plan with a horizon holds only its first step, so it cannot be simulated; drop one flag".into(),
        ));
    }
    if let Some(path) = &arguments.out {
        files::refuse_other_formats(path, ".alpha")?;
        files::check_writable(path)?;
    }

    let clock = Instant::now();
    let found = plan(&*model, &options, &mut Silent)?;
    let stopped = match found.stop() {
        Stop::Budget => "out of time",
        Stop::Target => "at the target",
        Stop::Horizon => "at the horizon",
        _ => "converged",
    };
    let bound = if options.planner == Planner::Qmdp { "upper" } else { "lower" };
    let seconds = clock.elapsed().as_secs_f64();
    let mut facts = json!({ "value": found.value(), "vectors": found.vectors().len(), "seconds": seconds, "bound": bound, "stopped": stopped });
    arguments.out.iter().try_for_each(|path| files::write(path, alpha_file(&found).as_bytes()))?;
    if let Some(episodes) = arguments.simulate {
        let metrics = evaluate(&mut env, &mut ModelPolicy::from_plan(&model, found)?, episodes, Seed::new(0))?;
        (facts["return"], facts["return_se"]) = (metrics.discounted_return.into(), metrics.return_se.into());
    }
    report(&facts, arguments.json);
    Ok(())
}

/// pomdp-solve's format: for each vector its action, its values, and a blank line.
fn alpha_file(plan: &Plan) -> String {
    let entry = |(action, vector): (usize, &[f64])| {
        format!("{action}\n{}\n\n", vector.iter().map(f64::to_string).collect::<Vec<_>>().join(" "))
    };
    plan.vectors().map(entry).collect()
}

pub fn export(arguments: &Export, registry: &Registry) -> Result<()> {
    let source = &arguments.env.env;
    let is_model = !source.to_lowercase().ends_with(FILE_SUFFIX)
        && registry.env(source).is_err()
        && (Path::new(source).is_file() || source.ends_with(".safetensors"));
    files::refuse_other_formats(&arguments.out, FILE_SUFFIX)?;
    files::check_writable(&arguments.out)?;
    let model = match is_model {
        true => Arc::new(ModelPolicy::load(source.as_ref())?.to_tabular()?),
        false => tabular(&arguments.env, None, registry)?.1,
    };
    let text = pomdp::write(&model);
    files::write(&arguments.out, text.as_bytes())?;
    let renamed = text.lines().take_while(|line| line.starts_with('#')).count();
    if renamed > 0 {
        tell(format!(
            "note: {renamed} names are not legal in a .pomdp file, and were changed; its first lines say how"
        ));
    }
    tell(format!("wrote {} states to {}", model.states().len(), arguments.out.display()));
    Ok(())
}

fn tabular(choice: &EnvChoice, discount: Option<f64>, registry: &Registry) -> Result<(Wrapped, Arc<TabularModel>)> {
    let env = choice.setup(discount, registry)?.build(0)?;
    let refusal = || {
        Error::Input(format!(
            "`{}` has no tabular model; use a classic problem or a .pomdp file, without wrappers",
            choice.env
        ))
    };
    env.model().ok_or_else(refusal).map(|model| (env, model))
}
