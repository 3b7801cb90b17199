//! One agent for any problem: it tries a model and values on the same data, and commits to the better.

mod logs;
mod model_route;
mod route;

use super::memoryless::{MemorylessAgent, MemorylessOptions};
use crate::choices::{given_or, record};
use crate::playoff::{self, Entrant, Evidence};
use crate::value::{StateOptions, ValueOptions, Values};
use crate::{datasets, diagnosis, tensor};
use model_route::ModelRoute;
use psr_gym_core::{Agent, Dataset, Error, Log, Policy, Recorder, Result, Seed, Training, options};
use psr_gym_planning::ModelPolicy;
use route::Route;

/// A lead of this many standard errors is clear, and one of this many is likely.
const CLEAR: f64 = 2.0;
const LIKELY: f64 = 1.0;
/// The usual shares of the budget. Beyond this many steps, the steps that they take grow only as its square root.
const RANDOM_SHARE: f64 = 0.2;
const TRIAL_SHARE: f64 = 0.36;
const LARGE_BUDGET: f64 = 125_000.0;
/// The share of the trial in which a model follows its own plan.
const MODEL_SHARE: f64 = 1.0 / 3.0;

options! {
    /// The options of `auto`.
    pub struct AutoOptions {
        /// The share of the budget for random actions, which both routes start from. "auto" is 0.2, and less of a large budget.
        random_share: Option<f64> = None => (0.01, 0.4),
        /// The share of the budget on which the routes are tried, before one gets the rest. "auto" is 0.36, and less of a large budget.
        trial_share: Option<f64> = None => (0.01, 0.4),
        /// The share of the budget for each of two playoffs: between the routes, and among the finished policies.
        playoff_share: f64 = 0.04 => (0.001, 0.1),
    }
}

pub struct AutoAgent(pub AutoOptions);

impl Agent for AutoAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        let learn = || if training.can_explore() { self.online(training) } else { logs::learn(training) };
        Ok(Box::new(tensor::guarded(learn)?))
    }
}

impl AutoAgent {
    fn online(&self, training: &mut Training) -> Result<ModelPolicy> {
        diagnosis::require_room(training)?;
        let budget = training.remaining();
        let steps = |share: f64| (share * budget as f64) as usize;
        let [random_share, trial_share] = self.shares(budget, training.recorder());
        let random = training.first_steps(diagnosis::opening_steps(random_share, budget))?;
        diagnosis::require_steps(&random)?;
        let random_evidence = Evidence::of_episodes(&random);
        let playoff_steps = steps(self.0.playoff_share).min(training.remaining() / 2);

        // Try values. Then learn a model from the same steps, and try that.
        let trial_steps = steps(trial_share).min(training.remaining() - 2 * playoff_steps);
        let model_steps = (MODEL_SHARE * trial_steps as f64) as usize;
        let mut values = Values::new(random.clone(), &StateOptions::default(), &ValueOptions::default(), training)?;
        values.learn_online(trial_steps - model_steps, training)?;
        let tried = ModelRoute::try_out(&mut values, model_steps, training);
        let Some((mut model, plan)) = unless_it_failed(tried, model_route::NAME, training.recorder())? else {
            values.learn_online(training.remaining() - playoff_steps, training)?;
            return finish(values.finalists()?, LIKELY, playoff_steps, values.data(), random_evidence, training);
        };

        // Play one against the other, and give the rest of the budget to the better.
        let mut routes = [plan, values.leader()];
        values.add(playoff::play(&mut routes, playoff_steps, training)?);
        let [plan, trial] = &routes;
        model.check_promise(plan, &random_evidence, &random);
        let (route, reason) = route::choose(&plan.evidence, &trial.evidence, &random, model.outlook(plan));
        let reason = format!("{reason}: {}; random {random_evidence}", playoff::table(&routes));
        record(training.recorder(), "route", &routes[usize::from(route == Route::Values)].name, reason);
        let ([plan, trial], rest) = (routes, training.remaining() - playoff_steps);

        // An exact model is the favourite, unless values have clearly beaten it.
        let is_beaten = trial.evidence.beats(&plan.evidence, CLEAR);
        // With little data, the cells of a continuum can merge and pass for exact. Such a model is then short of states.
        let is_exact =
            if random.problem().observations.names().is_some() { model.is_exact() } else { model.is_adequate() };
        let is_model_favourite = route == Route::ModelOfRandomSteps
            || (is_exact && !is_beaten && plan.evidence.beats(&random_evidence, LIKELY));
        // Further learning can lose a rare cue, so the plan of the trial stays in the running.
        let earlier = |plan: Entrant| Entrant { name: format!("earlier {}", plan.name), ..plan };
        let tried_values = |values: &mut Values| {
            values.finalists().map(|mut finalists| Entrant { evidence: trial.evidence, ..finalists.remove(0) })
        };
        let finalists = match route {
            Route::Model => {
                let leader = tried_values(&mut values)?;
                vec![model.go_on(&mut values, rest, training)?, earlier(plan), leader]
            }
            Route::ModelOfRandomSteps => {
                vec![ModelRoute::start_again(&random, rest, training)?, tried_values(&mut values)?]
            }
            Route::Values => {
                values.learn_online(rest, training)?;
                // Where values were not clearly ahead, what they have found since may be all that the model lacked.
                let plans = match model.learns_from_values() && !is_beaten {
                    true => vec![model.catch_up(&values, training.recorder())?, earlier(plan)],
                    false => vec![plan],
                };
                let (first, second) =
                    if is_model_favourite { (plans, values.finalists()?) } else { (values.finalists()?, plans) };
                first.into_iter().chain(second).collect()
            }
        };
        // A model that lost the route is short of states, so it may start as the favourite but is easier to upset.
        let upset = if is_model_favourite && route != Route::Values { CLEAR } else { LIKELY };
        finish(finalists, upset, playoff_steps, values.data(), random_evidence, training)
    }

    /// The shares of `budget` for random actions and for the trial.
    fn shares(&self, budget: usize, recorder: &mut dyn Recorder) -> [f64; 2] {
        let scale = (LARGE_BUDGET / budget as f64).sqrt().min(1.0);
        let automatic = |usual: f64| ((100.0 * scale * usual).ceil() / 100.0, "from the size of the budget");
        [
            given_or(self.0.random_share, "random_share", automatic(RANDOM_SHARE), recorder),
            given_or(self.0.trial_share, "trial_share", automatic(TRIAL_SHARE), recorder),
        ]
    }
}

/// Spends at most `steps` on a playoff among `finalists`, the favourite first, and a policy without memory.
/// Another wins only if it beats the favourite by `upset` standard errors.
fn finish<'a>(
    mut finalists: Vec<Entrant>,
    upset: f64,
    steps: usize,
    data: impl Iterator<Item = &'a Dataset> + Clone,
    random: Evidence,
    training: &mut Training,
) -> Result<ModelPolicy> {
    diagnosis::check_data(&data.clone().collect::<Vec<_>>(), training.recorder());
    finalists.extend(memoryless(data, training.seed(), training.recorder())?);
    playoff::play(&mut finalists, steps.min(training.remaining()), training)?;
    let winner = playoff::winner(finalists, upset, "policy", training.recorder());
    Ok(unless_random_is_better(winner, &random, training.recorder()))
}

const MEMORYLESS: &str = "memoryless";

/// The policy without memory, unless it cannot be learned.
fn memoryless<'a>(
    data: impl Iterator<Item = &'a Dataset>,
    seed: Seed,
    recorder: &mut dyn Recorder,
) -> Result<Option<Entrant>> {
    let (data, mut log) = (datasets::joined_within_limit(data)?, Log::default());
    let policy = MemorylessAgent::new(MemorylessOptions::default())?.learn(&data, seed, &mut log);
    recorder.planned(log.plan_seconds);
    Ok(unless_it_failed(policy, MEMORYLESS, recorder)?.map(|policy| Entrant::new(MEMORYLESS, policy, log)))
}

/// One way of learning may fail on a problem that another can learn.
fn unless_it_failed<T>(outcome: Result<T>, name: &str, recorder: &mut dyn Recorder) -> Result<Option<T>> {
    match outcome {
        Err(error @ (Error::Learning(_) | Error::Input(_))) => {
            recorder.warning(&format!("`{name}` could not be tried, so the choice was made without it: {error}"));
            Ok(None)
        }
        other => other.map(Some),
    }
}

fn unless_random_is_better(winner: Entrant, random: &Evidence, recorder: &mut dyn Recorder) -> ModelPolicy {
    let figures = format!("{} {}; random {random}", winner.name, winner.evidence);
    if !winner.evidence.beats(random, LIKELY) {
        let fix = "use more steps, and check that rewards depend on the actions";
        recorder.warning(&format!("no policy was shown to be better than random actions ({figures}): {fix}"));
    }
    if !random.beats(&winner.evidence, CLEAR) {
        return winner.policy;
    }
    record(recorder, "policy", "random", format!("it did clearly better than all that was learned: {figures}"));
    winner.policy.acting_at_random()
}
