//! The point-based backup (Boots et al., Eq. 13): `η_a + γ Σ_o B_aoᵀ α_o`, with each `α_o` the best
//! vector for the successor of one belief.

use super::Vectors;
use super::dense::DenseSearch;
use super::points::Point;
use crate::model::{Belief, OperatorModel, Operators, Successors};
use psr_gym_core::TabularModel;
use rustc_hash::FxHashMap;

/// The error of a backup in single precision, as a share of the values.
const SINGLE_ROUNDING: f64 = 4.0 * f32::EPSILON as f64;

/// How far a backup in single precision may be off, among values of this size. It holds nothing of very small ones.
pub fn single_error(size: f64) -> f64 {
    (SINGLE_ROUNDING * size.abs()).max(f64::from(f32::MIN_POSITIVE) / SINGLE_ROUNDING)
}

pub struct Backup {
    discount: f64,
    /// One per observation. Its best vector stands in where a successor is impossible or very rare.
    pub anchors: Vec<Point>,
    /// The observations that may follow the best action of the last search, each with its best vector.
    pub chosen: Vec<(usize, usize)>,
    /// The multiplications so far, roughly.
    pub work: usize,
    successors: Successors,
    dense: Option<DenseSearch>,
}

impl Backup {
    pub fn new(model: &dyn OperatorModel, discount: f64) -> Self {
        let anchors = model.anchors().into_iter().map(Point::new).collect();
        Self { discount, anchors, chosen: Vec::new(), work: 0, successors: Successors::default(), dense: None }
    }

    /// So many backups that neglect no outcome, however rare.
    pub fn exact(model: &TabularModel, count: usize) -> Vec<Self> {
        let anchors: Vec<Point> = model.anchors().into_iter().map(Point::new).collect();
        let (discount, chosen) = (model.problem().discount, Vec::new);
        let one = |_| Self {
            discount,
            anchors: anchors.clone(),
            chosen: chosen(),
            work: 0,
            successors: Successors::exact(),
            dense: None,
        };
        (0..count).map(one).collect()
    }

    /// `Q(b, a)` for each action, looking one step ahead (Eq. 12).
    ///
    /// `ceiling` bounds each action's value from above. An action that cannot reach
    /// `floor`, or the best action before it, is then skipped and given −∞.
    pub fn action_values(
        &mut self,
        model: &dyn OperatorModel,
        vectors: &Vectors,
        belief: &Belief,
        ceiling: &dyn Fn(usize) -> f64,
        floor: f64,
    ) -> Vec<f64> {
        if let Operators::Dense(tpsr) = model.operators() {
            self.work += self.dense.get_or_insert_with(|| DenseSearch::new(tpsr)).run(vectors, &belief.values);
        }
        let mut values = vec![f64::NEG_INFINITY; model.action_count()];
        let (mut best, mut chosen) = (f64::NEG_INFINITY, Vec::new());
        for (action, value) in values.iter_mut().enumerate() {
            if ceiling(action) < best.max(floor) {
                continue;
            }
            chosen.clear();
            let future = match model.tabular() {
                Some(tables) if vectors.is_precise => self.precise_future(tables, vectors, belief, action, &mut chosen),
                Some(tables) => self.sparse_future(tables, vectors, belief, action, &mut chosen),
                None => self.dense.as_ref().map_or(0.0, |search| search.future(action, &mut chosen)),
            };
            *value = belief.dot(model.reward_vector(action)) + self.discount * future;
            if *value > best {
                best = *value;
                std::mem::swap(&mut self.chosen, &mut chosen);
            }
        }
        values
    }

    /// How far an action value of about `size` may be off. Only an exact backup allows for that.
    pub fn error(&self, size: f64) -> f64 {
        if self.successors.is_exact { single_error(size) } else { 0.0 }
    }

    /// The vector of `action`, which was the best in the last call of [`action_values`](Self::action_values).
    pub fn vector(&mut self, model: &dyn OperatorModel, vectors: &Vectors, action: usize, group: usize) -> Vec<f64> {
        if let Some(tables) = model.tabular().filter(|_| vectors.group_count() > 1) {
            return self.vector_in_group(tables, vectors, action, group);
        }
        self.work += self.anchors.iter_mut().map(|anchor| anchor.refresh(vectors)).sum::<usize>();
        let mut following: Vec<&[f64]> = self.anchors.iter().map(|anchor| vectors.vector(anchor.best)).collect();
        for &(observation, index) in &self.chosen {
            following[observation] = vectors.vector(index);
        }
        let (future, work) = model.back_project(action, &following);
        self.work += work + 10 * future.len();
        model.reward_vector(action).iter().zip(future).map(|(reward, future)| reward + self.discount * future).collect()
    }

    /// The same over the states of one group. Few of all the observations can follow from there.
    fn vector_in_group(&mut self, tables: &TabularModel, vectors: &Vectors, action: usize, group: usize) -> Vec<f64> {
        let (size, mut following) = (vectors.dimension(), FxHashMap::default());
        let piece = |index: usize| (vectors.vector(index), vectors.group(index) * size);
        following.extend(self.chosen.iter().map(|&(observation, index)| (observation, piece(index))));

        let mut value = |state: usize| {
            let mut future = 0.0;
            for &(next, moved) in tables.transitions(action, state) {
                for &(observation, shown) in tables.observations(action, next) {
                    let (vector, first) = *following.entry(observation).or_insert_with(|| {
                        self.work += self.anchors[observation].refresh(vectors);
                        piece(self.anchors[observation].best)
                    });
                    future += moved * shown * vector[next - first];
                    self.work += 30;
                }
            }
            tables.expected_rewards(action)[state] + self.discount * future
        };
        (group * size..(group + 1) * size).map(&mut value).collect()
    }

    /// Like [`sparse_future`](Self::sparse_future), in double precision.
    fn precise_future(
        &mut self,
        tables: &TabularModel,
        vectors: &Vectors,
        belief: &Belief,
        action: usize,
        chosen: &mut Vec<(usize, usize)>,
    ) -> f64 {
        let mut future = 0.0;
        for (observation, masses) in self.successors.by_observation(tables, belief, action) {
            let (index, value) = vectors.best_at(&masses, 0);
            self.work += vectors.search_work(vectors.serving(&masses).len(), masses.values.len(), 0) + 1000;
            chosen.push((observation, index));
            future += value;
        }
        future
    }

    /// `Σ_o max_α α · B_ao b`, over the observations that the tables allow.
    fn sparse_future(
        &mut self,
        tables: &TabularModel,
        vectors: &Vectors,
        belief: &Belief,
        action: usize,
        chosen: &mut Vec<(usize, usize)>,
    ) -> f64 {
        self.work += self.successors.find(tables, belief, action);
        let mut future = 0.0;
        for outcome in &self.successors.outcomes {
            if outcome.entries.is_empty() {
                let anchor = &mut self.anchors[outcome.observation];
                self.work += anchor.refresh(vectors);
                future += outcome.probability * anchor.value;
            } else {
                let (index, score, work) = vectors.best(&self.successors.entries[outcome.entries.clone()], 0);
                self.work += work;
                chosen.push((outcome.observation, index));
                future += f64::from(score);
            }
        }
        future
    }
}
