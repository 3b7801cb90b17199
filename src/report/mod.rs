//! From finished jobs to `results.csv`, `report.html`, its charts as files, and the table in the terminal.

mod charts;
mod contests;
mod page;
mod statistics;
mod summary;
mod training;

pub use summary::Summary;

use crate::evaluation::Metrics;
use crate::store::{Record, RunFolder};
use psr_gym_core::{Error, Result, files};
use psr_gym_logs::spreadsheet_text;
use serde_json::{Value, json};
use std::collections::{HashMap, HashSet};

/// The records of one or more runs.
pub struct Gathered {
    name: String,
    pub records: Vec<Record>,
    pub unfinished: usize,
}

impl Gathered {
    /// Merges runs. A job that is in several counts once; one name for two different things is refused.
    pub fn from(runs: &[RunFolder]) -> Result<Self> {
        let markers = runs.iter().map(RunFolder::marker).collect::<Result<Vec<_>>>()?;
        let mut records = runs.iter().map(RunFolder::records).collect::<Result<Vec<_>>>()?.concat();
        let (mut envs, mut agents) = (HashMap::new(), HashMap::new());
        for record in records.iter().filter(|record| record.error.is_none()) {
            let (env, agent) = (
                *envs.entry(&record.env.name).or_insert(record),
                *agents.entry((&record.env.name, &record.agent.name)).or_insert(record),
            );
            if let Some(change) = record.env.change_from(&env.env).or_else(|| record.agent.change_from(&agent.agent)) {
                return Err(Error::file(
                    &record.folder,
                    format!("cannot be merged with the other results: {change}; give one of them another `name`"),
                ));
            }
        }
        records.sort_by(|a, b| (a.key(), a.error.is_some()).cmp(&(b.key(), b.error.is_some())));
        records.dedup_by(|later, first| later.key() == first.key());
        count_seeds_without_success(&mut records);
        let mut names: Vec<&str> = markers.iter().map(|marker| marker.name.as_str()).collect();
        names.dedup();
        Ok(Self {
            name: names.join(" + "),
            unfinished: markers.iter().map(|marker| marker.unfinished(&records)).sum(),
            records,
        })
    }

    /// The rows of `results.csv`, each an object.
    pub fn rows(&self) -> Vec<Value> {
        self.records.iter().map(|record| columns().zip(cells(record)).collect()).collect()
    }

    /// Writes `results.csv`, `report.html` and `figures/`.
    pub fn write(&self, out: &RunFolder) -> Result<Summary<'_>> {
        let summary = Summary::new(&self.name, &self.records, self.unfinished);
        files::write(&out.path.join("results.csv"), &results_csv(&self.records))?;
        let page = page::render(&summary, &out.path)?;
        for (path, svg) in &page.figures {
            files::write(&out.path.join(path), svg.as_bytes())?;
        }
        files::write(&out.path.join("report.html"), page.html.as_bytes())?;
        Ok(summary)
    }
}

/// Some environments speak of success only when there is one. If a job had one, then a job that heard
/// nothing had a rate of 0. Jobs from before the option `success` existed are kept apart.
fn count_seeds_without_success(records: &mut [Record]) {
    let task = |record: &Record| (record.env.name.clone(), record.env.options.get("success").map(ToString::to_string));
    let judged: HashSet<_> = records.iter().filter(|record| record.metrics.success_rate.is_some()).map(task).collect();
    for record in records.iter_mut().filter(|record| record.error.is_none() && judged.contains(&task(record))) {
        record.metrics.success_rate.get_or_insert(0.0);
    }
}

const JOB_COLUMNS: [&str; 6] = ["env", "agent", "seed", "train_steps", "status", "error"];
const PROVENANCE_COLUMNS: [&str; 7] =
    ["privileged", "version", "env_options", "agent_options", "choices", "warnings", "ceiling_gap"];

fn columns() -> impl Iterator<Item = &'static str> {
    JOB_COLUMNS.into_iter().chain(Metrics::default().columns().map(|column| column.0)).chain(PROVENANCE_COLUMNS)
}

/// A job's value in each of the [`columns`], or null.
fn cells(record: &Record) -> impl Iterator<Item = Value> {
    let Record { env, agent, seed, train_steps, error, privileged, version, choices, warnings, .. } = record;
    let status = if error.is_none() { "ok" } else { "failed" };
    let job = [json!(env.name), json!(agent.name), json!(seed), json!(train_steps), json!(status), json!(error)];
    let metrics = record.metrics.columns().map(|column| json!(column.2));
    let nested = [json!(env.options), json!(agent.options), json!(choices)].map(|value| json!(value.to_string()));
    let warnings = json!((!warnings.is_empty()).then(|| warnings.join(" | ")));
    job.into_iter()
        .chain(metrics)
        .chain([json!(privileged), json!(version)])
        .chain(nested)
        .chain([warnings, json!(record.ceiling_gap())])
}

fn results_csv(records: &[Record]) -> Vec<u8> {
    let text = |cell: Value| match cell {
        Value::Null => String::new(),
        Value::String(text) => spreadsheet_text(&text),
        Value::Number(number) if number.is_f64() => number.as_f64().unwrap_or_default().to_string(),
        other => other.to_string(),
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    let written = writer
        .write_record(columns())
        .and_then(|()| records.iter().try_for_each(|record| writer.write_record(cells(record).map(text))));
    written.ok().and(writer.into_inner().ok()).expect("writing to memory cannot fail")
}
