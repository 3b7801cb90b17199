//! Finding the parts of an action whose values have an order, as a quantity's, a price's or a dose's do.
//!
//! A part has one if neighbouring values have much more similar effects than values in general. That is von Neumann's
//! (1941) ratio of the mean square successive difference to the variance, each less what noise adds to it.

use crate::statistics::Sample;
use crate::value::replay;
use psr_gym_core::{Dataset, Transition};
use psr_gym_planning::network::{ActionCodes, Features};

/// With fewer values, too many of their arrangements would pass for smooth.
const FEWEST_VALUES: usize = 4;
/// Effects are measured on so many steps, and after each of these delays.
const MEASURED_STEPS: usize = 20_000;
const DELAYS: [usize; 4] = [1, 2, 4, 8];
/// An effect counts if its spread over the values is this many standard errors above that of noise.
const LEAST_ERRORS: f64 = 6.0;
/// The ratio is about 1 for values in no order, and 0.3 for four on a straight line.
const GREATEST_RATIO: f64 = 0.5;

/// The parts whose effects in `data`, on the rewards or on the observations, are smooth.
pub fn ordered_parts(data: &Dataset, features: &Features) -> Vec<usize> {
    let codes = ActionCodes::new(data.problem());
    let candidates: Vec<usize> = (0..codes.parts().len()).filter(|&at| codes.parts()[at] >= FEWEST_VALUES).collect();
    if candidates.is_empty() {
        return candidates;
    }
    let (actions, [on_rewards, on_observations]) = effects(data, features);
    let is_ordered = |&part: &usize| {
        let values: Vec<usize> = actions.iter().map(|&action| codes.digit(action, part)).collect();
        [&on_rewards, &on_observations].into_iter().any(|effects| is_smooth(effects, &values, codes.parts()[part]))
    };
    candidates.into_iter().filter(is_ordered).collect()
}

/// The actions of some steps, and for each measure of what followed, its value after each action.
/// The measures are the rewards so far and the changes in the observation's features, at each delay.
fn effects(data: &Dataset, features: &Features) -> (Vec<usize>, [Vec<Vec<f32>>; 2]) {
    let remembered = features.remembered();
    let mut actions = Vec::new();
    let mut on_rewards = vec![Vec::new(); DELAYS.len()];
    let mut on_observations = vec![Vec::new(); DELAYS.len() * remembered.len()];
    for piece in replay::spread([data].into_iter(), MEASURED_STEPS) {
        let steps: Vec<Transition> = piece.episode.transitions_from(piece.start).take(piece.steps).collect();
        let observations = [piece.observation_before(piece.start)].into_iter();
        let rows = features.encode(&observations.chain(steps.iter().map(|step| step.observation)).collect::<Vec<_>>());
        let seen = |time: usize| &rows[time * features.width()..][remembered.clone()];
        for (time, step) in steps.iter().enumerate() {
            actions.push(step.action);
            for (index, delay) in DELAYS.into_iter().enumerate() {
                let end = (time + delay).min(steps.len());
                on_rewards[index].push(steps[time..end].iter().map(|step| step.reward as f32).sum());
                let changes = seen(end).iter().zip(seen(time)).map(|(after, before)| after - before);
                let measures = on_observations[index * remembered.len()..].iter_mut();
                measures.zip(changes).for_each(|(measure, change)| measure.push(change));
            }
        }
    }
    (actions, [on_rewards, on_observations])
}

/// Whether the measures that depend on the `values`, of which there are `count`, do so smoothly on the whole.
fn is_smooth(measures: &[Vec<f32>], values: &[usize], count: usize) -> bool {
    let ratios: Vec<f64> = measures.iter().filter_map(|measure| roughness(measure, values, count)).collect();
    ratios.iter().sum::<f64>() < GREATEST_RATIO * ratios.len() as f64
}

/// The ratio for one measure, unless it does not clearly depend on the value.
fn roughness(measure: &[f32], values: &[usize], count: usize) -> Option<f64> {
    let mut groups = vec![Sample::default(); count];
    values.iter().zip(measure).for_each(|(&value, &measured)| groups[value].add(&Sample::of(measured.into()), 1.0));
    groups.retain(|group| group.count > 1.0);
    if groups.len() < FEWEST_VALUES {
        return None;
    }
    let noise = Sample::from_iter(groups.iter().map(|group| group.variance() / group.count)).mean;
    let spread = Sample::from_iter(groups.iter().map(|group| group.mean)).variance() - noise;
    let half_squares = groups.windows(2).map(|pair| (pair[1].mean - pair[0].mean).powi(2) / 2.0);
    let successive = Sample::from_iter(half_squares).mean - noise;
    let standard_error = noise * (2.0 / (groups.len() - 1) as f64).sqrt();
    (spread > LEAST_ERRORS * standard_error).then(|| successive / spread)
}

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_core::Seed;

    /// In how many of 100 noisy samples ten values with these `effects` pass for ordered.
    fn times_smooth(effects: impl Fn(&mut psr_gym_core::Rng) -> Vec<f64>) -> usize {
        let is_found = |&seed: &u64| {
            let mut rng = Seed::new(seed).rng();
            let (effects, values) = (effects(&mut rng), (0..2000).map(|step| step % 10).collect::<Vec<_>>());
            is_smooth(&[values.iter().map(|&value| (effects[value] + rng.normal()) as f32).collect()], &values, 10)
        };
        (0..100).filter(is_found).count()
    }

    #[test]
    fn a_hill_has_an_order_and_the_same_effects_shuffled_or_none_at_all_have_not() {
        let hill: Vec<f64> = (0..10).map(|value| -(f64::from(value) - 6.0).powi(2) / 30.0).collect();
        assert!(times_smooth(|_| hill.clone()) > 95);
        let shuffled = |rng: &mut psr_gym_core::Rng| {
            let mut effects = hill.clone();
            rng.shuffle(&mut effects);
            effects
        };
        assert!(times_smooth(shuffled) < 12);
        assert_eq!(times_smooth(|_| vec![0.0; 10]), 0);
    }

    #[test]
    fn the_ratio_of_a_line_is_the_closed_form() {
        let values: Vec<usize> = (0..10).map(|step| step % 5).collect();
        let line: Vec<f32> = values.iter().map(|&value| 3.0 * value as f32).collect();
        assert!((roughness(&line, &values, 5).unwrap() - 6.0 / (5.0 * 6.0)).abs() < 1e-12);
    }
}
