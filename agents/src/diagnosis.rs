//! Saying, in plain words, when the data cannot support a plan, or the plan has failed.

use crate::control::{Control, Planned, first_states, mean_value};
use crate::selection::simulation::Simulation;
use crate::selection::{Selector, constant_score, replay};
use crate::sequences::{Sequences, Track};
use crate::statistics::Sample;
use crate::{datasets, limits, markov, reward_feedback, tensor};
use psr_gym_core::{Dataset, Episode, Error, Problem, Recorder, Result, Silent, Training};
use psr_gym_planning::planners::{PlanOptions, Planner, plan_over};
use std::sync::Arc;

/// A model must beat a constant by this many nats per step.
const LEAST_GAIN: f64 = 1e-3;
/// Values that differ by less than this share of their size are the same but for the noise of simulation.
const SAME_VALUE: f64 = 0.01;
/// A simulation can judge a plan if it gives the planned value, to within this share of the range that any value could have.
const FAITHFUL_SHARE: f64 = 0.2;
/// A planned value is far from the real one if it is out by this share of its usual size, and of a
/// reward's, and by this many standard errors.
const FAR_SHARE: f64 = 0.5;
const FAR_ERRORS: f64 = 4.0;
/// An action tried fewer times than this, or in under a twentieth of its fair share of the steps, is hardly known.
const FEWEST_TRIES: usize = 30;

/// Spends the budget on random actions, or takes the log, and checks the data.
pub fn checked_data(training: &mut Training) -> Result<Arc<Dataset>> {
    let data = training.data()?;
    require_steps(&data)?;
    check_data(&[&data], training.recorder());
    Ok(data)
}

/// Refuses, before any step is taken, a budget whose steps could not all be kept.
pub fn require_room(training: &Training) -> Result<()> {
    Dataset::check_size(training.problem(), training.remaining())
}

/// The random steps to open with: a share of the budget, but enough to give features their scale.
pub fn opening_steps(share: f64, budget: usize) -> usize {
    const LEAST_STEPS: usize = 200;
    ((share * budget as f64) as usize).max(LEAST_STEPS.min(budget / 2)).max(2).min(budget)
}

/// Whether every step earns the same, and no end makes it matter how many there are.
pub fn shows_no_reward(data: &Dataset) -> bool {
    let mut steps = data.episodes().flat_map(|episode| episode.transitions());
    let first_reward = steps.clone().next().map(|step| step.reward);
    steps.all(|step| Some(step.reward) == first_reward && (step.reward == 0.0 || !step.terminated))
}

/// With one action, every policy is the same.
pub fn has_choices(problem: &Problem) -> bool {
    problem.actions.len() > 1 || problem.real_actions.is_some()
}

pub fn check_data(data: &[&Dataset], recorder: &mut dyn Recorder) {
    let (actions, are_real) = (&data[0].problem().actions, data[0].problem().real_actions.is_some());
    let (mut tries, mut least, mut most, mut ended) = (vec![0; actions.len()], f64::MAX, f64::MIN, false);
    for step in data.iter().flat_map(|data| data.episodes()).flat_map(|episode| episode.transitions()) {
        tries[step.action] += 1;
        (least, most, ended) = (least.min(step.reward), most.max(step.reward), ended || step.terminated);
    }
    // With one action there is nothing to choose, and a model is wanted only for its forecasts.
    if least == most && (least == 0.0 || !ended) && has_choices(data[0].problem()) {
        let fix = "use more steps or longer episodes, and check that rewards are given";
        recorder.warning(&format!(
            "no reward but {least} was ever seen, so the model can predict but has nothing to plan for: {fix}"
        ));
    }
    if tensor::guarded(|| Ok(reward_feedback::would_help(data[0]))).unwrap_or(false) {
        let fix = "if it can where it will be used, set `observe_reward = true`, or for a log add `--observe-reward`";
        recorder.warning(&format!(
            "what an action paid earlier predicts what it pays next, and the policy cannot see rewards: {fix}"
        ));
    }
    let enough = FEWEST_TRIES.max(tries.iter().sum::<usize>() / actions.len() / 20);
    let rare: Vec<String> = actions
        .iter()
        .zip(tries)
        .filter(|(_, tries)| *tries < enough)
        .map(|(name, tries)| format!("`{name}` ({tries} times)"))
        .collect();
    if !rare.is_empty() && !are_real {
        recorder.warning(&format!(
            "hardly tried, so the model knows little about: {}; collect more steps with them",
            rare[..rare.len().min(8)].join(", ")
        ));
    }
}

pub fn require_steps(data: &Dataset) -> Result<()> {
    match data.steps() {
        0..2 => Err(Error::Input(format!(
            "there are {} steps to learn from; give at least 2, and better thousands",
            data.steps()
        ))),
        _ if data.observations().all(|seen| seen.known().is_none()) => {
            Err(Error::Input("every observation is missing; give data that has some".to_owned()))
        }
        _ => Ok(()),
    }
}

/// Warns of a model that has learned nothing, of a plan that gains nothing by memory, and of one that promises too much.
pub fn check_plan(
    planned: &Planned,
    sequences: &Sequences,
    control: &Control,
    recorder: &mut dyn Recorder,
) -> Result<()> {
    let selector = Selector::new(sequences);
    let held_out = selector.held_out(limits::CHECK_STEPS);
    if selector.score(planned.model.filter(), limits::CHECK_STEPS) < constant_score(sequences, &held_out) + LEAST_GAIN {
        let fix = "use more steps or longer episodes, and check that observations depend on what came before";
        recorder.warning(&format!(
            "the model predicts no better than a constant, so its plan cannot use observations: {fix}"
        ));
        return Ok(());
    }
    // With one action or one reward, every plan is as good as any other.
    if sequences.actions() == 1 || sequences.classes.len() == 1 || control.options.horizon.is_some() {
        return Ok(());
    }

    if let Some([own, memoryless]) = returns_if_memory_is_useless(planned, sequences, control)? {
        let fix = "either the problem needs no memory, and `memoryless` will do, or it takes more steps to learn";
        recorder.warning(&format!(
            "in its own model the plan earns {own:.4}, no more than a policy without memory, {memoryless:.4}: {fix}"
        ));
    }
    if let Some(excess) = excess_value(planned, sequences, &held_out, control.acting.discount) {
        let fix =
            "the model is wrong about what the plan does; use more steps, and if you can, some that follow the plan";
        recorder.warning(&format!(
            "where the data follows the plan, returns fall short of the planned values by about {excess:.4}: {fix}"
        ));
    }
    Ok(())
}

/// Warns if a round that followed `planned`, with this `noise`, earned far less than the same does in its model.
pub fn check_round<'a>(
    planned: &Planned,
    noise: f64,
    round: impl Iterator<Item = &'a Dataset>,
    control: &Control,
    recorder: &mut dyn Recorder,
) {
    let rewards_of = |episode: Episode| episode.transitions().map(|step| step.reward).collect::<Vec<_>>();
    let episodes: Vec<Vec<f64>> = round.flat_map(datasets::whole_episodes).map(rewards_of).collect();
    if episodes.len() < FEWEST_TRIES {
        return;
    }

    let episode_steps = episodes.iter().map(Vec::len).max().unwrap_or(1);
    let simulation = Simulation { episode_steps, noise, ..control.simulation([f64::MIN, f64::MAX]) };
    let promised = simulation.mean_return(planned.player(), planned.model.filter());
    let discounted = |rewards: &Vec<f64>| {
        rewards.iter().take(simulation.horizon()).rfold(0.0, |later, reward| reward + simulation.discount * later)
    };
    let returns: Sample = episodes.iter().map(discounted).collect();
    let seen = returns.mean;
    let shortfall = promised - seen;
    if shortfall > FAR_ERRORS * returns.standard_error() && shortfall > FAR_SHARE * promised.abs().max(seen.abs()) {
        let fix = "the model had not settled; use more steps";
        recorder.warning(&format!(
            "the last round of exploration earned {seen:.4}, where its model promised {promised:.4}: {fix}"
        ));
    }
}

/// The returns of the plan and of the best plan in a Markov model, both in the learned model, unless the first is greater.
fn returns_if_memory_is_useless(
    planned: &Planned,
    sequences: &Sequences,
    control: &Control,
) -> Result<Option<[f64; 2]>> {
    let (world, markov) = (planned.model.filter(), markov::learn(sequences, control.acting.discount)?);
    let mut options = PlanOptions::new(control.acting.discount);
    options.planner = Planner::Qmdp;
    let reactive = plan_over(&markov, Vec::new(), &options, &mut Silent)?.vectors;

    let [least, most] = sequences.reward_range;
    let value_range = (most - least) / (1.0 - control.acting.discount);
    // What must be remembered may be the observation at reset.
    let first_symbols: Vec<u16> = sequences.first_symbols().take(limits::RESETS).collect();
    let planned_value = mean_value(&planned.vectors, &first_states(world, sequences));
    let mut returns = [0.0; 2];
    for steps in limits::COMPARED_STEPS {
        let simulation = Simulation { steps, ..control.simulation(sequences.reward_range) };
        let players = [planned.player(), (&markov, &reactive)];
        returns = players.map(|player| simulation.mean_return_from(&first_symbols, player, world));
        let [own, memoryless] = returns;
        // A TPSR of many symbols can be good to plan in, and yet too noisy to draw episodes from.
        let is_faithful = (own - planned_value).abs() <= FAITHFUL_SHARE * value_range;
        if !is_faithful || own > memoryless + SAME_VALUE * memoryless.abs() {
            return Ok(None);
        }
    }
    Ok(Some(returns))
}

/// How far the planned values are above the real returns, if that is far.
///
/// Where a step took the plan's action, `V(b) − r − γ V(b')` is 0 on average if the plan is right.
/// What it is instead adds up over the steps that a return covers.
fn excess_value(planned: &Planned, sequences: &Sequences, tracks: &[Track], discount: f64) -> Option<f64> {
    let (model, vectors) = planned.player();
    let (mut errors, mut ends, mut value_sizes, mut reward_squares) = (Vec::new(), 0.0, 0.0, 0.0);
    for track in tracks {
        let mut steps = Vec::new();
        let last = replay(model, sequences, track, |state, event| steps.push((vectors.best_at(state, 0), *event)));
        let last_value = if sequences.ended(track) { 0.0 } else { vectors.best_at(&last, 0).1 };
        let next_values = steps.iter().skip(1).map(|((_, value), _)| *value).chain([last_value]);
        for (&((vector, value), event), next_value) in steps.iter().zip(next_values) {
            if vectors.action(vector) == usize::from(event.action) {
                errors.push(value - f64::from(event.reward) - discount * next_value);
                value_sizes += value.abs();
                reward_squares += f64::from(event.reward).powi(2);
                ends += f64::from(usize::from(event.symbol) == sequences.symbols());
            }
        }
    }

    let errors: Sample = errors.into_iter().collect();
    let Sample { count, mean, .. } = errors;
    let excess = mean / (1.0 - discount * (1.0 - ends / count));
    let usual_size = f64::max(value_sizes / count, (reward_squares / count).sqrt());
    let is_far = mean > FAR_ERRORS * errors.standard_error() && excess > FAR_SHARE * usual_size;
    (count as usize >= FEWEST_TRIES && is_far).then_some(excess)
}
