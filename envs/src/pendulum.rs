//! A pendulum whose motor is too weak to lift it at once.

use psr_gym_core::{Environment, Observation, Problem, Result, Rng, Space, Spec, Step, options};
use std::f64::consts::{PI, TAU};

/// The seconds in a step.
const STEP: f64 = 0.05;
/// The angular acceleration that gravity gives a level rod, and that one unit of torque gives.
const GRAVITY: f64 = 15.0;
const MOTOR: f64 = 3.0;
const MOST_TORQUE: f32 = 2.0;
const MOST_SPEED: f64 = 8.0;
/// The weights of the squared speed and torque in the cost, beside the squared angle.
const SPEED_COST: f64 = 0.1;
const TORQUE_COST: f64 = 0.001;
const DISCOUNT: f64 = 0.99;
const EPISODE_STEPS: usize = 200;

options! {
    /// The options of `pendulum`.
    pub struct PendulumOptions {
        /// Show the angular speed too, which leaves nothing hidden.
        show_speed: bool = false,
    }
}

/// The swing-up task, with the constants of Gymnasium's `Pendulum-v1`.
///
/// - **Actions**: a torque from −2 to 2.
/// - **Observations**: the cosine and sine of the angle from upright, at reset too.
/// - **Start**: any angle, and a speed from −1 to 1.
/// - **Rewards**: `−(angle² + 0.1 speed² + 0.001 torque²)`, before the step.
/// - **End**: none. Episodes are cut at 200 steps.
/// - **Options**: [`PendulumOptions`].
#[derive(Clone)]
pub struct Pendulum {
    spec: Spec,
    angle: f64,
    speed: f64,
}

impl Pendulum {
    pub fn new(options: PendulumOptions) -> Result<Self> {
        let observations = Space::Real(vec![2 + usize::from(options.show_speed)]);
        let mut spec = Spec::new(Problem::with_real_actions([[-MOST_TORQUE, MOST_TORQUE]], observations, DISCOUNT));
        let sensors = ["cosine", "sine", "speed"].into_iter().take(spec.problem.observations.size());
        spec.problem.columns.observation = sensors.map(String::from).collect();
        spec.problem.columns.action = vec!["torque".to_owned()];
        (spec.max_steps, spec.train_episode_steps) = (EPISODE_STEPS, EPISODE_STEPS);
        Ok(Self { spec, angle: 0.0, speed: 0.0 })
    }

    fn observation(&self) -> Observation {
        let all = [self.angle.cos(), self.angle.sin(), self.speed].map(|value| value as f32);
        Observation::Real(all[..self.spec.problem.observations.size()].to_vec())
    }
}

impl Environment for Pendulum {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn reset(&mut self, rng: &mut Rng) -> Result<Option<Observation>> {
        self.angle = TAU * rng.uniform() - PI;
        self.speed = 2.0 * rng.uniform() - 1.0;
        Ok(Some(self.observation()))
    }

    fn step(&mut self, action: usize, rng: &mut Rng) -> Result<Step> {
        self.step_real(&self.spec.problem.grid_point(action), rng)
    }

    fn step_real(&mut self, action: &[f32], _: &mut Rng) -> Result<Step> {
        let torque = f64::from(action[0]);
        let cost = self.angle.powi(2) + SPEED_COST * self.speed.powi(2) + TORQUE_COST * torque.powi(2);

        self.speed += STEP * (GRAVITY * self.angle.sin() + MOTOR * torque);
        self.speed = self.speed.clamp(-MOST_SPEED, MOST_SPEED);
        self.angle = (self.angle + STEP * self.speed + PI).rem_euclid(TAU) - PI;
        Ok(Step::new(self.observation(), -cost))
    }

    fn duplicate(&self) -> Result<Option<Box<dyn Environment>>> {
        Ok(Some(Box::new(self.clone())))
    }
}
