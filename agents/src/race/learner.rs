//! What the race knows of a way of learning.

use crate::episodes::{Episodes, Policies};
use crate::experience::Experience;
use psr_gym_core::{Log, Policy, Recorder, Result, Training};
use psr_gym_planning::ModelPolicy;

/// A way of learning that can be stopped after any round.
pub trait Learner: Send {
    fn name(&self) -> &'static str;

    /// Whether it is there to be beaten. A baseline competes for no steps, and wins unless a learner is shown to be better.
    fn is_baseline(&self) -> bool {
        false
    }

    /// Whether its steps are of use to other learners. If not, it gets steps only while it is clearly ahead of them.
    fn teaches_others(&self) -> bool {
        true
    }

    /// Takes in the steps that are new. Of what `recorder` hears, here and in `candidates`, a race keeps only the time spent planning.
    fn learn(&mut self, experience: &Experience, recorder: &mut dyn Recorder) -> Result<()>;

    /// Acts for at most the steps of `turn`.
    fn explore(&mut self, turn: &mut Turn) -> Result<()>;

    /// Its best policies, the favourite first; or none, if those that it last gave still stand.
    fn candidates(
        &mut self,
        effort: Effort,
        experience: &Experience,
        recorder: &mut dyn Recorder,
    ) -> Result<Vec<Candidate>>;

    /// Learns from all of `experience`, and gives its best policy.
    fn favourite(&mut self, experience: &Experience, recorder: &mut dyn Recorder) -> Result<Candidate> {
        self.learn(experience, recorder)?;
        let candidates = self.candidates(Effort::Full, experience, recorder)?;
        Ok(candidates.into_iter().next().expect("with full effort, a learner has a policy"))
    }

    /// Gives one of its policies whatever is worth learning only for the winner.
    fn complete(&mut self, _policy: &mut ModelPolicy, _experience: &Experience) -> Result<()> {
        Ok(())
    }
}

/// How much work a candidate deserves.
#[derive(Clone, Copy, PartialEq)]
pub enum Effort {
    /// Enough to show how learning is going.
    Quick,
    /// No more steps will be learned from.
    Full,
}

impl Effort {
    /// That of the policy which `training` ends with.
    pub fn of(training: &Training) -> Self {
        if training.is_draft() { Self::Quick } else { Self::Full }
    }
}

/// A policy that may be handed back.
pub struct Candidate {
    pub name: String,
    pub policy: ModelPolicy,
    /// The choices and warnings that hold if it is.
    pub log: Log,
}

impl Candidate {
    pub fn new(name: impl ToString, policy: ModelPolicy, log: Log) -> Self {
        Self { name: name.to_string(), policy, log }
    }
}

/// One learner's part of a round.
pub struct Turn<'t, 'a> {
    pub training: &'t mut Training<'a>,
    pub experience: &'t mut Experience,
    /// What will have been spent of the budget when the turn is over.
    pub end: usize,
    /// Whether no round follows.
    pub is_last: bool,
}

impl<'a> Turn<'_, 'a> {
    pub fn remaining(&self) -> usize {
        self.end.saturating_sub(self.training.spent()).min(self.training.remaining())
    }

    /// Episodes whose steps become a batch of experience.
    pub fn episodes(&mut self, copies: usize, steps: usize) -> Result<Episodes<'_, 'a>> {
        Episodes::new(copies, steps, self.training, Some(self.experience))
    }

    /// Spends `steps` on following `policies`, each in a copy of its own.
    pub fn follow(&mut self, policies: &mut [impl Policy], steps: usize) -> Result<()> {
        let rng = self.training.seed().child("exploration").index(self.training.spent() as u64).rng();
        self.episodes(policies.len(), steps)?.run(&mut Policies { policies, rng })
    }
}
