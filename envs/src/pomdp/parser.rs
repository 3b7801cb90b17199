//! Reading the statements of a `.pomdp` file.

use super::tables::{Item, Rewards, Row};
use super::tokens::{Tokens, number};
use super::{PomdpFile, RowSum};
use psr_gym_core::{Error, Problem, Result, Space, TabularModel, limits, text};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::path::Path;

const STATES: usize = 0;
const ACTIONS: usize = 1;
const OBSERVATIONS: usize = 2;
const AXES: [&str; 3] = ["state", "action", "observation"];
const KEYWORDS: [&str; 9] = ["discount", "values", "states", "actions", "observations", "start", "T", "O", "R"];

/// Reads `.pomdp` text. `path` is only named in errors.
pub fn parse(text: &str, path: &Path) -> Result<PomdpFile> {
    let mut parser = Parser {
        tokens: Tokens::new(text),
        path,
        line: 1,
        axes: Default::default(),
        discount: None,
        sign: None,
        start: None,
        reset_used: false,
        tables: Default::default(),
        rewards: Rewards::default(),
        writes: 0,
        warnings: Vec::new(),
    };
    while !parser.tokens.word.is_empty() {
        parser.statement()?;
    }
    parser.finish()
}

#[derive(Default)]
struct Axis<'a> {
    size: usize,
    /// Empty if the file gives only a count.
    names: Vec<&'a str>,
    index: FxHashMap<&'a str, usize>,
}

impl Axis<'_> {
    fn name(&self, index: usize) -> String {
        self.names.get(index).map_or_else(|| index.to_string(), |&name| name.to_owned())
    }

    fn all_names(&self) -> impl Iterator<Item = String> {
        (0..self.size).map(|index| self.name(index))
    }

    fn range(&self, item: Item) -> Range<usize> {
        item.map_or(0..self.size, |index| index..index + 1)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Table {
    Transitions,
    Observations,
}

impl Table {
    fn columns(self) -> usize {
        if self == Self::Transitions { STATES } else { OBSERVATIONS }
    }
}

struct Parser<'a> {
    tokens: Tokens<'a>,
    path: &'a Path,
    /// Where the present statement starts.
    line: usize,
    axes: [Axis<'a>; 3],
    discount: Option<f64>,
    /// −1 for costs.
    sign: Option<f64>,
    start: Option<Vec<(usize, f64)>>,
    reset_used: bool,
    /// `T` and `O`, each `[actions, states]`.
    tables: [Vec<Row>; 2],
    rewards: Rewards,
    /// Cells written so far. Wildcards let a short file ask for any amount of work.
    writes: usize,
    warnings: Vec<String>,
}

impl<'a> Parser<'a> {
    fn statement(&mut self) -> Result<()> {
        self.line = self.tokens.line;
        let word = self.tokens.take();
        let Some(&keyword) = KEYWORDS.iter().find(|keyword| keyword.eq_ignore_ascii_case(word)) else {
            let hint = match number(word) {
                Some(_) => "the statement before it has too many numbers".to_owned(),
                None => text::suggestion(word, KEYWORDS),
            };
            return Err(self.error(format!("expected a statement, found `{}`; {hint}", brief(word))));
        };
        let subset =
            (keyword == "start").then(|| ["include", "exclude"].into_iter().find(|kind| self.tokens.skip(kind)));
        if !self.tokens.skip(":") {
            return Err(self.error(format!("`{keyword}` needs a colon after it")));
        }
        match keyword {
            "discount" => self.discount(),
            "values" => self.values(),
            "states" => self.axis(STATES, limits::NAMES),
            "actions" => self.axis(ACTIONS, limits::ACTIONS),
            "observations" => self.axis(OBSERVATIONS, limits::NAMES),
            "start" => self.start(subset.flatten()),
            "T" => self.probabilities(Table::Transitions),
            "O" => self.probabilities(Table::Observations),
            _ => self.reward(),
        }
    }

    fn discount(&mut self) -> Result<()> {
        let discount = self.number("the discount")?;
        if !(0.0..=1.0).contains(&discount) {
            return Err(self.error(format!("the discount is {discount}; it must be from 0 to 1")));
        }
        self.discount.replace(discount).map_or(Ok(()), |_| Err(self.error("`discount` is given twice; remove one")))
    }

    fn values(&mut self) -> Result<()> {
        let sign = match self.tokens.take().to_lowercase().as_str() {
            "reward" | "rewards" => 1.0,
            "cost" | "costs" => -1.0,
            other => return Err(self.error(format!("`values` is `{}`; write `reward` or `cost`", brief(other)))),
        };
        self.sign.replace(sign).map_or(Ok(()), |_| Err(self.error("`values` is given twice; remove one")))
    }

    fn axis(&mut self, axis: usize, limit: usize) -> Result<()> {
        let what = format!("{}s", AXES[axis]);
        if self.axes[axis].size > 0 {
            return Err(self.error(format!("`{what}` is given twice; remove one")));
        }
        let (size, names) = match &self.tokens.list()[..] {
            [count] if number(count).is_some() => match number(count).filter(|count| count.fract() == 0.0) {
                Some(count) => (count as usize, Vec::new()),
                None => return Err(self.error(format!("the number of {what} is {count}; give a whole number"))),
            },
            names => (names.len(), names.to_vec()),
        };
        if size == 0 {
            return Err(self.error(format!("there are no {what}; give a count above 0, or their names")));
        }
        limits::check(&what, size, limit).map_err(|error| self.error(error))?;
        let mut index = FxHashMap::default();
        if let Some((name, _)) = names.iter().zip(0..).find(|&(&name, at)| index.insert(name, at).is_some()) {
            return Err(self.error(format!("two {what} are named `{}`; rename one", brief(name))));
        }
        self.axes[axis] = Axis { size, names, index };
        let rows = self.axes[STATES].size * self.axes[ACTIONS].size;
        limits::check("states × actions", rows, limits::ROWS).map_err(|error| self.error(error))
    }

    fn start(&mut self, subset: Option<&str>) -> Result<()> {
        let states = self.declared(STATES)?;
        if self.start.is_some() || self.reset_used {
            return Err(self.error("`start` must be given once, before any `reset`; move or remove this one"));
        }
        let first = self.tokens;
        let words = self.tokens.list();
        let numeric = subset.is_none() && words.iter().all(|word| number(word).is_some());
        let index_of_only_state = states == 1 && words == ["0"];
        let weights = if numeric && words.len() == states && !index_of_only_state {
            self.tokens = first;
            self.row(states)?.into_iter().map(|(state, p)| (state as usize, p)).collect()
        } else if numeric && words.len() != 1 {
            return Err(
                self.error(format!("`start` has {} numbers; give one for each of the {states} states", words.len()))
            );
        } else {
            let mut named = vec![false; states];
            for word in words {
                let everywhere = word.eq_ignore_ascii_case("uniform") && !self.axes[STATES].index.contains_key(word);
                let item = if everywhere { None } else { self.lookup(STATES, word, self.line)? };
                self.spend(self.axes[STATES].range(item).len())?;
                named[self.axes[STATES].range(item)].fill(true);
            }
            let chosen: Vec<usize> = (0..states).filter(|&state| named[state] != (subset == Some("exclude"))).collect();
            chosen.iter().map(|&state| (state, 1.0 / chosen.len() as f64)).collect()
        };
        self.start = Some(self.normalise(weights, self.line, |_| "the start distribution".to_owned())?);
        Ok(())
    }

    /// `T: a : s : s' p`, `T: a : s` with a row, or `T: a` with a matrix; and the same for `O`.
    fn probabilities(&mut self, table: Table) -> Result<()> {
        let (states, width) = (self.declared(STATES)?, self.declared(table.columns())?);
        let rows = states * self.declared(ACTIONS)?;
        self.tables[table as usize].resize(rows, Row::default());
        let (items, line) = (self.items(&[ACTIONS, STATES, table.columns()])?, self.line);
        match items[..] {
            [action, state, column] => {
                let value = self.probability()?;
                self.write(table, action, state, 1, |row| match column {
                    Some(column) => row.set(column, value, line),
                    None => row.replace(value, &[], line),
                })
            }
            _ if self.tokens.skip("uniform") => {
                self.write(table, items[0], items.get(1).copied().flatten(), 1, |row| {
                    row.replace(1.0 / width as f64, &[], line)
                })
            }
            _ if table == Table::Transitions && self.tokens.skip("reset") => {
                self.reset_used = true;
                let fill = if self.start.is_some() { 0.0 } else { 1.0 / states as f64 };
                let cells: Vec<_> = self.start.iter().flatten().map(|&(state, p)| (state as u32, p)).collect();
                self.write(table, items[0], items.get(1).copied().flatten(), cells.len(), |row| {
                    row.replace(fill, &cells, line)
                })
            }
            [action] if width == states && self.tokens.skip("identity") => (0..states).try_for_each(|state| {
                self.write(table, action, Some(state), 1, |row| row.replace(0.0, &[(state as u32, 1.0)], line))
            }),
            [action] => (0..states).try_for_each(|state| self.numeric_row(table, action, Some(state))),
            _ => self.numeric_row(table, items[0], items[1]),
        }
    }

    fn numeric_row(&mut self, table: Table, action: Item, state: Item) -> Result<()> {
        let line = self.tokens.line;
        let cells = self.row(self.axes[table.columns()].size)?;
        self.write(table, action, state, cells.len(), |row| row.replace(0.0, &cells, line))
    }

    fn write(
        &mut self,
        table: Table,
        action: Item,
        state: Item,
        cells: usize,
        change: impl Fn(&mut Row),
    ) -> Result<()> {
        let (actions, states) = (self.axes[ACTIONS].range(action), self.axes[STATES].range(state));
        self.spend(actions.len() * states.len() * cells.max(1))?;
        for action in actions {
            self.tables[table as usize][action * self.axes[STATES].size..][states.clone()].iter_mut().for_each(&change);
        }
        Ok(())
    }

    /// `R: a : s : s' : o v`, `R: a : s : s'` with a row, or `R: a : s` with a matrix.
    fn reward(&mut self) -> Result<()> {
        let (states, symbols) = (self.declared(STATES)?, self.declared(OBSERVATIONS)?);
        self.declared(ACTIONS)?;
        let items = self.items(&[ACTIONS, STATES, STATES, OBSERVATIONS])?;
        let (nexts, seen) = match items[..] {
            [_, _, next, seen] => (vec![next], vec![seen]),
            [_, _, next] => (vec![next], (0..symbols).map(Some).collect()),
            [_, _] => ((0..states).map(Some).collect(), (0..symbols).map(Some).collect()),
            _ => return Err(self.error("a reward needs at least `R: action : state`; use `*` for every state")),
        };
        for next in nexts {
            for &seen in &seen {
                self.spend(1)?;
                let value = self.number("a reward")?;
                self.rewards.set([items[0], items[1], next, seen], value);
            }
        }
        Ok(())
    }

    /// One or more items with colons between them. A stray colon before the values is let through.
    fn items(&mut self, axes: &[usize]) -> Result<Vec<Item>> {
        let mut items = Vec::with_capacity(axes.len());
        for &axis in axes {
            if !self.axes[axis].index.contains_key(self.tokens.word) {
                self.tokens.split();
            }
            let word = self.tokens.word;
            let is_value =
                ["uniform", "identity", "reset"].contains(&word) || (word.contains('.') && number(word).is_some());
            if !items.is_empty() && is_value && !self.axes[axis].index.contains_key(word) {
                break;
            }
            items.push(self.lookup(axis, word, self.tokens.line)?);
            self.tokens.take();
            if !self.tokens.skip(":") {
                break;
            }
        }
        Ok(items)
    }

    fn lookup(&self, axis: usize, word: &str, line: usize) -> Result<Item> {
        let (Axis { size, names, index }, what) = (&self.axes[axis], AXES[axis]);
        let problem = match (index.get(word), word.parse::<usize>()) {
            _ if word == "*" => return Ok(None),
            (Some(&index), _) => return Ok(Some(index)),
            (None, Ok(index)) if index < *size => return Ok(Some(index)),
            _ if word.is_empty() => format!("the file ends where the {what} should be; it may have been cut short"),
            _ if names.is_empty() || number(word).is_some() => {
                format!("there is no {what} `{}`; use 0 to {}", brief(word), size - 1)
            }
            _ => format!("there is no {what} `{}`; {}", brief(word), text::suggestion(word, names.iter().copied())),
        };
        Err(Error::at(self.path, line, problem))
    }

    fn row(&mut self, width: usize) -> Result<Vec<(u32, f64)>> {
        let cells = (0..width as u32).map(|column| self.probability().map(|value| (column, value)));
        cells.filter(|cell| !matches!(cell, Ok((_, 0.0)))).collect()
    }

    fn probability(&mut self) -> Result<f64> {
        let line = self.tokens.line;
        match self.number("a probability")? {
            value if (0.0..=1.01).contains(&value) => Ok(value),
            value => Err(Error::at(self.path, line, format!("a probability is {value}; it must be from 0 to 1"))),
        }
    }

    fn number(&mut self, what: &str) -> Result<f64> {
        let line = self.tokens.line;
        self.tokens.split();
        // A sign is a token of its own, so space may follow it.
        let sign = if self.tokens.skip("-") { Some(-1.0) } else { self.tokens.skip("+").then_some(1.0) };
        self.tokens.split();
        let word = self.tokens.take();
        let value = number(word).filter(|_| sign.is_none() || !word.starts_with(['+', '-']));
        value.map(|value| value * sign.unwrap_or(1.0)).filter(|value| value.abs() <= 1e30).ok_or_else(|| {
            let problem = match word {
                "" => format!("the file ends where {what} should be; it may have been cut short"),
                _ if self.tokens.word == ":" => {
                    format!("the statement at line {} has too few numbers; complete it", self.line)
                }
                _ => format!("expected {what}, found `{}`; write a finite number such as 0.5", brief(word)),
            };
            Error::at(self.path, line, problem)
        })
    }

    fn finish(mut self) -> Result<PomdpFile> {
        let (states, actions) = (self.declared(STATES)?, self.declared(ACTIONS)?);
        self.declared(OBSERVATIONS)?;
        let size = |table: Table| {
            self.tables[table as usize].iter().map(|row| row.size(self.axes[table.columns()].size)).sum::<usize>()
        };
        limits::check(
            "non-zero probabilities",
            size(Table::Transitions) + size(Table::Observations),
            limits::PROBABILITIES,
        )
        .map_err(|error| Error::file(self.path, error))?;
        let mut transitions = self.resolve(Table::Transitions, "T", actions * states)?;
        let mut observations = self.resolve(Table::Observations, "O", actions * states)?;
        let Self { axes, rewards, path, mut warnings, .. } = self;
        let symbols = Space::named(axes[OBSERVATIONS].all_names());
        let problem = Problem::new(axes[ACTIONS].all_names(), symbols, self.discount.unwrap_or(1.0));
        let mut builder = TabularModel::builder(axes[STATES].all_names(), problem);
        if let Some(start) = self.start {
            builder = builder.start(start);
        }
        let transition = |action, state| std::mem::take(&mut transitions[action * states + state]);
        let observation = |action, next| std::mem::take(&mut observations[action * states + next]);
        // Adding 0 turns a cost of 0 into a reward of 0 rather than −0.
        let reward =
            |action, state, next, seen| self.sign.unwrap_or(1.0) * rewards.get([action, state, next, seen]) + 0.0;
        let model = match rewards.depend_on_observations() {
            true => builder.build_with_observed_rewards(transition, observation, reward),
            false => builder.build(transition, observation, |action, state, next| reward(action, state, next, 0)),
        };
        if warnings.len() > 5 {
            let more = warnings.drain(5..).count();
            warnings.push(format!("{}: {more} more rows were rescaled", path.display()));
        }
        Ok(PomdpFile { model: model.map_err(|error| Error::file(path, error))?, warnings })
    }

    fn resolve(&mut self, table: Table, letter: &str, count: usize) -> Result<Vec<Vec<(usize, f64)>>> {
        let (mut rows, width) = (std::mem::take(&mut self.tables[table as usize]), self.axes[table.columns()].size);
        rows.resize(count, Row::default());
        let resolve = |(row, index): (Row, usize)| {
            let line = if row.line == 0 { self.tokens.line } else { row.line };
            self.normalise(row.resolve(width), line, |axes| {
                let (action, state) =
                    (axes[ACTIONS].name(index / axes[STATES].size), axes[STATES].name(index % axes[STATES].size));
                format!("the row of `{letter}` for action `{action}` and state `{state}`")
            })
        };
        rows.into_iter().zip(0..).map(resolve).collect()
    }

    /// Rescales a row that misses 1 by rounding, and refuses any other.
    fn normalise(
        &mut self,
        mut row: Vec<(usize, f64)>,
        line: usize,
        name: impl Fn(&[Axis]) -> String,
    ) -> Result<Vec<(usize, f64)>> {
        let fault = |sum: f64, fix| {
            Error::at(self.path, line, format!("{} sums to {}; {fix}", name(&self.axes), (sum * 1e9).round() / 1e9))
        };
        match RowSum::rescale(&mut row) {
            RowSum::Wrong(0.0) => {
                return Err(fault(0.0, "give it probabilities that sum to 1, and check that the file is whole"));
            }
            RowSum::Wrong(sum) => return Err(fault(sum, "it must sum to 1")),
            RowSum::Rough(sum) => self.warnings.push(fault(sum, "it was rescaled to 1").to_string()),
            RowSum::Fine => {}
        }
        Ok(row)
    }

    fn declared(&self, axis: usize) -> Result<usize> {
        match self.axes[axis].size {
            0 => Err(self.error(format!("`{}s:` is missing before this point; add it at the top", AXES[axis]))),
            size => Ok(size),
        }
    }

    fn spend(&mut self, cells: usize) -> Result<()> {
        self.writes += cells;
        limits::check("table entries, with wildcards expanded", self.writes, limits::PROBABILITIES)
            .map_err(|error| self.error(error))
    }

    fn error(&self, message: impl ToString) -> Error {
        Error::at(self.path, self.line, message)
    }
}

fn brief(word: &str) -> String {
    word.chars().take(60).collect()
}
