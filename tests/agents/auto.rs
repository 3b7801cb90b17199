//! `auto` hands back the policy that does best in its trials, and says which.

use super::*;

#[test]
fn a_small_hidden_state_is_learned_on_every_seed() {
    for seed in 0..3 {
        let mut tiger = environment("tiger", "");
        let (mut policy, report) = train_on_seed(seed, "auto", "", tiger.as_mut(), 20_000);
        // The optimum is 19.4, and listening for ever is −20.
        let earned = evaluate(tiger.as_mut(), policy.as_mut(), 1000, Seed::new(1)).unwrap().discounted_return;
        assert!(earned > Some(15.0), "{}", report.choices["policy_reason"]);
        assert!(report.choices["policy_reason"].contains("memoryless"));
    }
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

#[test]
fn where_one_action_is_always_best_it_hands_back_that_and_says_so() {
    let mut toy = toys::forbidden_best().allowing_all();
    let (policy, report) = train("auto", "", &mut toy, 4000);
    assert!(report.choices["policy"] == "always 3" && report.warns_of("`always 3`"), "{:?}", report.choices);

    let mut loaded = ModelPolicy::from_bytes(&policy.to_bytes().unwrap()).unwrap();
    assert_eq!(toy.total(&mut loaded), 30.0);
    assert!(loaded.predict(0).is_some() && loaded.value().is_none());
}

#[test]
fn a_lock_that_random_actions_never_open_is_opened() {
    for seed in 0..3 {
        let (mut policy, report) = train_on_seed(seed, "auto", "", &mut toys::lock_with(4), 16_000);
        assert_eq!(toys::lock_with(4).total(policy.as_mut()), 1.0, "{seed}: {:?}", report.choices);
    }
}

#[test]
fn trials_are_finished_even_where_a_round_has_no_room_for_a_whole_episode() {
    // Episodes have 20 steps, a round's trials 15, and the last trials 40.
    let (_, report) = train("auto", "", &mut toys::restless(), 500);
    assert!(report.choices["policy_reason"].contains("in 1 trial"), "{}", report.choices["policy_reason"]);
}

#[test]
fn the_same_seed_gives_the_same_model_however_its_threads_are_run() {
    let model_file = || train("auto", "", &mut toys::drift(), 3000).0.to_bytes().unwrap();
    let alone = model_file();
    // Three at once change how the learners' work interleaves.
    std::thread::scope(|scope| {
        let crowd = [(); 3].map(|()| scope.spawn(model_file));
        assert!(crowd.into_iter().all(|other| other.join().unwrap() == alone));
    });
}

#[test]
fn a_saved_policy_is_kept_until_it_is_beaten() {
    let mut recall = toys::recall::<2>();
    let good = train("psr-q", "", &mut recall, 6000).0.to_bytes().unwrap();
    let poor = train("memoryless", "", &mut recall, 500).0.to_bytes().unwrap();
    for (id, saved, steps, is_kept) in [
        ("auto", &good, 600, true),
        ("psr-q", &good, 600, true),
        ("tpsr-em", &good, 600, true),
        ("auto", &poor, 6000, false),
    ] {
        let mut report = Report::default();
        let mut training = Training::live(&mut recall, steps, Seed::new(1), &mut report).with_policy(saved.clone());
        let mut policy = agent(id, "").unwrap().train(&mut training).unwrap();
        assert_eq!(report.choices["policy"] == "saved policy", is_kept, "{id}: {}", report.choices["policy_reason"]);
        assert!(recall.total(policy.as_mut()) > 19.0, "{id}");
    }
}

#[test]
fn a_logs_steps_are_learned_from_and_cost_nothing() {
    let mut recall = toys::recall::<2>();
    let log = Arc::new(collect(&mut recall, &mut RandomPolicy::new(3), 8000, Seed::new(5)).unwrap());
    for id in ["psr-q", "tpsr-em"] {
        let mut recorder = Silent;
        let mut training = Training::live(&mut recall, 100, Seed::new(0), &mut recorder).with_log(log.clone()).unwrap();
        let mut policy = agent(id, "").unwrap().train(&mut training).unwrap();
        assert!(training.spent() <= 100);
        assert!(recall.total(policy.as_mut()) > 19.0, "{id}");
    }
}

#[test]
fn where_the_reward_is_the_only_feedback_it_must_be_observed_and_the_warning_says_so() {
    let [(blind, warns), (seeing, warns_again)] = ["", "observe_reward = true"].map(|options| {
        let options = envs::WrapperOptions::from_table(&options.parse().unwrap()).unwrap();
        let mut env = envs::Wrapped::new(Box::new(toys::hidden_arm()), options).unwrap();
        let (mut policy, report) = train("auto", "", &mut env, 8000);
        let metrics = evaluate(&mut env, policy.as_mut(), 300, Seed::new(7)).unwrap();
        (metrics.total_reward.unwrap(), report.warns_of("observe_reward"))
    });
    // Without rewards, any policy earns 10. With them, the first pull shows the arm, and the best earns 19.5.
    assert!(blind < 12.0 && seeing > 19.0, "{blind}, {seeing}");
    assert!(warns && !warns_again);
}

#[test]
fn an_order_is_found_among_doses_and_not_among_cards() {
    let has_order = |mut toy: toys::Toy| train("psr-q", "", &mut toy, 6000).1.choices.contains_key("ordered_actions");
    assert!(has_order(toys::doses::<1>()) && !has_order(toys::doses::<5>()));
}
