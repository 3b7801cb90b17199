//! The timings that cannot be taken from outside the program. `benches/run.py` calls this and puts them beside the peers'.
//!
//! `arena` gives steps per second, and `em DATASET STATES` the seconds of one iteration. `draws DATASET OPTIONS OUT`
//! writes what a kernel TPSR draws at random, so that a peer can be checked to give the same model.

use psr_gym::spectral::Sequences;
use psr_gym::{Error, Result, Seed, Table};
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
    let read = |path: &str| psr_gym::data::read(path.as_ref());
    let figure = match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["em", dataset, states] => {
            timings::em_iteration_seconds(&Sequences::new(&read(dataset)?)?, states.parse().unwrap_or(8))
        }
        ["draws", dataset, options, out] => {
            let options: Table =
                options.parse().map_err(|error| Error::Input(format!("the options are not TOML: {error}")))?;
            timings::write_draws(&read(dataset)?, &options, out).map(|()| 0.0)?
        }
        _ => steps_per_second("arena", 2_000_000)?,
    };
    println!("{figure}");
    Ok(())
}
