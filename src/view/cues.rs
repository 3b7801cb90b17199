//! Quantities that a reader knows, and that a policy's action may depend on.

use super::symbols::image_shape;
use super::terms;
use super::trace::{Decision, Trace};
use psr_gym_core::Problem;
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::model::{Belief, Hmm, Model};
use psr_gym_planning::planners::Vectors;
use std::collections::BTreeMap;

/// Only so many sensors, symbols or states are tried.
const MOST_SENSORS: usize = 100;
const MOST_SYMBOLS: usize = 12;
const MOST_STATES: usize = 30;
/// The name of a cue lists at most this many states.
const MOST_JOINED: usize = 4;
/// The steps in a running mean.
const WINDOW: usize = 5;

pub struct Cue {
    pub name: String,
    pub is_belief: bool,
    /// At each decision, or NaN where it is not known.
    pub values: Vec<f64>,
}

/// The simplest come first.
pub fn all(policy: &ModelPolicy, trace: &Trace) -> Vec<Cue> {
    let (problem, decisions) = (policy.problem(), &trace.decisions[..]);
    let mut cues = Vec::new();
    if let Some(member) = policy.member()
        && let Model::Hmm(hmm) = &member.model
    {
        cues.extend(beliefs(hmm, &member.vectors, decisions));
    }
    match (problem.observations.names(), image_shape(&problem.observations)) {
        (Some(names), _) if names.len() > MOST_SYMBOLS => {}
        (Some(names), _) => cues.extend((0..names.len()).map(|symbol| frequency(problem, symbol, decisions))),
        (None, Some(shape)) => cues.extend(brightness(shape, decisions)),
        (None, None) => {
            let latest = readings(problem, decisions);
            let means: Vec<Cue> = latest.iter().map(|cue| mean_of(cue, decisions)).collect();
            let changes: Vec<Cue> = latest.iter().map(|cue| change_of(cue, decisions)).collect();
            cues.extend([latest, changes, means].into_iter().flatten());
        }
    }
    let times = decisions.iter().map(|decision| decision.time as f64).collect();
    cues.push(Cue { name: "step of the episode".to_owned(), is_belief: false, values: times });
    cues
}

/// The chance of each common state, and that of each few in which the plan would take the same action.
fn beliefs(hmm: &Hmm, plan: &Vectors, decisions: &[Decision]) -> Vec<Cue> {
    let mut times = BTreeMap::<usize, f64>::new();
    for &(state, chance) in decisions.iter().flat_map(|decision| &decision.belief) {
        *times.entry(state).or_default() += chance;
    }
    let mut common: Vec<usize> = times.keys().copied().collect();
    common.sort_by(|a, b| times[b].total_cmp(&times[a]));
    common.truncate(MOST_STATES);
    common.sort_unstable();

    let mut alike = BTreeMap::<usize, Vec<usize>>::new();
    for &state in &common {
        alike.entry(plan.action(plan.best_at(&Belief::sparse([(state, 1.0)]), 0).0)).or_default().push(state);
    }
    let mut sets: Vec<Vec<usize>> = common.iter().map(|&state| vec![state]).collect();
    sets.extend(alike.into_values().filter(|states| (2..=MOST_JOINED).contains(&states.len())));
    sets.sort_by_key(Vec::len);

    let cue = |states: Vec<usize>| {
        let names: Vec<String> = states.iter().map(|&state| terms::state(&hmm.model, state)).collect();
        let chance = |decision: &Decision| {
            decision.belief.iter().filter(|(state, _)| states.contains(state)).map(|&(_, chance)| chance).sum::<f64>()
        };
        let values = decisions.iter().map(chance).collect();
        Cue { name: format!("chance of {}", names.join(" or ")), is_belief: true, values }
    };
    sets.into_iter().map(cue).collect()
}

/// Some numbers that `summary` makes of each observation's values, each with one of the `names`.
fn summaries(names: Vec<String>, decisions: &[Decision], summary: impl Fn(&[f32], usize) -> f64) -> Vec<Cue> {
    let mut cues: Vec<Cue> = names.into_iter().map(|name| Cue { name, is_belief: false, values: Vec::new() }).collect();
    let mut values = Vec::new();
    for decision in decisions {
        values.clear();
        decision.seen.into_iter().for_each(|seen| seen.append_to(&mut values));
        for (at, cue) in cues.iter_mut().enumerate() {
            cue.values.push(if values.is_empty() { f64::NAN } else { summary(&values, at) });
        }
    }
    cues
}

fn readings(problem: &Problem, decisions: &[Decision]) -> Vec<Cue> {
    let names = (0..problem.observations.size().min(MOST_SENSORS)).map(|at| terms::sensor(problem, at));
    summaries(names.collect(), decisions, |values, at| values[at].into())
}

/// The mean of each colour in each third of an image.
fn brightness([_, width, channels]: [usize; 3], decisions: &[Decision]) -> Vec<Cue> {
    const THIRDS: [&str; 3] = ["on the left", "in the middle", "on the right"];
    let colours: &[&str] = if channels == 1 { &["brightness"] } else { &["red", "green", "blue"] };
    let names = THIRDS.iter().flat_map(|third| colours.iter().map(move |colour| format!("{colour} {third}")));
    summaries(names.collect(), decisions, |values, at| {
        let is_in_third = |&(pixel, _): &(usize, &[f32])| pixel % width * THIRDS.len() / width == at / channels;
        let shades =
            values.chunks(channels).enumerate().filter(is_in_third).map(|(_, pixel)| pixel[at % channels].into());
        crate::evaluation::mean(shades).unwrap_or(f64::NAN)
    })
}

fn frequency(problem: &Problem, symbol: usize, decisions: &[Decision]) -> Cue {
    let is_shown = |decision: &Decision| f64::from(decision.seen.and_then(|seen| seen.symbol()) == Some(symbol));
    let shown: Vec<f64> = decisions.iter().map(is_shown).collect();
    let values = windows(&shown, decisions).map(|window| window.iter().sum()).collect();
    Cue { name: format!("times {} in the last {WINDOW}", terms::symbol(problem, symbol)), is_belief: false, values }
}

fn mean_of(cue: &Cue, decisions: &[Decision]) -> Cue {
    let values = windows(&cue.values, decisions).map(|window| window.iter().sum::<f64>() / window.len() as f64);
    Cue { name: format!("{}, mean of the last {WINDOW}", cue.name), is_belief: false, values: values.collect() }
}

fn change_of(cue: &Cue, decisions: &[Decision]) -> Cue {
    let change = |window: &[f64]| if let [.., before, now] = window { now - before } else { f64::NAN };
    let values = windows(&cue.values, decisions).map(change).collect();
    Cue { name: format!("change in {}", cue.name), is_belief: false, values }
}

/// At each decision, the latest few `values` of its episode.
fn windows<'a>(values: &'a [f64], decisions: &'a [Decision]) -> impl Iterator<Item = &'a [f64]> {
    decisions.iter().enumerate().map(|(now, decision)| &values[now - decision.time.min(WINDOW - 1)..=now])
}
