//! The strongest agent: a spectral start, refined by EM, by splitting states and by rounds of exploration.

use super::control::{ControlOptions, is_approximate};
use super::deferred::Deferred;
use super::diagnosis;
use super::em_hmm::EmOptions;
use super::tpsr::SearchOptions;
use crate::em::restarts::{Candidate, Contest};
use crate::encoding::{Encoder, EncodingOptions, Sequences, Track};
use crate::encoding::MANY_SYMBOLS;
use crate::knob;
use crate::model::Model;
use crate::policy::{Member, ModelPolicy};
use crate::spectral::behaviour;
use crate::spectral::selection::Selected;
use crate::tensor;
use crate::validation::Score;
use psr_gym_core::{Agent, Dataset, ObservationRef, Policy, Recorder, Result, Rng, Seed, Training, options};
use tch::Device;

/// The TPSR is kept if its held-out score beats the HMM's by this much.
const TPSR_MARGIN: f64 = 0.03;
/// With a smaller budget, all of it goes to random actions.
const LEAST_EXPLORING_BUDGET: usize = 2_000;

options! {
    /// The options of `tpsr-em`.
    pub struct TpsrEmOptions {
        /// Start EM from a TPSR, and keep the TPSR if it predicts better. Otherwise start at random.
        spectral_start: bool = true,
        /// Split states in two while that predicts held-out data better.
        split_states: bool = true,
        /// Rounds of data from the current policy, after the random data. They need an environment.
        rounds: usize = 2 => (0, 100),
        /// The share of the budget that those rounds take.
        exploration_share: f64 = 0.4 => (0.01, 0.95),
        /// The chance of a random action in those rounds.
        exploration_noise: f64 = 0.3 => (0, 1),
        /// The number of models whose action values are averaged. "auto" is 3 for real or byte observations, else 1.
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
    hmm: Candidate,
    /// The TPSR, if it predicts clearly better than the HMM.
    tpsr: Option<Selected>,
    seed: Seed,
}

impl TpsrEmAgent {
    pub fn new(options: TpsrEmOptions) -> Result<Self> {
        Ok(Self { device: options.encoding.shape()?.device, options })
    }

    fn learn(&self, training: &mut Training) -> Result<Vec<Member>> {
        let (options, budget) = (&self.options, training.remaining());
        let mut rounds = if training.can_explore() && budget >= LEAST_EXPLORING_BUDGET { options.rounds } else { 0 };
        let explored = if rounds > 0 { (budget as f64 * options.exploration_share) as usize } else { 0 };
        let mut data = training.first_steps(budget - explored)?;
        diagnosis::require_steps(&data)?;
        // In episodes too short for a plan to unfold, a policy reaches nothing that random actions miss.
        let longest = data.episodes().map(|episode| episode.transitions().len()).max().unwrap_or(0);
        let cut_short = data.episodes().filter(|episode| episode.transitions().len() == longest).count() * 10 > 9 * data.episodes().len();
        if cut_short && (longest as f64) < 0.8 / (1.0 - options.control.discount(training.problem())) && longest < 30 {
            (data, rounds) = (training.data()?, 0);
        }
        let mut first = self.start(&data, 0, training)?;
        if first.tpsr.is_some() && rounds > 0 {
            // Spectral learning is at its best on random actions.
            data = training.data()?;
            first = self.start(&data, 0, training)?;
        }
        let mut later: Vec<Dataset> = Vec::new();
        for round in 0..rounds {
            let steps = training.remaining() / (rounds - round);
            if steps > 0 {
                let mut explorer = Noisy { policy: self.draft(&first, training)?, noise: options.exploration_noise };
                later.push(training.explore(&mut explorer, steps)?);
                self.update(&mut first, &later[later.len() - 1..], round + 1 == rounds);
            }
        }
        diagnosis::check_data(&std::iter::once(&*data).chain(&later).collect::<Vec<_>>(), training.recorder());

        let size = options.ensemble.unwrap_or(if is_approximate(training.problem()) { 3 } else { 1 });
        let discount = options.control.discount(training.problem());
        let mut members = vec![self.finish(first, discount, training.recorder())?];
        for index in 1..size {
            let mut learner = self.start(&data, index, training)?;
            self.update(&mut learner, &later, true);
            let mut log = Deferred::default();
            members.push(self.finish(learner, discount, &mut log)?);
            training.recorder().planned(log.plan_seconds);
        }
        Ok(members)
    }

    fn start(&self, data: &Dataset, index: usize, training: &mut Training) -> Result<Learner> {
        let (options, seed) = (&self.options, training.seed().index(index as u64));
        let encoder = Encoder::fit(data, &options.encoding, &mut seed.child("encoder").rng())?;
        let mut sequences = Sequences::encode(data, &encoder, self.device);
        if !training.can_explore() {
            behaviour::reweight(&mut sequences, training.recorder());
        }
        let selected = options.spectral_start.then(|| options.spectral.search(false, seed, self.device).select(&sequences)).transpose()?.map(|mut best| best.swap_remove(0));
        if knob("KIND", 0.0) > 0.0 && index >= knob("NH", 0.0) as usize { return Ok(Learner { hmm: Candidate { model: crate::em::Parameters::blank(&sequences, 1, true), likelihood: 0.0 }, encoder, sequences, tpsr: selected, seed }); }
        let (contest, rng) = (Contest::new(options.em.fitter(&sequences, self.device)), &mut seed.child("start").rng());
        let hmm = match &selected {
            Some(selected) => contest.spectral_start(&selected.model, options.em.states, rng),
            None => contest.random_restarts(options.em.states, Some(3), rng),
        };
        let hmm = self.grow(&contest, hmm, rng);
        let tracks = Track::thinned(&contest.held_out, 20_000);
        let to_beat = Score::of(&hmm.model.to_hmm(&sequences, 0.0)?, &sequences, &tracks).total() + TPSR_MARGIN;
        let tpsr = selected.filter(|selected| Score::of(&selected.model, &sequences, &tracks).total() > to_beat);
        Ok(Learner { encoder, sequences, hmm, tpsr, seed })
    }

    fn grow(&self, contest: &Contest, hmm: Candidate, rng: &mut Rng) -> Candidate {
        if self.options.split_states && self.options.em.states.is_none() { contest.grow(hmm, rng) } else { hmm }
    }

    /// Takes in new data. EM conditions on the actions, so it does not mind which policy chose them.
    fn update(&self, learner: &mut Learner, data: &[Dataset], grow: bool) {
        if data.is_empty() || learner.tpsr.is_some() {
            return;
        }
        data.iter().for_each(|data| learner.sequences.extend(data, &learner.encoder, self.device));
        let contest = Contest::new(self.options.em.fitter(&learner.sequences, self.device));
        let rng = &mut learner.seed.index(learner.sequences.events.len() as u64).rng();
        learner.hmm.model.admit_outcomes(&learner.sequences);
        let updates = if learner.sequences.symbols() > MANY_SYMBOLS { knob("U3", 10.0) } else { 40.0 } as usize;
        learner.hmm = contest.train(learner.hmm.model.clone(), updates, rng);
        if grow || knob("GA", 0.0) > 0.0 {
            learner.hmm = self.grow(&contest, learner.hmm.clone(), rng);
        }
    }

    /// A quickly planned policy to explore with.
    fn draft(&self, learner: &Learner, training: &mut Training) -> Result<ModelPolicy> {
        let control = ControlOptions { planning_effort: self.options.control.planning_effort / 3.0, ..self.options.control.clone() };
        let discount = control.discount(training.problem());
        let model = Model::Hmm(learner.hmm.model.to_hmm(&learner.sequences, discount)?);
        let mut log = Deferred::default();
        let member = control.member(&learner.encoder, model, &learner.sequences, discount, learner.seed, &mut log)?;
        training.recorder().planned(log.plan_seconds);
        Ok(control.policy(training, vec![member]))
    }

    fn finish(&self, learner: Learner, discount: f64, recorder: &mut dyn Recorder) -> Result<Member> {
        let Learner { encoder, sequences, hmm, tpsr, seed } = learner;
        recorder.choice("model", if tpsr.is_some() { "tpsr" } else { "hmm" });
        let model = match tpsr {
            Some(selected) => Model::Tpsr(selected.refit(&sequences, self.device, recorder)?),
            None => self.options.em.finish(self.options.em.fitter(&sequences, self.device), hmm.model, discount, recorder)?,
        };
        self.options.control.member(&encoder, model, &sequences, discount, seed, recorder)
    }
}

impl Agent for TpsrEmAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        let members = tensor::guarded(|| self.learn(training))?;
        Ok(Box::new(self.options.control.policy(training, members)))
    }
}

/// Follows a policy, but sometimes acts at random.
struct Noisy {
    policy: ModelPolicy,
    noise: f64,
}

impl Policy for Noisy {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        self.policy.reset(observation);
    }

    fn act(&mut self, rng: &mut Rng) -> usize {
        if rng.chance(self.noise) { rng.below(self.policy.problem().actions.len()) } else { self.policy.act(rng) }
    }

    fn observe(&mut self, action: usize, observation: ObservationRef) {
        self.policy.observe(action, observation);
    }
}
