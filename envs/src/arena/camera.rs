//! The robot's pinhole camera.
//!
//! Walls are vertical and the eye is halfway up, so a column of pixels is settled by one ray on the
//! floor: the wall that it meets, and at what depth. Columns go in blocks that fill vector registers.

use super::room::{FLOOR, OBSTACLE, Room, SKY};
use std::array::from_fn;

const BLOCK: usize = 16;

#[derive(Clone, Debug)]
pub struct Camera {
    resolution: usize,
    /// Each column's offset to the left on the plane 1 ahead. The last block repeats the last column.
    offsets: Vec<[f32; BLOCK]>,
    /// For each row, the greatest depth at which a wall covers it.
    reach: Vec<f32>,
    goal: usize,
    /// The image with no walls: sky above, floor below.
    backdrop: Vec<u8>,
}

/// Where the camera is, with the cosine and sine of its heading.
#[derive(Clone, Copy)]
pub struct Eye {
    pub x: f64,
    pub y: f64,
    pub cos: f64,
    pub sin: f64,
}

impl Camera {
    pub fn new(room: &Room, resolution: usize, field_of_view: f64, goal: usize) -> Self {
        let half_width = (field_of_view.to_radians() / 2.0).tan();
        let offset = |pixel: usize| (1.0 - (2 * pixel.min(resolution - 1) + 1) as f64 / resolution as f64) * half_width;
        Self {
            resolution,
            offsets: (0..resolution.div_ceil(BLOCK))
                .map(|block| from_fn(|lane| offset(block * BLOCK + lane) as f32))
                .collect(),
            reach: (0..resolution).map(|row| (room.height / 2.0 / offset(row).abs()) as f32).collect(),
            goal,
            backdrop: (0..resolution * resolution)
                .flat_map(|pixel| room.colours[if 2 * (pixel / resolution) < resolution { SKY } else { FLOOR }])
                .collect(),
        }
    }

    /// The offset of the outermost column, and the greatest depth at which a wall fills a column.
    pub fn goal_cone(&self) -> (f64, f64) {
        (self.offsets[0][0].into(), self.reach[0].into())
    }

    /// Whether every pixel shows the goal wall.
    pub fn sees_goal(&self, room: &Room, eye: Eye) -> bool {
        self.offsets.iter().all(|offsets| self.is_goal(&cast(room, eye, offsets)))
    }

    /// The image, `[resolution, resolution, 3]`, and whether it is the goal.
    pub fn render(&self, room: &Room, eye: Eye) -> (Vec<u8>, bool) {
        render(self, room, eye)
    }

    #[inline(always)]
    fn paint(&self, room: &Room, eye: Eye) -> (Vec<u8>, bool) {
        let side = self.resolution;
        let (mut image, mut goal) = (self.backdrop.clone(), true);
        for (block, offsets) in self.offsets.iter().enumerate() {
            let hits = cast(room, eye, offsets);
            goal &= self.is_goal(&hits);
            let mut rows_above = [0u32; BLOCK];
            for &reach in &self.reach[..side / 2] {
                for (rows, &depth) in rows_above.iter_mut().zip(&hits.depth) {
                    *rows += u32::from(depth > reach);
                }
                // Keeps the compiler from vectorising across rows instead.
                std::hint::black_box(());
            }
            // For each byte: the wall's colour, and the number of rows above the wall. A pixel is
            // written as four bytes, of which the next overwrites the last.
            let (mut wall, mut above) = ([0u8; 4 * BLOCK], [0u8; 4 * BLOCK]);
            for lane in 0..BLOCK {
                let [red, green, blue] = room.colours[hits.surface[lane] as usize];
                wall[3 * lane..][..4].copy_from_slice(&[red, green, blue, 0]);
                above[3 * lane..][..4].copy_from_slice(&(rows_above[lane] * 0x0101_0101).to_le_bytes());
            }
            for row in 0..side {
                let from_edge = row.min(side - 1 - row) as u8;
                let pixels = &mut image[3 * (side * row + BLOCK * block)..3 * side * (row + 1)];
                match pixels.first_chunk_mut::<{ 3 * BLOCK }>() {
                    Some(whole) => cover(whole, from_edge, &wall, &above),
                    None => cover(pixels, from_edge, &wall, &above),
                }
            }
        }
        (image, goal)
    }

    #[inline(always)]
    fn is_goal(&self, hits: &Hits) -> bool {
        (0..BLOCK).all(|lane| hits.surface[lane] as usize == self.goal && hits.depth[lane] <= self.reach[0])
    }
}

#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw", "x86_64+avx2"))]
fn render(camera: &Camera, room: &Room, eye: Eye) -> (Vec<u8>, bool) {
    camera.paint(room, eye)
}

/// Draws the walls over one row of a block.
#[inline(always)]
fn cover(bytes: &mut [u8], from_edge: u8, wall: &[u8], above: &[u8]) {
    for ((byte, &wall), &above) in bytes.iter_mut().zip(wall).zip(above) {
        let open = u8::from(from_edge < above).wrapping_neg();
        *byte = *byte & open | wall & !open;
    }
}

struct Hits {
    /// Along the optical axis.
    depth: [f32; BLOCK],
    surface: [u32; BLOCK],
}

#[inline(always)]
fn cast(room: &Room, eye: Eye, offsets: &[f32; BLOCK]) -> Hits {
    let (x, y, cos, sin, size) = (eye.x as f32, eye.y as f32, eye.cos as f32, eye.sin as f32, room.size as f32);
    let (mut per_x, mut per_y) = ([0.0; BLOCK], [0.0; BLOCK]);
    for lane in 0..BLOCK {
        (per_x[lane], per_y[lane]) = (1.0 / (cos - offsets[lane] * sin), 1.0 / (sin + offsets[lane] * cos));
    }
    let mut hits = Hits { depth: [0.0; BLOCK], surface: [0; BLOCK] };
    for lane in 0..BLOCK {
        let (to_side, side) = if per_x[lane] > 0.0 { (size - x, 1) } else { (-x, 3) };
        let (to_end, end) = if per_y[lane] > 0.0 { (size - y, 0) } else { (-y, 2) };
        let (to_side, to_end) = (to_side * per_x[lane], to_end * per_y[lane]);
        (hits.depth[lane], hits.surface[lane]) = if to_side < to_end { (to_side, side) } else { (to_end, end) };
    }
    let order = |a: f32, b: f32| if a < b { (a, b) } else { (b, a) };
    for obstacle in &room.obstacles {
        let [x0, y0, x1, y1] = obstacle.map(|edge| edge as f32);
        for lane in 0..BLOCK {
            let (enter_x, leave_x) = order((x0 - x) * per_x[lane], (x1 - x) * per_x[lane]);
            let (enter_y, leave_y) = order((y0 - y) * per_y[lane], (y1 - y) * per_y[lane]);
            let (enter, leave) = (order(enter_x, enter_y).1, order(leave_x, leave_y).0);
            let hit = (enter > 0.0) & (enter <= leave) & (enter < hits.depth[lane]);
            hits.depth[lane] = if hit { enter } else { hits.depth[lane] };
            hits.surface[lane] = if hit { OBSTACLE as u32 } else { hits.surface[lane] };
        }
    }
    hits
}
