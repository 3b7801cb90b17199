//! The commonest sequences of tokens, as a tree in which each extends a shorter one.

use crate::sequences::{Event, Track};
use rustc_hash::FxHashMap;

#[derive(Clone, Debug, Default)]
pub struct Dictionary {
    /// (parent + 1, or 0 at the root; token) to the sequence's number.
    children: FxHashMap<(u32, u32), u32>,
}

impl Dictionary {
    /// Keeps the `size` commonest sequences of up to `depth` tokens. There are `places` places to read
    /// from, and `token(place, k)` is the `k`-th token there.
    pub fn commonest(places: usize, depth: usize, size: usize, token: impl Fn(usize, usize) -> Option<u32>) -> Self {
        // Every sequence that has been in the running: its count, parent + 1 and token.
        let mut found: Vec<(usize, u32, u32)> = Vec::new();
        let mut cursors: Vec<(usize, u32)> = (0..places).map(|place| (place, 0)).collect();
        let mut ranking: Vec<u32> = Vec::new();
        for level in 0..depth {
            let mut numbers: FxHashMap<(u32, u32), u32> = FxHashMap::default();
            let first_new = found.len() as u32;
            cursors.retain_mut(|(place, node)| {
                let Some(token) = token(*place, level) else { return false };
                let number = *numbers.entry((*node, token)).or_insert_with(|| {
                    found.push((0, *node, token));
                    found.len() as u32 - 1
                });
                found[number as usize].0 += 1;
                *node = number + 1;
                true
            });
            // A parent is at least as common as its child and was found first, so it ranks above it.
            ranking.extend(first_new..found.len() as u32);
            ranking.sort_unstable_by_key(|&number| (std::cmp::Reverse(found[number as usize].0), number));
            ranking.truncate(size);
            let mut alive = vec![false; found.len() + 1];
            ranking.iter().for_each(|&number| alive[number as usize + 1] = true);
            cursors.retain(|&(_, node)| alive[node as usize]);
        }
        let mut renumbered = vec![0; found.len() + 1];
        ranking.iter().zip(1..).for_each(|(&number, rank)| renumbered[number as usize + 1] = rank);
        let edge = |(&number, rank): (&u32, u32)| {
            let (_, parent, token) = found[number as usize];
            ((renumbered[parent as usize], token), rank)
        };
        Self { children: ranking.iter().zip(0..).map(edge).collect() }
    }

    pub fn len(&self) -> usize {
        self.children.len()
    }

    /// The numbers of the prefixes of `tokens` that are in the dictionary, shortest first.
    pub fn prefixes(&self, tokens: impl Iterator<Item = u32>) -> impl Iterator<Item = u32> {
        tokens.scan(0, |node, token| {
            let number = *self.children.get(&(*node, token))?;
            *node = number + 1;
            Some(number)
        })
    }
}

/// Each (track, position) of `tracks`, with the position after the last step.
pub fn places<'a>(tracks: &'a [Track<'a>]) -> Vec<(&'a Track<'a>, usize)> {
    tracks.iter().flat_map(|track| (0..=track.events.len()).map(move |position| (track, position))).collect()
}

/// The `back`-th token before `position`: a step as `token` names it, or a marker of the reset and its symbol.
pub fn past_token(track: &Track, position: usize, back: usize, token: fn(&Event) -> u32) -> Option<u32> {
    match position.checked_sub(back)? {
        0 => track.from_reset.then(|| u32::MAX - track.first_symbol.map_or(0, |symbol| u32::from(symbol) + 1)),
        after => Some(token(&track.events[after - 1])),
    }
}
