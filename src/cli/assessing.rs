//! `assess`: what a log says of a policy.

use super::arguments::Assess;
use super::learning::{log_digest, require_discounting};
use super::terminal::{report, say, warn};
use crate::python_agents;
use psr_gym_agents::assessment;
use psr_gym_core::{Dataset, Error, Registry, Result, Seed, Table};
use psr_gym_logs::Purpose;
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::policy::{Assessment, Estimate, Notes};
use serde_json::json;
use std::sync::Arc;

/// In place of a model file: the policy of the Python program that started this one.
const CALLERS_POLICY: &str = "py:-";

pub fn assess(arguments: &Assess, registry: &Registry) -> Result<()> {
    let seed = Seed::new(arguments.seed as u64);
    let assessment = if arguments.model.as_os_str() == CALLERS_POLICY {
        let log = read(arguments, Purpose::Learning)?;
        assessment::assess(&mut python_agents::callers_policy(log.problem())?, &log, seed)?
    } else {
        of_model(arguments, seed, registry)?
    };

    warn(&assessment.warnings);
    if arguments.json {
        report(&json!(assessment), true);
    } else {
        print(&assessment);
    }
    Ok(())
}

fn read(arguments: &Assess, purpose: Purpose) -> Result<Arc<Dataset>> {
    let mut log = arguments.log.read(purpose, None)?.data;
    arguments.discount.map_or(Ok(()), |discount| log.set_discount(discount))?;
    require_discounting(log.problem().discount, "--discount 0.95")?;
    Ok(log.into())
}

/// A model that learned from any of the log's steps is not judged on them without a correction.
fn of_model(arguments: &Assess, seed: Seed, registry: &Registry) -> Result<Assessment> {
    let mut policy = ModelPolicy::load(&arguments.model)?;
    let log = read(arguments, Purpose::Assessing(policy.problem()))?;
    let notes = policy.notes().cloned().unwrap_or_default();
    let is_own_log = notes.log_digest == Some(log_digest(&log))
        || notes.fingerprint.as_ref().is_some_and(|fingerprint| fingerprint.is_in(&log));
    if log.problem().actions != policy.problem().actions || log.problem().observations != policy.problem().observations
    {
        (policy, _) = policy.adapted_to(log.problem()).map_err(|error| Error::file(&arguments.model, error))?;
    }
    if !is_own_log {
        return assessment::assess(&mut policy, &log, seed);
    }
    let Notes { agent, choices, .. } = &notes;
    let agent = registry.agent(agent).and_then(|entry| entry.build(&Table::new(), None)).map_err(|_| {
        let cause =
            format!("learned from steps of this log, by an agent `{agent}` that is not here to correct for that");
        Error::file(&arguments.model, format!("{cause}; give a log of other steps"))
    })?;
    let way =
        agent.ways_to_learn(&log).into_iter().find(|(name, _)| choices.get("policy").is_some_and(|won| won == name));
    assessment::assess_fitted(&policy, &*way.map_or(agent, |(_, way)| way), &log, seed)
}

/// The figures and the verdict, and then what they rest on.
pub fn print(assessment: &Assessment) {
    let Assessment { log, policy, gain, verdict, basis, .. } = assessment;
    report(
        &json!({ "log": in_words(log), "policy": in_words(policy), "gain": in_words(gain), "verdict": verdict }),
        false,
    );
    basis.iter().for_each(say);
}

/// It has two digits of the interval's width.
fn in_words(estimate: &Estimate) -> String {
    const MOST_DECIMALS: f64 = 6.0;
    let Estimate { estimate: Some(estimate), low: Some(low), high: Some(high), .. } = *estimate else {
        return "unknown".to_owned();
    };
    let decimals = (1.0 - (high - low).log10().floor()).clamp(0.0, MOST_DECIMALS) as usize;
    format!("{estimate:.decimals$} (95% interval {low:.decimals$} to {high:.decimals$})")
}
