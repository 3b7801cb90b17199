//! The timings that cannot be taken from outside the program. `benches/run.py` calls this and puts them beside the peers'.
//!
//! With no argument it times steps and products; with `DATASET STATES`, one EM iteration.

use psr_gym::spectral::Sequences;
use psr_gym::{Result, Seed, Table};
use psr_gym_agents::timings;
use std::hint::black_box;
use std::time::Instant;

fn steps_per_second(id: &str, steps: usize) -> Result<f64> {
    let (mut env, rng) = (psr_gym::registry().env(id)?.build(&Table::new())?, &mut Seed::new(0).rng());
    let (actions, clock) = (env.spec().problem.actions.len(), Instant::now());
    for step in 0..steps {
        if step % 100 == 0 {
            env.reset(rng)?;
        }
        black_box(env.step(rng.below(actions), rng)?);
    }
    Ok(steps as f64 / clock.elapsed().as_secs_f64())
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let timings = if let [dataset, states] = &arguments[..] {
        let sequences = Sequences::new(&psr_gym::data::read(dataset.as_ref())?)?;
        serde_json::json!(timings::em_iteration_seconds(&sequences, states.parse().unwrap_or(8)))
    } else {
        let (arena, tabular) = (steps_per_second("arena", 2_000_000)?, steps_per_second("4x3", 20_000_000)?);
        serde_json::json!({ "arena": arena, "tabular": tabular, "products": timings::product_rate()? })
    };
    println!("{timings}");
    Ok(())
}
