//! An environment whose action is a real value, and an agent that learns to control it:
//! `cargo run --release --example real_actions`

use psr_gym::{Environment, Observation, Problem, Result, Rng, Seed, Silent, Space, Spec, Step, Table, Training};

const TARGET: f64 = 20.0;
const TRAIN_STEPS: usize = 20_000;
const EPISODES: usize = 100;

/// Keep a room at 20° with a radiator that is slow to warm. Only the room has a thermometer, and it is noisy.
#[derive(Clone)]
struct Room {
    spec: Spec,
    air: f64,
    radiator: f64,
}

impl Environment for Room {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn reset(&mut self, rng: &mut Rng) -> Result<Option<Observation>> {
        self.air = TARGET + 3.0 * rng.normal();
        self.radiator = self.air;
        Ok(None)
    }

    /// Agents with tables take only the bounds and their middle.
    fn step(&mut self, action: usize, rng: &mut Rng) -> Result<Step> {
        self.step_real(&self.spec.problem.grid_point(action), rng)
    }

    fn step_real(&mut self, action: &[f32], rng: &mut Rng) -> Result<Step> {
        let power = f64::from(action[0]);
        let flow = 0.2 * (self.radiator - self.air);
        self.radiator += power - flow;
        self.air += flow - 0.1 * (self.air - 10.0) + 0.2 * rng.normal();
        let reading = self.air + 0.5 * rng.normal();
        Ok(Step::new(Observation::Real(vec![reading as f32]), -(self.air - TARGET).powi(2) - 0.1 * power * power))
    }

    fn duplicate(&self) -> Result<Option<Box<dyn Environment>>> {
        Ok(Some(Box::new(self.clone())))
    }
}

fn main() -> Result<()> {
    let problem = Problem::with_real_actions([[0.0, 3.0]], Space::Real(vec![1]), 0.95);
    let mut room = Room { spec: Spec::new(problem), air: TARGET, radiator: TARGET };

    for id in ["random", "auto"] {
        let agent = psr_gym::registry().agent(id)?.build(&Table::new(), None)?;
        let mut policy = agent.train(&mut Training::live(&mut room, TRAIN_STEPS, Seed::new(0), &mut Silent))?;
        let evaluation = psr_gym::evaluate(&mut room, policy.as_mut(), EPISODES, Seed::new(1))?;
        println!("{id}: {:.1} an episode", evaluation.total_reward.unwrap_or_default());
    }
    Ok(())
}
