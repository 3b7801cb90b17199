//! `collect`, `fit`, `eval` and `predict`.

use super::arguments::{Collect, Eval, Fit, Predict};
use super::settings;
use super::terminal::{report, tell, warn};
use crate::data::{self, spreadsheet_text};
use crate::evaluation::{Trials, prediction_errors};
use crate::fitted::Fitted;
use crate::runner::ReferenceCache;
use crate::{figures, files};
use psr_gym_agents::ModelPolicy;
use psr_gym_core::{Dataset, Environment, Error, Log, Policy, Prediction, Registry, Result, Seed, Silent, Training};
use serde_json::json;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

pub fn collect(arguments: &Collect, registry: &Registry) -> Result<()> {
    data::is_npz(&arguments.out)?;
    let mut env = arguments.env.setup(None, registry)?.build(arguments.seed)?;
    files::check_writable(&arguments.out)?;
    let data = Training::live(&mut env, arguments.steps, Seed::new(arguments.seed as u64), &mut Silent).data()?;
    data::write(&data, &arguments.out)?;
    tell(format!("wrote {} steps in {} episodes to {}", data.steps(), data.episodes().len(), arguments.out.display()));
    Ok(())
}

pub fn fit(arguments: &Fit, registry: &Registry) -> Result<()> {
    let agent = registry.agent(&arguments.agent)?.build(&settings(&arguments.set)?, None)?;
    refuse_overwriting(&arguments.out, &[&arguments.data])?;
    let mut data = data::read(&arguments.data)?;
    arguments.discount.map_or(Ok(()), |discount| data.set_discount(discount))?;
    let (steps, discount) = (data.steps(), data.problem().discount);
    if discount >= 1.0 {
        return Err(Error::Input(
            "the discount is 1, so values are unbounded; add `--discount 0.95` or another below 1".to_owned(),
        ));
    }
    let mut log = Log::default();
    let policy = agent.train(&mut Training::logged(Arc::new(data), Seed::new(arguments.seed as u64), &mut log))?;
    let refusal = || {
        Error::Input(format!(
            "agent `{}` has no model to save; use tpsr, tpsr-em, em-hmm or memoryless",
            arguments.agent
        ))
    };
    files::write(&arguments.out, &policy.to_bytes().ok_or_else(refusal)?)?;
    warn(&log.warnings);
    report(&json!(log.choices), false);
    tell(format!("learned from {steps} steps with discount {discount}; wrote {}", arguments.out.display()));
    Ok(())
}

pub fn eval(arguments: &Eval, registry: &Registry) -> Result<()> {
    let model = ModelPolicy::load(&arguments.model)?;
    let mut env = arguments.env.setup(None, registry)?.build(arguments.seed)?;
    if env.spec().problem.discount >= 1.0 {
        env = arguments.env.setup(Some(model.problem().discount), registry)?.build(arguments.seed)?;
    }
    let mut policy = Fitted::new(model, &env.spec().problem).map_err(|error| Error::file(&arguments.model, error))?;
    warn(&policy.warnings);
    arguments.gif.iter().try_for_each(|path| refuse_overwriting(path, &[&arguments.model]))?;

    let (clock, shortest_paths) =
        (Instant::now(), &vec![OnceLock::new(); if env.spec().goal { arguments.episodes } else { 0 }]);
    let trials = Trials {
        episodes: arguments.episodes,
        max_steps: env.spec().max_steps,
        seed: Seed::new(arguments.seed as u64),
        shortest_paths,
    };
    let mut metrics = trials.measure(&mut env, &mut policy)?;
    metrics.eval_seconds = Some(clock.elapsed().as_secs_f64());
    metrics.score =
        ReferenceCache::default().of(&mut env, trials, &metrics)?.and_then(|references| references.score(&metrics));
    if let Some(path) = &arguments.gif {
        files::write(path, &figures::animate(&mut env, &mut policy, trials)?)?;
    }
    let mut columns = json!({ "env": arguments.env.env, "seed": arguments.seed, "status": "ok" });
    metrics.columns().into_iter().for_each(|(name, _, value)| columns[name] = value.into());
    report(&columns, arguments.json);
    Ok(())
}

pub fn predict(arguments: &Predict) -> Result<()> {
    let mut policy = ModelPolicy::load(&arguments.model)?;
    let data = data::read_for(&arguments.data, policy.problem())?;
    if let Some(path) = &arguments.out {
        refuse_overwriting(path, &[&arguments.model, &arguments.data])?;
        files::write(
            path,
            &step_table(&mut policy, &data).map_err(|source| Error::Write { path: path.clone(), source })?,
        )?;
    }
    let (log_likelihood, rmse) = prediction_errors(&mut policy, &data);
    report(
        &json!({ "steps": data.steps(), "log_likelihood": log_likelihood, "prediction_rmse": rmse }),
        arguments.json,
    );
    Ok(())
}

/// A row holds what the model knew before its step: the state, the forecast for the action taken, and its own advice.
fn step_table(policy: &mut ModelPolicy, data: &Dataset) -> std::io::Result<Vec<u8>> {
    let (problem, mut writer, mut rng) = (data.problem(), csv::Writer::from_writer(Vec::new()), Seed::new(0).rng());
    let names = problem.observations.names();
    let states = (0..policy.state().map_or(0, |state| state.len())).map(|at| format!("state_{at}"));
    let forecasts = (0..problem.observations.size())
        .map(|at| names.map_or_else(|| format!("prediction_{at}"), |names| format!("p_{}", names[at])));
    let fixed = ["episode", "step", "action", "observation", "advised_action", "value"].map(String::from);
    writer.write_record(fixed.into_iter().chain(states).chain(forecasts))?;
    for (number, episode) in data.episodes().enumerate() {
        policy.reset(episode.first_observation());
        for (time, step) in episode.transitions().enumerate() {
            let seen = step.observation.symbol().zip(names).map_or("", |(symbol, names)| &names[symbol]);
            let text = [problem.actions[step.action].as_str(), seen, &problem.actions[policy.act(&mut rng)]]
                .map(spreadsheet_text);
            let mut numbers: Vec<f32> = policy
                .value()
                .into_iter()
                .chain(policy.state().unwrap_or_default())
                .map(|value| value as f32)
                .collect();
            match policy.predict(step.action) {
                Some(Prediction::Probabilities(odds)) => numbers.extend(odds.iter().map(|&p| p as f32)),
                Some(Prediction::Mean(values)) => numbers.extend(values),
                _ => {}
            }
            writer.write_record(
                [number.to_string(), time.to_string()]
                    .into_iter()
                    .chain(text)
                    .chain(numbers.iter().map(f32::to_string)),
            )?;
            policy.observe(step.action, step.observation);
        }
    }
    writer.into_inner().map_err(csv::IntoInnerError::into_error)
}

fn refuse_overwriting(out: &std::path::Path, inputs: &[&std::path::Path]) -> Result<()> {
    if out
        .canonicalize()
        .is_ok_and(|out| inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == out)))
    {
        return Err(Error::file(out, "is also an input, and would be lost; choose another name"));
    }
    files::check_writable(out)
}
