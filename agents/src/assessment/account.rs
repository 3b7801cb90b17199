//! Putting what the judge has found into figures and plain words.

use super::assumptions;
use super::evidence::Evidence;
use super::findings::Findings;
use super::interval::{Interval, is_model_refuted, is_model_unchecked};
use super::judge::Judge;
use super::moments::{Moment, Span};
use psr_gym_core::{Action, Problem, Space};
use psr_gym_planning::policy::{Assessment, Verdict};
use psr_gym_planning::simd::{add_scaled, argmax};
use std::collections::BTreeMap;

const SITUATIONS_NAMED: usize = 3;
const VALUES_NAMED: usize = 8;

/// What is said of the policy's past with the log.
pub const FRESH: &str = "The policy is taken not to have learned from these steps.";
pub const CORRECTED: &str = "The policy learned from these steps. To correct for that, it was learned again from each half, and judged on the other.";

const PAIRED: &str = "The gain is estimated by itself, so that the luck which both values share cancels. It can differ from the difference of their estimates; go by the gain.";
const UNCHECKED: &str = "the log seldom acts as the policy does, so the doubly robust estimate is too vague to check the model, and the figures rest on the model alone; to check it, log some episodes that mostly follow the policy";

/// There are no `findings` on a policy that takes an action which the log never does.
pub fn assessment(findings: Option<&Findings>, of_log: &Evidence, judge: &Judge, past: &str) -> Assessment {
    let mut assessment = Assessment::default();
    // The log's own value takes no weights, and needs no model to be right.
    assessment.log = Interval::sampled(&of_log.doubly_robust).into();
    assessment.basis = basis(judge, past);
    assessment.warnings = assumptions::contradictions(judge);
    let Some(findings) = findings else {
        assessment.warnings.push(never_tried(judge));
        return assessment;
    };

    assessment.policy = findings.value().into();
    assessment.gain = findings.gain().into();
    assessment.verdict = Verdict::of(assessment.gain);
    assessment.warnings.extend(disagreement(&findings.gain));
    if is_model_unchecked(&findings.gain) {
        assessment.warnings.push(UNCHECKED.to_owned());
    }
    if findings.has_notable_departures(judge.moments.all.len()) {
        assessment.warnings.push(beyond_the_log(&findings.value.departures, judge));
    }
    assessment
}

fn basis(Judge { moments, world, .. }: &Judge, past: &str) -> Vec<String> {
    let (span, blocks) = match moments.span {
        Span::Episode { limit: Some(limit) } => {
            (format!("over an episode of at most {limit} steps, as the log's are"), "episodes")
        }
        Span::Episode { limit: None } => ("from the start of an episode on".to_owned(), "episodes"),
        Span::Onwards => {
            ("from a moment of the log on, since it has too few episodes to go by their starts".to_owned(), "blocks")
        }
    };
    let propensities = match moments.all.iter().any(|moment| moment.step.propensity.is_some()) {
        true if moments.data.problem().real_actions.is_none() => "the log's propensities",
        _ => "a policy that was learned from the log's actions",
    };
    let doubly_robust = format!("a doubly robust one on the filtered state, weighted by {propensities}");
    let estimates = match world {
        Some(world) => format!(
            "two estimates: one in a model of {} hidden states, refitted to resamples of the {blocks}; and {doubly_robust}",
            world.hidden_states()
        ),
        None => format!("one estimate, since no model of hidden states suits this log: {doubly_robust}"),
    };
    vec![
        format!("A value is the sum of rewards, discounted by {} a step, {span}.", moments.discount()),
        format!("From {} steps in {} {blocks}, the intervals rest on {estimates}.", moments.all.len(), moments.blocks.len()),
        PAIRED.to_owned(),
        past.to_owned(),
        "It is assumed that the log's policy saw nothing that the log does not hold, and that the world stays as it was.".to_owned(),
    ]
}

fn never_tried(Judge { moments, is_tried, .. }: &Judge) -> String {
    let untried = moments.data.problem().actions.iter().zip(is_tried).filter(|(_, is_tried)| !**is_tried);
    let names: Vec<String> = untried.take(VALUES_NAMED).map(|(name, _)| format!("`{name}`")).collect();
    let names = if names.is_empty() { String::new() } else { format!(" (it lacks {})", names.join(", ")) };
    format!(
        "the policy takes an action that the log never does{names}, so nothing bounds its value; log some steps with that action"
    )
}

fn disagreement(gain: &Evidence) -> Option<String> {
    let model_based = gain.model_based.as_ref().filter(|_| is_model_refuted(gain))?;
    Some(format!(
        "the two estimates of the gain disagree: {:.4} in the model, and {:.4} by the doubly robust one; the model has missed something, so the figures rest on the second alone",
        model_based.estimate, gain.doubly_robust.estimate
    ))
}

/// Says where the policy does what the log's all but never does, with the commonest actions first.
fn beyond_the_log(departures: &[(usize, Action)], Judge { moments, .. }: &Judge) -> String {
    let percent = |count: usize| 100.0 * count as f64 / moments.all.len() as f64;
    let mut by_action: BTreeMap<usize, Vec<&(usize, Action)>> = BTreeMap::new();
    departures.iter().for_each(|departure| by_action.entry(departure.1.index).or_default().push(departure));
    let mut groups: Vec<_> = by_action.into_values().collect();
    groups.sort_by_key(|group| std::cmp::Reverse(group.len()));

    let problem = moments.data.problem();
    let situation = |group: &Vec<&(usize, Action)>| {
        let action = match group[0].1.values {
            Some(_) => {
                format!("about {}", numbers(&mean(group.iter().filter_map(|(_, action)| action.values.clone()))))
            }
            None => format!("`{}`", problem.actions[group[0].1.index]),
        };
        let moments: Vec<&Moment> = group.iter().map(|(at, _)| &moments.all[*at]).collect();
        format!("{action}{} ({:.2}%)", usual_observation(&moments, problem), percent(group.len()))
    };
    let situations: Vec<String> = groups.iter().take(SITUATIONS_NAMED).map(situation).collect();
    format!(
        "at {:.2}% of the log's steps the policy would do what the log's all but never does there, which widens the interval: {}; log some steps that try this",
        percent(departures.len()),
        situations.join(", and ")
    )
}

/// The commonest symbol at `moments`, or the mean of a few readings.
fn usual_observation(moments: &[&Moment], problem: &Problem) -> String {
    let seen = moments.iter().filter_map(|moment| moment.seen.known());
    match &problem.observations {
        _ if seen.clone().next().is_none() => " with no observation".to_owned(),
        Space::Discrete(names) => {
            let mut counts = vec![0.0; names.len()];
            seen.filter_map(|seen| seen.symbol()).for_each(|symbol| counts[symbol] += 1.0);
            format!(" most often after `{}`", names[argmax(counts)])
        }
        space @ Space::Real(_) if space.size() <= VALUES_NAMED => {
            let readings = seen.map(|seen| {
                let mut values = Vec::new();
                seen.append_to(&mut values);
                values
            });
            format!(" at readings around {}", numbers(&mean(readings)))
        }
        _ => String::new(),
    }
}

fn mean(rows: impl Iterator<Item = Vec<f32>>) -> Vec<f32> {
    let rows: Vec<Vec<f32>> = rows.collect();
    let mut mean = vec![0.0; rows[0].len()];
    rows.iter().for_each(|row| add_scaled(&mut mean, (rows.len() as f32).recip(), row));
    mean
}

fn numbers(values: &[f32]) -> String {
    let listed: Vec<String> = values.iter().take(VALUES_NAMED).map(|value| format!("{value:.3}")).collect();
    format!("({}{})", listed.join(", "), if values.len() > VALUES_NAMED { ", …" } else { "" })
}
