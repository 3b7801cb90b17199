//! `inspect`, and the account of a log that `fit` and `predict` give too.

use super::arguments::{Inspect, LogChoice, LogReading};
use super::refuse_overwriting;
use super::terminal::{report, say, tell, warn};
use psr_gym_core::{Dataset, Episode, Error, Result, Space};
use psr_gym_logs::{Layout, Log, Purpose, ReadOptions};
use serde_json::json;
use sha2::{Digest, Sha256};
use std::path::Path;

/// A list of names stops after this many.
const NAMES_SHOWN: usize = 8;

impl LogChoice {
    pub fn paths(&self) -> Vec<&Path> {
        self.data.iter().map(AsRef::as_ref).collect()
    }

    fn open(&self, purpose: Purpose) -> Result<Log> {
        let LogReading { columns, layout, names, missing, ends, extra_rows, actions, observe_reward } = &self.reading;
        let mut options = ReadOptions::default();
        options.columns = columns.join(",");
        options.layout = *layout;
        options.names = names.join(",");
        options.missing = missing.as_ref().map(|codes| codes.join(","));
        options.ends = *ends;
        options.extra_rows = *extra_rows;
        options.actions = *actions;

        // A problem that observes rewards needs them in the log, beside its plain observations.
        let (purpose, observes_reward) = match purpose {
            Purpose::Learning => (purpose, *observe_reward),
            Purpose::Matching(problem) if problem.without_reward.is_some() => {
                (Purpose::Matching(problem.plain()), true)
            }
            Purpose::Predicting(problem) | Purpose::Assessing(problem) if problem.without_reward.is_some() => {
                (Purpose::Assessing(problem.plain()), true)
            }
            _ if *observe_reward => {
                return Err(Error::Input(
                    "the model does not observe rewards; leave out `--observe-reward`".to_owned(),
                ));
            }
            _ => (purpose, false),
        };
        let mut log = Log::read(&self.paths(), &options, purpose)?;
        if observes_reward {
            log.data = log.data.with_reward()?;
        }
        Ok(log)
    }

    /// Reads the log, and says how on standard error. It refuses an `out` that is one of the log's files.
    pub fn read(&self, purpose: Purpose, out: Option<&Path>) -> Result<Log> {
        let log = self.open(purpose)?;
        out.map_or(Ok(()), |out| refuse_overwriting(out, &log.files().map(AsRef::as_ref).collect::<Vec<_>>()))?;
        let given: Vec<String> = self.data.iter().map(|path| path.display().to_string()).collect();
        tell(format!("read {}:", listed(&given, ", ")));
        account(&log).iter().for_each(|line| tell(format!("  {line}")));
        warn(&log.reading.warnings);
        Ok(log)
    }
}

pub fn inspect(arguments: &Inspect) -> Result<()> {
    let log = arguments.log.open(Purpose::Learning)?;
    warn(&log.reading.warnings);
    if !arguments.json {
        account(&log).iter().for_each(say);
        return Ok(());
    }
    let (data, reading, problem) = (&log.data, &log.reading, log.data.problem());
    let symbols = problem.observations.names();
    let facts = json!({
        "roles": reading.roles.iter().cloned().collect::<serde_json::Value>(),
        "ignored": reading.ignored,
        "layout": if reading.layout == Layout::Before { "before" } else { "after" },
        "episodes": data.episodes().len(),
        "steps": data.steps(),
        "actions": problem.actions.len(),
        "observations": symbols.map_or_else(|| json!(problem.observations), |names| names.len().into()),
        "gaps": reading.gaps,
        "warnings": reading.warnings,
        "notes": reading.notes,
        "action_names": problem.actions,
        "action_bounds": problem.real_actions.as_ref().map(|space| &space.bounds),
        "observation_names": symbols,
        "discount": problem.discount,
    });
    report(&facts, true);
    Ok(())
}

fn account(Log { data, reading, .. }: &Log) -> Vec<String> {
    let roles: Vec<String> =
        reading.roles.iter().map(|(role, names)| format!("{role}={}", listed(names, "+"))).collect();
    let layout = match reading.layout {
        Layout::Before => "before (a row's observation came before its action)",
        _ => "after (a row's observation followed its action)",
    };
    let problem = data.problem();
    let observations = match &problem.observations {
        Space::Discrete(names) => format!("{} symbols ({})", names.len(), listed(names, ", ")),
        space @ Space::Bytes(_) => format!("{} bytes each", space.size()),
        space => match problem.sensor_names() {
            Some(names) => format!("{} real values each ({})", space.size(), listed(names, ", ")),
            None => format!("{} real values each", space.size()),
        },
    };
    let actions = match &problem.real_actions {
        Some(space) => format!("{} real values each ({})", space.components(), listed(&space.ranges(), ", ")),
        None => format!("{} ({})", problem.actions.len(), listed(&problem.actions, ", ")),
    };
    let mut lines = vec![
        format!("roles: {}", roles.join(", ")),
        format!("ignored: {}", if reading.ignored.is_empty() { "none".to_owned() } else { reading.ignored.join(", ") }),
        format!("layout: {layout}"),
        format!("episodes: {}", data.episodes().len()),
        format!("steps: {}", data.steps()),
        format!("actions: {actions}"),
        format!("observations: {observations}"),
        format!("gaps: {}", reading.gaps),
    ];
    lines.extend(reading.notes.iter().map(|note| format!("note: {note}")));
    lines
}

fn listed(names: &[String], joint: &str) -> String {
    match names.split_at_checked(NAMES_SHOWN) {
        Some((first, [_, .., last])) => format!("{}{joint}…{joint}{last}", first.join(joint)),
        _ => names.join(joint),
    }
}

/// Enough to know a log again, however its file is saved.
pub fn log_digest(data: &Dataset) -> String {
    let mut hasher = Sha256::new();
    for step in data.episodes().flat_map(Episode::transitions) {
        hasher.update(
            [step.action as u64, step.observation.symbol().unwrap_or(0) as u64].map(u64::to_le_bytes).as_flattened(),
        );
    }
    let mut first_values = Vec::new();
    data.observations()
        .filter(|seen| seen.known().is_some() && seen.symbol().is_none())
        .take(1)
        .for_each(|seen| seen.append_to(&mut first_values));
    first_values.iter().for_each(|value| hasher.update(value.to_le_bytes()));
    format!("{:x}", hasher.finalize())
}
