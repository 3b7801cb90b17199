//! Choosing among plans by trying each in every candidate's model. No real step is spent.
//!
//! A plan that feeds on one model's errors looks superb to that model's planner, but earns little in
//! a simulation, where probabilities are thresholded, and less still in another model.

use psr_gym_core::Seed;
use psr_gym_planning::model::Filter;
use psr_gym_planning::planners::Vectors;
use psr_gym_planning::simd::argmax;

const STEPS: usize = 30_000;
/// A simulated episode stops when the discount has fallen to this, or after this many steps.
const NEGLIGIBLE_WEIGHT: f64 = 0.03;
const LONGEST_EPISODE: usize = 300;

/// A plan, with the model that it filters in.
type Entrant<'a> = (&'a dyn Filter, &'a Vectors);

/// The entrants must share their symbols. The models of the first `worlds` of them are simulated.
pub fn best_in_simulation(
    entrants: &[Entrant],
    worlds: usize,
    discount: f64,
    reward_range: [f64; 2],
    seed: Seed,
) -> usize {
    if entrants.len() == 1 {
        return 0;
    }
    let total = |&entrant: &Entrant| {
        entrants[..worlds].iter().map(|&(world, _)| simulate(entrant, world, discount, reward_range, seed)).sum()
    };
    argmax(entrants.iter().map(total))
}

fn simulate((own, vectors): Entrant, world: &dyn Filter, discount: f64, [least, most]: [f64; 2], seed: Seed) -> f64 {
    let horizon =
        (1..=LONGEST_EPISODE).take_while(|&steps| discount.powi(steps as i32) >= NEGLIGIBLE_WEIGHT).count().max(1);
    let (mut total, mut probabilities) = (0.0, Vec::new());
    for episode in 0..STEPS / horizon {
        let mut rng = seed.index(episode as u64).rng();
        let (mut truth, mut belief, mut weight) = (world.start_belief(), own.start_belief(), 1.0);
        for _ in 0..horizon {
            let action = vectors.action(vectors.best_at(&belief, 0).0);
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
    total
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
        assert_eq!(best_in_simulation(&[(&world, &grab), (&world, &walk)], 1, 1.0, [0.0, 10.0], Seed::new(0)), 1);
    }
}
