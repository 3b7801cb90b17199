//! The vision robot arena of Boots, Siddiqi and Gordon (2010), section 5.1.

mod camera;
mod options;
mod room;
mod shortest_path;

pub use options::{ArenaOptions, GoalWall};

use camera::{Camera, Eye};
use psr_gym_core::{
    Environment, Error, FloorPlan, Image, Observation, Options, Pose, Problem, Result, Rng, Space, Spec, Step,
};
use room::Room;
use shortest_path::Search;
use std::f64::consts::TAU;

const DISCOUNT: f64 = 0.8;

/// A disc-shaped robot in a square room with coloured walls, which sees only its camera's image.
///
/// - **Actions**: a turn to the right, none or to the left, then a move forward or none. With
///   `real_actions`, a turn from −1 (right) to 1 and a speed from 0 to 1, as shares of those.
/// - **Observations**: 16 × 16 RGB bytes, at reset too.
/// - **Start**: uniform over free poses.
/// - **Rewards**: 1000 when every pixel shows the goal wall, else −1 for a collision, else 0.
/// - **End**: none. The goal sets `success`, which ends an evaluation episode.
/// - **Options**: [`ArenaOptions`].
#[derive(Clone, Debug)]
pub struct Arena {
    options: ArenaOptions,
    spec: Spec,
    room: Room,
    camera: Camera,
    pose: Pose,
}

impl Arena {
    /// The arena that `options` describe.
    pub fn new(options: ArenaOptions) -> Result<Self> {
        options.validate()?;
        if (360.0 / options.turn_degrees).fract() != 0.0 {
            return Err(Error::option("turn_degrees", "must divide 360, as 10, 15 or 22.5 do"));
        }
        let room = Room::new(&options)?;
        let camera = Camera::new(&room, options.resolution, options.field_of_view, options.goal as usize);
        if camera.goal_cone().1 < room.radius {
            return Err(Error::option("wall_height", "is too low for the goal wall ever to fill the image; raise it"));
        }
        let actions = ["right", "stay", "left", "forward-right", "forward", "forward-left"];
        let images = Space::Bytes(vec![options.resolution, options.resolution, 3]);
        let mut spec = Spec::new(match options.real_actions {
            true => Problem::with_real_actions([[-1.0, 1.0], [0.0, 1.0]], images, DISCOUNT),
            false => Problem::new(actions, images, DISCOUNT),
        });
        (spec.max_steps, spec.train_episode_steps) = (100, 7);
        (spec.warmup_steps, spec.goal) = (options.warmup_steps, true);
        Ok(Self { options, spec, room, camera, pose: Pose::default() })
    }

    /// Turns by a share of the greatest turn, and then moves by a share of a whole step.
    fn drive(&mut self, turn: f64, speed: f64, rng: &mut Rng) -> Step {
        let Self { options, room, pose, .. } = self;
        let turn = turn * options.turn_degrees + options.turn_noise * rng.normal();
        pose.heading += turn.to_radians();
        let (sin, cos) = pose.heading.sin_cos();
        let length = speed * (options.step_length + options.move_noise * rng.normal()).max(0.0);
        let mut collided = false;
        if speed > 0.0 {
            let free = room.free_distance(pose.x, pose.y, cos, sin, length);
            (pose.x, pose.y, collided) = (pose.x + free * cos, pose.y + free * sin, free < length);
        }
        let (image, success) = self.camera.render(room, Eye { x: pose.x, y: pose.y, cos, sin });
        let reward = match (success, collided) {
            (true, _) => options.goal_reward,
            (false, true) => options.collision_reward,
            (false, false) => 0.0,
        };
        Step::new(Observation::Bytes(image), reward).success(success)
    }
}

impl Environment for Arena {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn reset(&mut self, rng: &mut Rng) -> Result<Option<Observation>> {
        let (x, y) = loop {
            let (x, y) = (rng.uniform() * self.room.size, rng.uniform() * self.room.size);
            if self.room.is_free(x, y) {
                break (x, y);
            }
        };
        self.pose = Pose { x, y, heading: rng.uniform() * TAU };
        let (sin, cos) = self.pose.heading.sin_cos();
        Ok(Some(Observation::Bytes(self.camera.render(&self.room, Eye { x, y, cos, sin }).0)))
    }

    fn step(&mut self, action: usize, rng: &mut Rng) -> Result<Step> {
        match self.options.real_actions {
            true => self.step_real(&self.spec.problem.grid_point(action), rng),
            false => Ok(self.drive((action % 3) as f64 - 1.0, f64::from(action >= 3), rng)),
        }
    }

    fn step_real(&mut self, action: &[f32], rng: &mut Rng) -> Result<Step> {
        let &[turn, speed] = action else {
            return Err(Error::Input(format!("an action has {} values; give a turn and a speed", action.len())));
        };
        Ok(self.drive(turn.into(), speed.into(), rng))
    }

    fn duplicate(&self) -> Result<Option<Box<dyn Environment>>> {
        Ok(Some(Box::new(self.clone())))
    }

    fn shortest_path(&self) -> Option<usize> {
        let Self { room, camera, options, .. } = self;
        let headings = (360.0 / options.turn_degrees) as usize;
        Search { room, camera, goal: options.goal as usize, step_length: options.step_length, headings }
            .steps_from(self.pose)
    }

    fn picture(&self) -> Option<Image> {
        const SIDE: usize = 256;
        let (Pose { x: robot_x, y: robot_y, heading }, room) = (self.pose, &self.room);
        let place = |pixel: usize| ((pixel as f64 + 0.5) / SIDE as f64 * 1.06 - 0.03) * room.size;
        let colour = |pixel: usize| {
            let (x, y) = (place(pixel % SIDE), place(SIDE - 1 - pixel / SIDE));
            let (dx, dy) = (x - robot_x, y - robot_y);
            let (ahead, aside) = (dx * heading.cos() + dy * heading.sin(), dx * heading.sin() - dy * heading.cos());
            match dx.hypot(dy) <= room.radius {
                true if ahead > 0.0 && aside.abs() < 0.2 * room.radius => [0; 3],
                true => [255; 3],
                false => room.map_colour(x, y),
            }
        };
        Some(Image { width: SIDE, height: SIDE, pixels: (0..SIDE * SIDE).flat_map(colour).collect() })
    }

    fn position(&self) -> Option<Pose> {
        Some(Pose { heading: self.pose.heading.rem_euclid(TAU), ..self.pose })
    }

    fn floor_plan(&self) -> Option<FloorPlan> {
        Some(self.room.floor_plan())
    }
}
