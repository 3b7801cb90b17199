//! Stepping the training environment for an agent in Python. The bridge's `training.py` describes the requests.

use super::{NO_TIMEOUT, append_observation, read_action};
use psr_gym_core::{Action, Copies, Error, Observation, Result, Rng, Table, Training, random_action};
use psr_gym_envs::Child;
use serde_json::json;

/// Answers the agent's requests until it has finished training. Gives whether its policy takes real actions.
pub fn serve(child: &mut Child, options: &Table, training: &mut Training) -> Result<bool> {
    let (problem, mut rng) = (training.problem().clone(), training.seed().rng());
    let mut copies = training.copies(1)?;
    let task = json!({
        "options": options,
        "problem": problem,
        "has_start": copies.reset(0)?.is_none(),
        "steps": copies.remaining(),
        // Libraries take seeds of 32 bits, and some add to them.
        "seed": rng.bits() >> 33,
    });
    child.send_message(task.to_string().as_bytes());

    loop {
        let request = child.reply(NO_TIMEOUT)?;
        let (&kind, numbers) = request.split_first().ok_or_else(garbled)?;
        let (copy, action) = numbers.split_first_chunk().ok_or_else(garbled)?;
        let copy = u32::from_le_bytes(*copy) as usize;
        let answer = match kind {
            b'R' => sight(copies.reset(copy)?.as_ref(), copies.allowed_actions(copy)?),
            b'S' => step(&mut copies, copy, read_action(action, &problem)?, &mut rng)?,
            b'C' => vec![copies.add()?.into()],
            b'D' => return Ok(copy == 1),
            _ => return Err(garbled()),
        };
        child.send_message(&answer);
    }
}

/// An action that is not allowed gives way to a random one that is, as it does in evaluation.
fn step(copies: &mut Copies, copy: usize, action: Action, rng: &mut Rng) -> Result<Vec<u8>> {
    let forbidding = copies.allowed_actions(copy)?.filter(|allowed| allowed.get(action.index) == Some(&false));
    let action = forbidding.map_or(action, |allowed| random_action(allowed.len(), Some(allowed), rng).into());
    let step = copies.step_actions(&[(copy, action)])?.remove(0);

    let mut answer = step.reward.to_le_bytes().to_vec();
    answer.extend([step.terminated, step.truncated].map(u8::from));
    answer.extend(sight(Some(&step.observation), copies.allowed_actions(copy)?));
    Ok(answer)
}

fn sight(observation: Option<&Observation>, allowed: Option<&[bool]>) -> Vec<u8> {
    let mut sight = vec![allowed.is_some().into()];
    sight.extend(allowed.into_iter().flatten().map(|&is_allowed| u8::from(is_allowed)));
    append_observation(observation.map(Observation::view), &mut sight);
    sight
}

fn garbled() -> Error {
    Error::Learning("the agent's requests are garbled; use `env` from one thread of one process".to_owned())
}
