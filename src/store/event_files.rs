//! The event files of one series, which is one run to TensorBoard. Each job has a file.
//!
//! A running TensorBoard never reads a name twice, takes files in the order of their names, and drops
//! the later points of a curve when an earlier one arrives. So every name holds the time and the
//! budget, and when a job is not simply the next of its series, all the files get new names.

use super::tensorboard::Events;
use crate::files;
use psr_gym_core::{Error, Result};
use std::path::{Path, PathBuf};

const PREFIX: &str = "events.out.tfevents.";
const SUFFIX: &str = ".psr-gym";
/// In place of a budget, marks the file that holds a restart.
const RESTART: usize = 0;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct EventFile {
    train_steps: usize,
    /// Microseconds since 1970; 0 in the names that release 0.1 gave.
    time: u128,
    path: PathBuf,
}

/// Stores the events of the job with this budget in place of any that it had, or with `None` removes
/// them. The series must be locked.
pub fn replace(series: &Path, train_steps: usize, events: Option<&[u8]>) -> Result<()> {
    let known = list(series);
    let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros();
    let time = known.iter().map(|file| file.time + 1).fold(now, u128::max);
    let named = |train_steps: usize| series.join(format!("{PREFIX}{time:016}.{train_steps:010}{SUFFIX}"));
    let write = || events.map_or(Ok(()), |events| files::write(&named(train_steps), events));
    if known.iter().all(|file| file.train_steps < train_steps) {
        return write();
    }

    let rename = |file: &&EventFile| {
        let renamed = std::fs::rename(&file.path, named(file.train_steps));
        renamed.map_err(|source| Error::Write { path: file.path.clone(), source })
    };
    let (replaced, kept): (Vec<_>, Vec<_>) =
        known.iter().partition(|file| [RESTART, train_steps].contains(&file.train_steps));
    let (earlier, later) = kept.split_at(kept.partition_point(|file| file.train_steps < train_steps));
    files::write(&named(RESTART), Events::restart().bytes())?;
    replaced.iter().try_for_each(|file| files::remove(&file.path))?;
    earlier.iter().try_for_each(rename)?;
    write()?;
    later.iter().try_for_each(rename)
}

/// By budget.
fn list(series: &Path) -> Vec<EventFile> {
    let parse = |path: PathBuf| {
        let middle = path.file_name()?.to_str()?.strip_prefix(PREFIX)?.strip_suffix(SUFFIX)?;
        let (time, train_steps) = middle.split_once('.').unwrap_or(("0", middle));
        Some(EventFile { train_steps: train_steps.parse().ok()?, time: time.parse::<u64>().ok()?.into(), path })
    };
    let entries = std::fs::read_dir(series).into_iter().flatten().flatten();
    let mut known: Vec<EventFile> = entries.filter_map(|entry| parse(entry.path())).collect();
    known.sort();
    known
}
