//! Perseus and PBVI: stages of point-based backups, for a fixed horizon or for ever.
//!
//! With a horizon, stage `t` holds values of exactly `t` steps. Without one, every vector is the
//! value of a real plan. A new vector may then be used at once, the belief set grows along promising
//! trajectories, and on a tabular model the value is always a lower bound.

use super::backup::single_error;
use super::budget::{Budget, Progress};
use super::lower::LowerBound;
use super::points::{Point, Points};
use super::trials::{Guide, Walker};
use super::{Backup, PlanOptions, Planner, Solution, Stop, Vectors, diverged};
use crate::model::{Belief, OperatorModel};
use crate::workers::Workers;
use psr_gym_core::{Recorder, Result, Rng};

/// With a horizon and no beliefs given, this many are simulated. So few can all be backed up at every stage.
const SIMULATED_BELIEFS: usize = 500;
const LONGEST_SIMULATION: usize = 60;
/// Trajectories in a row that must find nothing before a plan has converged: under a limit on work, and on time.
const PATIENCE: usize = 150;
const TIMED_PATIENCE: usize = 3_000;
/// A trajectory stops where the discount has fallen to this, or after this many steps.
const NEGLIGIBLE_WEIGHT: f64 = 0.05;
const LONGEST_TRIAL: f64 = 200.0;
/// Planning goes on until about this share of the value's size is left to gain.
const RELATIVE_TOLERANCE: f64 = 1e-5;
/// A value that is this many times all that planning can gain is mostly an offset of the rewards, and no measure of gains.
const OFFSET_RATIO: f64 = 10.0;
/// A plan has not converged in single precision if that errs by this many times the tolerance.
const COARSEST_ERROR: f64 = 1000.0;

pub fn solve(
    model: &dyn OperatorModel,
    seeds: Vec<Belief>,
    options: &PlanOptions,
    budget: Budget,
    recorder: &mut dyn Recorder,
) -> Result<Solution> {
    let (workers, backups) = (Workers::new(1)?, vec![Backup::new(model, options.discount)]);
    let mut solver = Perseus::new(model, seeds, options, budget, backups, &workers)?;
    let stop = match options.horizon {
        Some(horizon) => solver.for_horizon(horizon, recorder)?,
        None => solver.for_ever(recorder),
    };
    Ok(Solution { vectors: solver.lower.vectors, stop, upper: None })
}

pub struct Perseus<'a> {
    options: &'a PlanOptions,
    pub budget: Budget,
    /// How close to the optimum the value must come, if that can be known.
    pub precision: f64,
    workers: &'a Workers,
    rng: Rng,
    pub lower: LowerBound<'a>,
    pub walker: Walker<'a>,
    points: Points,
    /// The work of the last stage, which the next round's trajectories get too.
    stage_work: usize,
    /// The most that planning can gain in any state; infinite where that is not known.
    most_gain: f64,
}

impl<'a> Perseus<'a> {
    /// It backs up as many points at once as there are `backups`.
    pub fn new(
        model: &'a dyn OperatorModel,
        seeds: Vec<Belief>,
        options: &'a PlanOptions,
        budget: Budget,
        backups: Vec<Backup>,
        workers: &'a Workers,
    ) -> Result<Self> {
        let ceilings = model.tabular().map(|tables| tables.mdp_action_values(options.horizon)).transpose()?;
        let lower = LowerBound::new(model, options, backups)?;
        let most_gain = match (&ceilings, options.horizon) {
            (Some(ceilings), None) => most_gain(ceilings, &lower.vectors),
            _ => f64::INFINITY,
        };
        Ok(Self {
            options,
            budget,
            precision: f64::INFINITY,
            workers,
            rng: options.seed.rng(),
            lower,
            walker: Walker::new(model, ceilings.unwrap_or_default()),
            points: Points::new(model.start_beliefs(), seeds),
            stage_work: 0,
            most_gain,
        })
    }

    fn for_horizon(&mut self, horizon: usize, recorder: &mut dyn Recorder) -> Result<Stop> {
        let has_seeds = self.points.seeds().len() > self.points.start_chances.len();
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
            if self.lower.vectors.is_empty() {
                return Err(diverged());
            }
            self.record(stage, recorder);
        }
        Ok(Stop::Horizon)
    }

    fn for_ever(&mut self, recorder: &mut dyn Recorder) -> Stop {
        let patience = if self.options.time.is_some() { TIMED_PATIENCE } else { PATIENCE };
        let (mut progress, mut quiet_trials) = (Progress::default(), 0);
        for round in 0.. {
            let trials = self.round(patience, Vec::new());
            self.record(round, recorder);
            progress.add_round(self.points.seeds(), self.lower.work, trials);
            quiet_trials = if self.is_quiet() { quiet_trials + trials } else { 0 };
            if let Some(stop) = self.stop() {
                return stop;
            }
            if quiet_trials >= patience && self.needs_double_precision() {
                self.compare_in_double_precision();
                quiet_trials = 0;
            }
            if quiet_trials >= patience || progress.has_levelled_off(self.options.plateau) {
                break;
            }
        }
        Stop::Converged
    }

    /// Trajectories and then a stage, each taking about half of the work. Gives the number of trajectories.
    /// The vectors that are best at `other_points` are kept too.
    pub fn round(&mut self, most_trials: usize, other_points: Vec<&mut Point>) -> usize {
        self.lower.largest_gain = 0.0;
        let (enough_work, mut trials) = (self.lower.work + self.stage_work, 0);
        while self.stop().is_none() && (trials < 2 || (self.lower.work < enough_work && trials < most_trials)) {
            self.trials();
            trials += self.lower.width();
        }

        // A randomised stage that changes little proves nothing: check every point before stopping.
        let (began, every_point) = (self.lower.work, self.options.planner == Planner::Pbvi || self.is_quiet());
        self.stage(every_point);
        self.prune(other_points);
        self.stage_work = self.lower.work - began;
        trials
    }

    pub fn prune(&mut self, other_points: Vec<&mut Point>) {
        if !self.budget.is_spent(self.lower.work) {
            self.points.drop_oldest();
            self.lower.prune(
                self.points.all.iter_mut().chain(other_points.into_iter().map(|point| &mut *point)).collect(),
                self.workers,
            );
        }
    }

    /// Backs up the start, and then the other points in random order, until each has improved or has been backed up itself.
    fn stage(&mut self, every_point: bool) {
        let mut queue: Vec<(usize, f64)> = (0..self.points.all.len()).map(|point| (point, self.value(point))).collect();
        self.rng.shuffle(&mut queue[1..]);
        let tolerance = self.tolerance();
        if self.options.horizon.is_some() {
            self.lower.lengthen_horizon();
            self.points.all.iter_mut().for_each(Point::forget);
        }

        let mut batch = Vec::new();
        for (point, before) in queue {
            if every_point || self.value(point) <= before + tolerance {
                // The start is backed up even so. With a horizon that gives a poorer plan, but a whole one.
                if point > 0 && self.stop().is_some() {
                    break;
                }
                batch.push(point);
            }
            if batch.len() == self.lower.width() {
                self.improve(std::mem::take(&mut batch), tolerance);
            }
        }
        self.improve(batch, tolerance);
    }

    /// Walks forward, then backs up in reverse, so that one walk carries a reward all the way back.
    fn trials(&mut self) {
        let paths: Vec<Vec<usize>> = (0..self.lower.width()).map(|_| self.walk()).collect();
        let tolerance = self.tolerance();
        for depth in (0..paths.iter().map(Vec::len).max().unwrap_or(0)).rev() {
            if !self.budget.is_spent(self.lower.work) {
                self.improve(paths.iter().filter_map(|path| path.get(depth).copied()).collect(), tolerance);
            }
        }
    }

    /// The points along a trajectory from the start or a seed.
    fn walk(&mut self) -> Vec<usize> {
        let guide = match self.rng.uniform() {
            ..0.5 => Guide::Plan,
            ..0.85 => Guide::HiddenState,
            _ => Guide::Optimism,
        };
        let straying = [0.02, 0.1, 0.3][self.rng.below(3)];
        // Under a clock, what is learned at one step serves no later one, so a trajectory must reach them all.
        let until_faded = NEGLIGIBLE_WEIGHT.log(self.options.discount).clamp(2.0, LONGEST_TRIAL) as usize;
        let depth = self.options.clock.as_ref().map_or(until_faded, |clock| clock.steps);
        let mut path = vec![self.points.draw_beginning(&mut self.rng)];
        let mut belief = self.points.all[path[0]].belief.clone();
        self.walker.begin(&belief, guide, straying, &mut self.rng);
        while path.len() <= depth {
            let here = path[path.len() - 1];
            self.value(here);
            let planned = self.lower.vectors.action(self.points.all[here].best);
            let Some(next) = self.walker.step(&belief, planned, &mut self.lower.work, &mut self.rng) else { break };
            self.lower.work += 60 * next.values.len() + 1000;
            path.push(self.points.insert(next.clone()));
            belief = next;
        }
        path.dedup();
        path
    }

    fn improve(&mut self, mut batch: Vec<usize>, tolerance: f64) {
        batch.sort_unstable();
        batch.dedup();
        for &point in &batch {
            self.value(point);
        }
        let points: Vec<&Point> = batch.iter().map(|&point| &self.points.all[point]).collect();
        // They are for the whole horizon, so with one they do not bound a shorter plan.
        let ceilings = if self.options.horizon.is_some() { &[] } else { &self.walker.ceilings[..] };
        let ceiling =
            |at: usize, action| ceilings.get(action).map_or(f64::INFINITY, |own: &Vec<f64>| points[at].belief.dot(own));
        self.lower.improve(&points, &ceiling, tolerance, self.workers);
    }

    fn value(&mut self, point: usize) -> f64 {
        self.lower.value(&mut self.points.all[point])
    }

    fn needs_double_precision(&mut self) -> bool {
        let largest = self.lower.vectors.entries().iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
        let can_switch = self.most_gain.is_finite() && !self.lower.vectors.is_precise;
        can_switch && single_error(largest) > COARSEST_ERROR * self.tolerance()
    }

    /// From now on, and every point is scored anew against all vectors.
    pub fn compare_in_double_precision(&mut self) {
        self.lower.vectors.is_precise = true;
        self.points.all.iter_mut().for_each(Point::mark_stale);
    }

    pub fn start_value(&mut self) -> f64 {
        (0..self.points.start_chances.len()).map(|start| self.points.start_chances[start] * self.value(start)).sum()
    }

    pub fn record(&mut self, step: usize, recorder: &mut dyn Recorder) {
        recorder.scalar("plan/value", step, self.start_value());
        recorder.scalar("plan/vectors", step, self.lower.vectors.len() as f64);
    }

    /// A horizon is planned to its end whatever the work, so only a limit on time applies to it.
    pub fn stop(&mut self) -> Option<Stop> {
        if self.options.horizon.is_some() {
            return self.budget.is_spent(0).then_some(Stop::Budget);
        }
        if self.options.target.is_some_and(|target| self.start_value() >= target) {
            return Some(Stop::Target);
        }
        (self.lower.is_full() || self.budget.is_spent(self.lower.work)).then_some(Stop::Budget)
    }

    /// A gain in one backup below which the value has less than [`RELATIVE_TOLERANCE`] of its size left to gain,
    /// and less than a tenth of any precision that is asked for.
    pub fn tolerance(&mut self) -> f64 {
        let value = self.start_value().abs();
        // A value that is still 0 has no size, and a TPSR's may be near 0 by its errors alone.
        let is_measure = value > 0.0 && self.most_gain.is_finite();
        let size = if is_measure { value } else { value.max(0.01 * self.lower.best_reward.abs()) };

        let per_step = 1.0 - self.options.discount;
        let for_size = RELATIVE_TOLERANCE * size.min(OFFSET_RATIO * self.most_gain) * per_step.max(0.03);
        for_size.min(0.1 * self.precision * per_step).max(4.0 * f64::EPSILON * value)
    }

    fn is_quiet(&mut self) -> bool {
        self.lower.largest_gain <= 10.0 * self.tolerance()
    }
}

/// The widest gap in any state between the best of `vectors` and the best of the `ceilings`, `[actions, states]`.
fn most_gain(ceilings: &[Vec<f64>], vectors: &Vectors) -> f64 {
    let mut floors = vec![f64::MIN; ceilings[0].len()];
    for index in 0..vectors.len() {
        let own_states = &mut floors[vectors.group(index) * vectors.dimension()..];
        own_states.iter_mut().zip(vectors.vector(index)).for_each(|(floor, &value)| *floor = floor.max(value));
    }
    let gaps = ceilings.iter().flat_map(|own| own.iter().zip(&floors).map(|(ceiling, floor)| ceiling - floor));
    gaps.fold(0.0, f64::max)
}
