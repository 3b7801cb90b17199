//! Perseus and PBVI: stages of point-based backups, for a fixed horizon or for ever.
//!
//! With a horizon, stage `t` holds values of exactly `t` steps. Without one, every vector is the
//! value of a real plan. A new vector may then be used at once, the belief set grows along promising
//! trajectories, and on a tabular model the value is always a lower bound.

use super::budget::{Budget, Progress};
use super::points::{Point, Points};
use super::trials::{Guide, Walker};
use super::{Backup, PlanOptions, Planner, Stop, Vectors, diverged};
use crate::model::{Belief, OperatorModel};
use crate::simd::argmax;
use psr_gym_core::{Recorder, Result, Rng};
use rustc_hash::FxHashSet;

/// A cap on memory: the entries of all vectors.
const MOST_VECTOR_ENTRIES: usize = 100_000_000;
/// With a horizon and no beliefs given, this many are simulated. So few can all be backed up at every stage.
const SIMULATED_BELIEFS: usize = 500;
const LONGEST_SIMULATION: usize = 60;
/// Trajectories in a row that must find nothing before a plan has converged: under a limit on work, and on time.
const PATIENCE: usize = 150;
const TIMED_PATIENCE: usize = 3_000;
/// A trajectory stops where the discount has fallen to this, or after this many steps.
const NEGLIGIBLE_WEIGHT: f64 = 0.05;
const LONGEST_TRIAL: f64 = 200.0;

pub fn solve(
    model: &dyn OperatorModel,
    seeds: Vec<Belief>,
    options: &PlanOptions,
    budget: Budget,
    recorder: &mut dyn Recorder,
) -> Result<(Vectors, Stop)> {
    let mut solver = Solver::new(model, seeds, options, budget)?;
    let stop = match options.horizon {
        Some(horizon) => solver.for_horizon(horizon, recorder)?,
        None => solver.for_ever(recorder),
    };
    Ok((solver.vectors, stop))
}

struct Solver<'a> {
    model: &'a dyn OperatorModel,
    options: &'a PlanOptions,
    budget: Budget,
    rng: Rng,
    vectors: Vectors,
    /// With a horizon, the vectors for one step fewer, which backups read in place of `vectors`.
    shorter: Option<Vectors>,
    backup: Backup,
    walker: Walker<'a>,
    points: Points,
    /// The vectors that have followed an observation in a useful backup since the last pruning.
    used: FxHashSet<usize>,
    best_reward: f64,
    largest_gain: f64,
}

impl<'a> Solver<'a> {
    fn new(model: &'a dyn OperatorModel, seeds: Vec<Belief>, options: &'a PlanOptions, budget: Budget) -> Result<Self> {
        let first_vectors = match options.horizon {
            Some(_) => vec![(0, vec![0.0; model.dimension()])],
            None => model.floor_vectors(options.discount)?,
        };
        let ceilings = model.tabular().map(|tables| tables.mdp_action_values(options.horizon)).transpose()?;
        Ok(Self {
            model,
            options,
            budget,
            rng: options.seed.rng(),
            vectors: Vectors::from_list(model.dimension(), first_vectors),
            shorter: None,
            backup: Backup::new(model, options.discount),
            walker: Walker::new(model, ceilings.unwrap_or_default()),
            points: Points::new(model.start_belief(), seeds),
            used: FxHashSet::default(),
            best_reward: model.best_reward(),
            largest_gain: 0.0,
        })
    }

    fn for_horizon(&mut self, horizon: usize, recorder: &mut dyn Recorder) -> Result<Stop> {
        let has_seeds = self.points.seeds().len() > 1;
        for walk in 0..4 * SIMULATED_BELIEFS {
            if has_seeds || self.points.all.len() > SIMULATED_BELIEFS {
                break;
            }
            let straying = [0.1, 0.5, 1.0][walk % 3];
            for belief in self.walker.wander(horizon.min(LONGEST_SIMULATION), straying, &mut self.rng) {
                self.points.insert(belief);
            }
        }

        for stage in 1..=horizon {
            self.stage(self.options.planner == Planner::Pbvi || !has_seeds);
            if self.vectors.is_empty() {
                return Err(diverged());
            }
            self.record(stage, recorder);
        }
        Ok(Stop::Horizon)
    }

    /// Rounds of trajectories and then a stage, each taking about half of the work.
    fn for_ever(&mut self, recorder: &mut dyn Recorder) -> Stop {
        let patience = if self.options.time.is_some() { TIMED_PATIENCE } else { PATIENCE };
        let (mut progress, mut quiet_trials, mut stage_work) = (Progress::default(), 0, 0);
        for round in 0.. {
            self.largest_gain = 0.0;
            let (enough_work, mut trials) = (self.backup.work + stage_work, 0);
            while self.stop().is_none() && (trials < 2 || (self.backup.work < enough_work && trials < patience)) {
                self.trial();
                trials += 1;
            }

            // A randomised stage that changes little proves nothing: check every point before stopping.
            let (began, every_point) = (self.backup.work, self.options.planner == Planner::Pbvi || self.is_quiet());
            self.stage(every_point);
            self.prune();
            stage_work = self.backup.work - began;

            self.record(round, recorder);
            progress.add_round(self.points.seeds(), self.backup.work, trials);
            quiet_trials = if self.is_quiet() { quiet_trials + trials } else { 0 };
            if let Some(stop) = self.stop() {
                return stop;
            }
            if quiet_trials >= patience || progress.has_levelled_off(self.options.plateau) {
                break;
            }
        }
        Stop::Converged
    }

    /// Backs up the start, and then the other points in random order, until each has improved or has been backed up itself.
    fn stage(&mut self, every_point: bool) {
        let mut queue: Vec<(usize, f64)> = (0..self.points.all.len()).map(|point| (point, self.value(point))).collect();
        self.rng.shuffle(&mut queue[1..]);
        let tolerance = self.tolerance();
        if self.options.horizon.is_some() {
            let empty = Vectors::empty(self.model.dimension());
            self.shorter = Some(std::mem::replace(&mut self.vectors, empty));
            self.points.all.iter_mut().chain(&mut self.backup.anchors).for_each(Point::forget);
        }

        for (point, before) in queue {
            if every_point || self.value(point) <= before + tolerance {
                // The start is backed up even so. With a horizon that gives a poorer plan, but a whole one.
                if point > 0 && self.stop().is_some() {
                    break;
                }
                self.improve(point, tolerance);
            }
        }
    }

    /// Walks forward from the start or a seed, then backs up in reverse, so that one walk carries a reward all the way back.
    fn trial(&mut self) {
        let guide = match self.rng.uniform() {
            ..0.5 => Guide::Plan,
            ..0.85 => Guide::HiddenState,
            _ => Guide::Optimism,
        };
        let straying = [0.02, 0.1, 0.3][self.rng.below(3)];
        let depth = NEGLIGIBLE_WEIGHT.log(self.options.discount).clamp(2.0, LONGEST_TRIAL) as usize;
        let mut path = vec![if self.rng.chance(0.5) { 0 } else { self.rng.below(self.points.seeds().len()) }];
        let mut belief = self.points.all[path[0]].belief.clone();
        self.walker.begin(&belief, guide, straying, &mut self.rng);
        while path.len() <= depth {
            let here = path[path.len() - 1];
            self.value(here);
            let planned = self.vectors.action(self.points.all[here].best);
            let Some(next) = self.walker.step(&belief, planned, &mut self.backup.work, &mut self.rng) else { break };
            self.backup.work += 60 * next.values.len() + 1000;
            path.push(self.points.insert(next.clone()));
            belief = next;
        }

        path.dedup();
        let tolerance = self.tolerance();
        for point in path.into_iter().rev() {
            if !self.budget.is_spent(self.backup.work) {
                self.improve(point, tolerance);
            }
        }
    }

    /// Adds the backup of a point to the vectors, if it gains more than `tolerance` there.
    fn improve(&mut self, point: usize, tolerance: f64) {
        let to_beat = self.value(point) + tolerance;
        let belief = &self.points.all[point].belief;
        let (following, ceilings) = match &self.shorter {
            Some(shorter) => (shorter, &[][..]),
            None => (&self.vectors, &self.walker.ceilings[..]),
        };
        let estimates = self.backup.action_values(self.model, following, belief, ceilings, to_beat);
        let action = argmax(estimates.iter().copied());
        if estimates[action] <= to_beat {
            return;
        }

        let vector = self.backup.vector(self.model, following, action);
        let value = belief.dot(&vector);
        if value > to_beat && self.is_possible(value) {
            self.largest_gain = self.largest_gain.max(value - self.points.all[point].value);
            self.used.extend(self.backup.chosen.iter().map(|&(_, index)| index));
            self.vectors.push(action, &vector);
        }
    }

    /// Keeps the vectors that are best at a point or that a kept plan has lately relied on.
    fn prune(&mut self) {
        if self.budget.is_spent(self.backup.work) {
            return;
        }
        self.points.drop_oldest();
        let Backup { anchors, work, .. } = &mut self.backup;
        for point in self.points.all.iter_mut().chain(anchors.iter_mut()) {
            *work += point.refresh(&self.vectors);
            self.used.insert(point.best);
        }

        let mut kept: Vec<usize> = self.used.drain().collect();
        kept.sort_unstable();
        let list = kept.iter().map(|&index| (self.vectors.action(index), self.vectors.vector(index)));
        self.vectors = Vectors::from_list(self.model.dimension(), list);
        *work += 10 * kept.len() * self.model.dimension();
        for point in self.points.all.iter_mut().chain(anchors) {
            (point.best, point.scored) = (kept.partition_point(|&index| index < point.best), kept.len());
        }
    }

    fn value(&mut self, point: usize) -> f64 {
        self.backup.work += self.points.all[point].refresh(&self.vectors);
        self.points.all[point].value
    }

    fn record(&mut self, step: usize, recorder: &mut dyn Recorder) {
        recorder.scalar("plan/value", step, self.value(0));
        recorder.scalar("plan/vectors", step, self.vectors.len() as f64);
    }

    /// A horizon is planned to its end whatever the work, so only a limit on time applies to it.
    fn stop(&mut self) -> Option<Stop> {
        if self.options.horizon.is_some() {
            return self.budget.is_spent(0).then_some(Stop::Budget);
        }
        if self.options.target.is_some_and(|target| self.value(0) >= target) {
            return Some(Stop::Target);
        }
        let is_full = self.vectors.len() * self.model.dimension() > MOST_VECTOR_ENTRIES;
        (is_full || self.budget.is_spent(self.backup.work)).then_some(Stop::Budget)
    }

    /// No real value is far above the best reward for ever, so a backup that gives one has fed on a TPSR's errors.
    fn is_possible(&self, value: f64) -> bool {
        let best = self.best_reward;
        let highest = (best.max(0.0) + 0.5 * best.abs()) / (1.0 - self.options.discount) + 1e-9;
        self.model.tabular().is_some() || self.options.horizon.is_some() || value <= highest
    }

    /// A gain in one backup below which the value has less than about 10⁻⁵ of its size left to gain.
    fn tolerance(&mut self) -> f64 {
        let size = self.value(0).abs().max(0.01 * self.best_reward.abs()).max(1e-9);
        1e-5 * size * (1.0 - self.options.discount).max(0.03)
    }

    fn is_quiet(&mut self) -> bool {
        self.largest_gain < 10.0 * self.tolerance()
    }
}
