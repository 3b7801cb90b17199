//! The run folder.
//!
//! A job is finished when its `result.json` exists, and that is written last. Everything is written
//! under a lock and renamed into place, so a run can be killed at any moment, or share the folder with another.

mod event_files;
mod record;
pub mod tensorboard;

pub use record::{FORMAT, Record, References, VERSION};

use crate::config::{Series, Suite};
use psr_gym_core::{Error, Result, files};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::collections::{HashMap, HashSet};
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

const MARKER: &str = "run.json";
const RESULT: &str = "result.json";
pub const MODEL: &str = "model.safetensors";
pub const VIEW: &str = "model.html";

#[derive(Clone, Debug)]
pub struct RunFolder {
    pub path: PathBuf,
}

/// `run.json`: marks the folder as ours, and says which jobs its latest config asks for.
#[derive(Default, Serialize, Deserialize)]
pub struct Marker {
    format: u64,
    pub name: String,
    seeds: Vec<usize>,
    /// Each environment's name, budgets and agents.
    envs: Vec<(String, Vec<usize>, Vec<String>)>,
}

impl Marker {
    /// How many of the jobs asked for have no record.
    pub fn unfinished(&self, records: &[Record]) -> usize {
        let done: HashSet<_> = records.iter().map(Record::key).collect();
        let of_env = |(env, budgets, agents): &(String, Vec<usize>, Vec<String>)| {
            let series = agents.iter().flat_map(|agent| self.seeds.iter().map(move |&seed| (agent, seed)));
            series
                .map(|(agent, seed)| {
                    budgets
                        .iter()
                        .filter(|&&steps| !done.contains(&(env.as_str(), agent.as_str(), seed, steps)))
                        .count()
                })
                .sum::<usize>()
        };
        self.envs.iter().map(of_env).sum()
    }
}

/// Held while writing. The system releases it when the process ends, however it ends.
pub struct Lock {
    _file: File,
}

impl RunFolder {
    /// Readies the folder for `suite`, and gives the records in it. Refuses if that would mix results
    /// of different options, unless `force` first removes the results of the suite's agents.
    pub fn prepare(&self, suite: &Suite, force: bool) -> Result<Vec<Record>> {
        self.refuse_foreign()?;
        let _lock = self.lock()?;
        let mut records = self.records()?;
        if force {
            let pairs: HashSet<_> =
                suite.series().iter().map(|series| (&series.env.name, &series.agent.name)).collect();
            let envs: HashMap<_, _> = suite.series().iter().map(|&series| (&series.env.name, series)).collect();
            let stale_env = |record: &Record| {
                envs.get(&record.env.name)
                    .is_some_and(|&series| Record::new(series, 0).env.change_from(&record.env).is_some())
            };
            let replaced = records
                .extract_if(.., |record| pairs.contains(&(&record.env.name, &record.agent.name)) || stale_env(record));
            replaced.collect::<Vec<_>>().iter().try_for_each(|record| self.remove(record))?;
        }
        self.refuse_changes(suite, &records)?;
        let agents = |env| {
            suite.agents.iter().filter(|agent| agent.envs.contains(&env)).map(|agent| agent.name.clone()).collect()
        };
        let envs = suite
            .envs
            .iter()
            .enumerate()
            .map(|(index, env)| (env.name.clone(), env.train_steps.clone(), agents(index)))
            .collect();
        write_json(
            &self.path.join(MARKER),
            &Marker { format: FORMAT, name: suite.name.clone(), seeds: suite.seeds.clone(), envs },
        )?;
        files::write(&self.path.join("config.toml"), suite.to_toml().as_bytes())?;
        Ok(records)
    }

    /// Readies the folder for a report on other runs.
    pub fn prepare_for_report(&self, name: &str) -> Result<()> {
        self.refuse_foreign()?;
        let (_lock, marker) = (self.lock()?, self.path.join(MARKER));
        if marker.exists() {
            Ok(())
        } else {
            write_json(&marker, &Marker { format: FORMAT, name: name.to_owned(), ..Marker::default() })
        }
    }

    pub fn refuse_changes(&self, suite: &Suite, records: &[Record]) -> Result<()> {
        let (mut envs, mut agents) = (HashMap::new(), HashMap::new());
        for series in suite.series() {
            envs.entry(&series.env.name).or_insert_with(|| Record::new(series, 0).env);
            agents.entry(&series.agent.name).or_insert_with(|| Record::new(series, 0).agent);
        }
        let change = |record: &Record| {
            let env = envs.get(&record.env.name)?;
            env.change_from(&record.env).or_else(|| agents.get(&record.agent.name)?.change_from(&record.agent))
        };
        records
            .iter()
            .filter(|record| record.error.is_none())
            .find_map(change)
            .map_or(Ok(()), |change| Err(self.conflict(&change)))
    }

    pub fn conflict(&self, change: &str) -> Error {
        let fix = "give the entry a new `name`, choose another `--out`, or replace the old results with `--force`";
        Error::file(&self.path, format!("holds results of other settings: {change}; {fix}"))
    }

    pub fn marker(&self) -> Result<Marker> {
        let not_ours = || {
            Error::file(
                &self.path,
                format!("is not a psr-gym run: it has no {MARKER}; give the folder that `run` printed"),
            )
        };
        read_json(&self.path.join(MARKER))?.ok_or_else(not_ours)
    }

    /// Every finished job, in the order of `results.csv`.
    pub fn records(&self) -> Result<Vec<Record>> {
        let folders = |folder: PathBuf| {
            std::fs::read_dir(folder)
                .into_iter()
                .flatten()
                .flatten()
                .filter(|entry| entry.file_type().is_ok_and(|kind| !kind.is_file()))
        };
        let named = |prefix: &'static str| {
            move |entry: &std::fs::DirEntry| entry.file_name().to_string_lossy().starts_with(prefix)
        };
        let agents = folders(self.path.clone()).flat_map(|env| folders(env.path()));
        let series = agents.flat_map(|agent| folders(agent.path())).filter(named("seed-"));
        let mut records = Vec::new();
        for job in series.flat_map(|series| folders(series.path())).filter(named("steps-")) {
            // A copy that the user has put aside under another name is not a second result.
            records.extend(read_record(&job.path())?.filter(|record| self.job(record) == record.folder));
        }
        records.sort_by(|a, b| a.key().cmp(&b.key()));
        Ok(records)
    }

    pub fn job(&self, record: &Record) -> PathBuf {
        self.series_of(record).join(format!("steps-{}", record.train_steps))
    }

    /// The record of the same job, if it has finished.
    pub fn finished(&self, job: &Record) -> Result<Option<Record>> {
        read_record(&self.job(job))
    }

    /// Stores a finished job. `extras` are files for its folder.
    pub fn save(&self, record: &Record, events: &[u8], extras: &[(String, Vec<u8>)]) -> Result<()> {
        let folder = self.job(record);
        extras.iter().try_for_each(|(name, bytes)| files::write(&folder.join(name), bytes))?;
        self.save_events(record, events)?;
        write_json(&folder.join(RESULT), record)
    }

    /// Stores a job's events in place of any that it had, and gives their file.
    pub fn save_events(&self, job: &Record, events: &[u8]) -> Result<PathBuf> {
        event_files::store(&self.series_of(job), job.train_steps, events)
    }

    /// Locks the folder as a whole.
    pub fn lock(&self) -> Result<Lock> {
        let unwritable = |error| {
            Error::file(
                &self.path,
                format!("the output folder cannot be written ({error}); choose another with `--out`"),
            )
        };
        files::check_writable(&self.path.join(MARKER))?;
        Ok(lock(&self.path, true).map_err(unwritable)?.expect("waiting always gives the lock"))
    }

    /// Locks one series. Unless asked to `wait`, gives `None` if another process has it.
    pub fn lock_series(&self, series: Series, wait: bool) -> Result<Option<Lock>> {
        lock(&self.series(&series.env.name, &series.agent.name, series.seed), wait)
    }

    fn series(&self, env: &str, agent: &str, seed: usize) -> PathBuf {
        self.path.join(env).join(agent).join(format!("seed-{seed}"))
    }

    fn series_of(&self, record: &Record) -> PathBuf {
        self.series(&record.env.name, &record.agent.name, record.seed)
    }

    fn refuse_foreign(&self) -> Result<()> {
        let foreign =
            ["config.toml", "results.csv", "report.html"].into_iter().find(|name| self.path.join(name).exists());
        match (self.path.join(MARKER).exists(), foreign) {
            (true, _) => self.marker().map(drop),
            (false, Some(name)) => Err(Error::file(
                &self.path,
                format!("holds a {name} that psr-gym did not write; choose another `--out`"),
            )),
            (false, None) => Ok(()),
        }
    }

    /// Removes what a job wrote and the events of its series, whose jobs are always replaced together.
    fn remove(&self, record: &Record) -> Result<()> {
        let folder = self.job(record);
        let _lock = lock(&self.series_of(record), true)?;
        let figures = record.figures.iter().map(|name| folder.join(format!("{name}.png")));
        [folder.join(RESULT), folder.join(MODEL), folder.join(VIEW)]
            .into_iter()
            .chain(figures)
            .try_for_each(|path| files::remove(&path))?;
        event_files::clear(&self.series_of(record))
    }
}

/// The steps and values of one of a stored job's curves. Beside other budgets, its tag ends in its own.
pub fn stored_curve(record: &Record, tag: &str) -> Vec<(usize, f64)> {
    let events = record.folder.parent().and_then(|series| event_files::read(series, record.train_steps));
    let with_budget = format!("{tag}/{}", record.train_steps);
    tensorboard::scalars(&events.unwrap_or_default(), |own| own == tag || own == with_budget)
}

fn lock(folder: &Path, wait: bool) -> Result<Option<Lock>> {
    let path = folder.join(".lock");
    let file = std::fs::create_dir_all(folder).and_then(|()| File::options().create(true).append(true).open(&path));
    let file = file.map_err(|source| Error::Write { path, source })?;
    // On a file system without locks, two runs may do a job twice, but each file is still replaced whole.
    match file.try_lock() {
        Err(TryLockError::WouldBlock) if !wait => return Ok(None),
        Err(TryLockError::WouldBlock) => drop(file.lock()),
        _ => {}
    }
    Ok(Some(Lock { _file: file }))
}

fn read_record(folder: &Path) -> Result<Option<Record>> {
    let path = folder.join(RESULT);
    let record = read_json::<Record>(&path)?.map(|record| Record { folder: folder.to_owned(), ..record });
    match record
        .iter()
        .flat_map(|record| &record.figures)
        .all(|name| name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_'))
    {
        true => Ok(record),
        false => {
            Err(Error::file(&path, "names a figure that is not a plain name; delete the file to run its job again"))
        }
    }
}

/// `None` if there is no such file.
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u64,
    }
    let bytes = match std::fs::read(path) {
        Err(error) if matches!(error.kind(), std::io::ErrorKind::NotFound | std::io::ErrorKind::NotADirectory) => {
            return Ok(None);
        }
        read => read.map_err(|error| Error::file(path, format!("cannot be read: {error}")))?,
    };
    let damaged =
        |error| Error::file(path, format!("is damaged, or not psr-gym's ({error}); move it away to run its job again"));
    match serde_json::from_slice(&bytes).map_err(damaged)? {
        Versioned { format } if format > FORMAT => {
            Err(Error::file(path, format!("has format version {format}, newer than {FORMAT}; upgrade psr-gym")))
        }
        _ => serde_json::from_slice(&bytes).map(Some).map_err(damaged),
    }
}

pub fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    let text = serde_json::to_string_pretty(value)
        .map_err(|error| Error::Write { path: path.to_owned(), source: error.into() })?;
    files::write(path, (text + "\n").as_bytes())
}
