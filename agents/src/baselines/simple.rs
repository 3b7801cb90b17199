//! The simple policies: the best that ignores its observations, and the best without memory.

use crate::agents::memoryless::{MemorylessAgent, MemorylessOptions};
use crate::experience::Experience;
use crate::race::{Candidate, Effort, Field, Learner, Turn, trials};
use crate::{datasets, grid};
use psr_gym_core::{Log, Problem, Recorder, Result, Seed};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::policy::{Acting, Blind};

pub struct Simple {
    seed: Seed,
    /// The policy without memory, and what was chosen in learning it.
    memoryless: Option<(ModelPolicy, Log)>,
    blind: Option<Blind>,
    has_changed: bool,
}

impl Simple {
    pub const MEMORYLESS: &str = "memoryless";

    pub fn new(seed: Seed) -> Self {
        Self { seed, memoryless: None, blind: None, has_changed: false }
    }

    fn learn_memoryless(&mut self, experience: &Experience, recorder: &mut dyn Recorder) -> Result<()> {
        let data = datasets::joined_within_limit(experience.datasets())?;
        let mut log = Log::default();
        let policy = MemorylessAgent::new(MemorylessOptions::default())?.learn(&data, self.seed, &mut log)?;
        recorder.planned(log.plan_seconds);
        self.memoryless = Some((policy, log));
        self.has_changed = true;
        Ok(())
    }
}

impl Learner for Simple {
    fn name(&self) -> &'static str {
        Self::MEMORYLESS
    }

    fn is_baseline(&self) -> bool {
        true
    }

    /// It learns in closed form, so that waits until a policy is asked for.
    fn learn(&mut self, _: &Experience, _: &mut dyn Recorder) -> Result<()> {
        Ok(())
    }

    /// Finds the best of random actions and each constant one, by successive halving (Jamieson and Talwalkar 2016).
    /// Where the steps do not reach to a trial of each, some are drawn.
    fn explore(&mut self, turn: &mut Turn) -> Result<()> {
        if self.blind.is_some() {
            return Ok(());
        }
        let problem = turn.experience.problem().clone();
        let episode_steps = turn.experience.usual_episode_steps().ceil() as usize;
        let mut constants: Vec<Blind> = (0..problem.actions.len()).map(Blind::Constant).collect();
        self.seed.child("constants").rng().shuffle(&mut constants);
        constants.truncate((turn.remaining() / episode_steps / 2).max(1));
        let mut field = Field::of([Blind::Random].into_iter().chain(constants).map(|blind| candidate(&problem, blind)));

        let stages = field.entrants.len().next_power_of_two().ilog2() as usize;
        for stage in 0..stages {
            let steps = (turn.remaining() / (stages - stage)).max(field.entrants.len() * episode_steps);
            trials::play(&mut field, stage, steps.min(turn.remaining()), turn.training, Some(turn.experience))?;
            field.keep_better_half();
        }
        self.blind = field.entrants[0].candidate.policy.blind();
        self.has_changed = true;
        Ok(())
    }

    fn candidates(
        &mut self,
        effort: Effort,
        experience: &Experience,
        recorder: &mut dyn Recorder,
    ) -> Result<Vec<Candidate>> {
        let problem = experience.problem();
        if grid::suits_tables(problem) && (self.memoryless.is_none() || effort == Effort::Full) {
            self.learn_memoryless(experience, recorder)?;
        }
        if !std::mem::take(&mut self.has_changed) {
            return Ok(Vec::new());
        }
        let memoryless = self.memoryless.as_ref().map(|(policy, choices)| {
            let mut memoryless = Candidate::new(Self::MEMORYLESS, policy.clone(), Log::default());
            choices.replay(&mut memoryless.log);
            memoryless
        });
        Ok(self.blind.map(|blind| candidate(problem, blind)).into_iter().chain(memoryless).collect())
    }
}

/// It has no model. If it wins, the race gives it the best that was learned.
fn candidate(problem: &Problem, blind: Blind) -> Candidate {
    let name = match blind {
        Blind::Random => "random".to_owned(),
        Blind::Constant(action) => format!("always {}", problem.actions[action]),
    };
    let empty = ModelPolicy::new(problem.clone(), Vec::new(), Acting::default());
    Candidate::new(name, empty.acting_blindly(blind), Log::default())
}
