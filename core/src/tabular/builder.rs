//! Building a tabular model from its rules.

use super::{Factors, Rows, TabularModel};
use crate::space::check_names;
use crate::{Error, Problem, Result, limits};

/// A [`TabularModel`] that lacks only its rules.
///
/// ```
/// use psr_gym_core::{Problem, Space, TabularModel};
/// let problem = Problem::new(["flip"], Space::named(["dark", "lit"]), 0.5);
/// let lamp = TabularModel::builder(["off", "on"], problem).start(vec![(0, 1.0)]).build(
///     |_action, state| vec![(1 - state, 1.0)],
///     |_action, next| vec![(next, 1.0)],
///     |_action, _state, next| next as f64,
/// )?;
/// assert!((lamp.random_value(None)? - 4.0 / 3.0).abs() < 1e-9);
/// # Ok::<(), psr_gym_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct TabularBuilder {
    states: Vec<String>,
    problem: Problem,
    start: Vec<(usize, f64)>,
    factors: Option<Factors>,
}

impl TabularBuilder {
    pub(super) fn new(states: Vec<String>, problem: Problem, factors: Option<Factors>) -> Self {
        let start = (0..states.len()).map(|state| (state, 1.0 / states.len() as f64)).collect();
        Self { states, problem, start, factors }
    }

    /// Sets the distribution of the first state, which is otherwise uniform.
    pub fn start(self, start: Vec<(usize, f64)>) -> Self {
        Self { start, ..self }
    }

    /// Builds the model from `transitions(action, state)`, `observations(action, next)` and
    /// `reward(action, state, next)`. Rows may come in any order and repeat an index; each must sum to 1.
    pub fn build(
        self,
        mut transitions: impl FnMut(usize, usize) -> Vec<(usize, f64)>,
        mut observations: impl FnMut(usize, usize) -> Vec<(usize, f64)>,
        reward: impl Fn(usize, usize, usize) -> f64,
    ) -> Result<TabularModel> {
        self.assemble(&mut transitions, &mut observations, &|action, state, next, _| reward(action, state, next), false)
    }

    /// Like [`build`](Self::build), with `reward(action, state, next, observation)`.
    pub fn build_with_observed_rewards(
        self,
        mut transitions: impl FnMut(usize, usize) -> Vec<(usize, f64)>,
        mut observations: impl FnMut(usize, usize) -> Vec<(usize, f64)>,
        reward: impl Fn(usize, usize, usize, usize) -> f64,
    ) -> Result<TabularModel> {
        self.assemble(&mut transitions, &mut observations, &reward, true)
    }

    /// The rules are trait objects, so that this is compiled once and not for every model.
    fn assemble(
        self,
        transition_rule: &mut dyn FnMut(usize, usize) -> Vec<(usize, f64)>,
        observation_rule: &mut dyn FnMut(usize, usize) -> Vec<(usize, f64)>,
        reward: &dyn Fn(usize, usize, usize, usize) -> f64,
        observed_rewards: bool,
    ) -> Result<TabularModel> {
        let Self { states, problem, start, factors } = self;
        problem.validate()?;
        check_names("states", &states, limits::NAMES)?;
        let Some(symbols) = problem.observations.names().map(<[_]>::len) else {
            return Err(Error::Input("a tabular model needs discrete observations".to_owned()));
        };
        let signals = factors.as_ref().map_or(symbols, |factors| factors.signals.len());
        let signal = |symbol: usize| factors.as_ref().map_or(symbol, |factors| factors.signal(symbol));
        let (count, actions) = (states.len(), problem.actions.len());
        limits::check("states × actions", count * actions, limits::ROWS)?;
        let start = normalise(start, count, &|| "the start distribution".to_owned())?;
        let pairs = || (0..actions).flat_map(|action| (0..count).map(move |state| (action, state)));

        let (mut transitions, mut observations) = (Rows::new(), Rows::new());
        for (action, state) in pairs() {
            let place =
                |what| format!("the {what} of action `{}` and state `{}`", problem.actions[action], states[state]);
            transitions.push(&normalise(transition_rule(action, state), count, &|| place("transitions"))?)?;
            let mut seen = normalise(observation_rule(action, state), signals, &|| place("observations"))?;
            if let Some(factors) = &factors {
                seen.iter_mut().for_each(|entry| entry.0 = factors.observation(state, Some(entry.0)));
            }
            observations.push(&seen)?;
        }
        if observed_rewards {
            let outcomes = |(a, s)| transitions.row(a * count + s).iter().map(move |entry| a * count + entry.0);
            let outcomes = pairs().flat_map(outcomes).map(|row| observations.row(row).len()).sum();
            limits::check("outcomes with their own reward", outcomes, limits::PROBABILITIES)?;
        }

        let (mut rewards, mut expected_rewards) = (Rows::new(), Vec::with_capacity(actions * count));
        let (mut terminal, mut row) = (vec![true; count], Vec::new());
        for (action, state) in pairs() {
            let mut expected = 0.0;
            for &(next, probability) in transitions.row(action * count + state) {
                let seen = observations.row(action * count + next);
                row.clear();
                let distinct = if observed_rewards { seen.len() } else { 1 };
                row.extend(seen[..distinct].iter().map(|&(symbol, _)| reward(action, state, next, signal(symbol))));
                if let Some(bad) = row.iter().find(|value| value.is_nan() || value.abs() > 1e30) {
                    return Err(Error::Input(format!("a reward is {bad:e}; rewards must be finite and within ±1e30")));
                }
                if row.iter().all(|&value| value == row[0]) {
                    row.truncate(1);
                    expected += probability * row[0];
                } else {
                    expected += probability * seen.iter().zip(&row).map(|(entry, value)| entry.1 * value).sum::<f64>();
                }
                terminal[state] &= next == state && row == [0.0];
                rewards.push(&row)?;
            }
            expected_rewards.push(expected);
        }
        let factors = factors.map(Box::new);
        Ok(TabularModel {
            problem,
            states,
            start,
            transitions,
            observations,
            rewards,
            expected_rewards,
            terminal,
            factors,
        })
    }
}

/// Sorts a row, adds up repeated indices and drops zeros.
fn normalise(mut row: Vec<(usize, f64)>, size: usize, place: &dyn Fn() -> String) -> Result<Vec<(usize, f64)>> {
    if let Some((index, probability)) = row.iter().find(|&&(index, p)| index >= size || p.is_nan() || p < 0.0) {
        let rule = format!("indices must be below {size}, and probabilities 0 or more");
        return Err(Error::Input(format!("{} give index {index} probability {probability}; {rule}", place())));
    }
    row.retain(|entry| entry.1 > 0.0);
    row.sort_by_key(|entry| entry.0);
    row.dedup_by(|later, kept| {
        let same = later.0 == kept.0;
        kept.1 += if same { later.1 } else { 0.0 };
        same
    });
    let sum: f64 = row.iter().map(|entry| entry.1).sum();
    if (sum - 1.0).abs() > 1e-6 {
        return Err(Error::Input(format!("{} sum to {sum}; they must sum to 1", place())));
    }
    // Rounding error is left alone, so that a model that is written and read back is the same model.
    if (sum - 1.0).abs() > 1e-12 {
        row.iter_mut().for_each(|entry| entry.1 /= sum);
    }
    Ok(row)
}
