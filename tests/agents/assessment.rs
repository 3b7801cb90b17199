//! `assess`, against values that are known in closed form.

use psr_gym::ObservationRef::{Discrete, Real};
use psr_gym::*;
use std::sync::Arc;

const DISCOUNT: f64 = 0.9;
const EPISODE_STEPS: usize = 40;
/// A hidden side stays with this chance, and each hint names it with the other.
const STAYS: f64 = 0.95;
const TRUE_HINT: f64 = 0.8;

/// Names the side of the hint so many steps before the latest, or until there is one, of the first.
struct Follower {
    lag: usize,
    hints: Vec<usize>,
}

impl Follower {
    fn new(lag: usize) -> Self {
        Self { lag, hints: Vec::new() }
    }

    /// A step pays 1 for naming the side. It is on the side of a hint `k` steps old with the chance `½ + (p − ½)(2s − 1)ᵏ`.
    fn value(&self, steps: usize) -> f64 {
        let reward = |time: usize| 0.5 + (TRUE_HINT - 0.5) * (2.0 * STAYS - 1.0).powi(self.lag.min(time) as i32);
        (0..steps).map(|time| DISCOUNT.powi(time as i32) * reward(time)).sum()
    }
}

impl Policy for Follower {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        self.hints = vec![observation.and_then(ObservationRef::symbol).unwrap_or(0)];
    }

    fn act(&mut self, _: &mut Rng) -> usize {
        self.hints[self.hints.len().saturating_sub(self.lag + 1)]
    }

    fn observe(&mut self, _: usize, observation: ObservationRef) {
        self.hints.extend(observation.symbol());
    }
}

/// A log whose policy gives an action and its propensity, from the hint and the side itself. A third action is never taken.
fn guesses(
    episodes: usize,
    steps: usize,
    seed: u64,
    policy: fn(usize, usize, &mut Rng) -> (usize, Option<f32>),
) -> Arc<Dataset> {
    let mut log = Dataset::new(Problem::new(["left", "right", "leave"], Space::named(0..2), DISCOUNT)).unwrap();
    let rng = &mut Seed::new(seed).rng();
    for _ in 0..episodes {
        let mut side = rng.below(2);
        let mut hint = side ^ usize::from(!rng.chance(TRUE_HINT));
        log.begin_episode(Some(Discrete(hint))).unwrap();
        for _ in 0..steps {
            let (action, propensity) = policy(hint, side, rng);
            let reward = f64::from(action == side);
            side ^= usize::from(!rng.chance(STAYS));
            hint = side ^ usize::from(!rng.chance(TRUE_HINT));
            let mut step = Transition::new(action.into(), Discrete(hint), reward, false);
            step.propensity = propensity;
            log.push_transition(step).unwrap();
        }
    }
    log.into()
}

fn at_random(_: usize, _: usize, rng: &mut Rng) -> (usize, Option<f32>) {
    (rng.below(2), None)
}

fn of_random_actions(steps: usize) -> f64 {
    0.5 * (1.0 - DISCOUNT.powi(steps as i32)) / (1.0 - DISCOUNT)
}

fn holds(estimate: Estimate, truth: f64) -> bool {
    estimate.low <= Some(truth) && Some(truth) <= estimate.high
}

fn warns_of(assessment: &Assessment, words: &str) -> bool {
    assessment.warnings.iter().any(|warning| warning.contains(words))
}

#[test]
fn a_policy_with_memory_is_valued_rightly_on_nearly_every_log() {
    let (value, of_log) = (Follower::new(3).value(EPISODE_STEPS), of_random_actions(EPISODE_STEPS));
    let (mut misses, mut error) = (0, 0.0);
    for seed in 0..8 {
        let found = assess(&mut Follower::new(3), &guesses(100, EPISODE_STEPS, seed, at_random), Seed::new(0)).unwrap();
        let truths = [(found.log, of_log), (found.policy, value), (found.gain, value - of_log)];
        misses += truths.into_iter().filter(|&(estimate, truth)| !holds(estimate, truth)).count();
        error += (found.policy.estimate.unwrap() - value).abs() / 8.0;
        assert!(found.verdict == Verdict::Better && found.warnings.is_empty(), "{found:?}");
    }
    assert!(
        misses <= 2 && error < 0.1 * (value - of_log),
        "{misses} of 24 intervals missed, and the mean error is {error}"
    );
}

#[test]
fn a_policy_that_is_worse_than_a_noisy_log_is_called_so() {
    let mostly_the_hint =
        |hint, _, rng: &mut Rng| if rng.chance(0.85) { (hint, Some(0.85)) } else { (1 - hint, Some(0.15)) };
    let found =
        assess(&mut RandomPolicy::new(2), &guesses(200, EPISODE_STEPS, 0, mostly_the_hint), Seed::new(0)).unwrap();
    let of_log = (0.85 * TRUE_HINT + 0.15 * (1.0 - TRUE_HINT)) * 2.0 * of_random_actions(EPISODE_STEPS);
    assert!(holds(found.gain, of_random_actions(EPISODE_STEPS) - of_log), "{found:?}");
    assert!(found.verdict == Verdict::Worse && found.warnings.is_empty(), "{found:?}");
}

#[test]
fn a_strict_rule_gains_nothing_on_itself_and_leaving_it_widens_the_interval() {
    let log = guesses(100, EPISODE_STEPS, 0, |hint, _, _| (hint, None));
    let [same, other] = [0, 3].map(|lag| assess(&mut Follower::new(lag), &log, Seed::new(0)).unwrap());
    let width = |found: &Assessment| found.gain.high.unwrap() - found.gain.low.unwrap();

    assert!(
        holds(same.gain, 0.0) && width(&same) < 0.05 * same.log.estimate.unwrap() && same.warnings.is_empty(),
        "{same:?}"
    );
    assert!(holds(other.gain, Follower::new(3).value(EPISODE_STEPS) - Follower::new(0).value(EPISODE_STEPS)));
    assert!(width(&other) > 5.0 * width(&same) && warns_of(&other, "`left` most often after `1`"), "{other:?}");
}

#[test]
fn one_long_episode_is_judged_in_blocks() {
    let found = assess(&mut Follower::new(3), &guesses(1, 8_000, 0, at_random), Seed::new(0)).unwrap();
    let gain = (TRUE_HINT - 0.5) * (2.0 * STAYS - 1.0).powi(3) / (1.0 - DISCOUNT);
    assert!(holds(found.gain, gain) && found.verdict == Verdict::Better, "{found:?} against {gain}");
    assert!(found.basis.concat().contains("20 blocks"));
}

#[test]
fn an_action_that_was_never_tried_leaves_the_value_unbounded() {
    let found = assess(&mut RandomPolicy::new(3), &guesses(30, EPISODE_STEPS, 0, at_random), Seed::new(0)).unwrap();
    assert_eq!((found.policy, found.gain, found.verdict), Default::default());
    assert!(found.log.estimate.is_some() && warns_of(&found, "`leave`"));
}

#[test]
fn a_log_whose_policy_saw_the_hidden_state_is_suspected() {
    let assessed =
        |policy| assess(&mut Follower::new(0), &guesses(150, EPISODE_STEPS, 0, policy), Seed::new(0)).unwrap();
    let peeking = assessed(|_, side, rng| if rng.chance(0.95) { (side, Some(0.95)) } else { (1 - side, Some(0.05)) });
    assert!(warns_of(&peeking, "seen more than"), "{peeking:?}");
    let misreported = assessed(|_, _, rng| (rng.below(2), Some(0.25)));
    assert!(warns_of(&misreported, "propensities cannot be right"), "{misreported:?}");
}

#[test]
fn a_log_without_rewards_or_with_few_steps_is_refused() {
    let refusal = |log: Arc<Dataset>| assess(&mut Follower::new(0), &log, Seed::new(0)).unwrap_err().to_string();
    assert!(refusal(guesses(5, 20, 0, at_random)).contains("100 steps, too few"));
    assert!(refusal(guesses(50, 20, 0, |_, _, _| (2, None))).contains("no rewards"));
}

/// Pushes against the reading, by this gain.
struct Pusher(f32, f32);

impl Policy for Pusher {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        self.observe(0, observation.unwrap());
    }

    fn act(&mut self, _: &mut Rng) -> usize {
        1
    }

    fn act_real(&mut self, _: &mut Rng) -> Option<Vec<f32>> {
        Some(vec![-self.0 * self.1])
    }

    fn observe(&mut self, _: usize, observation: ObservationRef) {
        let Real(&[reading]) = observation else { panic!("there is one reading") };
        self.1 = reading;
    }
}

#[test]
fn a_linear_controller_is_valued_as_its_variances_say() {
    // `x' = x + u + w` at a cost of `x²`, with `u = −k x + v`. So the variance follows `s' = (1 − k)² s + var v + var w`.
    let value = |gain: f64, noise: f64| {
        let variances = std::iter::successors(Some(1.0), |s| Some((1.0 - gain).powi(2) * s + noise * noise + 1.0));
        -variances.zip(0..EPISODE_STEPS as i32).map(|(s, time)| DISCOUNT.powi(time) * s).sum::<f64>()
    };
    let mut log = Dataset::new(Problem::with_real_actions([[-9.0, 9.0]], Space::Real(vec![1]), DISCOUNT)).unwrap();
    let rng = &mut Seed::new(0).rng();
    for _ in 0..200 {
        let mut place = rng.normal();
        log.begin_episode(Some(Real(&[place as f32]))).unwrap();
        for _ in 0..EPISODE_STEPS {
            let (push, reward) = (-0.4 * place + 0.7 * rng.normal(), -place * place);
            place += push + rng.normal();
            let action = log.problem().real_action(vec![push as f32]).unwrap();
            log.push_action(action.view(), Real(&[place as f32]), reward, false).unwrap();
        }
    }
    let log = log.into();
    let [near, far] = [0.65, 0.8].map(|feedback| {
        let found = assess(&mut Pusher(feedback as f32, 0.0), &log, Seed::new(0)).unwrap();
        let gain = value(feedback, 0.0) - value(0.4, 0.7);
        assert!(holds(found.gain, gain), "{found:?} against {gain}");
        assert!((found.gain.estimate.unwrap() / gain - 1.0).abs() < 0.15, "{found:?} against {gain}");
        found
    });
    assert_eq!(near.verdict, Verdict::Better, "{near:?}");
    // Far from 0, the second pushes over three standard deviations harder than the log's policy does.
    assert!(far.warnings.concat().contains("widens the interval") && far.gain.low < near.gain.low, "{far:?}");
}
