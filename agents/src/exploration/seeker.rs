//! Seeking the unknown. Noise around a plan never finds a distant reward, so this policy heads for what it has seldom tried.
//!
//! It is Q-learning in which the reward of an action is one over the times that it was taken in that place, and
//! what was never taken has the highest value (Strehl and Littman 2008). A place is the model's likeliest state
//! with the last observation, which tells places apart beyond where the model has been.

use crate::diagnosis::shows_no_reward;
use psr_gym_core::{Dataset, ObservationRef, Policy, Rng};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::simd::{argmax, argmax_among};
use rustc_hash::FxHashMap;

const DISCOUNT: f64 = 0.99;
const UNTRIED: Trial = Trial { times: 0.0, value: 1.0 / (1.0 - DISCOUNT) };
/// A value moves at least this share of the way to its target, because novelty wears off.
const LEAST_STEP: f64 = 0.5;
/// An observation is at the edge of what is known if it has been seen fewer times than this, and than this share of the mean.
const EDGE_TIMES: usize = 20;
const EDGE_SHARE: f64 = 0.01;

/// Whether `data` has shown no reward, or has only just reached some observation.
pub fn leaves_much_unknown(data: &Dataset) -> bool {
    let mut counts = FxHashMap::<usize, usize>::default();
    data.observations().filter_map(ObservationRef::symbol).for_each(|seen| *counts.entry(seen).or_default() += 1);
    let edge = EDGE_TIMES.min((EDGE_SHARE * data.steps() as f64 / counts.len() as f64) as usize);
    shows_no_reward(data) || counts.values().any(|&count| count < edge)
}

type Place = (usize, Option<usize>);

#[derive(Clone, Copy)]
struct Trial {
    times: f64,
    value: f64,
}

pub struct Seeker {
    /// It follows the episode, and never acts.
    model: ModelPolicy,
    trials: FxHashMap<Place, Vec<Trial>>,
    place: Place,
    /// The steps of this episode. One that ended it leads to no place.
    path: Vec<(Place, usize, Option<Place>)>,
}

impl Seeker {
    pub fn new(model: ModelPolicy) -> Self {
        Self { model, trials: FxHashMap::default(), place: (0, None), path: Vec::new() }
    }

    pub fn model(&self) -> &ModelPolicy {
        &self.model
    }

    fn arrive(&mut self, observation: Option<ObservationRef>) {
        self.place = (argmax(self.model.state().unwrap_or_default()), observation.and_then(ObservationRef::symbol));
    }

    fn at(&mut self, place: Place) -> &mut [Trial] {
        self.trials.entry(place).or_insert_with(|| vec![UNTRIED; self.model.problem().actions.len()])
    }

    fn choose(&mut self, allowed: Option<&[bool]>, rng: &mut Rng) -> usize {
        const TIE_BREAK: f64 = 1e-9;
        let place = self.place;
        let trials = self.at(place);
        // An action that is not allowed must not lure the seeker back for ever.
        let forbidden = trials.iter_mut().zip(allowed.unwrap_or_default()).filter(|(_, allowed)| !**allowed);
        forbidden.for_each(|(trial, _)| trial.value = 0.0);
        let values: Vec<f64> = trials.iter().map(|trial| trial.value + TIE_BREAK * rng.uniform()).collect();
        let action = argmax_among(values, allowed);
        trials[action].times += 1.0;
        self.path.push((place, action, None));
        action
    }

    fn update(&mut self, (place, action, next): (Place, usize, Option<Place>)) {
        let later = next.map_or(0.0, |next| self.at(next).iter().map(|trial| trial.value).fold(0.0, f64::max));
        let Trial { times, value } = &mut self.at(place)[action];
        // A step that is tried once must be worth less than one that is not.
        let target = (*times + 1.0).recip() + DISCOUNT * later;
        *value += times.recip().max(LEAST_STEP) * (target - *value);
    }
}

impl Policy for Seeker {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        // Going backwards carries the news of a far place all the way to the start.
        std::mem::take(&mut self.path).into_iter().rev().for_each(|step| self.update(step));
        self.model.reset(observation);
        self.arrive(observation);
    }

    fn act(&mut self, rng: &mut Rng) -> usize {
        self.choose(None, rng)
    }

    fn act_among(&mut self, allowed: &[bool], rng: &mut Rng) -> usize {
        self.choose(Some(allowed), rng)
    }

    fn observe(&mut self, action: usize, observation: ObservationRef) {
        self.model.observe(action, observation);
        self.arrive(Some(observation));
        if let Some(step) = self.path.last_mut() {
            step.2 = Some(self.place);
            let step = *step;
            self.update(step);
        }
    }
}
