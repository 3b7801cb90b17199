//! `submit`: a job array of shards, and a report job that waits for it.

use super::Status;
use super::arguments::Submit;
use super::suites::conclude;
use super::terminal::{quoted, say, tell};
use crate::runner;
use psr_gym_core::{Error, Registry, Result, files};
use sha2::{Digest, Sha256};
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, Stdio};

/// Flags that `submit` sets itself.
const OWN_FLAGS: [&str; 4] = ["--array", "--wrap", "--wait", "--parsable"];
/// The Python package sets this to its interpreter. Its copy of the program finds libtorch only when started from there.
const LAUNCHER: &str = "PSR_GYM_LAUNCHER";

pub fn submit(arguments: &Submit, registry: &Registry) -> Result<Status> {
    let is_own = |word: &&OsString| {
        word.to_str()
            .is_some_and(|word| word.starts_with("-a") || OWN_FLAGS.contains(&word.split('=').next().unwrap_or(word)))
    };
    if let Some(flag) = arguments.sbatch.iter().find(is_own) {
        return Err(Error::Input(format!(
            "`submit` sets {} itself; use `--shards` or `--wait` before the `--`",
            flag.display()
        )));
    }
    let (suite, folder) = arguments.suite.load(registry)?;
    let largest_array = largest_array()?;
    let pending = runner::pending(&suite, &folder.prepare(&suite, false)?);
    let finish = || {
        conclude(std::slice::from_ref(&folder), &folder, false)
            .map(|well| if well { Status::Done } else { Status::Failed })
    };
    if pending.is_empty() {
        tell("every job is done; nothing to submit");
        return finish();
    }
    let shards = suite.series().len().min(arguments.shards.into()).min(largest_array);
    let needed: BTreeSet<usize> = pending.iter().map(|(number, ..)| number % shards).collect();

    // The tasks read a copy of the config, so that editing it while they are queued changes nothing.
    let located = |path: std::io::Result<_>| {
        path.map_err(|error| Error::Input(format!("cannot locate the program or the folder: {error}")))
    };
    let program = match std::env::var_os(LAUNCHER) {
        Some(python) => format!("{} -m psr_gym", quoted(python)),
        None => quoted(located(std::env::current_exe())?),
    };
    let (out, config) = (located(std::path::absolute(&folder.path))?, suite.to_toml());
    let work = out.join(".slurm").join(&format!("{:x}", Sha256::digest(format!("{config}{shards}")))[..12]);
    files::write(&work.join("config.toml"), config.as_bytes())?;
    let run = format!(
        "run {} --out {} --shard \"$SLURM_ARRAY_TASK_ID/{shards}\"",
        quoted(work.join("config.toml")),
        quoted(&out)
    );
    for (name, command) in [("shard.sh", run), ("report.sh", format!("report {}", quoted(&out)))] {
        files::write(&work.join(name), format!("#!/bin/sh\nexec {program} {command}\n").as_bytes())?;
    }

    let indices = needed.iter().map(usize::to_string).collect::<Vec<_>>().join(",");
    let array = sbatch(&work, "shard.sh", "%A_%a", &arguments.sbatch, &[format!("--array={indices}")])?;
    tell(format!("submitted array {array}: {} of {shards} shards; logs in {}", needed.len(), work.display()));
    let after: Vec<String> = std::iter::once(format!("--dependency=afterany:{array}"))
        .chain(arguments.wait.then(|| "--wait".to_owned()))
        .collect();
    let report = sbatch(&work, "report.sh", "%j", &arguments.sbatch, &after)?;
    if arguments.wait {
        return finish();
    }
    say(format!("Job {report} will write {} when array {array} ends.", folder.path.join("report.html").display()));
    Ok(Status::Done)
}

/// Submits a script and gives its job's id. The user's arguments override the name and log, but not `last`.
fn sbatch(work: &Path, script: &str, log: &str, user: &[OsString], last: &[String]) -> Result<String> {
    let log = format!("--output={}/{log}.log", work.to_string_lossy().replace('%', "%%"));
    let mut command = Command::new("sbatch");
    // `--quiet` would hide the job's id, and nothing that sbatch prints reaches the terminal anyway.
    let is_quiet = |word: &str| word == "-Q" || (word.len() >= "--qu".len() && "--quiet".starts_with(word));
    let user = user.iter().filter(|word| !word.to_str().is_some_and(is_quiet));
    command.args(["--parsable", "--job-name=psr-gym", &log]).args(user).args(last).arg(work.join(script));
    let output = command.stdin(Stdio::null()).output().map_err(no_slurm)?;
    let printed = String::from_utf8_lossy(&output.stdout);
    let id = printed
        .lines()
        .last()
        .and_then(|line| line.split(';').next())
        .map(str::trim)
        .filter(|id| id.parse::<u64>().is_ok());
    id.map(str::to_owned).ok_or_else(|| {
        Error::Input(format!("sbatch refused the job: {}", String::from_utf8_lossy(&output.stderr).trim()))
    })
}

/// The cluster's limit on the tasks in an array.
fn largest_array() -> Result<usize> {
    let output = Command::new("scontrol").args(["show", "config"]).stdin(Stdio::null()).output().map_err(no_slurm)?;
    let config = String::from_utf8_lossy(&output.stdout);
    let setting = |name| {
        config
            .split_once(name)?
            .1
            .trim_start_matches([' ', '='])
            .split(|c: char| !c.is_ascii_digit())
            .next()?
            .parse::<usize>()
            .ok()
    };
    match ["MaxArraySize", "max_array_tasks"].into_iter().filter_map(setting).min() {
        Some(0) => {
            Err(Error::Input("this cluster allows no job arrays; submit `psr-gym run --shard I/N` yourself".to_owned()))
        }
        limit => Ok(limit.unwrap_or(1000)),
    }
}

fn no_slurm(error: std::io::Error) -> Error {
    Error::Input(format!(
        "cannot run Slurm's `sbatch` and `scontrol`: {error}; submit from a login node, or use `psr-gym run`"
    ))
}
