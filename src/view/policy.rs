//! The policy: as a small graph if one is faithful to it, and as its response to what matters most.

use super::drawing::{Arrow, Drawing, Node};
use super::symbols::Symbols;
use super::trace::Trace;
use super::{responses, terms};
use crate::pages::{folded, paragraph, rounded};
use psr_gym_core::{Episode, ObservationRef, Result};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::network::Caution;
use psr_gym_planning::policy::small_graph::small_graph;
use psr_gym_planning::policy::{Blind, PolicyGraph};
use std::collections::BTreeMap;

/// Beyond these, a graph could not be read, or would take long to find.
const MOST_GROUPS: usize = 40;
const MOST_STATES: usize = 2_000;
const MOST_RESETS: usize = 200;

const HOW_TO_READ: &str = "This graph acts without a belief. It starts at a bold node, takes that node's action, \
    and follows the arrow for what it sees. If there is none, it stays.";

/// A network has no `symbols`.
pub fn section(policy: &ModelPolicy, trace: &Trace, symbols: Option<&Symbols>) -> Result<String> {
    let mut html: String = remarks(policy).iter().map(|remark| paragraph(remark)).collect();
    if policy.blind().is_some() && policy.caution().is_none() {
        return Ok(html);
    }
    let responses = responses::section(policy, trace)?;
    html += &match symbols.and_then(|symbols| Some((graph(policy, trace, symbols)?, symbols))) {
        // An arrow for a range of several sensors is harder to read than a chart.
        Some((graph, symbols)) if symbols.has_sensors() => responses + &folded("The policy as a graph", &graph),
        Some((graph, _)) => graph + &folded("What its action depends on", &responses),
        None => responses,
    };
    Ok(html)
}

fn remarks(policy: &ModelPolicy) -> Vec<String> {
    let restraint = match (policy.caution(), policy.blind()) {
        (Some(Caution::Imitation), _) => {
            Some("It copies the policy of its log, since that log did not show a better one.".to_owned())
        }
        (Some(Caution::Support(_)), _) => {
            Some("It takes only actions that the policy of its log might have.".to_owned())
        }
        (None, Some(Blind::Random)) => Some("It acts at random, since nothing did better in training.".to_owned()),
        (None, Some(Blind::Constant(action))) => Some(format!(
            "It always takes {}, since nothing did better in training.",
            terms::action(policy.problem(), action)
        )),
        (None, None) => None,
    };
    let horizon = policy.horizon().map(|steps| {
        format!("It is planned for {steps} steps, and its action depends on how many are left. After the last it starts over.")
    });
    restraint.into_iter().chain(horizon).collect()
}

fn graph(policy: &ModelPolicy, trace: &Trace, symbols: &Symbols) -> Option<String> {
    let member = symbols.member;
    let is_too_large = symbols.groups.len() > MOST_GROUPS
        || member.vectors.group_count() > 1
        || member.vectors.dimension() > MOST_STATES;
    let is_plain_plan = policy.caution().is_none() && policy.horizon().is_none();
    let discount = policy.planning_discount().filter(|&discount| discount < 1.0 && is_plain_plan && !is_too_large)?;
    let first_symbol =
        |episode: Episode| Some(member.encoder.nearest(episode.first_observation().and_then(ObservationRef::known)?));
    let first_symbols: Vec<_> = trace.sample.data.episodes().take(MOST_RESETS).map(first_symbol).collect();

    let (graph, planned) = small_graph(member, discount, &first_symbols);
    let graph = graph?;
    let values =
        format!("In the model, its value is {}, and the plan's is {}.", rounded(graph.value), rounded(planned));
    let used = graph.nodes.iter().flat_map(|node| node.edges.keys().copied());
    Some(paragraph(&format!("{HOW_TO_READ} {values}")) + &drawing(&graph, symbols).svg() + &symbols.key(used))
}

fn drawing(graph: &PolicyGraph, symbols: &Symbols) -> Drawing {
    let plain = |text: String| (text, String::new());
    let mut drawing = Drawing::default();
    for (from, node) in graph.nodes.iter().enumerate() {
        let mut labels = BTreeMap::<usize, Vec<String>>::new();
        for (&symbol, &to) in node.edges.iter().filter(|edge| *edge.1 != from) {
            let (lines, label) = (labels.entry(to).or_default(), symbols.label(symbol));
            lines.extend((!lines.contains(&label)).then_some(label));
        }
        // What is rare at this node has no edge.
        if labels.len() == 1 && node.edges.values().all(|&to| to != from) {
            let long = labels.values_mut().filter(|lines| lines.len() > 1);
            long.for_each(|lines| *lines = vec!["anything likely".to_owned()]);
        }
        let arrow =
            |(to, lines): (usize, Vec<String>)| Arrow { from, to, lines: lines.into_iter().map(plain).collect() };
        drawing.arrows.extend(labels.into_iter().map(arrow));

        let resets: Vec<Option<usize>> =
            graph.starts.iter().filter(|start| start.1 == from).map(|start| start.0).collect();
        let mut lines = vec![plain(terms::action(symbols.problem, node.action))];
        if (1..graph.starts.len()).contains(&resets.len()) {
            let label = |symbol: &Option<usize>| symbol.map_or("nothing".to_owned(), |symbol| symbols.label(symbol));
            lines.push(plain(format!("on {}", resets.iter().map(label).collect::<Vec<_>>().join(", "))));
        }
        drawing.nodes.push(Node { lines, is_start: !resets.is_empty() });
    }
    drawing
}
