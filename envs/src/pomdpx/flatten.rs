//! Multiplying a file's tables out into one tabular model.

use super::Source;
use super::table::Table;
use super::variables::{Kind, Variables};
use crate::pomdp::{PomdpFile, RowSum};
use psr_gym_core::{Error, Factors, Problem, Result, Space, TabularBuilder, TabularModel, combined_names, limits};
use std::cell::RefCell;

/// A file may have a warning for each of its rows, so only this many are kept.
const MOST_WARNINGS: usize = 20;

pub struct Functions {
    pub start: Vec<Table>,
    pub transitions: Vec<Table>,
    pub observations: Vec<Table>,
    pub rewards: Vec<Table>,
}

pub fn model(variables: &Variables, functions: Functions, discount: f64, file: Source) -> Result<PomdpFile> {
    let Functions { start, transitions, observations, rewards } = functions;
    let in_file = |error| if let Error::Input(cause) = error { Error::file(file.path, cause) } else { error };
    let builder = builder(variables, discount).map_err(in_file)?;
    let [actions, before, after, signals] =
        [Kind::Action, Kind::Before, Kind::After, Kind::Observation].map(|kind| Numbering::new(variables, kind));

    // Without a start, every state is as likely as any other.
    let mut warnings = Vec::new();
    let mut product = |tables, kind| Product::new(tables, kind, variables, file, &mut warnings);
    let start = (!start.is_empty()).then(|| product(start, Kind::Before)).transpose()?;
    let (transitions, observations) = (product(transitions, Kind::After)?, product(observations, Kind::Observation)?);
    transitions.check_size(&actions, &before).map_err(in_file)?;
    observations.check_size(&actions, &after).map_err(in_file)?;
    let builder = match start {
        Some(start) => builder.start(start.distribution(&mut vec![0; variables.all.len()])?),
        None => builder,
    };

    // The builder's rules cannot fail, so the first failure waits here, and its row is left empty.
    let (values, failure) = (RefCell::new(vec![0; variables.all.len()]), RefCell::new(None));
    let row = |product: &Product, action, states: &Numbering, state| {
        let values = &mut values.borrow_mut();
        actions.assign(action, values);
        states.assign(state, values);
        product.distribution(values).unwrap_or_else(|error| {
            failure.borrow_mut().get_or_insert(error);
            Vec::new()
        })
    };
    let uses = |kind| {
        rewards
            .iter()
            .flat_map(|table| table.parents.iter().chain(&table.columns))
            .any(|&at| variables.all[at].kind == kind)
    };
    let (uses_next, uses_signal) = (uses(Kind::After), uses(Kind::Observation));
    let reward = |action, state, next, signal| {
        let values = &mut values.borrow_mut();
        actions.assign(action, values);
        before.assign(state, values);
        if uses_next {
            after.assign(next, values);
        }
        signals.assign(signal, values);
        rewards.iter().map(|table| table.reward(values)).sum::<f64>() + 0.0
    };

    let moves = |action, state| row(&transitions, action, &before, state);
    let sights = |action, next| row(&observations, action, &after, next);
    let model = match uses_signal {
        true => builder.build_with_observed_rewards(moves, sights, reward),
        false => builder.build(moves, sights, |action, state, next| reward(action, state, next, 0)),
    };
    failure.into_inner().map_or(model.map_err(in_file), Err).map(|model| PomdpFile { model, warnings })
}

/// A model with the names that the variables give, and no rules yet.
fn builder(variables: &Variables, discount: f64) -> Result<TabularBuilder> {
    let names = |what: &str, kind, is_visible: Option<bool>| {
        let own = variables.of(kind).into_iter().map(|variable| &variables.all[variable]);
        let own = own.filter(|variable| is_visible.is_none_or(|wanted| variable.is_visible == wanted));
        combined_names(what, &own.map(|variable| &variable.values.names[..]).collect::<Vec<_>>())
    };
    let [states, actions] = [Kind::Before, Kind::Action].map(|kind| variables.combinations(&variables.of(kind)));
    limits::check("states", states, limits::NAMES)?;
    limits::check("states × actions", states.saturating_mul(actions), limits::ROWS)?;

    let (actions, mut signals) =
        (names("actions", Kind::Action, None)?, names("observations", Kind::Observation, None)?);
    if signals == [""] {
        signals[0] = "none".to_owned();
    }
    let visible = names("states", Kind::Before, Some(true))?;
    if visible.len() == 1 {
        let problem = Problem::new(actions, Space::Discrete(signals), discount);
        return Ok(TabularModel::builder(names("states", Kind::Before, None)?, problem));
    }
    Factors { visible, hidden: names("states", Kind::Before, Some(false))?, signals }.builder(actions, discount)
}

/// One number for the values of several variables, the last changing fastest.
struct Numbering {
    /// Each variable with its size, from the last.
    digits: Vec<(usize, u32)>,
}

impl Numbering {
    fn new(variables: &Variables, kind: Kind) -> Self {
        Self::of(variables, &variables.of(kind))
    }

    fn of(variables: &Variables, own: &[usize]) -> Self {
        Self { digits: own.iter().rev().map(|&variable| (variable, variables.size(variable) as u32)).collect() }
    }

    #[inline]
    fn assign(&self, number: usize, values: &mut [usize]) {
        let mut rest = number as u32;
        for &(variable, size) in &self.digits {
            // Dividing is slow, and most variables are binary.
            let (quotient, digit) = if size == 2 { (rest >> 1, rest & 1) } else { (rest / size, rest % size) };
            (rest, values[variable]) = (quotient, digit as usize);
        }
    }

    fn count(&self) -> usize {
        self.digits.iter().map(|digit| digit.1 as usize).product()
    }

    #[inline]
    fn number(&self, values: &[usize]) -> usize {
        self.digits.iter().rfold(0, |number, &(variable, size)| number * size as usize + values[variable])
    }
}

/// The joint distribution of all the variables of one kind.
struct Product<'a> {
    /// Each after those that give its parents their values.
    factors: Vec<Factor>,
    outcomes: Numbering,
    variables: &'a Variables,
    file: Source<'a>,
}

struct Factor {
    table: Table,
    columns: Numbering,
    /// For each row, its sum if that is too far from 1. It is a fault only if the row is ever needed.
    bad_sums: Vec<Option<f64>>,
}

impl<'a> Product<'a> {
    fn new(
        mut tables: Vec<Table>,
        kind: Kind,
        variables: &'a Variables,
        file: Source<'a>,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let (mut undefined, mut factors) = (variables.of(kind), Vec::new());
        while !tables.is_empty() {
            let is_ready = |table: &Table| !table.parents.iter().any(|parent| undefined.contains(parent));
            let Some(next) = tables.iter().position(is_ready) else {
                let cause = "a parent of this table has no table itself, or depends on this one";
                return Err(Error::at(
                    file.path,
                    tables[0].line,
                    format!("{cause}; add its table, or break the circle"),
                ));
            };
            let table = tables.remove(next);
            if let Some(&repeated) = table.columns.iter().find(|column| !undefined.contains(column)) {
                let name = &variables.all[repeated].name;
                return Err(Error::at(file.path, table.line, format!("`{name}` has a second <CondProb>; remove one")));
            }
            undefined.retain(|variable| !table.columns.contains(variable));
            factors.push(Factor::new(table, variables, file, warnings));
        }
        if let Some(variable) = undefined.first().map(|&variable| &variables.all[variable]) {
            return Err(Error::at(file.path, variable.line, format!("`{}` has no <CondProb>; add one", variable.name)));
        }
        Ok(Self { factors, outcomes: Numbering::new(variables, kind), variables, file })
    }

    /// Refuses a product with too many non-zero chances, before any is stored.
    fn check_size(&self, actions: &Numbering, states: &Numbering) -> Result<()> {
        let rows = actions.count() * states.count();
        let longest_row = |factor: &Factor| factor.table.rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
        if self.factors.iter().map(longest_row).fold(rows, usize::saturating_mul) <= limits::PROBABILITIES {
            return Ok(());
        }
        let mut values = vec![0; self.variables.all.len()];
        let mut count = 0;
        for row in 0..rows {
            actions.assign(row / states.count(), &mut values);
            states.assign(row % states.count(), &mut values);
            count += count_outcomes(&self.factors, &mut values);
            if count > limits::PROBABILITIES {
                let cause =
                    format!("multiplied out, the tables pass the limit of {} non-zero chances", limits::PROBABILITIES);
                return Err(Error::Input(format!("{cause}; use fewer states, or sparser rows")));
            }
        }
        Ok(())
    }

    /// The chance of each outcome, given the other variables in `values`.
    fn distribution(&self, values: &mut [usize]) -> Result<Vec<(usize, f64)>> {
        let mut outcomes = Vec::new();
        self.add_outcomes(&self.factors, 1.0, values, &mut outcomes).map(|()| outcomes)
    }

    fn add_outcomes(
        &self,
        mut factors: &[Factor],
        chance: f64,
        values: &mut [usize],
        outcomes: &mut Vec<(usize, f64)>,
    ) -> Result<()> {
        while let Some((factor, rest)) = factors.split_first() {
            let row = factor.table.row(values);
            if let Some(sum) = factor.bad_sums[row] {
                return Err(self.bad_row(&factor.table, row, sum, values));
            }
            match factor.table.rows[row].cells[..] {
                [(certain, _)] => factor.columns.assign(certain, values),
                ref cells => {
                    return cells.iter().try_for_each(|&(column, own_chance)| {
                        factor.columns.assign(column, values);
                        self.add_outcomes(rest, chance * own_chance, values, outcomes)
                    });
                }
            }
            factors = rest;
        }
        outcomes.push((self.outcomes.number(values), chance));
        Ok(())
    }

    fn bad_row(&self, table: &Table, row: usize, sum: f64, values: &[usize]) -> Error {
        let variable = |&at: &usize| &self.variables.all[at];
        let own: Vec<&str> = table.columns.iter().map(|at| variable(at).name.as_str()).collect();
        let given = table
            .parents
            .iter()
            .map(|at| format!("{} = {}", variable(at).name, variable(at).values.names[values[*at]]));
        let given =
            given.reduce(|all, next| format!("{all}, {next}")).map(|all| format!(" given {all}")).unwrap_or_default();
        let cause =
            format!("the probabilities of `{}`{given} sum to {}", own.join(" "), (sum * 1e9).round() / 1e9 + 0.0);
        Error::at(self.file.path, table.rows[row].line.max(table.line), format!("{cause}; they must sum to 1"))
    }
}

/// The outcomes of `factors` that have a chance, given the other variables in `values`.
fn count_outcomes(factors: &[Factor], values: &mut [usize]) -> usize {
    let Some((factor, rest)) = factors.split_first() else { return 1 };
    let cells = &factor.table.rows[factor.table.row(values)].cells;
    if rest.is_empty() {
        return cells.len();
    }
    let after = |&(column, _): &(usize, f64)| {
        factor.columns.assign(column, values);
        count_outcomes(rest, values)
    };
    cells.iter().map(after).sum()
}

impl Factor {
    /// Rescales the rows that miss 1 by rounding.
    fn new(mut table: Table, variables: &Variables, file: Source, warnings: &mut Vec<String>) -> Self {
        let mut bad_sums = Vec::new();
        for row in &mut table.rows {
            let verdict = RowSum::rescale(&mut row.cells);
            if let (RowSum::Rough(sum), true) = (verdict, warnings.len() < MOST_WARNINGS) {
                let cause = format!("a row sums to {}; it was rescaled to 1", (sum * 1e9).round() / 1e9);
                warnings.push(Error::at(file.path, row.line, cause).to_string());
            }
            bad_sums.push(if let RowSum::Wrong(sum) = verdict { Some(sum) } else { None });
        }
        Self { columns: Numbering::of(variables, &table.columns), table, bad_sums }
    }
}
