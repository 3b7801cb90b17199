//! Playing policies against each other on the same seeds, until it is clear which is best (Maron and Moore 1997).

use super::evidence::Returns;
use super::field::Field;
use crate::episodes::{Actor, Choice, Episodes, Outcome, Seeding};
use crate::experience::Experience;
use psr_gym_core::{Action, ObservationRef, Policy, Problem, Result, Rng, Training};
use psr_gym_planning::ModelPolicy;

/// An entrant stops playing when it is this many standard errors behind the champion.
const HOPELESS: f64 = 3.0;
/// It first plays this many trials, and this share of those that it could have. A rare loss is slow to show.
const FEWEST_TRIALS: f64 = 4.0;
const LEAST_SHARE: f64 = 0.25;
/// It also stops once it has earned just what the champion has in this many times as many.
const TIED_FACTOR: f64 = 3.0;
/// The field is looked at again whenever the trials have grown by this factor.
const REVIEW_GROWTH: f64 = 1.1;
const MOST_COPIES: usize = 8;

/// Spends at most `steps` on the trials of this `round`. They are added to `experience`, if there is any.
pub fn play(
    field: &mut Field,
    round: usize,
    steps: usize,
    training: &mut Training,
    experience: Option<&mut Experience>,
) -> Result<()> {
    let entrants = field.entrants.len();
    if entrants < 2 || steps == 0 {
        return Ok(());
    }
    let episode_steps = experience.as_ref().map_or(steps as f64, |experience| experience.usual_episode_steps());
    let affordable = steps as f64 / episode_steps / entrants as f64;
    let mut trials = Trials {
        field,
        round,
        // Each spell of trials has seeds of its own.
        first_number: (training.spent() as u64) << u32::BITS,
        fewest: FEWEST_TRIALS.max(LEAST_SHARE * affordable),
        discount: training.problem().discount,
        contenders: Vec::new(),
        next_review: 0,
        begun: 0,
        waiting: Vec::new(),
        running: (0..MOST_COPIES).map(|_| None).collect(),
        rng: training.seed().child("trials").index(training.spent() as u64).rng(),
    };
    Episodes::new(entrants.min(MOST_COPIES), steps, training, experience)?.run(&mut trials)
}

struct Trials<'f> {
    field: &'f mut Field,
    round: usize,
    first_number: u64,
    /// The trials that an entrant plays before it can drop out.
    fewest: f64,
    discount: f64,
    /// The places of the entrants that still play.
    contenders: Vec<usize>,
    next_review: usize,
    /// The seeds that have been begun, and the contenders that have yet to play the last.
    begun: usize,
    waiting: Vec<usize>,
    /// The trial in each copy.
    running: Vec<Option<Trial>>,
    rng: Rng,
}

struct Trial {
    entrant: usize,
    index: usize,
    policy: ModelPolicy,
    rewards: Vec<f64>,
}

impl Trials<'_> {
    /// The champion, and the entrants that might yet be better.
    fn review(&self) -> Vec<usize> {
        let entrants = &self.field.entrants;
        let champion = self.field.champion().unwrap_or_default();
        let is_contender = |&place: &usize| {
            let lead = entrants[place].lead_over(&entrants[champion]);
            let trials = entrants[place].record.own_trials().count() as f64;
            let is_hopeless = trials >= self.fewest && lead.z_score() < -HOPELESS;
            let is_tied = trials.min(lead.pairs()) >= TIED_FACTOR * self.fewest && lead.is_tie();
            place == champion || !(is_hopeless || is_tied)
        };
        (0..entrants.len()).filter(is_contender).collect()
    }

    fn trial(running: &mut [Option<Trial>], copy: usize) -> &mut Trial {
        running[copy].as_mut().expect("only a copy that was given a trial runs")
    }
}

impl Actor for Trials<'_> {
    fn next_episode(&mut self, copy: usize) -> Option<Seeding> {
        if self.waiting.is_empty() {
            if self.begun >= self.next_review {
                self.contenders = self.review();
                self.next_review = (REVIEW_GROWTH * self.begun as f64) as usize;
            }
            if self.contenders.len() < 2 {
                return None;
            }
            self.waiting = self.contenders.iter().rev().copied().collect();
            self.begun += 1;
        }
        let entrant = self.waiting.pop()?;
        let index = self.begun - 1;
        let policy = self.field.entrants[entrant].candidate.policy.clone();
        self.running[copy] = Some(Trial { entrant, index, policy, rewards: Vec::new() });
        Some(Seeding::Paired(self.first_number + index as u64))
    }

    fn begin(&mut self, copy: usize, first: Option<ObservationRef>) {
        Self::trial(&mut self.running, copy).policy.reset(first);
    }

    fn act(&mut self, choices: &[Choice], problem: &Problem) -> Result<Vec<Action>> {
        let act = |choice: &Choice| {
            choice.by(&mut Self::trial(&mut self.running, choice.copy).policy, problem, &mut self.rng)
        };
        Ok(choices.iter().map(act).collect())
    }

    fn observe(&mut self, outcomes: &[Outcome]) {
        for outcome in outcomes {
            let Trial { entrant, index, policy, rewards } = Self::trial(&mut self.running, outcome.copy);
            outcome.show(policy);
            rewards.push(outcome.step.reward);
            if outcome.ends_episode() {
                self.field.entrants[*entrant].record.add(self.round, *index, Returns::of(rewards, self.discount));
            }
        }
    }
}
