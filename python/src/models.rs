//! Models from NumPy arrays and back, under the names of the fields in `_models.py`.

use crate::boundary::guarded;
use crate::values::array;
use numpy::PyReadonlyArray1;
use psr_gym_core::{Distribution, Problem, Space, TabularModel, limits};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::encoder::Encoder;
use psr_gym_planning::model::Model;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::path::PathBuf;
use std::sync::Arc;

/// A tabular model.
#[pyclass(frozen, module = "psr_gym._native")]
pub struct Tables(pub Arc<TabularModel>);

/// A sparse matrix, as `Rows` in `_tables.py`.
#[derive(FromPyObject)]
struct Rows<'py> {
    offsets: PyReadonlyArray1<'py, i64>,
    columns: PyReadonlyArray1<'py, i64>,
    values: PyReadonlyArray1<'py, f64>,
}

impl Rows<'_> {
    fn row(&self, row: usize) -> Vec<(usize, f64)> {
        let (offsets, columns, values) = (self.offsets.as_array(), self.columns.as_array(), self.values.as_array());
        (offsets[row] as usize..offsets[row + 1] as usize).map(|at| (columns[at] as usize, values[at])).collect()
    }
}

#[pymethods]
impl Tables {
    /// `names` are those of the states, actions and observations. Python has checked the shapes.
    #[new]
    fn new(
        names: [Vec<String>; 3],
        discount: f64,
        start: Rows,
        transitions: Vec<Rows>,
        observations: Vec<Rows>,
        rewards: Vec<Vec<f64>>,
    ) -> PyResult<Self> {
        let [states, actions, symbols] = names;
        let problem = Problem::new(actions, Space::Discrete(symbols), discount);
        guarded(|| {
            let model = TabularModel::builder(states, problem).start(start.row(0)).build(
                |action, state| transitions[action].row(state),
                |action, next| observations[action].row(next),
                |action, state, _| rewards[action][state],
            );
            model.map(|model| Self(model.into()))
        })
    }

    fn state_names(&self) -> &[String] {
        self.0.states()
    }

    fn arrays<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        tables(py, &self.0)
    }

    /// Gives the warnings.
    fn save(&self, path: PathBuf) -> PyResult<Vec<String>> {
        guarded(|| psr_gym_envs::write_model(&self.0, &path))
    }
}

fn tables<'py>(py: Python<'py>, model: &TabularModel) -> PyResult<Bound<'py, PyDict>> {
    let (states, actions) = (model.states().len(), model.problem().actions.len());
    let symbols = model.problem().observations.size();
    let bytes = (actions * states).saturating_mul(states + symbols).saturating_mul(size_of::<f64>());
    guarded(|| limits::check("bytes in the model's dense tables", bytes, limits::BYTES))?;
    let pairs = || (0..actions).flat_map(|action| (0..states).map(move |state| (action, state)));
    let transitions = pairs().flat_map(|(action, state)| dense(model.transitions(action, state), states));
    let observations = pairs().flat_map(|(action, next)| dense(model.observations(action, next), symbols));
    let rewards = (0..actions).flat_map(|action| model.expected_rewards(action)).copied();

    let fields = PyDict::new(py);
    fields.set_item("state_names", model.states())?;
    fields.set_item("action_names", &model.problem().actions)?;
    fields.set_item("observation_names", model.problem().observations.names())?;
    fields.set_item("discount", model.problem().discount)?;
    fields.set_item("start", array(py, &[states], dense(model.start(), states)))?;
    fields.set_item("transitions", array(py, &[actions, states, states], transitions.collect()))?;
    fields.set_item("observations", array(py, &[actions, states, symbols], observations.collect()))?;
    fields.set_item("rewards", array(py, &[actions, states], rewards.collect()))?;
    Ok(fields)
}

fn dense(row: &Distribution, size: usize) -> Vec<f64> {
    let mut values = vec![0.0; size];
    row.iter().for_each(|&(index, probability)| values[index] = probability);
    values
}

/// The first model that `policy` plans in, unless it is a network.
pub fn learned<'py>(py: Python<'py>, policy: &ModelPolicy) -> PyResult<Option<Bound<'py, PyDict>>> {
    let Some(member) = policy.member() else { return Ok(None) };
    let fields = match &member.model {
        Model::Hmm(_) => tables(py, &guarded(|| policy.to_tabular())?)?,
        Model::Tpsr(tpsr) => {
            let (fields, rank) = (PyDict::new(py), tpsr.rank);
            fields.set_item("start", array(py, &[rank], tpsr.start.clone()))?;
            fields.set_item("normalizer", array(py, &[rank], tpsr.normalizer.clone()))?;
            let shape = [tpsr.actions, tpsr.symbols, rank, rank];
            fields.set_item("operators", array(py, &shape, tpsr.operators.clone()))?;
            fields.set_item("rewards", array(py, &[tpsr.actions, rank], tpsr.rewards.clone()))?;
            fields
        }
    };
    if let Encoder::Table(table) = &member.encoder {
        fields
            .set_item("symbols", array(py, &[table.len()], table.iter().map(|&symbol| i64::from(symbol)).collect()))?;
    }
    Ok(Some(fields))
}
