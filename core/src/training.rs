//! What an agent is given to learn from, and the budget that it is held to.

use crate::rollout::Collector;
use crate::{Dataset, Environment, Error, Policy, Problem, RandomPolicy, Recorder, Result, Seed, collect};
use std::sync::Arc;
use std::time::Instant;

/// An agent's access to experience. It shows no true state, model or name, and counts every step.
pub struct Training<'a> {
    problem: Problem,
    source: Source<'a>,
    seed: Seed,
    recorder: &'a mut dyn Recorder,
    /// The random-action data handed out so far.
    data: Option<Arc<Dataset>>,
    collector: Collector,
    budget: usize,
    explored: usize,
    rounds: u64,
    collect_seconds: f64,
}

enum Source<'a> {
    Live(&'a mut dyn Environment),
    Logged(Arc<Dataset>),
}

impl<'a> Training<'a> {
    /// Training on at most `budget` steps of an environment.
    pub fn live(env: &'a mut dyn Environment, budget: usize, seed: Seed, recorder: &'a mut dyn Recorder) -> Self {
        Self::new(env.spec().problem.clone(), Source::Live(env), budget, seed, recorder)
    }

    /// Training on a log, with no environment to explore.
    pub fn logged(data: Arc<Dataset>, seed: Seed, recorder: &'a mut dyn Recorder) -> Self {
        let (problem, budget) = (data.problem().clone(), data.steps());
        Self::new(problem, Source::Logged(data), budget, seed, recorder)
    }

    fn new(problem: Problem, source: Source<'a>, budget: usize, seed: Seed, recorder: &'a mut dyn Recorder) -> Self {
        let collector = Collector::new(seed.child("training"));
        Self {
            problem,
            source,
            seed,
            recorder,
            data: None,
            collector,
            budget,
            explored: 0,
            rounds: 0,
            collect_seconds: 0.0,
        }
    }

    /// The spaces and discount.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The root of the agent's own random streams.
    pub fn seed(&self) -> Seed {
        self.seed.child("agent")
    }

    /// Where to report.
    pub fn recorder(&mut self) -> &mut dyn Recorder {
        self.recorder
    }

    /// The steps of the budget that are not yet spent.
    pub fn remaining(&self) -> usize {
        self.budget - self.explored - self.random_steps()
    }

    /// Whether there is an environment to [`explore`](Self::explore).
    pub fn can_explore(&self) -> bool {
        matches!(self.source, Source::Live(_))
    }

    /// Spends what is left of the budget on random actions, and gives all such data. For a log, gives the log.
    pub fn data(&mut self) -> Result<Arc<Dataset>> {
        self.first_steps(self.budget - self.explored)
    }

    /// Like [`data`](Self::data), but spends only enough to give at least its first `steps` steps.
    /// They are the same for every agent with this environment and seed, unless the agent explores
    /// between two calls, which cuts short the episode that the first call stopped in.
    pub fn first_steps(&mut self, steps: usize) -> Result<Arc<Dataset>> {
        self.afford(steps.saturating_sub(self.random_steps()))?;
        let env = match &mut self.source {
            Source::Logged(log) => return Ok(self.data.insert(log.clone()).clone()),
            Source::Live(env) => env,
        };
        let data = match &mut self.data {
            Some(data) => data,
            none => none.insert(Arc::new(Dataset::new(self.problem.clone())?)),
        };
        if data.steps() < steps {
            let (clock, mut policy) = (Instant::now(), RandomPolicy::new(self.problem.actions.len()));
            self.collector.extend(Arc::make_mut(data), *env, &mut policy, steps)?;
            self.collect_seconds += clock.elapsed().as_secs_f64();
        }
        Ok(data.clone())
    }

    /// Spends `steps` of the budget on new episodes with the agent's own policy.
    pub fn explore(&mut self, policy: &mut dyn Policy, steps: usize) -> Result<Dataset> {
        self.afford(steps)?;
        let Source::Live(env) = &mut self.source else {
            return Err(Error::Learning("this agent explores, which a log does not allow; use another".to_owned()));
        };
        let clock = Instant::now();
        self.collector.interrupt();
        self.explored += steps;
        self.rounds += 1;
        let data = collect(*env, policy, steps, self.seed.child("exploration").index(self.rounds));
        self.collect_seconds += clock.elapsed().as_secs_f64();
        data
    }

    /// The time spent in the environment so far.
    pub fn collect_seconds(&self) -> f64 {
        self.collect_seconds
    }

    fn random_steps(&self) -> usize {
        self.data.as_ref().map_or(0, |data| data.steps())
    }

    fn afford(&self, steps: usize) -> Result<()> {
        if steps > self.remaining() {
            let left = self.remaining();
            return Err(Error::Learning(format!("the agent asked for {steps} steps with {left} left in its budget")));
        }
        Ok(())
    }
}
