//! A set of α-vectors, laid out so that a sparse belief can be scored against all of them at once.

use crate::model::Belief;

const BLOCK: usize = 64;

#[derive(Clone, Debug)]
pub struct Vectors {
    dimension: usize,
    actions: Vec<usize>,
    /// `[vectors, dimension]`. Values come from here, so that bounds hold to double precision.
    exact: Vec<f64>,
    /// `[blocks, dimension, BLOCK]`, for the search. Spare lanes repeat their block's first vector.
    lanes: Vec<[f32; BLOCK]>,
}

impl Vectors {
    pub fn empty(dimension: usize) -> Self {
        Self { dimension, actions: Vec::new(), exact: Vec::new(), lanes: Vec::new() }
    }

    pub fn from_list(dimension: usize, list: impl IntoIterator<Item = (usize, impl AsRef<[f64]>)>) -> Self {
        let mut vectors = Self::empty(dimension);
        list.into_iter().for_each(|(action, vector)| vectors.push(action, vector.as_ref()));
        vectors
    }

    pub fn len(&self) -> usize {
        self.actions.len()
    }

    pub fn is_empty(&self) -> bool {
        self.actions.is_empty()
    }

    pub fn action(&self, index: usize) -> usize {
        self.actions[index]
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

    pub fn push(&mut self, action: usize, vector: &[f64]) {
        let (block, lane) = (self.len() / BLOCK, self.len() % BLOCK);
        if lane == 0 {
            self.lanes.extend(vector.iter().map(|&value| [value as f32; BLOCK]));
        } else {
            self.lanes[block * self.dimension..]
                .iter_mut()
                .zip(vector)
                .for_each(|(row, &value)| row[lane] = value as f32);
        }
        self.actions.push(action);
        self.exact.extend_from_slice(vector);
    }

    /// The best vector for a state given by its entries, and their product. The search covers at
    /// least the vectors numbered `from` and later, of which there must be one.
    pub fn best(&self, entries: &[(u32, f32)], from: usize) -> (usize, f32) {
        let (block, lane, score) = search(&self.lanes[from / BLOCK * self.dimension..], self.dimension, entries);
        ((from / BLOCK + block) * BLOCK + lane, score)
    }

    /// The same for a belief, with the value in double precision.
    pub fn best_at(&self, belief: &Belief, from: usize) -> (usize, f64) {
        let entries: Vec<(u32, f32)> = belief.entries().map(|(index, value)| (index as u32, value as f32)).collect();
        let (index, _) = self.best(&entries, from);
        (index, belief.dot(self.vector(index)))
    }

    /// The multiplications in a search from `from` for a state with this many entries.
    pub fn search_work(&self, entries: usize, from: usize) -> usize {
        (self.len().div_ceil(BLOCK) - from / BLOCK) * BLOCK * (entries + 3) / 2 + 100
    }
}

/// The block and lane of the first best score. A spare lane only ever ties with lane 0, so it never wins.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn search(lanes: &[[f32; BLOCK]], dimension: usize, entries: &[(u32, f32)]) -> (usize, usize, f32) {
    let mut best = (0, 0, f32::NEG_INFINITY);
    for (block, rows) in lanes.chunks_exact(dimension).enumerate() {
        let mut scores = [0.0f32; BLOCK];
        for &(index, value) in entries {
            let row = &rows[index as usize];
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
