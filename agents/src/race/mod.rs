//! The one way to learn online: rounds of sharing out the steps, learning from all of them, and trying the results.
//!
//! The race knows nothing of what its learners are, or of what the problem looks like.

mod evidence;
mod field;
mod learner;
mod shares;
pub mod trials;

pub use evidence::verdict;
pub use field::Field;
pub use learner::{Candidate, Effort, Learner, Turn};

use crate::choices::record;
use crate::diagnosis;
use crate::experience::Experience;
use crate::threads::Work;
use field::Status;
use psr_gym_core::{Error, Log, Recorder, Result, Training, interrupt};
use psr_gym_planning::ModelPolicy;

/// A baseline may use this share of a round's steps, and no more than the round's trials may.
const BASELINE_SHARE: f64 = 0.25;
/// There is a round for so many steps, within these limits. It takes two to see who is gaining.
const STEPS_PER_ROUND: usize = 80_000;
const FEWEST_ROUNDS: usize = 4;
const MOST_ROUNDS: usize = 12;

/// How the budget is spent after the first random steps.
#[derive(Clone, Copy, Default)]
pub struct Schedule {
    pub rounds: usize,
    /// The most steps for the trials before each round, and for those after the last.
    pub trial_steps: usize,
    pub final_steps: usize,
    /// No learner rests until this much of the budget is spent.
    pub probation: usize,
}

impl Schedule {
    /// A schedule in which the trials between rounds, and those at the end, take at most these shares of the budget.
    pub fn of_shares(budget: usize, trial_share: f64, final_share: f64) -> Self {
        let (rounds, steps) = (Self::rounds_in(budget, FEWEST_ROUNDS), |share: f64| (share * budget as f64) as usize);
        Self { rounds, trial_steps: steps(trial_share) / rounds, final_steps: steps(final_share), probation: 0 }
    }

    /// The rounds that suit a budget. Each costs a model some work.
    pub fn rounds_in(budget: usize, fewest: usize) -> usize {
        (budget / STEPS_PER_ROUND).clamp(fewest, MOST_ROUNDS)
    }

    /// The steps that there will be to learn from in the end.
    pub fn planned_steps(&self, experience: &Experience, training: &Training) -> usize {
        experience.steps() + training.remaining().saturating_sub(self.final_steps)
    }
}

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

impl Race {
    /// The learners act in turn. Each then learns from the steps so far, while the next acts.
    /// What it sees is fixed when it starts, so the result does not depend on the number of cores.
    fn play_round(&mut self, round: usize, training: &mut Training) -> Result<()> {
        let Schedule { rounds, trial_steps, probation, .. } = self.schedule;
        let is_last = round == rounds;
        let end = training.spent() + self.steps_of(round, training);
        let effort = match (is_last, interrupt::has_ended_budget()) {
            (true, false) => Some(Effort::Full),
            (_, is_interrupted) => (is_interrupted || trial_steps > 0).then_some(Effort::Quick),
        };

        let weights = shares::weights(&self.field, &self.learners, round, training.spent() >= probation);
        let mut turns = Vec::new();
        for (place, learner) in self.learners.iter_mut().enumerate().filter(|(place, _)| !self.failed[*place]) {
            turns.extend(weights[place].map(|weight| (place, learner.as_mut(), weight)));
        }
        // In the end the leader acts last, so that it has learned from every step.
        if is_last {
            turns.sort_by(|(.., left), (.., right)| left.total_cmp(right));
        }
        turns.sort_by_key(|(_, learner, _)| !learner.is_baseline());
        let mut weight_left: f64 = turns.iter().map(|(.., weight)| weight).sum();

        let outcomes: Vec<_> = std::thread::scope(|scope| {
            let mut working = Vec::new();
            for (place, learner, weight) in turns {
                let left = end.saturating_sub(training.spent()) as f64;
                let steps = match learner.is_baseline() {
                    true => ((BASELINE_SHARE * left) as usize).min(trial_steps),
                    false if weight == 0.0 => 0,
                    false => (left * (weight / weight_left).min(1.0)).round() as usize,
                };
                weight_left -= weight;
                let spent_before = training.spent();

                let mut turn =
                    Turn { end: training.spent() + steps, training, experience: &mut self.experience, is_last };
                let explored = if turn.remaining() > 0 { learner.explore(&mut turn) } else { Ok(()) };
                self.steps_taken[place] += training.spent() - spent_before;
                let is_fatal = explored.as_ref().is_err_and(|error| !is_learners_own(error));
                let experience = self.experience.clone();
                let start = |()| Work::start(scope, move || learn(learner, &experience, effort));
                working.push((place, explored.and_then(start)));
                if is_fatal {
                    break;
                }
            }
            working.into_iter().map(|(place, work)| (place, work.and_then(Work::finish))).collect()
        });

        let mut offers = Vec::new();
        for (place, outcome) in outcomes {
            match outcome {
                Ok((candidates, plan_seconds)) => {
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

    /// An equal part of what the trials to come will leave.
    fn steps_of(&self, round: usize, training: &Training) -> usize {
        let Schedule { rounds, trial_steps, final_steps, .. } = self.schedule;
        let later_rounds = rounds - round;
        let reserved = final_steps + later_rounds * trial_steps;
        if round == 0 { 0 } else { training.remaining().saturating_sub(reserved) / (later_rounds + 1) }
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

    /// Reports the choice and its evidence, and gives the champion.
    fn conclude(mut self, recorder: &mut dyn Recorder) -> Result<ModelPolicy> {
        diagnosis::check_data(&self.experience.datasets().collect::<Vec<_>>(), recorder);
        let unlearned = || Error::Learning("no learner gave a policy; use more steps".to_owned());
        let leader = self.field.best_where(|entrant| entrant.status != Status::Baseline).ok_or_else(unlearned)?;
        let champion = self.field.champion().unwrap_or(leader);
        let table = self.field.table(champion);
        let name = self.field.entrants[champion].name();

        // A policy that ignores its observations still forecasts with the best that was learned.
        let blind = self.field.entrants[champion].candidate.policy.blind();
        let chosen = &self.field.entrants[if blind.is_some() { leader } else { champion }];
        let mut policy = chosen.candidate.policy.clone();
        self.learners[chosen.learner].complete(&mut policy, &self.experience)?;
        chosen.candidate.log.replay(recorder);

        if self.learners.len() > 1 {
            let route = self.learners[self.field.entrants[leader].learner].name();
            let turns = |(learner, steps): (&Box<dyn Learner>, _)| format!("{} {steps}", learner.name());
            let turns: Vec<String> = self.learners.iter().zip(&self.steps_taken).map(turns).collect();
            let reason = format!("of the learners, it did best in the trials; their steps: {}", turns.join(", "));
            record(recorder, "route", route, reason);
        }
        if self.schedule.final_steps > 0 {
            record(recorder, "policy", &name, &table);
        }
        let fix = "either that is all the problem needs, or it takes more steps to learn";
        if champion != leader {
            recorder
                .warning(&format!("nothing that was learned beat `{name}`, so that is the policy ({table}): {fix}"));
        } else if let Some(baseline) = self.field.unbeaten_baseline(champion) {
            recorder.warning(&format!("the policy was not shown to beat `{}` ({table}): {fix}", baseline.name()));
        }
        Ok(blind.map_or(policy.clone(), |blind| policy.acting_blindly(blind)))
    }
}

/// Has `learner` learn from `experience`. Gives its candidates if any `effort` is asked for, and its time spent planning.
fn learn(learner: &mut dyn Learner, experience: &Experience, effort: Option<Effort>) -> Result<(Vec<Candidate>, f64)> {
    let mut log = Log::default();
    learner.learn(experience, &mut log)?;
    let candidates = effort.map(|effort| learner.candidates(effort, experience, &mut log)).transpose()?;
    Ok((candidates.unwrap_or_default(), log.plan_seconds))
}

/// Whether the error is of one way of learning, and not of the environment or the options.
pub fn is_learners_own(error: &Error) -> bool {
    matches!(error, Error::Learning(_) | Error::Input(_))
}

pub fn left_out(learner: &str, error: &Error) -> String {
    format!("`{learner}` could not be tried, so the choice was made without it: {error}")
}
