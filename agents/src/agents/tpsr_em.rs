//! The strongest agent: a spectral start, refined by EM, by splitting states and by rounds of exploration.

use super::tpsr::{TpsrAgent, TpsrOptions};
use crate::choices::{given_or, record};
use crate::control::{Control, ControlOptions};
use crate::em::search::{Candidate, Search as HmmSearch};
use crate::em::{EmOptions, starts};
use crate::encoding::{self, Alphabet, EncodingOptions};
use crate::exploration::{ExplorationOptions, Explorer, Schedule};
use crate::selection::{self, Patience, Selector};
use crate::sequences::Sequences;
use crate::spectral::behaviour;
use crate::spectral::proposals::SearchOptions;
use crate::spectral::search::Search as TpsrSearch;
use crate::{diagnosis, limits, tensor};
use psr_gym_core::{Agent, Dataset, Error, Log, Policy, Recorder, Result, Seed, Training, options};
use psr_gym_planning::model::Model;
use psr_gym_planning::policy::{Member, ModelPolicy};
use tch::Device;

/// Only an HMM can learn from exploration, so the TPSR must beat its held-out score by this much.
const TPSR_MARGIN: f64 = 0.03;
/// The times that an HMM which trails by more is merged and split again before it is given up.
const SECOND_CHANCES: usize = 3;
/// Where symbols are cells cut from a continuum, this many TPSRs vote, each with its own cells.
const VOTERS: usize = 5;
/// The random starts at each size, when there is no spectral start.
const RESTARTS: usize = 3;
/// A plan to explore with gets this share of the planning effort.
const EXPLORING_EFFORT: f64 = 1.0 / 3.0;

options! {
    /// The stages that `tpsr-em` uses.
    pub struct StageOptions {
        /// Refine by EM. "auto": unless the TPSR predicts held-out data clearly better, or an HMM would have no room for memory.
        refine: Option<bool> = None,
        /// Start EM from a TPSR. Otherwise start at random.
        spectral_start: bool = true,
        /// Split states in two while that predicts held-out data better, and merge those that are not needed.
        split_states: bool = true,
        /// The number of models, each with its own symbols, that act together. "auto" is 1, or 5 for TPSRs whose symbols only approximate the observations.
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
struct Learner {
    alphabet: Alphabet,
    sequences: Sequences,
    hmm: Candidate,
    /// How much better than this HMM the TPSR that it started from predicted held-out data.
    tpsr_lead: Option<f64>,
    seed: Seed,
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
        Ok(Self { device: options.encoding.shape()?.device, options })
    }

    fn learn(&self, training: &mut Training) -> Result<ModelPolicy> {
        let TpsrEmOptions { stages, em, exploration, control, .. } = &self.options;
        if stages.refine == Some(false) {
            return self.vote_of_tpsrs("`refine` is false", training);
        }

        // Learn from the first part of the budget, and go on with an HMM unless a TPSR suits the data better.
        let schedule = Schedule::new(exploration, training)?;
        let data = training.first_steps(schedule.random_steps)?;
        diagnosis::require_steps(&data)?;
        let needs_em = stages.refine == Some(true) || exploration.rounds > Some(0) || em.states.is_some();
        let (alphabet, sequences) = self.encode(&data, 0, training)?;
        if alphabet.is_approximate() && !starts::has_room_for_memory(&sequences) && !needs_em {
            drop((data, sequences));
            return self.vote_of_tpsrs(
                "the data cannot support the two states per cell that an HMM needs to remember",
                training,
            );
        }
        let mut learner = self.start(alphabet, sequences, training.seed().index(0))?;
        if let Some(lead) = learner.tpsr_lead.filter(|&lead| lead > TPSR_MARGIN && !needs_em) {
            drop((data, learner));
            return self
                .vote_of_tpsrs(&format!("it predicts held-out data better than an HMM, by {lead:.4}"), training);
        }
        let reason = learner
            .tpsr_lead
            .map_or("there is no TPSR".to_owned(), |lead| format!("it leads the TPSR by {:.4}", -lead));
        record(training.recorder(), "model", "hmm", reason);

        // Follow a quick plan with some noise, and learn from what happens.
        let control = Control::new(control, data.problem(), &learner.alphabet, learner.seed, training.recorder());
        let mut explored = Vec::new();
        for rounds_left in (1..=schedule.rounds).rev() {
            explored.push(self.explore(&learner, &control, rounds_left, training)?);
            self.take_in(&mut learner, &explored[explored.len() - 1..])?;
        }
        diagnosis::check_data(&[&*data].into_iter().chain(&explored).collect::<Vec<_>>(), training.recorder());

        let mut members = vec![self.finish(learner, &control, training.recorder())?];
        for index in 1..stages.ensemble.unwrap_or(1) {
            let (alphabet, sequences) = self.encode(&data, index, training)?;
            let mut learner = self.start(alphabet, sequences, training.seed().index(index as u64))?;
            self.take_in(&mut learner, &explored)?;
            members.push(unlogged(training.recorder(), |log| self.finish(learner, &control, log))?);
        }
        Ok(ModelPolicy::new(data.problem().clone(), members, control.acting))
    }

    /// Spends the whole budget on random actions, which a TPSR learns best from.
    fn vote_of_tpsrs(&self, reason: &str, training: &mut Training) -> Result<ModelPolicy> {
        let TpsrEmOptions { stages, encoding, spectral, control, .. } = self.options.clone();
        let tpsr = TpsrAgent::new(TpsrOptions { encoding, spectral, control, ..TpsrOptions::default() })?;
        let (data, seed, is_log) = (diagnosis::checked_data(training)?, training.seed(), !training.can_explore());
        let recorder = training.recorder();
        record(recorder, "model", "tpsr", reason);
        record(recorder, "rounds", 0, "only an HMM can take in their data");

        let (first, acting) = tpsr.with_symbols(&data, is_log, seed.index(0), recorder)?;
        let automatic = match first.encoder {
            encoding::Encoder::Kernels(_) => (VOTERS, "each cuts the observations into other cells"),
            encoding::Encoder::Table(_) => (1, "all would have the same symbols"),
        };
        let mut members = vec![first];
        for index in 1..given_or(stages.ensemble, "ensemble", automatic, recorder) {
            members.push(unlogged(recorder, |log| tpsr.with_symbols(&data, is_log, seed.index(index as u64), log))?.0);
        }
        Ok(ModelPolicy::new(data.problem().clone(), members, acting))
    }

    /// The data in the alphabet of the ensemble's member `index`.
    fn encode(&self, data: &Dataset, index: usize, training: &mut Training) -> Result<(Alphabet, Sequences)> {
        let seed = training.seed().index(index as u64);
        let (alphabet, mut sequences) = encoding::encode(data, &self.options.encoding, seed, training.recorder())?;
        if !training.can_explore() {
            behaviour::reweight(&mut sequences, training.recorder());
        }
        Ok((alphabet, sequences))
    }

    /// Learns a TPSR, and grows an HMM from it.
    fn start(&self, alphabet: Alphabet, sequences: Sequences, seed: Seed) -> Result<Learner> {
        let TpsrEmOptions { stages, spectral, em, .. } = &self.options;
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
        Ok(Learner { alphabet, sequences, hmm, tpsr_lead, seed })
    }

    fn splits(&self) -> bool {
        self.options.stages.split_states && self.options.em.states.is_none()
    }

    /// Spends one round's share of the budget on following a quick plan.
    fn explore(
        &self,
        learner: &Learner,
        control: &Control,
        rounds_left: usize,
        training: &mut Training,
    ) -> Result<Dataset> {
        let mut quick = control.clone();
        quick.options.planning_effort *= EXPLORING_EFFORT;
        let model = Model::Hmm(learner.hmm.model.to_hmm(&learner.sequences, control.acting.discount)?);
        let planned = unlogged(training.recorder(), |log| quick.plan(model, &learner.sequences, log))?;

        let policy = control.policy(training.problem(), planned.clone(), &learner.alphabet)?;
        let noise = self.options.exploration.exploration_noise;
        let round = training.explore(&mut Explorer { policy, noise }, training.remaining() / rounds_left)?;
        if rounds_left == 1 {
            diagnosis::check_round(&planned, noise, &round, control, training.recorder());
        }
        Ok(round)
    }

    /// EM conditions on the actions, so it does not mind which policy chose them.
    fn take_in(&self, learner: &mut Learner, data: &[Dataset]) -> Result<()> {
        let Learner { alphabet, sequences, hmm, seed, .. } = learner;
        if data.is_empty() {
            return Ok(());
        }
        data.iter().for_each(|data| alphabet.extend(sequences, data, self.device));
        let (fitter, seed) =
            (self.options.em.fitter(sequences, self.device), seed.index(sequences.events.len() as u64));
        let search = HmmSearch { fitter, selector: &Selector::new(sequences) };
        *hmm = search.take_in(hmm.model.clone(), self.splits(), &mut seed.rng())?;
        Ok(())
    }

    fn finish(&self, learner: Learner, control: &Control, recorder: &mut dyn Recorder) -> Result<Member> {
        let (em, sequences) = (&self.options.em, &learner.sequences);
        let model = em.finish(em.fitter(sequences, self.device), learner.hmm, control.acting.discount, recorder)?;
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
