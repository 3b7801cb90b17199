//! Tightening the upper bound where that matters most.
//!
//! An outcome's *slack* is how far its bound would stay above the lower bound if every node's gap were closed. The gap at
//! the start is the sum of the slacks, each times the flow that reaches it, plus what backups of the lower bound would
//! gain. So the outcomes with the largest such products get a new mixture, or else a node of their own.

use super::expansion::{Bounds, Expander, Successor};
use super::graph::{Choice, Graph, Mixture, Node, Outcome};
use super::interpolation::Interpolator;
use crate::model::OperatorModel;
use crate::planners::Vectors;
use crate::planners::informed::{InformedBound, greatest};
use crate::planners::points::Point;
use crate::workers::Workers;
use psr_gym_core::TabularModel;
use std::collections::BinaryHeap;

/// The most places that are refined at once.
const WIDEST_BATCH: usize = 32;

pub struct Refiner<'a> {
    model: &'a TabularModel,
    workers: &'a Workers,
    pub graph: Graph,
    expanders: Vec<Expander>,
    queue: BinaryHeap<Place>,
    pub work: usize,
}

/// A place to refine: an outcome of a node's action, or with none the node's best action, which is not worked out.
#[derive(Clone, Copy, PartialEq)]
struct Place {
    /// Its share of the gap.
    priority: f64,
    /// The discounted visits to it.
    flow: f64,
    node: usize,
    outcome: Option<(usize, usize)>,
}

impl Eq for Place {}

impl Ord for Place {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.priority.total_cmp(&other.priority)
    }
}

impl PartialOrd for Place {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

/// What refining a place has found.
enum Change {
    Actions(Vec<(usize, Choice)>),
    Outcome(Outcome),
    /// A node for the outcome, with the bound that its mixture gave.
    Node(Box<(Successor, Node, f64)>),
    Nothing,
}

impl<'a> Refiner<'a> {
    pub fn new(model: &'a TabularModel, informed: InformedBound, vectors: &Vectors, workers: &'a Workers) -> Self {
        let (mut graph, mut expanders) = (Graph::new(informed), Vec::new());
        expanders.resize_with(WIDEST_BATCH, Expander::default);
        for (chance, belief) in model.start_beliefs() {
            let (by_action, point) = (graph.informed.action_values(belief.entries()), Point::new(belief));
            let node = expanders[0].node(&point, by_action, Bounds { model, graph: &graph, vectors, negligible: 0.0 });
            let upper = node.choices[node.best].upper;
            let number = graph.push(point, node, upper);
            graph.starts.push((chance, number));
        }
        Self { model, workers, work: graph.informed.work, graph, expanders, queue: BinaryHeap::new() }
    }

    /// Queues the `count` places with the largest shares of the gap. Gives the least of their shares.
    /// The lower bounds of `reached` must be up to date.
    pub fn choose(&mut self, flows: &[f64], reached: &[usize], count: usize) -> f64 {
        let mut places: Vec<Place> = reached.iter().flat_map(|&node| self.places(node, flows[node])).collect();
        self.work += 60 * places.len();
        if places.len() > count {
            places.select_nth_unstable_by(count, |a, b| b.cmp(a));
            places.truncate(count);
        }
        self.queue = places.into();
        self.queue.iter().map(|place| place.priority).reduce(f64::min).unwrap_or(f64::INFINITY)
    }

    fn places(&self, node: usize, flow: f64) -> impl Iterator<Item = Place> {
        let (graph, action) = (&self.graph, self.graph.nodes[node].best);
        let choice = &graph.nodes[node].choices[action];
        let unknown =
            choice.outcomes.is_empty().then(|| Place { priority: flow * graph.gap(node), flow, node, outcome: None });
        let known = choice.outcomes.iter().enumerate().map(move |(at, outcome)| {
            let flow = flow * outcome.weight;
            Place { priority: flow * slack(outcome, graph), flow, node, outcome: Some((action, at)) }
        });
        known.chain(unknown).filter(|place| place.priority > 0.0)
    }

    /// Refines the next few places, and queues what follows them if that reaches `threshold`. Gives their number.
    pub fn refine(&mut self, vectors: &Vectors, negligible: f64, threshold: f64, most: usize) -> usize {
        let batch: Vec<Place> = std::iter::from_fn(|| self.queue.pop()).take(most.min(WIDEST_BATCH)).collect();
        let bounds = Bounds { model: self.model, graph: &self.graph, vectors, negligible };
        let (changes, work) = self.workers.map(&mut self.expanders[..batch.len()], |at, expander| {
            (look_at(batch[at], threshold, expander, bounds), expander.take_work())
        });
        self.work += work;

        for (&place, change) in batch.iter().zip(changes) {
            let opened = self.apply(place, change);
            self.work += self.graph.update(place.node);
            self.graph.index.set_gain(place.node, self.graph.gain(place.node));
            let following: Vec<Place> = opened.into_iter().flat_map(|node| self.places(node, place.flow)).collect();
            self.queue.extend(following.into_iter().filter(|next| next.priority >= threshold));
        }
        batch.len()
    }

    /// Gives the node whose best action is new, if there is one.
    fn apply(&mut self, place: Place, change: Change) -> Option<usize> {
        let (graph, mut opened) = (&mut self.graph, None);
        let outcome = match change {
            Change::Nothing => return None,
            Change::Outcome(outcome) => outcome,
            Change::Actions(choices) => {
                for (action, choice) in choices {
                    graph.bytes += choice.bytes();
                    graph.nodes[place.node].choices[action] = choice;
                }
                return Some(place.node);
            }
            Change::Node(found) => {
                let (successor, node, mixed) = *found;
                // Another place of the batch may have led to the same belief.
                let number = graph.find(&successor.point.belief).unwrap_or_else(|| {
                    let upper = mixed.min(node.choices[node.best].upper);
                    *opened.insert(graph.push(successor.point.clone(), node, upper))
                });
                let (weight, rest) = Interpolator::split_off(&successor.point.belief, &graph.points[number].belief);
                let states = successor.point.belief.support.iter().map(|&state| state as usize);
                let rest = greatest(&graph.informed.action_values(states.zip(rest)));
                successor.outcome(Mixture { parts: vec![(number as u32, weight)], rest }, self.model.problem().discount)
            }
        };
        let (action, at) = place.outcome?;
        graph.nodes[place.node].choices[action].outcomes[at] = outcome;
        opened
    }
}

fn slack(outcome: &Outcome, graph: &Graph) -> f64 {
    outcome.mixture.value(|node| graph.points[node].value) - outcome.lower
}

/// Tries a new mixture for a place. If its share of the gap would still reach `threshold`, it gets a node.
fn look_at(place: Place, threshold: f64, expander: &mut Expander, bounds: Bounds) -> Change {
    let graph = bounds.graph;
    let (node, belief) = (&graph.nodes[place.node], &graph.points[place.node].belief);
    let Some((action, at)) = place.outcome else { return Change::Actions(expander.settle(belief, node, bounds)) };
    let observation = node.choices[action].outcomes[at].observation as usize;
    let Some(successor) = expander.successors(belief, action, Some(observation), bounds).pop() else {
        return Change::Nothing;
    };

    let (mixture, by_action) = expander.mixture(&successor.point.belief, graph);
    let mixed = mixture.value(|node| graph.uppers[node]);
    let outcome = successor.outcome(mixture, bounds.model.problem().discount);
    if graph.find(&successor.point.belief).is_some() || place.flow * slack(&outcome, graph) < threshold {
        return Change::Outcome(outcome);
    }
    let node = expander.node(&successor.point, by_action, bounds);
    Change::Node(Box::new((successor, node, mixed)))
}
