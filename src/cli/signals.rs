//! Ctrl-C as a request to wrap up.

use psr_gym_core::interrupt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static PRESSED: AtomicBool = AtomicBool::new(false);

/// While this lives, Ctrl-C makes a planner stop with what it has.
pub struct CtrlC {
    earlier: libc::sighandler_t,
}

extern "C" fn on_signal(_: libc::c_int) {
    PRESSED.store(true, Relaxed);
}

impl CtrlC {
    pub fn catch() -> Self {
        interrupt::set_check(|| PRESSED.load(Relaxed));
        // SAFETY: the handler only stores to an atomic.
        Self { earlier: unsafe { libc::signal(libc::SIGINT, on_signal as *const () as libc::sighandler_t) } }
    }

    pub fn was_pressed(&self) -> bool {
        PRESSED.load(Relaxed)
    }
}

impl Drop for CtrlC {
    fn drop(&mut self) {
        // SAFETY: this is the handler that was in place.
        unsafe { libc::signal(libc::SIGINT, self.earlier) };
        PRESSED.store(false, Relaxed);
    }
}
