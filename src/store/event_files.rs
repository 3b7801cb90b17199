//! The event files of one series, which is one run to TensorBoard. Each job has a file.
//!
//! A running TensorBoard never reads a name twice, takes files in the order of their names, and drops
//! the later points of a curve when an earlier one arrives. So every name holds the time and the
//! budget, and when a job is not simply the next of its series, all the files get new names.
//!
//! The series must be locked while its files are changed.

use super::tensorboard::Events;
use psr_gym_core::{Error, Result, files};
use std::fs::DirEntry;
use std::path::{Path, PathBuf};
use std::time::Duration;

const PREFIX: &str = "events.out.tfevents.";
const SUFFIX: &str = ".psr-gym";
/// In place of a budget, marks the file that holds a restart.
const RESTART: usize = 0;
/// TensorBoard's Python reader stops for good if the file that it is at disappears. So an old name
/// stays as an empty file for at least this long.
const GRACE: Duration = Duration::from_secs(600);

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct EventFile {
    train_steps: usize,
    path: PathBuf,
}

struct Series<'a> {
    folder: &'a Path,
    /// The files that hold events, by budget.
    files: Vec<EventFile>,
    /// Microseconds since 1970, and later than in any name so far.
    time: u128,
}

/// Stores the events of the job with this budget, in place of any that it had, and gives their file.
pub fn store(folder: &Path, train_steps: usize, events: &[u8]) -> Result<PathBuf> {
    let series = Series::open(folder)?;
    if series.files.iter().all(|file| file.train_steps < train_steps) {
        return files::write(&series.name(train_steps), events).map(|()| series.name(train_steps));
    }
    series.restart()?;
    let jobs = || series.files.iter().filter(|file| file.train_steps != RESTART);
    jobs().filter(|file| file.train_steps < train_steps).try_for_each(|file| series.copy(file))?;
    files::write(&series.name(train_steps), events)?;
    jobs().filter(|file| file.train_steps > train_steps).try_for_each(|file| series.copy(file))?;
    series.empty_old_files().map(|()| series.name(train_steps))
}

/// The events of the job with this budget, unless they are gone.
pub fn read(folder: &Path, train_steps: usize) -> Option<Vec<u8>> {
    let entries = std::fs::read_dir(folder).ok()?.flatten();
    let is_own =
        |entry: &DirEntry| parse(&entry.file_name().to_string_lossy()).is_some_and(|name| name.1 == train_steps);
    entries.filter(is_own).filter_map(|entry| std::fs::read(entry.path()).ok()).find(|events| !events.is_empty())
}

/// Removes the events of every job.
pub fn clear(folder: &Path) -> Result<()> {
    let series = Series::open(folder)?;
    if series.files.iter().all(|file| file.train_steps == RESTART) {
        return Ok(());
    }
    series.restart()?;
    series.empty_old_files()
}

impl<'a> Series<'a> {
    /// Lists the files, and removes the empty ones whose time is up.
    fn open(folder: &'a Path) -> Result<Self> {
        let time = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros();
        let mut series = Self { folder, files: Vec::new(), time };
        for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
            let (Some((time, train_steps)), Ok(facts)) =
                (parse(&entry.file_name().to_string_lossy()), entry.metadata())
            else {
                continue;
            };
            series.time = series.time.max(u128::from(time) + 1);
            if facts.len() > 0 {
                series.files.push(EventFile { train_steps, path: entry.path() });
            } else if facts.modified().is_ok_and(|time| time.elapsed().is_ok_and(|age| age > GRACE)) {
                files::remove(&entry.path())?;
            }
        }
        series.files.sort();
        Ok(series)
    }

    fn name(&self, train_steps: usize) -> PathBuf {
        self.folder.join(format!("{PREFIX}{:016}.{train_steps:010}{SUFFIX}", self.time))
    }

    fn restart(&self) -> Result<()> {
        files::write(&self.name(RESTART), Events::restart().bytes())
    }

    fn copy(&self, file: &EventFile) -> Result<()> {
        let events = std::fs::read(&file.path).map_err(|source| Error::Write { path: file.path.clone(), source })?;
        files::write(&self.name(file.train_steps), &events)
    }

    fn empty_old_files(&self) -> Result<()> {
        self.files.iter().try_for_each(|file| files::write(&file.path, &[]))
    }
}

/// The time and the budget in a name. Release 0.1 wrote no time.
fn parse(name: &str) -> Option<(u64, usize)> {
    let middle = name.strip_prefix(PREFIX)?.strip_suffix(SUFFIX)?;
    let (time, train_steps) = middle.split_once('.').unwrap_or(("0", middle));
    time.parse().ok().zip(train_steps.parse().ok())
}
