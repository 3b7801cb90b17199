//! What the Python package asks of a program that it starts.

use std::env;

/// It puts libtorch on the library path, and keeps here what that path was before.
const EARLIER_LIBRARY_PATH: &str = "PSR_GYM_EARLIER_LIBRARY_PATH";
/// It sets this when one of its functions waits for the program.
const HAS_CALLER: &str = "PSR_GYM_HAS_CALLER";

/// Restores the library path, and ends with the caller.
///
/// # Safety
/// It changes the environment, so no other thread may have started.
pub unsafe fn heed_launcher() {
    unsafe {
        // Our libtorch is loaded by now. A Python child that found it might not be able to import its own PyTorch.
        match env::var_os(EARLIER_LIBRARY_PATH) {
            Some(path) if path.is_empty() => env::remove_var("LD_LIBRARY_PATH"),
            Some(path) => env::set_var("LD_LIBRARY_PATH", path),
            None => {}
        }
        #[cfg(target_os = "linux")]
        if env::var_os(HAS_CALLER).is_some() {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
        }
        env::remove_var(EARLIER_LIBRARY_PATH);
        env::remove_var(HAS_CALLER);
    }
}
