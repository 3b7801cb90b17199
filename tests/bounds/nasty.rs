//! Bounds on models that are valid, and hard on floating point.

use crate::bracket::{bracket, expectimax, start};
use crate::built_in;
use psr_gym::planning::{PlanOptions, Planner, Stop, plan};
use psr_gym::{Problem, Rng, Seed, Silent, Space, TabularModel};
use psr_gym_planning::planners::bounds_of;

const PLANNERS: [Planner; 5] = [Planner::Gap, Planner::Perseus, Planner::Pbvi, Planner::Exact, Planner::Qmdp];
const TIGER_OPTIMUM: f64 = 19.371368;

fn pick<T: Copy>(choices: &[T], rng: &mut Rng) -> T {
    choices[rng.below(choices.len())]
}

/// Chances of which many are 0, and a `tiny_share` all but 0.
fn row(size: usize, tiny_share: f64, rng: &mut Rng) -> Vec<(usize, f64)> {
    let mut weights: Vec<f64> = (0..size).map(|_| if rng.chance(0.4) { 0.0 } else { rng.uniform() }).collect();
    for weight in &mut weights {
        if rng.chance(tiny_share) {
            *weight = pick(&[1e-9, 1e-17, 1e-40, 1e-50, 1e-160, 1e-300, 1e-320], rng);
        }
    }
    weights[rng.below(size)] += 0.5;
    let total: f64 = weights.iter().sum();
    weights.into_iter().map(|weight| weight / total).enumerate().collect()
}

fn nasty_model(rng: &mut Rng) -> TabularModel {
    let [states, actions, symbols] = [3, 2, 2].map(|choices| 2 + rng.below(choices));
    let tiny_share = pick(&[0.0, 0.15, 0.3], rng);
    let mut table = |size| (0..actions * states).map(|_| row(size, tiny_share, rng)).collect::<Vec<_>>();
    let (mut transitions, observations) = (table(states), table(symbols));

    let scale = pick(&[1.0, 1.0, 1.0, 1e-200, 1e-30, 1e-8, 1e8, 1e15], rng);
    let offset = pick(&[0.0, 0.0, 0.0, 1e3, -1e6, 1e9], rng);
    let mut rewards: Vec<f64> =
        (0..actions * states).map(|_| scale * (offset + (10.0 * rng.normal()).round())).collect();
    let huge = scale * pick(&[-1e12, -1e12, -1e9, 1e12], rng);
    match rng.below(5) {
        0 => rewards[..states].fill(-huge.abs()),
        1 => rewards[rng.below(actions * states)] = huge,
        2 => (0..actions).for_each(|action| {
            (transitions[action * states], rewards[action * states]) = (vec![(0, 1.0)], huge);
        }),
        _ => {}
    }
    let problem = Problem::new(0..actions, Space::named(0..symbols), pick(&[0.0, 0.5, 0.8, 0.9, 0.95], rng));
    let model = TabularModel::builder(0..states, problem).start(row(states, tiny_share, rng)).build(
        |action, state| transitions[action * states + state].clone(),
        |action, next| observations[action * states + next].clone(),
        |action, state, _| rewards[action * states + state],
    );
    model.unwrap()
}

fn bounds(model: &TabularModel, planner: Planner, horizon: Option<usize>, effort: f64) -> (f64, f64, Stop) {
    let mut options = PlanOptions::new(model.problem().discount);
    (options.planner, options.horizon, options.effort) = (planner, horizon, effort);
    let found = plan(model, &options, &mut Silent).unwrap();
    let (lower, upper) = bounds_of(&found, model, &options).unwrap();
    (lower, upper, found.stop())
}

/// No comparison has any slack, since rounding must go outward. Gives how many models `gap` did not finish.
fn check_nasty_models(seeds: std::ops::Range<u64>) -> usize {
    let mut unfinished = 0;
    for seed in seeds {
        let model = nasty_model(&mut Seed::new(seed).rng());
        let (mut floor, mut ceiling) = bracket(&model);
        let horizon = 1 + seed as usize % 4;
        let optimum = expectimax(&model, &start(&model), horizon);
        for planner in PLANNERS {
            let (lower, upper, stop) = bounds(&model, planner, None, 0.1);
            assert!(lower <= upper, "{seed} {planner:?}: {lower:e} > {upper:e}");
            assert!(
                lower <= ceiling && floor <= upper,
                "{seed} {planner:?}: {lower:e} {upper:e}, {floor:e} {ceiling:e}"
            );
            (floor, ceiling) = (floor.max(lower), ceiling.min(upper));
            if planner == Planner::Gap {
                unfinished += usize::from(![Stop::Precision, Stop::Rounding].contains(&stop));
            }
            let (lower, upper, _) = bounds(&model, planner, Some(horizon), 10.0);
            assert!(lower <= optimum && optimum <= upper, "{seed} {planner:?}: {lower:e} {optimum:e} {upper:e}");
        }
    }
    unfinished
}

#[test]
fn no_planner_gives_a_false_bound() {
    let unfinished = check_nasty_models(0..150);
    assert!(unfinished <= 15, "{unfinished}");
}

#[test]
#[ignore = "takes minutes"]
fn no_planner_gives_a_false_bound_on_many_more_models() {
    let unfinished = check_nasty_models(1000..4000);
    assert!(unfinished <= 300, "{unfinished}");
}

/// Tiger with other rewards, a fourth action, and a third state that only this action enters and none leaves.
fn tiger_with(reward: impl Fn(f64) -> f64, of_fourth_action: f64, of_third_state: f64) -> TabularModel {
    let tiger = built_in("tiger", "");
    let builder = TabularModel::builder(0..3, Problem::new(0..4, Space::named(0..2), 0.95));
    let model = builder.start(tiger.start().to_vec()).build(
        |action, state| {
            if action == 3 || state == 2 { vec![(2, 1.0)] } else { tiger.transitions(action, state).to_vec() }
        },
        |action, next| tiger.observations(action % 3, next % 2).to_vec(),
        |action, state, _| match (action, state) {
            (_, 2) => reward(of_third_state),
            (3, _) => reward(of_fourth_action),
            _ => reward(tiger.expected_rewards(action)[state]),
        },
    );
    model.unwrap()
}

#[test]
fn a_penalty_that_no_plan_pays_changes_nothing() {
    let over_six_steps = expectimax(&built_in("tiger", ""), &[0.5, 0.5], 6);
    for model in [tiger_with(|reward| reward, -1e12, -100.0), tiger_with(|reward| reward, -100.0, -1e12)] {
        for planner in [Planner::Gap, Planner::Exact] {
            let (lower, upper, _) = bounds(&model, planner, None, 100.0);
            assert!(lower > TIGER_OPTIMUM - 2e-5 && upper < TIGER_OPTIMUM + 2e-5, "{planner:?}: {lower} {upper}");
        }
        assert!(bounds(&model, Planner::Perseus, None, 100.0).0 > TIGER_OPTIMUM - 0.01);
        // Seeing the tiger, one earns 10 at every step. QMDP listens once first.
        assert!((bounds(&model, Planner::Qmdp, None, 100.0).1 - 189.0).abs() < 1e-6);
        let (lower, upper, _) = bounds(&model, Planner::Exact, Some(6), 100.0);
        assert!(lower > over_six_steps - 1e-8 && upper < over_six_steps + 1e-8, "{lower} {upper}");
    }
}

#[test]
fn the_scale_and_offset_of_the_rewards_change_no_plan() {
    for (scale, offset) in [(1e-100, 0.0), (1e20, 0.0), (1.0, 1e8), (1e3, -1e10)] {
        let model = tiger_with(|reward| scale * reward + offset, -100.0, -100.0);
        for planner in [Planner::Gap, Planner::Exact, Planner::Perseus] {
            let (lower, upper, _) = bounds(&model, planner, None, 100.0);
            let [lower, upper] = [lower, upper].map(|bound| (bound - offset / 0.05) / scale);
            let is_tight = planner == Planner::Perseus || upper - lower < 0.01;
            assert!(is_tight && lower > TIGER_OPTIMUM - 0.05, "{scale:e} {offset:e} {planner:?}: {lower} {upper}");
        }
    }
}
