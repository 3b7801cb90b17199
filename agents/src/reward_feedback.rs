//! Whether past rewards say something that the observations do not, so that a policy should see them.
//!
//! Each action's reward is regressed on traces of the observations and of all rewards. The test is how much
//! more is explained by traces of what that same action has paid.

use crate::tensor;
use psr_gym_core::{Dataset, Episode, ObservationRef, Space};
use tch::{Device, Tensor};

const TESTED_STEPS: usize = 10_000;
/// Each trace keeps this share of itself at an update.
const RATES: [f64; 3] = [0.0, 0.7, 0.95];
/// Symbols share this many features. Longer vectors, and more actions, are not tested.
const WIDEST_OBSERVATION: usize = 16;
const MOST_ACTIONS: usize = 64;
/// An action is tested if it has this many steps for each feature.
const STEPS_PER_FEATURE: usize = 4;
/// Past rewards must explain this share of what is otherwise unexplained, beyond what chance would.
const PLAIN_GAIN: f64 = 0.05;
const RIDGE: f64 = 1e-6;

/// The steps of one action: their features, which end with the traces of its own rewards, and then the reward.
type Rows = Vec<Vec<f64>>;

pub fn would_help(data: &Dataset) -> bool {
    let (problem, actions) = (data.problem(), data.problem().actions.len());
    let is_too_wide = problem.observations.names().is_none() && problem.observations.size() > WIDEST_OBSERVATION;
    // The same point of a grid is not the same real action.
    let is_untestable = is_too_wide || problem.real_actions.is_some();
    if problem.without_reward.is_some() || is_untestable || !(2..=MOST_ACTIONS).contains(&actions) {
        return false;
    }
    let mut rows = vec![Rows::new(); actions];
    for episode in data.episodes() {
        let steps_left = TESTED_STEPS - rows.iter().map(Vec::len).sum::<usize>();
        if steps_left == 0 {
            break;
        }
        add_rows(episode, steps_left, &problem.observations, &mut rows);
    }

    let has_enough = |rows: &&Rows| rows.first().is_some_and(|row| rows.len() >= STEPS_PER_FEATURE * row.len());
    let (mut without, mut with, mut total) = (0.0, 0.0, 0.0);
    for rows in rows.iter().filter(has_enough) {
        let width = rows[0].len() - 1;
        let table = tensor::matrix(&rows.concat(), width + 1, Device::Cpu);
        without += unexplained(&table, width - RATES.len());
        with += unexplained(&table, width);
        total += unexplained(&table, 0);
    }
    without - with > PLAIN_GAIN * without.max(PLAIN_GAIN * total)
}

/// Fading means of some values, at each of the rates.
#[derive(Clone)]
struct Traces(Vec<f64>);

impl Traces {
    fn new(width: usize) -> Self {
        Self(vec![0.0; RATES.len() * width])
    }

    fn add(&mut self, values: &[f64]) {
        for (traces, rate) in self.0.chunks_exact_mut(values.len()).zip(RATES) {
            traces.iter_mut().zip(values).for_each(|(trace, value)| *trace = rate * *trace + (1.0 - rate) * value);
        }
    }
}

/// Adds the first `steps` of an episode to the rows of their actions.
fn add_rows(episode: Episode, steps: usize, space: &Space, rows: &mut [Rows]) {
    let first = features(episode.first_observation().unwrap_or(ObservationRef::Missing), space);
    let (mut seen, mut paid) = (Traces::new(first.len()), Traces::new(1));
    let (mut seen_after, mut paid_by) = (vec![seen.clone(); rows.len()], vec![paid.clone(); rows.len()]);
    seen.add(&first);
    for step in episode.transitions().take(steps) {
        let action = step.action;
        rows[action].push([&seen.0[..], &paid.0, &seen_after[action].0, &paid_by[action].0, &[step.reward]].concat());
        let observation = features(step.observation, space);
        [&mut seen, &mut seen_after[action]].into_iter().for_each(|traces| traces.add(&observation));
        [&mut paid, &mut paid_by[action]].into_iter().for_each(|traces| traces.add(&[step.reward]));
    }
}

/// The observation's features, and a 1 whose traces tell the time.
fn features(observation: ObservationRef, space: &Space) -> Vec<f64> {
    let (width, mut values) = (space.size().min(WIDEST_OBSERVATION), Vec::new());
    match (observation.known(), observation.symbol()) {
        (_, Some(symbol)) => values.extend((0..width).map(|feature| f32::from(feature == symbol % width))),
        (Some(vector), None) => vector.append_to(&mut values),
        (None, None) => values.resize(width, 0.0),
    }
    values.into_iter().map(f64::from).chain([1.0]).collect()
}

/// The squared errors of the best fit of the last column to the first so many, corrected for their number.
fn unexplained(table: &Tensor, columns: usize) -> f64 {
    let (rows, centred) = (table.size()[0] as f64, table - table.mean_dim(0, true, None));
    let (inputs, rewards) = (centred.narrow(1, 0, columns as i64), centred.select(1, -1).unsqueeze(1));
    let inputs = &inputs / inputs.square().sum_dim_intlist(0, true, None).sqrt().clamp_min(f64::MIN_POSITIVE);
    let squares = inputs.tr().matmul(&inputs) + tensor::identity(columns as i64, &inputs) * RIDGE;
    let weights = inputs.tr().matmul(&rewards).cholesky_solve(&squares.linalg_cholesky(false), false);
    (rewards - inputs.matmul(&weights)).square().sum(None).double_value(&[]) * rows / (rows - columns as f64)
}

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_core::{Problem, Seed};

    /// Random pulls of two arms, the better of which is drawn for each episode unless it is `fixed`.
    fn bandit(fixed: bool, shows_wins: bool) -> Dataset {
        let mut data = Dataset::new(Problem::new(["left", "right"], Space::named(0..2), 0.9)).unwrap();
        let mut rng = Seed::new(0).rng();
        for _ in 0..100 {
            let better = if fixed { 0 } else { rng.below(2) };
            data.begin_episode(None).unwrap();
            for _ in 0..50 {
                let action = rng.below(2);
                let wins = rng.chance(if action == better { 0.8 } else { 0.2 });
                data.push(action, ObservationRef::Discrete(usize::from(wins && shows_wins)), wins.into(), false)
                    .unwrap();
            }
        }
        data
    }

    #[test]
    fn rewards_help_only_where_they_change_and_the_observations_hide_them() {
        assert!(would_help(&bandit(false, false)));
        assert!(!would_help(&bandit(false, true)));
        assert!(!would_help(&bandit(true, false)));
        assert!(!would_help(&bandit(false, false).with_reward().unwrap()));
    }
}
