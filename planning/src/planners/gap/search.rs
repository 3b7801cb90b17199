//! Both bounds, and a round of work on each.

use super::induction::Induction;
use super::refinement::Refiner;
use crate::model::Belief;
use crate::planners::backup::single_error;
use crate::planners::budget::Budget;
use crate::planners::informed::{InformedBound, greatest};
use crate::planners::perseus::Perseus;
use crate::planners::points::Point;
use crate::planners::precision::Precision;
use crate::planners::{Backup, PlanOptions, Stop, Vectors};
use crate::workers::Workers;
use psr_gym_core::{Recorder, Result, TabularModel};

/// Rounding keeps the gap from falling far below this share of the bounds, or of the first gap, for each step that counts.
const FINEST_PRECISION: f64 = 1e-12;
/// A cap on the memory of the graph.
const MOST_BYTES: usize = 1_500_000_000;

/// The points of the lower bound that are backed up at once, and the most trajectories in one of its rounds.
const BATCH: usize = 8;
const MOST_TRIALS: usize = 200;

/// A round picks so many places to refine: a few, and a share of the nodes that matter and of all nodes.
const FEWEST_PLACES: usize = 4;
const PLACES_PER_REACHED_NODE: f64 = 0.1;
const PLACES_PER_NODE: f64 = 0.02;
/// With the places that follow those, it refines at most this many for each, and a few more.
const STEPS_PER_PLACE: usize = 3;
const EXTRA_STEPS: usize = 20;
/// It takes its places in this many batches or more, so that later ones gain from earlier ones.
const FEWEST_BATCHES: usize = 8;
/// It backs the lower bound up at the new nodes, and at this many more old ones than it picked places.
const EXTRA_BACKUPS: usize = 30;
/// Finding the flows, and sweeping, each get this share of the work of refining, and at least the second number.
const UPKEEP_SHARE: f64 = 0.15;
const LEAST_UPKEEP: usize = 100_000;
/// One sweep in so many is over all nodes. The others are over those that matter.
const SWEEPS_PER_FULL_SWEEP: usize = 4;

// The shares of the gap that each shortcut may cost.
const IDLE_NODES_SHARE: f64 = 0.01;
const NEGLIGIBLE_STATE_SHARE: f64 = 0.1;
const UNSWEPT_SHARE: f64 = 0.003;
const SKIPPED_BACKUP_SHARE: f64 = 0.01;

pub struct Search<'a> {
    discount: f64,
    budget: Budget,
    precision: Precision,
    first_gap: f64,
    workers: &'a Workers,
    perseus: Perseus<'a>,
    refiner: Refiner<'a>,
    /// There is one if the model holds a clock.
    induction: Option<Induction<'a>>,
    /// From the least value that a first plan has in any state, to the greatest bound.
    value_range: f64,
    /// The greatest size of the bound at a state.
    value_size: f64,
    /// The nodes that the best actions last led to.
    reached: Vec<usize>,
    /// The work that the next round may put into flows, and into sweeps.
    upkeep: usize,
    /// The number of vectors after the last pruning.
    pruned: usize,
}

impl<'a> Search<'a> {
    pub fn new(
        model: &'a TabularModel,
        seeds: Vec<Belief>,
        options: &'a PlanOptions,
        budget: Budget,
        precision: Precision,
        workers: &'a Workers,
    ) -> Result<Self> {
        let mut perseus = Perseus::new(model, seeds, options, budget, Backup::exact(model, BATCH), workers)?;
        let informed = InformedBound::new(model, &perseus.walker.ceilings, budget);
        let value_range =
            greatest(&informed.corners) - perseus.lower.vectors.entries().iter().copied().fold(f64::MAX, f64::min);
        let value_size = informed.corners.iter().map(|value| value.abs()).fold(0.0, f64::max);
        let refiner = Refiner::new(model, informed, &perseus.lower.vectors, workers);

        Ok(Self {
            discount: options.discount,
            budget,
            precision,
            first_gap: refiner.graph.upper() - perseus.start_value(),
            pruned: perseus.lower.vectors.len(),
            workers,
            perseus,
            refiner,
            induction: options.clock.as_ref().map(|clock| Induction::new(model, clock.steps)),
            value_range,
            value_size,
            reached: Vec::new(),
            upkeep: LEAST_UPKEEP,
        })
    }

    pub fn upper(&self) -> f64 {
        self.refiner.graph.upper()
    }

    pub fn gap(&mut self) -> f64 {
        self.upper() - self.perseus.start_value()
    }

    /// An error of this much in every step would add up to the gap.
    fn gap_per_step(&mut self) -> f64 {
        self.gap() * (1.0 - self.discount)
    }

    pub fn work(&self) -> usize {
        self.perseus.lower.work + self.refiner.work
    }

    pub fn node_count(&self) -> usize {
        self.refiner.graph.nodes.len()
    }

    pub fn into_vectors(self) -> Vectors {
        self.perseus.lower.vectors
    }

    pub fn record(&mut self, round: usize, recorder: &mut dyn Recorder) {
        recorder.scalar("plan/upper", round, self.upper());
        self.perseus.record(round, recorder);
    }

    pub fn stop(&mut self) -> Option<Stop> {
        let lower = self.perseus.start_value();
        let upper = self.upper();
        if let Some(stop) = self.precision.stop(lower, upper) {
            return Some(stop);
        }
        self.perseus.precision = self.precision.wanted(lower, upper);
        let is_within_reach =
            self.precision.rounding.up(upper) - self.precision.rounding.down(upper) < self.perseus.precision;
        if !is_within_reach && self.gap_per_step() <= FINEST_PRECISION * upper.abs().min(self.first_gap) {
            return Some(Stop::Rounding);
        }
        if self.refiner.graph.bytes > MOST_BYTES || self.perseus.lower.is_full() {
            return Some(Stop::Memory);
        }
        self.perseus.budget = self.budget.less(self.refiner.work);
        self.perseus.stop()
    }

    /// Once the gains that are left are too small for single precision to tell, vectors are compared in double.
    pub fn resolve_ties_if_close(&mut self) {
        if !self.perseus.lower.vectors.is_precise && self.gap_per_step() < single_error(self.value_size) {
            self.perseus.compare_in_double_precision();
            self.refiner.graph.points.iter_mut().for_each(Point::mark_stale);
        }
    }

    pub fn raise_lower(&mut self) {
        self.perseus.round(MOST_TRIALS, kept_points(&mut self.refiner.graph.points, &self.reached));
        self.pruned = self.perseus.lower.vectors.len();
    }

    /// Grows the graph where the gap comes from, lets the lower values spread, and backs the lower bound up at the same beliefs.
    pub fn tighten_upper(&mut self) {
        let flows = self.find_reached_nodes();
        if self.induct(&flows) {
            return;
        }
        let old_nodes = self.refiner.graph.nodes.len();
        let places = PLACES_PER_REACHED_NODE * self.reached.len() as f64 + PLACES_PER_NODE * old_nodes as f64;
        let places = FEWEST_PLACES + places as usize;
        let refining_work = self.refine(&flows, places);

        let new_nodes = old_nodes..self.refiner.graph.nodes.len();
        let mut backed_up = self.with_largest_shares(&flows, places + EXTRA_BACKUPS);
        backed_up.extend(new_nodes.clone());
        self.reached.extend(new_nodes);
        self.spread_values();
        self.upkeep = LEAST_UPKEEP + (UPKEEP_SHARE * refining_work as f64) as usize;

        self.back_up(&backed_up);
        if self.perseus.lower.vectors.len() > self.pruned * 3 / 2 + BATCH * BATCH {
            self.perseus.prune(kept_points(&mut self.refiner.graph.points, &self.reached));
            self.pruned = self.perseus.lower.vectors.len();
        }
    }

    /// Makes a pass of backward induction if one is due, and gives whether it was.
    fn induct(&mut self, flows: &[f64]) -> bool {
        let Some(mut induction) = self.induction.take() else { return false };
        let pass = induction.due(&self.refiner.graph, flows);
        if let Some(pass) = &pass {
            for step in (0..induction.steps).rev() {
                if self.stop().is_some() {
                    break;
                }
                self.refiner.work +=
                    induction.back_up(pass, step, &mut self.refiner.graph, &self.perseus.lower.vectors);
            }
        }
        self.induction = Some(induction);
        pass.is_some()
    }

    /// Sets `reached` to the nodes that add to the gap, with their lower bounds up to date. Gives every node's flow.
    fn find_reached_nodes(&mut self) -> Vec<f64> {
        let (flows, mut reached, work) = self.refiner.graph.flows(self.upkeep);
        let least_share = IDLE_NODES_SHARE * self.gap() / reached.len() as f64;
        reached.retain(|&node| flows[node] * self.refiner.graph.gap(node) >= least_share);

        let (points, vectors) = (&mut self.refiner.graph.points, &self.perseus.lower.vectors);
        self.refiner.work += work + reached.iter().map(|&node| points[node].refresh(vectors)).sum::<usize>();
        self.reached = reached;
        flows
    }

    /// Refines so many `places`, and those after them that matter as much. Gives the work that this took.
    fn refine(&mut self, flows: &[f64], places: usize) -> usize {
        let began = self.refiner.work;
        let threshold = self.refiner.choose(flows, &self.reached, places);
        let negligible = NEGLIGIBLE_STATE_SHARE * self.gap_per_step() / self.value_range;

        let mut left = STEPS_PER_PLACE * places + EXTRA_STEPS;
        while left > 0 && self.stop().is_none() {
            let most = left.min(places / FEWEST_BATCHES + 1);
            match self.refiner.refine(&self.perseus.lower.vectors, negligible, threshold, most) {
                0 => break,
                done => left -= done,
            }
        }
        self.refiner.work - began
    }

    /// The `count` reached nodes whose gaps count most at the start, in the order that they were reached.
    fn with_largest_shares(&self, flows: &[f64], count: usize) -> Vec<usize> {
        let share = |node: usize| flows[node] * self.refiner.graph.gap(node);
        let mut shares: Vec<f64> = self.reached.iter().map(|&node| share(node)).collect();
        let cut = if shares.len() > count {
            *shares.select_nth_unstable_by(count, |a, b| b.total_cmp(a)).1
        } else {
            f64::MIN
        };
        self.reached.iter().copied().filter(|&node| share(node) > cut).collect()
    }

    /// Sweeps over the graph until its values have settled, or the work for that is spent.
    fn spread_values(&mut self) {
        let least_fall = UNSWEPT_SHARE * self.gap_per_step();
        let graph = &mut self.refiner.graph;
        let all: Vec<usize> = (0..graph.nodes.len()).collect();
        let mut work = 0;
        for sweep in 0.. {
            let (fall, own_work) = graph.sweep(if sweep % SWEEPS_PER_FULL_SWEEP == 0 { &all } else { &self.reached });
            work += own_work + 1;
            if (sweep > 0 && fall < least_fall) || (sweep > 1 && work >= self.upkeep) {
                break;
            }
        }
        graph.update_index();
        self.refiner.work += work;
    }

    /// Backs the lower bound up at `nodes`, the last first.
    fn back_up(&mut self, nodes: &[usize]) {
        let tolerance = self.perseus.tolerance().max(SKIPPED_BACKUP_SHARE * self.gap_per_step());
        for batch in nodes.rchunks(BATCH.min(nodes.len() / (2 * FEWEST_BATCHES) + 1)) {
            if self.stop().is_some() {
                return;
            }
            let (graph, lower) = (&mut self.refiner.graph, &mut self.perseus.lower);
            for &node in batch {
                lower.value(&mut graph.points[node]);
            }
            let points: Vec<&Point> = batch.iter().map(|&node| &graph.points[node]).collect();
            lower.improve(&points, &|at, action| graph.nodes[batch[at]].choices[action].upper, tolerance, self.workers);
        }
    }
}

/// The points that were reached, whose best vectors a pruning keeps. The others keep their values, but will be scored anew.
fn kept_points<'p>(points: &'p mut [Point], reached: &[usize]) -> Vec<&'p mut Point> {
    let mut is_reached = vec![false; points.len()];
    reached.iter().for_each(|&node| is_reached[node] = true);
    let mut kept = Vec::new();
    for (point, is_reached) in points.iter_mut().zip(is_reached) {
        if is_reached { kept.push(point) } else { point.mark_stale() }
    }
    kept
}
