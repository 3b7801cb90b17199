//! `run` and `report`.

use super::Status;
use super::arguments::{Report, Run, SuiteChoice};
use super::terminal::{self, Bars, quoted, say, tell, warn};
use crate::config::Suite;
use crate::report::Gathered;
use crate::runner;
use crate::store::{Record, RunFolder, VERSION};
use psr_gym_core::{Registry, Result};
use serde_json::json;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;

/// The terminal shows this many failures and warnings; the report has them all.
const MOST_PROBLEMS: usize = 30;

impl SuiteChoice {
    pub fn load(&self, registry: &Registry) -> Result<(Suite, RunFolder)> {
        let suite = Suite::load(&self.config, &self.set, registry)?;
        warn(&suite.warnings);
        let path = self.out.clone().unwrap_or_else(|| Path::new("runs").join(&suite.name));
        Ok((suite, RunFolder { path }))
    }
}

pub fn run(arguments: &Run, registry: &Registry) -> Result<Status> {
    let (suite, folder) = arguments.suite.load(registry)?;
    let records = match (arguments.dry_run, arguments.force) {
        (true, true) => Vec::new(),
        (true, false) => {
            folder.records().and_then(|records| folder.refuse_changes(&suite, &records).map(|()| records))?
        }
        (false, force) => folder.prepare(&suite, force)?,
    };
    let (shard, shards) = arguments.shard.unwrap_or((0, 1));
    let mut work = runner::pending(&suite, &records);
    let earlier = records.iter().find(|record| record.error.is_none() && record.version != VERSION);
    if let Some(Record { version, .. }) = earlier.filter(|_| !work.is_empty()) {
        let cause =
            format!("the folder holds results of psr-gym {version}, and this is {VERSION}, whose defaults may differ");
        warn(&[format!("{cause}; to keep them apart, choose another `--out`, or replace them with `--force`")]);
    }
    drop(records);
    work.retain(|&(number, ..)| number % shards == shard);
    let jobs: usize = work.iter().map(|(.., budgets)| budgets.len()).sum();
    let all: usize = suite.series().iter().map(|series| series.env.train_steps.len()).sum();
    tell(format!("{}: {jobs} of {all} jobs to run, into {}", suite.name, folder.path.display()));
    if arguments.dry_run {
        work.iter().for_each(|(_, series, budgets)| {
            budgets.iter().for_each(|&steps| say(Record::new(*series, steps).title()))
        });
        return Ok(Status::Done);
    }
    let bars = Bars::new(jobs);
    runner::run(&suite, &folder, &work, arguments.jobs.map_or_else(allotted_cores, usize::from), &bars)?;
    let (failed, refused) = (bars.failed.load(Relaxed), bars.refused.load(Relaxed));
    drop(bars);
    conclude(std::slice::from_ref(&folder), &folder, arguments.json)?;
    Ok(match failed {
        0 => Status::Done,
        _ if refused == jobs => Status::BadInput,
        _ => Status::Failed,
    })
}

pub fn report(arguments: &Report) -> Result<Status> {
    let runs: Vec<RunFolder> = arguments.runs.iter().map(|path| RunFolder { path: path.clone() }).collect();
    let own = if let [run] = &runs[..] { run.path.clone() } else { PathBuf::from("runs/merged") };
    let out = RunFolder { path: arguments.out.clone().unwrap_or(own) };
    let names = runs.iter().map(|run| Ok(run.marker()?.name)).collect::<Result<Vec<_>>>()?;
    out.prepare_for_report(&names.join(" + "))?;
    conclude(&runs, &out, false).map(|_| Status::Done)
}

/// Writes the report on `runs` into `out`, and prints its tables. Gives whether every job is done and well.
pub fn conclude(runs: &[RunFolder], out: &RunFolder, json: bool) -> Result<bool> {
    let lock = out.lock()?;
    let gathered = Gathered::from(runs)?;
    let summary = gathered.write(out)?;
    drop(lock);

    if json {
        let (table, notes) = (summary.results(), summary.notes());
        let table = json!({ "text": table.plain(), "html": table.html(), "notes": notes });
        terminal::report(&json!({ "out": out.path.to_string_lossy(), "rows": gathered.rows(), "table": table }), true);
    } else {
        say(summary.results().plain());
        if summary.standings.len() > 1 && summary.standings.iter().any(|standing| standing.scores.len() > 1) {
            say(summary.ranking().plain());
        }
        summary.notes().iter().for_each(say);
    }
    summary.mixed_releases().iter().for_each(tell);
    let problems = summary.problems();
    problems.iter().take(MOST_PROBLEMS).for_each(tell);
    if problems.len() > MOST_PROBLEMS {
        tell(format!("… and {} more in the report", problems.len() - MOST_PROBLEMS));
    }
    let print: fn(String) = if json { tell } else { say };
    print(format!("\nResults: {}\nReport:  {}", out.path.display(), out.path.join("report.html").display()));
    runs.iter().for_each(|run| print(format!("Compare: tensorboard --logdir {}", quoted(&run.path))));
    Ok(gathered.unfinished == 0 && gathered.records.iter().all(|record| record.error.is_none()))
}

/// Slurm may allot fewer cores than the process can see.
pub fn allotted_cores() -> usize {
    let visible = std::thread::available_parallelism().map_or(1, usize::from);
    let allotted = ["SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"]
        .into_iter()
        .find_map(|name| std::env::var(name).ok()?.parse().ok());
    allotted.unwrap_or(visible).clamp(1, visible)
}
