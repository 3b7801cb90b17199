//! The upper bound, as a graph of beliefs in which each outcome of an action is a mixture of nodes.
//!
//! Mixtures keep their weights, so a lower value at one node reaches all the others in cheap sweeps.

use super::interpolation::Index;
use crate::model::Belief;
use crate::planners::informed::InformedBound;
use crate::planners::points::Point;
use crate::simd::argmax;
use rustc_hash::{FxHashMap, FxHasher};
use std::collections::VecDeque;
use std::hash::{Hash, Hasher};

/// Beliefs are one node if their entries agree in all but so many bits, which leaves ten digits of even the tiniest.
const IGNORED_BITS: u32 = 19;
/// Less flow than this is not passed on.
const LEAST_FLOW: f64 = 1e-10;
/// Nor is less than this share of what a node has passed on before.
const LEAST_NEW_SHARE: f64 = 0.01;

pub struct Graph {
    pub informed: InformedBound,
    pub nodes: Vec<Node>,
    /// Each node's belief, with its lower bound.
    pub points: Vec<Point>,
    /// Each node's upper bound.
    pub uppers: Vec<f64>,
    pub index: Index,
    places: FxHashMap<u64, u32>,
    /// The nodes of the starts, each after its chance.
    pub starts: Vec<(f64, usize)>,
    /// The memory in use, roughly.
    pub bytes: usize,
}

pub struct Node {
    /// The bound that the corners give.
    pub at_corners: f64,
    pub choices: Vec<Choice>,
    /// The action with the greatest bound.
    pub best: usize,
}

/// An action at a node.
pub struct Choice {
    pub upper: f64,
    pub reward: f64,
    /// Empty until the action has been the best.
    pub outcomes: Vec<Outcome>,
}

pub struct Outcome {
    pub observation: u32,
    /// Its chance times the discount.
    pub weight: f64,
    pub mixture: Mixture,
    /// The lower bound at the belief that follows, when it was last looked at.
    pub lower: f64,
}

/// An upper bound on the value of a belief: `Σ λᵢ U(nodeᵢ) + rest`.
#[derive(Clone)]
pub struct Mixture {
    pub parts: Vec<(u32, f64)>,
    pub rest: f64,
}

impl Mixture {
    pub fn value(&self, of_node: impl Fn(usize) -> f64) -> f64 {
        self.parts.iter().map(|&(node, weight)| weight * of_node(node as usize)).sum::<f64>() + self.rest
    }
}

impl Choice {
    /// Lowers the bound to what its outcomes now give, and gives the work that this took.
    pub fn update(&mut self, uppers: &[f64]) -> usize {
        if self.outcomes.is_empty() {
            return 0;
        }
        let future: f64 =
            self.outcomes.iter().map(|outcome| outcome.weight * outcome.mixture.value(|node| uppers[node])).sum();
        self.upper = self.upper.min(self.reward + future);
        self.outcomes.iter().map(|outcome| 30 + 4 * outcome.mixture.parts.len()).sum()
    }

    pub fn bytes(&self) -> usize {
        let of_outcome = |outcome: &Outcome| size_of::<Outcome>() + size_of_val(&outcome.mixture.parts[..]) + 32;
        size_of::<Self>() + self.outcomes.iter().map(of_outcome).sum::<usize>()
    }
}

impl Node {
    pub fn best_action(&self) -> usize {
        argmax(self.choices.iter().map(|choice| choice.upper))
    }
}

impl Graph {
    pub fn new(informed: InformedBound) -> Self {
        let (index, (nodes, points, uppers, places, starts)) = (Index::new(&informed.corners), Default::default());
        Self { informed, nodes, points, uppers, index, places, starts, bytes: 0 }
    }

    /// The bound at the start.
    pub fn upper(&self) -> f64 {
        self.starts.iter().map(|&(chance, node)| chance * self.uppers[node]).sum()
    }

    /// How far a node's bounds are apart.
    pub fn gap(&self, node: usize) -> f64 {
        self.uppers[node] - self.points[node].value
    }

    /// How far a node's bound is below that of the corners.
    pub fn gain(&self, node: usize) -> f64 {
        self.nodes[node].at_corners - self.uppers[node]
    }

    /// The node of this very belief, if there is one.
    pub fn find(&self, belief: &Belief) -> Option<usize> {
        let node = *self.places.get(&key(belief))? as usize;
        (self.points[node].belief.support == belief.support).then_some(node)
    }

    pub fn push(&mut self, point: Point, node: Node, upper: f64) -> usize {
        self.bytes += 200 + 12 * point.belief.values.len() + node.choices.iter().map(Choice::bytes).sum::<usize>();
        self.places.insert(key(&point.belief), self.nodes.len() as u32);
        self.index.push(&point.belief, node.at_corners - upper);
        self.nodes.push(node);
        self.points.push(point);
        self.uppers.push(upper);
        self.nodes.len() - 1
    }

    /// Puts a `node` that was worked out anew in the place of one with the same belief.
    pub fn replace(&mut self, number: usize, node: Node) {
        let bytes = |node: &Node| node.choices.iter().map(Choice::bytes).sum::<usize>();
        self.bytes = (self.bytes + bytes(&node)).saturating_sub(bytes(&self.nodes[number]));
        self.uppers[number] = self.uppers[number].min(node.choices[node.best].upper);
        self.nodes[number] = node;
        self.index.set_gain(number, self.gain(number));
    }

    /// Lowers a node's bound to that of its best action, and gives the work that this took.
    /// Bounds only fall, so an action that is not the best need not be brought up to date.
    pub fn update(&mut self, number: usize) -> usize {
        let (node, mut work) = (&mut self.nodes[number], 20);
        for _ in 0..node.choices.len() {
            let updated = node.best;
            work += node.choices[updated].update(&self.uppers) + 4 * node.choices.len();
            node.best = node.best_action();
            if node.best == updated {
                break;
            }
        }
        self.uppers[number] = self.uppers[number].min(node.choices[node.best].upper);
        work
    }

    /// Updates `nodes`, the last first. Gives the largest fall, and the work.
    pub fn sweep(&mut self, nodes: &[usize]) -> (f64, usize) {
        let (mut largest_fall, mut work) = (0.0f64, 0);
        for &node in nodes.iter().rev() {
            let before = self.uppers[node];
            work += self.update(node);
            largest_fall = largest_fall.max(before - self.uppers[node]);
        }
        (largest_fall, work)
    }

    pub fn update_index(&mut self) {
        (0..self.nodes.len()).for_each(|node| self.index.set_gain(node, self.gain(node)));
    }

    /// The discounted visits to each node under the best actions, and the nodes that have any, as they were reached.
    /// Also gives the work, which stops at about `most_work` once every node has been reached.
    pub fn flows(&self, most_work: usize) -> (Vec<f64>, Vec<usize>, usize) {
        let (mut flows, mut pending) = (vec![0.0; self.nodes.len()], vec![0.0; self.nodes.len()]);
        self.starts.iter().for_each(|&(chance, node)| pending[node] = chance);
        let mut queue: VecDeque<usize> = self.starts.iter().map(|start| start.1).collect();
        let (mut reached, mut work) = (Vec::new(), 0);
        while let Some(node) = queue.pop_front() {
            let flow = std::mem::take(&mut pending[node]);
            let is_new = flows[node] == 0.0;
            flows[node] += flow;
            if is_new {
                reached.push(node);
            } else if work > most_work || flow < LEAST_NEW_SHARE * flows[node] {
                continue;
            }
            for outcome in &self.nodes[node].choices[self.nodes[node].best].outcomes {
                for &(next, weight) in &outcome.mixture.parts {
                    let waiting = &mut pending[next as usize];
                    let was_queued = *waiting > LEAST_FLOW;
                    *waiting += flow * outcome.weight * weight;
                    if !was_queued && *waiting > LEAST_FLOW {
                        queue.push_back(next as usize);
                    }
                }
                work += 40 + 10 * outcome.mixture.parts.len();
            }
        }
        (flows, reached, work)
    }
}

pub fn key(belief: &Belief) -> u64 {
    let mut hasher = FxHasher::default();
    for (state, chance) in belief.entries() {
        let rounded = (chance.to_bits() + (1 << (IGNORED_BITS - 1))) >> IGNORED_BITS;
        (state, rounded).hash(&mut hasher);
    }
    hasher.finish()
}
