//! The strongest agent: a spectral start, refined by EM, by splitting states and by rounds of exploration.

use super::control::{ControlOptions, is_approximate};
use super::diagnosis;
use super::em_hmm::EmOptions;
use super::explorer::Explorer;
use super::tpsr::SearchOptions;
use crate::em::restarts::{Candidate, Contest};
use crate::encoding::{self, Encoder, EncodingOptions, Sequences, Track};
use crate::spectral::behaviour;
use crate::spectral::selection::Selected;
use crate::tensor;
use crate::validation::Score;
use psr_gym_core::{Agent, Dataset, Log, Policy, Recorder, Result, Rng, Seed, Training, options};
use psr_gym_planning::model::Model;
use psr_gym_planning::policy::Member;
use tch::Device;

/// The TPSR is kept if its held-out score beats the HMM's by this much.
const TPSR_MARGIN: f64 = 0.03;
/// With a smaller budget, all of it goes to random actions.
const LEAST_EXPLORING_BUDGET: usize = 2_000;

options! {
    /// The options of `tpsr-em`.
    pub struct TpsrEmOptions {
        /// Refine by EM. "auto": unless observations are real or bytes and episodes too short for a plan to unfold.
        refine: Option<bool> = None,
        /// Start EM from a TPSR, and keep the TPSR if it predicts better. Otherwise start at random.
        spectral_start: bool = true,
        /// Split states in two while that predicts held-out data better, and merge those that are not needed.
        split_states: bool = true,
        /// Rounds of data from the current policy, after the random data. They need an environment. "auto" is one per 80,000 steps, from 2 to 12.
        rounds: Option<usize> = None => (0, 100),
        /// The share of the budget that those rounds take. "auto" is all but 250,000 steps, from 0.4 to 0.75.
        exploration_share: Option<f64> = None => (0.01, 0.95),
        /// The chance of a random action in those rounds.
        exploration_noise: f64 = 0.2 => (0, 1),
        /// The number of models, each with its own symbols, that act together. "auto" is 1 with EM and 5 without.
        ensemble: Option<usize> = None => (1, 32),
    }
    with {
        /// The spectral start.
        spectral: SearchOptions,
        /// Baum-Welch.
        em: EmOptions,
        /// Observations.
        encoding: EncodingOptions,
        /// Planning and acting.
        control: ControlOptions,
    }
}

pub struct TpsrEmAgent {
    options: TpsrEmOptions,
    device: Device,
}

/// One model of the ensemble, with its own symbols.
struct Learner {
    encoder: Encoder,
    sequences: Sequences,
    estimate: Estimate,
    seed: Seed,
}

enum Estimate {
    Spectral(Box<Selected>),
    Refined(Candidate),
}

impl TpsrEmAgent {
    pub fn new(options: TpsrEmOptions) -> Result<Self> {
        Ok(Self { device: options.encoding.shape()?.device, options })
    }

    fn learn(&self, training: &mut Training) -> Result<Vec<Member>> {
        let (options, budget) = (&self.options, training.remaining());
        let discount = options.control.discount(training.problem());
        let mut rounds = if training.can_explore() && budget >= LEAST_EXPLORING_BUDGET {
            options.rounds.unwrap_or((budget / 80_000).clamp(2, 12))
        } else {
            0
        };
        let share = options.exploration_share.unwrap_or((1.0 - 250_000.0 / budget as f64).clamp(0.4, 0.75));
        let explored = if rounds > 0 { (budget as f64 * share) as usize } else { 0 };
        let mut data = training.first_steps(budget - explored)?;
        diagnosis::require_steps(&data)?;
        let short = is_cut_short(&data, discount);
        let refine = options.refine.unwrap_or(!(options.spectral_start && short && is_approximate(training.problem())));
        if short || !refine {
            (data, rounds) = (training.data()?, 0);
        }
        let mut first = self.start(&data, refine, 0, training)?;
        if matches!(first.estimate, Estimate::Spectral(_)) && rounds > 0 {
            // Spectral learning is at its best on random actions.
            (data, rounds) = (training.data()?, 0);
            first = self.start(&data, false, 0, training)?;
        }
        let mut later: Vec<Dataset> = Vec::new();
        for round in 0..rounds {
            let steps = training.remaining() / (rounds - round);
            if let (Estimate::Refined(hmm), 1..) = (&first.estimate, steps) {
                let mut explorer = self.explorer(&first, hmm, training)?;
                later.push(training.explore(&mut explorer, steps)?);
                self.update(&mut first, &later[later.len() - 1..]);
            }
        }
        diagnosis::check_data(&std::iter::once(&*data).chain(&later).collect::<Vec<_>>(), training.recorder());

        let size = options.ensemble.unwrap_or(if refine { 1 } else { 5 });
        let mut members = vec![self.finish(first, discount, training.recorder())?];
        for index in 1..size {
            let mut learner = self.start(&data, refine, index, training)?;
            self.update(&mut learner, &later);
            let mut log = Log::default();
            members.push(self.finish(learner, discount, &mut log)?);
            training.recorder().planned(log.plan_seconds);
        }
        Ok(members)
    }

    fn start(&self, data: &Dataset, refine: bool, index: usize, training: &mut Training) -> Result<Learner> {
        let (options, seed) = (&self.options, training.seed().index(index as u64));
        let (encoder, mut sequences) =
            encoding::fit(data, &options.encoding, &mut seed.child("encoder").rng(), training.recorder())?;
        if !training.can_explore() {
            behaviour::reweight(&mut sequences, training.recorder());
        }
        let select =
            || options.spectral.search(false, seed, self.device).select(&sequences).map(|mut best| best.swap_remove(0));
        let estimate = match refine {
            true => {
                // A log of single decisions has no observation after any action, and so nothing for a TPSR to predict.
                let has_tests = !sequences.observed_parts(&sequences.split().0).is_empty();
                let tpsr = (options.spectral_start && has_tests).then(select).transpose()?;
                self.refine(&sequences, tpsr, &mut seed.child("start").rng())?
            }
            false => Estimate::Spectral(Box::new(select()?)),
        };
        Ok(Learner { encoder, sequences, estimate, seed })
    }

    /// An HMM grown from the TPSR, or the TPSR itself if it predicts clearly better: some systems of low rank need very many states.
    fn refine(&self, sequences: &Sequences, tpsr: Option<Selected>, rng: &mut Rng) -> Result<Estimate> {
        let (contest, states) = (Contest::new(self.options.em.fitter(sequences, self.device)), self.options.em.states);
        let hmm = match &tpsr {
            Some(selected) => contest.spectral_start(&selected.model, states, rng),
            None => contest.random_restarts(states, Some(3), rng),
        };
        let hmm = if self.splits() { contest.grow(hmm, rng) } else { hmm };
        let tracks = Track::thinned(&contest.held_out, 20_000);
        let to_beat = Score::of(&hmm.model.to_hmm(sequences, 0.0)?, sequences, &tracks).total() + TPSR_MARGIN;
        let better = tpsr.filter(|selected| Score::of(&selected.model, sequences, &tracks).total() > to_beat);
        Ok(better.map(Box::new).map_or(Estimate::Refined(hmm), Estimate::Spectral))
    }

    fn splits(&self) -> bool {
        self.options.split_states && self.options.em.states.is_none()
    }

    /// Takes in new data. EM conditions on the actions, so it does not mind which policy chose them.
    fn update(&self, learner: &mut Learner, data: &[Dataset]) {
        let (Estimate::Refined(hmm), [_, ..]) = (&mut learner.estimate, data) else { return };
        data.iter().for_each(|data| learner.sequences.extend(data, &learner.encoder, self.device));
        let contest = Contest::new(self.options.em.fitter(&learner.sequences, self.device));
        let rng = &mut learner.seed.index(learner.sequences.events.len() as u64).rng();
        hmm.model.admit_outcomes(&learner.sequences);
        let model = hmm.model.clone();
        *hmm = if self.splits() { contest.renew(model, rng) } else { contest.train(model, contest.updates(60), rng) };
    }

    /// Explores around a quick plan.
    fn explorer(&self, learner: &Learner, hmm: &Candidate, training: &mut Training) -> Result<Explorer> {
        let control = ControlOptions {
            planning_effort: self.options.control.planning_effort / 3.0,
            ..self.options.control.clone()
        };
        let discount = control.discount(training.problem());
        let model = Model::Hmm(hmm.model.to_hmm(&learner.sequences, discount)?);
        let mut log = Log::default();
        let member = control.member(&learner.encoder, model, &learner.sequences, discount, learner.seed, &mut log)?;
        training.recorder().planned(log.plan_seconds);
        Ok(Explorer { policy: control.policy(training, vec![member]), noise: self.options.exploration_noise })
    }

    fn finish(&self, learner: Learner, discount: f64, recorder: &mut dyn Recorder) -> Result<Member> {
        let Learner { encoder, sequences, estimate, seed } = learner;
        let em = &self.options.em;
        let (kind, model) = match estimate {
            Estimate::Spectral(selected) => {
                let model = selected.refit(&sequences, self.device, recorder)?;
                diagnosis::check_model(&model, &sequences, recorder);
                ("tpsr", Model::Tpsr(model))
            }
            Estimate::Refined(hmm) => {
                ("hmm", em.finish(em.fitter(&sequences, self.device), hmm.model, discount, recorder)?)
            }
        };
        recorder.choice("model", kind);
        self.options.control.member(&encoder, model, &sequences, discount, seed, recorder)
    }
}

impl Agent for TpsrEmAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        let members = tensor::guarded(|| self.learn(training))?;
        Ok(Box::new(self.options.control.policy(training, members)))
    }
}

/// Whether nearly all episodes were cut before a plan could unfold. A policy then reaches nothing
/// that random actions miss, and EM has no long dependencies to find.
fn is_cut_short(data: &Dataset, discount: f64) -> bool {
    let lengths = || data.episodes().map(|episode| episode.transitions().len());
    let longest = lengths().max().unwrap_or(0);
    10 * lengths().filter(|&length| length == longest).count() > 9 * lengths().len()
        && (longest as f64) < (0.8 / (1.0 - discount)).min(30.0)
}
