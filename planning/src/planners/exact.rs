//! Exact value iteration with incremental pruning (Cassandra, Littman and Zhang 1997).
//!
//! For a tabular model, vectors are pruned over the simplex. A TPSR has no simplex: there they are pruned over the
//! convex hull of the start and of well-spread states that the model reaches.
//!
//! Pruning may lose a little, and says how much. With `L` lost in a step that raises the values by at most `R`, the
//! optimum for ever is within `L + γ (R + L) / (1 − γ)` of the result.

use super::budget::Budget;
use super::precision::{Precision, default_precision};
use super::pruning::{Candidate, Pruned, Pruner};
use super::trials::Walker;
use super::{PlanOptions, Solution, Stop, Vectors};
use crate::model::{Belief, OperatorModel};
use crate::simd::argmax;
use psr_gym_core::{Error, Recorder, Result};

/// A TPSR's region has at most this many corners, chosen among the states of so many random walks.
const MOST_CORNERS: usize = 48;
const WALKS: usize = 200;
const WALK_STEPS: usize = 20;
const MOST_STATES: usize = 2_000;
const MOST_CANDIDATE_ENTRIES: usize = 20_000_000;
/// With a horizon, one pruning may lose this share of the default precision.
const HORIZON_LOSS_SHARE: f64 = 1e-3;
/// Without one, all of a step's prunings may cost this share of the progress that the step can be expected to make.
const PROGRESS_LOSS_SHARE: f64 = 0.5;

pub fn solve(
    model: &dyn OperatorModel,
    seeds: Vec<Belief>,
    options: &PlanOptions,
    budget: Budget,
    precision: Precision,
    recorder: &mut dyn Recorder,
) -> Result<Solution> {
    if model.dimension() > MOST_STATES {
        return Err(too_large(&format!("takes at most {MOST_STATES} states")));
    }
    let pruner = Pruner::new(region(model, seeds, options), budget);
    let mut iteration = ValueIteration { model, discount: options.discount, pruner, set: Vec::new() };
    let (stop, upper) = match options.horizon {
        Some(horizon) => (Stop::Horizon, iteration.for_horizon(horizon, recorder)?),
        None => iteration.for_ever(precision, recorder)?,
    };
    Ok(Solution { vectors: iteration.vectors(), stop, upper: Some(upper).filter(|_| model.tabular().is_some()) })
}

fn too_large(what: &str) -> Error {
    Error::Learning(format!("exact planning {what}; use a smaller problem, or the planner `perseus`"))
}

struct ValueIteration<'a> {
    model: &'a dyn OperatorModel,
    discount: f64,
    pruner: Pruner,
    set: Vec<Candidate>,
}

impl ValueIteration<'_> {
    /// Gives an upper bound on the optimum.
    fn for_horizon(&mut self, horizon: usize, recorder: &mut dyn Recorder) -> Result<f64> {
        let rewards = (0..self.model.action_count()).flat_map(|action| self.model.reward_vector(action));
        let least_reward = rewards.map(|reward| reward.abs()).filter(|&size| size > 0.0).fold(f64::MAX, f64::min);
        self.set = vec![self.pruner.candidate(0, vec![0.0; self.model.dimension()])];
        let mut value = 0.0;
        let mut lost = 0.0;
        for stage in 1..=horizon {
            let refusal = || too_large(&format!("ran out of time or memory at step {stage} of {horizon}"));
            let next = self.step(HORIZON_LOSS_SHARE * default_precision(value, least_reward)).ok_or_else(refusal)?;
            lost = next.loss + self.discount * lost;
            value = self.advance(next.kept, stage, recorder);
        }
        Ok(value + lost)
    }

    /// Gives why it stopped, and an upper bound on the optimum.
    fn for_ever(&mut self, precision: Precision, recorder: &mut dyn Recorder) -> Result<(Stop, f64)> {
        let floors = self.model.floor_vectors(self.discount)?.into_iter();
        self.set = floors.map(|(action, vector)| self.pruner.candidate(action, vector)).collect();
        let prunings = (2 * self.model.observation_count() + 1) as f64;
        let mut tolerance = 0.0;
        let mut upper = f64::INFINITY;
        let mut stage = 0;
        while let Some(next) = self.step(tolerance) {
            stage += 1;
            let residual = self.pruner.greatest_lead(&next.kept, &self.set) + next.loss;
            let value = self.advance(next.kept, stage, recorder);
            upper = upper.min(value + next.loss + self.discount * residual / (1.0 - self.discount));
            match precision.stop(value, upper) {
                Some(Stop::Precision) if precision.asked.is_none() => return Ok((Stop::Converged, upper)),
                Some(stop) => return Ok((stop, upper)),
                None => tolerance = PROGRESS_LOSS_SHARE * (1.0 - self.discount) * residual / prunings,
            }
        }
        Ok((Stop::Budget, upper))
    }

    /// Takes `set` for the present one, and gives its value at the start.
    fn advance(&mut self, set: Vec<Candidate>, stage: usize, recorder: &mut dyn Recorder) -> f64 {
        self.set = set;
        let value = self.vectors().start_value(self.model);
        recorder.scalar("plan/value", stage, value);
        recorder.scalar("plan/vectors", stage, self.set.len() as f64);
        value
    }

    fn vectors(&self) -> Vectors {
        Vectors::from_list(self.model.dimension(), self.set.iter().map(|kept| (kept.action, &kept.vector)))
    }

    /// One step of value iteration, in which each pruning may lose `tolerance`; `None` if the budget ran out first.
    fn step(&mut self, tolerance: f64) -> Option<Pruned> {
        let mut all = Vec::new();
        let mut largest_loss = 0.0f64;
        for action in 0..self.model.action_count() {
            let own = self.plans_that_start_with(action, tolerance)?;
            largest_loss = largest_loss.max(own.loss);
            all.extend(own.kept);
        }
        let Pruned { kept, loss } = self.pruner.prune(all, tolerance)?;
        Some(Pruned { kept, loss: largest_loss + loss })
    }

    /// `η_a ⊕ γ B_a1ᵀ Γ ⊕ γ B_a2ᵀ Γ ⊕ …`, pruned after each cross-sum.
    fn plans_that_start_with(&mut self, action: usize, tolerance: f64) -> Option<Pruned> {
        let mut sums = vec![self.pruner.candidate(action, self.model.reward_vector(action).to_vec())];
        let mut loss = 0.0;
        for observation in 0..self.model.observation_count() {
            let projected = self.project(action, observation);
            let terms = self.pruner.prune(projected, tolerance)?;
            loss += terms.loss;
            if sums.len() * terms.kept.len() * sums[0].entries() > MOST_CANDIDATE_ENTRIES {
                return None;
            }

            let needs_pruning = sums.len() > 1 && terms.kept.len() > 1;
            sums = sums.iter().flat_map(|sum| terms.kept.iter().map(|term| sum.plus(term))).collect();
            if needs_pruning {
                let pruned = self.pruner.prune(sums, tolerance)?;
                loss += pruned.loss;
                sums = pruned.kept;
            }
        }
        Some(Pruned { kept: sums, loss })
    }

    /// `γ B_aoᵀ α` for each vector of the set.
    fn project(&mut self, action: usize, observation: usize) -> Vec<Candidate> {
        let zero = vec![0.0; self.model.dimension()];
        let mut following = vec![&zero[..]; self.model.observation_count()];
        let mut projected = Vec::new();
        for candidate in &self.set {
            following[observation] = &candidate.vector;
            let (vector, work) = self.model.back_project(action, &following);
            self.pruner.work += work + 1000;
            projected.push(self.pruner.candidate(action, vector.iter().map(|value| self.discount * value).collect()));
        }
        projected
    }
}

/// The corners of the region to prune over.
fn region(model: &dyn OperatorModel, mut states: Vec<Belief>, options: &PlanOptions) -> Vec<Belief> {
    if model.tabular().is_some() {
        return (0..model.dimension()).map(|state| Belief::sparse([(state, 1.0)])).collect();
    }
    let (mut rng, mut walker) = (options.seed.rng(), Walker::new(model, Vec::new()));
    states.extend((0..WALKS).flat_map(|_| walker.wander(WALK_STEPS, 1.0, &mut rng)));

    let gap = |a: &Belief, b: &Belief| a.values.iter().zip(&b.values).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
    let (mut corners, mut gaps) = (vec![model.start_belief()], vec![f64::INFINITY; states.len()]);
    while corners.len() < MOST_CORNERS {
        gaps.iter_mut()
            .zip(&states)
            .for_each(|(least, state)| *least = least.min(gap(state, &corners[corners.len() - 1])));
        match argmax(gaps.iter().copied()) {
            farthest if gaps[farthest] > 1e-12 => corners.push(states[farthest].clone()),
            _ => break,
        }
    }
    corners
}
