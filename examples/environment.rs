//! A new environment, and with one registration the whole command line:
//! `cargo run --release --example environment -- run examples/corridor.toml`

use psr_gym::{Environment, Observation, Problem, Result, Rng, Space, Spec, Step, options};

options! {
    /// The options of `corridor`.
    pub struct CorridorOptions {
        /// The number of cells.
        length: usize = 4 => (3, 100),
    }
}

/// Pays for reaching each end in turn. All the cells between look alike.
struct Corridor {
    spec: Spec,
    last: usize,
    cell: usize,
    target: usize,
}

impl Environment for Corridor {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn reset(&mut self, _: &mut Rng) -> Result<Option<Observation>> {
        (self.cell, self.target) = (0, self.last);
        Ok(None)
    }

    fn step(&mut self, action: usize, rng: &mut Rng) -> Result<Step> {
        if rng.chance(0.9) {
            self.cell = (self.cell + 2 * action).saturating_sub(1).min(self.last);
        }
        let arrived = self.cell == self.target;
        if arrived {
            self.target = self.last - self.target;
        }
        let sight = [0, self.last].iter().position(|&end| end == self.cell).unwrap_or(2);
        Ok(Step::new(Observation::Discrete(sight), f64::from(arrived)))
    }
}

fn corridor(options: CorridorOptions) -> Result<Corridor> {
    let problem = Problem::new(["west", "east"], Space::named(["west-end", "east-end", "between"]), 0.95);
    Ok(Corridor { spec: Spec::new(problem), last: options.length - 1, cell: 0, target: 0 })
}

fn main() -> std::process::ExitCode {
    let mut registry = psr_gym::registry();
    registry.add_env("corridor", "Walk from end to end", corridor);
    psr_gym::main(registry)
}
