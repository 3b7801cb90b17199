//! A number for any Python value, which equal values share and others all but never do.
//!
//! Python's own `hash` refuses lists and arrays, differs between runs for text, and is the same for −1 and −2.

use psr_gym_core::Seed;
use pyo3::exceptions::PyValueError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyFloat, PyFrozenSet, PyInt, PyList, PySet, PyString, PyTuple};

const DEEPEST: usize = 32;
const PICKLE_PROTOCOL: u8 = 2;

/// Equal numbers are alike whatever their types, and so are a tuple, a list and an array of them. NaN is refused.
pub fn digest(value: &Bound<PyAny>) -> PyResult<u64> {
    Ok(absorb(Seed::new(0), value, 0)?.rng().bits())
}

/// A seed's branches serve as the hash function.
fn absorb(sum: Seed, value: &Bound<PyAny>, depth: usize) -> PyResult<Seed> {
    let py = value.py();
    if depth > DEEPEST {
        return Err(PyValueError::new_err("it holds itself, or is nested too deeply"));
    }
    if value.is_instance_of::<PyInt>() {
        return Ok(value
            .extract::<i64>()
            .map_or_else(|_| sum.child(&value.to_string()), |whole| sum.index(whole as u64)));
    }
    if let Ok(real) = value.cast::<PyFloat>() {
        return match real.value() {
            real if real.is_nan() => Err(PyValueError::new_err("it holds NaN")),
            real if real == real as i64 as f64 => Ok(sum.index(real as i64 as u64)),
            real => Ok(sum.next().index(real.to_bits())),
        };
    }

    let in_turn = |sum: Seed, item: Bound<PyAny>| absorb(sum, &item, depth + 1);
    let in_any_order = |items: &Bound<PyAny>| {
        let bits = items.try_iter()?.map(|item| PyResult::Ok(in_turn(sum, item?)?.rng().bits()));
        bits.into_iter().try_fold(0u64, |total, bits| Ok(total.wrapping_add(bits?))).map(|total| sum.index(total))
    };
    if let Ok(tuple) = value.cast::<PyTuple>() {
        tuple.iter().try_fold(sum.next().index(tuple.len() as u64), in_turn)
    } else if let Ok(list) = value.cast::<PyList>() {
        list.iter().try_fold(sum.next().index(list.len() as u64), in_turn)
    } else if let Ok(text) = value.cast::<PyString>() {
        Ok(sum.child(&text.to_string_lossy()).next())
    } else if let Ok(bytes) = value.cast::<PyBytes>() {
        Ok(bytes.as_bytes().iter().fold(sum.child("bytes"), |sum, &byte| sum.index(byte.into())).next())
    } else if value.is_none() {
        Ok(sum.next().child("None"))
    } else if let Ok(dict) = value.cast::<PyDict>() {
        in_any_order(dict.items().as_any())
    } else if value.is_instance_of::<PySet>() || value.is_instance_of::<PyFrozenSet>() {
        in_any_order(value)
    } else if value.is_callable() {
        in_turn(sum, value.getattr(intern!(py, "__qualname__"))?)
    } else if let Some(to_list) = value.getattr_opt(intern!(py, "tolist"))? {
        in_turn(sum, to_list.call0()?)
    } else {
        // What a pickle would hold: a class, its arguments, its state, and iterators over any items.
        let parts = value.call_method1(intern!(py, "__reduce_ex__"), (PICKLE_PROTOCOL,))?;
        parts.try_iter()?.enumerate().try_fold(sum, |sum, (place, part)| match part? {
            items if place > 2 && !items.is_none() => items.try_iter()?.try_fold(sum, |sum, item| in_turn(sum, item?)),
            part => in_turn(sum, part),
        })
    }
}
