//! A policy graph as text: pomdp-solve's `.pg`, and Graphviz's `.dot`.

use psr_gym_core::Problem;
use psr_gym_planning::policy::PolicyGraph;
use std::collections::BTreeMap;

/// A line for each node: its number, its action, and the next node for each observation, or its own if that
/// cannot follow, since pomdp-solve wants every edge.
///
/// Node 0 is the start. Where that depends on what a reset shows, it has the action `-`, and its edges are for that observation.
pub fn table(graph: &PolicyGraph, problem: &Problem) -> String {
    let resets: BTreeMap<usize, usize> = graph.starts.iter().filter_map(|&(seen, node)| Some((seen?, node))).collect();
    let has_entrance = graph.starts.iter().any(|start| start.1 != 0);
    let first = usize::from(has_entrance);
    let line = |number: usize, action: String, edges: &BTreeMap<usize, usize>| {
        let next = |observation| edges.get(&observation).map_or(number, |next| first + next).to_string();
        format!("{number} {action}  {}\n", (0..problem.observations.size()).map(next).collect::<Vec<_>>().join(" "))
    };
    let nodes = (first..).zip(&graph.nodes).map(|(number, node)| line(number, node.action.to_string(), &node.edges));
    has_entrance.then(|| line(0, "-".to_owned(), &resets)).into_iter().chain(nodes).collect()
}

/// Each node shows its action, and each arrow the observations that take it.
pub fn drawing(graph: &PolicyGraph, problem: &Problem) -> String {
    let names = problem.observations.names().unwrap_or_default();
    let mut text =
        "digraph policy {\n  rankdir=LR;\n  node [shape=box, style=rounded];\n  start [shape=point];\n".to_owned();
    for (number, node) in graph.nodes.iter().enumerate() {
        text += &format!("  {number} [label=\"{}\"];\n", escape(&problem.actions[node.action]));
    }

    let mut arrows = |from: &str, edges: &mut dyn Iterator<Item = (Option<usize>, usize)>| {
        let mut labels = BTreeMap::<usize, Vec<String>>::new();
        edges.for_each(|(seen, next)| labels.entry(next).or_default().extend(seen.map(|seen| escape(&names[seen]))));
        text.extend(
            labels.iter().map(|(next, seen)| format!("  {from} -> {next} [label=\"{}\"];\n", seen.join("\\n"))),
        );
    };
    arrows("start", &mut graph.starts.iter().copied());
    for (number, node) in graph.nodes.iter().enumerate() {
        arrows(&number.to_string(), &mut node.edges.iter().map(|(&seen, &next)| (Some(seen), next)));
    }
    text + "}\n"
}

/// Graphviz reads escapes and HTML entities even in a quoted label.
fn escape(name: &str) -> String {
    name.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;").replace(char::is_control, " ")
}
