//! A check on merging: whether items that behave alike one by one matter in pairs.
//!
//! If a reward is paid when two cues match, every cue has the same contexts, and yet they must not be merged.

use super::contexts::{REWARD_LAGS, hashed};
use crate::sequences::{Event, Track};

/// Situations are hashed into tables of this size.
const CELLS: usize = 1 << 17;
/// A mean is drawn toward 0 as if by this many more steps.
const SHRINKAGE: f32 = 5.0;
/// A merge is refused if the pairs explain this share of the error that their classes leave in held-out rewards.
const GREATEST_LOSS: f32 = 0.05;
/// The gain must also be this many standard errors, since a few rare rewards can give one by chance.
const STANDARD_ERRORS: f32 = 3.0;
/// The error counts as at least this share of the rewards' variance, since less is rounding or a stray step.
const LEAST_ERROR: f32 = 0.1;

/// Which items are paired.
#[derive(Clone, Copy)]
pub enum Items {
    Symbols,
    Actions,
}

/// How the present item is paired with an earlier one.
#[derive(Clone, Copy)]
struct Pairing {
    lag: usize,
    /// Otherwise the present item stands for its class, which leaves more examples of each pair.
    both_exact: bool,
    /// Whether the situation holds what was done at the earlier time too, and whether that paid more than usual.
    /// A cue may mean something only in the light of the answer that it got.
    with_answer: bool,
}

/// Whether some pair of recent items predicts held-out rewards better than the pair of their `classes` does.
pub fn matter(tracks: &[Track], items: Items, classes: &[usize]) -> bool {
    let total_reward: f64 = tracks.iter().flat_map(|track| track.events).map(|event| f64::from(event.reward)).sum();
    let mean_reward = (total_reward / Track::total_steps(tracks) as f64) as f32;
    // The last lag stands for the start of the track, where a cue often is.
    let kinds = [(true, false), (false, false), (true, true)];
    let mut pairings = (0..=REWARD_LAGS + 1)
        .flat_map(|lag| kinds.map(|(both_exact, with_answer)| Pairing { lag, both_exact, with_answer }));
    pairings.any(|pairing| {
        let situations = |half: usize| {
            let tracks = tracks.iter().skip(half).step_by(2);
            tracks.flat_map(move |track| {
                (0..track.events.len()).map(move |at| Situation::new(track, at, pairing, items, classes, mean_reward))
            })
        };
        let by_classes = means(situations(0).map(|situation| (situation.coarse, situation.reward)), 0.0);
        let error = |situation: &Situation| situation.reward - by_classes[situation.coarse];
        let by_items = means(situations(0).map(|situation| (situation.fine, error(&situation))), SHRINKAGE);

        let (mut left, mut gain, mut squared_gains, mut spread) = (0.0, 0.0, 0.0, 0.0);
        for situation in situations(1) {
            let (before, after) = (error(&situation).powi(2), (error(&situation) - by_items[situation.fine]).powi(2));
            left += before;
            gain += before - after;
            squared_gains += (before - after).powi(2);
            spread += (situation.reward - mean_reward).powi(2);
        }
        let is_large = gain > GREATEST_LOSS * f32::max(left, LEAST_ERROR * spread) && spread > 0.0;
        is_large && gain > STANDARD_ERRORS * f32::sqrt(squared_gains)
    })
}

/// A step's reward, and its cell in a table of pairs of classes and in one of pairs of items.
struct Situation {
    reward: f32,
    coarse: usize,
    fine: usize,
}

impl Situation {
    fn new(track: &Track, at: usize, pairing: Pairing, items: Items, classes: &[usize], mean_reward: f32) -> Self {
        let Pairing { lag, both_exact, with_answer } = pairing;
        // What was seen, and what was done, after this many steps.
        let symbol = |steps: usize| steps.checked_sub(1).map_or(track.first_symbol, |at| Some(track.events[at].symbol));
        let action = |steps: usize| track.events.get(steps).map(|event: &Event| event.action);
        let earlier = match lag {
            0 => Some(at + 1),
            _ if lag > REWARD_LAGS => Some(usize::from(track.first_symbol.is_none())),
            _ => at.checked_sub(lag),
        };
        let (pair, other) = match items {
            Items::Symbols => ([symbol(at), earlier.and_then(symbol)], action(at)),
            Items::Actions => ([action(at), earlier.and_then(action)], symbol(at)),
        };
        let [first, second, other] = [pair[0], pair[1], other].map(|item| item.map_or(usize::MAX, usize::from));
        let answer = earlier.filter(|&earlier| with_answer && earlier < at).map_or(usize::MAX, |earlier| {
            let answer = match items {
                Items::Symbols => action(earlier),
                Items::Actions => symbol(earlier),
            };
            2 * usize::from(answer.unwrap_or(u16::MAX)) + usize::from(track.events[earlier].reward > mean_reward)
        });
        let class = |item: usize| classes.get(item).copied().unwrap_or(item);
        Self {
            reward: track.events[at].reward,
            coarse: hashed(0, &[class(first), class(second), other, answer]) % CELLS,
            fine: hashed(0, &[if both_exact { first } else { class(first) }, second, other, answer]) % CELLS,
        }
    }
}

fn means(values: impl Iterator<Item = (usize, f32)>, shrinkage: f32) -> Vec<f32> {
    let mut sums = vec![(0.0, shrinkage); CELLS];
    for (cell, value) in values {
        sums[cell] = (sums[cell].0 + value, sums[cell].1 + 1.0);
    }
    sums.into_iter().map(|(sum, count)| sum / f32::max(count, 1.0)).collect()
}
