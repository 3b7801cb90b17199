//! A plan as a small graph, if one is faithful to it.

use super::drawing::{Arrow, Drawing, Node};
use super::sights::Sights;
use crate::pages::{paragraph, percent, rounded};
use psr_gym_core::{Dataset, Episode, ObservationRef, Problem};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::policy::small_graph::{MOST_LOSS, MOST_NODES, small_graph};
use psr_gym_planning::policy::{Member, PolicyGraph};
use std::collections::BTreeMap;

/// Beyond these, a graph could not be read, or would take long to find.
const MOST_GROUPS: usize = 40;
const MOST_STATES: usize = 2_000;
const MOST_RESETS: usize = 200;

/// `episodes` say what a reset shows.
pub fn section(policy: &ModelPolicy, member: &Member, episodes: &Dataset, sights: &Sights) -> String {
    if policy.caution().is_some() {
        return paragraph(
            "It keeps near the policy of the log that it was fitted to, since that log did not show the plan to be better.",
        );
    }
    if let Some(steps) = policy.horizon() {
        return paragraph(&format!(
            "It is planned for {steps} steps, and its action depends on how many are left. After the last it starts over, with the belief that it has. \
            The actions in the table of states are for the first step, and the episode below shows the rest."
        ));
    }
    let Some(discount) = policy.planning_discount() else {
        return paragraph(
            "It acts at random, because that did better in training than any plan. The model only predicts.",
        );
    };
    let is_too_large = member.vectors.group_count() > 1 || member.vectors.dimension() > MOST_STATES;
    if sights.groups.len() > MOST_GROUPS || is_too_large || discount >= 1.0 {
        return paragraph(
            "There are too many observations or states to draw the plan as a graph. The episode below shows what it does.",
        );
    }
    let first_symbol =
        |episode: Episode| Some(member.encoder.nearest(episode.first_observation().and_then(ObservationRef::known)?));
    let first_symbols: Vec<_> = episodes.episodes().take(MOST_RESETS).map(first_symbol).collect();

    match small_graph(member, discount, &first_symbols) {
        (Some(graph), planned) => {
            let about = "This graph acts without a belief. It starts at a bold node, takes that node's action, and follows the arrow for what it sees. \
                If there is none, it stays.";
            let values =
                format!("In the model, its value is {}, and the plan's is {}.", rounded(graph.value), rounded(planned));
            let symbols = graph.nodes.iter().flat_map(|node| node.edges.keys().copied());
            paragraph(&format!("{about} {values}"))
                + &drawing(&graph, policy.problem(), sights).svg()
                + &sights.gallery(symbols)
        }
        (None, planned) => paragraph(&format!(
            "In the model, the plan's value is {}. No graph of up to {MOST_NODES} nodes was found that keeps {} of its gain over repeating one action, so none is drawn.",
            rounded(planned),
            percent(1.0 - MOST_LOSS)
        )),
    }
}

fn drawing(graph: &PolicyGraph, problem: &Problem, sights: &Sights) -> Drawing {
    let mut drawing = Drawing::default();
    for (from, node) in graph.nodes.iter().enumerate() {
        let mut labels = BTreeMap::<usize, Vec<String>>::new();
        for (&symbol, &to) in node.edges.iter().filter(|edge| *edge.1 != from) {
            let (lines, label) = (labels.entry(to).or_default(), sights.label(symbol));
            lines.extend((!lines.contains(&label)).then_some(label));
        }
        if labels.len() == 1 && labels.values().all(|lines| lines.len() == sights.groups.len()) {
            labels.values_mut().for_each(|lines| *lines = vec!["anything".to_owned()]);
        }
        drawing.arrows.extend(labels.into_iter().map(|(to, lines)| Arrow { from, to, lines }));

        let resets: Vec<Option<usize>> =
            graph.starts.iter().filter(|start| start.1 == from).map(|start| start.0).collect();
        let mut lines = vec![problem.actions[node.action].clone()];
        if (1..graph.starts.len()).contains(&resets.len()) {
            let seen: Vec<String> = resets
                .iter()
                .map(|symbol| symbol.map_or("nothing".to_owned(), |symbol| sights.label(symbol)))
                .collect();
            lines.push(format!("on {}", seen.join(", ")));
        }
        drawing.nodes.push(Node { lines, is_start: !resets.is_empty() });
    }
    drawing
}
