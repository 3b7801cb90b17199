//! The tree of one search, which grows where that may narrow the root's bounds most (AEMS2; Ross and Chaib-draa 2007).

use super::belief::Belief;
use super::growth::{Expansion, Growth, Outcome};
use crate::simd::argmax;
use crate::workers::Workers;
use psr_gym_core::Result;
use std::ops::Range;

const LOWER: usize = 0;
const UPPER: usize = 1;
/// Leaves grow together, so that threads can share them: one for each so many that have grown, up to a limit.
const GROWN_PER_BATCHED: usize = 16;
const LARGEST_BATCH: usize = 256;
/// A node takes about as much memory as this many particles.
const NODE_SIZE: usize = 8;
/// Estimates that agree with each other still get this margin, so that the tree grows evenly until it finds a reward.
const LEAST_MARGIN: f64 = 1e-9;

/// A node is a choice among actions, or among the observations of one.
enum Kind {
    Belief(Belief),
    Action { action: usize, reward: f64 },
}

struct Node {
    kind: Kind,
    parent: usize,
    children: Range<usize>,
    /// Of a belief, its chance after its action. Of an action, the chance that the episode goes on.
    chance: f64,
    /// The discounted chance of coming here, if the actions on the way are taken.
    reach: f64,
    /// The values of its particles. For an action, those after its step.
    leaf: [f64; 2],
    bounds: [f64; 2],
    /// The greatest gap of a leaf that the upper bounds' best actions lead to, times its reach from here.
    promise: f64,
}

/// What has followed a leaf.
enum Grown {
    Actions(Expansion),
    Outcomes(Vec<Outcome>),
}

pub struct Tree<'a> {
    growth: Growth<'a>,
    /// The root is first, and each node comes after its parent.
    nodes: Vec<Node>,
    /// The count, sum and squares of the expansions' residuals.
    residuals: [f64; 3],
    /// What is added to a leaf's one estimate to make bounds of it.
    margins: [f64; 2],
    /// The steps over which residuals add up.
    horizon: f64,
    grown: usize,
    /// The calls of the simulator so far.
    pub work: usize,
    /// The memory that it takes, in particles.
    pub stored: usize,
}

impl<'a> Tree<'a> {
    pub fn new(growth: Growth<'a>, belief: Belief, allowed: Option<&[bool]>, horizon: f64) -> Result<Self> {
        let expansion = growth.expand(&belief, 1.0, allowed)?;
        let nodes = vec![Node::new(Kind::Belief(belief), 0, 1.0, 1.0, [0.0; 2])];
        let work = expansion.work;
        let mut tree =
            Self { growth, nodes, residuals: [0.0; 3], margins: [0.0; 2], horizon, grown: 0, work, stored: 0 };
        tree.attach(0, Grown::Actions(expansion));
        Ok(tree)
    }

    /// Each action that was tried at the root, with the middle of its bounds.
    pub fn action_values(&self) -> impl Iterator<Item = (usize, f64)> {
        self.nodes[self.nodes[0].children.clone()].iter().filter_map(|node| match node.kind {
            Kind::Action { action, .. } => Some((action, node.bounds[LOWER].midpoint(node.bounds[UPPER]))),
            Kind::Belief(_) => None,
        })
    }

    /// Whether growing could still change the choice.
    pub fn is_open(&self) -> bool {
        let root = &self.nodes[0];
        let rivals = self.nodes[root.children.clone()].iter().filter(|node| node.bounds[UPPER] >= root.bounds[LOWER]);
        root.promise > 0.0 && rivals.count() > 1
    }

    /// Grows a batch of leaves. A call of the simulator costs `workers` so many multiplications.
    pub fn grow(&mut self, workers: &Workers, call_cost: usize) -> Result<()> {
        let mut batch = Vec::new();
        while batch.len() <= (self.grown / GROWN_PER_BATCHED).min(LARGEST_BATCH) && self.nodes[0].promise > 0.0 {
            // Until it has grown, a leaf counts as no better than its lower bound, so that the next is another.
            let leaf = self.most_promising();
            self.nodes[leaf].bounds[UPPER] = self.nodes[leaf].bounds[LOWER];
            self.nodes[leaf].promise = 0.0;
            self.back_up_from(self.nodes[leaf].parent);
            batch.push(leaf);
        }

        let (results, _) = workers.map(&mut batch, |_, &mut leaf| {
            let result = self.follow(leaf);
            let cost = result.as_ref().map_or(0, |(_, work)| work * call_cost);
            (result, cost)
        });
        for (leaf, result) in batch.into_iter().zip(results) {
            let (grown, work) = result?;
            self.work += work;
            self.attach(leaf, grown);
        }
        Ok(())
    }

    fn most_promising(&self) -> usize {
        let mut at = 0;
        while !self.nodes[at].children.is_empty() {
            let children = self.nodes[self.nodes[at].children.clone()].iter();
            let best = match self.nodes[at].kind {
                Kind::Belief(_) => argmax(children.map(|child| child.bounds[UPPER])),
                Kind::Action { .. } => argmax(children.map(|child| child.chance * child.promise)),
            };
            at = self.nodes[at].children.start + best;
        }
        at
    }

    /// What follows a leaf, and the work of finding it.
    fn follow(&self, leaf: usize) -> Result<(Grown, usize)> {
        let node = &self.nodes[leaf];
        match (&node.kind, &self.nodes[node.parent].kind) {
            (Kind::Belief(belief), _) => {
                let expansion = self.growth.expand(belief, node.reach, None)?;
                let work = expansion.work;
                Ok((Grown::Actions(expansion), work))
            }
            (&Kind::Action { action, .. }, Kind::Belief(belief)) => {
                self.growth.split(belief, action).map(|(outcomes, work)| (Grown::Outcomes(outcomes), work))
            }
            _ => unreachable!("an action follows a belief"),
        }
    }

    fn attach(&mut self, parent: usize, grown: Grown) {
        let (first, reach) = (self.nodes.len(), self.nodes[parent].reach);
        match grown {
            Grown::Actions(Expansion { belief, actions, residual, .. }) => {
                self.stored += belief.len() + NODE_SIZE * actions.len();
                self.nodes[parent].kind = Kind::Belief(belief);
                self.residuals
                    .iter_mut()
                    .zip([1.0, residual, residual * residual])
                    .for_each(|(sum, term)| *sum += term);
                for tried in actions {
                    let kind = Kind::Action { action: tried.action, reward: tried.reward };
                    self.nodes.push(Node::new(kind, parent, tried.mass, reach, tried.later));
                }
            }
            Grown::Outcomes(outcomes) => {
                if outcomes.is_empty() {
                    (self.nodes[parent].chance, self.nodes[parent].leaf) = (0.0, [0.0; 2]);
                }
                for Outcome { belief, chance, values } in outcomes {
                    self.stored += belief.len() + NODE_SIZE;
                    let reach = reach * self.growth.discount * chance;
                    self.nodes.push(Node::new(Kind::Belief(belief), parent, chance, reach, values));
                }
            }
        }
        self.nodes[parent].children = first..self.nodes.len();
        (first..self.nodes.len()).for_each(|child| self.back_up(child));
        self.back_up_from(parent);

        self.grown += 1;
        if self.grown.is_power_of_two() && !self.growth.leaves.has_bounds() {
            self.calibrate();
        }
    }

    /// One estimate is taken to be out, at every step to come, by the mean of its residuals, give or take their size
    /// (Thayer et al. 2011). Deep and shallow leaves are then alike, whether it errs high or low.
    fn calibrate(&mut self) {
        let [count, sum, squares] = self.residuals;
        let size = (squares / count).sqrt().max(LEAST_MARGIN);
        self.margins = [-size, size].map(|side| self.horizon * (sum / count + side));
        (0..self.nodes.len()).rev().for_each(|at| self.back_up(at));
    }

    fn back_up_from(&mut self, mut at: usize) {
        while at > 0 {
            self.back_up(at);
            at = self.nodes[at].parent;
        }
        self.back_up(0);
    }

    /// Bellman's equation, for both bounds.
    fn back_up(&mut self, at: usize) {
        let node = &self.nodes[at];
        let children = &self.nodes[node.children.clone()];
        let discount = self.growth.discount;
        let with_gap = |bounds: [f64; 2]| (bounds, bounds[UPPER] - bounds[LOWER]);
        let (bounds, promise) = match node.kind {
            Kind::Belief(_) if children.is_empty() => {
                with_gap([LOWER, UPPER].map(|side| node.leaf[side] + self.margins[side]))
            }
            Kind::Action { reward, .. } if children.is_empty() => with_gap(
                [LOWER, UPPER].map(|side| reward + discount * (node.leaf[side] + node.chance * self.margins[side])),
            ),
            Kind::Belief(_) => {
                let boldest = &children[argmax(children.iter().map(|child| child.bounds[UPPER]))];
                let lower = children.iter().map(|child| child.bounds[LOWER]).fold(f64::MIN, f64::max);
                ([lower, boldest.bounds[UPPER]], boldest.promise)
            }
            Kind::Action { reward, .. } => {
                let later = |side: usize| children.iter().map(|child| child.chance * child.bounds[side]).sum::<f64>();
                let promise = children.iter().map(|child| child.chance * child.promise).fold(0.0, f64::max);
                ([LOWER, UPPER].map(|side| reward + discount * later(side)), discount * promise)
            }
        };
        (self.nodes[at].bounds, self.nodes[at].promise) = (bounds, promise);
    }
}

impl Node {
    fn new(kind: Kind, parent: usize, chance: f64, reach: f64, leaf: [f64; 2]) -> Self {
        Self { kind, parent, children: 0..0, chance, reach, leaf, bounds: leaf, promise: 0.0 }
    }
}
