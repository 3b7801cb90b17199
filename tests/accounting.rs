//! Budgets and metrics, against environments that keep their own accounts.

use psr_gym::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Passes everything on, and counts the steps.
struct Counted(Box<dyn Environment>, Arc<AtomicUsize>);

impl Environment for Counted {
    fn spec(&self) -> &Spec {
        self.0.spec()
    }

    fn reset(&mut self, rng: &mut Rng) -> Result<Option<Observation>> {
        self.0.reset(rng)
    }

    fn step(&mut self, action: usize, rng: &mut Rng) -> Result<Step> {
        self.1.fetch_add(1, Relaxed);
        self.0.step(action, rng)
    }

    fn duplicate(&self) -> Result<Option<Box<dyn Environment>>> {
        Ok(self.0.duplicate()?.map(|env| Box::new(Self(env, self.1.clone())) as _))
    }
}

fn counted(id: &str, options: &str) -> (Counted, Arc<AtomicUsize>) {
    let steps = Arc::new(AtomicUsize::new(0));
    (Counted(registry().env(id).unwrap().build(&options.parse().unwrap()).unwrap(), steps.clone()), steps)
}

#[test]
fn data_in_instalments_is_the_same_data_and_costs_no_more() {
    let (mut env, steps) = counted("tiger", "");
    let whole = Training::live(&mut env, 1000, Seed::new(0), &mut Silent).data().unwrap();
    let mut recorder = Silent;
    let mut training = Training::live(&mut env, 1000, Seed::new(0), &mut recorder);
    let first = training.first_steps(250).unwrap();
    training.first_steps(300).unwrap();
    assert!(training.data().unwrap() == whole && first.steps() == 250);
    assert_eq!(steps.swap(0, Relaxed), 2000);

    let mut training = Training::live(&mut env, 1000, Seed::new(0), &mut recorder);
    training.first_steps(250).unwrap();
    training.explore(&mut RandomPolicy::new(3), 130).unwrap();
    let lengths: Vec<usize> = training.data().unwrap().episodes().map(|episode| episode.transitions().len()).collect();
    assert_eq!((&lengths[..4], steps.load(Relaxed)), (&[100, 100, 50, 100][..], 1000));
}

#[test]
fn no_agent_steps_past_its_budget() {
    for (id, env_options) in [("tiger", ""), ("arena", "resolution = 2")] {
        for agent in ["tpsr", "tpsr-em", "em-hmm"] {
            let (mut env, steps) = counted(id, env_options);
            let agent =
                registry().agent(agent).unwrap().build(&"planning_effort = 0.02".parse().unwrap(), None).unwrap();
            agent.train(&mut Training::live(&mut env, 3000, Seed::new(0), &mut Silent)).unwrap();
            assert_eq!(steps.load(Relaxed), 3000, "{id}");
        }
    }
}

#[test]
fn steps_in_every_copy_and_trial_count_against_the_budget() {
    for agent in ["psr-q", "ppo-gru", "auto"] {
        let (mut env, steps) = counted("tiger", "");
        let agent = registry().agent(agent).unwrap().build(&Default::default(), None).unwrap();
        let mut recorder = Silent;
        let mut training = Training::live(&mut env, 1003, Seed::new(0), &mut recorder);
        agent.train(&mut training).unwrap();
        assert_eq!(steps.load(Relaxed), training.spent());
        assert!((900..=1003).contains(&training.spent()));
    }
}

#[test]
fn copies_have_episodes_of_their_own_and_stop_at_the_budget() {
    let ((arena, steps), mut recorder) = (counted("arena", "resolution = 8"), Silent);
    let options = envs::WrapperOptions::from_table(&"train_episode_steps = 7".parse().unwrap()).unwrap();
    let mut env = envs::Wrapped::new(Box::new(arena), options).unwrap();
    let mut training = Training::live(&mut env, 29, Seed::new(0), &mut recorder);
    let mut copies = training.copies(4).unwrap();
    assert!(copies.step(&[0]).unwrap_err().to_string().contains("reset it first"));
    let firsts: Vec<_> = (0..4).map(|copy| copies.reset(copy).unwrap()).collect();
    assert!(firsts.windows(2).all(|pair| pair[0] != pair[1]));

    for time in 1..=7 {
        assert!(copies.step(&[0; 4]).unwrap().iter().all(|step| step.truncated == (time == 7)));
    }
    (0..2).for_each(|copy| drop(copies.reset(copy).unwrap()));
    assert!(copies.step(&[0; 2]).unwrap_err().to_string().contains("with 1 left"));
    assert_eq!(steps.load(Relaxed), 28);
}

#[test]
fn an_agents_own_episodes_end_as_evaluations_do_and_random_ones_as_the_spec_says() {
    let ((mut env, _), mut recorder) = (counted("arena", "resolution = 2"), Silent);
    let most_steps = env.spec().max_steps;
    let mut training = Training::live(&mut env, 20_000, Seed::new(0), &mut recorder);
    assert!(training.first_steps(700).unwrap().episodes().all(|episode| episode.transitions().len() == 7));

    let own = training.explore(&mut RandomPolicy::new(6), 10_000).unwrap();
    let (mut successes, mut failures) = (0, 0);
    for episode in own.episodes().take(own.episodes().len() - 1) {
        let rewards: Vec<f64> = episode.transitions().map(|step| step.reward).collect();
        let success = rewards.iter().position(|&reward| reward > 0.0);
        assert_eq!(rewards.len(), success.map_or(most_steps, |time| time + 1));
        *(if success.is_some() { &mut successes } else { &mut failures }) += 1;
    }
    assert!(successes > 0 && failures > 0);
}

/// Each episode in turn has this shortest path, and succeeds at this step.
struct Scripted {
    spec: Spec,
    episodes: Vec<(Option<usize>, usize)>,
    steps: usize,
}

impl Environment for Scripted {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn reset(&mut self, _: &mut Rng) -> Result<Option<Observation>> {
        self.episodes.rotate_left(1);
        self.steps = 0;
        Ok(None)
    }

    fn step(&mut self, _: usize, _: &mut Rng) -> Result<Step> {
        self.steps += 1;
        Ok(Step::new(Observation::Discrete(0), 0.0).success(self.steps == self.episodes[0].1))
    }

    fn shortest_path(&self) -> Option<usize> {
        self.episodes[0].0
    }
}

fn measure(episodes: &[(Option<usize>, usize)]) -> Metrics {
    let mut spec = Spec::new(Problem::new(["go"], Space::named(["x"]), 0.9));
    spec.max_steps = 10;
    let mut env = Scripted { spec, episodes: episodes.to_vec(), steps: 0 };
    evaluate(&mut env, &mut RandomPolicy::new(1), episodes.len(), Seed::new(0)).unwrap()
}

#[test]
fn spl_is_as_worked_by_hand_and_leaves_out_unknown_paths() {
    let metrics = measure(&[(Some(4), 8), (Some(3), 3), (Some(2), 99), (None, 5)]);
    assert_eq!((metrics.spl, metrics.success_rate), (Some((0.5 + 1.0 + 0.0) / 3.0), Some(0.75)));
    assert_eq!(measure(&[(None, 5)]).spl, None);
}

#[test]
fn no_success_at_all_is_a_rate_of_0() {
    assert_eq!(measure(&[(None, 99), (None, 99)]).success_rate, Some(0.0));
}
