//! The bounds on the optimum and the policy graph, against exact planning and closed forms.

mod bracket;
mod nasty;

use psr_gym::envs::{pomdp, pomdpx};
use psr_gym::planning::{Plan, PlanOptions, Planner, Stop, plan};
use psr_gym::{Recorder, Silent, TabularModel, registry};
use psr_gym_planning::planners::search_for_bounds;
use psr_gym_planning::policy::PolicyGraph;

const LAMP: &str = include_str!("../../envs/tests/files/lamp.pomdpx");

fn built_in(id: &str, options: &str) -> TabularModel {
    (*registry().env(id).unwrap().build(&options.parse().unwrap()).unwrap().model().unwrap()).clone()
}

fn small_problems(discount: f64) -> impl Iterator<Item = TabularModel> {
    let options =
        |instance| format!("states = {}\nactions = 2\nobservations = 2\ninstance = {instance}", 3 + instance % 2);
    let lamp = pomdpx::parse(LAMP, "lamp".as_ref()).unwrap().model;
    let random = (0..16).map(move |instance| built_in("random-pomdp", &options(instance)));
    random.chain([lamp]).map(move |model| model.with_discount(discount).unwrap())
}

fn options(model: &TabularModel, planner: Planner, precision: Option<f64>) -> PlanOptions {
    let mut options = PlanOptions::new(model.problem().discount);
    (options.planner, options.precision) = (planner, precision);
    options
}

fn solved(model: &TabularModel, precision: f64) -> Plan {
    plan(model, &options(model, Planner::Gap, Some(precision)), &mut Silent).unwrap()
}

fn exact(model: &TabularModel, horizon: Option<usize>) -> Plan {
    let mut options = options(model, Planner::Exact, None);
    (options.horizon, options.effort) = (horizon, 2.0);
    plan(model, &options, &mut Silent).unwrap()
}

/// The highest lower bound and the lowest upper bound of any round.
struct Extremes(f64, f64);

impl Recorder for Extremes {
    fn scalar(&mut self, tag: &str, _: usize, value: f64) {
        match tag {
            "plan/value" => self.0 = self.0.max(value),
            "plan/upper" => self.1 = self.1.min(value),
            _ => {}
        }
    }
}

#[test]
fn the_bounds_hold_in_every_round_and_close_on_the_exact_value() {
    let mut compared = 0;
    for (number, model) in small_problems(0.5).enumerate() {
        let (exact, mut seen) = (exact(&model, None), Extremes(f64::MIN, f64::MAX));
        let found = plan(&model, &options(&model, Planner::Gap, Some(1e-8)), &mut seen).unwrap();
        assert!(
            seen.0.max(exact.value()) <= seen.1 + 1e-12 && found.upper().unwrap() - found.value() <= 1e-8,
            "{number}"
        );
        // Exact planning stops a little below the optimum, and on a few problems its vectors grow too many.
        if exact.stop() == Stop::Converged {
            assert!(seen.0 <= exact.value() + 1e-5, "{number}: {} {}", seen.0, exact.value());
            compared += 1;
        }
    }
    assert!(compared >= 12, "{compared}");
}

#[test]
fn a_search_that_is_cut_short_still_brackets_the_optimum() {
    for (id, optimum) in [("tiger", 19.37137), ("4x3", 1.88988), ("network", 293.18529)] {
        let model = built_in(id, "");
        for effort in [0.0, 1e-5, 1e-4, 1e-3] {
            let mut options = options(&model, Planner::Gap, None);
            options.effort = effort;
            let found = plan(&model, &options, &mut Silent).unwrap();
            assert!(found.stop() == Stop::Budget && found.value() < optimum && found.upper() > Some(optimum), "{id}");
        }
    }
}

#[test]
fn with_a_horizon_the_bounds_bracket_its_exact_value() {
    for model in small_problems(0.7).chain([built_in("tiger", "")]) {
        let mut options = PlanOptions::new(model.problem().discount);
        (options.horizon, options.effort) = (Some(4), 0.05);
        let (lower, upper) = (model.blind_value(Some(4)).unwrap(), search_for_bounds(&model, &options).unwrap().1);
        let optimum = exact(&model, Some(4)).value();
        assert!(lower <= optimum + 1e-9 && optimum <= upper + 1e-9, "{lower} {optimum} {upper}");
    }
}

#[test]
fn large_values_reach_a_fine_precision_and_one_beyond_rounding_ends() {
    // Adding a constant to every reward adds it, for ever, to the value.
    let tiger = built_in("tiger", "");
    let raised = TabularModel::builder(tiger.states(), tiger.problem().clone()).build(
        |action, state| tiger.transitions(action, state).to_vec(),
        |action, next| tiger.observations(action, next).to_vec(),
        |action, state, _| tiger.expected_rewards(action)[state] + 1e4,
    );
    let (found, finest) = (solved(&raised.unwrap(), 1e-4), solved(&tiger, 1e-300));
    assert!(found.stop() == Stop::Precision && finest.stop() != Stop::Budget);
    assert!((found.value() - 2e5 - finest.value()).abs() < 1e-4);
}

#[test]
fn the_plan_does_not_depend_on_the_threads() {
    let hallway = built_in("hallway", "");
    let [one, three] = [1, 3].map(|jobs| {
        let mut options = options(&hallway, Planner::Gap, None);
        (options.jobs, options.effort) = (jobs, 1.0);
        plan(&hallway, &options, &mut Silent).unwrap()
    });
    assert!(one.upper() == three.upper() && one.vectors().eq(three.vectors()));
}

#[test]
fn vectors_over_the_hidden_part_give_the_value_of_the_flat_model() {
    let rocks = built_in("rocksample", "size = 3\nrocks = 2\nexit = true");
    let flat = pomdp::parse(&pomdp::write(&rocks), "flat".as_ref()).unwrap().model;
    let [grouped, whole] = [&rocks, &flat].map(|model| solved(model, 1e-6));
    assert!(
        grouped.vectors().all(|(_, vector)| vector.len() == 4) && whole.vectors().all(|(_, vector)| vector.len() == 40)
    );
    assert!((grouped.value() - whole.value()).abs() < 1e-6);
    // Driving straight out earns 10 on the third step.
    assert!((rocks.blind_value(None).unwrap() - 10.0 * 0.95 * 0.95).abs() < 1e-9);
}

#[test]
fn the_tigers_graph_listens_until_one_side_leads_by_two() {
    let tiger = built_in("tiger", "");
    let graph = PolicyGraph::new(&tiger, &solved(&tiger, 1e-3));
    let after = |heard: &[usize]| heard.iter().fold(graph.starts[0].1, |node, side| graph.nodes[node].edges[side]);
    let action = |heard: &[usize]| tiger.problem().actions[graph.nodes[after(heard)].action].as_str();
    assert_eq!(
        [action(&[]), action(&[0]), action(&[1]), action(&[0, 0]), action(&[1, 1])],
        ["listen", "listen", "listen", "open-right", "open-left"]
    );
    assert!(
        graph.nodes.len() == 5
            && [after(&[0, 1]), after(&[1, 0]), after(&[0, 0, 1]), after(&[1, 1, 1])] == [after(&[]); 4]
    );

    // Two listens agree rightly, agree wrongly, or leave it where it began.
    let (right, wrong, discount) = (0.85f64.powi(2), 0.15f64.powi(2), 0.95f64);
    let earned = -1.0 - discount + discount.powi(2) * (10.0 * right - 100.0 * wrong);
    let repeated = discount.powi(2) * (1.0 - right - wrong) + discount.powi(3) * (right + wrong);
    assert!((graph.value - earned / (1.0 - repeated)).abs() < 1e-9);
}

#[test]
fn a_graphs_value_is_that_of_value_iteration_over_nodes_and_states() {
    for model in small_problems(0.8).chain([built_in("4x3", "").with_discount(0.8).unwrap()]) {
        let found = solved(&model, 1e-2);
        let graph = PolicyGraph::new(&model, &found);
        let mut values = vec![vec![0.0; model.states().len()]; graph.nodes.len()];
        for (node, state) in (0..graph.nodes.len())
            .flat_map(|node| (0..values[0].len()).map(move |state| (node, state)))
            .collect::<Vec<_>>()
            .repeat(150)
        {
            let (action, edges, mut future) = (graph.nodes[node].action, &graph.nodes[node].edges, 0.0);
            for &(next, moved) in model.transitions(action, state) {
                for (seen, shown) in model.observations(action, next) {
                    // A missing edge would spoil the value at the start, if it could be met from there.
                    future += moved * shown * edges.get(seen).map_or(-1e6, |&target| values[target][next]);
                }
            }
            values[node][state] = model.expected_rewards(action)[state] + 0.8 * future;
        }
        let first = |state| graph.starts.iter().find(|start| start.0 == model.first_observation(state)).unwrap().1;
        let value: f64 = model.start().iter().map(|&(state, chance)| chance * values[first(state)][state]).sum();
        assert!(
            (graph.value - value).abs() < 1e-7 && value <= found.upper().unwrap() + 1e-7,
            "{} {value}",
            graph.value
        );
    }
}
