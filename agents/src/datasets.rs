//! Measuring, joining and splitting datasets.

use crate::limits;
use psr_gym_core::{Dataset, Episode, Result};
use std::ops::Range;

/// About one step in this many is held out.
const HELD_OUT_EVERY: usize = 6;

/// The steps in the longest of `episodes`, or 0 if there is none.
pub fn longest_episode<'a>(episodes: impl Iterator<Item = Episode<'a>>) -> usize {
    episodes.map(|episode| episode.transitions().len()).max().unwrap_or(0)
}

/// All episodes but the last, which may have been cut when the steps ran out.
pub fn whole_episodes(data: &Dataset) -> impl Iterator<Item = Episode<'_>> {
    data.episodes().take(data.episodes().len().saturating_sub(1))
}

/// The episodes of all, which must be at least one dataset.
pub fn joined<'a>(datasets: impl IntoIterator<Item = &'a Dataset>) -> Result<Dataset> {
    let mut datasets = datasets.into_iter();
    let mut all = datasets.next().expect("there is a dataset").clone();
    for episode in datasets.flat_map(Dataset::episodes) {
        copy(episode, 0..episode.transitions().len(), &mut all)?;
    }
    Ok(all)
}

/// The episodes of the first dataset, and of as many more as may be copied.
pub fn joined_within_limit<'a>(datasets: impl Iterator<Item = &'a Dataset>) -> Result<Dataset> {
    let mut values = 0;
    let has_room = |data: &&Dataset| {
        let (space, is_first) = (&data.problem().observations, values == 0);
        values += data.steps() * if space.names().is_some() { 1 } else { space.size() };
        is_first || values <= limits::COPIED_VALUES
    };
    joined(datasets.take_while(has_room))
}

/// Most of `data`, and the rest. Where episodes are too few to hold out whole, it is the end of each.
pub fn split(data: &Dataset) -> Result<[Dataset; 2]> {
    let (mut most, has_many) = (Dataset::new(data.problem().clone())?, data.episodes().len() >= 2 * HELD_OUT_EVERY);
    let mut rest = most.clone();
    for (number, episode) in data.episodes().enumerate() {
        let steps = episode.transitions().len();
        let kept = match has_many {
            true if (number + 1) % HELD_OUT_EVERY == 0 => 0,
            true => steps,
            false => steps - steps / HELD_OUT_EVERY,
        };
        copy(episode, 0..kept, &mut most)?;
        copy(episode, kept..steps, &mut rest)?;
    }
    Ok([most, rest])
}

/// The steps at `places`, each range of which is within one episode, and becomes one.
pub fn part(data: &Dataset, places: &[Range<usize>]) -> Result<Dataset> {
    let mut part = Dataset::new(data.problem().clone())?;
    for places in places {
        let (_, episode, first) = data.episode_at(places.start).expect("the places are among the steps");
        copy(episode, first..first + places.len(), &mut part)?;
    }
    Ok(part)
}

/// The same steps, where episodes that reach a time `limit` are cut there rather than ended.
pub fn without_ends_at(limit: usize, data: &Dataset) -> Result<Dataset> {
    let mut cut = Dataset::new(data.problem().clone())?;
    for episode in data.episodes() {
        let steps = episode.transitions().len();
        copy_ending(episode, 0..steps, steps != limit, &mut cut)?;
    }
    Ok(cut)
}

/// Adds some steps of an episode to `data`, as an episode.
fn copy(episode: Episode, steps: Range<usize>, data: &mut Dataset) -> Result<()> {
    copy_ending(episode, steps, true, data)
}

/// The same, but unless it `may_end` it is cut after its last step.
fn copy_ending(episode: Episode, steps: Range<usize>, may_end: bool, data: &mut Dataset) -> Result<()> {
    if steps.is_empty() {
        return Ok(());
    }
    let seen_before = steps.start.checked_sub(1).and_then(|before| episode.transitions_from(before).next());
    data.begin_episode(seen_before.map(|step| step.observation).or(episode.first_observation()))?;
    data.allow(episode.allowed_actions(steps.start));
    for (time, mut step) in steps.clone().zip(episode.transitions_from(steps.start)) {
        step.terminated &= may_end;
        data.push_transition(step)?;
        data.allow(episode.allowed_actions(time + 1));
    }
    Ok(())
}
