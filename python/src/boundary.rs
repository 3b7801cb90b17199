//! What must hold between Rust and Python: errors and panics become exceptions, and Ctrl-C stops long work.

use psr_gym_core::{Error, Result, interrupt, panic_message};
use pyo3::exceptions::PyException;
use pyo3::import_exception;
use pyo3::prelude::*;
use std::cell::{OnceCell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

import_exception!(psr_gym._errors, InputError);
import_exception!(psr_gym._errors, RunError);

/// How long interrupted work gets to end before it is left to itself.
const GRACE: Duration = Duration::from_millis(400);
/// Planners and readers recurse.
const STACK_BYTES: usize = 16 << 20;

thread_local! {
    /// On a thread of `in_background`: whether its caller has been interrupted.
    static STOP: OnceCell<Arc<AtomicBool>> = const { OnceCell::new() };
    /// On any other thread: what a signal handler, or a user's function, raised while Rust was at work.
    static RAISED: RefCell<Option<PyErr>> = const { RefCell::new(None) };
}

pub fn set_up() {
    // The exception carries a panic's message, so it is not printed too.
    std::panic::set_hook(Box::new(|_| {}));
    interrupt::set_check(|| STOP.with(|stop| stop.get().map(|stop| stop.load(Relaxed))).unwrap_or_else(handle_signals));
}

fn handle_signals() -> bool {
    let raised = Python::try_attach(|py| py.check_signals().err()).flatten();
    raised.map(|raised| RAISED.set(Some(raised))).is_some()
}

/// An error that reaches Python with what was `raised` as its cause. Ctrl-C and the like reach it as they are.
pub fn caused_by(py: Python, message: String, raised: PyErr) -> Error {
    let mut shown = raised;
    if shown.is_instance_of::<PyException>(py) {
        let cause = std::mem::replace(&mut shown, RunError::new_err(message.clone()));
        shown.set_cause(py, Some(cause));
    }
    RAISED.set(Some(shown));
    Error::Environment(message)
}

/// Does `work`, and turns its error or panic into an exception.
#[inline]
pub fn guarded<T>(work: impl FnOnce() -> Result<T>) -> PyResult<T> {
    without_panics(work).map_err(|error| RAISED.take().unwrap_or_else(|| exception(&error)))
}

/// Like `guarded`, on another thread, so that this one can answer Ctrl-C.
pub fn in_background<T: Send + 'static>(py: Python, work: impl FnOnce() -> Result<T> + Send + 'static) -> PyResult<T> {
    let (stop, (sender, receiver)) = (Arc::new(AtomicBool::new(false)), mpsc::channel());
    let (own_stop, receiver) = (stop.clone(), Mutex::new(receiver));
    std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
        STOP.with(|stop| drop(stop.set(own_stop)));
        sender.send(without_panics(work)).ok();
    })?;

    let wait = |time| py.detach(|| receiver.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(time).ok());
    loop {
        if let Some(outcome) = wait(interrupt::INTERVAL) {
            return outcome.map_err(|error| exception(&error));
        }
        if let Err(raised) = py.check_signals() {
            stop.store(true, Relaxed);
            wait(GRACE);
            return Err(raised);
        }
    }
}

#[inline]
fn without_panics<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        Err(Error::Learning(format!("psr-gym met a bug of its own: {}; please report it", panic_message(&*panic))))
    })
}

fn exception(error: &Error) -> PyErr {
    if error.is_bad_input() { InputError::new_err(error.to_string()) } else { RunError::new_err(error.to_string()) }
}
