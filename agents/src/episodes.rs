//! The one loop that steps an agent's own episodes: in exploration, in trials and in PPO's rollouts.

use crate::experience::Experience;
use psr_gym_core::{
    Action, Copies, Observation, ObservationRef, Policy, Problem, RealActions, Recorder, Result, Rng, Step, Training,
    choose, interrupt,
};
use psr_gym_planning::network::nearest_allowed;

/// The usual length of an episode moves this share of the way to each new one's.
const LENGTH_RATE: f64 = 0.2;

/// Whatever chooses the actions, in several copies of the environment at once.
pub trait Actor {
    /// How the next episode in `copy` is seeded, or `None` if no more are wanted for now.
    fn next_episode(&mut self, _copy: usize) -> Option<Seeding> {
        Some(Seeding::Fresh)
    }

    fn begin(&mut self, copy: usize, first: Option<ObservationRef>);

    /// One action for each of `choices`.
    fn act(&mut self, choices: &[Choice], problem: &Problem) -> Result<Vec<Action>>;

    fn observe(&mut self, outcomes: &[Outcome]);
}

pub enum Seeding {
    Fresh,
    /// With the same random numbers as every other episode of this number.
    Paired(u64),
}

/// A copy that waits for an action.
pub struct Choice {
    pub copy: usize,
    pub allowed: Option<Vec<bool>>,
}

impl Choice {
    pub fn by(&self, policy: &mut impl Policy, problem: &Problem, rng: &mut Rng) -> Action {
        choose(policy, problem.real_actions.as_ref(), self.allowed.as_deref(), rng)
    }

    /// The action with these `scaled` values, or where only some of the grid is allowed, the nearest of that.
    pub fn real(&self, scaled: &[f32], space: &RealActions) -> Action {
        let values = space.unscaled(scaled);
        match self.allowed.as_deref() {
            None => space.action(values),
            allowed => nearest_allowed(space, &values, allowed).into(),
        }
    }
}

/// What followed an action in a copy.
pub struct Outcome {
    pub copy: usize,
    pub action: Action,
    pub step: Step,
}

impl Outcome {
    pub fn ends_episode(&self) -> bool {
        self.step.terminated || self.step.truncated
    }

    pub fn show(&self, policy: &mut impl Policy) {
        if !self.step.terminated {
            policy.observe_action(self.action.view(), self.step.observation.view());
        }
    }
}

/// Episodes in progress, within an allowance of steps. Those that are running when it is spent are cut.
pub struct Episodes<'t, 'a> {
    copies: Copies<'t, 'a>,
    /// Where the steps are kept, if they are.
    experience: Option<&'t mut Experience>,
    /// What will have been spent of the budget when the allowance is.
    end: usize,
    /// The steps of each copy's episode so far.
    lengths: Vec<usize>,
    usual_length: f64,
}

impl<'t, 'a> Episodes<'t, 'a> {
    pub fn new(
        copies: usize,
        steps: usize,
        training: &'t mut Training<'a>,
        mut experience: Option<&'t mut Experience>,
    ) -> Result<Self> {
        let usual_length = experience.as_ref().map_or(1.0, |experience| experience.usual_episode_steps());
        experience.iter_mut().for_each(|experience| experience.begin_batch());
        let copies = training.copies(copies)?;
        Ok(Self { experience, end: copies.spent() + steps, lengths: vec![0; copies.count()], usual_length, copies })
    }

    pub fn copies(&self) -> usize {
        self.copies.count()
    }

    /// The steps of the allowance that are not yet spent.
    pub fn remaining(&self) -> usize {
        (self.end - self.copies.spent()).min(self.copies.remaining())
    }

    /// The steps of the whole budget that are spent.
    pub fn spent(&self) -> usize {
        self.copies.spent()
    }

    pub fn recorder(&mut self) -> &mut dyn Recorder {
        self.copies.recorder()
    }

    pub fn experience(&self) -> Option<&Experience> {
        self.experience.as_deref()
    }

    /// Steps until the allowance is spent, or `actor` wants no more episodes.
    pub fn run(&mut self, actor: &mut impl Actor) -> Result<()> {
        self.take(actor, usize::MAX).map(drop)
    }

    /// The same, but for at most so many `steps`. Gives how many it took.
    pub fn take(&mut self, actor: &mut impl Actor, steps: usize) -> Result<usize> {
        let mut taken = 0;
        while taken < steps {
            match interrupt::unless_budget_ended(self.step(actor, steps - taken))? {
                0 => break,
                more => taken += more,
            }
        }
        Ok(taken)
    }

    /// Takes one step in each copy that is in an episode, but `at_most` in all. Gives how many it took.
    fn step(&mut self, actor: &mut impl Actor, at_most: usize) -> Result<usize> {
        self.begin_episodes(actor)?;
        let mut choices = Vec::new();
        for copy in self.running().take(at_most.min(self.remaining())).collect::<Vec<_>>() {
            choices.push(Choice { copy, allowed: self.copies.allowed_actions(copy)?.map(Vec::from) });
        }
        if choices.is_empty() {
            return Ok(0);
        }

        let actions = actor.act(&choices, self.copies.problem())?;
        let moves: Vec<(usize, Action)> = choices.iter().map(|choice| choice.copy).zip(actions).collect();
        let steps = self.copies.step_actions(&moves)?;
        let outcome = |((copy, action), step)| Outcome { copy, action, step };
        let outcomes: Vec<Outcome> = moves.into_iter().zip(steps).map(outcome).collect();
        outcomes.iter().try_for_each(|outcome| self.record(outcome))?;
        actor.observe(&outcomes);
        Ok(outcomes.len())
    }

    fn running(&self) -> impl Iterator<Item = usize> {
        (0..self.copies.count()).filter(|&copy| self.copies.is_running(copy))
    }

    fn begin_episodes(&mut self, actor: &mut impl Actor) -> Result<()> {
        for copy in 0..self.copies.count() {
            if self.copies.is_running(copy) || !self.has_room_for_an_episode() {
                continue;
            }
            let first = match actor.next_episode(copy) {
                Some(Seeding::Fresh) => self.copies.reset(copy)?,
                Some(Seeding::Paired(number)) => self.copies.reset_paired(copy, number)?,
                None => break,
            };
            let first = first.as_ref().map(Observation::view);
            if let Some(experience) = &mut self.experience {
                let data = experience.recording(copy)?;
                data.begin_episode(first)?;
                data.allow(self.copies.allowed_actions(copy)?);
            }
            self.lengths[copy] = 0;
            actor.begin(copy, first);
        }
        Ok(())
    }

    /// An episode that is cut never shows its end. So near the end of the allowance, fewer copies run.
    fn has_room_for_an_episode(&self) -> bool {
        let to_come = |copy: usize| (self.usual_length - self.lengths[copy] as f64).max(1.0);
        let promised: f64 = self.running().map(to_come).sum();
        let needed = if promised > 0.0 { promised + self.usual_length } else { 1.0 };
        self.remaining() as f64 >= needed
    }

    fn record(&mut self, outcome: &Outcome) -> Result<()> {
        let Outcome { copy, ref action, ref step } = *outcome;
        self.lengths[copy] += 1;
        if outcome.ends_episode() {
            self.usual_length += LENGTH_RATE * (self.lengths[copy] as f64 - self.usual_length);
        }
        if let Some(experience) = &mut self.experience {
            let data = experience.recording(copy)?;
            data.push_action(action.view(), step.observation.view(), step.reward, step.terminated)?;
            data.allow(self.copies.allowed_actions(copy)?);
        }
        Ok(())
    }
}

/// A policy for each copy.
pub struct Policies<'p, P> {
    pub policies: &'p mut [P],
    pub rng: Rng,
}

impl<P: Policy> Actor for Policies<'_, P> {
    fn begin(&mut self, copy: usize, first: Option<ObservationRef>) {
        self.policies[copy].reset(first);
    }

    fn act(&mut self, choices: &[Choice], problem: &Problem) -> Result<Vec<Action>> {
        Ok(choices.iter().map(|choice| choice.by(&mut self.policies[choice.copy], problem, &mut self.rng)).collect())
    }

    fn observe(&mut self, outcomes: &[Outcome]) {
        outcomes.iter().for_each(|outcome| outcome.show(&mut self.policies[outcome.copy]));
    }
}
