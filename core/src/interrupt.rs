//! Letting the program that embeds these libraries stop long work, as Python does on Ctrl-C.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

/// Work that waits asks this often.
pub const INTERVAL: Duration = Duration::from_millis(100);

static CHECK: OnceLock<fn() -> bool> = OnceLock::new();

/// Sets the function that says whether the calling thread should stop. It must be quick.
pub fn set_check(check: fn() -> bool) {
    CHECK.get_or_init(|| check);
}

/// Whether the calling thread should stop what it is doing.
pub fn is_requested() -> bool {
    CHECK.get().is_some_and(|check| check())
}

static BUDGET_ENDED: AtomicBool = AtomicBool::new(false);

/// Ends the budget of any training. An agent then learns from the steps that it has. A signal handler may call this.
pub fn end_budget() {
    BUDGET_ENDED.store(true, Relaxed);
}

/// Whether [`end_budget`] has been called.
pub fn has_ended_budget() -> bool {
    BUDGET_ENDED.load(Relaxed)
}

/// The signal that ends a budget may end the environment too. Its failure then only means that there are no more steps.
pub fn unless_budget_ended<T: Default>(stepped: crate::Result<T>) -> crate::Result<T> {
    stepped.or_else(|error| if has_ended_budget() { Ok(T::default()) } else { Err(error) })
}
