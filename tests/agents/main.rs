//! What the learning agents do with their budget, what they say of it, and how well they then act.

mod assessment;
mod auto;
mod exploration;
mod networks;
mod real;
mod toys;

use psr_gym::ObservationRef::Discrete;
use psr_gym::*;
use std::collections::BTreeMap;
use std::sync::Arc;

/// What an agent reports.
#[derive(Default)]
struct Report {
    choices: BTreeMap<String, String>,
    warnings: Vec<String>,
}

impl Recorder for Report {
    fn choice(&mut self, name: &str, value: &str) {
        self.choices.insert(name.to_owned(), value.to_owned());
    }

    fn warning(&mut self, message: &str) {
        self.warnings.push(message.to_owned());
    }
}

impl Report {
    fn warns_of(&self, words: &str) -> bool {
        self.warnings.iter().any(|warning| warning.contains(words))
    }
}

fn environment(id: &str, options: &str) -> Box<dyn Environment> {
    registry().env(id).unwrap().build(&options.parse().unwrap()).unwrap()
}

fn disguised(id: &str, disguise: &str) -> envs::Wrapped {
    let options = envs::WrapperOptions::from_table(&disguise.parse().unwrap()).unwrap();
    envs::Wrapped::new(environment(id, ""), options).unwrap()
}

fn agent(id: &str, options: &str) -> Result<Box<dyn Agent>> {
    registry().agent(id).unwrap().build(&options.parse().unwrap(), None)
}

fn train(id: &str, options: &str, env: &mut dyn Environment, steps: usize) -> (Box<dyn Policy>, Report) {
    train_on_seed(0, id, options, env, steps)
}

fn train_on_seed(
    seed: u64,
    id: &str,
    options: &str,
    env: &mut dyn Environment,
    steps: usize,
) -> (Box<dyn Policy>, Report) {
    let mut report = Report::default();
    let policy = agent(id, options).unwrap().train(&mut Training::live(env, steps, Seed::new(seed), &mut report));
    (policy.unwrap(), report)
}

fn fit(id: &str, options: &str, data: Dataset) -> Result<(Box<dyn Policy>, Report)> {
    let mut report = Report::default();
    let policy = agent(id, options)?.train(&mut Training::logged(Arc::new(data), Seed::new(0), &mut report))?;
    Ok((policy, report))
}

fn random_log(id: &str, options: &str, steps: usize) -> Dataset {
    let mut env = environment(id, options);
    let mut policy = RandomPolicy::new(env.spec().problem.actions.len());
    collect(env.as_mut(), &mut policy, steps, Seed::new(0)).unwrap()
}

#[test]
fn a_small_arena_is_learned_from_its_images() {
    let mut arena = environment("arena", "size = 30\nobstacles = []\nresolution = 8");
    let [learned, memoryless] = [("tpsr", "planning_effort = 1"), ("memoryless", "")].map(|(id, options)| {
        let (mut policy, _) = train(id, options, arena.as_mut(), 20_000);
        evaluate(arena.as_mut(), policy.as_mut(), 300, Seed::new(1)).unwrap()
    });
    assert!(learned.success_rate > Some(0.97) && learned.spl > Some(0.8), "{learned:?}");
    assert!(learned.spl > memoryless.spl, "{learned:?}, {memoryless:?}");
}

/// Passes everything on, and keeps the actions.
struct Watched(Box<dyn Environment>, Vec<usize>);

impl Environment for Watched {
    fn spec(&self) -> &Spec {
        self.0.spec()
    }

    fn reset(&mut self, rng: &mut Rng) -> Result<Option<Observation>> {
        self.0.reset(rng)
    }

    fn step(&mut self, action: usize, rng: &mut Rng) -> Result<Step> {
        self.1.push(action);
        self.0.step(action, rng)
    }
}

#[test]
fn rounds_follow_the_plan_for_their_share_of_the_budget() {
    // A random policy listens a third of the time. One that waits for a lead of two listens about three times in four.
    let listening = |actions: &[usize]| actions.iter().filter(|&&action| action == 0).count() as f64 / 10_000.0;
    let halves = |options: &str| {
        let mut tiger = Watched(environment("tiger", ""), Vec::new());
        let (_, report) = train("tpsr-em", options, &mut tiger, 20_000);
        assert_eq!(tiger.1.len(), 20_000);
        (listening(&tiger.1[..10_000]), listening(&tiger.1[10_000..]), report.choices["rounds"].clone())
    };

    let (first, second, rounds) = halves("rounds = 3\nexploration_share = 0.5\nexploration_noise = 0.05");
    assert!((first - 1.0 / 3.0).abs() < 0.02 && second > 0.65 && rounds == "3", "{first}, {second}");
    let (_, second, rounds) = halves("rounds = 0");
    assert!((second - 1.0 / 3.0).abs() < 0.02 && rounds == "0", "{second}");
}

#[test]
fn rounds_are_obeyed_or_refused() {
    let mut arena = environment("arena", "resolution = 4");
    let (_, report) = train("tpsr-em", "rounds = 1\nplanning_effort = 0.02", arena.as_mut(), 3000);
    assert_eq!((&*report.choices["rounds"], &*report.choices["rounds_reason"]), ("1", "as given"));

    let on_a_log = fit("tpsr-em", "rounds = 2", random_log("tiger", "", 1000)).err().unwrap();
    let without_em = agent("tpsr-em", "rounds = 2\nrefine = false").err().unwrap();
    assert!(on_a_log.to_string().contains("rounds") && without_em.to_string().contains("refine"));
}

#[test]
fn a_loop_is_left_only_if_loop_breaking_is_on() {
    // In the log, pushing mostly opens the door, and pays once it is open. Turning does nothing.
    let door = || {
        let mut data = Dataset::new(Problem::new(["push", "turn"], Space::named(["shut", "open"]), 0.9)).unwrap();
        let rng = &mut Seed::new(0).rng();
        for _ in 0..500 {
            let mut is_open = false;
            data.begin_episode(Some(Discrete(0))).unwrap();
            for _ in 0..10 {
                let action = rng.below(2);
                let reward = f64::from(is_open && action == 0);
                is_open |= action == 0 && rng.chance(0.5);
                data.push(action, Discrete(is_open.into()), reward, false).unwrap();
            }
        }
        data
    };
    // Now the door is stuck.
    let turns = |id: &str, break_loops: bool| {
        let (mut policy, _) = fit(id, &format!("break_loops = {break_loops}"), door()).unwrap();
        let rng = &mut Seed::new(0).rng();
        policy.reset(Some(Discrete(0)));
        let mut step = || {
            let action = policy.act(rng);
            policy.observe(action, Discrete(0));
            action
        };
        (0..5000).filter(|_| step() == 1).count()
    };
    for id in ["tpsr", "em-hmm", "memoryless"] {
        assert!(turns(id, false) == 0 && turns(id, true) > 0, "{id}");
    }
}

#[test]
fn a_lean_spell_that_no_action_can_end_is_not_taken_for_a_loop() {
    use psr_gym::ObservationRef::Real;
    let market = || {
        let mut data = Dataset::new(Problem::new(["wait", "waste"], Space::Real(vec![1]), 0.95)).unwrap();
        let mut rng = Seed::new(0).rng();
        let mut is_rich = false;
        data.begin_episode(Some(Real(&[0.0]))).unwrap();
        for _ in 0..10_000 {
            let action = rng.below(2);
            is_rich ^= rng.chance(0.05);
            let reading = f64::from(is_rich) + 0.3 * rng.normal();
            data.push(action, Real(&[reading as f32]), f64::from(is_rich) - action as f64, false).unwrap();
        }
        data
    };
    let wasted = |id: &str, options: &str| {
        let (mut policy, _) = fit(id, &format!("merge = 'none'\n{options}"), market()).unwrap();
        let rng = &mut Seed::new(0).rng();
        policy.reset(Some(Real(&[0.0])));
        let mut step = || {
            let action = policy.act(rng);
            policy.observe(action, Real(&[0.0]));
            action
        };
        (0..200).filter(|_| step() == 1).count()
    };
    for id in ["tpsr-em", "memoryless"] {
        assert!(wasted(id, "") == 0 && wasted(id, "break_loops = true") > 0, "{id}");
    }
}

#[test]
fn automatic_choices_come_with_reasons() {
    let shared = ["symbols", "actions", "planning_discount", "break_loops", "planner"];
    let own: [(&str, &[&str]); 4] = [
        ("tpsr", &["rank"]),
        ("tpsr-em", &["model", "states", "rounds"]),
        ("em-hmm", &["states"]),
        ("memoryless", &[]),
    ];
    for (id, own) in own {
        let (_, report) = train(id, "", environment("tiger", "").as_mut(), 5000);
        for name in shared.iter().chain(own) {
            assert!(report.choices.contains_key(*name), "{id} does not log {name}");
            assert!(report.choices.contains_key(&format!("{name}_reason")), "{id} gives no reason for {name}");
        }
    }
}

#[test]
fn a_disguised_tiger_is_played_as_well_as_a_plain_one() {
    // The optimum is 19.4, and listening for ever earns -20.
    for disguise in ["aliases = 30", "twin_actions = 5\ndistractor = 4", "vectors = 6"] {
        for id in ["tpsr", "tpsr-em"] {
            let mut tiger = disguised("tiger", disguise);
            let (mut policy, report) = train(id, "", &mut tiger, 50_000);
            let mut reloaded = ModelPolicy::from_bytes(&policy.to_bytes().unwrap()).unwrap();
            let again = evaluate(&mut tiger, &mut reloaded, 2000, Seed::new(1)).unwrap();
            let metrics = evaluate(&mut tiger, policy.as_mut(), 2000, Seed::new(1)).unwrap();
            assert!(metrics.discounted_return > Some(15.0), "{id}, {disguise}: {metrics:?}");
            assert_eq!(metrics, again, "{id}, {disguise}");
            assert_eq!(report.warnings, [""; 0], "{id}, {disguise}");
        }
    }
}

/// Pressing the button of a lamp's colour pays, and the lamp then changes. Its colour is the first part of
/// the observation, and the other `noisy_parts` each show one of four values at random.
fn lamp_log(noisy_parts: u32) -> Dataset {
    let noise = 4usize.pow(noisy_parts);
    let mut problem = Problem::new(0..2, Space::named(0..2 * noise), 0.9);
    problem.parts = [vec![2], vec![4; noisy_parts as usize]].concat();
    let (mut data, rng) = (Dataset::new(problem).unwrap(), &mut Seed::new(0).rng());
    for _ in 0..200 {
        let mut colour = rng.below(2);
        data.begin_episode(Some(Discrete(colour * noise + rng.below(noise)))).unwrap();
        for _ in 0..50 {
            let action = rng.below(2);
            let reward = f64::from(action == colour);
            colour = if rng.chance(0.8) { 1 - colour } else { colour };
            data.push(action, Discrete(colour * noise + rng.below(noise)), reward, false).unwrap();
        }
    }
    data
}

#[test]
fn one_useful_part_is_found_among_more_combinations_than_steps() {
    let (mut policy, report) = fit("tpsr", "", lamp_log(7)).unwrap();
    assert_eq!(report.choices["parts"], "[0] of 8");
    let rng = &mut Seed::new(0).rng();
    for observation in (0..2 << 14).step_by(997) {
        policy.reset(Some(Discrete(observation)));
        assert_eq!(policy.act(rng), observation >> 14);
    }
}

#[test]
fn a_plan_that_gains_nothing_by_memory_is_reported() {
    for id in ["tpsr", "tpsr-em", "em-hmm"] {
        assert!(fit(id, "", lamp_log(0)).unwrap().1.warns_of("without memory"), "{id}");
        assert!(!fit(id, "", random_log("tiger", "", 20_000)).unwrap().1.warns_of("without memory"), "{id}");
    }
}

/// A lever that pays for each pull, until it jams for good.
struct Lever {
    spec: Spec,
    steps_until_jammed: usize,
}

impl Environment for Lever {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn reset(&mut self, _: &mut Rng) -> Result<Option<Observation>> {
        Ok(None)
    }

    fn step(&mut self, action: usize, _: &mut Rng) -> Result<Step> {
        self.steps_until_jammed = self.steps_until_jammed.saturating_sub(1);
        Ok(Step::new(Observation::Discrete(0), f64::from(action == 1 && self.steps_until_jammed > 0)))
    }
}

#[test]
fn a_plan_that_earns_far_less_than_it_promised_is_reported() {
    let is_reported = |steps_until_jammed| {
        let mut spec = Spec::new(Problem::new(["wait", "pull"], Space::named(["lever"]), 0.9));
        spec.train_episode_steps = 20;
        let mut lever = Lever { spec, steps_until_jammed };
        train("tpsr-em", "rounds = 1\nexploration_share = 0.5", &mut lever, 4000).1.warns_of("promised")
    };
    assert!(is_reported(2001) && !is_reported(usize::MAX));
}

#[test]
fn cells_of_a_continuum_are_not_merged_for_lack_of_data() {
    for steps in [3_000, 4_000, 5_000, 6_000, 7_000] {
        let (_, report) = train("tpsr", "planning_effort = 0.01", environment("arena", "").as_mut(), steps);
        let (classes, cells) = report.choices["symbols"].split_once(" of ").unwrap();
        assert_eq!(classes, cells, "{steps} steps");
    }
}
