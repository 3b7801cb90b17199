//! A dataset's columns as a file gives them, and how they become episodes.

use psr_gym_core::{Dataset, Error, ObservationRef, Problem, Result, Space, text};
use std::collections::HashMap;
use std::path::Path;

const DEFAULT_DISCOUNT: f64 = 0.95;

/// A column of names.
#[derive(Default)]
pub struct Labels {
    pub names: Vec<String>,
    /// Whether `names` is the whole space in its own order, rather than the names met so far.
    pub declared: bool,
    /// `None` for an empty cell.
    pub cells: Vec<Option<u32>>,
    numbers: HashMap<String, u32>,
}

impl Labels {
    pub fn declared(names: Vec<String>, cells: Vec<Option<u32>>) -> Self {
        Self { names, declared: true, cells, numbers: HashMap::new() }
    }

    pub fn push(&mut self, name: &str) {
        if !name.is_empty() && !self.numbers.contains_key(name) {
            self.numbers.insert(name.to_owned(), self.names.len() as u32);
            self.names.push(name.to_owned());
        }
        self.cells.push(self.numbers.get(name).copied());
    }

    /// The space that the names make: numbers in their order, or else names in theirs. Names that
    /// differ only in case are one.
    fn space(&self) -> Vec<String> {
        let mut names = self.names.clone();
        if !self.declared {
            names.sort_by_cached_key(|name| (name.parse::<i64>().ok(), name.to_lowercase()));
            names.dedup_by_key(|name| name.to_lowercase());
        }
        names
    }
}

/// Where each of `names` is in `known`: by name, or else in any case. If no name is known and all
/// are numbers, they are indices.
pub fn match_names(names: &[String], known: &[String]) -> Vec<Option<usize>> {
    let exact: HashMap<&str, usize> = known.iter().map(String::as_str).zip(0..).collect();
    let folded: HashMap<String, usize> = known.iter().map(|name| name.to_lowercase()).zip(0..).collect();
    let found: Vec<_> = names
        .iter()
        .map(|name| exact.get(name.as_str()).or_else(|| folded.get(&name.to_lowercase())).copied())
        .collect();
    let numbered = |names: &[String]| names.iter().all(|name| name.parse::<usize>().is_ok());
    match numbered(names) && !known.iter().any(|name| name.parse::<f64>().is_ok()) {
        true => names.iter().map(|name| name.parse().ok().filter(|&index| index < known.len())).collect(),
        false => found,
    }
}

pub enum Observations {
    Symbols(Labels),
    /// The shape of one observation, and all of them end to end.
    Real(Vec<usize>, Vec<f32>),
    Bytes(Vec<usize>, Vec<u8>),
}

/// Every column has one entry per row. Those that a file lacks are empty.
pub struct Log {
    /// A row without an action holds the observation at reset.
    pub actions: Labels,
    pub observations: Observations,
    pub episodes: Vec<u32>,
    pub rewards: Vec<f64>,
    pub terminated: Vec<bool>,
    /// The episode was cut after this row.
    pub truncated: Vec<bool>,
    /// Each row's line, in a text file.
    pub lines: Vec<u32>,
    pub discount: Option<f64>,
}

impl Log {
    pub fn into_dataset(self, target: Option<&Problem>, path: &Path) -> Result<Dataset> {
        let at = |row: usize, message: String| match self.lines.get(row) {
            Some(&line) => Error::at(path, line as usize, message),
            None => Error::file(path, format!("row {row}: {message}")),
        };
        if self.actions.cells.iter().all(Option::is_none) {
            return Err(Error::file(path, "has no step: no row has an action; check that the file is whole"));
        }
        let problem = self.problem(target).map_err(|error| Error::file(path, error))?;
        let mut data = Dataset::new(problem.clone()).map_err(|error| Error::file(path, error))?;
        let lookup = |labels: &Labels, known: &[String], what: &str| {
            let places = match_names(&labels.names, known);
            let unknown = labels.cells.iter().position(|cell| cell.is_some_and(|name| places[name as usize].is_none()));
            match unknown.and_then(|row| Some((row, &labels.names[labels.cells[row]? as usize]))) {
                Some((row, name)) => {
                    let hint = text::suggestion(name, known.iter().map(String::as_str));
                    Err(at(
                        row,
                        format!(
                            "the model has never seen the {what} `{name}`; fit it again on data that has it, or {hint}"
                        ),
                    ))
                }
                None => Ok(places),
            }
        };
        let actions = lookup(&self.actions, &problem.actions, "action")?;
        let symbols = match &self.observations {
            Observations::Symbols(labels) => {
                lookup(labels, problem.observations.names().unwrap_or_default(), "observation")?
            }
            _ => Vec::new(),
        };
        let (size, as_bytes) = (problem.observations.size(), matches!(problem.observations, Space::Bytes(_)));
        let mut bytes = Vec::new();

        // Rows of episodes that ran side by side may be interleaved.
        let mut rows: Vec<usize> = (0..self.actions.cells.len()).collect();
        let flag = |column: &[bool], row: usize| column.get(row) == Some(&true);
        if !self.episodes.is_sorted() {
            rows.sort_by_key(|&row| self.episodes[row]);
        }
        let mut previous: Option<usize> = None;
        for row in rows {
            let observation = match &self.observations {
                Observations::Symbols(labels) => {
                    labels.cells[row].and_then(|name| symbols[name as usize]).map(ObservationRef::Discrete)
                }
                Observations::Real(_, values) if as_bytes => {
                    let values = &values[row * size..][..size];
                    if values.iter().any(|value| value.fract() != 0.0 || !(0.0..=255.0).contains(value)) {
                        return Err(at(
                            row,
                            "the model's observations are bytes; give whole numbers from 0 to 255".to_owned(),
                        ));
                    }
                    bytes.clear();
                    bytes.extend(values.iter().map(|&value| value as u8));
                    Some(ObservationRef::Bytes(&bytes))
                }
                Observations::Real(_, values) => Some(ObservationRef::Real(&values[row * size..][..size])),
                Observations::Bytes(_, values) => Some(ObservationRef::Bytes(&values[row * size..][..size])),
            };
            let goes_on = previous.is_some_and(|last| {
                self.episodes.get(last) == self.episodes.get(row)
                    && !flag(&self.terminated, last)
                    && !flag(&self.truncated, last)
            });
            let added = match (self.actions.cells[row].and_then(|name| actions[name as usize]), observation) {
                (None, _) if goes_on && !self.episodes.is_empty() => Err(Error::Input(
                    "the action is missing in the middle of an episode; fill it in, or start a new episode".to_owned(),
                )),
                (None, first) => data.begin_episode(first),
                (Some(_), None) => Err(Error::Input(
                    "the observation is missing; fill it in, or name the gap, such as `none`".to_owned(),
                )),
                (Some(action), Some(observation)) => {
                    let begun = if goes_on { Ok(()) } else { data.begin_episode(None) };
                    begun.and_then(|()| {
                        data.push(
                            action,
                            observation,
                            self.rewards.get(row).copied().unwrap_or(0.0),
                            flag(&self.terminated, row),
                        )
                    })
                }
            };
            added.map_err(|error| at(row, error.to_string()))?;
            previous = Some(row);
        }
        Ok(data)
    }

    fn problem(&self, target: Option<&Problem>) -> Result<Problem> {
        let own = match &self.observations {
            Observations::Symbols(labels) => Space::Discrete(labels.space()),
            Observations::Real(shape, _) => Space::Real(shape.clone()),
            Observations::Bytes(shape, _) => Space::Bytes(shape.clone()),
        };
        let Some(target) = target else {
            return Ok(Problem::new(self.actions.space(), own, self.discount.unwrap_or(DEFAULT_DISCOUNT)));
        };
        let describe = |space: &Space| {
            space.names().map_or_else(|| format!("{} values each", space.size()), |_| "symbols".to_owned())
        };
        let (ours, theirs) = (describe(&own), describe(&target.observations));
        if ours != theirs {
            return Err(Error::Input(format!(
                "its observations are {ours}, and the model's are {theirs}; use data like the model's"
            )));
        }
        Ok(target.clone())
    }
}
