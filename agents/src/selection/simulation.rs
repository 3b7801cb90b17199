//! Choosing among plans by trying each in every candidate's model. No real step is spent.
//!
//! A plan that feeds on one model's errors looks superb to that model's planner, but earns little in
//! a simulation, where probabilities are thresholded, and less still in another model.

use psr_gym_core::Seed;
use psr_gym_planning::model::Filter;
use psr_gym_planning::planners::Vectors;
use psr_gym_planning::simd::argmax;

/// A simulated episode stops when the discount has fallen to this, or after this many steps.
const NEGLIGIBLE_WEIGHT: f64 = 0.03;
const LONGEST_EPISODE: usize = 300;

/// A plan, with the model that it filters in.
pub type Player<'a> = (&'a dyn Filter, &'a Vectors);

/// Simulated episodes, the same for every plan.
#[derive(Clone, Copy)]
pub struct Simulation {
    pub discount: f64,
    /// A model's rewards are held within those of the data.
    pub reward_range: [f64; 2],
    /// The steps that each plan gets.
    pub steps: usize,
    /// The most steps in an episode.
    pub episode_steps: usize,
    /// The chance of a random action in place of the plan's.
    pub noise: f64,
    pub seed: Seed,
}

impl Simulation {
    /// The player that earns most over all the `worlds`. They must share their symbols.
    pub fn best(self, players: &[Player], worlds: &[&dyn Filter]) -> usize {
        let shared = Self { steps: self.steps / worlds.len(), ..self };
        let total = |&player: &Player| worlds.iter().map(|&world| shared.mean_return(player, world)).sum();
        if players.len() == 1 { 0 } else { argmax(players.iter().map(total)) }
    }

    /// The steps of an episode that count.
    pub fn horizon(self) -> usize {
        let counts = |&steps: &usize| self.discount.powi(steps as i32) >= NEGLIGIBLE_WEIGHT;
        (1..=self.episode_steps.min(LONGEST_EPISODE)).take_while(counts).count().max(1)
    }

    pub fn mean_return(self, player: Player, world: &dyn Filter) -> f64 {
        self.mean_return_from(&[], player, world)
    }

    /// The same where episodes begin with an observation, each in turn with one of `first_symbols`.
    pub fn mean_return_from(self, first_symbols: &[u16], (own, vectors): Player, world: &dyn Filter) -> f64 {
        let Self { discount, reward_range: [least, most], steps, noise, seed, .. } = self;
        let horizon = self.horizon();
        let episodes = steps / horizon;
        let (mut total, mut probabilities) = (0.0, Vec::new());
        for episode in 0..episodes {
            let mut rng = seed.index(episode as u64).rng();
            let first = first_symbols.get(episode % first_symbols.len().max(1));
            let start = |model: &dyn Filter| match first {
                Some(&symbol) => model.first_state(Some(&[(symbol.into(), 1.0)])),
                None => model.start_belief(),
            };
            let (mut truth, mut belief, mut weight) = (start(world), start(own), 1.0);
            for _ in 0..horizon {
                let action = match noise > 0.0 && rng.chance(noise) {
                    true => rng.below(world.action_count()),
                    false => vectors.action(vectors.best_at(&belief, 0).0),
                };
                total += weight * truth.dot(world.reward_vector(action)).clamp(least, most);
                world.symbol_probabilities(&truth, action, &mut probabilities);
                let symbol = rng.weighted(probabilities.iter().copied());
                if symbol + 1 == probabilities.len() {
                    break;
                }
                let seen = [(symbol as u32, 1.0)];
                world.update(&mut truth, action, &seen);
                own.update(&mut belief, action, &seen);
                weight *= discount;
            }
        }
        total / episodes as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_core::{Problem, Space, TabularModel};
    use psr_gym_planning::model::Hmm;

    #[test]
    fn without_a_discount_a_late_reward_beats_a_small_early_one() {
        // Grabbing pays 1 and gets nowhere. Walking reaches a room that pays 10 for every step.
        let problem = Problem::new(["grab", "walk"], Space::named(["nothing", "ended"]), 1.0);
        let model = TabularModel::builder(["hall", "room"], problem).start(vec![(0, 1.0)]).build(
            |action, state| vec![(state.max(action), 1.0)],
            |_, _| vec![(0, 1.0)],
            |action, state, _| if state == 1 { 10.0 } else { f64::from(action == 0) },
        );
        let world = Hmm::exact(model.unwrap());
        let [grab, walk] = [0, 1].map(|action| Vectors::from_list(2, [(action, [0.0; 2])]));
        let simulation = Simulation {
            discount: 1.0,
            reward_range: [0.0, 10.0],
            steps: 3000,
            episode_steps: 100,
            noise: 0.0,
            seed: Seed::new(0),
        };
        assert_eq!(simulation.best(&[(&world, &grab), (&world, &walk)], &[&world]), 1);
    }
}
