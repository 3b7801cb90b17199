//! Action-conditioned hidden Markov models, by scaled Baum-Welch (Rabiner 1989).
//!
//! A step draws the next state from `T(s' | s, a)`, a symbol from `O(o | s', a)`, and a reward class
//! from `R(r | s, a, o)`. Rewards shape the states, and are summed out of the model that is planned in.

mod batched;
mod convert;
pub mod edges;
mod forward_backward;
mod merging;
mod parameters;
pub mod search;
mod splitting;
pub mod starts;

pub use parameters::{Parameters, Tables};

use crate::limits;
use crate::sequences::{Sequences, Track};
use psr_gym_core::{Recorder, Result, Rng, options};
use psr_gym_planning::model::Hmm;
use tch::Device;

/// A small batch has this many steps, or this many for each state.
const BATCH_STEPS: usize = 6_000;
const BATCH_STEPS_PER_STATE: usize = 100;
/// The weight of a new batch's counts against those before it.
const STEP_SIZE: f64 = 0.7;
/// A state of lower probability is skipped in the expectation step.
const IMPROBABLE: f32 = 1e-4;

options! {
    /// The options of Baum-Welch.
    pub struct EmOptions {
        /// The number of hidden states. "auto" chooses it on held-out data.
        states: Option<usize> = None => (1, 512),
        /// The most iterations on all the data, after the search. "auto" is 100, and fewer for large data.
        iterations: Option<usize> = None => (1, 1_000_000),
        /// Iterations stop when one gains fewer nats per step than this.
        tolerance: f64 = 1e-5 => (0, 1),
        /// Run Baum-Welch on tensors, many episodes at a time. "auto": on a GPU; a CPU is faster without.
        batched: Option<bool> = None,
    }
}

impl EmOptions {
    pub fn fitter<'a>(&self, sequences: &'a Sequences, device: Device) -> Fitter<'a> {
        let is_batched = self.batched.unwrap_or(device != Device::Cpu);
        Fitter { sequences, engine: if is_batched { Engine::Batched(device) } else { Engine::Streaming(IMPROBABLE) } }
    }

    /// Converges on all the data, the held-out part too.
    pub fn finish(
        &self,
        fitter: Fitter,
        best: search::Candidate,
        discount: f64,
        recorder: &mut dyn Recorder,
    ) -> Result<Hmm> {
        let (mut model, tracks) = (best.model, fitter.sequences.tracks_with_missing());
        // A step's cost grows with the square of the states, until so few are probable that the rest are skipped.
        let cost_of_step = model.states.div_ceil(48).pow(2).min(40);
        let affordable = (limits::FINAL_STEPS / Track::total_steps(&tracks) / cost_of_step).clamp(3, 100);
        fitter.converge(&mut model, &tracks, self.iterations.unwrap_or(affordable), self.tolerance, recorder);
        let reason = format!("the best held-out log-likelihood, {:.4} a step", best.score);
        crate::choices::given_or(self.states, "states", (model.states, &reason), recorder);
        model.to_hmm(fitter.sequences, discount)
    }
}

/// How the expectation step is computed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Engine {
    /// One episode at a time in vector registers, dropping states whose probability is below this.
    Streaming(f32),
    /// Many episodes at a time on tensors.
    Batched(Device),
}

/// Runs EM on one body of data.
#[derive(Clone, Copy)]
pub struct Fitter<'a> {
    pub sequences: &'a Sequences,
    pub engine: Engine,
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

    /// Stepwise EM (Cappé and Moulines 2009): updates from small batches, each about as good as a
    /// full iteration while the model is far from converged.
    ///
    /// A small model gets `usual_updates`. The work is what is limited, so a large model gets fewer, and much data more.
    pub fn warm_up(&self, model: &mut Parameters, tracks: &[Track], usual_updates: usize, rng: &mut Rng) {
        let steps = Track::total_steps(tracks);
        let batch_steps = BATCH_STEPS.max(BATCH_STEPS_PER_STATE * model.states);
        let budget =
            usual_updates * BATCH_STEPS * steps.max(limits::LEAST_BUDGETED_STEPS) / limits::LEAST_BUDGETED_STEPS;
        let updates = (budget / batch_steps).min(limits::UPDATE_FACTOR * usual_updates);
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
            let rate = if running.is_none() || batch == tracks.len() { 1.0 } else { STEP_SIZE };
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
