//! Perseus and PBVI for an unending horizon, over a belief set that grows along promising trajectories.
//!
//! Every vector is the value of a real plan, so on a tabular model the value is always a lower
//! bound, and a new vector may be used at once instead of at the next stage.

use super::budget::Budget;
use super::points::{Point, fingerprint};
use super::trials::{Guide, Trial};
use super::{Backup, PlanOptions, Planner, Stop, Vectors};
use crate::model::{Belief, OperatorModel};
use psr_gym_core::{Recorder, Result, Rng};
use rustc_hash::FxHashMap;

/// Caps on memory: the entries of all simulated beliefs, their number, and the entries of all vectors.
const MOST_ENTRIES: usize = 20_000_000;
const MOST_POINTS: usize = 30_000;
const MOST_VECTOR_ENTRIES: usize = 100_000_000;

pub fn solve(
    model: &dyn OperatorModel,
    seeds: Vec<Belief>,
    options: &PlanOptions,
    budget: Budget,
    recorder: &mut dyn Recorder,
) -> Result<(Vectors, Stop)> {
    let mut solver = Solver::new(model, seeds, options, budget)?;
    // Trajectories in a row that must find nothing before the plan counts as converged.
    let patience = if options.time.is_some() { 3_000 } else { 150 };
    let (mut quiet_trials, mut stage_work) = (0, 0);
    for round in 0.. {
        solver.largest_gain = 0.0;
        let (began, mut trials) = (solver.backup.work(), 0);
        while solver.stop().is_none()
            && (trials < 2 || (solver.backup.work() - began < stage_work && trials < patience))
        {
            solver.trial();
            trials += 1;
        }
        // A randomised stage that changes little proves nothing: check every point before stopping.
        let every_point = options.planner == Planner::Pbvi || solver.is_quiet();
        let began = solver.backup.work();
        solver.stage(every_point);
        solver.prune();
        stage_work = solver.backup.work() - began;
        quiet_trials = if solver.is_quiet() { quiet_trials + trials } else { 0 };
        recorder.scalar("plan/value", round, solver.points[0].value);
        recorder.scalar("plan/vectors", round, solver.vectors.len() as f64);
        if let Some(stop) = solver.stop().or((quiet_trials >= patience).then_some(Stop::Converged)) {
            return Ok((solver.vectors, stop));
        }
    }
    unreachable!("the rounds have no end")
}

struct Solver<'a> {
    model: &'a dyn OperatorModel,
    options: &'a PlanOptions,
    budget: Budget,
    rng: Rng,
    vectors: Vectors,
    backup: Backup,
    /// Whether each vector has followed an observation in a useful backup since the last pruning.
    used: Vec<bool>,
    /// The start, then the seeds, then simulated beliefs, oldest first.
    points: Vec<Point>,
    seeds: usize,
    known: FxHashMap<u64, usize>,
    /// The action values with the state visible; empty for a TPSR.
    ceilings: Vec<Vec<f64>>,
    /// No real value is this high, so a backup that passes it has fed on a learned model's errors.
    impossible: f64,
    largest_gain: f64,
}

impl<'a> Solver<'a> {
    fn new(model: &'a dyn OperatorModel, seeds: Vec<Belief>, options: &'a PlanOptions, budget: Budget) -> Result<Self> {
        let vectors = Vectors::from_list(model.dimension(), model.floor_vectors(options.discount)?);
        let best = model.best_reward();
        let mut solver = Self {
            model,
            options,
            budget,
            rng: options.seed.rng(),
            used: vec![false; vectors.len()],
            vectors,
            backup: Backup::new(model, options.discount),
            points: Vec::new(),
            seeds: 0,
            known: FxHashMap::default(),
            ceilings: model.tabular().map(|tables| tables.mdp_action_values(None)).transpose()?.unwrap_or_default(),
            impossible: (best.max(0.0) + 0.5 * best.abs()) / (1.0 - options.discount) + 1e-9,
            largest_gain: 0.0,
        };
        for belief in std::iter::once(model.start_belief()).chain(seeds) {
            solver.insert(belief);
        }
        solver.seeds = solver.points.len();
        Ok(solver)
    }

    fn stop(&mut self) -> Option<Stop> {
        self.refresh(0);
        if self.options.target.is_some_and(|target| self.points[0].value >= target) {
            return Some(Stop::Target);
        }
        let full = self.vectors.len() * self.model.dimension() > MOST_VECTOR_ENTRIES;
        (full || self.budget.is_spent(self.backup.work())).then_some(Stop::Budget)
    }

    /// A gain in one backup below which the value has less than about 10⁻⁵ of its size left to gain.
    fn tolerance(&self) -> f64 {
        let size = self.points[0].value.abs().max(0.01 * self.model.best_reward().abs()).max(1e-9);
        1e-5 * size * (1.0 - self.options.discount).max(0.03)
    }

    fn is_quiet(&self) -> bool {
        self.largest_gain < 10.0 * self.tolerance()
    }

    /// Walks forward from the start or a seed, then backs up in reverse, so that one walk carries a reward all the way back.
    fn trial(&mut self) {
        let guide = match self.rng.uniform() {
            ..0.5 => Guide::Plan,
            ..0.85 => Guide::HiddenState,
            _ => Guide::Optimism,
        };
        let straying = [0.02, 0.1, 0.3][self.rng.below(3)];
        let depth = (0.05f64.ln() / self.options.discount.ln()).clamp(2.0, 200.0) as usize;
        let mut path = vec![if self.rng.chance(0.5) { 0 } else { self.rng.below(self.seeds) }];
        let ceilings = std::mem::take(&mut self.ceilings);
        let mut belief = self.points[path[0]].belief.clone();
        let mut trial = Trial::new(self.model, &ceilings, guide, straying, &belief, &mut self.rng);
        while path.len() <= depth {
            let here = path[path.len() - 1];
            self.refresh(here);
            let planned = self.vectors.action(self.points[here].best);
            let Some(next) = trial.step(&belief, planned, &mut self.backup.successors, &mut self.rng) else { break };
            path.push(self.insert(next.clone()));
            belief = next;
        }
        self.ceilings = ceilings;
        path.dedup();
        let tolerance = self.tolerance();
        for point in path.into_iter().rev() {
            if self.budget.is_spent(self.backup.work()) {
                break;
            }
            self.improve(point, tolerance);
        }
    }

    /// Backs up points in random order until each has improved or has been backed up itself.
    fn stage(&mut self, every_point: bool) {
        (0..self.points.len()).for_each(|point| self.refresh(point));
        let mut queue: Vec<(usize, f64)> = self.points.iter().map(|point| point.value).enumerate().collect();
        self.rng.shuffle(&mut queue);
        let tolerance = self.tolerance();
        for (point, before) in queue {
            self.refresh(point);
            if every_point || self.points[point].value <= before + tolerance {
                if self.stop().is_some() {
                    break;
                }
                self.improve(point, tolerance);
            }
        }
    }

    fn improve(&mut self, point: usize, tolerance: f64) {
        self.refresh(point);
        let Point { ref belief, value: before, .. } = self.points[point];
        let (action, estimate) = self.backup.best_action(self.model, &self.vectors, belief, &self.ceilings, before);
        if estimate <= before + tolerance {
            return;
        }
        let vector = self.backup.vector(self.model, &self.vectors, action);
        let value = belief.dot(&vector);
        if value > before + tolerance && (value <= self.impossible || !self.ceilings.is_empty()) {
            self.largest_gain = self.largest_gain.max(value - before);
            self.backup.chosen.iter().for_each(|&(_, index)| self.used[index] = true);
            self.vectors.push(action, &vector);
            self.used.push(false);
        }
    }

    /// Keeps the vectors that are best at a point or that a kept plan has lately relied on.
    fn prune(&mut self) {
        if self.budget.is_spent(self.backup.work()) {
            return;
        }
        let mut entries = 0;
        let newest = self.points[self.seeds..].iter().rev().take(MOST_POINTS).take_while(|point| {
            entries += point.belief.values.len();
            entries < MOST_ENTRIES
        });
        let oldest_kept = self.points.len() - newest.count();
        if oldest_kept > self.seeds {
            self.points.drain(self.seeds..oldest_kept);
            self.known = self.points.iter().map(|point| fingerprint(&point.belief)).zip(0..).collect();
        }
        let mut keep = std::mem::take(&mut self.used);
        let Backup { anchors, successors, .. } = &mut self.backup;
        for point in self.points.iter_mut().chain(anchors.iter_mut()) {
            successors.work += point.refresh(&self.vectors);
            keep[point.best] = true;
        }
        let places: Vec<usize> =
            keep.iter().scan(0, |count, &kept| Some(std::mem::replace(count, *count + usize::from(kept)))).collect();
        let kept = self.vectors.iter().zip(&keep).filter_map(|(vector, &kept)| kept.then_some(vector));
        self.vectors = Vectors::from_list(self.model.dimension(), kept);
        successors.work += 10 * self.vectors.len() * self.model.dimension();
        for point in self.points.iter_mut().chain(anchors) {
            (point.best, point.scored) = (places[point.best], self.vectors.len());
        }
        self.used = vec![false; self.vectors.len()];
    }

    fn insert(&mut self, belief: Belief) -> usize {
        self.backup.spend(60 * belief.values.len() + 1000);
        *self.known.entry(fingerprint(&belief)).or_insert_with(|| {
            self.points.push(Point::new(belief));
            self.points.len() - 1
        })
    }

    fn refresh(&mut self, point: usize) {
        self.backup.spend(self.points[point].refresh(&self.vectors));
    }
}
