//! Working out new parts of the graph. This only reads it, so threads can do it side by side.

use super::graph::{Choice, Graph, Mixture, Node, Outcome};
use super::interpolation::Interpolator;
use crate::model::{Belief, Successors};
use crate::planners::Vectors;
use crate::planners::informed::greatest;
use crate::planners::points::Point;
use psr_gym_core::TabularModel;

/// The negligible states of a belief have at most this chance together.
const HEAVIEST_TAIL: f64 = 0.01;
/// A mixture of one node that leaves less than this over is that node's own belief.
const LEAST_REST: f64 = 1e-6;

/// What an expansion reads.
#[derive(Clone, Copy)]
pub struct Bounds<'a> {
    pub model: &'a TabularModel,
    pub graph: &'a Graph,
    pub vectors: &'a Vectors,
    /// A state less likely than this is left out of a belief, and counted at its informed bound.
    /// One such state in a node would keep it out of most mixtures.
    pub negligible: f64,
}

/// The belief that follows an action and an observation.
pub struct Successor {
    observation: usize,
    chance: f64,
    /// Without its negligible states.
    pub point: Point,
    /// The chance of the other states, and the most that the negligible ones add to the value.
    kept: f64,
    tail: f64,
}

/// The space that one thread works in.
#[derive(Default)]
pub struct Expander {
    successors: Successors,
    interpolator: Interpolator,
}

impl Successor {
    /// The outcome, given a mixture for the belief that was kept.
    pub fn outcome(&self, Mixture { mut parts, rest }: Mixture, discount: f64) -> Outcome {
        parts.iter_mut().for_each(|part| part.1 *= self.kept);
        let mixture = Mixture { parts, rest: self.kept * rest + self.tail };
        Outcome {
            observation: self.observation as u32,
            weight: discount * self.chance,
            mixture,
            lower: self.point.value,
        }
    }
}

impl Expander {
    pub fn take_work(&mut self) -> usize {
        std::mem::take(&mut self.interpolator.work)
    }

    /// A node for `point`, with its best action worked out. `by_action` bounds each of its actions.
    pub fn node(&mut self, point: &Point, by_action: Vec<f64>, bounds: Bounds) -> Node {
        let choice = |(action, upper)| Choice {
            upper,
            reward: point.belief.dot(bounds.model.expected_rewards(action)),
            outcomes: Vec::new(),
        };
        let choices: Vec<Choice> = by_action.into_iter().enumerate().map(choice).collect();
        self.interpolator.work += 4 * choices.len() * point.belief.values.len();
        let mut node = Node { at_corners: bounds.graph.informed.at_corners(&point.belief), choices, best: 0 };
        for (action, choice) in self.settle(&point.belief, &node, bounds) {
            node.choices[action] = choice;
        }
        node.best = node.best_action();
        node
    }

    /// Works out the best action of `node`, then whichever is best after that, until one that is worked out is the best.
    pub fn settle(&mut self, belief: &Belief, node: &Node, bounds: Bounds) -> Vec<(usize, Choice)> {
        let mut uppers: Vec<f64> = node.choices.iter().map(|choice| choice.upper).collect();
        let mut done: Vec<(usize, Choice)> = Vec::new();
        loop {
            let action = crate::simd::argmax(uppers.iter().copied());
            if !node.choices[action].outcomes.is_empty() || done.iter().any(|known| known.0 == action) {
                return done;
            }
            let successors = self.successors(belief, action, None, bounds);
            let outcome = |successor: &Successor| {
                let (mixture, _) = self.mixture(&successor.point.belief, bounds.graph);
                successor.outcome(mixture, bounds.model.problem().discount)
            };
            let outcomes = successors.iter().map(outcome).collect();
            let mut choice = Choice { outcomes, ..node.choices[action] };
            choice.update(&bounds.graph.uppers);
            uppers[action] = choice.upper;
            done.push((action, choice));
        }
    }

    /// The beliefs that `action` leads to, or only that of one `observation`, each with its lower bound.
    pub fn successors(
        &mut self,
        belief: &Belief,
        action: usize,
        observation: Option<usize>,
        bounds: Bounds,
    ) -> Vec<Successor> {
        let wanted = |seen: usize, mass: f64| mass > 0.0 && observation.is_none_or(|only| only == seen);
        let (found, mut work) = self.successors.split(bounds.model, belief, action, wanted);

        let mut successor = |(observation, masses): (usize, Belief)| {
            let chance: f64 = masses.values.iter().sum();
            let least = chance * bounds.negligible.min(HEAVIEST_TAIL / masses.values.len() as f64);
            let kept: f64 = masses.values.iter().filter(|&&mass| mass >= least).sum();
            let tail: f64 = masses
                .entries()
                .filter(|entry| entry.1 < least)
                .map(|(state, mass)| mass * bounds.graph.informed.corners[state])
                .sum();
            let mut point = Point::new(Belief::sparse(
                masses.entries().filter(|entry| entry.1 >= least).map(|(state, mass)| (state, mass / kept)),
            ));
            work += point.refresh(bounds.vectors) + 60 * masses.values.len() + 1000;
            Successor { observation, chance, point, kept: kept / chance, tail: tail / chance }
        };
        let all = found.into_iter().map(&mut successor).collect();
        self.interpolator.work += work;
        all
    }

    /// A bound on the value of `belief`, and one on each action's.
    pub fn mixture(&mut self, belief: &Belief, graph: &Graph) -> (Mixture, Vec<f64>) {
        let informed = |masses: &[f64]| {
            graph.informed.action_values(belief.entries().zip(masses).map(|((state, _), &mass)| (state, mass)))
        };
        let (parts, rest) = match graph.find(belief) {
            Some(node) => {
                let (weight, rest) = Interpolator::split_off(belief, &graph.points[node].belief);
                (vec![(node as u32, weight)], rest)
            }
            None => self.interpolator.split(belief, &graph.index, &graph.points, |node| graph.gain(node)),
        };
        let (mut by_action, alone) = (informed(&rest), informed(&belief.values));
        self.interpolator.work += (4 * alone.len() + 20) * belief.values.len();
        let is_exact = rest.iter().sum::<f64>() < LEAST_REST && parts.len() == 1;
        let mixture = Mixture { parts, rest: greatest(&by_action) };

        for &(node, weight) in &mixture.parts {
            let choices = &graph.nodes[node as usize].choices;
            by_action.iter_mut().zip(choices).for_each(|(sum, choice)| *sum += weight * choice.upper);
        }
        by_action.iter_mut().zip(&alone).for_each(|(mixed, alone)| *mixed = mixed.min(*alone));
        let is_better = is_exact || mixture.value(|node| graph.uppers[node]) <= greatest(&alone);
        (if is_better { mixture } else { Mixture { parts: Vec::new(), rest: greatest(&alone) } }, by_action)
    }
}
