//! The backup's search for a TPSR of low rank and many symbols, such as the paper's.
//!
//! Each successor is then so short that handling them one by one is all overhead. Here the symbols
//! lie across vector registers instead, and each α-vector is scored against a block of successors.

use super::Vectors;
use crate::model::{Belief, OperatorModel};
use std::array::from_fn;

const LANES: usize = 32;
const MOST_RANK: usize = 8;

type Lanes = [f32; LANES];

pub struct LowRank {
    rank: usize,
    symbols: usize,
    negligible: f32,
    /// For each action and block of symbols, `b∞ᵀ B_ao` and then the rows of `B_ao`: `[actions, blocks, 1 + rank, rank]`
    operators: Vec<Lanes>,
    /// Each block's squared radii, then its anchors: `[blocks, 1 + rank]`
    guards: Vec<Lanes>,
}

impl LowRank {
    /// `None` if the model is not of that shape.
    pub fn new(model: &dyn OperatorModel) -> Option<Self> {
        let (rank, actions, symbols) = (model.dimension(), model.action_count(), model.observation_count());
        let model = model.dense()?;
        if rank > MOST_RANK || symbols < LANES {
            return None;
        }
        let blocks = symbols.div_ceil(LANES);
        let mut operators = vec![[0.0; LANES]; actions * blocks * (1 + rank) * rank];
        let mut guards = vec![[0.0; LANES]; blocks * (1 + rank)];
        for symbol in 0..symbols {
            let (block, lane) = (symbol / LANES, symbol % LANES);
            guards[block * (1 + rank)][lane] = model.radii[symbol].powi(2) as f32;
            for from in 0..rank {
                guards[block * (1 + rank) + 1 + from][lane] = model.anchors[symbol * rank + from] as f32;
                for action in 0..actions {
                    let rows = &mut operators[(action * blocks + block) * (1 + rank) * rank..];
                    rows[from][lane] = model.emissions[(action * rank + from) * (symbols + 1) + symbol] as f32;
                    for (to, &value) in
                        model.operators[((action * symbols + symbol) * rank + from) * rank..][..rank].iter().enumerate()
                    {
                        rows[(1 + to) * rank + from][lane] = value as f32;
                    }
                }
            }
        }
        Some(Self { rank, symbols, negligible: model.negligible as f32, operators, guards })
    }

    /// `Σ_o max_α α · B_ao b`, with an untrusted successor replaced by its anchor.
    pub fn future(&self, vectors: &Vectors, belief: &Belief, action: usize) -> f64 {
        self.dispatch::<false>(vectors, belief, action, &mut Vec::new())
    }

    /// Lists each symbol with the vector that attains that maximum.
    pub fn choose(&self, vectors: &Vectors, belief: &Belief, action: usize, chosen: &mut Vec<(usize, usize)>) {
        chosen.clear();
        self.dispatch::<true>(vectors, belief, action, chosen);
        chosen.truncate(self.symbols);
    }

    /// The cost of either, on the scale of [`Vectors::search_work`].
    pub fn work(&self, vectors: &Vectors) -> usize {
        self.symbols * self.rank * (vectors.len() / 4 + self.rank + 4)
    }

    fn dispatch<const CHOOSE: bool>(
        &self,
        vectors: &Vectors,
        belief: &Belief,
        action: usize,
        chosen: &mut Vec<(usize, usize)>,
    ) -> f64 {
        let search = match self.rank {
            1 => search::<1, CHOOSE>,
            2 => search::<2, CHOOSE>,
            3 => search::<3, CHOOSE>,
            4 => search::<4, CHOOSE>,
            5 => search::<5, CHOOSE>,
            6 => search::<6, CHOOSE>,
            7 => search::<7, CHOOSE>,
            _ => search::<MOST_RANK, CHOOSE>,
        };
        search(self, vectors.entries(), &belief.values, action, chosen)
    }
}

#[inline(always)]
fn combine<const RANK: usize>(scales: &[f32; RANK], rows: &[Lanes; RANK]) -> Lanes {
    let mut sum = [0.0; LANES];
    for (scale, row) in scales.iter().zip(rows) {
        for lane in 0..LANES {
            sum[lane] = scale.mul_add(row[lane], sum[lane]);
        }
    }
    sum
}

#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl", "x86_64+avx2+fma"))]
fn search<const RANK: usize, const CHOOSE: bool>(
    model: &LowRank,
    vectors: &[f64],
    belief: &[f64],
    action: usize,
    chosen: &mut Vec<(usize, usize)>,
) -> f64 {
    let vectors: Vec<f32> = vectors.iter().map(|&value| value as f32).collect();
    let belief: [f32; RANK] = from_fn(|axis| belief[axis] as f32);
    let operators = model.operators.as_chunks::<RANK>().0[action * model.guards.len()..].chunks(1 + RANK);
    let mut totals = [0.0f32; LANES];
    for (rows, guard) in operators.zip(model.guards.chunks(1 + RANK)) {
        let probability = combine(&belief, &rows[0]);
        let scale: Lanes = from_fn(|lane| 1.0 / probability[lane]);
        let (mut next, mut gap) = ([[0.0; LANES]; RANK], [0.0f32; LANES]);
        for axis in 0..RANK {
            next[axis] = combine(&belief, &rows[1 + axis]);
            for lane in 0..LANES {
                next[axis][lane] *= scale[lane];
                gap[lane] += (next[axis][lane] - guard[1 + axis][lane]).powi(2);
            }
        }
        let trusted: [u32; LANES] = from_fn(|lane| {
            u32::from((probability[lane] > model.negligible) & (gap[lane] <= guard[0][lane])).wrapping_neg()
        });
        for (next, anchor) in next.iter_mut().zip(&guard[1..]) {
            // Masks, because the compiler would make branches of a choice.
            for lane in 0..LANES {
                next[lane] =
                    f32::from_bits(next[lane].to_bits() & trusted[lane] | anchor[lane].to_bits() & !trusted[lane]);
            }
        }
        let (mut best, mut places) = ([f32::MIN; LANES], [0u32; LANES]);
        for (vector, place) in vectors.as_chunks::<RANK>().0.iter().zip(0u32..) {
            let scores = combine(vector, &next);
            for lane in 0..LANES {
                if CHOOSE {
                    places[lane] = if scores[lane] > best[lane] { place } else { places[lane] };
                }
                best[lane] = if scores[lane] > best[lane] { scores[lane] } else { best[lane] };
            }
        }
        for lane in 0..LANES {
            totals[lane] += probability[lane] * best[lane];
        }
        if CHOOSE {
            chosen.extend((chosen.len()..).zip(places.map(|place| place as usize)));
        }
    }
    totals.iter().map(|&total| f64::from(total)).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Tpsr;
    use crate::simd::dot;
    use psr_gym_core::Seed;

    #[test]
    fn the_search_equals_brute_force_at_every_rank() {
        let rng = &mut Seed::new(0).rng();
        for rank in 1..=MOST_RANK {
            let (actions, symbols) = (2, 70);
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
            let (search, belief, mut chosen) = (LowRank::new(&model).unwrap(), Belief::dense(state.clone()), vec![]);
            search.choose(&vectors, &belief, 1, &mut chosen);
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
            assert!(chosen.len() == symbols && (search.future(&vectors, &belief, 1) - future).abs() < 1e-3);
        }
    }
}
