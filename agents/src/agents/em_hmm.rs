//! The classical baseline: Baum-Welch from random restarts, with the same symbols and planner as `tpsr`.

use crate::capacity::has_room_for_memory;
use crate::control::{Control, ControlOptions};
use crate::em::EmOptions;
use crate::em::search::Search;
use crate::encoding::{self, EncodingOptions};
use crate::selection::Selector;
use crate::{diagnosis, tensor};
use psr_gym_core::{Agent, Policy, Result, Training, options};
use psr_gym_planning::model::Model;
use tch::Device;

options! {
    /// The options of `em-hmm`.
    pub struct EmHmmOptions {
        /// Random starts for each number of states. "auto" is 6, and fewer for large models.
        restarts: Option<usize> = None => (1, 1000),
    }
    with {
        /// Encode
        encoding: EncodingOptions,
        /// Learn by EM
        em: EmOptions,
        /// Plan and act
        control: ControlOptions,
    }
    usual [states, restarts, planning_effort]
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
        crate::grid::require(training)?;
        let EmHmmOptions { restarts, em, encoding, control } = &self.options;
        let (data, seed) = (diagnosis::checked_data(training)?, training.seed());
        let recorder = training.recorder();
        let policy = tensor::guarded(|| {
            let (alphabet, sequences) = encoding::encode(&data, encoding, seed, recorder)?;
            let control =
                Control::new(control, data.problem(), &alphabet, has_room_for_memory(&sequences), seed, recorder);

            let search = Search { fitter: em.fitter(&sequences, self.device), selector: &Selector::new(&sequences) };
            let best = search.restart_at_random(em.states, *restarts, &mut seed.child("restarts").rng())?;
            let model = em.finish(search.fitter, best, control.acting.discount, recorder)?;

            let planned = control.plan(Model::Hmm(model), &sequences, recorder)?;
            diagnosis::check_plan(&planned, &sequences, &control, recorder)?;
            control.policy(data.problem(), planned, &alphabet)
        })?;
        Ok(Box::new(policy))
    }
}
