//! Light-dark (Platt et al. 2010), on a line as in Sunberg and Kochenderfer (2018).

use psr_gym_core::{Observation, ObservationRef, Problem, Result, Rng, Simulator, Space, Step};
use std::f64::consts::TAU;

/// The move of each action. That of 0 stops.
const MOVES: [i32; 5] = [-10, -1, 0, 1, 10];
const EDGE: i32 = 60;
const FURTHEST_START: i32 = 30;
const LIGHT: i32 = 10;
/// A reading's standard deviation is the distance from the light, and this.
const LEAST_BLUR: f64 = 1e-4;
const STOP_REWARD: f64 = 100.0;
const MOVE_REWARD: f64 = -1.0;
const DISCOUNT: f64 = 0.95;

/// The state is a whole number, and the goal is to stop at 0.
pub struct LightDark(Problem);

impl LightDark {
    pub fn new() -> Self {
        let actions = ["left-10", "left-1", "stop", "right-1", "right-10"];
        Self(Problem::new(actions, Space::Real(vec![1]), DISCOUNT))
    }
}

fn blur(place: i32) -> f64 {
    f64::from(place.abs_diff(LIGHT)) + LEAST_BLUR
}

impl Simulator for LightDark {
    type State = i32;

    fn problem(&self) -> &Problem {
        &self.0
    }

    fn start(&self, rng: &mut Rng) -> Result<i32> {
        Ok(rng.below(2 * FURTHEST_START as usize + 1) as i32 - FURTHEST_START)
    }

    fn step(&self, place: &mut i32, action: usize, rng: &mut Rng) -> Result<Step> {
        *place = (*place + MOVES[action]).clamp(-EDGE, EDGE);
        let reading = Observation::Real(vec![(f64::from(*place) + blur(*place) * rng.normal()) as f32]);
        Ok(match (MOVES[action], *place) {
            (0, 0) => Step::new(reading, STOP_REWARD).terminated(true).success(true),
            (0, _) => Step::new(reading, -STOP_REWARD).terminated(true).success(false),
            _ => Step::new(reading, MOVE_REWARD),
        })
    }

    fn likelihood(&self, _: usize, &place: &i32, observation: ObservationRef) -> Result<Option<f64>> {
        let ObservationRef::Real(&[reading]) = observation else { return Ok(Some(0.0)) };
        let deviations = (f64::from(reading) - f64::from(place)) / blur(place);
        Ok(Some((-deviations.powi(2) / 2.0).exp() / (blur(place) * TAU.sqrt())))
    }

    fn key(&self, &place: &i32) -> Option<u64> {
        Some(place.abs_diff(-EDGE).into())
    }
}
