//! The room from above and in perspective (the paper's figures 1A and 1B).

use super::Moment;
use super::chart::{Chart, Colour, GREY, Mark, Point, canvas};
use super::pixels::{paste, resized};
use psr_gym_core::{FloorPlan, Image, Pose, Result, Wall};

pub fn floor(plan: &FloorPlan, title: &str) -> Chart {
    let mut chart = Chart::new(title, "x", "y");
    plan.walls.iter().for_each(|wall| chart.add(Mark::Line(vec![wall.from, wall.to], 5), wall.colour));
    chart
}

/// A disc with a tick for its heading.
pub fn robot(chart: &mut Chart, Pose { x, y, heading }: Pose, size: f64, colour: Colour) {
    chart.add(Mark::Dots(vec![(x, y)], 8), colour);
    chart.add(Mark::Line(vec![(x, y), (x + 0.05 * size * heading.cos(), y + 0.05 * size * heading.sin())], 2), [0; 3]);
}

/// The floor with a few poses, and below it what the camera sees from each.
pub fn arena(plan: &FloorPlan, samples: &[&Moment]) -> Result<Image> {
    let mut chart = floor(plan, "The arena, and the camera's image at A to D");
    for (pose, letter) in samples.iter().filter_map(|moment| moment.pose).zip('A'..) {
        robot(&mut chart, pose, plan.size, GREY);
        chart.add(Mark::Text((pose.x + 0.01 * plan.size, pose.y + 0.01 * plan.size), letter.to_string()), [0; 3]);
    }
    let mut image = canvas(640, 760, |area| {
        let (above, below) = area.split_vertically(600);
        let caption = |(letter, at): (char, i32)| {
            below.draw(&plotters::element::Text::new(
                letter.to_string(),
                (108 + 145 * at, 134),
                (super::chart::FONT, 18),
            ))
        };
        ('A'..).zip(0..samples.len() as i32).try_for_each(caption).map_err(super::chart::failed)?;
        chart.draw(&above)
    })?;
    samples
        .iter()
        .filter_map(|moment| moment.camera.as_ref())
        .zip(0..)
        .for_each(|(camera, at)| paste(&mut image, &resized(camera, (128, 128)), (50 + 145 * at, 602)));
    Ok(image)
}

/// To scale, from above the south side. Walls are painted from far to near, and the near outer ones are see-through.
pub fn perspective(plan: &FloorPlan, pose: Option<Pose>) -> Result<Image> {
    let (size, (sin, cos)) = (plan.size, 0.45f64.sin_cos());
    let depth = |(x, y): Point| (x - size / 2.0) * sin + (y - size / 2.0) * cos;
    let project = |(x, y): Point, z: f64| {
        let scale = 1.0 / (3.0 * size + 0.75 * depth((x, y)) - 0.66 * z);
        (((x - size / 2.0) * cos - (y - size / 2.0) * sin) * scale, (0.66 * depth((x, y)) + 0.75 * z) * scale)
    };
    let mut chart = Chart { no_axes: true, ..Chart::new("The arena, to scale", "", "") };
    chart.add(
        Mark::Area([(0.0, 0.0), (size, 0.0), (size, size), (0.0, size)].map(|corner| project(corner, 0.0)).into(), 1.0),
        [190; 3],
    );
    let middle = |wall: &Wall| ((wall.from.0 + wall.to.0) / 2.0, (wall.from.1 + wall.to.1) / 2.0);
    let mut walls = plan.walls.clone();
    walls.sort_by(|a, b| depth(middle(b)).total_cmp(&depth(middle(a))));
    for wall in &walls {
        let face = vec![
            project(wall.from, 0.0),
            project(wall.to, 0.0),
            project(wall.to, wall.height),
            project(wall.from, wall.height),
        ];
        let in_front = middle(wall).0 == 0.0 || middle(wall).1 == 0.0;
        chart.add(Mark::Area(face.clone(), if in_front { 0.35 } else { 1.0 }), wall.colour);
        chart.add(Mark::Line([&face[..], &face[..1]].concat(), 1), [40; 3]);
    }
    pose.into_iter().for_each(|pose| chart.add(Mark::Dots(vec![project((pose.x, pose.y), 2.0)], 15), [60; 3]));
    let height = walls.iter().map(|wall| wall.height).fold(0.0, f64::max);
    chart.add(Mark::Text(project((size / 2.0, -0.12 * size), 0.0), format!("x: 0 to {size}")), [0; 3]);
    chart.add(Mark::Text(project((-0.3 * size, size / 2.0), 0.0), format!("y: 0 to {size}")), [0; 3]);
    chart.legend = vec![("robot".to_owned(), [60; 3]), (format!("floor; the walls are {height} high"), [190; 3])];
    canvas(720, 500, |area| chart.draw(area))
}
