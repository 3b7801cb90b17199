//! Perseus and PBVI for a fixed horizon: stage `t` holds values of exactly `t` steps.

use super::budget::Budget;
use super::points::{Point, fingerprint};
use super::trials::{Guide, Trial};
use super::{Backup, PlanOptions, Planner, Stop, Vectors, diverged};
use crate::model::{Belief, OperatorModel, Successors};
use psr_gym_core::{Recorder, Result, Rng};
use rustc_hash::FxHashSet;

/// How many beliefs to simulate when none are given. So few can all be backed up at every stage.
const SIMULATED: usize = 500;

pub fn solve(
    model: &dyn OperatorModel,
    seeds: Vec<Belief>,
    horizon: usize,
    options: &PlanOptions,
    budget: Budget,
    recorder: &mut dyn Recorder,
) -> Result<(Vectors, Stop)> {
    let mut rng = options.seed.rng();
    let every_point = options.planner == Planner::Pbvi || seeds.is_empty();
    let beliefs = if seeds.is_empty() { simulate(model, horizon, &mut rng)? } else { seeds };
    let mut points: Vec<Point> = std::iter::once(model.start_belief()).chain(beliefs).map(Point::new).collect();
    let mut backup = Backup::new(model, options.discount);
    let mut vectors = Vectors::from_list(model.dimension(), [(0, vec![0.0; model.dimension()])]);
    for stage in 1..=horizon {
        let before: Vec<f64> = points.iter_mut().map(|point| (point.refresh(&vectors), point.value).1).collect();
        points.iter_mut().chain(&mut backup.anchors).for_each(Point::forget);
        let mut order: Vec<usize> = (0..points.len()).collect();
        rng.shuffle(&mut order[1..]);
        let mut next = Vectors::from_list(model.dimension(), [(0, [0.0]); 0]);
        for index in order {
            let point = &mut points[index];
            point.refresh(&next);
            if !every_point && point.value > before[index] {
                continue;
            }
            // Out of time, the start alone is backed up: a poorer plan, but still one for the whole horizon.
            if index > 0 && options.time.is_some() && budget.is_spent(0) {
                break;
            }
            let (action, estimate) = backup.best_action(model, &vectors, &point.belief, &[], point.value);
            // The estimate is in single precision, which is all that a learned model is good for.
            if model.tabular().is_none() && !next.is_empty() && estimate <= point.value + 1e-5 * point.value.abs() {
                continue;
            }
            let vector = backup.vector(model, &vectors, action);
            let value = point.belief.dot(&vector);
            if !value.is_finite() {
                return Err(diverged());
            }
            if value > point.value + 1e-9 * value.abs() {
                next.push(action, &vector);
            }
        }
        vectors = next;
        points[0].refresh(&vectors);
        recorder.scalar("plan/value", stage, points[0].value);
        recorder.scalar("plan/vectors", stage, vectors.len() as f64);
    }
    Ok((vectors, Stop::Horizon))
}

fn simulate(model: &dyn OperatorModel, horizon: usize, rng: &mut Rng) -> Result<Vec<Belief>> {
    let ceilings =
        model.tabular().map(|tables| tables.mdp_action_values(Some(horizon))).transpose()?.unwrap_or_default();
    let (mut beliefs, mut known, mut scratch) = (Vec::new(), FxHashSet::default(), Successors::default());
    for walk in 0..4 * SIMULATED {
        let straying = if ceilings.is_empty() { 1.0 } else { [0.1, 0.5, 1.0][walk % 3] };
        let mut belief = model.start_belief();
        let mut trial = Trial::new(model, &ceilings, Guide::HiddenState, straying, &belief, rng);
        for _ in 1..horizon.min(60) {
            let Some(next) = trial.step(&belief, 0, &mut scratch, rng) else { break };
            if known.insert(fingerprint(&next)) {
                beliefs.push(next.clone());
            }
            belief = next;
        }
        if beliefs.len() >= SIMULATED {
            break;
        }
    }
    Ok(beliefs)
}
