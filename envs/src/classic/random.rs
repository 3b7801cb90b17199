//! Random sparse POMDPs, for trying an agent on problems that nobody has tuned it for.

use crate::TabularEnv;
use psr_gym_core::{Environment, Observation, Problem, Result, Rng, Seed, Space, Spec, Step, TabularModel, options};
use std::sync::Arc;

options! {
    /// The options of `random-pomdp`.
    pub struct RandomPomdpOptions {
        /// The number of states. "auto" draws it from 4 to 20.
        states: Option<usize> = None => (2, 10_000),
        /// The number of actions. "auto" draws it from 2 to 4.
        actions: Option<usize> = None => (1, 100),
        /// The number of observations. "auto" draws it from 2 to half the states, plus 1.
        observations: Option<usize> = None => (1, 10_000),
        /// The most successors of a state and action.
        branching: usize = 2 => (1, 20),
        /// Fixes the problem. "auto" draws a new one for each seed of the suite.
        instance: Option<usize> = None,
    }
}

pub struct RandomPomdp {
    options: RandomPomdpOptions,
    env: TabularEnv,
}

impl RandomPomdp {
    pub fn new(options: RandomPomdpOptions) -> Result<Self> {
        let mut rng = Seed::new(options.instance.unwrap_or(0) as u64).child("random-pomdp").rng();
        Ok(Self { env: TabularEnv::new(draw(&options, &mut rng)?), options })
    }
}

/// Every state can be reached, shows its own observation 80 to 100% of the time, and shares that
/// observation with others. A quarter of the state-action pairs pay a reward between −1 and 1.
fn draw(options: &RandomPomdpOptions, rng: &mut Rng) -> Result<TabularModel> {
    let states = options.states.unwrap_or_else(|| 4 + rng.below(17));
    let actions = options.actions.unwrap_or_else(|| 2 + rng.below(3));
    let symbols = options.observations.unwrap_or_else(|| 2 + rng.below(states / 2));
    let onward: Vec<usize> = (0..states).map(|_| rng.below(actions)).collect();
    let mut looks: Vec<usize> = (0..states).map(|state| state % symbols).collect();
    rng.shuffle(&mut looks);
    let look = |&usual: &usize| {
        let noise = 0.2 * rng.uniform();
        vec![(usual, 1.0 - noise), (rng.below(symbols), noise)]
    };
    let sights: Vec<_> = looks.iter().map(look).collect();
    let mut rewards: Vec<f64> =
        (0..states * actions).map(|_| if rng.chance(0.25) { 2.0 * rng.uniform() - 1.0 } else { 0.0 }).collect();
    rewards[rng.below(states * actions)] = 1.0;
    let named = |letter, count| (0..count).map(move |index| format!("{letter}{index}"));
    let problem = Problem::new(named('a', actions), Space::named(named('o', symbols)), 0.95);
    TabularModel::builder(named('s', states), problem).build(
        |action, state| {
            let mut row: Vec<_> =
                (0..options.branching).map(|_| (rng.below(states), 0.05 - (1.0 - rng.uniform()).ln())).collect();
            if action == onward[state] {
                row[0].0 = (state + 1) % states;
            }
            let total: f64 = row.iter().map(|entry| entry.1).sum();
            row.into_iter().map(|(next, weight)| (next, weight / total)).collect()
        },
        |_, state| sights[state].clone(),
        |action, state, _| rewards[action * states + state],
    )
}

impl Environment for RandomPomdp {
    fn spec(&self) -> &Spec {
        self.env.spec()
    }

    fn reset(&mut self, rng: &mut Rng) -> Result<Option<Observation>> {
        self.env.reset(rng)
    }

    fn step(&mut self, action: usize, rng: &mut Rng) -> Result<Step> {
        self.env.step(action, rng)
    }

    fn duplicate(&self) -> Result<Option<Box<dyn Environment>>> {
        self.env.duplicate()
    }

    fn select_instance(&mut self, rng: &mut Rng) -> Result<()> {
        if self.options.instance.is_none() {
            self.env = TabularEnv::new(draw(&self.options, rng)?);
        }
        Ok(())
    }

    fn model(&self) -> Option<Arc<TabularModel>> {
        self.env.model()
    }
}
