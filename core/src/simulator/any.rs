//! A simulator whose type is hidden. It works on batches of states, so the hiding costs one call for each batch.

use super::Simulator;
use crate::{Error, Observation, ObservationRef, Problem, Result, Seed, random_action};
use std::any::Any;
use std::sync::Arc;

/// Any [`Simulator`], as an environment hands it to a search. Make one with `into`, of a simulator in an `Arc`.
#[derive(Clone)]
pub struct AnySimulator {
    problem: Problem,
    /// A batch of no states, which can make others.
    empty: Arc<dyn Particles>,
}

impl<S: Simulator> From<Arc<S>> for AnySimulator {
    fn from(simulator: Arc<S>) -> Self {
        Self { problem: simulator.problem().clone(), empty: Arc::new(Batch { simulator, states: Vec::new() }) }
    }
}

impl std::fmt::Debug for AnySimulator {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("AnySimulator").field("problem", &self.problem).finish_non_exhaustive()
    }
}

impl AnySimulator {
    /// The spaces and discount.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The same simulator with another discount.
    #[doc(hidden)]
    pub fn with_discount(mut self, discount: f64) -> Self {
        self.problem.discount = discount;
        self
    }

    /// A first state for each of `seeds`.
    #[doc(hidden)]
    pub fn start(&self, seeds: &[Seed]) -> Result<Arc<dyn Particles>> {
        self.empty.start(seeds)
    }
}

/// A batch of a simulator's states. Each method asks the simulator's own of every state, and checks the answers.
#[allow(missing_docs)]
pub trait Particles: Send + Sync {
    fn start(&self, seeds: &[Seed]) -> Result<Arc<dyn Particles>>;

    /// Copies of the states at `places`.
    fn select(&self, places: &[usize]) -> Arc<dyn Particles>;

    /// Each state takes `action`, with the randomness of its seed.
    fn step(&self, action: usize, seeds: &[Seed]) -> Result<Stepped>;

    /// The discounted return of each in so many `steps` of random actions, and the steps taken in all. Each seed is followed by its
    /// [`next`](Seed::next).
    fn roll_out(&self, steps: usize, discount: f64, seeds: &[Seed]) -> Result<(Vec<f64>, usize)>;

    fn first_observations(&self) -> Result<Option<Vec<Observation>>>;

    fn likelihoods(&self, action: usize, observation: ObservationRef) -> Result<Option<Vec<f64>>>;

    /// The allowed actions of each, unless it allows all or none. There is no list if that is so of every state.
    fn masks(&self) -> Result<Option<Vec<Option<Vec<bool>>>>>;

    fn guesses(&self) -> Result<Option<Vec<f64>>>;

    fn blind_values(&self) -> Result<Option<Vec<f64>>>;

    fn keys(&self) -> Option<Vec<u64>>;

    /// The states, as a `Vec` of the simulator's own type.
    fn states(&self) -> &dyn Any;
}

/// A batch after one step.
pub struct Stepped {
    /// One for each state before the step.
    pub rewards: Vec<f64>,
    /// The states whose episodes go on.
    pub particles: Arc<dyn Particles>,
    /// The place that each of those had before.
    pub origins: Vec<usize>,
    /// What was seen in each.
    pub observations: Vec<Observation>,
}

struct Batch<S: Simulator> {
    simulator: Arc<S>,
    states: Vec<S::State>,
}

impl<S: Simulator> Batch<S> {
    fn with(&self, states: Vec<S::State>) -> Arc<dyn Particles> {
        Arc::new(Self { simulator: self.simulator.clone(), states })
    }

    /// A finite number for each state, if the simulator has them.
    #[inline]
    fn numbers(&self, what: &str, number: impl Fn(&S::State) -> Result<Option<f64>>) -> Result<Option<Vec<f64>>> {
        let mut numbers = vec![0.0; self.states.len()];
        for (slot, state) in numbers.iter_mut().zip(&self.states) {
            let Some(found) = number(state)? else { return Ok(None) };
            *slot = found;
        }
        require_finite(what, &numbers)?;
        Ok(Some(numbers))
    }

    #[inline]
    fn mask_of(&self, state: &S::State) -> Result<Option<Vec<bool>>> {
        let Some(allowed) = self.simulator.allowed_actions(state)? else { return Ok(None) };
        let (given, actions) = (allowed.len(), self.simulator.problem().actions.len());
        if given != actions {
            let cause =
                format!("the simulator's `allowed_actions` has {given} entries and there are {actions} actions");
            return Err(Error::Environment(format!("{cause}; give one for each")));
        }
        Ok((allowed.contains(&true) && allowed.contains(&false)).then_some(allowed))
    }
}

impl<S: Simulator> Particles for Batch<S> {
    fn start(&self, seeds: &[Seed]) -> Result<Arc<dyn Particles>> {
        Ok(self.with(seeds.iter().map(|seed| self.simulator.start(&mut seed.rng())).collect::<Result<_>>()?))
    }

    fn select(&self, places: &[usize]) -> Arc<dyn Particles> {
        self.with(places.iter().map(|&place| self.states[place].clone()).collect())
    }

    fn step(&self, action: usize, seeds: &[Seed]) -> Result<Stepped> {
        let mut rewards = vec![0.0; seeds.len()];
        let mut states = Vec::with_capacity(seeds.len());
        let mut origins = Vec::with_capacity(seeds.len());
        let mut observations = Vec::with_capacity(seeds.len());
        for (place, (state, seed)) in self.states.iter().zip(seeds).enumerate() {
            let mut next = state.clone();
            let step = self.simulator.step(&mut next, action, &mut seed.rng())?;
            rewards[place] = step.reward;
            if !step.terminated {
                if let Observation::Real(values) = &step.observation {
                    values.iter().try_for_each(|&value| require_finite("an observation", &[value.into()]))?;
                }
                states.push(next);
                origins.push(place);
                observations.push(step.observation);
            }
        }
        require_finite("a reward", &rewards)?;
        Ok(Stepped { rewards, particles: self.with(states), origins, observations })
    }

    fn roll_out(&self, steps: usize, discount: f64, seeds: &[Seed]) -> Result<(Vec<f64>, usize)> {
        let actions = self.simulator.problem().actions.len();
        let mut returns = vec![0.0; seeds.len()];
        let mut taken = 0;
        for ((sum, state), &(mut seed)) in returns.iter_mut().zip(&self.states).zip(seeds) {
            let mut state = state.clone();
            let mut weight = 1.0;
            for _ in 0..steps {
                let allowed = self.mask_of(&state)?;
                let action = random_action(actions, allowed.as_deref(), &mut seed.index(0).rng());
                let step = self.simulator.step(&mut state, action, &mut seed.rng())?;
                *sum += weight * step.reward;
                taken += 1;
                if step.terminated {
                    break;
                }
                weight *= discount;
                seed = seed.next();
            }
        }
        require_finite("a reward", &returns)?;
        Ok((returns, taken))
    }

    fn first_observations(&self) -> Result<Option<Vec<Observation>>> {
        self.states.iter().map(|state| self.simulator.first_observation(state)).collect()
    }

    fn likelihoods(&self, action: usize, observation: ObservationRef) -> Result<Option<Vec<f64>>> {
        let found = self.numbers("a likelihood", |state| self.simulator.likelihood(action, state, observation))?;
        if let Some(negative) = found.iter().flatten().find(|&&likelihood| likelihood < 0.0) {
            let fix = "return a chance or a density, and not its logarithm";
            return Err(Error::Environment(format!("the simulator gave a likelihood of {negative}; {fix}")));
        }
        Ok(found)
    }

    fn masks(&self) -> Result<Option<Vec<Option<Vec<bool>>>>> {
        let mut masks: Option<Vec<_>> = None;
        for (place, state) in self.states.iter().enumerate() {
            if let Some(allowed) = self.mask_of(state)? {
                masks.get_or_insert_with(|| vec![None; self.states.len()])[place] = Some(allowed);
            }
        }
        Ok(masks)
    }

    fn guesses(&self) -> Result<Option<Vec<f64>>> {
        self.numbers("a guess at a value", |state| self.simulator.guess(state))
    }

    fn blind_values(&self) -> Result<Option<Vec<f64>>> {
        self.numbers("a blind value", |state| Ok(self.simulator.blind_value(state)))
    }

    fn keys(&self) -> Option<Vec<u64>> {
        let mut keys = Vec::with_capacity(self.states.len());
        for state in &self.states {
            keys.push(self.simulator.key(state)?);
        }
        Some(keys)
    }

    fn states(&self) -> &dyn Any {
        &self.states
    }
}

#[inline]
fn require_finite(what: &str, numbers: &[f64]) -> Result<()> {
    match numbers.iter().find(|number| !number.is_finite()) {
        Some(number) => {
            Err(Error::Environment(format!("the simulator gave {what} of {number}; return finite numbers")))
        }
        None => Ok(()),
    }
}
