//! `collect`, `eval` and `predict`.

use super::arguments::{Collect, Eval, Predict};
use super::hindsight::Hindsight;
use super::playing::Playing;
use super::terminal::{note, report, tell, warn};
use super::{forecasts, refuse_overwriting, settings};
use crate::evaluation::{Trials, prediction_errors};
use crate::figures;
use crate::runner::ReferenceCache;
use psr_gym_core::{Environment, Error, Registry, Result, Seed, Silent, Spec, Training, Value, files, random_policy};
use psr_gym_envs::Wrapped;
use psr_gym_logs::{self as data, Purpose};
use psr_gym_planning::ModelPolicy;
use serde_json::json;
use std::sync::OnceLock;
use std::time::Instant;

pub fn collect(arguments: &Collect, registry: &Registry) -> Result<()> {
    files::require_extension(&arguments.out, &data::EXTENSIONS)?;
    let mut env = arguments.env.setup(None, registry)?.build(arguments.seed)?;
    files::check_writable(&arguments.out)?;
    let (problem, seed) = (&env.spec().problem, Seed::new(arguments.seed as u64));
    let data = match problem.real_actions {
        Some(_) => {
            let mut random = random_policy(problem);
            psr_gym_core::collect(&mut env, &mut *random, arguments.steps, seed.child("training"))?.into()
        }
        None => Training::live(&mut env, arguments.steps, seed, &mut Silent).data()?,
    };
    note(&env.notes());
    data::write(&data, &arguments.out)?;
    tell(format!("wrote {} steps in {} episodes to {}", data.steps(), data.episodes().len(), arguments.out.display()));
    Ok(())
}

pub fn eval(arguments: &Eval, registry: &Registry) -> Result<()> {
    let Playing { model, player: mut policy, mut env, max_steps } =
        Playing::new(&arguments.model, &arguments.env, arguments.seed, registry)?;
    let discount = env.spec().problem.discount;
    if model.problem().discount != discount {
        let made_for = model.problem().discount;
        let cause =
            format!("the model was made for a discount of {made_for}, and its return is measured with {discount}");
        warn(&[format!("{cause}; to use the model's, add `--set discount={made_for}`")]);
    }
    if let Some(path) = &arguments.gif {
        refuse_overwriting(path, &[&arguments.model])?;
        files::refuse_other_formats(path, ".gif")?;
    }

    let (clock, shortest_paths) =
        (Instant::now(), &vec![OnceLock::new(); if env.spec().goal { arguments.episodes } else { 0 }]);
    let trials =
        Trials { episodes: arguments.episodes, max_steps, seed: Seed::new(arguments.seed as u64), shortest_paths };
    let mut metrics = trials.measure(&mut env, &mut policy)?;
    metrics.eval_seconds = Some(clock.elapsed().as_secs_f64());
    note(&env.notes());
    let references = ReferenceCache::default().of(&mut env, trials, &metrics).unwrap_or_else(|error| {
        warn(&[format!("there is no score, because its floor or ceiling failed: {error}")]);
        None
    });
    metrics.score = references.and_then(|references| references.score(&metrics));
    let mut columns = json!({ "env": arguments.env.env, "seed": arguments.seed, "status": "ok", "discount": discount });
    metrics.columns().into_iter().for_each(|(name, _, value)| columns[name] = value.into());
    columns["ceiling_gap"] = references.and_then(|references| references.ceiling_gap()).into();
    report(&columns, arguments.json);
    // The results are out before the animation can fail.
    let Some(path) = &arguments.gif else { return Ok(()) };
    if arguments.env.env.starts_with("gym:") {
        match rendering(arguments, env.spec(), registry) {
            Ok(rendered) => env = rendered,
            Err(error) => warn(&[format!("the animation lacks the world, since `render_mode` was refused: {error}")]),
        }
    }
    let earlier_notes = env.notes().len();
    files::write(path, &figures::animate(&mut env, &mut policy, trials)?)?;
    note(&env.notes()[earlier_notes..]);
    Ok(())
}

/// The same Gymnasium environment, made so that it can give pictures.
fn rendering(arguments: &Eval, spec: &Spec, registry: &Registry) -> Result<Wrapped> {
    let given = settings(&arguments.env.set)?;
    let mut kwargs = given.get("kwargs").and_then(Value::as_table).cloned().unwrap_or_default();
    kwargs.insert("render_mode".to_owned(), "rgb_array".into());
    let mut choice = arguments.env.observing_reward(spec.problem.without_reward.is_some());
    choice.set.push(format!("kwargs={}", Value::Table(kwargs)));
    choice.setup(Some(spec.problem.discount), registry)?.build(arguments.seed)
}

pub fn predict(arguments: &Predict) -> Result<()> {
    let mut policy = ModelPolicy::load(&arguments.model)?;
    if let Some(path) = &arguments.out {
        refuse_overwriting(path, &[&arguments.model])?;
        if path.extension().is_some() {
            files::require_extension(path, &[".csv", ".csv.gz"])?;
        }
    }
    let hindsight = arguments
        .smooth
        .then(|| Hindsight::new(&policy).map_err(|error| Error::file(&arguments.model, error)))
        .transpose()?;
    let log = arguments.log.read(Purpose::Predicting(policy.problem()), arguments.out.as_deref())?;
    if log.data.problem() != policy.problem() {
        (policy, _) = policy.adapted_to(log.data.problem())?;
    }
    if let Some(path) = &arguments.out {
        let table = forecasts::table(&mut policy, &log, hindsight.as_ref())
            .map_err(|source| Error::Write { path: path.clone(), source })?;
        data::write_packed(path, &table)?;
    }
    let (log_likelihood, rmse) = prediction_errors(&mut policy, &log.data);
    let facts = json!({ "steps": log.data.steps(), "log_likelihood": log_likelihood, "prediction_rmse": rmse });
    report(&facts, arguments.json);
    Ok(())
}
