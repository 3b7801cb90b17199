//! Backward induction on the upper bound, in a model whose state holds a clock.
//!
//! A node helps only those of the step before it. So a search from the start must cross every step before any gains
//! come back, and spreads without end on its way. But the beliefs that matter at one step mostly matter at all, so
//! now and then those get a node at every step, the last first.

use super::expansion::{Bounds, Expander};
use super::graph::{Graph, Node, key};
use crate::model::{Belief, OperatorModel};
use crate::planners::Vectors;
use crate::planners::points::Point;
use psr_gym_core::TabularModel;
use rustc_hash::FxHashMap;

/// The beliefs of the first pass. Each later one has twice as many.
const FIRST_BELIEFS: usize = 16;
/// A pass may make this many nodes for each that the search has made since the last.
const NODES_PER_SEARCHED: usize = 16;

pub struct Induction<'a> {
    model: &'a TabularModel,
    pub steps: usize,
    /// Those of one step.
    states: usize,
    beliefs: usize,
    nodes_after_last: usize,
    expander: Expander,
}

/// What one pass works on.
pub struct Pass {
    /// Over the states of the first step.
    beliefs: Vec<Belief>,
    /// The nodes that each step had before.
    nodes: Vec<Vec<usize>>,
}

impl<'a> Induction<'a> {
    pub fn new(model: &'a TabularModel, steps: usize) -> Self {
        let states = model.dimension() / (steps + 1);
        Self { model, steps, states, beliefs: FIRST_BELIEFS, nodes_after_last: 0, expander: Expander::default() }
    }

    /// A pass over the beliefs with the greatest `flows` at all steps together, if one is due.
    pub fn due(&mut self, graph: &Graph, flows: &[f64]) -> Option<Pass> {
        let searched = graph.nodes.len() - self.nodes_after_last;
        if NODES_PER_SEARCHED * searched < self.steps * (self.states + self.beliefs) {
            return None;
        }

        let mut nodes = vec![Vec::new(); self.steps + 1];
        let mut pooled: FxHashMap<u64, (f64, Belief)> = FxHashMap::default();
        for (node, Point { belief, .. }) in graph.points.iter().enumerate() {
            nodes[belief.support[0] as usize / self.states].push(node);
            if belief.support.len() > 1 && flows.get(node) > Some(&0.0) {
                let unclocked = self.at_step(belief, 0);
                pooled.entry(key(&unclocked)).or_insert((0.0, unclocked)).0 += flows[node];
            }
        }
        let mut ranked: Vec<(f64, Belief)> = pooled.into_values().collect();
        ranked.sort_by(|first, second| second.0.total_cmp(&first.0));
        let beliefs = ranked.into_iter().take(self.beliefs).map(|(_, belief)| belief).collect();
        self.beliefs *= 2;
        Some(Pass { beliefs, nodes })
    }

    /// Works out one step anew, from the next. Gives the work that this took.
    pub fn back_up(&mut self, pass: &Pass, step: usize, graph: &mut Graph, vectors: &Vectors) -> usize {
        // What no node covers of a belief is counted at its corners, so those come first.
        for state in step * self.states..(step + 1) * self.states {
            let node = self.node(&Point::new(Belief::sparse([(state, 1.0)])), graph, vectors);
            graph.informed.lower(state, node.choices.iter().map(|choice| choice.upper));
        }
        for &number in &pass.nodes[step] {
            let node = self.node(&graph.points[number], graph, vectors);
            graph.replace(number, node);
        }

        let mut work = 0;
        for belief in &pass.beliefs {
            let mut point = Point::new(self.at_step(belief, step));
            if graph.find(&point.belief).is_none() {
                work += point.refresh(vectors);
                let node = self.node(&point, graph, vectors);
                let upper = node.choices[node.best].upper;
                graph.push(point, node, upper);
            }
        }
        self.nodes_after_last = graph.nodes.len();
        work + self.expander.take_work()
    }

    fn node(&mut self, point: &Point, graph: &Graph, vectors: &Vectors) -> Node {
        let by_action = graph.informed.action_values(point.belief.entries());
        self.expander.node(point, by_action, Bounds { model: self.model, graph, vectors, negligible: 0.0 })
    }

    fn at_step(&self, belief: &Belief, step: usize) -> Belief {
        Belief::sparse(belief.entries().map(|(state, chance)| (step * self.states + state % self.states, chance)))
    }
}
