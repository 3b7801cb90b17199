//! Exact value iteration with incremental pruning (Cassandra, Littman and Zhang 1997).
//!
//! A vector is kept if a linear program finds a state where it is best. For a tabular model the
//! states range over the simplex. A TPSR has no simplex: there they range over the convex hull of
//! the start and of well-spread states that the model reaches.

use super::budget::Budget;
use super::trials::Walker;
use super::{PlanOptions, Stop, Vectors};
use crate::model::{Belief, OperatorModel};
use crate::simd::{argmax, dot};
use microlp::{ComparisonOp, OptimizationDirection, Problem};
use psr_gym_core::{Error, Recorder, Result};

/// A TPSR's region has at most this many corners, chosen among the states of so many random walks.
const MOST_CORNERS: usize = 48;
const WALKS: usize = 200;
const WALK_STEPS: usize = 20;
const MOST_STATES: usize = 2_000;
const MOST_CANDIDATE_ENTRIES: usize = 20_000_000;

#[derive(Clone)]
struct Candidate {
    action: usize,
    vector: Vec<f64>,
    /// Its value at each corner of the region.
    corners: Vec<f64>,
}

struct Pruner {
    corners: Vec<Belief>,
    /// A lead smaller than this, relative to the largest value, is no reason to keep a vector.
    precision: f64,
    budget: Budget,
    work: usize,
}

pub fn solve(
    model: &dyn OperatorModel,
    seeds: Vec<Belief>,
    options: &PlanOptions,
    budget: Budget,
    recorder: &mut dyn Recorder,
) -> Result<(Vectors, Stop)> {
    let too_large =
        |what: &str| Error::Learning(format!("exact planning {what}; use a shorter horizon, more time, or `perseus`"));
    if model.dimension() > MOST_STATES {
        return Err(too_large(&format!("takes at most {MOST_STATES} states")));
    }
    let precision = if options.horizon.is_some() { 1e-10 } else { 1e-7 };
    let mut pruner = Pruner { corners: region(model, seeds, options), precision, budget, work: 0 };
    let first = match options.horizon {
        Some(_) => vec![(0, vec![0.0; model.dimension()])],
        None => model.floor_vectors(options.discount)?,
    };
    let mut set: Vec<Candidate> = first.into_iter().map(|(action, vector)| pruner.candidate(action, vector)).collect();
    let (start, mut stop) = (model.start_belief(), Stop::Horizon);
    for stage in 1..=options.horizon.unwrap_or(usize::MAX) {
        let next = match (pruner.update(model, &set, options.discount), options.horizon) {
            (Some(next), _) => next,
            (None, Some(horizon)) => {
                return Err(too_large(&format!("ran out of time or memory at step {stage} of {horizon}")));
            }
            (None, None) => {
                stop = Stop::Budget;
                break;
            }
        };
        let tolerance = 1e-6 * size(&next);
        let settled = options.horizon.is_none() && next.iter().all(|new| pruner.lead(new, &set).0 <= tolerance);
        set = next;
        recorder.scalar("plan/value", stage, set.iter().map(|kept| start.dot(&kept.vector)).fold(f64::MIN, f64::max));
        recorder.scalar("plan/vectors", stage, set.len() as f64);
        if settled {
            stop = Stop::Converged;
            break;
        }
    }
    Ok((Vectors::from_list(model.dimension(), set.into_iter().map(|kept| (kept.action, kept.vector))), stop))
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

fn size(set: &[Candidate]) -> f64 {
    set.iter().flat_map(|candidate| &candidate.corners).fold(1e-300, |most, value| most.max(value.abs()))
}

impl Pruner {
    fn candidate(&self, action: usize, vector: Vec<f64>) -> Candidate {
        Candidate { action, corners: self.corners.iter().map(|corner| corner.dot(&vector)).collect(), vector }
    }

    /// One step of value iteration; `None` if the budget ran out first.
    fn update(&mut self, model: &dyn OperatorModel, set: &[Candidate], discount: f64) -> Option<Vec<Candidate>> {
        let zero = vec![0.0; model.dimension()];
        let mut all = Vec::new();
        for action in 0..model.action_count() {
            let mut sums = vec![self.candidate(action, model.reward_vector(action).to_vec())];
            for observation in 0..model.observation_count() {
                let mut following = vec![&zero[..]; model.observation_count()];
                let mut projected = Vec::new();
                for candidate in set {
                    following[observation] = &candidate.vector;
                    let (vector, work) = model.back_project(action, &following);
                    self.work += work;
                    projected.push(self.candidate(action, vector.into_iter().map(|value| discount * value).collect()));
                }
                let projected = self.prune(projected)?;
                if sums.len() * projected.len() * (zero.len() + self.corners.len()) > MOST_CANDIDATE_ENTRIES {
                    return None;
                }
                let add = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a + b).collect();
                let pairs = sums.iter().flat_map(|sum| projected.iter().map(move |term| (sum, term)));
                let crossed = pairs.map(|(a, b)| Candidate {
                    action,
                    vector: add(&a.vector, &b.vector),
                    corners: add(&a.corners, &b.corners),
                });
                let crossed = crossed.collect();
                sums = if sums.len() == 1 || projected.len() == 1 { crossed } else { self.prune(crossed)? };
            }
            all.extend(sums);
        }
        self.prune(all)
    }

    /// Lark's filter: a state where one candidate leads those kept reveals a vector to keep.
    fn prune(&mut self, mut candidates: Vec<Candidate>) -> Option<Vec<Candidate>> {
        let tolerance = self.precision * size(&candidates);
        let mut kept: Vec<Candidate> = Vec::new();
        while let Some(candidate) = candidates.last() {
            self.work += 4 * kept.len() * self.corners.len();
            if self.budget.is_spent(self.work) {
                return None;
            }
            let covers =
                |other: &Candidate| other.corners.iter().zip(&candidate.corners).all(|(a, b)| a + tolerance >= *b);
            let witness = if kept.iter().any(covers) { None } else { Some(self.lead(candidate, &kept)) };
            match witness.filter(|(lead, _)| *lead > tolerance) {
                Some((_, state)) => {
                    let best = argmax(candidates.iter().map(|other| dot(&other.corners, &state)));
                    kept.push(candidates.swap_remove(best));
                }
                None => drop(candidates.pop()),
            }
        }
        Some(kept)
    }

    /// The most by which `candidate` beats all of `others` anywhere, and the corners' weights there.
    fn lead(&mut self, candidate: &Candidate, others: &[Candidate]) -> (f64, Vec<f64>) {
        let count = self.corners.len();
        // If the program cannot be solved the candidate is kept, which is never wrong.
        let undecided = (f64::INFINITY, vec![1.0 / count as f64; count]);
        if others.is_empty() {
            return undecided;
        }
        self.work += 100_000 + 3_000 * count * others.len();
        let gaps: Vec<Vec<f64>> = others
            .iter()
            .map(|other| candidate.corners.iter().zip(&other.corners).map(|(a, b)| a - b).collect())
            .collect();
        let scale = gaps.iter().flatten().fold(1e-300, |most: f64, gap| most.max(gap.abs()));
        let mut program = Problem::new(OptimizationDirection::Maximize);
        let lead = program.add_var(1.0, (-2.0, 2.0));
        let weights: Vec<_> = (0..count).map(|_| program.add_var(0.0, (0.0, 1.0))).collect();
        program.add_constraint(weights.iter().map(|&weight| (weight, 1.0)).collect::<Vec<_>>(), ComparisonOp::Eq, 1.0);
        for gap in &gaps {
            let terms = weights.iter().zip(gap).map(|(&weight, gap)| (weight, gap / scale));
            program.add_constraint(
                std::iter::once((lead, -1.0)).chain(terms).collect::<Vec<_>>(),
                ComparisonOp::Ge,
                0.0,
            );
        }
        let Some(solution) = program.solve().ok().and_then(|outcome| outcome.into_solution().ok()) else {
            return undecided;
        };
        let state: Vec<f64> = weights.iter().map(|&weight| solution.var_value(weight)).collect();
        (gaps.iter().map(|gap| dot(gap, &state)).fold(f64::MAX, f64::min), state)
    }
}
