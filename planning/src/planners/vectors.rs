//! A set of α-vectors, laid out so that a sparse belief can be scored against all of them at once.
//!
//! Where part of the state is visible, a belief lies within one group of `dimension` states: those that look the
//! same. A vector then covers only one group. Otherwise all states are group 0.

use crate::model::{Belief, OperatorModel};

const BLOCK: usize = 64;
/// A vector is tested for dominance by at most this many others.
const MOST_RIVALS: usize = 1_000;
/// How many times slower a search is in double precision.
const PRECISE_COST: usize = 16;

#[derive(Clone, Debug)]
pub struct Vectors {
    dimension: usize,
    actions: Vec<usize>,
    group_numbers: Vec<usize>,
    /// `[vectors, dimension]`. Values come from here, so that bounds hold to double precision.
    exact: Vec<f64>,
    groups: Vec<Group>,
    /// Whether [`best_at`](Self::best_at) compares in double precision, which is several times slower.
    pub is_precise: bool,
}

#[derive(Clone, Debug, Default)]
struct Group {
    members: Vec<usize>,
    /// `[blocks, dimension, BLOCK]`, for the search. Spare lanes repeat their block's first vector.
    lanes: Vec<[f32; BLOCK]>,
}

impl Vectors {
    pub fn empty(dimension: usize) -> Self {
        Self::in_groups(1, dimension)
    }

    pub fn in_groups(groups: usize, dimension: usize) -> Self {
        let (actions, group_numbers, exact) = Default::default();
        Self { dimension, actions, group_numbers, exact, groups: vec![Group::default(); groups], is_precise: false }
    }

    pub fn from_list(dimension: usize, list: impl IntoIterator<Item = (usize, impl AsRef<[f64]>)>) -> Self {
        let mut vectors = Self::empty(dimension);
        list.into_iter().for_each(|(action, vector)| vectors.push_to(0, action, vector.as_ref()));
        vectors
    }

    /// Vectors over all states, each cut into one for every group of `dimension` states.
    pub fn split(self, dimension: usize) -> Self {
        if dimension == self.dimension {
            return self;
        }
        let mut pieces = Self::in_groups(self.dimension / dimension, dimension);
        for (action, vector) in self.iter() {
            vector.chunks_exact(dimension).enumerate().for_each(|(group, piece)| pieces.push_to(group, action, piece));
        }
        pieces
    }

    /// The vectors with these indices.
    pub fn only(&self, kept: &[usize]) -> Self {
        let mut chosen = Self::in_groups(self.groups.len(), self.dimension);
        kept.iter().for_each(|&index| chosen.push_to(self.group(index), self.action(index), self.vector(index)));
        Self { is_precise: self.is_precise, ..chosen }
    }

    /// Leaves out each vector that a later one matches or beats in every state. No value changes.
    pub fn without_dominated(&self) -> Self {
        let mut kept = Vec::new();
        for group in &self.groups {
            let first = kept.len();
            for &index in group.members.iter().rev() {
                let beats =
                    |&later: &usize| self.vector(later).iter().zip(self.vector(index)).all(|(other, own)| other >= own);
                if !kept[first..].iter().rev().take(MOST_RIVALS).any(beats) {
                    kept.push(index);
                }
            }
        }
        kept.sort_unstable();
        Self { is_precise: false, ..self.only(&kept) }
    }

    pub fn len(&self) -> usize {
        self.actions.len()
    }

    pub fn is_empty(&self) -> bool {
        self.actions.is_empty()
    }

    /// The length of a vector.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    pub fn group_count(&self) -> usize {
        self.groups.len()
    }

    /// Whether every belief has a vector.
    pub fn covers_all_groups(&self) -> bool {
        self.groups.iter().all(|group| !group.members.is_empty())
    }

    pub fn action(&self, index: usize) -> usize {
        self.actions[index]
    }

    pub fn group(&self, index: usize) -> usize {
        self.group_numbers[index]
    }

    pub fn vector(&self, index: usize) -> &[f64] {
        &self.exact[index * self.dimension..][..self.dimension]
    }

    /// `[vectors, dimension]`
    pub fn entries(&self) -> &[f64] {
        &self.exact
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (usize, &[f64])> {
        self.actions.iter().copied().zip(self.exact.chunks_exact(self.dimension))
    }

    pub fn push_to(&mut self, group: usize, action: usize, vector: &[f64]) {
        let Group { members, lanes } = &mut self.groups[group];
        let (block, lane) = (members.len() / BLOCK, members.len() % BLOCK);
        if lane == 0 {
            lanes.extend(vector.iter().map(|&value| [single(value); BLOCK]));
        } else {
            lanes[block * self.dimension..].iter_mut().zip(vector).for_each(|(row, &value)| row[lane] = single(value));
        }
        members.push(self.actions.len());
        self.actions.push(action);
        self.group_numbers.push(group);
        self.exact.extend_from_slice(vector);
    }

    /// The group of a belief's first state. Any of its states outside that group are ignored.
    pub fn group_of(&self, belief: &Belief) -> usize {
        self.group_of_state(belief.support.first().copied())
    }

    fn group_of_state(&self, state: Option<u32>) -> usize {
        state.filter(|_| self.groups.len() > 1).map_or(0, |state| state as usize / self.dimension)
    }

    /// The indices of the vectors for the group of `belief`.
    pub fn serving(&self, belief: &Belief) -> &[usize] {
        &self.groups[self.group_of(belief)].members
    }

    /// The value of `belief` under a vector for its group.
    pub fn product(&self, belief: &Belief, vector: &[f64]) -> f64 {
        let first = self.group_of(belief) * self.dimension;
        belief
            .entries()
            .map(|(state, chance)| vector.get(state.wrapping_sub(first)).map_or(0.0, |value| chance * value))
            .sum()
    }

    /// The best vector for a state given by its entries, their product, and the work that this took. Of the vectors
    /// that serve it, the search covers at least those numbered `from` and later, of which there must be one.
    pub fn best(&self, entries: &[(u32, f32)], from: usize) -> (usize, f32, usize) {
        let number = self.group_of_state(entries.first().map(|entry| entry.0));
        let (Group { members, lanes }, first) = (&self.groups[number], (number * self.dimension) as u32);
        let (block, lane, score) = search(&lanes[from / BLOCK * self.dimension..], self.dimension, entries, first);
        (members[(from / BLOCK + block) * BLOCK + lane], score, self.search_work(members.len(), entries.len(), from))
    }

    /// The best vector for a belief, with the value in double precision.
    pub fn best_at(&self, belief: &Belief, from: usize) -> (usize, f64) {
        if self.is_precise {
            let scored =
                self.serving(belief)[from..].iter().map(|&index| (index, self.product(belief, self.vector(index))));
            return scored.fold((0, f64::NEG_INFINITY), |best, next| if next.1 > best.1 { next } else { best });
        }
        let entries: Vec<(u32, f32)> = belief.entries().map(|(index, value)| (index as u32, value as f32)).collect();
        let (index, ..) = self.best(&entries, from);
        (index, self.product(belief, self.vector(index)))
    }

    /// The value at the start of `model`, in double precision throughout.
    pub fn start_value(&self, model: &dyn OperatorModel) -> f64 {
        let best = |start: &Belief| {
            let values = self.serving(start).iter().map(|&index| self.product(start, self.vector(index)));
            values.fold(f64::MIN, f64::max)
        };
        model.start_beliefs().iter().map(|(chance, start)| chance * best(start)).sum()
    }

    /// The multiplications in a search of so many `vectors` from `from`, for a state with this many entries.
    pub fn search_work(&self, vectors: usize, entries: usize, from: usize) -> usize {
        let lanes = if self.is_precise {
            PRECISE_COST * (vectors - from)
        } else {
            (vectors.div_ceil(BLOCK) - from / BLOCK) * BLOCK
        };
        lanes * (entries + 3) / 2 + 100
    }
}

/// A value in single precision, with room to be added to others.
fn single(value: f64) -> f32 {
    const LARGEST: f32 = f32::MAX / 4.0;
    (value as f32).clamp(-LARGEST, LARGEST)
}

/// The block and lane of the first best score. A spare lane only ever ties with lane 0, so it never wins.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn search(lanes: &[[f32; BLOCK]], dimension: usize, entries: &[(u32, f32)], first_state: u32) -> (usize, usize, f32) {
    let mut best = (0, 0, f32::NEG_INFINITY);
    for (block, rows) in lanes.chunks_exact(dimension).enumerate() {
        let mut scores = [0.0f32; BLOCK];
        for &(index, value) in entries {
            let Some(row) = rows.get(index.wrapping_sub(first_state) as usize) else { continue };
            for lane in 0..BLOCK {
                scores[lane] += value * row[lane];
            }
        }
        let mut tops = [best.2; 8];
        for eight in scores.as_chunks::<8>().0 {
            for lane in 0..8 {
                tops[lane] = if eight[lane] > tops[lane] { eight[lane] } else { tops[lane] };
            }
        }
        if tops.iter().fold(false, |any, &top| any | (top > best.2)) {
            let top = tops.iter().fold(best.2, |top, &score| if score > top { score } else { top });
            best = (block, scores.iter().position(|&score| score == top).unwrap_or(0), top);
        }
    }
    best
}
