//! `auto` finds the route that suits a problem, and says so.

use super::*;

#[test]
fn a_small_hidden_state_goes_to_the_model() {
    let mut tiger = environment("tiger", "");
    let (mut policy, report) = train("auto", "", tiger.as_mut(), 20_000);
    assert_eq!((&*report.choices["route"], &*report.choices["policy"]), ("model", "model"));
    assert!(report.choices["policy_reason"].contains("memoryless"));
    // The optimum is 19.4, and listening for ever is −20.
    assert!(evaluate(tiger.as_mut(), policy.as_mut(), 1000, Seed::new(1)).unwrap().discounted_return > Some(15.0));
}

#[test]
fn a_hidden_state_too_large_to_list_goes_to_the_values() {
    let mut recall = toys::recall::<9>();
    let (mut policy, report) = train("auto", "", &mut recall, 12_000);
    assert_eq!(report.choices["route"], "values");
    assert!(recall.total(policy.as_mut()) > 19.0 && report.warnings.is_empty(), "{:?}", report.warnings);
}

#[test]
fn on_a_log_the_route_is_chosen_by_held_out_episodes() {
    for (mut toy, route, least) in [(toys::recall::<9>(), "values", 19.0), (toys::restless(), "model", 19.9)] {
        let log = collect(&mut toy, &mut RandomPolicy::new(3), 8000, Seed::new(0)).unwrap();
        let (mut policy, report) = fit("auto", "", log).unwrap();
        assert_eq!(report.choices["policy"], route, "{}", report.choices["policy_reason"]);
        assert!(toy.total(policy.as_mut()) > least);
    }
}

/// Pays for everything during the first steps of its life, which go to random actions, and for nothing after.
struct Souring(Spec, usize);

impl Environment for Souring {
    fn spec(&self) -> &Spec {
        &self.0
    }

    fn reset(&mut self, _: &mut Rng) -> Result<Option<Observation>> {
        Ok(None)
    }

    fn step(&mut self, _: usize, rng: &mut Rng) -> Result<Step> {
        self.1 += 1;
        Ok(Step::new(Observation::Discrete(rng.below(2)), (self.1 <= 600).into()).terminated(self.1.is_multiple_of(3)))
    }
}

#[test]
fn where_random_actions_earned_clearly_more_it_hands_back_random_actions() {
    let mut souring = Souring(Spec::new(Problem::new(0..2, Space::named(0..2), 0.9)), 0);
    let (policy, report) = train("auto", "", &mut souring, 3000);
    assert!(report.choices["policy"] == "random" && report.warns_of("better than random actions"));

    let (mut loaded, rng) = (ModelPolicy::from_bytes(&policy.to_bytes().unwrap()).unwrap(), &mut Seed::new(0).rng());
    let ones: usize = (0..1000).map(|_| loaded.act(rng)).sum();
    assert!((450..550).contains(&ones) && loaded.predict(0).is_some() && loaded.value().is_none());
}

#[test]
fn tpsrs_that_earn_far_less_than_they_promised_lose_the_route() {
    // The first fifth of the budget goes to random actions, which is all that TPSRs learn from.
    for (mut game, route) in [(toys::devalued::<{ usize::MAX }>(), "model"), (toys::devalued::<8000>(), "values")] {
        toys::AGE.set(0);
        let choices = train("auto", "", &mut game, 40_000).1.choices;
        assert_eq!(choices["route"], route, "{}", choices["route_reason"]);
        assert_eq!(choices["route_reason"].contains("promised"), route == "values");
    }
}

#[test]
fn a_draw_goes_to_the_model_only_where_episodes_are_cut_short() {
    for (mut game, route) in [(toys::sides::<false>(), "model"), (toys::sides::<true>(), "values")] {
        let (mut policy, report) = train("auto", "", &mut game, 3000);
        assert_eq!(report.choices["route"], route, "{}", report.choices["route_reason"]);
        assert_eq!(report.choices["route_reason"].contains("cut too early"), route == "model");
        assert!(game.total(policy.as_mut()) > 1.6, "four of the five steps can pay, on average 0.5");
    }
}

#[test]
fn while_both_routes_only_avoid_costs_the_model_goes_on_seeking() {
    let (mut policy, report) = train("auto", "", &mut toys::lock_with(4), 8000);
    assert!(report.choices["route_reason"].contains("rare or unknown"), "{}", report.choices["route_reason"]);
    assert_eq!(toys::lock_with(4).total(policy.as_mut()), 1.0);
}

#[test]
fn actions_that_the_first_steps_cannot_tell_apart_are_looked_at_again() {
    let actions_found = |id, steps| {
        let mut network = disguised("network", "twin_actions = 4");
        train(id, "", &mut network, steps).1.choices["actions"].clone()
    };
    // `auto` starts on a fifth of its budget. The problem has four actions.
    assert_eq!([actions_found("memoryless", 20_000), actions_found("auto", 100_000)], ["3 of 16", "4 of 16"]);
}
