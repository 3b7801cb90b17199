//! `fit` and `train`: from a log or an environment to a model file.

use super::arguments::{Fit, LogChoice, Train};
use super::inspection::log_digest;
use super::signals::{end_as_signalled, end_budget_on_signal};
use super::terminal::{TrainingBar, report, report_assessment, say, tell, warn};
use super::{refuse_overwriting, settings};
use psr_gym_agents::assessment::{self, Fitted};
use psr_gym_core::{Environment, Error, Log, Policy, Recorder, Registry, Result, Seed, Training, files, interrupt};
use psr_gym_logs::Purpose;
use psr_gym_planning::policy::{Fingerprint, ModelPolicy, Notes};
use serde_json::json;
use std::path::Path;
use std::sync::Arc;

const MODEL_EXTENSION: &str = ".safetensors";

pub fn fit(arguments: &Fit, registry: &Registry) -> Result<()> {
    let options = settings(&arguments.set)?;
    let build = |id: &str| registry.agent(id)?.build(&options, None);
    // A wrong option is refused before a large log is read.
    arguments.agent.as_deref().map(build).transpose()?;
    refuse_overwriting(&arguments.out, &arguments.log.paths())?;
    files::refuse_other_formats(&arguments.out, MODEL_EXTENSION)?;
    let mut data = arguments.log.read(Purpose::Learning, Some(&arguments.out))?.data;
    arguments.discount.map_or(Ok(()), |discount| data.set_discount(discount))?;
    let (steps, discount) = (data.steps(), data.problem().discount);
    require_discounting(discount, "--discount 0.95")?;

    let usual = if data.problem().real_actions.is_some() { "auto" } else { "tpsr-em" };
    let id = arguments.agent.as_deref().unwrap_or(usual);
    let agent = build(id)?;
    let (data, mut log) = (Arc::new(data), Log::default());
    let Fitted { policy, assessment } =
        assessment::fit(&*agent, &data, !arguments.no_caution, Seed::new(arguments.seed as u64), &mut log)?;
    let notes = Notes {
        log_digest: Some(log_digest(&data)),
        fingerprint: Some(Fingerprint::of(&data)),
        assessment,
        ..Notes::new(id, steps, &log)
    };
    save(&*policy, &notes, &arguments.out)?;
    conclude(&notes, discount, &arguments.out, arguments.json);
    Ok(())
}

pub fn train(arguments: &Train, registry: &Registry) -> Result<()> {
    end_budget_on_signal();
    let outcome = train_and_save(arguments, registry);
    if let (Err(error), true) = (&outcome, interrupt::has_ended_budget()) {
        tell(format!("no model was written: {error}"));
    }
    end_as_signalled();
    outcome
}

fn train_and_save(arguments: &Train, registry: &Registry) -> Result<()> {
    let (entry, options) = (registry.agent(&arguments.agent)?, settings(&arguments.agent_set)?);
    files::refuse_other_formats(&arguments.out, MODEL_EXTENSION)?;
    refuse_overwriting(&arguments.out, &[arguments.env.env.as_ref()])?;
    let saved = arguments.from.as_deref().map(ModelPolicy::load).transpose()?;
    let needs_reward = saved.as_ref().is_some_and(|saved| saved.problem().without_reward.is_some());
    if needs_reward {
        tell("note: the saved policy observes rewards, so `observe_reward` is on");
    }
    let choice = arguments.env.observing_reward(needs_reward || arguments.reading.observe_reward);
    let mut env = choice.setup(None, registry)?.build(arguments.instance.unwrap_or(arguments.seed))?;
    let (agent, discount) = (entry.build_for(&options, &env)?, env.spec().problem.discount);
    require_discounting(discount, "--set discount=0.95")?;
    if (saved.is_some() || !arguments.data.is_empty()) && !agent.can_resume() {
        let cause = format!("agent `{}` cannot start from a policy or a log", arguments.agent);
        return Err(Error::Input(format!("{cause}; use auto, psr-q or tpsr-em")));
    }
    let log_choice = LogChoice { data: arguments.data.clone(), reading: arguments.reading.clone() };
    let read = || log_choice.read(Purpose::Matching(&env.spec().problem), Some(&arguments.out));
    let given_log = (!arguments.data.is_empty()).then(read).transpose()?;

    let fingerprint = given_log.as_ref().map(|log| Fingerprint::of(&log.data));
    let mut bar = TrainingBar::new();
    let mut training = Training::live(&mut env, arguments.steps, Seed::new(arguments.seed as u64), &mut bar);
    if let Some(log) = given_log {
        training = training.with_log(log.data.into())?;
    }
    if let Some(model_file) = saved.and_then(|saved| saved.to_bytes()) {
        training = training.with_policy(model_file);
    }
    let (policy, steps) = (agent.train(&mut training)?, training.spent());
    if interrupt::has_ended_budget() {
        bar.warning(&format!("interrupted after {steps} of {} steps; this is the best policy so far", arguments.steps));
    }
    env.notes().iter().for_each(|note| bar.warning(note));
    let notes = Notes { fingerprint, ..Notes::new(&arguments.agent, steps, &bar.finish()) };
    save(&*policy, &notes, &arguments.out)?;
    conclude(&notes, discount, &arguments.out, arguments.json);
    Ok(())
}

pub fn require_discounting(discount: f64, fix: &str) -> Result<()> {
    if discount >= 1.0 {
        return Err(Error::Input(format!(
            "the discount is 1, so values are unbounded; add `{fix}` or another below 1"
        )));
    }
    Ok(())
}

fn save(policy: &dyn Policy, notes: &Notes, path: &Path) -> Result<()> {
    let fix = "use auto, tpsr, tpsr-em, psr-q, em-hmm or memoryless";
    let refusal = || Error::Input(format!("agent `{}` has no model to save; {fix}", notes.agent));
    files::write(path, &notes.added_to(policy.to_bytes().ok_or_else(refusal)?))
}

fn conclude(notes: &Notes, discount: f64, path: &Path, json: bool) {
    let Notes { steps, choices, warnings, assessment, log_digest, .. } = notes;
    warn(warnings);
    if json {
        let mut facts = json!({ "steps": steps, "discount": discount, "choices": choices, "warnings": warnings });
        if log_digest.is_some() {
            facts["assessment"] = json!(assessment);
        }
        return report(&facts, true);
    }
    report(&json!(choices), false);
    if let Some(assessment) = assessment {
        say("");
        report_assessment(assessment);
    }
    tell(format!("learned from {steps} steps with discount {discount}; wrote {}", path.display()));
}
