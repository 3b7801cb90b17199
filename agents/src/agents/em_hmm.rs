//! The classical baseline: Baum-Welch from random restarts, with the same symbols and planner as `tpsr`.

use super::control::ControlOptions;
use super::diagnosis;
use crate::em::restarts::Contest;
use crate::em::{Engine, Fitter, Parameters};
use crate::encoding::{self, EncodingOptions, Sequences, Track};
use crate::tensor;
use psr_gym_core::{Agent, Policy, Recorder, Result, Training, options};
use psr_gym_planning::model::Model;
use tch::Device;

/// The final iterations take at most this many steps in all, so that large data costs no more than it must.
const FINAL_STEPS: usize = 10_000_000;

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
        Fitter { sequences, engine: Engine::new(self.batched, device) }
    }

    /// Converges on all the data, the held-out part too.
    pub fn finish(
        &self,
        fitter: Fitter,
        mut model: Parameters,
        discount: f64,
        recorder: &mut dyn Recorder,
    ) -> Result<Model> {
        let tracks = fitter.sequences.tracks_with_missing();
        let affordable = FINAL_STEPS / Track::total_steps(&tracks) / model.states.div_ceil(48).pow(2).min(40);
        fitter.converge(
            &mut model,
            &tracks,
            self.iterations.unwrap_or(affordable.clamp(3, 100)),
            self.tolerance,
            recorder,
        );
        recorder.choice("states", &model.states.to_string());
        let hmm = model.to_hmm(fitter.sequences, discount)?;
        diagnosis::check_model(&hmm, fitter.sequences, recorder);
        Ok(Model::Hmm(hmm))
    }
}

options! {
    /// The options of `em-hmm`.
    pub struct EmHmmOptions {
        /// Random starts for each number of states. "auto" is 6, and fewer for large models.
        restarts: Option<usize> = None => (1, 1000),
    }
    with {
        /// Baum-Welch.
        em: EmOptions,
        /// Observations.
        encoding: EncodingOptions,
        /// Planning and acting.
        control: ControlOptions,
    }
}

pub struct EmHmmAgent {
    options: EmHmmOptions,
    device: Device,
}

impl EmHmmAgent {
    pub fn new(options: EmHmmOptions) -> Result<Self> {
        Ok(Self { device: options.encoding.shape()?.device, options })
    }
}

impl Agent for EmHmmAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        let EmHmmOptions { restarts, em, encoding, control } = &self.options;
        let (data, seed) = (training.data()?, training.seed());
        diagnosis::require_steps(&data)?;
        diagnosis::check_data(&[&data], training.recorder());
        let member = tensor::guarded(|| {
            let (encoder, sequences) =
                encoding::fit(&data, encoding, &mut seed.child("encoder").rng(), training.recorder())?;
            let (fitter, discount) = (em.fitter(&sequences, self.device), control.discount(data.problem()));
            let best = Contest::new(fitter).random_restarts(em.states, *restarts, &mut seed.child("restarts").rng());
            let model = em.finish(fitter, best.model, discount, training.recorder())?;
            control.member(&encoder, model, &sequences, discount, seed, training.recorder())
        })?;
        Ok(Box::new(control.policy(training, vec![member])))
    }
}
