//! The point-based backup (Boots et al., Eq. 13): `η_a + γ Σ_o B_aoᵀ α_o`, with each `α_o` the best
//! vector for the successor of one belief.

use super::Vectors;
use super::low_rank::LowRank;
use super::points::Point;
use crate::model::{Belief, OperatorModel, Successors};

pub struct Backup {
    discount: f64,
    /// One per observation. Its best vector stands in where a successor is impossible or untrusted.
    pub anchors: Vec<Point>,
    pub successors: Successors,
    /// The observations with a trusted successor, each with its best vector.
    trial: Vec<(usize, usize)>,
    /// The same for the best action of the last [`best_action`](Self::best_action).
    pub chosen: Vec<(usize, usize)>,
    low_rank: Option<LowRank>,
}

impl Backup {
    pub fn new(model: &dyn OperatorModel, discount: f64) -> Self {
        let anchors = model.anchors().into_iter().map(Point::new).collect();
        let low_rank = LowRank::new(model);
        Self { discount, anchors, low_rank, successors: Successors::default(), trial: Vec::new(), chosen: Vec::new() }
    }

    /// The multiplications so far, roughly.
    pub fn work(&self) -> usize {
        self.successors.work
    }

    pub fn spend(&mut self, work: usize) {
        self.successors.work += work;
    }

    /// `Q(b, a)`, looking one step ahead (Eq. 12).
    pub fn action_value(
        &mut self,
        model: &dyn OperatorModel,
        vectors: &Vectors,
        belief: &Belief,
        action: usize,
    ) -> f64 {
        let reward = belief.dot(model.reward_vector(action));
        if let Some(low_rank) = &self.low_rank {
            self.successors.work += low_rank.work(vectors);
            return reward + self.discount * low_rank.future(vectors, belief, action);
        }
        model.successors(belief, action, &mut self.successors);
        self.trial.clear();
        let Successors { outcomes, entries, work, .. } = &mut self.successors;
        let mut future = 0.0;
        for outcome in outcomes.iter() {
            if outcome.entries.is_empty() {
                let anchor = &mut self.anchors[outcome.observation];
                *work += anchor.refresh(vectors);
                future += outcome.probability * anchor.value;
            } else {
                let (index, score) = vectors.best(&entries[outcome.entries.clone()], 0);
                *work += vectors.search_work(outcome.entries.len(), 0);
                self.trial.push((outcome.observation, index));
                future += f64::from(score);
            }
        }
        reward + self.discount * future
    }

    /// The best action and its value. `ceilings`, if not empty, bound each action's value from above,
    /// and actions that cannot reach `floor` or the best so far are skipped.
    pub fn best_action(
        &mut self,
        model: &dyn OperatorModel,
        vectors: &Vectors,
        belief: &Belief,
        ceilings: &[Vec<f64>],
        floor: f64,
    ) -> (usize, f64) {
        let mut best = (0, f64::NEG_INFINITY);
        self.chosen.clear();
        for action in 0..model.action_count() {
            if ceilings.get(action).is_some_and(|ceiling| belief.dot(ceiling) < best.1.max(floor)) {
                continue;
            }
            let value = self.action_value(model, vectors, belief, action);
            if value > best.1 {
                best = (action, value);
                std::mem::swap(&mut self.chosen, &mut self.trial);
            }
        }
        if let Some(low_rank) = self.low_rank.as_ref().filter(|_| best.1 > floor) {
            low_rank.choose(vectors, belief, best.0, &mut self.chosen);
        }
        best
    }

    /// The vector of `action`, which the last [`best_action`](Self::best_action) gave with a value above its floor.
    pub fn vector(&mut self, model: &dyn OperatorModel, vectors: &Vectors, action: usize) -> Vec<f64> {
        self.successors.work += self.anchors.iter_mut().map(|anchor| anchor.refresh(vectors)).sum::<usize>();
        let mut following: Vec<&[f64]> = self.anchors.iter().map(|anchor| vectors.vector(anchor.best)).collect();
        self.chosen.iter().for_each(|&(observation, index)| following[observation] = vectors.vector(index));
        let (mut vector, work) = model.back_project(action, &following);
        self.spend(work + 10 * vector.len());
        vector
            .iter_mut()
            .zip(model.reward_vector(action))
            .for_each(|(value, reward)| *value = reward + self.discount * *value);
        vector
    }
}
