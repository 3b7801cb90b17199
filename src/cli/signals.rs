//! Ctrl-C and SIGTERM: as a request to wrap up, or to tidy up and end.

use psr_gym_core::interrupt;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

const SIGNALS: [libc::c_int; 2] = [libc::SIGINT, libc::SIGTERM];

/// The last signal that came, or 0.
static RECEIVED: AtomicI32 = AtomicI32::new(0);

/// While this lives, either signal makes long work stop with what it has.
pub struct StopSignals {
    earlier: [libc::sighandler_t; 2],
}

extern "C" fn on_signal(signal: libc::c_int) {
    RECEIVED.store(signal, Relaxed);
}

impl StopSignals {
    pub fn catch() -> Self {
        interrupt::set_check(|| RECEIVED.load(Relaxed) != 0);
        // SAFETY: the handler only stores to an atomic.
        let catch = |signal| unsafe { libc::signal(signal, on_signal as *const () as libc::sighandler_t) };
        Self { earlier: SIGNALS.map(catch) }
    }

    pub fn received(&self) -> Option<libc::c_int> {
        Some(RECEIVED.load(Relaxed)).filter(|&signal| signal != 0)
    }
}

impl Drop for StopSignals {
    fn drop(&mut self) {
        for (signal, earlier) in SIGNALS.into_iter().zip(self.earlier) {
            // SAFETY: this is the handler that was in place.
            unsafe { libc::signal(signal, earlier) };
        }
        RECEIVED.store(0, Relaxed);
    }
}

/// From now on either signal ends the budget of training, and a second one ends the program.
pub fn end_budget_on_signal() {
    extern "C" fn end_budget(signal: libc::c_int) {
        const NOTICE: &str = "\nfinishing with the steps so far; interrupt again to quit without a model\n";
        if RECEIVED.swap(signal, Relaxed) != 0 {
            return end_as_signalled();
        }
        interrupt::end_budget();
        // SAFETY: `write` may be called in a handler, and reads only the constant.
        unsafe { libc::write(libc::STDERR_FILENO, NOTICE.as_ptr().cast(), NOTICE.len()) };
    }
    for signal in SIGNALS {
        // SAFETY: the handler makes only calls that are safe in one.
        unsafe { libc::signal(signal, end_budget as *const () as libc::sighandler_t) };
    }
}

/// If a signal has come, closes any Gymnasium environment and ends the program by that signal, so that a script stops too.
pub fn end_as_signalled() {
    let signal = RECEIVED.load(Relaxed);
    if signal != 0 {
        psr_gym_envs::close_python();
        // SAFETY: both calls may be made in a handler. The signal then ends the program once the handler has returned.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
}
