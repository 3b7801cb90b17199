//! What can be set in the arena.

use psr_gym_core::{choice, options};

choice! {
    /// An outer wall, by its default colour.
    pub enum GoalWall {
        /// The north wall.
        Blue = "blue",
        /// The east wall.
        Red = "red",
        /// The south wall.
        Green = "green",
        /// The west wall.
        Yellow = "yellow",
    }
}

options! {
    /// The options of [`Arena`](super::Arena).
    pub struct ArenaOptions {
        /// The length of a side of the floor.
        size: f64 = 45.0 => (5, 200),
        /// The height of walls and obstacles. The eye is halfway up.
        wall_height: f64 = 11.0 => (0.1, 1000),
        /// Boxes, each [x0, y0, x1, y1]. "auto" is the central fifth: [[18, 18, 27, 27]] at size 45.
        obstacles: Option<Vec<Vec<f64>>> = None,
        /// The wall that must fill the image: "blue" (north), "red" (east), "green" or "yellow".
        goal: GoalWall = GoalWall::Blue,
        /// Random steps before each evaluation episode, observed and not counted.
        warmup_steps: usize = 0 => (0, 10_000),
        /// Take any turn and any share of a forward move, as two real values, in place of the six actions.
        real_actions: bool = false,
        /// The robot's radius.
        radius: f64 = 2.0 => (0.1, 100),
        /// Pixels along each side of the image.
        resolution: usize = 16 => (1, 256),
        /// The camera's angle of view in both directions, in degrees.
        field_of_view: f64 = 45.0 => (1, 150),
        /// The length of a forward move.
        step_length: f64 = 1.0 => (0.25, 100),
        /// The angle of a turn, in degrees. It must divide 360.
        turn_degrees: f64 = 15.0 => (3, 90),
        /// The standard deviation of every turn, in degrees.
        turn_noise: f64 = 1.0 => (0, 180),
        /// The standard deviation of a forward move.
        move_noise: f64 = 0.1 => (0, 100),
        /// The reward for a goal image.
        goal_reward: f64 = 1000.0,
        /// The reward for any other step that collides.
        collision_reward: f64 = -1.0,
        /// [red, green, blue] in 0…1 for the north, east, south and west walls, obstacles, floor and sky.
        colours: Vec<Vec<f64>> = DEFAULT_COLOURS.map(Vec::from).into(),
    }
}

const DEFAULT_COLOURS: [[f64; 3]; 7] =
    [[0., 0., 1.], [1., 0., 0.], [0., 1., 0.], [1., 1., 0.], [1., 0., 1.], [0.5, 0.5, 0.5], [0., 0., 0.]];
