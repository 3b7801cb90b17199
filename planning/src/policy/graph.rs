//! A plan as a policy graph, which acts without a belief: each node takes an action, and each observation leads to a node.
//!
//! A node stands for one α-vector. Its edge for an observation leads to the vector that is best after that observation,
//! from the belief that is typical of the node. Other beliefs reach the node too, so a graph may be worth less than its
//! plan. Its own value is found by following the chance of every pair of a node and a state.

use crate::model::{Belief, OperatorModel, Successors};
use crate::planners::{Plan, Vectors};
use psr_gym_core::TabularModel;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// How often the edges are drawn anew, each time from the beliefs that the last graph led to.
const MOST_DRAFTS: usize = 6;
/// The discounted chance that may be left unfollowed: while drafts are compared, and for the value of the best.
const ROUGH: f64 = 1e-5;
const EXACT: f64 = 1e-14;

pub struct PolicyGraph {
    pub nodes: Vec<GraphNode>,
    /// The node to start in: for each observation that a reset may show, or else one for all.
    pub starts: Vec<(Option<usize>, usize)>,
    /// The expected discounted return from the start.
    pub value: f64,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct GraphNode {
    pub action: usize,
    /// The next node, for each observation that can follow.
    pub edges: BTreeMap<usize, usize>,
}

impl PolicyGraph {
    /// The graph of a plan that was made in `model`, whose discount is below 1.
    pub fn new(model: &TabularModel, plan: &Plan) -> Self {
        let vectors = &plan.vectors.clone().split(model.hidden_count());
        let mut best = Draft::new(model, vectors, FxHashMap::default());
        let mut typical = best.typical_beliefs();
        for _ in 1..MOST_DRAFTS {
            if best.graph.value >= plan.value() - 10.0 * ROUGH * plan.value().abs() {
                break;
            }
            let draft = Draft::new(model, vectors, typical);
            typical = draft.typical_beliefs();
            if draft.graph.value > best.graph.value {
                best = draft;
            }
        }
        best.follow(EXACT);
        best.graph.without_twins()
    }

    /// Merges the nodes that act alike after every history, by refining a partition (Moore 1956).
    pub(super) fn without_twins(self) -> Self {
        let mut classes = vec![0; self.nodes.len()];
        loop {
            let (mut merged, mut numbers) = (Vec::new(), FxHashMap::default());
            let mut class_of = |node: &GraphNode| {
                let edges = node.edges.iter().map(|(&observation, &next)| (observation, classes[next])).collect();
                *numbers.entry(GraphNode { action: node.action, edges }).or_insert_with_key(|node| {
                    merged.push(node.clone());
                    merged.len() - 1
                })
            };
            let finer: Vec<usize> = self.nodes.iter().map(&mut class_of).collect();
            if finer == classes {
                let starts = self.starts.iter().map(|&(observation, node)| (observation, classes[node])).collect();
                return Self { nodes: merged, starts, value: self.value };
            }
            classes = finer;
        }
    }
}

/// A graph that grows as chance flows through it.
struct Draft<'a> {
    model: &'a TabularModel,
    vectors: &'a Vectors,
    /// For a vector, the states that the last draft met it in.
    typical: FxHashMap<usize, Belief>,
    graph: PolicyGraph,
    node_of_vector: FxHashMap<usize, usize>,
    flows: Vec<Flow>,
    successors: Successors,
}

/// The discounted chance of being at one node, in each state of its vector.
struct Flow {
    vector: usize,
    first_state: usize,
    followed: Vec<f64>,
    waiting: Vec<f64>,
}

impl Flow {
    fn as_belief(&self, chances: &[f64]) -> Belief {
        Belief::sparse((self.first_state..).zip(chances.iter().copied()).filter(|entry| entry.1 > 0.0))
    }

    /// A state that is new here is followed however rare it is, since it may need an edge.
    fn is_due(&self, least: f64) -> bool {
        self.waiting.iter().zip(&self.followed).any(|(&waiting, &followed)| waiting > 0.0 && followed == 0.0)
            || self.waiting.iter().sum::<f64>() > least
    }
}

impl<'a> Draft<'a> {
    fn new(model: &'a TabularModel, vectors: &'a Vectors, typical: FxHashMap<usize, Belief>) -> Self {
        let graph = PolicyGraph { nodes: Vec::new(), starts: Vec::new(), value: 0.0 };
        let (node_of_vector, flows, successors) = Default::default();
        let mut draft = Self { model, vectors, typical, graph, node_of_vector, flows, successors };
        for (chance, belief) in model.start_beliefs() {
            let node = draft.best_node(&belief);
            draft.graph.starts.push((model.first_observation(belief.support[0] as usize), node));
            let flow = &mut draft.flows[node];
            belief.entries().for_each(|(state, own)| flow.waiting[state - flow.first_state] += chance * own);
        }
        draft.follow(ROUGH);
        draft
    }

    fn typical_beliefs(&self) -> FxHashMap<usize, Belief> {
        self.flows.iter().map(|flow| (flow.vector, flow.as_belief(&flow.followed))).collect()
    }

    /// The node of the best vector for `masses`, which need not sum to 1.
    fn best_node(&mut self, masses: &Belief) -> usize {
        let total: f64 = masses.values.iter().sum();
        let belief = Belief::sparse(masses.entries().map(|(state, mass)| (state, mass / total)));
        let (vector, size) = (self.vectors.best_at(&belief, 0).0, self.vectors.dimension());
        *self.node_of_vector.entry(vector).or_insert_with(|| {
            let first_state = self.vectors.group(vector) * size;
            self.flows.push(Flow { vector, first_state, followed: vec![0.0; size], waiting: vec![0.0; size] });
            self.graph.nodes.push(GraphNode { action: self.vectors.action(vector), edges: BTreeMap::new() });
            self.flows.len() - 1
        })
    }

    /// Sweeps over the nodes until less than `left` is waiting in all.
    fn follow(&mut self, left: f64) {
        let mut is_moving = true;
        while std::mem::take(&mut is_moving) {
            let mut node = 0;
            while node < self.flows.len() {
                if self.flows[node].is_due(left / self.flows.len() as f64) {
                    self.step(node);
                    is_moving = true;
                }
                node += 1;
            }
        }
    }

    /// Collects the reward of what is waiting at `node`, and passes it on along the edges.
    fn step(&mut self, node: usize) {
        let (model, action, flow) = (self.model, self.graph.nodes[node].action, &mut self.flows[node]);
        let (masses, is_new) = (flow.as_belief(&flow.waiting), flow.is_due(f64::INFINITY));
        flow.followed.iter_mut().zip(&mut flow.waiting).for_each(|(sum, own)| *sum += std::mem::take(own));
        self.graph.value += masses.dot(model.expected_rewards(action));

        if is_new {
            self.add_edges(node, &masses);
        }
        let edges: Vec<(usize, usize)> =
            self.graph.nodes[node].edges.iter().map(|(&seen, &next)| (seen, next)).collect();
        self.successors.each_next(model, &masses, action, |next, mass| {
            // Both lists are in the order of the observations.
            let mut edges = edges.iter();
            for &(observation, shown) in model.observations(action, next) {
                let Some(&(_, target)) = edges.find(|edge| edge.0 == observation) else { return };
                let flow = &mut self.flows[target];
                flow.waiting[next - flow.first_state] += model.problem().discount * mass * shown;
            }
        });
    }

    /// Gives `node` an edge for each observation that can follow `masses`.
    fn add_edges(&mut self, node: usize, masses: &Belief) {
        let (action, vector) = (self.graph.nodes[node].action, self.flows[node].vector);
        let typical = self.typical.get(&vector).cloned().unwrap_or_default();
        let typical_outcomes = self.successors.by_observation(self.model, &typical, action);
        for (observation, own) in self.successors.by_observation(self.model, masses, action) {
            if !self.graph.nodes[node].edges.contains_key(&observation) {
                let next = self.best_node(typical_outcomes.get(&observation).unwrap_or(&own));
                self.graph.nodes[node].edges.insert(observation, next);
            }
        }
    }
}
