//! What an agent is given to learn from, and the budget that it is held to.

use crate::curve::LearningCurve;
use crate::rollout::{Collector, Ending};
use crate::{
    Copies, Dataset, Environment, Error, Policy, Problem, RandomPolicy, Recorder, Result, Seed, interrupt,
    random_policy,
};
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
    collector: Option<Collector>,
    /// Every copy of the environment but the first.
    duplicates: Vec<Box<dyn Environment>>,
    given_log: Option<Arc<Dataset>>,
    given_policy: Option<Vec<u8>>,
    is_draft: bool,
    curve: LearningCurve,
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
        Self {
            curve: LearningCurve::new(problem.discount, budget),
            problem,
            source,
            seed,
            recorder,
            data: None,
            collector: None,
            duplicates: Vec::new(),
            given_log: None,
            given_policy: None,
            is_draft: false,
            budget,
            explored: 0,
            rounds: 0,
            collect_seconds: 0.0,
        }
    }

    /// Adds steps that were taken earlier, and cost no budget. They must have the environment's actions and observations.
    pub fn with_log(mut self, log: Arc<Dataset>) -> Result<Self> {
        let [given, own] = [log.problem(), &self.problem].map(|of| (&of.actions, &of.real_actions, &of.observations));
        if given != own {
            return Err(Error::Input("the log has other actions or observations; read it with `read_for`".to_owned()));
        }
        self.given_log = Some(log);
        Ok(self)
    }

    /// Adds a policy to start from, as the content of its model file.
    pub fn with_policy(self, model_file: Vec<u8>) -> Self {
        Self { given_policy: Some(model_file), ..self }
    }

    /// Says that the policy is wanted only to judge the method by, so that it need not be polished, nor forecast.
    #[doc(hidden)]
    pub fn for_draft(self) -> Self {
        Self { is_draft: true, ..self }
    }

    /// Whether it is [`for_draft`](Self::for_draft).
    #[doc(hidden)]
    pub fn is_draft(&self) -> bool {
        self.is_draft
    }

    /// The steps from [`with_log`](Self::with_log).
    pub fn given_log(&self) -> Option<&Arc<Dataset>> {
        self.given_log.as_ref()
    }

    /// The model file from [`with_policy`](Self::with_policy).
    pub fn given_policy(&self) -> Option<&[u8]> {
        self.given_policy.as_deref()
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

    /// The steps of the budget that are not yet spent. It falls to 0 when the user interrupts `psr-gym train`.
    pub fn remaining(&self) -> usize {
        if interrupt::has_ended_budget() { 0 } else { self.budget - self.spent() }
    }

    /// The steps of the budget that are spent.
    pub fn spent(&self) -> usize {
        self.explored + self.random_steps()
    }

    /// Whether there is an environment to [`explore`](Self::explore).
    pub fn can_explore(&self) -> bool {
        matches!(self.source, Source::Live(_))
    }

    /// Spends what is left of the budget on random actions, and gives all such data. For a log, gives the log.
    /// Real actions are drawn from their grid, if they [have one](crate::RealActions::has_grid).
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
            let clock = Instant::now();
            let mut policy: Box<dyn Policy> = match &self.problem.real_actions {
                Some(space) if !space.has_grid() => random_policy(&self.problem),
                _ => Box::new(RandomPolicy::new(self.problem.actions.len())),
            };
            let fresh = || Collector::new(self.seed.child("training"), Ending::of_random_episodes(env.spec()));
            let collector = self.collector.get_or_insert_with(fresh);
            interrupt::unless_budget_ended(collector.extend(Arc::make_mut(data), *env, &mut *policy, steps))?;
            self.collect_seconds += clock.elapsed().as_secs_f64();
            self.recorder.progress((self.explored + steps) as f64 / self.budget as f64);
        }
        Ok(data.clone())
    }

    /// Spends `steps` of the budget on new episodes with the agent's own policy. They last and end as those of [`Copies`].
    pub fn explore(&mut self, policy: &mut dyn Policy, steps: usize) -> Result<Dataset> {
        self.afford(steps)?;
        let mut collector = Collector::new(self.begin_round()?, self.own_ending()?);
        let mut data = Dataset::new(self.problem.clone())?;
        let mut spent = self.spent();
        let clock = Instant::now();
        let outcome = collector.extend(&mut data, self.environment()?, policy, steps);
        self.spend(data.steps())?;
        interrupt::unless_budget_ended(outcome)?;
        self.add_collect_time(clock);

        // The last episode is left out, because `steps` may have cut it short.
        for episode in data.episodes().take(data.episodes().len().saturating_sub(1)) {
            let rewards: Vec<f64> = episode.transitions().map(|step| step.reward).collect();
            spent += rewards.len();
            self.report_episode(&rewards, spent);
        }
        Ok(data)
    }

    /// Up to `count` copies of the environment, to step together. Their episodes end when they are dropped.
    pub fn copies(&mut self, count: usize) -> Result<Copies<'_, 'a>> {
        let seed = self.begin_round()?;
        Copies::new(self, count, seed)
    }

    /// The time spent in the environment so far.
    pub fn collect_seconds(&self) -> f64 {
        self.collect_seconds
    }

    pub(crate) fn environment(&mut self) -> Result<&mut dyn Environment> {
        match &mut self.source {
            Source::Live(env) => Ok(*env),
            Source::Logged(_) => {
                Err(Error::Learning("this agent explores, which a log does not allow; use another".to_owned()))
            }
        }
    }

    pub(crate) fn copy(&mut self, copy: usize) -> Result<&mut dyn Environment> {
        match copy.checked_sub(1) {
            Some(duplicate) => Ok(self.duplicates[duplicate].as_mut()),
            None => self.environment(),
        }
    }

    /// Whether there is this copy, which is made if it is the next. Copies are kept, since they may be slow to make.
    pub(crate) fn provide_copy(&mut self, copy: usize) -> Result<bool> {
        if copy > self.duplicates.len() {
            let clock = Instant::now();
            let duplicate = self.environment()?.duplicate()?;
            self.duplicates.extend(duplicate);
            self.add_collect_time(clock);
        }
        Ok(copy <= self.duplicates.len())
    }

    pub(crate) fn own_ending(&mut self) -> Result<Ending> {
        let budget = self.budget;
        Ok(Ending::of_own_episodes(self.environment()?.spec(), budget))
    }

    pub(crate) fn paired_seed(&self, number: u64) -> Seed {
        self.seed.child("paired").index(number)
    }

    /// Counts steps of the agent's own choosing.
    pub(crate) fn spend(&mut self, steps: usize) -> Result<()> {
        self.afford(steps)?;
        self.explored += steps;
        self.recorder.progress(self.spent() as f64 / self.budget.max(1) as f64);
        Ok(())
    }

    pub(crate) fn add_collect_time(&mut self, since: Instant) {
        self.collect_seconds += since.elapsed().as_secs_f64();
    }

    pub(crate) fn report_episode(&mut self, rewards: &[f64], spent: usize) {
        self.curve.add(rewards, spent, self.recorder);
    }

    /// Hands the environment over to the agent's own actions, and gives the seed of their episodes.
    fn begin_round(&mut self) -> Result<Seed> {
        self.environment()?;
        self.collector.iter_mut().for_each(Collector::interrupt);
        self.rounds += 1;
        Ok(self.seed.child("exploration").index(self.rounds))
    }

    fn random_steps(&self) -> usize {
        self.data.as_ref().map_or(0, |data| data.steps())
    }

    fn afford(&self, steps: usize) -> Result<()> {
        let left = self.budget - self.spent();
        if steps > left {
            return Err(Error::Learning(format!("the agent asked for {steps} steps with {left} left in its budget")));
        }
        Ok(())
    }
}
