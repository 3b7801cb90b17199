//! Reading a log, stage by stage: table → steps → order → observations → episodes.

use crate::cells::{self, Numbers};
use crate::episodes::{self, Rows, Source};
use crate::formats::load;
use crate::labels::Labels;
use crate::observations::{Observations, Part, Reader};
use crate::options::{Layout, ReadOptions, Role};
use crate::reading::Reading;
use crate::roles::Roles;
use crate::steps::Steps;
use crate::table::{Cells, Table, Texts};
use crate::{order, resets, vocabulary};
use psr_gym_core::{Dataset, Error, Problem, Result, matching, text};
use std::path::Path;

const DEFAULT_DISCOUNT: f64 = 0.95;

/// What a log is read for.
#[derive(Clone, Copy)]
pub enum Purpose<'a> {
    /// The log's own names make the spaces.
    Learning,
    /// It must fit a model's spaces.
    Matching(&'a Problem),
    /// The same, but rewards may be missing, and a symbol that the model has never seen is read as missing.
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
    /// Reads a log.
    pub fn read(path: &Path, options: &ReadOptions, purpose: Purpose) -> Result<Self> {
        let (target, needs_rewards) = match purpose {
            Purpose::Learning => (None, true),
            Purpose::Matching(problem) => (Some(problem), true),
            Purpose::Predicting(problem) => (Some(problem), false),
        };
        let (mut reading, mut numbers) = (Reading::new(), Numbers::default());
        let (mut table, mut roles) = load(path, &options.given_columns()?, &mut reading)?;
        table.facts.action_names = options.given_names(Role::Action)?.or(table.facts.action_names);
        table.facts.observation_names = options.given_names(Role::Observation)?.or(table.facts.observation_names);

        let mut steps = Steps::read(&table, &mut roles, &mut numbers, &mut reading)?;
        let mut entries = order::arrange(&table, &mut roles, &steps, &mut reading)?;
        reading.layout =
            choose_layout(&table, &mut roles, options.layout, steps.has_action(entries[0].row()), &mut reading)?;
        resets::settle(&table, &roles, &mut steps, &mut entries, &mut reading);

        let key_columns = [roles.of(Role::Episode), roles.of(Role::Step)].concat();
        let key = |&column: &usize| Ok((table.names[column].clone(), table.texts(column)?.clone()));
        let keys = key_columns.iter().map(key).collect::<Result<_>>()?;
        let reward_stands_in = use_reward_as_observation(&table, &mut roles, &mut reading)?;
        reading.describe_columns(&table, &roles, needs_rewards);
        let parts = match reward_stands_in {
            true => vec![rewards_as_observations(&table, &roles, &steps)],
            false => take_observations(&mut table, &roles)?,
        };
        table.columns.clear();
        let observations =
            Reader { table: &table, target, numbers: &mut numbers, reading: &mut reading }.read(parts)?;
        numbers.finish(&table)?;

        let problem = problem(&table, &steps, &observations, target).map_err(|error| Error::file(path, error))?;
        let actions = match_labels(&table, &steps.actions, &problem.actions, "action", true, &mut reading)?;
        let symbols = match (&observations, problem.observations.names()) {
            (Observations::Symbols(labels), Some(known)) => {
                match_labels(&table, labels, known, "observation", needs_rewards, &mut reading)?
            }
            _ => Vec::new(),
        };
        let rows = Rows {
            table: &table,
            steps: &steps,
            actions: actions.into_iter().map(Option::unwrap_or_default).collect(),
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
        reading.limit_warnings();
        let symbols = if let Observations::Symbols(labels) = observations { labels } else { Labels::default() };
        Ok(Self { data, reading, sources, keys, episode_keys: roles.of(Role::Episode).len(), table, symbols })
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
        self.table.line(self.sources[step].row as usize)
    }

    /// The log's own name for the symbol that followed a step.
    pub fn symbol_name(&self, step: usize) -> Option<&str> {
        let label = (*self.symbols.cells.get(self.sources[step].observation? as usize)?)?;
        Some(&self.symbols.names[label as usize])
    }
}

fn choose_layout(
    table: &Table,
    roles: &mut Roles,
    given: Option<Layout>,
    starts_with_action: bool,
    reading: &mut Reading,
) -> Result<Layout> {
    let nexts = roles.of(Role::NextObservation).to_vec();
    if !roles.has(Role::Observation) && given == Some(Layout::Before) {
        let fix = "say which column came before it with `--columns observation=NAME`, or drop `--layout`";
        return Err(Error::file(&table.path, format!("no column holds an observation from before the action; {fix}")));
    }
    if !roles.has(Role::Observation) || given == Some(Layout::After) {
        for &column in &nexts {
            roles.remove(Role::NextObservation, column);
        }
        if !roles.has(Role::Observation) {
            nexts.into_iter().for_each(|column| roles.add(Role::Observation, column));
        } else if !nexts.is_empty() {
            let cause = format!("`{}` is ignored, because of `--layout after`", table.name_of(&nexts));
            reading.warn(format!("{cause}; drop that flag if the observation came before the action"));
        }
        return Ok(Layout::After);
    }
    if given.is_some() || !nexts.is_empty() {
        return Ok(Layout::Before);
    }

    let (observation, action) = (roles.of(Role::Observation)[0], roles.of(Role::Action)[0]);
    let name = &table.names[observation];
    // Arrays have no left and right, but the tools that call one `observations` or `obs` put it first.
    let is_usually_before = (table.facts.is_npz && name != "observation") || vocabulary::is_stimulus(name);
    if (observation < action || is_usually_before) && starts_with_action && !table.facts.literal {
        reading.warn(format!(
            "`{name}` is read as what followed its row's action, though in such logs it often came first; \
             if the agent saw it before acting, add `--layout before`, and otherwise `--layout after`"
        ));
    }
    Ok(Layout::After)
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

fn problem(table: &Table, steps: &Steps, observations: &Observations, target: Option<&Problem>) -> Result<Problem> {
    if let Some(target) = target {
        return observations.check_fit(target).map(|()| target.clone());
    }
    if observations.space().size() == 0 {
        return Err(Error::Input(
            "every observation is missing; check the column, or choose another with `--columns`".into(),
        ));
    }
    let mut problem =
        Problem::new(steps.actions.space(), observations.space(), table.facts.discount.unwrap_or(DEFAULT_DISCOUNT));
    problem.components = observations.components().to_vec();
    Ok(problem)
}

/// Where each label is in `known`. One that occurs and is not there is refused if `strict`, and otherwise warned of.
fn match_labels(
    table: &Table,
    labels: &Labels,
    known: &[String],
    what: &str,
    strict: bool,
    reading: &mut Reading,
) -> Result<Vec<Option<usize>>> {
    let mut places = matching::by_name(&labels.names, known);
    if !labels.names.is_empty() && matching::are_codes_for(&labels.names, known) {
        let fix = format!("say what the codes 0, 1, … stand for with `--names {what}=NAME+NAME…`");
        // A model that was fitted to a log has its names in alphabetical order, which says nothing about any codes.
        if known.is_sorted_by_key(|name| name.to_lowercase()) {
            let names: String = known.join(", ").chars().take(120).collect();
            return Err(Error::file(
                &table.path,
                format!("its {what}s are codes, and the model's are names ({names}); {fix}"),
            ));
        }
        reading.warn(format!(
            "the {what}s are codes, read in the model's order: {}; if not, {fix}",
            matching::describe_positions(known)
        ));
        places = matching::by_position(&labels.names, known);
    }

    let counts = labels.counts();
    let unseen: Vec<usize> = (0..counts.len()).filter(|&label| counts[label] > 0 && places[label].is_none()).collect();
    let Some(&first) = unseen.first() else { return Ok(places) };
    let (row, name) = (labels.first_row(first), cells::brief(&labels.names[first]));
    let cause = format!("the model has never seen the {what} `{name}`");
    if strict || places.iter().all(Option::is_none) {
        let hint = text::suggestion(&name, known.iter().map(String::as_str));
        return Err(table.error(row, format!("{cause}; fit it again on data that has it, or {hint}")));
    }
    let (cells, place) = (unseen.iter().map(|&label| counts[label]).sum::<usize>(), table.place(row));
    let others = if unseen.len() > 1 { format!(" or {} others", unseen.len() - 1) } else { String::new() };
    reading.warn(format!("{cause}{others} ({cells} in all, first at {place}), and goes on as after a missing one; fit it on data that has it"));
    Ok(places)
}
