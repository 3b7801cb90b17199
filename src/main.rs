//! The `psr-gym` command.

fn main() -> std::process::ExitCode {
    psr_gym::main(psr_gym::registry())
}
