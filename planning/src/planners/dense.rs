//! The backup's search in a TPSR, whose operators are dense.
//!
//! The successors of one state are a matrix product, and so are their scores against the α-vectors.
//! The pairs of an action and a symbol lie across vector registers, a block of them at a time.

use super::Vectors;
use crate::model::Tpsr;
use std::array::from_fn;

const LANES: usize = 16;
/// This many rows are multiplied together, so that their additions overlap.
const ROWS: usize = 4;

/// One number for each pair of a block.
type Lanes = [f32; LANES];

/// The parameters of up to [`LANES`] pairs.
#[derive(Clone)]
struct Block {
    /// `b∞ᵀ B_ao`: `[rank]`
    emissions: Vec<Lanes>,
    /// `B_ao`: `[rank, rank]`
    operators: Vec<Lanes>,
    /// The mean state after each symbol: `[rank]`
    anchors: Vec<Lanes>,
    squared_radii: Lanes,
}

pub struct DenseSearch {
    symbols: usize,
    negligible: f32,
    blocks: Vec<Block>,
    /// For each pair: its probability times the value of its successor, and the vector that gives that value.
    found: Vec<(f32, u32)>,
}

impl DenseSearch {
    pub fn new(model: &Tpsr) -> Self {
        let Tpsr { rank, actions, symbols, .. } = *model;
        let zeros = |count| vec![[0.0; LANES]; count];
        let empty = Block {
            emissions: zeros(rank),
            operators: zeros(rank * rank),
            anchors: zeros(rank),
            squared_radii: [0.0; LANES],
        };
        let mut blocks = vec![empty; (actions * symbols).div_ceil(LANES)];
        for pair in 0..actions * symbols {
            let (block, lane) = (&mut blocks[pair / LANES], pair % LANES);
            let (action, symbol) = (pair / symbols, pair % symbols);
            block.squared_radii[lane] = model.radii[symbol].powi(2) as f32;
            for from in 0..rank {
                block.emissions[from][lane] = model.emissions[(action * rank + from) * (symbols + 1) + symbol] as f32;
                block.anchors[from][lane] = model.anchors[symbol * rank + from] as f32;
                for to in 0..rank {
                    block.operators[to * rank + from][lane] = model.operators[(pair * rank + from) * rank + to] as f32;
                }
            }
        }
        Self { symbols, negligible: model.negligible() as f32, blocks, found: Vec::new() }
    }

    /// Finds the best vector after every action and symbol from `state`, and gives the work that this took.
    pub fn run(&mut self, vectors: &Vectors, state: &[f64]) -> usize {
        let state: Vec<f32> = state.iter().map(|&value| value as f32).collect();
        let mut rows: Vec<f32> = vectors.entries().iter().map(|&value| value as f32).collect();
        // Copies of the first vector fill the last group of rows. They only ever tie with it.
        while !rows.len().is_multiple_of(ROWS * state.len()) {
            rows.extend_from_within(..state.len());
        }
        self.found.clear();
        search(&self.blocks, &state, &rows, self.negligible, &mut self.found);
        self.blocks.len() * LANES * state.len() * (vectors.len() + 2 * state.len() + 8) / 4
    }

    /// `Σ_o max_α α · B_ao b` from the last run. Each symbol is added to `chosen` with its best vector.
    pub fn future(&self, action: usize, chosen: &mut Vec<(usize, usize)>) -> f64 {
        let found = &self.found[action * self.symbols..][..self.symbols];
        chosen.extend(found.iter().map(|&(_, vector)| vector as usize).enumerate());
        found.iter().map(|&(value, _)| f64::from(value)).sum()
    }
}

#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl", "x86_64+avx2+fma"))]
fn search(blocks: &[Block], state: &[f32], vectors: &[f32], negligible: f32, found: &mut Vec<(f32, u32)>) {
    let rank = state.len();
    let mut next = vec![[0.0; LANES]; rank];
    for block in blocks {
        // The successors, `B_ao b / b∞ᵀ B_ao b` (Eq. 8), and their squared distances from the anchors.
        let [probability] = combine([state], &block.emissions);
        let scale = probability.map(f32::recip);
        let mut distance = [0.0; LANES];
        for ((next, row), anchor) in next.iter_mut().zip(block.operators.chunks_exact(rank)).zip(&block.anchors) {
            let [product] = combine([state], row);
            *next = from_fn(|lane| product[lane] * scale[lane]);
            distance = from_fn(|lane| distance[lane] + (next[lane] - anchor[lane]).powi(2));
        }

        // A successor of tiny probability or strange direction is replaced by its anchor. The maximum
        // over vectors would feed on its error, and values would grow far past what can be earned.
        let trusted: [u32; LANES] =
            from_fn(|lane| mask((probability[lane] > negligible) & (distance[lane] <= block.squared_radii[lane])));
        for (next, anchor) in next.iter_mut().zip(&block.anchors) {
            *next = from_fn(|lane| f32::from_bits(pick(trusted[lane], next[lane].to_bits(), anchor[lane].to_bits())));
        }

        let (mut best, mut places) = ([f32::MIN; LANES], [0; LANES]);
        for (group, first) in vectors.chunks_exact(ROWS * rank).zip((0..).step_by(ROWS)) {
            let scores: [Lanes; ROWS] = combine(from_fn(|row| &group[row * rank..][..rank]), &next);
            for (scores, place) in scores.iter().zip(first..) {
                places = from_fn(|lane| pick(mask(scores[lane] > best[lane]), place, places[lane]));
                best = from_fn(|lane| if scores[lane] > best[lane] { scores[lane] } else { best[lane] });
            }
        }
        found.extend((0..LANES).map(|lane| (probability[lane] * best[lane], places[lane])));
    }
}

/// `Σᵢ scalesᵢ · columnsᵢ` for each row of scales.
#[inline(always)]
fn combine<const COUNT: usize>(scales: [&[f32]; COUNT], columns: &[Lanes]) -> [Lanes; COUNT] {
    let scales = scales.map(|row| &row[..columns.len()]);
    let mut sums = [[0.0; LANES]; COUNT];
    for (at, column) in columns.iter().enumerate() {
        for row in 0..COUNT {
            for lane in 0..LANES {
                sums[row][lane] = scales[row][at].mul_add(column[lane], sums[row][lane]);
            }
        }
    }
    sums
}

/// Choices are made by masks, because the compiler would turn an `if` into a branch for each lane.
#[inline(always)]
fn mask(condition: bool) -> u32 {
    u32::from(condition).wrapping_neg()
}

#[inline(always)]
fn pick(mask: u32, if_set: u32, otherwise: u32) -> u32 {
    if_set & mask | otherwise & !mask
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::dot;
    use psr_gym_core::Seed;

    #[test]
    fn the_search_equals_brute_force() {
        let rng = &mut Seed::new(0).rng();
        for (rank, symbols) in [(1, 70), (2, 3), (5, 70), (13, 9)] {
            let actions = 2;
            let mut draw = |count: usize| (0..count).map(|_| rng.uniform() - 0.3).collect::<Vec<_>>();
            let model = Tpsr {
                rank,
                actions,
                symbols,
                start: vec![],
                normalizer: vec![],
                operators: draw(actions * symbols * rank * rank),
                emissions: draw(actions * rank * (symbols + 1)),
                rewards: vec![],
                reward_range: [0.0; 2],
                first_states: vec![],
                anchors: draw(symbols * rank),
                radii: draw(symbols).iter().map(|radius| 10.0 * radius.abs()).collect(),
            };
            let (state, vectors) = (draw(rank), Vectors::from_list(rank, (0..9).map(|_| (0, draw(rank)))));
            let (mut search, mut chosen) = (DenseSearch::new(&model), vec![]);
            search.run(&vectors, &state);
            let found = search.future(1, &mut chosen);

            let mut future = 0.0;
            for (symbol, &(listed, vector)) in chosen.iter().enumerate() {
                let times = |entry: &dyn Fn(usize) -> f64| (0..rank).map(|from| state[from] * entry(from)).sum::<f64>();
                let p = times(&|from| model.emissions[(rank + from) * (symbols + 1) + symbol]);
                let next = |to| times(&|from| model.operators[((symbols + symbol) * rank + from) * rank + to]) / p;
                let anchor = &model.anchors[symbol * rank..][..rank];
                let gap: f64 = (0..rank).map(|to| (next(to) - anchor[to]).powi(2)).sum();
                let trusted = p > 0.01 / symbols as f64 && gap.sqrt() <= model.radii[symbol];
                let next: Vec<f64> = if trusted { (0..rank).map(next).collect() } else { anchor.to_vec() };
                let best = vectors.iter().map(|(_, vector)| dot(vector, &next)).fold(f64::MIN, f64::max);
                assert!(listed == symbol && dot(vectors.vector(vector), &next) > best - 1e-4);
                future += p * best;
            }
            assert!(chosen.len() == symbols && (found - future).abs() < 1e-3);
        }
    }
}
