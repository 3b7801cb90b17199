//! The stages of `tpsr-em`, on the data that the values keep for both routes.

use super::route::Outlook;
use crate::agents::tpsr_em::{Start, TpsrEmAgent, TpsrEmOptions};
use crate::exploration::{leaves_much_unknown, rounds_in};
use crate::playoff::{Entrant, Evidence};
use crate::value::Values;
use crate::{datasets, limits};
use psr_gym_core::{Dataset, Episode, Log, Policy, Recorder, Result, Seed, Training};

pub const NAME: &str = "model";

const TRIAL_ROUNDS: usize = 3;
/// The steps of the values that the model takes in at a time.
const STEPS_PER_ROUND: usize = 50_000;
/// A plan must earn this share of the gain over random actions that it promises at so many starts.
const LEAST_KEPT: f64 = 0.5;
const PROMISED_EPISODES: usize = 100;
/// Merged actions are looked at again with at most this many times the random steps.
const RECHECK_GROWTH: f64 = 1.6;

pub struct ModelRoute {
    agent: TpsrEmAgent,
    start: Start,
    /// What was chosen in starting.
    log: Log,
    /// The warnings about the last round of exploration.
    last_round: Log,
    seed: Seed,
    /// Whether it started on steps that were not all random.
    is_from_log: bool,
    /// How many of the shared datasets have been taken in.
    taken_in: usize,
    /// Whether it has been seen to be wrong in a way that it cannot mend.
    is_refuted: bool,
}

impl ModelRoute {
    /// A first model and its plan. An exact HMM first spends `steps` on following its own plans.
    pub fn try_out(values: &mut Values, steps: usize, training: &mut Training) -> Result<(Self, Entrant)> {
        // The symbols come from the data that a model starts on, so that must show all that has been found.
        let random = values.first_data();
        let mut route = if leaves_much_unknown(random) && random.problem().observations.names().is_some() {
            let all = datasets::joined(values.data())?;
            Self { taken_in: values.data().count(), ..Self::start(&all, true, training.seed())? }
        } else {
            Self::start(random, false, training.seed())?
        };
        if route.is_exact() {
            let spent = route.recheck_actions(steps, training)?;
            route.explore(values, TRIAL_ROUNDS, steps - spent, training)?;
        }
        let plan = route.catch_up(values, training.recorder())?;
        Ok((route, plan))
    }

    pub fn learn_from_log(log: &Dataset, seed: Seed, recorder: &mut dyn Recorder) -> Result<(Self, Entrant)> {
        let route = Self::start(log, true, seed)?;
        let plan = route.plan(log, true, recorder)?;
        Ok((route, plan))
    }

    /// The plan of a new model, learned from the `first` random steps and at most so many `more`.
    pub fn start_again(first: &Dataset, more: usize, training: &mut Training) -> Result<Entrant> {
        let affordable = (limits::RECOLLECTED_VALUES / first.problem().observations.size()).max(first.steps());
        let random = training.first_steps((first.steps() + more).min(affordable))?;
        Self::start(&random, false, training.seed())?.plan(&random, false, training.recorder())
    }

    fn start(data: &Dataset, is_log: bool, seed: Seed) -> Result<Self> {
        let (agent, mut log) = (TpsrEmAgent::new(TpsrEmOptions::default())?, Log::default());
        let start = agent.first_model(data, is_log, seed, &mut log)?;
        Ok(Self {
            agent,
            start,
            log,
            last_round: Log::default(),
            seed,
            is_from_log: is_log,
            taken_in: 1,
            is_refuted: false,
        })
    }

    /// Holds `plan` to its promise. An HMM learns from the steps that expose its errors, but TPSRs cannot.
    pub fn check_promise(&mut self, plan: &Entrant, random: &Evidence, data: &Dataset) {
        let mut policy = plan.policy.clone();
        let value_of = |episode: Episode| {
            policy.reset(episode.first_observation());
            policy.value()
        };
        let endless: Evidence = data.episodes().take(PROMISED_EPISODES).filter_map(value_of).collect();
        // Training episodes may be cut before all of it is earned.
        let longest = datasets::longest_episode(data.episodes());
        let promised = endless.mean().min(endless.mean() * (1.0 - data.problem().discount.powf(longest as f64)));

        let least = random.mean() + LEAST_KEPT * (promised - random.mean());
        self.is_refuted = !self.learns_from_values() && plan.evidence.is_below(least, super::CLEAR);
    }

    /// What can be said of it, with this `plan`.
    pub fn outlook(&self, plan: &Entrant) -> Outlook {
        let is_searching =
            self.is_exact() && matches!(&self.start, Start::Hmm(learner) if learner.is_searching(&plan.policy));
        Outlook { is_adequate: self.is_adequate(), is_searching, is_refuted: self.is_refuted }
    }

    /// Whether the symbols lose nothing of the observations, and enough data should make the model right.
    pub fn is_exact(&self) -> bool {
        match &self.start {
            Start::Hmm(learner) => !learner.alphabet.is_approximate(),
            Start::Tpsrs { is_approximate, .. } => !is_approximate && !self.is_refuted,
        }
    }

    /// Whether it is exact, and not short of states.
    pub fn is_adequate(&self) -> bool {
        self.is_exact() && !matches!(&self.start, Start::Hmm(learner) if !learner.has_enough_states())
    }

    /// Only an HMM can learn from actions that were not random.
    pub fn learns_from_values(&self) -> bool {
        matches!(self.start, Start::Hmm(_))
    }

    /// The plan, once the model has taken in the data that is new.
    pub fn catch_up(&mut self, values: &Values, recorder: &mut dyn Recorder) -> Result<Entrant> {
        self.take_in(values)?;
        self.plan(values.first_data(), false, recorder)
    }

    /// The plan, after `steps` more: in rounds of exploration for an HMM, and at random for TPSRs.
    pub fn go_on(&mut self, values: &mut Values, steps: usize, training: &mut Training) -> Result<Entrant> {
        let steps = steps - self.recheck_actions(steps / 2, training)?;
        if let Start::Tpsrs { .. } = self.start {
            let so_far = random_steps_so_far(training)?;
            let random = training.first_steps(so_far + steps)?;
            return self.plan(&random, false, training.recorder());
        }
        self.explore(values, rounds_in(training.spent() + steps), steps, training)?;
        self.catch_up(values, training.recorder())
    }

    /// Actions that were merged on little data may yet differ, and only random steps can show that. So an HMM with
    /// merged actions spends at most `steps` on more of those, and starts again. Gives the steps that it spent.
    fn recheck_actions(&mut self, steps: usize, training: &mut Training) -> Result<usize> {
        let merges = matches!(&self.start, Start::Hmm(learner) if learner.alphabet.actions.merges());
        if !merges || self.is_from_log {
            return Ok(0);
        }
        let so_far = random_steps_so_far(training)?;
        let random = training.first_steps((so_far + steps).min((RECHECK_GROWTH * so_far as f64) as usize))?;
        *self = Self::start(&random, false, self.seed)?;
        Ok(random.steps() - so_far)
    }

    fn explore(&mut self, values: &mut Values, rounds: usize, steps: usize, training: &mut Training) -> Result<()> {
        self.take_in(values)?;
        if let Start::Hmm(learner) = &mut self.start {
            let (explored, warnings) = self.agent.explore(learner, rounds.min(steps), steps, training)?;
            self.last_round = warnings;
            self.taken_in += explored.len();
            explored.into_iter().for_each(|round| values.add(round));
        }
        Ok(())
    }

    /// Much data comes in rounds, as it would if the model explored, since each round lets it move its states.
    fn take_in(&mut self, values: &Values) -> Result<()> {
        let new: Vec<&Dataset> = values.data().skip(self.taken_in).collect();
        self.taken_in += new.len();
        let Start::Hmm(learner) = &mut self.start else { return Ok(()) };
        let steps: usize = new.iter().map(|data| data.steps()).sum();
        let per_round = new.len().div_ceil((steps / STEPS_PER_ROUND).max(1)).max(1);
        new.chunks(per_round).try_for_each(|round| self.agent.take_in(learner, round))
    }

    /// TPSRs are learned anew from `data`.
    fn plan(&self, data: &Dataset, is_log: bool, recorder: &mut dyn Recorder) -> Result<Entrant> {
        let mut log = Log::default();
        self.log.replay(&mut log);
        self.last_round.replay(&mut log);
        let policy = match &self.start {
            Start::Hmm(learner) => self.agent.ensemble(learner, data, is_log, &[], self.seed, &mut log)?,
            Start::Tpsrs { reason, .. } => self.agent.vote_of_tpsrs(reason, data, is_log, self.seed, &mut log)?,
        };
        recorder.planned(log.plan_seconds);
        Ok(Entrant::new(NAME, policy, log))
    }
}

/// Asking for no steps spends nothing, and gives all that have been taken.
fn random_steps_so_far(training: &mut Training) -> Result<usize> {
    Ok(training.first_steps(0)?.steps())
}
