//! A GIF of the world, the camera and the belief, side by side.

use super::camera;
use super::chart::{Chart, FONT, Mark, PALETTE, canvas, failed};
use super::pixels::{paste, resized};
use crate::evaluation::{Sight, Trials};
use plotters::element::Text;
use psr_gym_core::{Environment, Image, Policy, Result};

const EPISODES: usize = 5;
const MOST_FRAMES: usize = 200;
/// In pixels: the most that a picture may take, the room to its left and above it, and the width of the belief.
const PANEL: (usize, usize) = (512, 256);
const MARGIN: (usize, usize) = (12, 36);
const BELIEF_WIDTH: usize = 400;
const HEIGHT: usize = PANEL.1 + MARGIN.1 + 8;

pub fn animate(env: &mut dyn Environment, policy: &mut dyn Policy, trials: Trials) -> Result<Vec<u8>> {
    let (mut frames, trials) = (Vec::new(), Trials { max_steps: trials.max_steps.min(MOST_FRAMES / 2), ..trials });
    for episode in 0..trials.episodes.min(EPISODES) {
        let began = frames.len();
        trials.episode(env, policy, episode, &mut |env, policy, Sight { seen, is_warm, .. }| {
            if !is_warm {
                return Ok(());
            }
            let view = seen.and_then(|seen| camera(&env.spec().problem.observations, seen));
            let pictures: Vec<_> = [("world", env.picture()), ("camera", view)]
                .into_iter()
                .filter_map(|(name, picture)| Some((name, resized(&picture?, PANEL))))
                .collect();
            frames.push((
                format!("belief: episode {}, step {}", episode + 1, frames.len() - began),
                pictures,
                policy.state().unwrap_or_default(),
            ));
            Ok(())
        })?;
    }
    frames.truncate(MOST_FRAMES);
    let width = frames.iter().map(|frame| width_of(&frame.1)).max().unwrap_or(0) + BELIEF_WIDTH;
    let extent = frames
        .iter()
        .flat_map(|frame| &frame.2)
        .fold((0.0f64, 0.0f64), |(low, high), &value| (low.min(value), high.max(value)));
    let mut encoder = gif::Encoder::new(Vec::new(), width as u16, HEIGHT as u16, &[]).map_err(failed)?;
    encoder.set_repeat(gif::Repeat::Infinite).map_err(failed)?;
    for (title, pictures, state) in &frames {
        let image = frame(width, title, pictures, state, extent)?;
        let frame =
            gif::Frame { delay: 15, ..gif::Frame::from_rgb_speed(width as u16, HEIGHT as u16, &image.pixels, 20) };
        encoder.write_frame(&frame).map_err(failed)?;
    }
    encoder.into_inner().map_err(failed)
}

fn width_of(pictures: &[(&str, Image)]) -> usize {
    pictures.iter().map(|(_, picture)| MARGIN.0 + picture.width).sum()
}

fn frame(
    width: usize,
    title: &str,
    pictures: &[(&str, Image)],
    state: &[f64],
    (low, high): (f64, f64),
) -> Result<Image> {
    let mut belief = Chart::new(title, "dimension", "value");
    // An invisible line holds the axes still from frame to frame.
    belief.add(Mark::Line(vec![(0.0, low), (0.0, high)], 0), [255; 3]);
    let thickness = (200 / state.len().max(1)).clamp(1, 12) as u32;
    state.iter().zip(1..).for_each(|(&value, at)| {
        belief.add(Mark::Line(vec![(at.into(), 0.0), (at.into(), value)], thickness), PALETTE[0])
    });
    let left = |panel: usize| MARGIN.0 + width_of(&pictures[..panel]);
    let mut image = canvas(width, HEIGHT, |area| {
        let caption =
            |((name, _), at): (&(&str, Image), usize)| area.draw(&Text::new(*name, (left(at) as i32, 12), (FONT, 20)));
        pictures.iter().zip(0..).try_for_each(caption).map_err(failed)?;
        belief.draw(&area.split_horizontally((width - BELIEF_WIDTH) as i32).1)
    })?;
    pictures.iter().zip(0..).for_each(|((_, picture), at)| paste(&mut image, picture, (left(at), MARGIN.1)));
    Ok(image)
}
