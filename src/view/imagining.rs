//! Episodes that a model draws itself, for when there is no log.

use psr_gym_core::{Dataset, Observation, ObservationRef, Policy, Result, Rng, Seed, Space};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::encoder::Encoder;
use psr_gym_planning::model::{Belief, Model};
use psr_gym_planning::policy::Member;

const EPISODES: usize = 3;
const STEPS: usize = 40;

/// A network gives none, since it does not model the world.
pub fn episodes(policy: &ModelPolicy) -> Result<Option<Dataset>> {
    let Some(member) = policy.member() else { return Ok(None) };
    let (space, model, rng) = (&policy.problem().observations, member.model.filter(), &mut Seed::new(0).rng());
    let (mut data, mut player, mut chances) = (Dataset::new(policy.problem().clone())?, policy.clone(), Vec::new());
    for _ in 0..EPISODES {
        let first = visible_start(member, rng).map(|symbol| observation(symbol, &member.encoder, space, rng));
        player.reset(first.as_ref().map(Observation::view));
        data.begin_episode(first.as_ref().map(Observation::view))?;
        for _ in 0..STEPS.min(policy.horizon().unwrap_or(STEPS)) {
            let (belief, action) = (Belief::dense(player.state().unwrap_or_default()), player.act(rng));
            model.symbol_probabilities(&belief, action, &mut chances);
            let symbol = rng.weighted(chances.iter().copied());
            let (reward, has_ended) = (belief.dot(model.reward_vector(action)), symbol >= member.encoder.symbols());
            if has_ended {
                data.push(action, ObservationRef::Missing, reward, true)?;
                break;
            }
            let seen = observation(symbol, &member.encoder, space, rng);
            data.push(action, seen.view(), reward, false)?;
            player.observe(action, seen.view());
        }
    }
    Ok(Some(data))
}

/// A plan with visible variables must be shown them at reset.
fn visible_start(member: &Member, rng: &mut Rng) -> Option<usize> {
    let Model::Hmm(hmm) = &member.model else { return None };
    let state = (member.vectors.group_count() > 1).then(|| hmm.model.sample_start(rng) as u32)?;
    hmm.first_beliefs.iter().take(member.encoder.symbols()).position(|belief| belief.support.contains(&state))
}

/// One of the observations of a symbol, or the mean of a cell.
fn observation(symbol: usize, encoder: &Encoder, space: &Space, rng: &mut Rng) -> Observation {
    match encoder {
        Encoder::Table(table) => {
            Observation::Discrete(rng.weighted(table.iter().map(|&own| f64::from(own as usize == symbol))))
        }
        Encoder::Kernels(book) => {
            let mean = &book.means[symbol * space.size()..][..space.size()];
            match space {
                Space::Bytes(_) => Observation::Bytes(mean.iter().map(|value| (255.0 * value).round() as u8).collect()),
                _ => Observation::Real(mean.to_vec()),
            }
        }
    }
}
