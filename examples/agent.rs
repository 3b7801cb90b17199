//! A new agent: `cargo run --release --example agent -- run quickstart --set agent.tpsr.id=greedy --out runs/greedy`

use psr_gym::{Agent, NoOptions, ObservationRef, Policy, Result, Rng, Training};

/// Always takes the action with the best mean reward in the data.
struct Greedy;

struct Repeat(usize);

impl Agent for Greedy {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        let mut totals = vec![(0.0, 1.0); training.problem().actions.len()];
        for step in training.data()?.episodes().flat_map(|episode| episode.transitions()) {
            totals[step.action].0 += step.reward;
            totals[step.action].1 += 1.0;
        }
        let mean = |action: usize| totals[action].0 / totals[action].1;
        let best = (0..totals.len()).max_by(|&a, &b| mean(a).total_cmp(&mean(b))).unwrap_or(0);
        training.recorder().choice("action", &best.to_string());
        Ok(Box::new(Repeat(best)))
    }
}

impl Policy for Repeat {
    fn reset(&mut self, _: Option<ObservationRef>) {}

    fn act(&mut self, _: &mut Rng) -> usize {
        self.0
    }

    fn observe(&mut self, _: usize, _: ObservationRef) {}
}

fn main() -> std::process::ExitCode {
    let mut registry = psr_gym::registry();
    registry.add_agent("greedy", "Repeats the action that paid best", |_: NoOptions| Ok(Greedy));
    psr_gym::main(registry)
}
