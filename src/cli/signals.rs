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

/// From now on either signal still ends the program, but only once its Gymnasium environment has been closed.
pub fn close_python_on_signal() {
    extern "C" fn close_and_end(signal: libc::c_int) {
        psr_gym_envs::close_python();
        // SAFETY: both calls may be made in a handler. The signal ends the program once the handler has returned.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
    for signal in SIGNALS {
        // SAFETY: the handler makes only calls that are safe in one.
        unsafe { libc::signal(signal, close_and_end as *const () as libc::sighandler_t) };
    }
}
