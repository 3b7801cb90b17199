//! The learners and planners against closed forms and brute force, through the public library.

use psr_gym::planning::{PlanOptions, Planner, plan};
use psr_gym::spectral::*;
use psr_gym::*;
use std::sync::Arc;

type Steps = Vec<(usize, usize)>;

fn built_in(id: &str, options: &str) -> Arc<TabularModel> {
    registry().env(id).unwrap().build(&options.parse().unwrap()).unwrap().model().unwrap()
}

fn start(model: &TabularModel) -> Vec<f64> {
    (0..model.states().len())
        .map(|state| model.start().iter().find(|entry| entry.0 == state).map_or(0.0, |entry| entry.1))
        .collect()
}

fn probability(model: &TabularModel, belief: &[f64], steps: &[(usize, usize)]) -> f64 {
    let [(action, seen), rest @ ..] = steps else { return 1.0 };
    model.filter(belief, *action, *seen).map_or(0.0, |(next, p)| p * probability(model, &next, rest))
}

fn all_sequences(model: &TabularModel, length: usize) -> Vec<Steps> {
    let pairs: Steps = (0..model.problem().actions.len())
        .flat_map(|a| (0..model.problem().observations.size()).map(move |o| (a, o)))
        .collect();
    let longer = |all: Vec<Steps>, _| {
        let extended = all.iter().flat_map(|steps| pairs.iter().map(move |&pair| [&steps[..], &[pair]].concat()));
        extended.filter(|steps| probability(model, &start(model), steps) > 0.0).collect()
    };
    (0..length).fold(vec![vec![]], longer)
}

/// Every episode of this length with its exact probability, and with expected rewards.
fn exact(model: &TabularModel, length: usize, history: usize, test: usize, rank: usize) -> (Learned, Events) {
    let (mut data, mut weights) = (Dataset::new(model.problem().clone()).unwrap(), Vec::new());
    for steps in all_sequences(model, length) {
        data.begin_episode(None).unwrap();
        let mut belief = start(model);
        for &(action, seen) in &steps {
            let reward = belief.iter().zip(model.expected_rewards(action)).map(|(p, reward)| p * reward).sum();
            data.push(action, ObservationRef::Discrete(seen), reward, false).unwrap();
            belief = model.filter(&belief, action, seen).unwrap().0;
        }
        weights.push(probability(model, &start(model), &steps));
    }
    let sequences = Sequences::weighted(&data, &weights).unwrap();
    let (events, mut options) = (Events::new(&sequences, history, test), SpectralOptions::new(rank));
    (options.decomposition, options.guard) = (Decomposition::Svd, 1e6);
    (learn(&sequences, &events, &options).unwrap(), events)
}

fn worst_error(model: &TabularModel, length: usize, learned: impl Fn(&Steps) -> f64) -> f64 {
    all_sequences(model, length)
        .iter()
        .map(|steps| (learned(steps) - probability(model, &start(model), steps)).abs())
        .fold(0.0, f64::max)
}

#[test]
fn exact_moments_recover_sequence_probabilities_and_the_optimal_value() {
    let tiger = built_in("tiger", "");
    let (learned, events) = exact(&tiger, 4, 4, 1, 2);
    let model = &learned.model;
    assert!(worst_error(&tiger, 5, |steps| model.sequence_probability(steps)) < 1e-8);
    let long = vec![(0, 0); 5000];
    assert!((model.sequence_log_probability(&long) - (0.5f64.ln() + 5000.0 * 0.85f64.ln())).abs() < 0.5);

    let heard_left = model.filter(model.start(), 0, &[(0, 1.0)]);
    let again = learned.predict_tests(&heard_left)[events.test_index(&[(0, 0)]).unwrap()];
    assert!((again - (0.85 * 0.85 + 0.15 * 0.15)).abs() < 1e-6);
    let psr = model.to_psr(&[vec![(0, 0)], vec![(0, 1)]]).unwrap();
    assert!((psr.filter(psr.start(), 0, &[(0, 1.0)])[0] - again).abs() < 1e-6);
    assert!(model.to_psr(&[vec![(1, 0)], vec![(1, 1)]]).is_err());
    // These tests are not mirror images, so a transposed rotation would show.
    let skewed = model.to_psr(&[vec![(0, 0), (0, 0)], vec![(0, 1)]]).unwrap();
    assert!(worst_error(&tiger, 5, |steps| skewed.sequence_probability(steps)) < 1e-8);
    let state = skewed.filter(skewed.start(), 0, &[(0, 1.0)]);
    assert!((state[1] - (1.0 - again)).abs() < 1e-6);
    assert!((skewed.predict(&state, 0)[0] - model.predict(&heard_left, 0)[0]).abs() < 1e-8);
    assert!((skewed.reward(&state, 1) - (0.85 * -100.0 + 0.15 * 10.0)).abs() < 1e-4);

    for planner in [Planner::Perseus, Planner::Pbvi, Planner::Exact] {
        let mut options = PlanOptions::new(0.95);
        options.planner = planner;
        assert!((plan(model, &options, &mut Silent).unwrap().value() - 19.3716).abs() < 0.01, "{planner:?}");
    }
}

#[test]
fn loadunload_is_learned_at_rank_5_with_10_states() {
    let road = built_in("loadunload", "");
    let (learned, _) = exact(&road, 9, 4, 3, 5);
    assert!(road.states().len() == 10 && learned.singular_values[5] < 1e-6 * learned.singular_values[4]);
    assert!(worst_error(&road, 10, |steps| learned.model.sequence_probability(steps)) < 1e-6);
}

/// A user's own features: the last symbol heard, and the next.
struct Neighbours;

impl Features for Neighbours {
    fn history_size(&self) -> usize {
        6
    }

    fn test_size(&self) -> usize {
        1
    }

    fn history_steps(&self) -> usize {
        1
    }

    fn test_steps(&self) -> usize {
        1
    }

    fn history(&self, track: &Track, steps: usize, out: &mut Vec<(u32, f32)>) {
        out.extend(track.events[..steps].last().map(|event| (u32::from(2 * event.action + event.symbol), 1.0)));
    }

    fn test(&self, future: &[Event], out: &mut Vec<(u32, f32)>) {
        out.extend(future.first().filter(|event| event.action == 0).map(|event| (0, f32::from(event.symbol) - 0.5)));
    }
}

/// The worst error in tiger's three-step probabilities. Tiger starts in its stationary distribution.
fn tiger_error(form: &str, sampling: Sampling, steps: usize, seed: u64) -> f64 {
    let tiger = built_in("tiger", "");
    let mut limits = envs::WrapperOptions::default();
    limits.train_episode_steps = Some(if sampling == Sampling::Resets { 3 } else { steps });
    let mut env = envs::Wrapped::new(Box::new(envs::TabularEnv::new(tiger.clone())), limits).unwrap();
    let data = collect(&mut env, &mut RandomPolicy::new(3), steps, Seed::new(seed)).unwrap();
    let (sequences, mut options) = (Sequences::new(&data).unwrap(), SpectralOptions::new(2));
    options.sampling = sampling;
    if !form.starts_with("kernels") {
        let features: &dyn Features = if form == "events" { &Events::new(&sequences, 1, 1) } else { &Neighbours };
        let model = learn(&sequences, features, &options).unwrap().model;
        return worst_error(&tiger, 3, |steps| model.sequence_probability(steps));
    }
    // Each symbol becomes a noisy real, near −1 or 1.
    let (mut reals, rng) =
        (Dataset::new(Problem::new(0..3, Space::Real(vec![1]), 0.95)).unwrap(), &mut Seed::new(seed).rng());
    for episode in data.episodes() {
        reals.begin_episode(None).unwrap();
        for step in episode.transitions() {
            let value = 2.0 * step.observation.symbol().unwrap() as f32 - 1.0 + 0.1 * rng.normal() as f32;
            reals.push(step.action, ObservationRef::Real(&[value]), step.reward, false).unwrap();
        }
    }
    let mut sizes = KernelOptions::default();
    (sizes.kernels, sizes.window, sizes.observation_bandwidth) = (8, 1, 0.1);
    if form == "kernels with spare directions" {
        (sizes.spare_directions, sizes.control_weight) = (2, 0.01);
    }
    let learned = learn_kernels(
        &reals,
        &sizes,
        &EncodingOptions::from_table(&"observation_kernels = 2".parse().unwrap()).unwrap(),
        &options,
    )
    .unwrap();
    let kernel = |symbol: usize| learned.weights(ObservationRef::Real(&[2.0 * symbol as f32 - 1.0]))[0].0 as usize;
    worst_error(&tiger, 3, |steps| {
        learned.model.sequence_probability(&steps.iter().map(|&(a, o)| (a, kernel(o))).collect::<Steps>())
    })
}

#[test]
fn every_form_is_consistent_with_and_without_resets() {
    for (form, sampling) in ["events", "features", "kernels", "kernels with spare directions"]
        .into_iter()
        .flat_map(|form| [(form, Sampling::Resets), (form, Sampling::Suffixes)])
    {
        let error = |steps| (0..3).map(|seed| tiger_error(form, sampling, steps, seed)).sum::<f64>() / 3.0;
        let (small, large) = (error(6_000), error(600_000));
        assert!(large < small / 3.0 && large < 0.06, "{form} {sampling:?}: {small} then {large}");
    }
}

fn expectimax(model: &TabularModel, belief: &[f64], horizon: usize) -> f64 {
    let of_action = |action| {
        let reward: f64 = belief.iter().zip(model.expected_rewards(action)).map(|(p, reward)| p * reward).sum();
        let outcomes = (0..model.problem().observations.size())
            .filter(|_| horizon > 1)
            .filter_map(|seen| model.filter(belief, action, seen).ok());
        reward + 0.95 * outcomes.map(|(next, p)| p * expectimax(model, &next, horizon - 1)).sum::<f64>()
    };
    (0..model.problem().actions.len()).map(of_action).fold(f64::MIN, f64::max)
}

#[test]
fn exact_equals_brute_force_and_the_others_bound_it() {
    for instance in 0..20 {
        let model =
            built_in("random-pomdp", &format!("instance = {instance}\nstates = {}\nbranching = 3", 3 + instance % 4));
        let (horizon, mut options) = (1 + instance % 5, PlanOptions::new(0.95));
        options.horizon = Some(horizon);
        let truth = expectimax(&model, &start(&model), horizon);
        let [exact, perseus, pbvi, qmdp] =
            [Planner::Exact, Planner::Perseus, Planner::Pbvi, Planner::Qmdp].map(|planner| {
                options.planner = planner;
                plan(&*model, &options, &mut Silent).unwrap().value() - truth
            });
        assert!(
            exact.abs() < 1e-7 && perseus.max(pbvi) < 1e-9 && perseus.min(pbvi) > -0.02 && qmdp > -1e-9,
            "{instance}: {exact} {perseus} {qmdp}"
        );
    }
}

#[test]
fn tiger_has_its_published_values() {
    let tiger = built_in("tiger", "");
    assert!((plan(&*tiger, &PlanOptions::new(0.95), &mut Silent).unwrap().value() - 19.3716).abs() < 0.002);
    assert!((tiger.blind_value(None).unwrap() + 20.0).abs() < 1e-8);
    assert!((tiger.random_value(None).unwrap() - (-1.0 - 45.0 - 45.0) / 3.0 / 0.05).abs() < 1e-6);
}

/// Listens 80% of the time, and otherwise opens the door away from what it last heard.
struct Impatient(usize);

impl Policy for Impatient {
    fn reset(&mut self, _: Option<ObservationRef>) {}

    fn act(&mut self, rng: &mut Rng) -> usize {
        if rng.chance(0.8) { 0 } else { 2 - self.0 }
    }

    fn observe(&mut self, _: usize, observation: ObservationRef) {
        self.0 = observation.symbol().unwrap();
    }
}

#[test]
fn a_log_of_a_reactive_policy_gives_a_good_model_that_survives_saving() {
    let mut env = envs::TabularEnv::new(built_in("tiger", ""));
    let data = Arc::new(collect(&mut env, &mut Impatient(0), 100_000, Seed::new(0)).unwrap());
    for id in ["tpsr", "tpsr-em"] {
        let agent = registry().agent(id).unwrap().build(&Table::new(), None).unwrap();
        let mut policy = agent.train(&mut Training::logged(data.clone(), Seed::new(0), &mut Silent)).unwrap();
        let metrics = evaluate(&mut env, policy.as_mut(), 4000, Seed::new(1)).unwrap();
        assert!(metrics.discounted_return > Some(17.0), "{id}: {metrics:?}");
        let mut reloaded = ModelPolicy::from_bytes(&policy.to_bytes().unwrap()).unwrap();
        assert_eq!(evaluate(&mut env, &mut reloaded, 4000, Seed::new(1)).unwrap(), metrics);
    }
}

/// The choices that an agent reports.
#[derive(Default)]
struct Choices(std::collections::BTreeMap<String, String>);

impl Recorder for Choices {
    fn choice(&mut self, name: &str, value: &str) {
        self.0.insert(name.to_owned(), value.to_owned());
    }
}

#[test]
fn noise_gets_few_observation_kernels_and_detail_many() {
    let kernels = |detailed: bool| {
        let (mut data, rng) =
            (Dataset::new(Problem::new(0..1, Space::Real(vec![4]), 0.9)).unwrap(), &mut Seed::new(0).rng());
        for _ in 0..4000 {
            data.begin_episode(None).unwrap();
            let mut point = 0.0;
            for step in 0..3 {
                // Either the point never moves, or it is drawn afresh.
                if step == 0 || !detailed {
                    point = rng.uniform() as f32;
                }
                data.push(0, ObservationRef::Real(&[point; 4]), 0.0, false).unwrap();
            }
        }
        let (agent, mut choices) =
            (registry().agent("memoryless").unwrap().build(&Table::new(), None).unwrap(), Choices::default());
        agent.train(&mut Training::logged(Arc::new(data), Seed::new(0), &mut choices)).unwrap();
        choices.0["observation_kernels"].parse::<usize>().unwrap()
    };
    assert!(kernels(false) <= 40 && kernels(true) >= 80, "{} and {}", kernels(false), kernels(true));
}
