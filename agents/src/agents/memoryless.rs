//! The baseline that shows whether memory matters: it takes the last observation for the state.

use crate::capacity::has_room_for_memory;
use crate::control::{Control, ControlOptions, first_states};
use crate::encoding::{self, EncodingOptions};
use crate::{diagnosis, markov, tensor};
use psr_gym_core::{Agent, Dataset, Policy, Recorder, Result, Seed, Training, options};
use psr_gym_planning::model::Model;
use psr_gym_planning::{ModelPolicy, Planner};

options! {
    /// The options of `memoryless`.
    pub struct MemorylessOptions {
        /// The discount to plan with. "auto" is the problem's, but at least 0.95 where symbols only approximate the observations.
        planning_discount: Option<f64> = None => (0, 1),
        /// Leave a loop when the belief repeats without reward. "auto": where symbols only approximate the observations.
        break_loops: Option<bool> = None,
    }
    with {
        /// Encode
        encoding: EncodingOptions,
    }
}

pub struct MemorylessAgent {
    encoding: EncodingOptions,
    control: ControlOptions,
}

impl MemorylessAgent {
    pub fn new(options: MemorylessOptions) -> Result<Self> {
        let MemorylessOptions { planning_discount, break_loops, encoding } = options;
        encoding.shape()?;
        // The state is visible in this model, so QMDP is exact.
        let planner = Some(Planner::Qmdp);
        Ok(Self {
            encoding,
            control: ControlOptions { planner, planning_discount, break_loops, ..ControlOptions::default() },
        })
    }

    pub fn learn(&self, data: &Dataset, seed: Seed, recorder: &mut dyn Recorder) -> Result<ModelPolicy> {
        let (alphabet, sequences) = encoding::encode(data, &self.encoding, seed, recorder)?;
        let control =
            Control::new(&self.control, data.problem(), &alphabet, has_room_for_memory(&sequences), seed, recorder);
        let model = markov::learn(&sequences, control.acting.discount)?;
        let starts = first_states(&model, &sequences);
        let planned = control.plan_for(Model::Hmm(model), Vec::new(), &starts, recorder)?;
        control.policy(data.problem(), planned, &alphabet)
    }
}

impl Agent for MemorylessAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        crate::grid::require(training)?;
        let (data, seed) = (diagnosis::checked_data(training)?, training.seed());
        Ok(Box::new(tensor::guarded(|| self.learn(&data, seed, training.recorder()))?))
    }
}
