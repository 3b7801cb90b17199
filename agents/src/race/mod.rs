//! The one way to learn online: rounds of sharing out the steps, learning from all of them, and trying the results.
//!
//! The race knows nothing of what its learners are, or of what the problem looks like.

pub mod evidence;
mod field;
mod learner;
mod schedule;
mod shares;
pub mod trials;

pub use field::Field;
pub use learner::{Candidate, Effort, Learner, Turn};
pub use schedule::Schedule;

use crate::choices::record;
use crate::diagnosis;
use crate::experience::Experience;
use crate::threads::Work;
use field::Status;
use psr_gym_core::{Error, Log, Recorder, Result, Training, interrupt};
use psr_gym_planning::ModelPolicy;

/// With fewer paired trials, a lead that is not clear says nothing against a policy.
const FEWEST_PAIRS: f64 = 5.0;

/// A baseline may use this share of a round's steps, and no more than the round's trials may.
const BASELINE_SHARE: f64 = 0.25;

/// The best policy of any of `learners`. Where the trials cannot tell, one that comes earlier is preferred.
pub fn run(
    learners: Vec<Box<dyn Learner>>,
    schedule: Schedule,
    experience: Experience,
    training: &mut Training,
) -> Result<ModelPolicy> {
    let (failed, steps_taken) = (vec![false; learners.len()], vec![0; learners.len()]);
    let mut race = Race { learners, failed, steps_taken, schedule, experience, field: Field::default() };
    // Round 0 has no steps: all learn from what there is.
    for round in 0..=schedule.rounds {
        race.play_round(round, training)?;
        if interrupt::has_ended_budget() && !race.field.entrants.is_empty() {
            break;
        }
        let steps = if round == schedule.rounds { schedule.final_steps } else { schedule.trial_steps };
        trials::play(&mut race.field, round, steps, training, Some(&mut race.experience))?;
    }
    race.conclude(training.recorder())
}

struct Race {
    learners: Vec<Box<dyn Learner>>,
    failed: Vec<bool>,
    /// The steps of each learner's turns.
    steps_taken: Vec<usize>,
    schedule: Schedule,
    experience: Experience,
    field: Field,
}

/// What a learner gives after a round.
struct Offer {
    candidates: Vec<Candidate>,
    plan_seconds: f64,
}

impl Race {
    /// Puts the learners' new candidates in the field.
    fn play_round(&mut self, round: usize, training: &mut Training) -> Result<()> {
        let mut offers = Vec::new();
        for (place, outcome) in self.take_turns(round, training) {
            match outcome {
                Ok(Offer { candidates, plan_seconds }) => {
                    training.recorder().planned(plan_seconds);
                    let status = if self.learners[place].is_baseline() { Status::Baseline } else { Status::Favourite };
                    offers.push((place, status, candidates));
                }
                Err(error) => self.go_on_without(place, error, training.recorder())?,
            }
        }
        self.field.renew(offers, round);
        Ok(())
    }

    /// The learners act in turn. Each then learns from the steps so far, while the next acts.
    /// What it sees is fixed when it starts, so the result does not depend on the number of cores.
    fn take_turns(&mut self, round: usize, training: &mut Training) -> Vec<(usize, Result<Offer>)> {
        let (order, effort) = (self.order_of_play(round, training), self.effort(round, training));
        let (end, is_last) =
            (training.spent() + self.schedule.steps_of(round, training), round == self.schedule.rounds);
        let mut weight_left: f64 = order.iter().map(|(_, weight)| weight).sum();
        let mut waiting: Vec<_> = self.learners.iter_mut().map(|learner| Some(learner.as_mut())).collect();

        std::thread::scope(|scope| {
            let mut working = Vec::new();
            for (place, weight) in order {
                let (learner, begin) = (waiting[place].take().expect("each has one turn"), training.spent());
                let left = end.saturating_sub(begin) as f64;
                let steps = match learner.is_baseline() {
                    true => ((BASELINE_SHARE * left) as usize).min(self.schedule.trial_steps),
                    false if weight == 0.0 => 0,
                    false => (left * (weight / weight_left).min(1.0)).round() as usize,
                };
                weight_left -= weight;

                let mut turn = Turn { end: begin + steps, training, experience: &mut self.experience, is_last };
                let explored = if turn.remaining() > 0 { learner.explore(&mut turn) } else { Ok(()) };
                self.steps_taken[place] += training.spent() - begin;

                let is_fatal = explored.as_ref().is_err_and(|error| !is_learners_own(error));
                let experience = self.experience.clone();
                let start = |()| Work::start(scope, move || learn(learner, &experience, effort));
                working.push((place, explored.and_then(start)));
                if is_fatal {
                    break;
                }
            }
            working.into_iter().map(|(place, work)| (place, work.and_then(Work::finish))).collect()
        })
    }

    /// The place and weight of each learner that takes part, the baselines first.
    fn order_of_play(&self, round: usize, training: &Training) -> Vec<(usize, f64)> {
        let weights = shares::weights(&self.field, &self.learners, round, training.spent() >= self.schedule.probation);
        let places = (0..self.learners.len()).filter(|&place| !self.failed[place]);
        let mut order: Vec<(usize, f64)> = places.filter_map(|place| Some((place, weights[place]?))).collect();
        // In the end the leader acts last, so that it has learned from every step.
        if round == self.schedule.rounds {
            order.sort_by(|(_, left), (_, right)| left.total_cmp(right));
        }
        order.sort_by_key(|&(place, _)| !self.learners[place].is_baseline());
        order
    }

    /// What the candidates of a round deserve, if any are wanted.
    fn effort(&self, round: usize, training: &Training) -> Option<Effort> {
        match (round == self.schedule.rounds, interrupt::has_ended_budget()) {
            (true, false) => Some(Effort::of(training)),
            (_, is_interrupted) => (is_interrupted || self.schedule.trial_steps > 0).then_some(Effort::Quick),
        }
    }

    /// One way of learning may fail on a problem that another can learn.
    fn go_on_without(&mut self, place: usize, error: Error, recorder: &mut dyn Recorder) -> Result<()> {
        self.failed[place] = true;
        let mut others = self.learners.iter().zip(&self.failed).filter(|(_, has_failed)| !**has_failed);
        if !is_learners_own(&error) || others.all(|(learner, _)| learner.is_baseline()) {
            return Err(error);
        }
        self.field.entrants.retain(|entrant| entrant.learner != place);
        recorder.warning(&left_out(self.learners[place].name(), &error));
        Ok(())
    }

    /// Reports the choice and its evidence, and gives the winner.
    fn conclude(mut self, recorder: &mut dyn Recorder) -> Result<ModelPolicy> {
        diagnosis::check_data(&self.experience.datasets().collect::<Vec<_>>(), recorder);
        let unlearned = || Error::Learning("no learner gave a policy; use more steps".to_owned());
        let winner = self.field.winner().ok_or_else(unlearned)?;
        let is_baseline = self.field.entrants[winner].is_baseline();
        let leader = if is_baseline { self.field.leader().ok_or_else(unlearned)? } else { winner };
        let table = self.field.table(winner);
        let name = self.field.entrants[winner].name();

        // A policy that ignores its observations still forecasts with the best that was learned.
        let blind = self.field.entrants[winner].candidate.policy.blind();
        let chosen = &self.field.entrants[if blind.is_some() { leader } else { winner }];
        let mut policy = chosen.candidate.policy.clone();
        self.learners[chosen.learner].complete(&mut policy, &self.experience)?;
        chosen.candidate.log.replay(recorder);

        if self.learners.len() > 1 {
            let route = self.learners[self.field.entrants[leader].learner].name();
            let turns = |place: usize| format!("{} {}", self.learners[place].name(), self.steps_taken[place]);
            let turns: Vec<String> = (0..self.learners.len()).map(turns).collect();
            let reason = format!("of the learners, it did best in the trials; their steps: {}", turns.join(", "));
            record(recorder, "route", route, reason);
        }
        if self.schedule.final_steps > 0 {
            record(recorder, "policy", &name, &table);
        }
        let fix = "either that is all the problem needs, or it takes more steps to learn";
        if is_baseline {
            recorder
                .warning(&format!("nothing that was learned beat `{name}`, so that is the policy ({table}): {fix}"));
        } else if let Some(baseline) = self.field.unbeaten_baseline(winner) {
            let rival = baseline.name();
            recorder.warning(&match self.field.entrants[winner].lead_over(baseline).pairs() < FEWEST_PAIRS {
                true => format!("the budget left too few trials to compare the policy with `{rival}`: evaluate it before you rely on it, or use more steps"),
                false => format!("the policy was not shown to beat `{rival}` ({table}): {fix}"),
            });
        }
        Ok(blind.map_or(policy.clone(), |blind| policy.acting_blindly(blind)))
    }
}

/// Has `learner` learn from `experience`, and give candidates if any `effort` is asked for.
fn learn(learner: &mut dyn Learner, experience: &Experience, effort: Option<Effort>) -> Result<Offer> {
    let mut log = Log::default();
    learner.learn(experience, &mut log)?;
    let candidates = effort.map(|effort| learner.candidates(effort, experience, &mut log)).transpose()?;
    Ok(Offer { candidates: candidates.unwrap_or_default(), plan_seconds: log.plan_seconds })
}

/// Whether the error is of one way of learning, and not of the environment or the options.
pub fn is_learners_own(error: &Error) -> bool {
    matches!(error, Error::Learning(_) | Error::Input(_))
}

pub fn left_out(learner: &str, error: &Error) -> String {
    format!("`{learner}` could not be tried, so the choice was made without it: {error}")
}
