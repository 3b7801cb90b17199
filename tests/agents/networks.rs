//! The agents that learn by gradient, and their files.

use super::*;

#[test]
fn psr_q_finds_how_far_back_it_must_remember() {
    let mut recall = toys::recall::<17>();
    let (mut policy, report) = train("psr-q", "replays = 6", &mut recall, 12_000);
    assert_eq!(report.choices["lags"], "17");
    assert!(recall.total(policy.as_mut()) > 19.0);
}

#[test]
fn ppo_remembers_only_with_a_memory() {
    let mut recall = toys::recall::<1>();
    let [with, without] = ["hidden = 24", "hidden = 24\nmemory = 'none'"].map(|options| {
        let (mut policy, _) = train("ppo-gru", options, &mut recall, 15_000);
        recall.total(policy.as_mut())
    });
    assert!(with > 19.0 && without < 8.0, "{with}, {without}");
}

#[test]
fn every_agent_keeps_to_the_allowed_actions_and_finds_the_best_of_them() {
    for id in ["psr-q", "ppo-gru", "auto", "tpsr", "tpsr-em", "em-hmm", "memoryless"] {
        let mut toy = toys::forbidden_best();
        let (mut policy, _) = train(id, "", &mut toy, 3000);
        assert_eq!(toy.total(policy.as_mut()), 20.0, "{id}");
    }
}

#[test]
fn on_a_log_psr_q_does_not_trust_an_action_that_was_hardly_tried() {
    // The rare action was lucky both times.
    let mut data = Dataset::new(Problem::new(["poor", "good", "rare"], Space::named(0..2), 0.5)).unwrap();
    let rng = &mut Seed::new(0).rng();
    for episode in 0..200 {
        data.begin_episode(None).unwrap();
        for time in 0..5 {
            let action = if time == 2 && episode % 100 == 3 { 2 } else { rng.below(2) };
            data.push(action, Discrete(rng.below(2)), [0.0, 1.0, 50.0][action], false).unwrap();
        }
    }
    let (mut policy, report) = fit("psr-q", "", data.clone()).unwrap();
    for episode in data.episodes().take(50) {
        policy.reset(None);
        for step in episode.transitions() {
            assert_eq!(policy.act(rng), 1);
            policy.observe(step.action, step.observation);
        }
    }
    assert!(report.warns_of("`rare` (2 times)"));
    assert!(fit("ppo-gru", "", data).err().unwrap().to_string().contains("cannot learn from a log"));
}

#[test]
fn a_diverged_network_is_an_error_with_a_cause() {
    for id in ["psr-q", "ppo-gru"] {
        let (mut toy, mut report) = (toys::drift(), Report::default());
        let mut training = Training::live(&mut toy, 20_000, Seed::new(0), &mut report);
        let error = agent(id, "learning_rate = 1e9").unwrap().train(&mut training).err().expect(id).to_string();
        assert!(error.contains("diverged") && error.contains("learning_rate"), "{id}: {error}");
    }
}

#[test]
fn the_smallest_budgets_give_a_policy_that_can_be_saved() {
    for (id, steps) in ["psr-q", "ppo-gru", "auto"].into_iter().flat_map(|id| [2, 3, 9, 60].map(|steps| (id, steps))) {
        let (mut toy, mut recorder) = (toys::recall::<0>(), Silent);
        let mut training = Training::live(&mut toy, steps, Seed::new(0), &mut recorder);
        let mut policy = agent(id, "").unwrap().train(&mut training).unwrap();
        assert!((2..=steps).contains(&training.spent()), "{id}, {steps}");

        // Whatever little it has learned, its file holds the same policy.
        let mut loaded = ModelPolicy::from_bytes(&policy.to_bytes().unwrap()).unwrap();
        let episode = collect(&mut toy, &mut RandomPolicy::new(3), 21, Seed::new(1)).unwrap();
        let said = behaviour(policy.as_mut(), &episode);
        assert!(said == behaviour(&mut loaded, &episode) && !said.contains("NaN"), "{id}, {steps}");
    }
}

/// A network of each kind, on each kind of observation and action.
fn small_networks() -> Vec<(Box<dyn Environment>, Box<dyn Policy>)> {
    let agents = [
        ("psr-q", "hidden = 4\nreplays = 1\nlags = 1"),
        ("ppo-gru", "hidden = 4"),
        ("ppo-gru", "hidden = 4\nmemory = 'none'"),
    ];
    let envs = [
        || environment("tiger", ""),
        || Box::new(toys::drift()) as _,
        || environment("arena", "resolution = 8"),
        || environment("pendulum", ""),
    ];
    let trained = |((id, options), make): (_, fn() -> Box<dyn Environment>)| {
        let mut env = make();
        let (policy, _) = train(id, options, env.as_mut(), 300);
        (env, policy)
    };
    agents.into_iter().flat_map(|agent| envs.map(|env| (agent, env))).map(trained).collect()
}

/// All that a policy says along a short episode.
fn behaviour(policy: &mut dyn Policy, episode: &Dataset) -> String {
    let (mut said, rng) = (String::new(), &mut Seed::new(3).rng());
    let episode = episode.episodes().next().unwrap();
    policy.reset(episode.first_observation());
    for step in episode.transitions() {
        said += &format!("{:?}", (policy.act(rng), policy.act_real(rng), policy.value(), policy.state()));
        said += &format!("{:?}", policy.predict_after(step.taken()));
        policy.observe_action(step.taken(), step.observation);
    }
    said
}

#[test]
fn a_saved_network_behaves_as_it_did_and_a_damaged_one_is_refused_or_runs() {
    for (mut env, mut policy) in small_networks() {
        let episode = collect(env.as_mut(), &mut RandomPolicy::new(2), 6, Seed::new(1)).unwrap();
        let bytes = policy.to_bytes().unwrap();
        let mut loaded = ModelPolicy::from_bytes(&bytes).unwrap();
        assert_eq!(behaviour(&mut loaded, &episode), behaviour(policy.as_mut(), &episode));
        assert!(loaded.predict(0).is_some() && loaded.to_bytes().unwrap() == bytes);

        // Every size is a number in the header.
        let header = 8..8 + u64::from_le_bytes(bytes[..8].try_into().unwrap()) as usize;
        let digits: Vec<usize> = header.filter(|&at| bytes[at].is_ascii_digit()).collect();
        let (rng, mut refused) = (&mut Seed::new(0).rng(), 0);
        for _ in 0..300 {
            let mut damaged = bytes.clone();
            damaged[digits[rng.below(digits.len())]] = b'0' + rng.below(10) as u8;
            match ModelPolicy::from_bytes(&damaged) {
                Ok(mut policy) if policy.problem() == loaded.problem() => drop(behaviour(&mut policy, &episode)),
                Ok(_) => {}
                Err(_) => refused += 1,
            }
        }
        assert!(refused > 10, "{refused}");
    }
}
