//! Real-valued actions.

use super::*;

/// An environment that is a function from its state and a real action to a step. Every action is from −1 to 3.
#[derive(Clone)]
struct Plant {
    spec: Spec,
    step: fn(&mut [f64; 2], &[f32], &mut Rng) -> Step,
    state: [f64; 2],
}

impl Plant {
    fn new(components: usize, steps: usize, step: fn(&mut [f64; 2], &[f32], &mut Rng) -> Step) -> Self {
        let mut spec = Spec::new(Problem::with_real_actions(vec![[-1.0, 3.0]; components], Space::Real(vec![1]), 0.95));
        (spec.max_steps, spec.train_episode_steps) = (steps, steps);
        Self { spec, step, state: [0.0; 2] }
    }

    fn total(&mut self, policy: &mut dyn Policy) -> f64 {
        evaluate(self, policy, 200, Seed::new(7)).unwrap().total_reward.unwrap()
    }
}

impl Environment for Plant {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn reset(&mut self, _: &mut Rng) -> Result<Option<Observation>> {
        self.state = [0.0; 2];
        Ok(None)
    }

    fn step(&mut self, action: usize, rng: &mut Rng) -> Result<Step> {
        self.step_real(&self.spec.problem.grid_point(action), rng)
    }

    fn step_real(&mut self, action: &[f32], rng: &mut Rng) -> Result<Step> {
        assert!(action.iter().all(|value| (-1.0..=3.0).contains(value)), "{action:?} is beyond the bounds");
        Ok((self.step)(&mut self.state, action, rng))
    }

    fn duplicate(&self) -> Result<Option<Box<dyn Environment>>> {
        Ok(Some(Box::new(self.clone())))
    }
}

fn reading(value: f64) -> Observation {
    Observation::Real(vec![value as f32])
}

const JITTER: f64 = 0.2;
const BLUR: f64 = 0.5;

/// `x' = x + u + jitter`, seen as `x' + blur`, at a cost of `x'² + u²`.
fn wanderer() -> Plant {
    Plant::new(1, 50, |[place, _], action, rng| {
        let push = f64::from(action[0]);
        *place += push + JITTER * rng.normal();
        Step::new(reading(*place + BLUR * rng.normal()), -place.powi(2) - push.powi(2))
    })
}

/// A Kalman filter of the [`wanderer`], and the push `−gain · mean` with some `noise`.
struct Controller {
    gain: f64,
    noise: f64,
    mean: f64,
    variance: f64,
}

impl Controller {
    /// `k = p / (1 + p)` and `p = 1 + k`, so `k² + k = 1`.
    const BEST_GAIN: f64 = 0.618;

    fn new(gain: f64, noise: f64) -> Self {
        Self { gain, noise, mean: 0.0, variance: 0.0 }
    }
}

impl Policy for Controller {
    fn reset(&mut self, _: Option<ObservationRef>) {
        *self = Self::new(self.gain, self.noise);
    }

    fn act(&mut self, _: &mut Rng) -> usize {
        unreachable!("it has a real action")
    }

    fn act_real(&mut self, rng: &mut Rng) -> Option<Vec<f32>> {
        Some(vec![(self.noise * rng.normal() - self.gain * self.mean).clamp(-1.0, 3.0) as f32])
    }

    fn observe(&mut self, _: usize, _: ObservationRef) {
        unreachable!("it has a real action")
    }

    fn observe_action(&mut self, action: ActionRef, observation: ObservationRef) {
        let ObservationRef::Real(&[seen]) = observation else { unreachable!() };
        self.mean += f64::from(action.values.unwrap()[0]);
        self.variance += JITTER.powi(2);
        let trust = self.variance / (self.variance + BLUR.powi(2));
        self.mean += trust * (f64::from(seen) - self.mean);
        self.variance *= 1.0 - trust;
    }
}

/// Shows a number at each of 12 steps. The best action is 1 more than the greater of the last two, and the miss is squared.
fn echo() -> Plant {
    Plant::new(1, 12, |shown, action, rng| {
        let miss = f64::from(action[0]) - 1.0 - shown[0].max(shown[1]);
        *shown = [shown[1], 4.0 * rng.uniform() - 2.0];
        Step::new(reading(shown[1]), -miss * miss)
    })
}

#[test]
fn a_linear_system_is_controlled_nearly_as_well_as_by_its_kalman_filter() {
    let mut plant = wanderer();
    let best = plant.total(&mut Controller::new(Controller::BEST_GAIN, 0.0));
    for (id, options) in [("psr-q", "replays = 8"), ("auto", "")] {
        let (mut policy, _) = train(id, options, &mut plant, 15_000);
        let total = plant.total(policy.as_mut());
        assert!(total > 1.1 * best, "{id}: {total} against {best}");
    }
}

#[test]
fn networks_learn_an_action_that_is_no_linear_function_of_the_past() {
    // The best linear policy misses by 2/9 a step, and so loses over 2.2 an episode.
    for (id, options, steps) in [("psr-q", "hidden = 64", 10_000), ("ppo-gru", "hidden = 24", 40_000)] {
        let mut plant = echo();
        let (mut policy, _) = train(id, options, &mut plant, steps);
        let total = plant.total(policy.as_mut());
        assert!(total > -1.5, "{id}: {total}");
    }
}

#[test]
fn psr_q_finds_a_distant_reward_although_every_move_costs() {
    // Random moves drift away from the goal, which is at least 20 steps off.
    let mut plant = Plant::new(1, 60, |[place, _], action, _| {
        let push = f64::from(action[0]);
        *place = (*place + push).min(2.0);
        let has_arrived = *place <= -20.0;
        Step::new(reading(*place), 10.0 * f64::from(has_arrived) - 0.01 * push * push).terminated(has_arrived)
    });
    let mut total_on = |seed| {
        let (mut policy, _) = train_on_seed(seed, "psr-q", "hidden = 32", &mut plant, 12_000);
        plant.total(policy.as_mut())
    };
    let totals = [0, 1, 2, 3].map(&mut total_on);
    assert!(totals.iter().filter(|&&total| total > 9.0).count() >= 3, "{totals:?}");
}

#[test]
fn a_log_of_a_mistuned_controller_gives_a_better_one() {
    let mut plant = wanderer();
    let mut mistuned = Controller::new(0.1, 0.3);
    let log = collect(&mut plant, &mut mistuned, 10_000, Seed::new(1)).unwrap();
    let (mut policy, _) = fit("auto", "", log).unwrap();

    let [logged, best] = [mistuned, Controller::new(Controller::BEST_GAIN, 0.0)].map(|mut own| plant.total(&mut own));
    let closed = (plant.total(policy.as_mut()) - logged) / (best - logged);
    assert!(closed > 0.8, "{closed}");
}

#[test]
fn on_a_log_the_policy_stays_near_what_was_tried() {
    // More is better as far as the log shows, but it tried only 0.5 ± 0.1.
    let mut data = Dataset::new(wanderer().spec.problem).unwrap();
    let rng = &mut Seed::new(0).rng();
    for _ in 0..200 {
        data.begin_episode(None).unwrap();
        for _ in 0..10 {
            let value = 0.5 + 0.1 * rng.normal();
            let action = data.problem().real_action(vec![value as f32]).unwrap();
            data.push_action(action.view(), reading(rng.normal()).view(), value, false).unwrap();
        }
    }
    let (mut policy, _) = fit("psr-q", "hidden = 16", data.clone()).unwrap();
    let mut chosen = Vec::new();
    for episode in data.episodes().take(20) {
        policy.reset(None);
        for step in episode.transitions() {
            chosen.extend(policy.act_real(rng).unwrap());
            policy.observe_action(step.taken(), step.observation);
        }
    }
    let mean = chosen.iter().sum::<f32>() / chosen.len() as f32;
    assert!((0.6..0.85).contains(&mean) && chosen.iter().all(|&value| value < 1.2), "{chosen:?}");
}

#[test]
fn agents_with_tables_keep_to_the_grid_and_say_so() {
    let cost = |_: &mut [f64; 2], action: &[f32], rng: &mut Rng| {
        Step::new(reading(rng.normal()), -action.iter().map(|&value| f64::from(value - 0.75).abs()).sum::<f64>())
    };
    for id in ["tpsr", "tpsr-em", "em-hmm", "memoryless"] {
        let mut plant = Plant::new(1, 8, cost);
        let (mut policy, report) = train(id, "", &mut plant, 2_000);
        assert!(report.warns_of("bounds and their middle") && plant.total(policy.as_mut()) == -2.0, "{id}");

        let (mut wide, mut report) = (Plant::new(9, 8, cost), Report::default());
        let mut training = Training::live(&mut wide, 2_000, Seed::new(0), &mut report);
        let error = agent(id, "").unwrap().train(&mut training).err().expect(id).to_string();
        assert!(error.contains("9 components are too many"), "{id}: {error}");
    }

    // The middle loses 18.
    let mut wide = Plant::new(9, 8, cost);
    let (mut policy, _) = train("auto", "", &mut wide, 8_000);
    assert!(wide.total(policy.as_mut()) > -12.0);
}

#[test]
fn the_smallest_budgets_give_a_policy_that_keeps_within_the_bounds_whatever_it_is_shown() {
    for (id, steps) in ["psr-q", "ppo-gru", "auto"].into_iter().flat_map(|id| [2, 3, 9, 60].map(|steps| (id, steps))) {
        let mut plant = echo();
        let (policy, _) = train(id, "", &mut plant, steps);
        let mut policy = ModelPolicy::from_bytes(&policy.to_bytes().unwrap()).unwrap();
        let (problem, rng) = (plant.spec.problem, &mut Seed::new(0).rng());
        for size in [0.0, 1.0, -1e6, 1e30] {
            policy.observe_action(problem.real_action(vec![2.9]).unwrap().view(), reading(size).view());
            let values = policy.act_real(rng).unwrap_or_else(|| problem.grid_point(policy.act(rng)));
            assert!((-1.0..=3.0).contains(&values[0]), "{id}, {steps}: {values:?}");
        }
    }
}

#[test]
fn a_faulty_action_or_space_is_refused_with_its_cause() {
    let problem = echo().spec.problem;
    for (values, cause) in [(vec![f32::NAN], "finite"), (vec![0.0; 2], "has 2 values"), (vec![3.5], "-1 to 3")] {
        assert!(problem.real_action(values).unwrap_err().to_string().contains(cause), "{cause}");
    }
    for bounds in [[0.0, f32::INFINITY], [f32::NAN, 1.0], [1.0, 0.0]] {
        let problem = Problem::with_real_actions([bounds], Space::Real(vec![1]), 0.9);
        assert!(Dataset::new(problem).unwrap_err().to_string().contains("finite bounds"), "{bounds:?}");
    }
}
