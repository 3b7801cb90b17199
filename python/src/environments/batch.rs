//! Copies of an environment that step together, without the GIL.

use super::single::{Episodes, History};
use crate::boundary::guarded;
use crate::values::{self, PyAction};
use numpy::PyReadonlyArray1;
use psr_gym_core::{Error, Observation, Problem, Result, Space};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::sync::{Mutex, PoisonError};

#[pyclass(module = "psr_gym._native")]
pub struct Batch {
    /// As in `Single`, the lock is never taken.
    copies: Mutex<Vec<Episodes>>,
    problem: Problem,
}

/// What all the copies gave, end to end. Observations go into the one list that suits their space.
#[derive(Default)]
struct Columns {
    symbols: Vec<i64>,
    reals: Vec<f32>,
    bytes: Vec<u8>,
    rewards: Vec<f64>,
    terminated: Vec<bool>,
    truncated: Vec<bool>,
    success: Vec<Option<bool>>,
    allowed: Vec<Option<Vec<bool>>>,
}

type Outcomes<'py> = (Py<PyAny>, Py<PyAny>, Py<PyAny>, Py<PyAny>, Bound<'py, PyDict>);

impl Batch {
    pub fn new(copies: Vec<Episodes>, problem: Problem) -> Self {
        Self { copies: Mutex::new(copies), problem }
    }

    fn copies(&mut self) -> &mut [Episodes] {
        self.copies.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    fn take<'py>(&mut self, py: Python<'py>, actions: Vec<PyAction>) -> PyResult<Outcomes<'py>> {
        let copies = self.copies();
        let step = || {
            let mut columns = Columns::with_room_for(copies);
            for (copy, action) in copies.iter_mut().zip(actions) {
                if copy.is_running { columns.add_step(copy, action) } else { columns.add_reset(copy, None) }?;
            }
            Ok(columns)
        };
        guarded(|| py.detach(step))?.into_python(py, &self.problem)
    }
}

#[pymethods]
impl Batch {
    fn reset<'py>(&mut self, py: Python<'py>, seeds: Vec<Option<u64>>) -> PyResult<Outcomes<'py>> {
        let copies = self.copies();
        let reset = || {
            let mut columns = Columns::with_room_for(copies);
            for (copy, seed) in copies.iter_mut().zip(seeds) {
                columns.add_reset(copy, seed)?;
            }
            Ok(columns)
        };
        guarded(|| py.detach(reset))?.into_python(py, &self.problem)
    }

    /// A copy whose episode ended at the last step is reset instead.
    fn step<'py>(&mut self, py: Python<'py>, actions: PyReadonlyArray1<i64>) -> PyResult<Outcomes<'py>> {
        let known = self.problem.actions.len();
        let checked = |&action: &i64| match usize::try_from(action) {
            Ok(index) if index < known => Ok(PyAction::Index(index)),
            _ => Err(Error::Input(format!("an action is {action}; expected whole numbers from 0 to {}", known - 1))),
        };
        let actions = guarded(|| actions.as_array().iter().map(checked).collect())?;
        self.take(py, actions)
    }

    fn step_real<'py>(&mut self, py: Python<'py>, actions: Vec<Vec<f32>>) -> PyResult<Outcomes<'py>> {
        let checked = |values| self.problem.real_action(values).map(PyAction::from);
        let actions = guarded(|| actions.into_iter().map(checked).collect())?;
        self.take(py, actions)
    }

    fn pictures(&mut self, py: Python) -> PyResult<Vec<Option<Py<PyAny>>>> {
        guarded(|| Ok(self.copies().iter().map(|copy| copy.picture(py)).collect()))
    }

    fn histories(&mut self) -> Vec<History> {
        self.copies().iter().map(Episodes::history).collect()
    }

    fn replay(&mut self, histories: Vec<History>) -> PyResult<()> {
        guarded(|| self.copies().iter_mut().zip(histories).try_for_each(|(copy, history)| copy.replay(history)))
    }
}

impl Columns {
    fn with_room_for(copies: &[Episodes]) -> Self {
        let (mut columns, space) = (Self::default(), &copies[0].env.spec().problem.observations);
        match space {
            Space::Discrete(_) => columns.symbols.reserve(copies.len()),
            Space::Bytes(_) => columns.bytes.reserve(copies.len() * space.size()),
            _ => columns.reals.reserve(copies.len() * space.size()),
        }
        columns
    }

    fn add_reset(&mut self, copy: &mut Episodes, seed: Option<u64>) -> Result<()> {
        // Without an observation, there is the start that `problems.py` describes.
        let first = copy.reset(seed)?.unwrap_or_else(|| match &copy.env.spec().problem.observations {
            Space::Discrete(names) => Observation::Discrete(names.len()),
            space @ Space::Bytes(_) => Observation::Bytes(vec![0; space.size()]),
            space => Observation::Real(vec![-0.0; space.size()]),
        });
        self.add(copy, first, 0.0, [false; 2], None);
        Ok(())
    }

    fn add_step(&mut self, copy: &mut Episodes, action: PyAction) -> Result<()> {
        let step = copy.step(action)?;
        let success = step.is_judged.then_some(step.success);
        self.add(copy, step.observation, step.reward, [step.terminated, step.truncated], success);
        Ok(())
    }

    fn add(&mut self, copy: &Episodes, seen: Observation, reward: f64, ends: [bool; 2], success: Option<bool>) {
        match seen {
            Observation::Discrete(symbol) => self.symbols.push(symbol as i64),
            Observation::Real(values) => self.reals.extend(values),
            Observation::Bytes(values) => self.bytes.extend(values),
            _ => {}
        }
        self.rewards.push(reward);
        self.terminated.push(ends[0]);
        self.truncated.push(ends[1]);
        self.success.push(success);
        self.allowed.push(copy.env.allowed_actions().map(Vec::from));
    }

    /// In the info, `_KEY` says which copies have `KEY`, as in Gymnasium.
    fn into_python<'py>(self, py: Python<'py>, problem: &Problem) -> PyResult<Outcomes<'py>> {
        let (count, actions, info) = (self.rewards.len(), problem.actions.len(), PyDict::new(py));
        let flags = |flags: Vec<bool>| values::array(py, &[count], flags);
        if self.success.iter().any(Option::is_some) {
            info.set_item("is_success", flags(self.success.iter().map(|&success| success == Some(true)).collect()))?;
            info.set_item("_is_success", flags(self.success.iter().map(Option::is_some).collect()))?;
        }
        if self.allowed.iter().any(Option::is_some) {
            info.set_item("_action_mask", flags(self.allowed.iter().map(Option::is_some).collect()))?;
            let masks = self.allowed.into_iter().flat_map(|allowed| allowed.unwrap_or_else(|| vec![true; actions]));
            info.set_item("action_mask", values::array(py, &[count, actions], masks.map(i8::from).collect()))?;
        }

        let shape = [&[count], values::shape(&problem.observations)].concat();
        let observations = match problem.observations {
            Space::Discrete(_) => values::array(py, &shape, self.symbols),
            Space::Bytes(_) => values::array(py, &shape, self.bytes),
            _ => values::array(py, &shape, self.reals),
        };
        let rewards = values::array(py, &[count], self.rewards);
        Ok((observations, rewards, flags(self.terminated), flags(self.truncated), info))
    }
}
