//! Backups at beliefs from all over the simplex, so that a plan can be asked about those that its start never leads to.
//!
//! Each new vector is the value of a real plan, so a lower bound stays one.

use super::trials::Walker;
use super::{Backup, PlanOptions, Vectors};
use crate::model::{Belief, OperatorModel};
use crate::simd::argmax;
use psr_gym_core::{Rng, TabularModel, interrupt};

/// The beliefs of each kind: mixtures of up to so many states, and those on random walks of so many steps.
const BELIEFS: usize = 150;
const MIXED_STATES: usize = 4;
const WALK_STEPS: usize = 30;
/// The multiplications in all sweeps together, and the most sweeps of a plan without a horizon.
const WORK: usize = 500_000_000;
const SWEEPS: usize = 50;
/// A vector is kept if it gains this share of the value.
const LEAST_GAIN: f64 = 1e-6;

pub struct Broadening {
    beliefs: Vec<Belief>,
    discount: f64,
}

impl Broadening {
    pub fn new(model: &TabularModel, options: &PlanOptions) -> Self {
        let (mut rng, mut walker) = (options.seed.child("broadening").rng(), Walker::new(model, Vec::new()));
        let mut beliefs: Vec<Belief> = (0..BELIEFS).map(|at| mixture(model, 1 + at % MIXED_STATES, &mut rng)).collect();
        for _ in 0..BELIEFS / WALK_STEPS {
            // The start itself may span several visible values.
            beliefs.extend(walker.wander(WALK_STEPS + 1, 1.0, &mut rng).into_iter().skip(1));
        }
        rng.shuffle(&mut beliefs);
        Self { beliefs, discount: options.discount }
    }

    /// Improves the `vectors` of a plan without a horizon.
    pub fn for_ever(&self, model: &TabularModel, vectors: &mut Vectors) {
        for _ in 0..SWEEPS {
            let following = vectors.clone();
            self.back_up(model, &following, vectors, SWEEPS);
            if vectors.len() == following.len() {
                break;
            }
            *vectors = vectors.without_dominated();
        }
    }

    /// Adds to `own` the backups of the `following` vectors that gain. This is one of so many `sweeps`, which share the work.
    pub fn back_up(&self, model: &TabularModel, following: &Vectors, own: &mut Vectors, sweeps: usize) {
        let mut backup = Backup::new(model, self.discount);
        for belief in &self.beliefs {
            if backup.work > WORK / sweeps || interrupt::is_requested() {
                return;
            }
            let values = backup.action_values(model, following, belief, &|_| f64::INFINITY, f64::NEG_INFINITY);
            let (action, group) = (argmax(values), own.group_of(belief));
            let vector = backup.vector(model, following, action, group);
            let known = own.best_at(belief, 0).1;
            if own.product(belief, &vector) - known > LEAST_GAIN * known.abs() {
                own.push_to(group, action, &vector);
            }
        }
    }
}

/// Random chances on up to so many states that look the same.
fn mixture(model: &TabularModel, count: usize, rng: &mut Rng) -> Belief {
    let hidden = model.hidden_count();
    let first = rng.below(model.dimension() / hidden) * hidden;
    let mut states: Vec<usize> = (0..count).map(|_| first + rng.below(hidden)).collect();
    states.sort_unstable();
    states.dedup();
    let weights: Vec<f64> = states.iter().map(|_| f64::EPSILON - (1.0 - rng.uniform()).ln()).collect();
    let total: f64 = weights.iter().sum();
    Belief::sparse(states.into_iter().zip(weights).map(|(state, weight)| (state, weight / total)))
}
