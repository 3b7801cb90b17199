//! Episodes that a model makes up from its own forecasts, for when there is no log.

use super::symbols::is_image;
use super::trace::step_budget;
use psr_gym_core::{Dataset, Observation, ObservationRef, Policy, Prediction, Result, Rng, Seed, Space, choose};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::encoder::Encoder;
use psr_gym_planning::model::{Belief, Model};
use psr_gym_planning::network::Component;
use psr_gym_planning::policy::Member;

const EPISODE_STEPS: usize = 50;
/// The noise on a network's forecasts is found in so many rounds, and is at least this share of a sensor's spread.
const NOISE_ROUNDS: usize = 3;
const LEAST_NOISE: f32 = 0.05;
/// Its readings stay within so many spreads of their means.
const FARTHEST: f32 = 4.0;

/// There are none for a network that sees images, since the mean image that it forecasts is unlike any real one.
pub fn episodes(policy: &ModelPolicy) -> Result<Option<Dataset>> {
    match policy.member() {
        Some(member) => of_model(policy, member).map(Some),
        None if is_image(&policy.problem().observations) => Ok(None),
        None => of_network(policy).map(Some),
    }
}

fn of_model(policy: &ModelPolicy, member: &Member) -> Result<Dataset> {
    let (problem, model) = (policy.problem(), member.model.filter());
    let (mut player, rng) = (policy.clone(), &mut Seed::new(0).rng());
    let (mut data, mut chances) = (Dataset::new(problem.clone())?, Vec::new());
    let draw = |symbol: usize, rng: &mut Rng| observation(symbol, &member.encoder, &problem.observations, rng);
    let budget = step_budget(policy);
    while data.steps() < budget {
        let first = visible_start(member, rng).map(|symbol| draw(symbol, rng));
        player.reset(first.as_ref().map(Observation::view));
        data.begin_episode(first.as_ref().map(Observation::view))?;
        for _ in 0..policy.horizon().unwrap_or(EPISODE_STEPS).min(budget) {
            let (belief, action) = (Belief::dense(player.state().unwrap_or_default()), player.act(rng));
            model.symbol_probabilities(&belief, action, &mut chances);
            let symbol = rng.weighted(chances.iter().copied());
            let reward = belief.dot(model.reward_vector(action));
            if symbol >= member.encoder.symbols() {
                data.push(action, ObservationRef::Missing, reward, true)?;
                break;
            }
            let seen = draw(symbol, rng);
            data.push(action, seen.view(), reward, false)?;
            player.observe(action, seen.view());
        }
    }
    Ok(data)
}

/// A plan with visible variables must be shown them at reset.
fn visible_start(member: &Member, rng: &mut Rng) -> Option<usize> {
    let Model::Hmm(hmm) = &member.model else { return None };
    let state = (member.vectors.group_count() > 1).then(|| hmm.model.sample_start(rng) as u32)?;
    hmm.first_beliefs.iter().take(member.encoder.symbols()).position(|belief| belief.support.contains(&state))
}

/// One of the observations of a symbol, or a draw from a cell.
fn observation(symbol: usize, encoder: &Encoder, space: &Space, rng: &mut Rng) -> Observation {
    match encoder {
        Encoder::Table(table) => {
            Observation::Discrete(rng.weighted(table.iter().map(|&own| f64::from(own as usize == symbol))))
        }
        Encoder::Kernels(book) => {
            let draw =
                |at: usize| book.means[at] + book.spreads.get(at).map_or(0.0, |spread| spread * rng.normal() as f32);
            from_values((symbol * space.size()..).take(space.size()).map(draw).collect(), space)
        }
    }
}

fn from_values(values: Vec<f32>, space: &Space) -> Observation {
    match space {
        Space::Bytes(_) => Observation::Bytes(values.iter().map(|value| (255.0 * value).round() as u8).collect()),
        _ => Observation::Real(values),
    }
}

/// A network forecasts only the mean of a reading. The noise is what that leaves of the variance that it was trained on.
fn of_network(policy: &ModelPolicy) -> Result<Dataset> {
    let components = policy.features().filter(|_| policy.problem().observations.names().is_none());
    let scales: Vec<(f32, f32)> =
        components.iter().flat_map(|features| &features.components).map(Component::scale).collect();
    let mut noise: Vec<f32> = scales.iter().map(|&(_, spread)| spread).collect();
    for _ in 0..if scales.is_empty() { 0 } else { NOISE_ROUNDS } {
        let (_, forecast_variances) = play(policy, &scales, &noise)?;
        let left = |(&(_, spread), explained): (&(f32, f32), f32)| {
            (spread * spread - explained).max(0.0).sqrt().max(LEAST_NOISE * spread)
        };
        noise = scales.iter().zip(forecast_variances).map(left).collect();
    }
    Ok(play(policy, &scales, &noise)?.0)
}

/// Episodes with this `noise` on each sensor, and the variance of the forecasts for each. Their rewards are 0.
fn play(policy: &ModelPolicy, scales: &[(f32, f32)], noise: &[f32]) -> Result<(Dataset, Vec<f32>)> {
    let (problem, budget) = (policy.problem(), step_budget(policy));
    let (mut player, rng) = (policy.clone(), &mut Seed::new(0).rng());
    let (mut data, mut squares) = (Dataset::new(problem.clone())?, vec![0.0; scales.len()]);
    let space = &problem.observations;
    let anything = |rng: &mut Rng| match space.names() {
        Some(names) => Observation::Discrete(rng.below(names.len())),
        None => from_values(scales.iter().map(|(mean, spread)| mean + spread * rng.normal() as f32).collect(), space),
    };

    while data.steps() < budget {
        let first = anything(rng);
        player.reset(Some(first.view()));
        data.begin_episode(Some(first.view()))?;
        for _ in 0..EPISODE_STEPS {
            let action = choose(&mut player, problem.real_actions.as_ref(), None, rng);
            let seen = match player.predict_after(action.view()) {
                Some(Prediction::Probabilities(chances)) => {
                    Observation::Discrete(rng.weighted(chances.iter().copied()))
                }
                Some(Prediction::Mean(mut values)) => {
                    for (at, (value, &(mean, spread))) in values.iter_mut().zip(scales).enumerate() {
                        let deviation = (*value - mean).max(-FARTHEST * spread).min(FARTHEST * spread);
                        squares[at] += deviation * deviation;
                        *value = mean + deviation + noise[at] * rng.normal() as f32;
                    }
                    from_values(values, space)
                }
                _ => anything(rng),
            };
            data.push_action(action.view(), seen.view(), 0.0, false)?;
            player.observe_action(action.view(), seen.view());
        }
    }
    let variances = squares.into_iter().map(|sum| sum / data.steps() as f32).collect();
    Ok((data, variances))
}
