//! The paper's agent: a TPSR learned in closed form, and a greedy policy from planning in it.

use crate::capacity::has_room_for_memory;
use crate::choices::given_or;
use crate::control::{Control, ControlOptions, Planned};
use crate::encoding::{self, Alphabet, Encoder, EncodingOptions};
use crate::selection::Selector;
use crate::sequences::Sequences;
use crate::spectral::proposals::SearchOptions;
use crate::spectral::search::{Family, Search, record_spectrum};
use crate::spectral::{KernelOptions, behaviour, learn_kernels};
use crate::{diagnosis, limits, tensor};
use psr_gym_core::{Agent, Dataset, Episode, Log, Policy, Recorder, Result, Seed, Training, choice, options};
use psr_gym_planning::model::{Belief, Filter, Model};
use psr_gym_planning::policy::{Acting, Member, ModelPolicy};
use std::time::Instant;
use tch::Device;

/// The rank with kernel features, unless one is given.
const KERNEL_RANK: usize = 20;

choice! {
    /// What histories and tests are described by.
    pub enum FeatureKind {
        /// Common substrings, single steps and fading traces.
        Substrings = "substrings",
        /// The paper's discrete tests and indicative events (Eq. 5).
        Events = "events",
        /// The paper's Gaussian kernels on windows of observations (section 5.2).
        Kernels = "kernels",
    }
}

options! {
    /// The options of `tpsr`.
    pub struct TpsrOptions {
        /// What describes histories and tests: "substrings", or the paper's "events" or "kernels".
        features: FeatureKind = FeatureKind::Substrings,
    }
    with {
        /// Encode
        encoding: EncodingOptions,
        /// Learn spectrally
        spectral: SearchOptions,
        /// Learn with kernel features
        kernels: KernelOptions,
        /// Plan and act
        control: ControlOptions,
    }
    usual [rank, features, planning_effort]
}

pub struct TpsrAgent {
    options: TpsrOptions,
    device: Device,
}

impl Agent for TpsrAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        crate::grid::require(training)?;
        let (data, seed, is_log) = (diagnosis::checked_data(training)?, training.seed(), !training.can_explore());
        let (member, acting) = tensor::guarded(|| match self.options.features {
            FeatureKind::Kernels => self.with_kernels(&data, is_log, seed, training.recorder()),
            _ => self.with_symbols(&data, is_log, seed, training.recorder()),
        })?;
        Ok(Box::new(ModelPolicy::new(data.problem().clone(), vec![member], acting)))
    }
}

impl TpsrAgent {
    pub fn new(options: TpsrOptions) -> Result<Self> {
        Ok(Self { device: options.encoding.shape()?.device, options })
    }

    pub fn with_symbols(
        &self,
        data: &Dataset,
        is_log: bool,
        seed: Seed,
        recorder: &mut dyn Recorder,
    ) -> Result<(Member, Acting)> {
        let TpsrOptions { features, encoding, spectral, control, .. } = &self.options;
        let (alphabet, mut sequences) = encoding::encode(data, encoding, seed, recorder)?;
        if is_log {
            behaviour::reweight(&mut sequences, recorder);
        }
        let control = Control::new(control, data.problem(), &alphabet, has_room_for_memory(&sequences), seed, recorder);

        let selector = Selector::new(&sequences);
        let search = Search { options: spectral, events: *features == FeatureKind::Events, seed, device: self.device };
        let mut family = search.run(&selector)?;
        family.take_in_the_rest(&selector, self.device)?;

        let planned = best_plan(&family, &sequences, &control, recorder)?;
        diagnosis::check_plan(&planned, &sequences, &control, recorder)?;
        Ok((planned.into_member(&alphabet)?, control.acting))
    }

    fn with_kernels(
        &self,
        data: &Dataset,
        is_log: bool,
        seed: Seed,
        recorder: &mut dyn Recorder,
    ) -> Result<(Member, Acting)> {
        let TpsrOptions { encoding, spectral, kernels, control, .. } = &self.options;
        if is_log {
            let fix = "unless the log's actions ignored its observations, use `features = \"substrings\"` or an HMM";
            recorder.warning(&format!("kernel features are not corrected for the policy that made a log: {fix}"));
        }
        let rank = given_or(spectral.rank, "rank", (KERNEL_RANK, "the default with kernel features"), recorder);
        let learned = learn_kernels(data, kernels, encoding, &spectral.for_fit(rank, 0.0, None, seed))?;
        record_spectrum(&learned.singular_values, recorder);

        let alphabet = Alphabet::unmerged(Encoder::Kernels(learned.codebook), data.problem().actions.len());
        let control = Control::new(control, data.problem(), &alphabet, false, seed, recorder);
        let histories = learned.histories.into_iter().take(control.options.beliefs).map(Belief::dense).collect();
        let first_state = |episode: Episode| {
            let weights = episode.first_observation().map(|seen| alphabet.encoder.encode(seen));
            (1.0, learned.model.first_state(weights.as_deref()))
        };
        let starts: Vec<_> = data.episodes().take(limits::RESETS).map(first_state).collect();
        let planned = control.plan_for(Model::Tpsr(learned.model), histories, &starts, recorder)?;
        Ok((planned.into_member(&alphabet)?, control.acting))
    }
}

/// Plans in each of the family's rivals, and keeps the plan that does best when simulated in all of them.
/// Each model has its own errors, so a plan that feeds on them is found out by the others.
fn best_plan(
    family: &Family,
    sequences: &Sequences,
    control: &Control,
    recorder: &mut dyn Recorder,
) -> Result<Planned> {
    let mut control = control.clone();
    control.options.planning_effort /= family.rivals().count() as f64;
    let (mut plans, mut logs) = (Vec::new(), Vec::new());
    for rival in family.rivals() {
        let mut log = Log::default();
        let model = family.finish(rival, sequences, &mut log)?;
        plans.push(control.plan(Model::Tpsr(model), sequences, &mut log)?);
        recorder.planned(log.plan_seconds);
        logs.push(log);
    }

    let clock = Instant::now();
    let players: Vec<_> = plans.iter().map(Planned::player).collect();
    let worlds: Vec<_> = plans.iter().map(|planned| planned.model.filter()).collect();
    let best = control.simulation(sequences.reward_range).best(&players, &worlds);
    recorder.planned(clock.elapsed().as_secs_f64());
    logs[best].replay(recorder);
    Ok(plans.swap_remove(best))
}
