//! The `psr-gym` command.

fn main() -> std::process::ExitCode {
    // SAFETY: no other thread has started yet.
    unsafe { psr_gym::heed_launcher() };
    psr_gym::main(psr_gym::registry())
}
