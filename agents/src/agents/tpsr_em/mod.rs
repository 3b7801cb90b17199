//! The strongest agent on tables: a spectral start, refined by EM, by splitting states and by rounds of exploration.

mod rounds;

use super::tpsr::{TpsrAgent, TpsrOptions};
use crate::choices::{given_or, record};
use crate::control::{Control, ControlOptions};
use crate::em::search::{Candidate, Search as HmmSearch};
use crate::em::{EmOptions, starts};
use crate::encoding::{self, Alphabet, EncodingOptions};
use crate::exploration::{ExplorationOptions, Schedule, Seeker};
use crate::selection::{self, Patience, Selector};
use crate::sequences::Sequences;
use crate::spectral::behaviour;
use crate::spectral::proposals::SearchOptions;
use crate::spectral::search::Search as TpsrSearch;
use crate::{datasets, diagnosis, limits, tensor};
use psr_gym_core::{Agent, Dataset, Error, Log, Policy, Recorder, Result, Seed, Training, options};
use psr_gym_planning::model::Model;
use psr_gym_planning::policy::{Acting, Member, ModelPolicy};
use tch::Device;

/// Only an HMM can learn from exploration, so the TPSR must beat its held-out score by this much.
const TPSR_MARGIN: f64 = 0.03;
/// The times that an HMM which trails by more is merged and split again before it is given up.
const SECOND_CHANCES: usize = 3;
/// Where symbols are cells cut from a continuum, this many TPSRs vote, each with its own cells.
const VOTERS: usize = 5;
/// On a log with no reward, this many HMMs forecast together.
const FORECASTERS: usize = 3;
/// The random starts at each size, when there is no spectral start.
const RESTARTS: usize = 3;

options! {
    /// The stages that `tpsr-em` uses.
    pub struct StageOptions {
        /// Refine by EM. "auto": unless the TPSR predicts held-out data clearly better, or an HMM would have no room for memory; always where there is only one action.
        refine: Option<bool> = None,
        /// Start EM from a TPSR. Otherwise start at random.
        spectral_start: bool = true,
        /// Split states in two while that predicts held-out data better, and merge those that are not needed.
        split_states: bool = true,
        /// The number of models, each with its own symbols, that act together. "auto" is 1; or 5 for TPSRs whose symbols only approximate the observations; or 3 for HMMs on a log with no reward.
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

pub struct TpsrEmAgent {
    options: TpsrEmOptions,
    device: Device,
}

/// An HMM in the making, with its own alphabet.
pub struct Learner {
    pub alphabet: Alphabet,
    pub control: Control,
    sequences: Sequences,
    hmm: Candidate,
    /// How much better than this HMM the TPSR that it started from predicted held-out data.
    tpsr_lead: Option<f64>,
    seed: Seed,
}

impl Learner {
    /// Whether the HMM stopped growing because more states did not help, and not because the data could not support them.
    pub fn has_enough_states(&self) -> bool {
        2 * self.hmm.model.states <= starts::most_states(&self.sequences)
    }
}

/// What the first data calls for.
pub enum Start {
    Hmm(Box<Learner>),
    Tpsrs { reason: String, is_approximate: bool },
}

impl Agent for TpsrEmAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        Ok(Box::new(tensor::guarded(|| self.learn(training))?))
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
        Ok(Self { device: options.encoding.shape()?.device, options })
    }

    fn learn(&self, training: &mut Training) -> Result<ModelPolicy> {
        let TpsrEmOptions { stages, exploration, .. } = &self.options;
        let (seed, mut is_log) = (training.seed(), !training.can_explore());
        // TPSRs learn best from random actions, so they spend the whole budget on those.
        let tpsrs = |reason: &str, training: &mut Training| {
            let (data, is_log) = (diagnosis::checked_data(training)?, !training.can_explore());
            self.vote_of_tpsrs(reason, &data, is_log, seed, training.recorder())
        };
        if stages.refine == Some(false) {
            return tpsrs("`refine` is false", training);
        }

        // Learn from the first part of the budget, and go on with an HMM unless a TPSR suits the data better.
        if training.can_explore() {
            diagnosis::require_room(training)?;
        }
        let schedule = Schedule::new(exploration, training)?;
        let mut data = training.first_steps(schedule.random_steps)?;
        diagnosis::require_steps(&data)?;
        let mut learner = match self.first_model(&data, is_log, seed, training.recorder())? {
            Start::Hmm(learner) => *learner,
            Start::Tpsrs { reason, .. } => {
                drop(data);
                return tpsrs(&reason, training);
            }
        };

        // Seek what random actions have not reached. What is found may need new symbols, so learning starts again.
        if schedule.rounds > 0 && self.seeks(&data, training.recorder()) {
            let mut seeker = Seeker::new(self.quick_plan(&learner.hmm.model, &learner, training)?.1);
            let found = training.explore(&mut seeker, training.remaining() / 2)?;
            (data, is_log) = (datasets::joined([&*data, &found])?.into(), true);
            learner = self.learner(&data, is_log, seed.index(0), training.recorder())?;
        }

        let (explored, warnings) = self.explore(&mut learner, schedule.rounds, training.remaining(), training)?;
        let (explored, recorder) = (explored.iter().collect::<Vec<_>>(), training.recorder());
        warnings.replay(recorder);
        diagnosis::check_data(&[&[&*data], &explored[..]].concat(), recorder);

        self.ensemble(&learner, &data, is_log, &explored, seed, recorder)
    }

    /// The policy of `learner`, which started on `data`, and of any other HMMs that are to act with it.
    pub fn ensemble(
        &self,
        learner: &Learner,
        data: &Dataset,
        is_log: bool,
        explored: &[&Dataset],
        seed: Seed,
        recorder: &mut dyn Recorder,
    ) -> Result<ModelPolicy> {
        let only_forecasts = is_log && explored.is_empty() && diagnosis::shows_no_reward(data);
        let automatic = match only_forecasts {
            true => (FORECASTERS, "there is nothing to plan for, and the mean of several forecasts is better than one"),
            false => (1, "one HMM is enough to plan in"),
        };
        let mut members = vec![self.finish(learner, recorder)?];
        for index in 1..given_or(self.options.stages.ensemble, "ensemble", automatic, recorder) {
            let mut other = unlogged(recorder, |log| self.learner(data, is_log, seed.index(index as u64), log))?;
            other.control = learner.control.clone();
            self.take_in(&mut other, explored)?;
            members.push(unlogged(recorder, |log| self.finish(&other, log))?);
        }
        let acting = Acting { pool_forecasts: only_forecasts && members.len() > 1, ..learner.control.acting };
        Ok(ModelPolicy::new(data.problem().clone(), members, acting))
    }

    /// An HMM, unless TPSRs suit `data` better. `is_log` says that its actions may not have been random.
    pub fn first_model(&self, data: &Dataset, is_log: bool, seed: Seed, recorder: &mut dyn Recorder) -> Result<Start> {
        let TpsrEmOptions { stages, em, exploration, .. } = &self.options;
        let explores = exploration.rounds > Some(0) || exploration.novelty == Some(true);
        // A series without actions is fitted for the sake of its hidden states, which a TPSR does not have.
        let is_series = data.problem().actions.len() == 1;
        let needs_em = stages.refine == Some(true) || explores || em.states.is_some() || is_series;
        let (alphabet, sequences) = self.encode(data, is_log, seed.index(0), recorder)?;
        let is_approximate = alphabet.is_approximate();
        if is_approximate && !starts::has_room_for_memory(&sequences) && !needs_em {
            let reason = "the data cannot support the two states per cell that an HMM needs to remember".to_owned();
            return Ok(Start::Tpsrs { reason, is_approximate });
        }

        let learner = self.start(data, alphabet, sequences, seed.index(0), recorder)?;
        if let Some(lead) = learner.tpsr_lead.filter(|&lead| lead > TPSR_MARGIN && !needs_em) {
            let reason = format!("it predicts held-out data better than an HMM, by {lead:.4}");
            return Ok(Start::Tpsrs { reason, is_approximate });
        }
        let reason = match learner.tpsr_lead {
            _ if is_series => "with no actions, its hidden states are what is wanted".to_owned(),
            Some(lead) => format!("it leads the TPSR by {:.4}", -lead),
            None => "there is no TPSR".to_owned(),
        };
        record(recorder, "model", "hmm", reason);
        Ok(Start::Hmm(learner.into()))
    }

    pub fn vote_of_tpsrs(
        &self,
        reason: &str,
        data: &Dataset,
        is_log: bool,
        seed: Seed,
        recorder: &mut dyn Recorder,
    ) -> Result<ModelPolicy> {
        let TpsrEmOptions { stages, encoding, spectral, control, .. } = self.options.clone();
        let tpsr = TpsrAgent::new(TpsrOptions { encoding, spectral, control, ..TpsrOptions::default() })?;
        record(recorder, "model", "tpsr", reason);
        record(recorder, "rounds", 0, "only an HMM can take in their data");

        let (first, acting) = tpsr.with_symbols(data, is_log, seed.index(0), recorder)?;
        let automatic = match first.encoder {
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

    fn learner(&self, data: &Dataset, is_log: bool, seed: Seed, recorder: &mut dyn Recorder) -> Result<Learner> {
        let (alphabet, sequences) = self.encode(data, is_log, seed, recorder)?;
        self.start(data, alphabet, sequences, seed, recorder)
    }

    /// Learns a TPSR, and grows an HMM from it.
    fn start(
        &self,
        data: &Dataset,
        alphabet: Alphabet,
        sequences: Sequences,
        seed: Seed,
        recorder: &mut dyn Recorder,
    ) -> Result<Learner> {
        let TpsrEmOptions { stages, spectral, em, control, .. } = &self.options;
        let control = Control::new(control, data.problem(), &alphabet, seed, recorder);
        let selector = Selector::new(&sequences);

        // A log of single decisions has no observation after any action, and so nothing for a TPSR to predict.
        let has_tests = !sequences.observed_parts(&selector.training).is_empty();
        let search = TpsrSearch { options: spectral, events: false, seed, device: self.device };
        let family = (stages.spectral_start && has_tests).then(|| search.run(&selector)).transpose()?;
        let tpsr = family.as_ref().map(|family| &family.candidates[0].model.tpsr);

        // Random starts stand in for the spectral one, and compete with it where data is so small that they cost little.
        let search = HmmSearch { fitter: em.fitter(&sequences, self.device), selector: &selector };
        let (rng, mut first_models) = (&mut seed.child("start").rng(), Vec::new());
        if let Some(tpsr) = tpsr {
            first_models.push(search.best_warm_start(starts::from_tpsr(tpsr, &selector, em.states, rng), rng)?);
        }
        if tpsr.is_none() || sequences.events.len() <= limits::EXTRA_START_STEPS {
            first_models.push(search.restart_at_random(em.states, Some(RESTARTS), rng)?);
        }
        let grow = |model| if self.splits() { search.grow(model, rng) } else { Ok(model) };
        let mut hmm = selection::best(first_models, Patience::ENDLESS, grow)?;

        // An HMM that trails the TPSR has missed something that the data shows, so it may spend its states anew.
        let tpsr_score = tpsr.map(|tpsr| selector.score(tpsr, limits::JUDGE_STEPS));
        let lead_over = |hmm: &Candidate| {
            let score = selector.score(&hmm.model.to_hmm(&sequences, 0.0)?, limits::JUDGE_STEPS);
            Result::Ok(tpsr_score.map(|tpsr_score| tpsr_score - score))
        };
        let mut tpsr_lead = lead_over(&hmm)?;
        for _ in 0..SECOND_CHANCES {
            if self.splits() && tpsr_lead > Some(TPSR_MARGIN) {
                hmm = search.take_in(hmm.model, true, rng)?;
                tpsr_lead = lead_over(&hmm)?;
            }
        }
        Ok(Learner { alphabet, control, sequences, hmm, tpsr_lead, seed })
    }

    fn splits(&self) -> bool {
        self.options.stages.split_states && self.options.em.states.is_none()
    }

    fn finish(&self, learner: &Learner, recorder: &mut dyn Recorder) -> Result<Member> {
        let (em, Learner { sequences, control, .. }) = (&self.options.em, learner);
        let model =
            em.finish(em.fitter(sequences, self.device), learner.hmm.clone(), control.acting.discount, recorder)?;
        let planned = control.plan(Model::Hmm(model), sequences, recorder)?;
        diagnosis::check_plan(&planned, sequences, control, recorder)?;
        planned.into_member(&learner.alphabet)
    }
}

/// Does work of which only the time spent planning is reported.
fn unlogged<T>(recorder: &mut dyn Recorder, work: impl FnOnce(&mut Log) -> Result<T>) -> Result<T> {
    let mut log = Log::default();
    let result = work(&mut log);
    recorder.planned(log.plan_seconds);
    result
}
