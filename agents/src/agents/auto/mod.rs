//! One agent for any problem: a race between a model, action values and the simple policies.

mod logs;

use super::tpsr_em::ModelLearner;
use crate::baselines::{Saved, Simple};
use crate::choices::given_or;
use crate::experience::Experience;
use crate::race::{self, Learner, Schedule};
use crate::value::{StateOptions, ValueLearner, ValueOptions};
use crate::{assessment, diagnosis, grid, tensor};
use psr_gym_core::{Agent, Dataset, Policy, Recorder, Result, Training, options};
use psr_gym_planning::ModelPolicy;

/// The usual shares of the budget. Beyond this many steps, the steps that they take grow only as its square root.
const RANDOM_SHARE: f64 = 0.2;
const TRIAL_SHARE: f64 = 0.36;
const LARGE_BUDGET: f64 = 125_000.0;
/// The trials between rounds may take so many times `playoff_share` together, and those at the end so many.
const PLAYOFFS_BETWEEN_ROUNDS: f64 = 3.0;
const PLAYOFFS_AT_THE_END: f64 = 2.0;

options! {
    /// The options of `auto`.
    pub struct AutoOptions {
        /// The share of the budget for random actions, which every learner starts from. "auto" is 0.2, and less of a large budget.
        random_share: Option<f64> = None => (0.01, 0.4),
        /// The share of the budget after that in which no learner is left out. "auto" is 0.36, and less of a large budget.
        trial_share: Option<f64> = None => (0.01, 0.4),
        /// Trials between the rounds take at most 3 times this share of the budget, and those at the end at most twice.
        playoff_share: f64 = 0.04 => (0.001, 0.1),
    }
}

pub struct AutoAgent(pub AutoOptions);

impl Agent for AutoAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        if training.can_explore() {
            return Ok(Box::new(tensor::guarded(|| self.online(training))?));
        }
        let log = training.data()?;
        if diagnosis::shows_no_reward(&log) {
            return logs::best_forecaster(training);
        }
        Ok(assessment::fit(self, &log, true, training.seed(), training.recorder())?.policy)
    }

    fn ways_to_learn(&self, log: &Dataset) -> Vec<(&'static str, Box<dyn Agent>)> {
        if diagnosis::shows_no_reward(log) { Vec::new() } else { logs::ways(log) }
    }

    fn can_resume(&self) -> bool {
        true
    }
}

impl AutoAgent {
    fn online(&self, training: &mut Training) -> Result<ModelPolicy> {
        let (budget, seed, saved) = (training.remaining(), training.seed(), Saved::given_to(training)?);
        let is_real = training.problem().real_actions.is_some();
        let [random_share, trial_share] = self.shares(budget, training.recorder());
        let [between_rounds, at_the_end] =
            [PLAYOFFS_BETWEEN_ROUNDS, PLAYOFFS_AT_THE_END].map(|playoffs| playoffs * self.0.playoff_share);
        let schedule = Schedule {
            probation: ((random_share + trial_share) * budget as f64) as usize,
            ..Schedule::of_shares(budget, between_rounds, at_the_end)
        };
        let experience = Experience::open(diagnosis::opening_steps(random_share, budget), training)?;

        let mut learners: Vec<Box<dyn Learner>> = saved.into_iter().collect();
        let values = Box::new(values(&experience, schedule.planned_steps(&experience, training), training)?);
        let model = || ModelLearner::among_rivals(schedule.rounds, seed).map(Box::new);
        // Where trials cannot tell, the earlier is preferred. Of real actions, a model takes only a grid.
        match (is_real, grid::suits_tables(experience.problem())) {
            (false, _) => learners.extend([model()? as Box<dyn Learner>, values]),
            (true, true) => learners.extend([values as Box<dyn Learner>, model()?]),
            (true, false) => learners.push(values),
        }
        if diagnosis::has_choices(experience.problem()) {
            learners.push(Box::new(Simple::new(seed)));
        }
        race::run(learners, schedule, experience, training)
    }

    /// The shares of `budget` for random actions and for the rounds in which all take part.
    fn shares(&self, budget: usize, recorder: &mut dyn Recorder) -> [f64; 2] {
        let scale = (LARGE_BUDGET / budget as f64).sqrt().min(1.0);
        let automatic = |usual: f64| ((100.0 * scale * usual).ceil() / 100.0, "from the size of the budget");
        [
            given_or(self.0.random_share, "random_share", automatic(RANDOM_SHARE), recorder),
            given_or(self.0.trial_share, "trial_share", automatic(TRIAL_SHARE), recorder),
        ]
    }
}

fn values(experience: &Experience, planned_steps: usize, training: &Training) -> Result<ValueLearner> {
    ValueLearner::new((&StateOptions::default(), &ValueOptions::default()), experience, planned_steps, training.seed())
}
