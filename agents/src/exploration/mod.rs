//! Rounds of exploration: how they share the budget, and the policy that collects their data.

pub mod hope;
mod seeker;

pub use seeker::{Seeker, leaves_much_unknown};

use crate::choices::given_or;
use crate::race::Schedule;
use psr_gym_core::{Error, ObservationRef, Policy, Result, Rng, Training, options, random_action};
use psr_gym_planning::policy::ModelPolicy;

/// With a smaller budget, all of it goes to random actions.
const LEAST_BUDGET: usize = 2_000;
const FEWEST_ROUNDS: usize = 2;
/// Of a large budget, about this many steps go to random actions.
const RANDOM_STEPS: f64 = 250_000.0;

options! {
    /// How an agent explores.
    pub struct ExplorationOptions {
        /// Rounds of data from the current policy, after the random data. They need an environment. "auto" is one per 80,000 steps, from 2 to 12.
        rounds: Option<usize> = None => (0, 100),
        /// The share of the budget that those rounds take. "auto" is all but 250,000 steps, from 0.4 to 0.75.
        exploration_share: Option<f64> = None => (0.01, 0.95),
        /// The chance of a random action in those rounds.
        exploration_noise: f64 = 0.2 => (0, 1),
        /// Spend the first half of those rounds' steps on seeking what has seldom been seen. "auto": if random actions found no reward, or only just reached some observation.
        novelty: Option<bool> = None,
        /// While the best reward is rare, head for it whatever it costs, in every round but the last.
        hope: bool = true,
    }
}

/// How the budget is spent, decided before anything is learned.
pub struct Rounds {
    /// The steps of random actions to start from.
    pub random_steps: usize,
    /// The rounds that share the rest.
    pub count: usize,
}

impl Rounds {
    pub fn new(options: &ExplorationOptions, budget: usize, training: &mut Training) -> Result<Self> {
        if options.rounds > Some(0) && !training.can_explore() {
            return Err(Error::option("rounds", "needs an environment to explore, and this is a log; set it to 0"));
        }
        let automatic = match budget {
            _ if !training.can_explore() => (0, "a log cannot be explored"),
            ..LEAST_BUDGET => (0, "the budget is too small to share"),
            _ => (Schedule::rounds_in(budget, FEWEST_ROUNDS), "from the size of the budget"),
        };
        let rounds = given_or(options.rounds, "rounds", automatic, training.recorder());
        if options.novelty == Some(true) && rounds == 0 {
            return Err(Error::option("novelty", "needs rounds of exploration, and there are none; leave it out"));
        }
        let share = options.exploration_share.unwrap_or((1.0 - RANDOM_STEPS / budget as f64).clamp(0.4, 0.75));
        let explored = if rounds > 0 { (budget as f64 * share) as usize } else { 0 };
        if explored < rounds {
            return Err(Error::option(
                "rounds",
                format!("is {rounds}, and only {explored} steps are left for them; lower it"),
            ));
        }
        Ok(Self { random_steps: budget - explored, count: rounds })
    }
}

/// Follows a plan, but sometimes acts at random. The plan goes where the model promises most, so its
/// data shows up the very errors that matter.
#[derive(Clone)]
pub struct Explorer {
    pub policy: ModelPolicy,
    pub noise: f64,
}

impl Policy for Explorer {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        self.policy.reset(observation);
    }

    fn act(&mut self, rng: &mut Rng) -> usize {
        if rng.chance(self.noise) { rng.below(self.policy.problem().actions.len()) } else { self.policy.act(rng) }
    }

    fn act_among(&mut self, allowed: &[bool], rng: &mut Rng) -> usize {
        if rng.chance(self.noise) {
            return random_action(allowed.len(), Some(allowed), rng);
        }
        self.policy.act_among(allowed, rng)
    }

    fn observe(&mut self, action: usize, observation: ObservationRef) {
        self.policy.observe(action, observation);
    }
}
