//! Action-conditioned hidden Markov models, by scaled Baum-Welch (Rabiner 1989).
//!
//! A step draws the next state from `T(s' | s, a)`, a symbol from `O(o | s', a)`, and a reward class
//! from `R(r | s, a, o)`. Rewards shape the states, and are summed out of the model that is planned in.

mod batched;
mod convert;
mod forward_backward;
pub(crate) mod growth;
mod merging;
mod parameters;
pub(crate) mod restarts;

pub(crate) use parameters::{Parameters, Tables};

use crate::encoding::{Sequences, Track};
use psr_gym_core::{Recorder, Rng};
use tch::Device;

/// The most states of a model.
pub(crate) const MOST_STATES: usize = 512;

/// How the expectation step is computed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Engine {
    /// One episode at a time in vector registers, dropping states whose probability is below this.
    Streaming(f32),
    /// Many episodes at a time on tensors.
    Batched(Device),
}

/// Runs EM on one body of data.
#[derive(Clone, Copy)]
pub(crate) struct Fitter<'a> {
    pub sequences: &'a Sequences,
    pub engine: Engine,
}

impl Engine {
    pub fn new(batched: Option<bool>, device: Device) -> Self {
        if batched.unwrap_or(device != Device::Cpu) { Self::Batched(device) } else { Self::Streaming(1e-4) }
    }
}

impl Fitter<'_> {
    /// The expected counts, and the log-likelihood of symbols and reward classes.
    pub fn expect(&self, model: &Parameters, tracks: &[Track]) -> (Tables<f64>, f64) {
        let mut counts = model.zero_counts();
        let likelihood = match self.engine {
            Engine::Streaming(threshold) => forward_backward::expect(model, tracks, threshold, Some(&mut counts)),
            Engine::Batched(device) => batched::expect(model, tracks, device, &mut counts),
        };
        (counts, likelihood)
    }

    /// The log-likelihood per step.
    pub fn likelihood(&self, model: &Parameters, tracks: &[Track]) -> f64 {
        forward_backward::expect(model, tracks, 1e-7, None) / Track::total_steps(tracks) as f64
    }

    /// Stepwise EM (Cappé and Moulines 2009): `updates` updates from small batches, each about as
    /// good as a full iteration while the model is far from converged.
    pub fn warm_up(&self, model: &mut Parameters, tracks: &[Track], updates: usize, rng: &mut Rng) {
        let steps = Track::total_steps(tracks);
        let batch_steps = (100 * model.states).max(6000);
        let batch = (tracks.len() * batch_steps).div_ceil(steps).min(tracks.len());
        let (mut order, mut next) = (tracks.to_vec(), tracks.len());
        let mut running: Option<Tables<f64>> = None;
        for _ in 0..updates {
            if next + batch > order.len() {
                rng.shuffle(&mut order);
                next = 0;
            }
            let chosen = &order[next..next + batch];
            next += batch;
            let (counts, scale) = (self.expect(model, chosen).0, steps as f64 / Track::total_steps(chosen) as f64);
            let rate = if running.is_none() || batch == tracks.len() { 1.0 } else { 0.7 };
            let running = running.get_or_insert_with(|| model.zero_counts());
            running.blend(1.0 - rate, &counts, rate * scale);
            model.maximise(running, self.sequences);
        }
    }

    /// Baum-Welch, until an iteration gains less than `tolerance` nats per step. The objective, the
    /// log-likelihood plus the log-prior per step, goes to `fit/log_likelihood`.
    pub fn converge(
        &self,
        model: &mut Parameters,
        tracks: &[Track],
        iterations: usize,
        tolerance: f64,
        recorder: &mut dyn Recorder,
    ) {
        let mut previous = f64::NEG_INFINITY;
        for iteration in 0..iterations {
            let (counts, likelihood) = self.expect(model, tracks);
            let objective = (likelihood + model.log_prior(self.sequences)) / Track::total_steps(tracks) as f64;
            recorder.scalar("fit/log_likelihood", iteration, objective);
            model.maximise(&counts, self.sequences);
            if objective - previous < tolerance {
                break;
            }
            previous = objective;
        }
    }
}

#[cfg(test)]
mod tests;
