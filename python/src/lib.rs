//! `psr_gym._native`: environments, policies and planning for the Python package, whose `_native.pyi` describes them.
//!
//! It links no libtorch, so it can share a process with any PyTorch.

mod boundary;
mod environments;
mod models;
mod policies;
mod searching;
mod solving;
mod values;

use boundary::guarded;
use psr_gym_core::{Error, Registry, Spec, Table, Value};
use pyo3::prelude::*;

fn registry() -> Registry {
    let mut registry = Registry::default();
    psr_gym_envs::register(&mut registry);
    registry
}

/// Options, which arrive as JSON.
fn table(json: &str) -> psr_gym_core::Result<Table> {
    serde_json::from_str(json).map_err(|error| Error::Input(format!("an option cannot be used: {error}")))
}

/// The ids of the built-in environments.
#[pyfunction]
fn environment_ids() -> Vec<String> {
    registry().envs().iter().map(|entry| entry.id.clone()).collect()
}

/// Each entry of a JSON object as TOML's `KEY=VALUE`.
#[pyfunction]
fn settings(json: &str) -> PyResult<Vec<String>> {
    guarded(|| Ok(table(json)?.iter().map(|(key, value): (&String, &Value)| format!("{key}={value}")).collect()))
}

/// A JSON object as a TOML document.
#[pyfunction]
fn to_toml(json: &str) -> PyResult<String> {
    guarded(|| Ok(table(json)?.to_string()))
}

/// The step limit of an environment that has none of its own.
#[pyfunction]
fn usual_steps(discount: f64) -> usize {
    Spec::horizon(discount)
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    boundary::set_up();
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<environments::Recipe>()?;
    module.add_class::<environments::Single>()?;
    module.add_class::<environments::Batch>()?;
    module.add_class::<models::Tables>()?;
    module.add_class::<policies::Model>()?;
    module.add_class::<policies::Actor>()?;
    module.add_class::<searching::Searcher>()?;
    module.add_function(wrap_pyfunction!(environment_ids, module)?)?;
    module.add_function(wrap_pyfunction!(solving::solve, module)?)?;
    module.add_function(wrap_pyfunction!(usual_steps, module)?)?;
    module.add_function(wrap_pyfunction!(settings, module)?)?;
    module.add_function(wrap_pyfunction!(to_toml, module)?)
}
