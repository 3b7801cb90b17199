//! The policy that collects data in rounds of exploration.
//!
//! A plan alone never tests the mistakes that it is built on. If the model merges two distant places
//! that look alike, the plan stays at one of them, and random actions seldom reach the other. So the
//! explorer breaks off now and then, and travels to a state of the model drawn at random.

use crate::model::Hmm;
use crate::policy::ModelPolicy;
use crate::simd::{argmax, dot};
use psr_gym_core::{ObservationRef, Policy, Rng};

/// The number of destinations, and the sweeps of value iteration that find the way to each.
const DESTINATIONS: usize = 24;
const SWEEPS: usize = 30;

pub struct Explorer {
    policy: ModelPolicy,
    noise: f64,
    /// The share of legs that are detours, and the chance that a leg ends after a step.
    detours: f64,
    switching: f64,
    /// Action values with the state visible: `[destinations, actions, states]`
    routes: Vec<Vec<Vec<f64>>>,
    /// The present detour.
    route: Option<usize>,
}

impl Explorer {
    /// `policy` must act in `hmm`.
    pub fn new(policy: ModelPolicy, hmm: &Hmm, noise: f64, detours: f64, rng: &mut Rng) -> Self {
        let states = hmm.model.states().len();
        let routes = (0..DESTINATIONS).map(|_| route(hmm, rng.below(states - 1))).collect();
        let switching = (1.0 - hmm.model.problem().discount).clamp(0.02, 0.2);
        Self { policy, noise, detours, switching, routes, route: None }
    }
}

fn route(hmm: &Hmm, destination: usize) -> Vec<Vec<f64>> {
    let (model, states) = (&hmm.model, hmm.model.states().len());
    let mut values = vec![vec![0.0f64; states]; model.problem().actions.len()];
    for _ in 0..SWEEPS {
        let mut best: Vec<f64> =
            (0..states).map(|state| values.iter().fold(0.0, |best, row| row[state].max(best))).collect();
        best[destination] = 1.0;
        for (action, row) in values.iter_mut().enumerate() {
            for (state, value) in row.iter_mut().enumerate() {
                *value = 0.95 * model.transitions(action, state).iter().map(|&(next, p)| p * best[next]).sum::<f64>();
            }
        }
    }
    values
}

impl Policy for Explorer {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        self.policy.reset(observation);
        self.route = None;
    }

    fn act(&mut self, rng: &mut Rng) -> usize {
        if rng.chance(self.switching) {
            self.route = rng.chance(self.detours).then(|| rng.below(self.routes.len()));
        }
        if rng.chance(self.noise) {
            return rng.below(self.policy.problem().actions.len());
        }
        match self.route.and_then(|route| Some((&self.routes[route], self.policy.state()?))) {
            Some((route, belief)) => argmax(route.iter().map(|values| dot(values, &belief))),
            None => self.policy.act(rng),
        }
    }

    fn observe(&mut self, action: usize, observation: ObservationRef) {
        self.policy.observe(action, observation);
    }
}
