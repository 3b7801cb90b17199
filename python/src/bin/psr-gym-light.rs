//! The command without libtorch, for all that learns nothing.

use psr_gym_core::{OptionInfo, Value};
use std::process::ExitCode;

/// Beside the program: what the whole one says to `list ID --json`, for each agent.
const CATALOGUE: &str = "agents.json";

#[derive(serde::Deserialize)]
struct Listed {
    id: String,
    summary: String,
    options: Vec<ListedOption>,
}

#[derive(serde::Deserialize)]
struct ListedOption {
    name: String,
    default: Value,
    meaning: String,
    group: String,
}

fn agents() -> std::io::Result<Vec<Listed>> {
    Ok(serde_json::from_slice(&std::fs::read(std::env::current_exe()?.with_file_name(CATALOGUE))?)?)
}

fn main() -> ExitCode {
    // SAFETY: no other thread has started yet.
    unsafe { psr_gym::heed_launcher() };
    let agents = match agents() {
        Ok(agents) => agents,
        Err(error) => {
            eprintln!("error: the package's {CATALOGUE} cannot be read ({error}); install psr-gym again");
            return ExitCode::FAILURE;
        }
    };

    let mut registry = psr_gym::registry();
    let info =
        |own: ListedOption| OptionInfo::new(own.name.leak(), own.meaning.leak(), own.default).under(own.group.leak());
    for Listed { id, summary, options } in agents {
        registry.add_absent_agent(&id, &summary, options.into_iter().map(info).collect());
    }
    psr_gym::main(registry)
}
