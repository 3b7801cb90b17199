//! Letting the program that embeds these libraries stop long work, as Python does on Ctrl-C.

use std::sync::OnceLock;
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
