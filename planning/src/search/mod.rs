//! Online planning in a simulator: before each action, a best-first search over beliefs of weighted particles.
//!
//! | Module | Does |
//! |---|---|
//! | `belief`, `filter` | Hold a belief, and follow an episode with it |
//! | `leaves`, `sampled` | Say what a state is worth where the search ends |
//! | `tree`, `growth` | Choose where to look further, and look |
//! | `budget` | Says how much |

mod belief;
mod budget;
mod filter;
mod growth;
mod leaves;
mod sampled;
mod tree;

pub use budget::MOST_PARTICLES;
pub use filter::REMEMBERED_STEPS;

use crate::workers::Workers;
use belief::Belief;
use budget::Budget;
use filter::Filter;
use growth::Growth;
use leaves::Leaves;
use psr_gym_core::{
    AnySimulator, Error, Observation, ObservationRef, Options, Policy, Result, Rng, Seed, interrupt, options,
    random_action,
};
use std::sync::Arc;
use std::time::Instant;
use tree::Tree;

/// The first states on which a simulator is tried out.
const PROBING_PARTICLES: usize = 64;
/// A search spends about this many times as long on a step as a bare rollout does.
const OVERHEAD: f64 = 1.5;
/// The root's particles are drawn in the order of their keys, from this many times as many.
const STRATIFYING_SURPLUS: usize = 8;
/// Actions whose values differ by less than this share are equal.
const ROUNDING: f64 = 1e-9;

options! {
    /// The options of `search`.
    pub struct SearchOptions {
        /// The work before each action. A simulation is as many calls of the simulator as there are steps until the discount leaves a twentieth. "auto" is 1,000, or with `seconds` as many as fit.
        simulations: Option<usize> = None => (1, 1e9),
        /// A limit on the time of each search. Results then do not repeat. "auto" is none.
        seconds: Option<f64> = None => (1e-4, 1e6),
        /// The threads to search with, which do not change the results. "auto" is one for each free core.
        threads: Option<usize> = None => (1, 1024),
    }
}

/// A policy that plans in a simulator while it acts. It sees only actions, observations and masks.
///
/// As a [`Policy`], it keeps a simulator's error for whoever runs it. [`begin`](Self::begin), [`choose`](Self::choose)
/// and [`take_in`](Self::take_in) give that at once.
///
/// ```
/// use psr_gym_core::{Observation, ObservationRef, Problem, Result, Rng, Seed, Simulator, Space, Step};
/// use psr_gym_planning::{SearchOptions, SearchPolicy};
/// use std::sync::Arc;
///
/// /// Call the side that a bent coin lands on. The state is its chance of heads.
/// struct Coin(Problem);
/// impl Simulator for Coin {
///     type State = f64;
///     fn problem(&self) -> &Problem {
///         &self.0
///     }
///     fn start(&self, rng: &mut Rng) -> Result<f64> {
///         Ok(rng.uniform())
///     }
///     fn step(&self, chance: &mut f64, call: usize, rng: &mut Rng) -> Result<Step> {
///         let side = usize::from(rng.chance(*chance));
///         Ok(Step::new(Observation::Discrete(side), f64::from(call == side)))
///     }
/// }
///
/// let coin = Coin(Problem::new(["tails", "heads"], Space::named(["tails", "heads"]), 0.9));
/// let mut policy = SearchPolicy::new(Arc::new(coin).into(), &SearchOptions::default(), Seed::new(0))?;
/// (0..5).try_for_each(|_| policy.take_in(0, ObservationRef::Discrete(1)))?;
/// assert_eq!(policy.choose(None, &mut Seed::new(1).rng())?, 1);
/// # Ok::<(), psr_gym_core::Error>(())
/// ```
pub struct SearchPolicy {
    simulator: AnySimulator,
    leaves: Arc<Leaves>,
    budget: Budget,
    filter: Filter,
    seed: Seed,
    /// Those of the search at the present step, once there has been one.
    action_values: Option<Vec<f64>>,
    failure: Option<Error>,
}

impl SearchPolicy {
    /// Tries `simulator` out, and prepares the values of the search's leaves.
    pub fn new(simulator: AnySimulator, options: &SearchOptions, seed: Seed) -> Result<Self> {
        options.validate()?;
        let problem = simulator.problem();
        problem.validate()?;
        let few = Belief::at_start(&simulator, PROBING_PARTICLES, seed.child("probing"))?;
        require_likelihood(&few, problem.actions.len())?;
        let budget = Budget::new(options, problem.discount, call_seconds(&few, problem.discount)?);

        let seed = seed.child("filter");
        let filter = Filter::new(&simulator, budget.filter_particles(), None, seed)?;
        let leaves = Leaves::choose(&filter.belief, &few, problem, budget.preparing_calls())?.into();
        Ok(Self { simulator, leaves, budget, filter, seed, action_values: None, failure: None })
    }

    /// Starts an episode, with its first observation if there is one.
    pub fn begin(&mut self, observation: Option<ObservationRef>) -> Result<()> {
        let first = observation.and_then(ObservationRef::copied);
        self.filter = Filter::new(&self.simulator, self.budget.filter_particles(), first, self.seed)?;
        self.action_values = None;
        Ok(())
    }

    /// Searches, and gives the best action. Only those that are `allowed` are tried.
    pub fn choose(&mut self, allowed: Option<&[bool]>, rng: &mut Rng) -> Result<usize> {
        let began = Instant::now();
        let problem = self.simulator.problem();
        let (actions, discount) = (problem.actions.len(), problem.discount);
        let allowed = allowed.filter(|allowed| allowed.contains(&true) && allowed.contains(&false));
        if let Some(allowed) = allowed {
            if allowed.len() != actions {
                let cause = format!("the mask has {} entries and there are {actions} actions", allowed.len());
                return Err(Error::Input(format!("{cause}; give one for each")));
            }
            self.filter.see_mask(allowed)?;
        }

        let particles = self.budget.root_particles(actions * self.leaves.calls_per_step());
        let root = self.filter.belief.stratified(particles, STRATIFYING_SURPLUS, Seed::new(rng.bits()));
        let growth = Growth { leaves: &self.leaves, actions, discount, particles };
        let mut tree = Tree::new(growth, root, allowed, budget::horizon(discount))?;
        // Threads do not outlive a search, so a process may fork between two.
        let workers = Workers::new(self.budget.threads)?;
        let mut asked = began;
        while tree.is_open() && !self.budget.is_spent(tree.work, tree.stored, began) {
            if asked.elapsed() > interrupt::INTERVAL {
                asked = Instant::now();
                if interrupt::is_requested() {
                    return Err(Error::Learning("the search was interrupted".to_owned()));
                }
            }
            tree.grow(&workers, self.budget.call_cost)?;
        }

        let values = self.action_values.insert(vec![f64::NEG_INFINITY; actions]);
        tree.action_values().for_each(|(action, value)| values[action] = value);
        let best = values.iter().copied().fold(f64::MIN, f64::max);
        let is_best: Vec<bool> = values.iter().map(|value| best - value <= ROUNDING * best.abs()).collect();
        Ok(random_action(actions, Some(&is_best), rng))
    }

    /// Takes in the action that was taken, which need not be the one chosen, and what followed.
    pub fn take_in(&mut self, action: usize, observation: ObservationRef) -> Result<()> {
        self.simulator.problem().check_taken(action.into())?;
        self.action_values = None;
        self.filter.update(&self.simulator, action, observation.copied())
    }

    /// What the search at this step expects of each action, once there has been one. It is −∞ if that is not allowed.
    pub fn action_values(&self) -> Option<&[f64]> {
        self.action_values.as_deref()
    }

    /// The steps of this episode whose observation no particle explained.
    pub fn surprises(&self) -> usize {
        self.filter.surprises
    }

    /// Where the values of its leaves come from.
    #[doc(hidden)]
    pub fn leaves(&self) -> String {
        self.leaves.in_words()
    }

    /// The present belief: states, and their weights.
    #[doc(hidden)]
    pub fn particles(&self) -> (&dyn psr_gym_core::Particles, &[f64]) {
        (&*self.filter.belief.particles, &self.filter.belief.weights)
    }

    fn keeping_failure<T: Default>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> T {
        if self.failure.is_some() {
            return T::default();
        }
        work(self).unwrap_or_else(|error| {
            self.failure = Some(error);
            T::default()
        })
    }
}

impl Policy for SearchPolicy {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        self.keeping_failure(|policy| policy.begin(observation));
    }

    fn act(&mut self, rng: &mut Rng) -> usize {
        self.keeping_failure(|policy| policy.choose(None, rng))
    }

    fn act_among(&mut self, allowed: &[bool], rng: &mut Rng) -> usize {
        self.keeping_failure(|policy| policy.choose(Some(allowed), rng))
    }

    fn check(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    fn observe(&mut self, action: usize, observation: ObservationRef) {
        self.keeping_failure(|policy| policy.take_in(action, observation));
    }

    fn value(&self) -> Option<f64> {
        self.action_values()?.iter().copied().reduce(f64::max)
    }
}

/// Without a likelihood, a particle explains only the very observation that it draws, which a fraction never is.
fn require_likelihood(few: &Belief, actions: usize) -> Result<()> {
    let is_fractional = |seen: &&Observation| matches!(seen, Observation::Real(values) if values.iter().any(|value| value.fract() != 0.0));
    for action in 0..actions {
        let prediction = few.able_to(action)?.as_ref().unwrap_or(few).after(action)?;
        if let Some(seen) = prediction.observations.iter().find(is_fractional)
            && prediction.belief.particles.likelihoods(action, seen.view())?.is_none()
        {
            let fix = "give the simulator a `likelihood`, or round them to a few symbols";
            return Err(Error::Input(format!(
                "the simulator's observations are real numbers, which never repeat; {fix}"
            )));
        }
    }
    Ok(())
}

/// About what a search takes for each call of the simulator, from the quicker of two rollouts.
fn call_seconds(few: &Belief, discount: f64) -> Result<f64> {
    let timed = || -> Result<f64> {
        let began = Instant::now();
        let (_, calls) = few.particles.roll_out(budget::horizon(discount) as usize, discount, &few.seeds)?;
        Ok(began.elapsed().as_secs_f64() / calls as f64)
    };
    Ok(OVERHEAD * timed()?.min(timed()?).max(f64::EPSILON))
}
