//! The arena against geometry worked out here, and against the paper's two learner-free figures.

use psr_gym_core::{Environment, Observation, Pose, Seed};
use psr_gym_envs::{Arena, ArenaOptions};

fn arena() -> Arena {
    Arena::new(ArenaOptions::default()).unwrap()
}

#[test]
fn shortest_paths_average_14_5_steps() {
    let (mut arena, rng) = (arena(), &mut Seed::new(0).rng());
    let total: usize = (0..1500).map(|_| arena.reset(rng).map(|_| arena.shortest_path().unwrap()).unwrap()).sum();
    assert!((total as f64 / 1500.0 - 14.5).abs() < 1.0, "{}", total as f64 / 1500.0);
}

#[test]
fn a_random_walk_averages_508_steps() {
    let (mut arena, rng, mut steps) = (arena(), &mut Seed::new(1).rng(), 0.0f64);
    for _ in 0..5000 {
        let Some(Observation::Bytes(image)) = arena.reset(rng).unwrap() else { panic!() };
        let mut done = image.chunks(3).all(|pixel| pixel == [0, 0, 255]);
        while !done {
            (done, steps) = (arena.step(rng.below(6), rng).unwrap().success, steps + 1.0);
        }
    }
    assert!((steps / 5000.0 / 508.0 - 1.0).abs() < 0.1, "{}", steps / 5000.0);
}

/// Marches one ray through the room in three dimensions.
fn march(Pose { x, y, heading }: Pose, left: f64, up: f64) -> [u8; 3] {
    let place = |t: f64| {
        (x + t * (heading.cos() - left * heading.sin()), y + t * (heading.sin() + left * heading.cos()), 5.5 + t * up)
    };
    let surface = |(x, y, z): (f64, f64, f64)| {
        let boxed = (18.0..27.0).contains(&x) && (18.0..27.0).contains(&y);
        let colours = [[128; 3], [0; 3], [0, 0, 255], [255, 0, 0], [0, 255, 0], [255, 255, 0], [255, 0, 255]];
        [z < 0.0, z > 11.0, y > 45.0, x > 45.0, y < 0.0, x < 0.0, boxed]
            .iter()
            .position(|&hit| hit)
            .map(|hit| colours[hit])
    };
    (0..).find_map(|step| surface(place(f64::from(step) * 0.005))).unwrap()
}

#[test]
fn the_camera_agrees_with_ray_marching() {
    for side in [16, 21] {
        let mut options = ArenaOptions::default();
        options.resolution = side;
        let (mut arena, rng, mut wrong) = (Arena::new(options).unwrap(), &mut Seed::new(2).rng(), 0);
        let offset = |pixel: usize| (1.0 - (2 * pixel + 1) as f64 / side as f64) * 22.5f64.to_radians().tan();
        for _ in 0..30 {
            let Some(Observation::Bytes(image)) = arena.reset(rng).unwrap() else { panic!() };
            let expected = |at: usize| march(arena.position().unwrap(), offset(at % side), offset(at / side));
            wrong += image.chunks(3).enumerate().filter(|&(at, pixel)| pixel != expected(at)).count();
        }
        assert!(wrong < 10, "{wrong} pixels differ");
    }
}

#[test]
fn a_collision_stops_at_contact() {
    let (mut arena, rng, mut collisions) = (arena(), &mut Seed::new(3).rng(), 0);
    arena.reset(rng).unwrap();
    for _ in 0..200_000 {
        let collided = arena.step(rng.below(6), rng).unwrap().reward == -1.0;
        let Pose { x, y, .. } = arena.position().unwrap();
        let clearance = (x - x.clamp(18.0, 27.0)).hypot(y - y.clamp(18.0, 27.0)).min(x.min(y)).min(45.0 - x.max(y));
        assert!(clearance > 2.0 - 1e-6 && (!collided || clearance < 2.0 + 1e-6));
        collisions += usize::from(collided);
    }
    assert!(collisions > 1000);
}
