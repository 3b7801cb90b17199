//! A belief as weighted particles.

use psr_gym_core::{AnySimulator, Observation, ObservationRef, Particles, Result, Seed, Stepped};
use std::sync::Arc;

/// Beliefs that differ only in their weights share the rest.
#[derive(Clone)]
pub struct Belief {
    pub particles: Arc<dyn Particles>,
    /// The randomness of each particle's next step. It is the same whatever the action, so that actions meet the same luck.
    pub seeds: Arc<[Seed]>,
    /// They sum to the belief's mass, which is 1 unless some episodes have ended or it is not yet normalised.
    pub weights: Vec<f64>,
}

/// What an action leads to, before anything is seen.
pub struct Prediction {
    pub action: usize,
    pub reward: f64,
    pub belief: Belief,
    /// What was drawn for each particle.
    pub observations: Vec<Observation>,
}

impl Belief {
    pub fn at_start(simulator: &AnySimulator, count: usize, seed: Seed) -> Result<Self> {
        let seeds: Vec<Seed> = (0..count as u64).map(|index| seed.index(index)).collect();
        Ok(Self {
            particles: simulator.start(&seeds)?,
            seeds: seeds.into_iter().map(Seed::next).collect(),
            weights: vec![1.0 / count as f64; count],
        })
    }

    pub fn len(&self) -> usize {
        self.weights.len()
    }

    pub fn mass(&self) -> f64 {
        self.weights.iter().sum()
    }

    /// The same with a mass of 1, unless it has none.
    pub fn normalised(mut self) -> Option<Self> {
        let mass = Some(self.mass()).filter(|mass| mass.is_normal())?;
        self.weights.iter_mut().for_each(|weight| *weight /= mass);
        Some(self)
    }

    /// The number of equal particles that would be as good: `(Σw)² / Σw²`.
    pub fn effective_size(&self) -> f64 {
        self.mass().powi(2) / self.weights.iter().map(|weight| weight * weight).sum::<f64>()
    }

    pub fn after(&self, action: usize) -> Result<Prediction> {
        let Stepped { rewards, particles, origins, observations } = self.particles.step(action, &self.seeds)?;
        let seeds = origins.iter().map(|&origin| self.seeds[origin].next()).collect();
        let weights = origins.iter().map(|&origin| self.weights[origin]).collect();
        let reward = crate::simd::dot(&rewards, &self.weights);
        Ok(Prediction { action, reward, belief: Self { particles, seeds, weights }, observations })
    }

    /// The same with each weight multiplied by its factor.
    pub fn weighted(&self, factors: impl IntoIterator<Item = f64>) -> Self {
        let weights = self.weights.iter().zip(factors).map(|(weight, factor)| weight * factor).collect();
        Self { particles: self.particles.clone(), seeds: self.seeds.clone(), weights }
    }

    /// Only the particles at `places`.
    pub fn select(&self, places: &[usize]) -> Self {
        Self {
            particles: self.particles.select(places),
            seeds: places.iter().map(|&place| self.seeds[place]).collect(),
            weights: places.iter().map(|&place| self.weights[place]).collect(),
        }
    }

    /// The places of the particles that have any weight.
    pub fn support(&self) -> Vec<usize> {
        (0..self.len()).filter(|&place| self.weights[place] > 0.0).collect()
    }

    /// The places of `count` particles, by systematic sampling, which gives each its due to within one.
    pub fn draw(&self, count: usize) -> Vec<usize> {
        let spacing = self.mass() / count as f64;
        let mut ahead = spacing * self.seeds[0].child("resampling").rng().uniform();
        let mut places = Vec::with_capacity(count + 1);
        for (place, weight) in self.weights.iter().enumerate() {
            ahead -= weight;
            while ahead < 0.0 {
                places.push(place);
                ahead += spacing;
            }
        }
        // Rounding may have lost the last, or added one.
        places.resize(count, places.last().copied().unwrap_or(0));
        places
    }

    /// Equal particles from `places`, each with luck of its own.
    pub fn copies(&self, places: &[usize]) -> Self {
        Self {
            particles: self.particles.select(places),
            seeds: places.iter().zip(0..).map(|(&place, copy)| self.seeds[place].index(copy)).collect(),
            weights: vec![1.0 / places.len() as f64; places.len()],
        }
    }

    /// So many equal particles, with the luck of `seed`. They are drawn in the order of their keys from `surplus` times as
    /// many, so that each state gets its due.
    pub fn stratified(&self, count: usize, surplus: usize, seed: Seed) -> Self {
        let many = self.copies(&self.draw(surplus * count));
        let mut order: Vec<usize> = (0..many.len()).collect();
        if let Some(keys) = many.particles.keys() {
            order.sort_by_key(|&place| keys[place]);
        }
        let places: Vec<usize> = order.into_iter().skip(seed.rng().below(surplus)).step_by(surplus).collect();
        Self { seeds: (0..places.len() as u64).map(|index| seed.index(index)).collect(), ..many.copies(&places) }
    }

    /// The same with no weight on the particles that do not have these `allowed` actions. `None` is all.
    pub fn given_mask(&self, allowed: Option<&[bool]>) -> Result<Self> {
        let masks = self.particles.masks()?;
        Ok(masks.map_or_else(
            || self.clone(),
            |masks| self.weighted(masks.iter().map(|own| f64::from(own.as_deref() == allowed))),
        ))
    }

    /// Only the particles in which `action` is allowed, unless that is all of them.
    pub fn able_to(&self, action: usize) -> Result<Option<Self>> {
        let Some(masks) = self.particles.masks()? else { return Ok(None) };
        let is_able = |&place: &usize| masks[place].as_ref().is_none_or(|allowed| allowed[action]);
        Ok(Some(self.select(&(0..self.len()).filter(is_able).collect::<Vec<_>>())))
    }
}

impl Prediction {
    /// The likelihood of `seen` in each particle. Without the simulator's, it is whether that is what was drawn.
    pub fn likelihoods(&self, seen: ObservationRef) -> Result<Vec<f64>> {
        let by_drawing = || self.observations.iter().map(|drawn| f64::from(drawn.view() == seen)).collect();
        Ok(self.belief.particles.likelihoods(self.action, seen)?.unwrap_or_else(by_drawing))
    }
}
