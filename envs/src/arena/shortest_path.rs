//! A* over poses, with the noise off.

use super::camera::{Camera, Eye};
use super::room::Room;
use psr_gym_core::Pose;
use rustc_hash::FxHashMap;
use std::f64::consts::TAU;

/// Poses that share a heading and a cell of this size count as one.
const CELL: f64 = 0.25;
const MOST_POSES: usize = 4_000_000;

pub struct Search<'a> {
    pub room: &'a Room,
    pub camera: &'a Camera,
    /// 0 to 3: north, east, south, west.
    pub goal: usize,
    pub step_length: f64,
    /// The turns in a full circle.
    pub headings: usize,
}

impl Search<'_> {
    /// The fewest actions from `start` to a goal image; `None` if there is no way.
    pub fn steps_from(&self, start: Pose) -> Option<usize> {
        let directions: Vec<(f64, f64)> = (0..self.headings)
            .map(|turns| (start.heading + TAU * turns as f64 / self.headings as f64).sin_cos())
            .collect();
        let reach = self.reach(&directions);
        let at_least = |x, y, heading: usize| {
            let gap = [self.room.size - y, self.room.size - x, y, x][self.goal];
            reach[heading].partition_point(|&covered| covered < gap)
        };
        if at_least(start.x, start.y, 0) == reach[0].len() {
            return None;
        }
        // One stack per estimate of the total. Last in, first out breaks ties toward the goal.
        let mut open = vec![vec![(start.x, start.y, 0, 0)]];
        let mut fewest = FxHashMap::default();
        let key = |x: f64, y: f64, heading: usize| ((x / CELL) as u16, (y / CELL) as u16, heading as u16);
        fewest.insert(key(start.x, start.y, 0), 0);
        let mut total = 0;
        while total < open.len() && fewest.len() < MOST_POSES {
            let Some((x, y, heading, steps)) = open[total].pop() else {
                total += 1;
                continue;
            };
            if fewest[&key(x, y, heading)] < steps {
                continue;
            }
            let (sin, cos) = directions[heading];
            if at_least(x, y, heading) == 0 && self.camera.sees_goal(self.room, Eye { x, y, cos, sin }) {
                return Some(steps);
            }
            for heading in self.turns(heading) {
                let (sin, cos) = directions[heading];
                for length in [0.0, self.room.free_distance(x, y, cos, sin, self.step_length)] {
                    let (x, y) = (x + length * cos, y + length * sin);
                    let known = fewest.entry(key(x, y, heading)).or_insert(usize::MAX);
                    if steps + 1 < *known {
                        *known = steps + 1;
                        let estimate = total.max(steps + 1 + at_least(x, y, heading));
                        open.resize(open.len().max(estimate + 1), Vec::new());
                        open[estimate].push((x, y, heading, steps + 1));
                    }
                }
            }
        }
        None
    }

    fn turns(&self, heading: usize) -> [usize; 3] {
        [self.headings - 1, 1, 0].map(|turn| (heading + turn) % self.headings)
    }

    /// The heuristic, `[headings, steps]`: the greatest distance from the goal wall at which that
    /// many steps suffice, in a room with no other wall.
    fn reach(&self, directions: &[(f64, f64)]) -> Vec<Vec<f64>> {
        let (edge, depth) = self.camera.goal_cone();
        let toward = |(sin, cos): (f64, f64)| [(sin, cos), (cos, sin), (-sin, cos), (-cos, sin)][self.goal];
        let standing = |&direction| {
            let (ahead, aside) = toward(direction);
            let gap = depth * (ahead - edge * f64::abs(aside)) + 1e-4;
            vec![if gap >= self.room.radius { gap } else { f64::NEG_INFINITY }]
        };
        let mut reach: Vec<Vec<f64>> = directions.iter().map(standing).collect();
        for steps in 0..self.headings + 2 * (self.room.size / self.step_length) as usize {
            for heading in 0..self.headings {
                let after = |next: usize| reach[next][steps] + self.step_length * toward(directions[next]).0.max(0.0);
                let best = self.turns(heading).map(after).into_iter().fold(f64::NEG_INFINITY, f64::max);
                reach[heading].push(best);
            }
        }
        reach
    }
}
