//! The strongest agent on tables: a spectral start, refined by EM, by splitting states and by rounds of exploration.

mod forecasters;
mod hmm;
mod learner;

pub use learner::ModelLearner;

use super::tpsr::{TpsrAgent, TpsrOptions};
use crate::baselines::Saved;
use crate::capacity::has_room_for_memory;
use crate::choices::{given_or, record};
use crate::control::ControlOptions;
use crate::em::{EmOptions, Parameters};
use crate::encoding::{self, Alphabet, EncodingOptions};
use crate::experience::Experience;
use crate::exploration::{ExplorationOptions, Rounds, leaves_much_unknown};
use crate::race::{self, Effort, Schedule};
use crate::sequences::Sequences;
use crate::spectral::behaviour;
use crate::spectral::proposals::SearchOptions;
use crate::tensor;
use hmm::{GrowingHmm, TPSR_MARGIN};
use psr_gym_core::{Agent, Dataset, Error, Log, Policy, Recorder, Result, Seed, Silent, Training, options};
use psr_gym_planning::policy::ModelPolicy;
use tch::Device;

/// Where symbols are cells cut from a continuum, this many TPSRs vote, each with its own cells.
const VOTERS: usize = 5;
/// The share of the budget in which a saved policy is tried against the new one.
const FINAL_SHARE: f64 = 0.04;

options! {
    /// The stages that `tpsr-em` uses.
    pub struct StageOptions {
        /// Refine by EM. "auto": unless the TPSR predicts held-out data clearly better, or an HMM would have no room for memory; always where there is only one action.
        refine: Option<bool> = None,
        /// Start EM from a TPSR. Otherwise start at random.
        spectral_start: bool = true,
        /// Split states in two while that predicts held-out data better, and merge those that are not needed.
        split_states: bool = true,
        /// The number of models, each with its own symbols, that act together. "auto" is 1; or 5 for TPSRs whose symbols only approximate the observations; or on a log with no reward up to 3 HMMs, beside edge-emitting ones.
        ensemble: Option<usize> = None => (1, 32),
    }
}

options! {
    /// The options of `tpsr-em`.
    pub struct TpsrEmOptions {}
    with {
        /// Choose the stages
        stages: StageOptions,
        /// Encode
        encoding: EncodingOptions,
        /// Learn spectrally
        spectral: SearchOptions,
        /// Learn by EM
        em: EmOptions,
        /// Explore
        exploration: ExplorationOptions,
        /// Plan and act
        control: ControlOptions,
    }
    usual [states, rounds, planning_effort]
}

#[derive(Clone)]
pub struct TpsrEmAgent {
    options: TpsrEmOptions,
    device: Device,
    /// What the first HMM deserves.
    effort: Effort,
}

/// What the first data calls for.
enum Start {
    Hmm(Box<GrowingHmm>),
    Tpsrs { reason: String },
}

impl Agent for TpsrEmAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        crate::grid::require(training)?;
        Ok(Box::new(tensor::guarded(|| self.learn(training))?))
    }

    fn can_resume(&self) -> bool {
        true
    }
}

impl TpsrEmAgent {
    pub fn new(options: TpsrEmOptions) -> Result<Self> {
        if options.stages.refine == Some(false) && options.exploration.rounds > Some(0) {
            let problem = "needs EM to take in their data, and `refine` is false; change one of them";
            return Err(Error::option("rounds", problem));
        }
        if options.stages.refine == Some(false) && options.exploration.novelty == Some(true) {
            return Err(Error::option(
                "novelty",
                "needs EM to take in its data, and `refine` is false; change one of them",
            ));
        }
        Ok(Self { device: options.encoding.shape()?.device, options, effort: Effort::Full })
    }

    /// A race with one learner, and so with no trials unless there is a saved policy.
    fn learn(&self, training: &mut Training) -> Result<ModelPolicy> {
        let saved = Saved::given_to(training)?;
        let final_steps = if saved.is_some() { (FINAL_SHARE * training.remaining() as f64) as usize } else { 0 };
        let budget = training.remaining() - final_steps;
        let Rounds { random_steps, count } = match self.options.stages.refine {
            Some(false) => Rounds { random_steps: budget, count: 0 },
            _ => Rounds::new(&self.options.exploration, budget, training)?,
        };
        let experience = Experience::open(random_steps, training)?;

        // Where there is seeking to do, it gets as many rounds again.
        let seeks = count > 0 && self.seeks(&*experience.first_data()?, &mut Log::default());
        let seeking_rounds = if seeks { count } else { 0 };
        let schedule = Schedule { rounds: seeking_rounds + count, final_steps, ..Schedule::default() };
        let model = ModelLearner::new(Self { effort: Effort::of(training), ..self.clone() }, count, training.seed());
        race::run(saved.into_iter().chain([Box::new(model) as _]).collect(), schedule, experience, training)
    }

    fn seeks(&self, data: &Dataset, recorder: &mut dyn Recorder) -> bool {
        let automatic = match leaves_much_unknown(data) {
            true => (true, "random actions found no reward, or only just reached some observation"),
            false => (false, "random actions found rewards, and saw each observation often"),
        };
        given_or(self.options.exploration.novelty, "novelty", automatic, recorder)
    }

    /// An HMM, unless TPSRs suit `data` better. `is_log` says that its actions may not have been random.
    /// Where steps are to come that only an HMM can learn from, it `prefers_hmm`, and then exact symbols always get one.
    fn first_model(
        &self,
        data: &Dataset,
        is_log: bool,
        prefers_hmm: bool,
        seed: Seed,
        recorder: &mut dyn Recorder,
    ) -> Result<Start> {
        let TpsrEmOptions { stages, em, exploration, .. } = &self.options;
        if stages.refine == Some(false) {
            return Ok(Start::Tpsrs { reason: "`refine` is false".to_owned() });
        }
        let explores = exploration.rounds > Some(0) || exploration.novelty == Some(true);
        // A series without actions is fitted for the sake of its hidden states, which a TPSR does not have.
        let is_series = data.problem().actions.len() == 1;
        let needs_em = stages.refine == Some(true) || explores || em.states.is_some() || is_series;
        let (alphabet, sequences) = self.encode(data, is_log, seed.index(0), recorder)?;
        let is_approximate = alphabet.is_approximate();
        if is_approximate && !has_room_for_memory(&sequences) && !needs_em {
            let reason = "the data cannot support the two states per cell that an HMM needs to remember".to_owned();
            return Ok(Start::Tpsrs { reason });
        }

        let hmm = GrowingHmm::start(self, data.problem(), (alphabet, sequences), seed.index(0), recorder)?;
        if let Some(lead) =
            hmm.tpsr_lead.filter(|&lead| lead > TPSR_MARGIN && !needs_em && (is_approximate || !prefers_hmm))
        {
            let reason = format!("it predicts held-out data better than an HMM, by {lead:.4}");
            return Ok(Start::Tpsrs { reason });
        }
        let reason = match hmm.tpsr_lead {
            _ if is_series => "with no actions, its hidden states are what is wanted".to_owned(),
            Some(lead) => format!("it leads the TPSR by {:.4}", -lead),
            None => "there is no TPSR".to_owned(),
        };
        record(recorder, "model", "hmm", reason);
        Ok(Start::Hmm(hmm.into()))
    }

    /// With little `effort`, one TPSR stands for all.
    fn vote_of_tpsrs(
        &self,
        reason: &str,
        data: &Dataset,
        is_log: bool,
        effort: Effort,
        seed: Seed,
        recorder: &mut dyn Recorder,
    ) -> Result<ModelPolicy> {
        let TpsrEmOptions { stages, encoding, spectral, control, .. } = self.options.clone();
        let tpsr = TpsrAgent::new(TpsrOptions { encoding, spectral, control, ..TpsrOptions::default() })?;
        record(recorder, "model", "tpsr", reason);
        record(recorder, "rounds", 0, "only an HMM can take in their data");

        let (first, acting) = tpsr.with_symbols(data, is_log, seed.index(0), recorder)?;
        let automatic = match first.encoder {
            _ if effort == Effort::Quick => (1, "learning had not ended"),
            encoding::Encoder::Kernels(_) => (VOTERS, "each cuts the observations into other cells"),
            encoding::Encoder::Table(_) => (1, "all would have the same symbols"),
        };
        let mut members = vec![first];
        for index in 1..given_or(stages.ensemble, "ensemble", automatic, recorder) {
            members.push(unlogged(recorder, |log| tpsr.with_symbols(data, is_log, seed.index(index as u64), log))?.0);
        }
        Ok(ModelPolicy::new(data.problem().clone(), members, acting))
    }

    fn encode(
        &self,
        data: &Dataset,
        is_log: bool,
        seed: Seed,
        recorder: &mut dyn Recorder,
    ) -> Result<(Alphabet, Sequences)> {
        let (alphabet, mut sequences) = encoding::encode(data, &self.options.encoding, seed, recorder)?;
        if is_log {
            behaviour::reweight(&mut sequences, recorder);
        }
        Ok((alphabet, sequences))
    }

    fn new_hmm(&self, data: &Dataset, is_log: bool, seed: Seed, recorder: &mut dyn Recorder) -> Result<GrowingHmm> {
        let encoded = self.encode(data, is_log, seed, recorder)?;
        GrowingHmm::start(self, data.problem(), encoded, seed, recorder)
    }
}

/// The HMM that the agent would learn from a log by default, but with every action kept apart.
pub fn hmm_of_log(log: &Dataset, seed: Seed) -> Result<(Alphabet, Sequences, Parameters)> {
    let agent = TpsrEmAgent::new(TpsrEmOptions::default())?;
    let (alphabet, mut sequences) = encoding::encode_observations(log, &agent.options.encoding, seed)?;
    behaviour::reweight(&mut sequences, &mut Silent);
    let grown = GrowingHmm::start(&agent, log.problem(), (alphabet, sequences), seed, &mut Silent)?;
    Ok((grown.alphabet, grown.sequences, grown.hmm.model))
}

/// Does work of which only the time spent planning is reported.
fn unlogged<T>(recorder: &mut dyn Recorder, work: impl FnOnce(&mut Log) -> Result<T>) -> Result<T> {
    let mut log = Log::default();
    let result = work(&mut log);
    recorder.planned(log.plan_seconds);
    result
}
