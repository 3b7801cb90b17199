//! The floor's geometry: where a disc fits, and how far it can move.

use super::ArenaOptions;
use psr_gym_core::{Error, FloorPlan, Result, Wall};

/// Indices into [`Room::colours`]. The outer walls are 0 to 3: north, east, south, west.
pub const OBSTACLE: usize = 4;
pub const FLOOR: usize = 5;
pub const SKY: usize = 6;

/// How far into a surface rounding may leave the robot.
const SLACK: f64 = 1e-7;

#[derive(Clone, Debug)]
pub struct Room {
    pub size: f64,
    pub height: f64,
    /// The robot's.
    pub radius: f64,
    /// Each `[x0, y0, x1, y1]`.
    pub obstacles: Vec<[f64; 4]>,
    pub colours: Vec<[u8; 3]>,
}

impl Room {
    pub fn new(options: &ArenaOptions) -> Result<Self> {
        let size = options.size;
        let central = vec![[2.0, 2.0, 3.0, 3.0].map(|fifths| fifths * size / 5.0).to_vec()];
        let obstacle = |corners: &Vec<f64>| match corners[..] {
            [x0, y0, x1, y1] if 0.0 <= x0.min(y0) && x0 < x1 && y0 < y1 && x1.max(y1) <= size => Ok([x0, y0, x1, y1]),
            _ => Err(Error::option(
                "obstacles",
                format!("holds {corners:?}; give [x0, y0, x1, y1], rising, within 0…{size}"),
            )),
        };
        let obstacles: Vec<_> =
            options.obstacles.as_ref().unwrap_or(&central).iter().map(obstacle).collect::<Result<_>>()?;
        if obstacles.len() > 1000 {
            return Err(Error::option("obstacles", "holds more than 1000 boxes; use fewer"));
        }
        let valid = |rgb: &Vec<f64>| rgb.len() == 3 && rgb.iter().all(|part| (0.0..=1.0).contains(part));
        if options.colours.len() != 7 || !options.colours.iter().all(valid) {
            return Err(Error::option("colours", "must hold 7 colours, each [red, green, blue] in 0…1"));
        }
        let colours =
            options.colours.iter().map(|rgb| [0, 1, 2].map(|part| (rgb[part] * 255.0).round() as u8)).collect();
        let room = Self { size, height: options.wall_height, radius: options.radius, obstacles, colours };
        let grid = |index: usize| (index as f64 + 0.5) * size / 64.0;
        if (0..64 * 64).filter(|cell| room.is_free(grid(cell % 64), grid(cell / 64))).count() < 8 {
            return Err(Error::option("radius", "leaves the robot no room; make it smaller or the floor larger"));
        }
        Ok(room)
    }

    /// Whether the robot fits with its centre here.
    pub fn is_free(&self, x: f64, y: f64) -> bool {
        let inside = x.min(y) >= self.radius && x.max(y) <= self.size - self.radius;
        inside && self.obstacles.iter().all(|obstacle| squared_distance(obstacle, x, y) >= self.radius * self.radius)
    }

    /// How much of `length` the robot can move along the unit vector (`dx`, `dy`) before contact.
    #[inline]
    pub fn free_distance(&self, x: f64, y: f64, dx: f64, dy: f64, length: f64) -> f64 {
        let mut free = length;
        for (from, along) in [(x, dx), (y, dy)] {
            let wall = if along > 0.0 { self.size - self.radius } else { self.radius };
            if along.abs() > 1e-12 && (wall - from) * along < free * along * along {
                free = (wall - from) / along;
            }
        }
        let reach = self.radius + length;
        for obstacle in self.obstacles.iter().filter(|obstacle| squared_distance(obstacle, x, y) < reach * reach) {
            free = free.min(self.contact(obstacle, x, y, dx, dy));
        }
        free.max(0.0)
    }

    /// The distance at which the centre meets the obstacle grown by the radius: four faces and four arcs.
    fn contact(&self, &[x0, y0, x1, y1]: &[f64; 4], x: f64, y: f64, dx: f64, dy: f64) -> f64 {
        let mut nearest = f64::INFINITY;
        for (from, along, (low, high), across, drift, span) in
            [(x, dx, (x0, x1), y, dy, y0..=y1), (y, dy, (y0, y1), x, dx, x0..=x1)]
        {
            let gap = if along > 0.0 { low - self.radius - from } else { from - high - self.radius };
            let distance = gap.max(0.0) / along.abs();
            if along.abs() > 1e-12 && gap > -SLACK && span.contains(&(across + distance * drift)) {
                nearest = nearest.min(distance);
            }
        }
        for (corner_x, corner_y) in [(x0, y0), (x0, y1), (x1, y0), (x1, y1)] {
            let ahead = (corner_x - x) * dx + (corner_y - y) * dy;
            let aside = (corner_x - x) * dy - (corner_y - y) * dx;
            let chord = self.radius * self.radius - aside * aside;
            if ahead > 0.0 && chord > 0.0 {
                nearest = nearest.min(ahead - chord.sqrt());
            }
        }
        nearest
    }

    pub fn floor_plan(&self) -> FloorPlan {
        let sides = |[x0, y0, x1, y1]: [f64; 4]| {
            [((x0, y1), (x1, y1)), ((x1, y1), (x1, y0)), ((x1, y0), (x0, y0)), ((x0, y0), (x0, y1))]
        };
        let outer = sides([0.0, 0.0, self.size, self.size]).into_iter().zip(0..);
        let inner = self.obstacles.iter().flat_map(|&obstacle| sides(obstacle)).map(|side| (side, OBSTACLE));
        let wall =
            |((from, to), surface): (_, usize)| Wall { from, to, height: self.height, colour: self.colours[surface] };
        FloorPlan::new(self.size, outer.chain(inner).map(wall).collect())
    }

    /// The colour of the map at a point; beyond the floor, that of the wall.
    pub fn map_colour(&self, x: f64, y: f64) -> [u8; 3] {
        let blocked = self.obstacles.iter().any(|obstacle| squared_distance(obstacle, x, y) == 0.0);
        let surface = [y > self.size, x > self.size, y < 0.0, x < 0.0, blocked].iter().position(|&here| here);
        self.colours[surface.unwrap_or(FLOOR)]
    }
}

#[inline]
fn squared_distance(&[x0, y0, x1, y1]: &[f64; 4], x: f64, y: f64) -> f64 {
    let (dx, dy) = ((x0 - x).max(x - x1).max(0.0), (y0 - y).max(y - y1).max(0.0));
    dx * dx + dy * dy
}
