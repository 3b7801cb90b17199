//! Reading a log, stage by stage: files → table → steps → order → observations → episodes → doubts.

use crate::actions::ActionValues;
use crate::cells::{self, Numbers};
use crate::episodes::{self, Rows, Source};
use crate::labels::Labels;
use crate::observations::{Observations, Part, Reader};
use crate::options::{ExtraRows, Layout, ReadOptions, Role};
use crate::order::Entry;
use crate::reading::Reading;
use crate::roles::Roles;
use crate::spaces::{add_unseen, match_labels, problem};
use crate::steps::Steps;
use crate::table::{Cells, Table, Texts};
use crate::{doubts, ends, fillers, formats, layout, missing, naming, order, resets, rlds, totals, wide};
use psr_gym_core::{Dataset, Error, Problem, Result, Space};
use std::path::{Path, PathBuf};

/// The name of the key that tells several files apart.
const FILE_KEY: &str = "file";

/// What a log is read for.
#[derive(Clone, Copy)]
pub enum Purpose<'a> {
    /// The log's own names make the spaces.
    Learning,
    /// It must fit a model's spaces.
    Matching(&'a Problem),
    /// The same, but the actions and symbols that the model has never seen are added after its own.
    Assessing(&'a Problem),
    /// Such actions are added, and such symbols are read as missing. Rewards may be missing too.
    Predicting(&'a Problem),
}

/// A dataset, with how it was read and where its steps are in the file.
pub struct Log {
    /// The steps.
    pub data: Dataset,
    /// How they were read.
    pub reading: Reading,
    /// For each step of the dataset.
    sources: Vec<Source>,
    /// The names and cells of the key columns, those of the episode first.
    keys: Vec<(String, Texts)>,
    episode_keys: usize,
    table: Table,
    /// The log's own symbols, if its observations are discrete.
    symbols: Labels,
}

impl Log {
    /// Reads one log from files or folders.
    pub fn read(paths: &[&Path], options: &ReadOptions, purpose: Purpose) -> Result<Self> {
        let (target, needs_rewards) = match purpose {
            Purpose::Learning => (None, true),
            Purpose::Matching(problem) | Purpose::Assessing(problem) => (Some(problem), true),
            Purpose::Predicting(problem) => (Some(problem), false),
        };
        let mut reading = Reading::new();
        let (mut table, mut roles) = formats::load(paths, &options.given_columns()?, &mut reading)?;
        let path = paths[0];
        clean(&mut table, &roles, options, target, &mut reading)?;

        let mut numbers = Numbers::default();
        let mut steps = Steps::read(&table, &mut roles, &mut numbers, &mut reading)?;
        let mut entries = order::arrange(&table, &mut roles, &steps, &mut reading)?;
        let knows_layout = settle_episodes(&table, &mut roles, options, &mut steps, &mut entries, &mut reading)?;

        let (keys, episode_keys) = keys(&table, &roles)?;
        let reward_stands_in = use_reward_as_observation(&table, &mut roles, &mut reading)?;
        reading.describe_columns(&table, &roles, needs_rewards);
        let mut parts = match reward_stands_in {
            true => vec![rewards_as_observations(&table, &roles, &steps)],
            false => take_observations(&mut table, &roles)?,
        };
        table.columns.clear();
        if let Some(model) = target {
            naming::line_up(&mut parts, model, &mut reading);
        }
        let observations =
            Reader { table: &table, target, numbers: &mut numbers, reading: &mut reading }.read(parts)?;
        numbers.finish(&table)?;

        let values = ActionValues::read(&table, &steps.actions, options.actions, target, &mut reading)?;
        let problem = problem(&table, &steps, values.as_ref(), &observations, target);
        let mut problem = problem.map_err(|error| Error::file(path, error))?;
        if target.is_none() {
            problem.columns = naming::columns(&table, &roles, &observations);
        }
        if matches!(purpose, Purpose::Assessing(_) | Purpose::Predicting(_)) && values.is_none() {
            add_unseen(&table, &steps.actions, &mut problem.actions, "action", &mut reading);
        }
        if let (Purpose::Assessing(_), Observations::Symbols(labels), Space::Discrete(known)) =
            (purpose, &observations, &mut problem.observations)
        {
            add_unseen(&table, labels, known, "observation", &mut reading);
        }
        let actions = match values.zip(problem.real_actions.as_ref()) {
            Some((values, space)) => values.actions(space, &table)?,
            None => {
                let places = match_labels(&table, &steps.actions, &problem.actions, "action", true, &mut reading)?;
                places.into_iter().map(|place| place.unwrap_or_default().into()).collect()
            }
        };
        let symbols = match (&observations, problem.observations.names()) {
            (Observations::Symbols(labels), Some(known)) => {
                match_labels(&table, labels, known, "observation", needs_rewards, &mut reading)?
            }
            _ => Vec::new(),
        };
        let rows = Rows {
            table: &table,
            steps: &steps,
            actions,
            observations: &observations,
            symbols,
            has_next: roles.has(Role::NextObservation),
            needs_rewards,
        };
        let empty = Dataset::new(problem).map_err(|error| Error::file(path, error))?;
        let (data, sources) = episodes::build(&rows, &entries, empty, &mut reading)?;
        if data.steps() == 0 {
            return Err(Error::file(
                path,
                "has no step: no row has both an action and a reward; check that it is whole",
            ));
        }

        if !knows_layout && !doubts::is_constant(&data) {
            layout::suspect(&data, &table, &roles, &mut reading);
        }
        if target.is_none() && !table.facts.literal {
            doubts::suspect_observations(&data, &table, &roles, &mut reading);
            let says_how_it_stops = roles.has(Role::Terminated) || steps.cut.contains(&true) || options.ends.is_some();
            if roles.has(Role::Reward) && !says_how_it_stops {
                ends::suspect(&data, &mut reading);
            }
        }
        reading.limit_warnings();
        let symbols = if let Observations::Symbols(labels) = observations { labels } else { Labels::default() };
        Ok(Self { data, reading, sources, keys, episode_keys, table, symbols })
    }

    /// The files that were read.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.table.files.iter().map(|file| &file.path)
    }

    /// The names of the columns that identify a row: those of the episode, then those of the step.
    pub fn key_names(&self) -> impl Iterator<Item = &str> {
        self.keys.iter().map(|key| key.0.as_str())
    }

    /// The cells of those columns, as written, in the row of one of the dataset's steps.
    pub fn key_cells(&self, step: usize) -> impl Iterator<Item = &str> {
        self.keys.iter().map(move |key| cells::unguarded(key.1.get(self.sources[step].row as usize)))
    }

    /// How many of those columns are the episode's.
    pub fn episode_keys(&self) -> usize {
        self.episode_keys
    }

    /// A step's line in a text file, or else the index of its row.
    pub fn line(&self, step: usize) -> usize {
        self.table.lines[self.sources[step].row as usize] as usize
    }

    /// The log's own name for the symbol that followed a step.
    pub fn symbol_name(&self, step: usize) -> Option<&str> {
        let label = (*self.symbols.cells.get(self.sources[step].observation? as usize)?)?;
        Some(&self.symbols.names[label as usize])
    }
}

/// Whether rows that seem to be no steps are left out. `what` they are is said either way, unless they are kept.
fn leaves_out(rows: &[usize], what: &str, table: &Table, options: &ReadOptions, reading: &mut Reading) -> bool {
    let Some(&first) = rows.first().filter(|_| options.extra_rows != Some(ExtraRows::Keep)) else { return false };
    let done = format!("{what}: {} of the rows, first at {}. They are left out", rows.len(), table.place(first));
    match options.extra_rows {
        None => reading
            .warn(format!("{done}; if that is right, add `--extra-rows drop`, and otherwise `--extra-rows keep`")),
        Some(_) => reading.note(done),
    }
    true
}

/// Takes out of the table what is no step and no value.
fn clean(
    table: &mut Table,
    roles: &Roles,
    options: &ReadOptions,
    target: Option<&Problem>,
    reading: &mut Reading,
) -> Result<()> {
    table.facts.action_names = options.given_names(Role::Action)?.or(table.facts.action_names.take());
    table.facts.observation_names = options.given_names(Role::Observation)?.or(table.facts.observation_names.take());
    missing::blank(table, roles, &options.missing_codes()?);
    if table.facts.literal {
        return Ok(());
    }
    wide::check_cells(table, roles)?;
    let totals = totals::find(table, roles);
    if leaves_out(&totals, "there seem to be totals among the steps", table, options, reading) {
        table.remove_rows(&totals);
    }
    if options.missing.is_none() {
        missing::suspect(table, roles, target, reading);
    }
    Ok(())
}

/// Settles the layout, the rows that are no steps, and the ends. Gives whether the layout is more than a guess.
fn settle_episodes(
    table: &Table,
    roles: &mut Roles,
    options: &ReadOptions,
    steps: &mut Steps,
    entries: &mut [Entry],
    reading: &mut Reading,
) -> Result<bool> {
    let by_convention = rlds::settle(table, roles, options.layout, entries, steps, reading);
    let settled = layout::settled(table, roles, options.layout.or(by_convention), reading)?;
    reading.layout = settled.unwrap_or(Layout::After);

    let fillers = fillers::find(table, roles, reading.layout, steps, entries);
    let what = "each end seems to be followed by the filler that a vector environment gives while it resets";
    if !table.facts.literal && leaves_out(&fillers, what, table, options, reading) {
        steps.blank(&fillers);
    }
    resets::settle(table, roles, steps, entries, reading);
    if let Some(ends) = options.ends {
        ends::apply(ends, table, roles, entries, steps, reading);
    }
    // A log that starts with the row of a reset has shown its layout.
    Ok(settled.is_some() || !steps.has_action(entries[0].row()))
}

/// The names and cells of the columns that identify a row, and how many of them are the episode's.
fn keys(table: &Table, roles: &Roles) -> Result<(Vec<(String, Texts)>, usize)> {
    let mut keys = Vec::new();
    if table.files.len() > 1 {
        keys.push((FILE_KEY.to_owned(), (0..table.rows).map(|row| &table.files[table.file_of(row)].name).collect()));
    }
    let episode_keys = keys.len() + roles.of(Role::Episode).len();
    for &column in roles.of(Role::Episode).iter().chain(roles.of(Role::Step)) {
        keys.push((table.names[column].clone(), table.texts(column)?.clone()));
    }
    Ok((keys, episode_keys))
}

/// In a bandit task, the reward is all that the agent sees. Gives whether this log is one.
fn use_reward_as_observation(table: &Table, roles: &mut Roles, reading: &mut Reading) -> Result<bool> {
    if roles.has(Role::Observation) {
        return Ok(false);
    }
    roles.check(&table.names).map_err(|cause| Error::file(&table.path, cause))?;
    roles.add(Role::Observation, roles.of(Role::Reward)[0]);
    reading.note("there is no column of observations, so the reward is the observation".to_owned());
    Ok(true)
}

fn rewards_as_observations(table: &Table, roles: &Roles, steps: &Steps) -> Part {
    let cell = |row: usize| if steps.has_action(row) { steps.rewards[row].to_string() } else { String::new() };
    Part { name: table.name_of(roles.of(Role::Reward)), cells: Cells::Measured((0..table.rows).map(cell).collect()) }
}

fn take_observations(table: &mut Table, roles: &Roles) -> Result<Vec<Part>> {
    let mut take = |column: usize| std::mem::replace(&mut table.columns[column], Cells::Unread);
    let mut parts = Vec::new();
    for (at, &column) in roles.of(Role::Observation).iter().enumerate() {
        let (mut cells, next) = (take(column), roles.of(Role::NextObservation).get(at));
        if matches!(cells, Cells::Unread) || next.is_some_and(|&next| !cells.append(take(next))) {
            let cause = format!(
                "`{}` and its next observation are the same column, or differ in type or shape",
                table.names[column]
            );
            return Err(Error::file(&table.path, format!("{cause}; give two that are alike")));
        }
        parts.push(Part { name: table.names[column].clone(), cells });
    }
    Ok(parts)
}
