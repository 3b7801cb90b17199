//! The paper's figures, for any policy that embeds real or byte observations, and an animation of any policy.

mod animation;
mod axis;
pub mod chart;
mod pixels;
mod room;

pub use animation::animate;

use crate::evaluation::{Metrics, Trials};
use crate::pages::fixed;
use chart::{Chart, Colour, GREY, Mark, PALETTE, Point};
use psr_gym_core::{
    Environment, FloorPlan, Image, Observation, Policy, Pose, Prediction, RandomPolicy, Result, Rollout, Space,
};

const HISTORIES: usize = 3_000;
const HISTORY_STEPS: usize = 3;
/// The step limit under which the random policy's bar is measured.
const RANDOM_PATIENCE: usize = 20_000;

/// What the agent and the world are like at one step.
struct Moment {
    embedding: Vec<f64>,
    value: f64,
    /// The mean colour of the predicted next image.
    predicted: Option<Colour>,
    pose: Option<Pose>,
    camera: Option<Image>,
}

impl Moment {
    fn capture(env: &dyn Environment, policy: &dyn Policy, seen: Option<&Observation>) -> Self {
        let camera = seen.and_then(|seen| camera(&env.spec().problem.observations, seen));
        // In the arena, action 1 stands still.
        let predicted = match camera.as_ref().and_then(|_| policy.predict(1.min(env.spec().problem.actions.len() - 1)))
        {
            Some(Prediction::Mean(values)) => Some(mean_colour(values.iter().map(|value| 255.0 * value))),
            _ => None,
        };
        Self {
            embedding: policy.embedding().unwrap_or_default(),
            value: policy.value().unwrap_or(0.0),
            predicted,
            pose: env.position(),
            camera,
        }
    }

    /// Dimensions 2 and 3: the first mostly normalises.
    fn latent(&self) -> Point {
        let first = usize::from(self.embedding.len() > 2);
        (self.embedding[first], self.embedding.get(first + 1).copied().unwrap_or(0.0))
    }
}

fn camera(space: &Space, observation: &Observation) -> Option<Image> {
    let (Space::Bytes(shape), Observation::Bytes(pixels)) = (space, observation) else { return None };
    let &[height, width, 3] = &shape[..] else { return None };
    Some(Image { width, height, pixels: pixels.clone() })
}

fn mean_colour(values: impl ExactSizeIterator<Item = f32> + Clone) -> Colour {
    [0, 1, 2].map(|channel| (values.clone().skip(channel).step_by(3).sum::<f32>() * 3.0 / values.len() as f32) as u8)
}

pub fn png(image: &Image) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, image.width as u32, image.height as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Default);
    encoder
        .write_header()
        .and_then(|mut writer| writer.write_image_data(&image.pixels))
        .expect("the image has the size that it states");
    bytes
}

/// Every figure that applies, by name.
pub fn draw(
    env: &mut dyn Environment,
    policy: &mut dyn Policy,
    trials: Trials,
    metrics: &Metrics,
) -> Result<Vec<(&'static str, Image)>> {
    // With discrete observations, the first dimensions are not a map of anything.
    let is_discrete = env.spec().problem.observations.names().is_some();
    if is_discrete || policy.embedding().is_none_or(|embedding| embedding.len() < 2) {
        return Ok(Vec::new());
    }
    let histories = sample_histories(env, policy, trials)?;
    let first = if histories[0].embedding.len() > 2 { 2 } else { 1 };
    let latent = |title| Chart::new(title, &format!("dimension {first}"), &format!("dimension {}", first + 1));
    let mut figures =
        vec![("value", value_function(latent("The value function over the embedding"), &histories).image()?)];
    let coloured = |mut chart: Chart, place: fn(&Moment) -> Option<Point>| {
        chart.add(
            Mark::Cloud(histories.iter().filter_map(|moment| place(moment).zip(moment.predicted)).collect()),
            GREY,
        );
        chart.legend.push(("one history, in the mean colour of the image that it predicts".to_owned(), GREY));
        chart.image()
    };
    if histories[0].predicted.is_some() {
        figures
            .push(("embedding", coloured(latent("Histories in the learned space"), |moment| Some(moment.latent()))?));
    }
    if let Some(plan) = env.floor_plan() {
        let showing: Vec<&Moment> = histories.iter().filter(|moment| moment.camera.is_some()).take(4).collect();
        let near = histories
            .iter()
            .filter_map(|moment| moment.pose)
            .find(|pose| pose.x > 0.7 * plan.size && (0.3..0.5).contains(&(pose.y / plan.size)));
        figures.extend([("arena", room::arena(&plan, &showing)?), ("arena_3d", room::perspective(&plan, near)?)]);
        figures.push((
            "embedding_on_floor",
            coloured(room::floor(&plan, "The same histories on the floor"), |moment| {
                moment.pose.map(|pose| (pose.x, pose.y))
            })?,
        ));
        let mut in_latent = latent("Executed paths in the learned space");
        in_latent.add(Mark::Cloud(histories.iter().map(|moment| (moment.latent(), [215; 3])).collect()), GREY);
        let mut on_floor = room::floor(&plan, "Executed paths on the floor");
        add_paths(env, policy, trials, &plan, [&mut in_latent, &mut on_floor])?;
        figures.extend([("paths_latent", in_latent.image()?), ("paths", on_floor.image()?)]);
    }
    if let (Some(shortest), Some(steps), Some(success)) = (metrics.shortest_steps, metrics.steps, metrics.success_rate)
    {
        let mut random = RandomPolicy::new(env.spec().problem.actions.len());
        let wandering = Trials { max_steps: RANDOM_PATIENCE, episodes: trials.episodes.min(500), ..trials }
            .returns(env, &mut random)?
            .steps;
        figures.push(("steps", bars([shortest, steps, wandering.unwrap_or(0.0)], success).image()?));
    }
    Ok(figures)
}

fn sample_histories(env: &mut dyn Environment, policy: &mut dyn Policy, trials: Trials) -> Result<Vec<Moment>> {
    let mut history = |index: usize| {
        let [world, choices] =
            [0, 1].map(|stream| trials.seed.child("figures").index(index as u64).index(stream).rng());
        let (mut rollout, mut seen) = Rollout::begin(env, policy, world, choices)?;
        // Without a room, the same few steps would give only a few points.
        for _ in 0..if env.position().is_some() { HISTORY_STEPS } else { 1 + index % 16 } {
            let (_, step) = rollout.step_at_random(env, policy)?;
            if step.terminated || step.truncated {
                break;
            }
            seen = Some(step.observation);
        }
        Ok(Moment::capture(env, policy, seen.as_ref()))
    };
    (0..HISTORIES.min(10 * trials.episodes)).map(&mut history).collect()
}

fn value_function(mut chart: Chart, histories: &[Moment]) -> Chart {
    let mut order: Vec<&Moment> = histories.iter().collect();
    order.sort_by(|a, b| a.value.total_cmp(&b.value));
    let (low, high) = (order[order.len() / 100].value, order[order.len() - 1 - order.len() / 100].value);
    let shade = |value: f64| chart::shade((value - low) / (high - low + 1e-12));
    chart.add(Mark::Cloud(order.iter().map(|moment| (moment.latent(), shade(moment.value))).collect()), GREY);
    let decimals = if high - low > 50.0 { 0 } else { 2 };
    chart.legend = (0..5)
        .map(|step| low + (high - low) * f64::from(step) / 4.0)
        .map(|value| (format!("V = {}", fixed(value, decimals)), shade(value)))
        .collect();
    chart
}

/// For each colour of wall, the first evaluation episode that starts by facing it and has some way to go.
fn add_paths(
    env: &mut dyn Environment,
    policy: &mut dyn Policy,
    trials: Trials,
    plan: &FloorPlan,
    [in_latent, on_floor]: [&mut Chart; 2],
) -> Result<()> {
    let mut wanted: Vec<Colour> = plan.walls.iter().map(|wall| wall.colour).collect();
    wanted.dedup();
    for index in 0..trials.episodes.min(60) {
        let mut path = Vec::new();
        let outcome = trials.episode(env, policy, index, &mut |env, policy, sight| {
            path.extend(sight.is_warm.then(|| Moment::capture(env, policy, sight.seen)));
            Ok(())
        })?;
        let facing = path
            .first()
            .and_then(|start| start.camera.as_ref())
            .map(|image| &image.pixels[3 * (image.height / 2 * image.width + image.width / 2)..][..3]);
        let Some(at) = wanted.iter().position(|colour| Some(&colour[..]) == facing).filter(|_| path.len() > 8) else {
            continue;
        };
        let colour = wanted.swap_remove(at).map(|part| part / 5 * 4);
        let poses: Vec<Pose> = path.iter().filter_map(|moment| moment.pose).collect();
        in_latent.add(Mark::Line(path.iter().map(Moment::latent).collect(), 2), colour);
        in_latent.add(Mark::Dots(vec![path[0].latent()], 7), colour);
        on_floor.add(Mark::Line(poses.iter().map(|pose| (pose.x, pose.y)).collect(), 3), colour);
        poses.first().into_iter().for_each(|&pose| room::robot(on_floor, pose, plan.size, colour));
        poses.last().into_iter().for_each(|&pose| room::robot(on_floor, pose, plan.size, colour.map(|part| part / 2)));
        let label = outcome.steps_to_success.map_or("failed".to_owned(), |steps| format!("{steps} steps"));
        [&mut *in_latent, on_floor].into_iter().for_each(|chart| chart.legend.push((label.clone(), colour)));
    }
    [in_latent, on_floor]
        .into_iter()
        .for_each(|chart| chart.legend.push(("colour: the wall faced at the start (bright dot)".to_owned(), [255; 3])));
    Ok(())
}

fn bars(heights: [f64; 3], success: f64) -> Chart {
    let mut chart = Chart::new("Mean steps to the goal", "policy", "steps");
    chart.categories = ["shortest (A*)", "learned", "random"].map(String::from).into();
    for (at, height) in heights.into_iter().enumerate() {
        let (left, right) = (at as f64 - 0.35, at as f64 + 0.35);
        chart.add(Mark::Area(vec![(left, 0.0), (left, height), (right, height), (right, 0.0)], 1.0), PALETTE[at]);
        chart.add(Mark::Text((at as f64 - 0.1, height), format!("{height:.1}")), [0; 3]);
    }
    chart.legend.push((
        format!("the first two bars are over the {:.0}% of episodes that succeeded", 100.0 * success),
        PALETTE[1],
    ));
    chart
}
