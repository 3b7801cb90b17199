//! An HMM that starts from a TPSR, and grows as steps come in.

use super::{TpsrEmAgent, TpsrEmOptions, unlogged};
use crate::capacity::has_room_for_memory;
use crate::control::{Control, Planned};
use crate::em::search::{Candidate, Search as HmmSearch};
use crate::em::{EmOptions, Parameters, starts};
use crate::encoding::Alphabet;
use crate::experience::Experience;
use crate::exploration::hope;
use crate::race::Effort;
use crate::selection::{self, Patience, Selector};
use crate::sequences::Sequences;
use crate::spectral::search::Search as TpsrSearch;
use crate::{diagnosis, limits};
use psr_gym_core::{Policy, Problem, Recorder, Result, Seed};
use psr_gym_planning::model::Model;
use psr_gym_planning::policy::{Member, ModelPolicy};
use tch::Device;

/// Only an HMM can learn from exploration, so the TPSR must beat its held-out score by this much.
pub const TPSR_MARGIN: f64 = 0.03;
/// The times that an HMM which trails by more is merged and split again before it is given up.
const SECOND_CHANCES: usize = 3;
/// The random starts at each size, when there is no spectral start.
const RESTARTS: usize = 3;
/// A plan to explore with gets this share of the planning effort.
const EXPLORING_EFFORT: f64 = 1.0 / 3.0;
/// A plan has nothing left to gain if its mean reward falls short of the best by less than this share of their range.
const SATED: f64 = 1e-3;

pub struct GrowingHmm {
    pub alphabet: Alphabet,
    pub control: Control,
    pub sequences: Sequences,
    /// The batches of experience that `sequences` holds.
    pub batches_read: usize,
    /// How much better than this HMM the TPSR that it started from predicted held-out data.
    pub tpsr_lead: Option<f64>,
    pub hmm: Candidate,
    /// Whether it has been trained on all of `sequences`, with no stress on any.
    is_trained: bool,
    quick_plan: Option<QuickPlan>,
    problem: Problem,
    em: EmOptions,
    splits: bool,
    device: Device,
    seed: Seed,
}

#[derive(Clone)]
pub struct QuickPlan {
    pub planned: Planned,
    pub policy: ModelPolicy,
}

impl GrowingHmm {
    /// Learns a TPSR, and grows an HMM from it.
    pub fn start(
        &TpsrEmAgent { ref options, device, effort }: &TpsrEmAgent,
        problem: &Problem,
        (alphabet, sequences): (Alphabet, Sequences),
        seed: Seed,
        recorder: &mut dyn Recorder,
    ) -> Result<Self> {
        let TpsrEmOptions { stages, spectral, em, control, .. } = options;
        let control = Control::new(control, problem, &alphabet, has_room_for_memory(&sequences), seed, recorder);
        let (selector, splits) = (Selector::new(&sequences), stages.split_states && em.states.is_none());

        // A log of single decisions has no observation after any action, and so nothing for a TPSR to predict.
        let has_tests = !sequences.observed_parts(&selector.training).is_empty();
        let search = TpsrSearch { options: spectral, events: false, seed, device };
        let family = (stages.spectral_start && has_tests).then(|| search.run(&selector)).transpose()?;
        let tpsr = family.as_ref().map(|family| &family.candidates[0].model.tpsr);

        // Random starts stand in for the spectral one, and compete with it where data is so small that they cost little.
        let search = HmmSearch { fitter: em.fitter(&sequences, device), selector: &selector };
        let (rng, mut first_models) = (&mut seed.child("start").rng(), Vec::new());
        if let Some(tpsr) = tpsr {
            first_models.push(search.best_warm_start(starts::from_tpsr(tpsr, &selector, em.states, rng), rng)?);
        }
        if tpsr.is_none() || (effort == Effort::Full && sequences.events.len() <= limits::EXTRA_START_STEPS) {
            first_models.push(search.restart_at_random(em.states, Some(RESTARTS), rng)?);
        }
        let grow = |model| if splits { search.grow(model, rng) } else { Ok(model) };
        let mut hmm = selection::best(first_models, Patience::ENDLESS, grow)?;

        // An HMM that trails the TPSR has missed something that the data shows, so it may spend its states anew.
        let tpsr_score = tpsr.map(|tpsr| selector.score(tpsr, limits::JUDGE_STEPS));
        let lead_over = |hmm: &Candidate| {
            let score = selector.score(&hmm.model.to_hmm(&sequences, 0.0)?, limits::JUDGE_STEPS);
            Result::Ok(tpsr_score.map(|tpsr_score| tpsr_score - score))
        };
        let mut tpsr_lead = lead_over(&hmm)?;
        for _ in 0..SECOND_CHANCES {
            if splits && tpsr_lead > Some(TPSR_MARGIN) {
                hmm = search.take_in(hmm.model, true, rng)?;
                tpsr_lead = lead_over(&hmm)?;
            }
        }
        Ok(Self {
            alphabet,
            control,
            sequences,
            batches_read: 0,
            tpsr_lead,
            hmm,
            is_trained: true,
            quick_plan: None,
            problem: problem.clone(),
            em: em.clone(),
            splits,
            device,
            seed,
        })
    }

    /// Adds the steps that are new to its sequences.
    pub fn read(&mut self, experience: &Experience) {
        for data in experience.batches_from(self.batches_read) {
            self.alphabet.extend(&mut self.sequences, data, self.device);
            self.is_trained = false;
        }
        self.batches_read = experience.batch_count();
    }

    /// EM conditions on the actions, so it does not mind which policy chose them.
    pub fn catch_up(&mut self, experience: &Experience) -> Result<()> {
        self.read(experience);
        if self.is_trained { Ok(()) } else { self.train(None) }
    }

    pub fn quick_plan(&mut self, recorder: &mut dyn Recorder) -> Result<QuickPlan> {
        let plan = self.quick_plan.take().map_or_else(|| self.plan_quickly(&self.hmm.model, recorder), Ok)?;
        Ok(self.quick_plan.insert(plan).clone())
    }

    /// A plan that heads for rewards of one `class`, whatever it costs.
    pub fn hopeful_plan(&mut self, class: u16, recorder: &mut dyn Recorder) -> Result<ModelPolicy> {
        self.train(Some(class))?;
        let model = hope::rewarding_only(class, &self.hmm.model, &self.sequences);
        Ok(self.plan_quickly(&model, recorder)?.policy)
    }

    /// Whether `policy` expects the best known reward at every step, as when it only avoids costs. Following it teaches nothing.
    pub fn is_sated(&self, policy: &ModelPolicy) -> bool {
        let [worst, best] = self.sequences.reward_range;
        let mean_reward = policy.value().map(|value| (1.0 - self.control.acting.discount) * value);
        mean_reward.is_some_and(|mean| (mean - best).abs() <= SATED * (best - worst))
    }

    /// Trains it to the end, and plans with full effort.
    pub fn finish(&self, recorder: &mut dyn Recorder) -> Result<Member> {
        let Self { em, sequences, control, .. } = self;
        let model =
            em.finish(em.fitter(sequences, self.device), self.hmm.clone(), control.acting.discount, recorder)?;
        let planned = control.plan(Model::Hmm(model), sequences, recorder)?;
        diagnosis::check_plan(&planned, sequences, control, recorder)?;
        planned.into_member(&self.alphabet)
    }

    /// Trains it further, with more weight on the episodes that earned a reward of the `stressed` class.
    fn train(&mut self, stressed: Option<u16>) -> Result<()> {
        let mut selector = Selector::new(&self.sequences);
        if let Some(class) = stressed {
            selector.training.extend(hope::repeated_successes(class, &self.sequences));
        }
        let search = HmmSearch { fitter: self.em.fitter(&self.sequences, self.device), selector: &selector };
        let rng = &mut self.seed.index(self.sequences.events.len() as u64).rng();
        self.hmm = search.take_in(self.hmm.model.clone(), self.splits, rng)?;
        (self.is_trained, self.quick_plan) = (stressed.is_none(), None);
        Ok(())
    }

    fn plan_quickly(&self, model: &Parameters, recorder: &mut dyn Recorder) -> Result<QuickPlan> {
        let mut quick = self.control.clone();
        quick.options.planning_effort *= EXPLORING_EFFORT;
        let model = Model::Hmm(model.to_hmm(&self.sequences, quick.acting.discount)?);
        let planned = unlogged(recorder, |log| quick.plan(model, &self.sequences, log))?;
        Ok(QuickPlan { policy: quick.policy(&self.problem, planned.clone(), &self.alphabet)?, planned })
    }
}
