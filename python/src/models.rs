//! Models as NumPy arrays, under the names of the fields in `_models.py`.

use crate::boundary::guarded;
use crate::values::array;
use psr_gym_core::{Distribution, TabularModel, limits};
use psr_gym_planning::encoder::Encoder;
use psr_gym_planning::model::Model;
use psr_gym_planning::policy::Member;
use pyo3::prelude::*;
use pyo3::types::PyDict;

pub fn tables<'py>(py: Python<'py>, model: &TabularModel) -> PyResult<Bound<'py, PyDict>> {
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

pub fn learned<'py>(py: Python<'py>, member: &Member) -> PyResult<Bound<'py, PyDict>> {
    let fields = match &member.model {
        Model::Hmm(hmm) => tables(py, &hmm.model)?,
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
    Ok(fields)
}
