//! Actions and observations, from Python and back.

use numpy::ndarray::{ArrayD, IxDyn};
use numpy::{Element, IntoPyArray, PyArrayDyn, PyArrayMethods};
use psr_gym_core::{Action, Error, Observation, Problem, Result, Space};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyList;

/// One of so many actions or symbols. `what` names it in the error.
#[inline]
pub fn index(value: &Bound<PyAny>, count: usize, what: &str) -> Result<usize> {
    value.extract().ok().filter(|&index| index < count).ok_or_else(|| {
        let shown = value.repr().map(|text| text.to_string()).unwrap_or_default();
        Error::Input(format!("the {what} is {shown:.60}; expected a whole number from 0 to {}", count - 1))
    })
}

/// An action as Python has it: an index, or a list of real values.
#[derive(Clone, FromPyObject, IntoPyObject)]
pub enum PyAction {
    Index(usize),
    Values(Vec<f32>),
}

impl From<Action> for PyAction {
    fn from(action: Action) -> Self {
        action.values.map_or(Self::Index(action.index), Self::Values)
    }
}

/// An action that was taken in `problem`. A real one may be beyond the bounds.
#[inline]
pub fn action(value: &Bound<PyAny>, problem: &Problem) -> Result<Action> {
    let real = problem
        .real_actions
        .as_ref()
        .and_then(|space| Some((space, value.cast::<PyList>().ok()?.extract::<Vec<f32>>().ok()?)));
    match real {
        Some((space, values)) => space.check_form(&values).map(|()| space.action(values)),
        None => index(value, problem.actions.len(), "action").map(Action::from),
    }
}

/// An observation in `space`, unless it is missing: None, or an array that holds NaN. Python has checked the shape of an array, and given it the space's type.
#[inline]
pub fn observation(value: &Bound<PyAny>, space: &Space) -> Result<Option<Observation>> {
    if value.is_none() {
        return Ok(None);
    }
    let observation = match space {
        Space::Discrete(names) => Observation::Discrete(index(value, names.len(), "observation")?),
        Space::Bytes(_) => Observation::Bytes(elements(value)?),
        _ => Observation::Real(elements(value)?),
    };
    if matches!(&observation, Observation::Real(values) if values.iter().any(|value| value.is_nan())) {
        return Ok(None);
    }
    space.check(observation.view()).map_err(|error| Error::Input(error.to_string()))?;
    Ok(Some(observation))
}

fn elements<T: Element + Copy>(value: &Bound<PyAny>) -> Result<Vec<T>> {
    let array = value.cast::<PyArrayDyn<T>>().ok().and_then(|array| array.try_readonly().ok());
    let refusal = || Error::Input(format!("expected an array of {}", std::any::type_name::<T>()));
    let array = array.ok_or_else(refusal)?;
    let view = array.as_array();
    Ok(view.as_slice().map_or_else(|| view.iter().copied().collect(), <[T]>::to_vec))
}

/// The shape of one observation, which for a symbol is empty.
pub fn shape(space: &Space) -> &[usize] {
    match space {
        Space::Real(shape) | Space::Bytes(shape) => shape,
        _ => &[],
    }
}

#[inline]
pub fn to_python(py: Python, observation: Observation, space: &Space) -> PyResult<Py<PyAny>> {
    match observation {
        Observation::Discrete(symbol) => symbol.into_py_any(py),
        Observation::Real(values) => Ok(array(py, shape(space), values)),
        Observation::Bytes(values) => Ok(array(py, shape(space), values)),
        _ => Ok(py.None()),
    }
}

/// `values` in row-major order must fill `shape`.
pub fn array<T: Element>(py: Python, shape: &[usize], values: Vec<T>) -> Py<PyAny> {
    let array = ArrayD::from_shape_vec(IxDyn(shape), values).expect("the values fill the shape");
    array.into_pyarray(py).into_any().unbind()
}
