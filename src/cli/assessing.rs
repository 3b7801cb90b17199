//! `assess`: what a log says of a policy.

use super::arguments::Assess;
use super::inspection::log_digest;
use super::learning::require_discounting;
use super::terminal::{report, report_assessment, warn};
use crate::python_agents;
use psr_gym_agents::assessment;
use psr_gym_core::{Dataset, Error, Registry, Result, Seed, Table};
use psr_gym_logs::Purpose;
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::policy::{Assessment, Notes};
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
        report_assessment(&assessment);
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
