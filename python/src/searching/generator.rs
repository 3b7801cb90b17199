//! A `numpy.random.Generator` that draws from a stream of ours, by NumPy's interface for bit generators.
//!
//! Each step of a search has a stream of its own, and seeding one of NumPy's would take longer than the step.

use psr_gym_core::{Rng, Seed};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyDict};
use std::ffi::c_void;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

type Stream = Mutex<Rng>;

/// NumPy's `bitgen_t`, and then what keeps its `state` alive.
#[repr(C)]
struct BitGenerator {
    state: *mut c_void,
    next_uint64: unsafe extern "C" fn(*mut c_void) -> u64,
    next_uint32: unsafe extern "C" fn(*mut c_void) -> u32,
    next_double: unsafe extern "C" fn(*mut c_void) -> f64,
    next_raw: unsafe extern "C" fn(*mut c_void) -> u64,
    stream: Arc<Stream>,
}

// SAFETY: `state` points into `stream`, which any thread may use.
unsafe impl Send for BitGenerator {}

fn locked(stream: &Stream) -> MutexGuard<'_, Rng> {
    stream.lock().unwrap_or_else(PoisonError::into_inner)
}

// SAFETY, of all three: NumPy passes `state`, and holds the capsule that owns it for as long as it does so.
unsafe extern "C" fn next_uint64(state: *mut c_void) -> u64 {
    locked(unsafe { &*state.cast() }).bits()
}

unsafe extern "C" fn next_uint32(state: *mut c_void) -> u32 {
    (unsafe { next_uint64(state) } >> u32::BITS) as u32
}

unsafe extern "C" fn next_double(state: *mut c_void) -> f64 {
    locked(unsafe { &*state.cast() }).uniform()
}

pub struct Generator {
    stream: Arc<Stream>,
    object: Py<PyAny>,
}

impl Generator {
    pub fn new(py: Python) -> PyResult<Self> {
        let stream = Arc::new(Mutex::new(Seed::new(0).rng()));
        let state = Arc::as_ptr(&stream).cast_mut().cast();
        let bits = BitGenerator {
            state,
            next_uint64,
            next_uint32,
            next_double,
            next_raw: next_uint64,
            stream: stream.clone(),
        };

        let attributes = PyDict::new(py);
        attributes.set_item("capsule", PyCapsule::new_with_value(py, bits, c"BitGenerator")?)?;
        attributes.set_item("lock", py.import("threading")?.call_method0("RLock")?)?;
        let source = py.import("types")?.call_method("SimpleNamespace", (), Some(&attributes))?;
        Ok(Self { stream, object: py.import("numpy.random")?.call_method1("Generator", (source,))?.unbind() })
    }

    /// Has `work` draw from `rng`.
    pub fn drawing_from<T>(&self, rng: &mut Rng, work: impl FnOnce(&Py<PyAny>) -> T) -> T {
        std::mem::swap(&mut *locked(&self.stream), rng);
        let done = work(&self.object);
        std::mem::swap(&mut *locked(&self.stream), rng);
        done
    }
}
