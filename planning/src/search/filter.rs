//! The particle filter of an episode: sequential importance resampling (Gordon et al. 1993), and two ways to recover.

use super::belief::Belief;
use psr_gym_core::{AnySimulator, Observation, ObservationRef, Result, Seed, random_action};
use std::collections::VecDeque;

/// The latest steps that are kept, to be gone through again if the particles fail.
pub const REMEMBERED_STEPS: usize = 30;
/// Particles are drawn anew when they are worth less than this share of their number.
const LEAST_EFFECTIVE_SHARE: f64 = 0.5;

pub struct Filter {
    pub belief: Belief,
    /// How often no particle has explained an observation.
    pub surprises: usize,
    size: usize,
    first: Option<Observation>,
    latest: VecDeque<(usize, Option<Observation>)>,
    seed: Seed,
}

impl Filter {
    pub fn new(simulator: &AnySimulator, size: usize, first: Option<Observation>, seed: Seed) -> Result<Self> {
        let belief = start(simulator, size, first.as_ref(), seed)?;
        Ok(Self { belief, surprises: 0, size, first, latest: VecDeque::new(), seed })
    }

    /// Takes in which actions are allowed, which may tell of the state.
    pub fn see_mask(&mut self, allowed: &[bool]) -> Result<()> {
        self.belief = self.belief.given_mask(Some(allowed))?.normalised().unwrap_or_else(|| self.belief.clone());
        Ok(())
    }

    /// Takes in a step. Its observation may be missing.
    pub fn update(&mut self, simulator: &AnySimulator, action: usize, seen: Option<Observation>) -> Result<()> {
        let view = seen.as_ref().map(Observation::view);
        let mut next = self.updated(&self.belief, action, view)?;
        if next.is_none() {
            self.surprises += 1;
            next = self.recovered(simulator, action, view)?;
        }
        self.belief = next.unwrap_or_else(|| self.belief.clone());

        if self.latest.len() == REMEMBERED_STEPS {
            self.latest.pop_front();
        }
        self.latest.push_back((action, seen));
        Ok(())
    }

    /// Bayes' rule, unless no particle explains the step.
    fn updated(&self, belief: &Belief, action: usize, seen: Option<ObservationRef>) -> Result<Option<Belief>> {
        let is_worn = belief.effective_size() < LEAST_EFFECTIVE_SHARE * self.size as f64;
        let belief = if is_worn { &belief.copies(&belief.draw(self.size)) } else { belief };

        let able = belief.able_to(action)?;
        let prediction = able.as_ref().unwrap_or(belief).after(action)?;
        Ok(match seen {
            Some(seen) => prediction.belief.weighted(prediction.likelihoods(seen)?).normalised(),
            None => prediction.belief.normalised(),
        })
    }

    /// The particles may have lost the truth by chance, so new ones go through the latest steps. Or the world may have
    /// done what the simulator cannot, so they go through random steps instead. Failing both, the observation is ignored.
    fn recovered(
        &self,
        simulator: &AnySimulator,
        action: usize,
        seen: Option<ObservationRef>,
    ) -> Result<Option<Belief>> {
        let seed = self.seed.child("recovery").index(self.surprises as u64);
        let mut replayed = start(simulator, self.size, self.first.as_ref(), seed)?;
        for (action, seen) in &self.latest {
            replayed = match self.updated(&replayed, *action, seen.as_ref().map(Observation::view))? {
                Some(next) => next,
                None => self.updated(&replayed, *action, None)?.unwrap_or(replayed),
            };
        }
        if let Some(found) = self.updated(&replayed, action, seen)? {
            return Ok(Some(found));
        }

        let mut rng = seed.child("wandering").rng();
        let mut wandered = self.belief.clone();
        for _ in 0..REMEMBERED_STEPS {
            let any = random_action(simulator.problem().actions.len(), None, &mut rng);
            wandered = self.updated(&wandered, any, None)?.unwrap_or(wandered);
            if let Some(found) = self.updated(&wandered, action, seen)? {
                return Ok(Some(found));
            }
        }
        self.updated(&self.belief, action, None)
    }
}

/// The first states that look as `first` does, or all if none do.
fn start(simulator: &AnySimulator, size: usize, first: Option<&Observation>, seed: Seed) -> Result<Belief> {
    let belief = Belief::at_start(simulator, size, seed)?;
    let Some(first) = first else { return Ok(belief) };
    let Some(shown) = belief.particles.first_observations()? else { return Ok(belief) };
    Ok(belief.weighted(shown.iter().map(|shown| f64::from(shown == first))).normalised().unwrap_or(belief))
}
