//! The rounds in which `tpsr-em` follows its own plans, and learns from what happens.

use super::{Learner, TpsrEmAgent, unlogged};
use crate::choices::{given_or, record};
use crate::control::Planned;
use crate::diagnosis;
use crate::em::Parameters;
use crate::em::search::Search as HmmSearch;
use crate::exploration::{Explorer, Seeker, hope, leaves_much_unknown};
use crate::selection::Selector;
use psr_gym_core::{Dataset, Log, Policy, Recorder, Result, Training};
use psr_gym_planning::model::Model;
use psr_gym_planning::policy::ModelPolicy;

/// A plan to explore with gets this share of the planning effort.
const EXPLORING_EFFORT: f64 = 1.0 / 3.0;
/// A plan has nothing left to gain if its mean reward falls short of the best by less than this share of their range.
const SATED: f64 = 1e-3;

impl TpsrEmAgent {
    pub(super) fn seeks(&self, data: &Dataset, recorder: &mut dyn Recorder) -> bool {
        let automatic = match leaves_much_unknown(data) {
            true => (true, "random actions found no reward, or only just reached some observation"),
            false => (false, "random actions found rewards, and saw each observation often"),
        };
        given_or(self.options.exploration.novelty, "novelty", automatic, recorder)
    }

    /// Spends `steps` in rounds, each of which follows a quick plan with some noise and learns from what happens.
    /// Gives their data, and the warnings about the last.
    pub fn explore(
        &self,
        learner: &mut Learner,
        rounds: usize,
        steps: usize,
        training: &mut Training,
    ) -> Result<(Vec<Dataset>, Log)> {
        let (end, noise) = (training.spent() + steps, self.options.exploration.exploration_noise);
        let (mut explored, mut warnings) = (Vec::new(), Log::default());
        let mut hope_has_failed = false;
        for rounds_left in (1..=rounds).rev() {
            // The last round always follows the sober plan, so that the one which will be handed back has been tried.
            let is_last = rounds_left == 1;
            let round_end = training.spent() + (end - training.spent()) / rounds_left;
            let may_seek = self.options.exploration.novelty != Some(false) && !is_last;
            // A model that cannot find the way back to a reward needs to see more of the world, so seeking has a turn.
            let must_seek = std::mem::take(&mut hope_has_failed) && may_seek;
            if self.options.exploration.hope && !is_last && !must_seek {
                let earned_before = hope::times_of_best_reward(&learner.sequences);
                let attempts = self.pursue_rare_reward(learner, round_end, training)?;
                hope_has_failed =
                    !attempts.is_empty() && hope::times_of_best_reward(&learner.sequences) == earned_before;
                explored.extend(attempts);
            }
            let steps_left = round_end - training.spent();
            if steps_left == 0 {
                continue;
            }

            let (planned, policy) = self.quick_plan(&learner.hmm.model, learner, training)?;
            let round = if must_seek || (may_seek && is_sated(&policy, learner)) {
                let reason = match must_seek {
                    true => "a round that headed for the best reward never earned it",
                    false => "a plan earned the best known reward at every step",
                };
                record(training.recorder(), "novelty", true, reason);
                training.explore(&mut Seeker::new(policy), steps_left)?
            } else {
                training.explore(&mut Explorer { policy, noise }, steps_left)?
            };
            if is_last {
                diagnosis::check_round(&planned, noise, &round, &learner.control, &mut warnings);
            }
            self.take_in(learner, &[&round])?;
            explored.push(round);
        }
        Ok((explored, warnings))
    }

    /// Follows hopeful plans for as long as the best reward is rare, until at most `end` steps have been spent.
    fn pursue_rare_reward(&self, learner: &mut Learner, end: usize, training: &mut Training) -> Result<Vec<Dataset>> {
        let (noise, mut attempts) = (self.options.exploration.exploration_noise, Vec::new());
        for attempts_left in (1..=hope::ATTEMPTS.min(end - training.spent())).rev() {
            let Some(class) = hope::rare_best_reward(&learner.sequences) else { break };
            record(training.recorder(), "hope", true, "the best reward had followed fewer than one step in 1,000");
            self.retrain(learner, Some(class))?;
            let model = hope::rewarding_only(class, &learner.hmm.model, &learner.sequences);
            let policy = self.quick_plan(&model, learner, training)?.1;
            let attempt =
                training.explore(&mut Explorer { policy, noise }, (end - training.spent()) / attempts_left)?;
            learner.alphabet.extend(&mut learner.sequences, &attempt, self.device);
            attempts.push(attempt);
        }
        if !attempts.is_empty() {
            self.retrain(learner, None)?;
        }
        Ok(attempts)
    }

    /// A plan in `model`, which has the symbols of `learner`.
    pub(super) fn quick_plan(
        &self,
        model: &Parameters,
        learner: &Learner,
        training: &mut Training,
    ) -> Result<(Planned, ModelPolicy)> {
        let mut quick = learner.control.clone();
        quick.options.planning_effort *= EXPLORING_EFFORT;
        let model = Model::Hmm(model.to_hmm(&learner.sequences, quick.acting.discount)?);
        let planned = unlogged(training.recorder(), |log| quick.plan(model, &learner.sequences, log))?;
        Ok((planned.clone(), quick.policy(training.problem(), planned, &learner.alphabet)?))
    }

    /// EM conditions on the actions, so it does not mind which policy chose them.
    pub fn take_in(&self, learner: &mut Learner, data: &[&Dataset]) -> Result<()> {
        if data.is_empty() {
            return Ok(());
        }
        data.iter().for_each(|data| learner.alphabet.extend(&mut learner.sequences, data, self.device));
        self.retrain(learner, None)
    }

    /// Trains the HMM further, with more weight on the episodes that earned a reward of the `stressed` class.
    fn retrain(&self, learner: &mut Learner, stressed: Option<u16>) -> Result<()> {
        let Learner { sequences, hmm, seed, .. } = learner;
        let mut selector = Selector::new(sequences);
        if let Some(class) = stressed {
            selector.training.extend(hope::repeated_successes(class, sequences));
        }
        let search = HmmSearch { fitter: self.options.em.fitter(sequences, self.device), selector: &selector };
        let rng = &mut seed.index(sequences.events.len() as u64).rng();
        *hmm = search.take_in(hmm.model.clone(), self.splits(), rng)?;
        Ok(())
    }
}

impl Learner {
    /// Whether its rounds would go to looking for reward, given its present `policy`, and not to refining that.
    pub fn is_searching(&self, policy: &ModelPolicy) -> bool {
        is_sated(policy, self) || hope::rare_best_reward(&self.sequences).is_some()
    }
}

/// Whether `policy` expects the best known reward at every step, as when it only avoids costs. Following it teaches nothing.
fn is_sated(policy: &ModelPolicy, learner: &Learner) -> bool {
    let [worst, best] = learner.sequences.reward_range;
    let mean_reward = policy.value().map(|value| (1.0 - learner.control.acting.discount) * value);
    mean_reward.is_some_and(|mean| (mean - best).abs() <= SATED * (best - worst))
}
