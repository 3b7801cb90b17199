//! A set of α-vectors that backups improve. Without a horizon, on a tabular model, it is a lower bound on the optimum.

use super::points::Point;
use super::{Backup, PlanOptions, Vectors};
use crate::model::OperatorModel;
use crate::simd::argmax;
use crate::workers::Workers;
use psr_gym_core::Result;
use rustc_hash::FxHashSet;

/// A cap on memory: the entries of all vectors.
const MOST_ENTRIES: usize = 100_000_000;

pub struct LowerBound<'a> {
    model: &'a dyn OperatorModel,
    options: &'a PlanOptions,
    pub vectors: Vectors,
    /// With a horizon, the vectors for one step fewer, which backups read in place of `vectors`.
    shorter: Option<Vectors>,
    /// One for each point of a batch.
    backups: Vec<Backup>,
    /// The vectors that have followed an observation in a useful backup since the last pruning.
    used: FxHashSet<usize>,
    pub best_reward: f64,
    /// The most that one backup has gained since this was last set to 0.
    pub largest_gain: f64,
    /// The multiplications so far, roughly.
    pub work: usize,
}

impl<'a> LowerBound<'a> {
    pub fn new(model: &'a dyn OperatorModel, options: &'a PlanOptions, backups: Vec<Backup>) -> Result<Self> {
        let vectors = match (options.horizon, &options.clock) {
            (Some(_), _) => Vectors::from_list(model.dimension(), [(0, vec![0.0; model.dimension()])]),
            (None, Some(clock)) => clock.first_vectors.clone(),
            (None, None) => floors(model, options.discount)?,
        };
        let (used, best_reward) = (FxHashSet::default(), model.best_reward());
        Ok(Self { model, options, vectors, shorter: None, backups, used, best_reward, largest_gain: 0.0, work: 0 })
    }

    /// The most points in a batch.
    pub fn width(&self) -> usize {
        self.backups.len()
    }

    pub fn is_full(&self) -> bool {
        self.vectors.entries().len() > MOST_ENTRIES
    }

    /// Brings `point` up to date, and gives its value.
    pub fn value(&mut self, point: &mut Point) -> f64 {
        self.work += point.refresh(&self.vectors);
        point.value
    }

    /// Starts the vectors for one more step. Points must forget the old ones.
    pub fn lengthen_horizon(&mut self) {
        self.shorter = Some(std::mem::replace(&mut self.vectors, Vectors::empty(self.model.dimension())));
        self.backups.iter_mut().flat_map(|backup| &mut backup.anchors).for_each(Point::forget);
    }

    /// Adds the backup of each point, which must be up to date, if it gains more than `tolerance` there.
    /// `ceiling(place in the batch, action)` is no less than that action's value.
    pub fn improve(
        &mut self,
        batch: &[&Point],
        ceiling: &(dyn Fn(usize, usize) -> f64 + Sync),
        tolerance: f64,
        workers: &Workers,
    ) {
        let (model, following) = (self.model, self.shorter.as_ref().unwrap_or(&self.vectors));
        let (found, work) = workers.map(&mut self.backups[..batch.len()], |at, backup| {
            let (belief, to_beat) = (&batch[at].belief, batch[at].value + tolerance);
            let estimates = backup.action_values(model, following, belief, &|action| ceiling(at, action), to_beat);
            let action = argmax(estimates.iter().copied());
            let is_promising = estimates[action] + backup.error(to_beat) > to_beat;
            let vector =
                is_promising.then(|| (action, backup.vector(model, following, action, following.group_of(belief))));
            (vector, std::mem::take(&mut backup.work))
        });
        self.work += work;

        for (at, (point, found)) in batch.iter().zip(found).enumerate() {
            let Some((action, vector)) = found else { continue };
            let value = self.vectors.product(&point.belief, &vector);
            if value > point.value + tolerance && self.is_possible(value) {
                self.largest_gain = self.largest_gain.max(value - point.value);
                self.used.extend(self.backups[at].chosen.iter().map(|&(_, index)| index));
                self.vectors.push_to(self.vectors.group_of(&point.belief), action, &vector);
            }
        }
    }

    /// Keeps the vectors that are best at one of `points`, or that a kept plan has lately relied on.
    /// Any other point must forget the old ones.
    pub fn prune(&mut self, mut points: Vec<&mut Point>, workers: &Workers) {
        let (first, others) = self.backups.split_first_mut().expect("there is a backup");
        let vectors = &self.vectors;
        let mut all: Vec<&mut Point> = points.iter_mut().map(|point| &mut **point).chain(&mut first.anchors).collect();
        let (best, work) = workers.map(&mut all, |_, point| {
            let work = point.refresh(vectors);
            (point.best, work)
        });
        self.used.extend(best);

        let mut kept: Vec<usize> = self.used.drain().collect();
        kept.sort_unstable();
        self.vectors = self.vectors.only(&kept);
        self.work += work + 10 * self.vectors.entries().len();
        for point in all {
            point.best = kept.partition_point(|&index| index < point.best);
            point.scored = self.vectors.serving(&point.belief).len();
        }
        for (copy, anchor) in others.iter_mut().flat_map(|other| other.anchors.iter_mut().zip(&first.anchors)) {
            (copy.value, copy.best, copy.scored) = (anchor.value, anchor.best, anchor.scored);
        }
    }

    /// No real value is far above the best reward for ever, so a backup that gives one has fed on a TPSR's errors.
    fn is_possible(&self, value: f64) -> bool {
        let best = self.best_reward;
        let highest = (best.max(0.0) + 0.5 * best.abs()) / (1.0 - self.options.discount) + 1e-9;
        self.model.tabular().is_some() || self.options.horizon.is_some() || value <= highest
    }
}

/// Vectors that no optimal value is below.
pub fn floors(model: &dyn OperatorModel, discount: f64) -> Result<Vectors> {
    Ok(Vectors::from_list(model.dimension(), model.floor_vectors(discount)?).split(model.hidden_count()))
}
