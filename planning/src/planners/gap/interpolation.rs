//! Bounding the value of a belief by those of others.
//!
//! The optimal value is convex. So if `b = Σ λᵢ bᵢ + r` with no negative `λᵢ` or `r(s)`, it is at most
//! `Σ λᵢ U(bᵢ)` plus the informed bound of `r`. With one `bᵢ` that is the sawtooth bound, and with all it is a linear
//! programme. Here the sawtooth bound picks a few, and the programme is solved over those.

use crate::model::Belief;
use crate::planners::points::Point;
use crate::planners::simplex::{Packing, pack};

/// The beliefs that enter the programme.
const SHORTLIST: usize = 12;
/// A belief that lowers the sawtooth bound by less than this share of what the best does is left out.
const WEAKEST_SHARE: f32 = 0.05;
/// The entries of a belief that are kept beside it in the index, since they rule most beliefs out.
const SAMPLED: usize = 8;
/// A node is left out if it would have to be scaled down by more than this to fit into the belief.
const GREATEST_RATIO: f32 = 1e15;

/// The beliefs with known bounds, each listed under its likeliest state. Only those under a query's states can be part of it.
pub struct Index {
    lists: Vec<Vec<Listing>>,
    /// For each belief, its list and its place in that.
    places: Vec<(u32, u32)>,
    /// Gains are kept as multiples of this, so that single precision can hold them on any scale.
    unit: f64,
}

struct Listing {
    states: [u32; SAMPLED],
    chances: [f32; SAMPLED],
    /// How far its bound is below that of the corners.
    gain: f32,
    node: u32,
}

/// The space that one thread works in.
#[derive(Default)]
pub struct Interpolator {
    /// `1 / b(s)` for every state. It is all infinite between calls.
    reciprocals: Vec<f32>,
    /// Each state's place in the query.
    rows: Vec<u32>,
    pub work: usize,
}

impl Index {
    /// `corners` are the bounds at the states.
    pub fn new(corners: &[f64]) -> Self {
        let unit = corners.iter().fold(f64::MIN_POSITIVE, |largest, corner| largest.max(corner.abs()));
        Self { lists: corners.iter().map(|_| Vec::new()).collect(), places: Vec::new(), unit }
    }

    /// Lists the next node.
    pub fn push(&mut self, belief: &Belief, gain: f64) {
        let size = belief.values.len();
        let mut order: Vec<usize> = (0..size).collect();
        order.sort_by(|&a, &b| belief.values[b].total_cmp(&belief.values[a]));
        // Spread over the likelier half, so that they do not all tell the same story.
        let sampled: [usize; SAMPLED] =
            std::array::from_fn(|at| order[at * size.min(SAMPLED.max(size * 3 / 4)) / SAMPLED]);
        let (states, chances) = (sampled.map(|at| belief.support[at]), sampled.map(|at| single(belief.values[at])));

        let list = &mut self.lists[states[0] as usize];
        list.push(Listing { states, chances, gain: (gain / self.unit) as f32, node: self.places.len() as u32 });
        self.places.push((states[0], list.len() as u32 - 1));
    }

    pub fn set_gain(&mut self, node: usize, gain: f64) {
        let (list, place) = self.places[node];
        self.lists[list as usize][place as usize].gain = (gain / self.unit) as f32;
    }
}

impl Interpolator {
    /// The weights `λᵢ` of nodes, and the rest `r` over the states of `belief`. `gain` is a node's, exactly.
    pub fn split(
        &mut self,
        belief: &Belief,
        index: &Index,
        points: &[Point],
        gain: impl Fn(usize) -> f64,
    ) -> (Vec<(u32, f64)>, Vec<f64>) {
        self.rows.resize(index.lists.len(), 0);
        belief.support.iter().zip(0..).for_each(|(&state, row)| self.rows[state as usize] = row);
        let nodes = self.shortlist(belief, index, points);
        self.solve(belief, &nodes, points, gain)
    }

    /// The weight of one node, and the rest. Its belief must have the same states.
    pub fn split_off(belief: &Belief, part: &Belief) -> (f64, Vec<f64>) {
        let weight = belief.values.iter().zip(&part.values).map(|(whole, part)| whole / part).fold(1.0, f64::min);
        (weight, belief.values.iter().zip(&part.values).map(|(whole, part)| (whole - weight * part).max(0.0)).collect())
    }

    /// The nodes that lower the sawtooth bound most, by `gain · min_s b(s) / bᵢ(s)`.
    fn shortlist(&mut self, belief: &Belief, index: &Index, points: &[Point]) -> Vec<u32> {
        self.reciprocals.resize(index.lists.len(), f32::INFINITY);
        belief.entries().for_each(|(state, chance)| self.reciprocals[state] = chance.recip().min(1e30) as f32);
        let reciprocals = &self.reciprocals;
        let ratio = |state: u32, chance: f32| chance * reciprocals[state as usize];
        let larger = |a: f32, b: f32| if a > b { a } else { b };

        // The likeliest states come first, since their lists soon raise the score to beat.
        let mut states: Vec<(usize, f64)> = belief.entries().filter(|entry| !index.lists[entry.0].is_empty()).collect();
        states.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        let (mut best, mut to_beat) = (Vec::<(f32, u32)>::new(), 1e-30);
        for list in states.iter().map(|&(state, _)| &index.lists[state]) {
            self.work += 16 * list.len();
            for listing in list.iter().rev() {
                if ratio(listing.states[0], listing.chances[0]) * to_beat >= listing.gain {
                    continue;
                }
                let mut worst = (0..SAMPLED).map(|at| ratio(listing.states[at], listing.chances[at])).fold(0.0, larger);
                if worst * to_beat >= listing.gain {
                    continue;
                }
                let own = &points[listing.node as usize].belief;
                for (states, chances) in own.support.chunks(16).zip(own.values.chunks(16)) {
                    worst = states
                        .iter()
                        .zip(chances)
                        .map(|(&state, &chance)| ratio(state, single(chance)))
                        .fold(worst, larger);
                    self.work += 80;
                    if worst * to_beat >= listing.gain {
                        break;
                    }
                }
                if worst * to_beat < listing.gain && worst < GREATEST_RATIO {
                    let score = listing.gain / worst;
                    best.insert(best.partition_point(|better| better.0 >= score), (score, listing.node));
                    best.truncate(SHORTLIST);
                    to_beat = if best.len() == SHORTLIST {
                        best[SHORTLIST - 1].0
                    } else {
                        larger(to_beat, WEAKEST_SHARE * best[0].0)
                    };
                }
            }
        }
        belief.support.iter().for_each(|&state| self.reciprocals[state as usize] = f32::INFINITY);
        self.work += 30 * belief.support.len();
        best.into_iter().map(|entry| entry.1).collect()
    }

    fn solve(
        &mut self,
        belief: &Belief,
        nodes: &[u32],
        points: &[Point],
        gain: impl Fn(usize) -> f64,
    ) -> (Vec<(u32, f64)>, Vec<f64>) {
        // Each row is divided by b(s), so that every limit is 1.
        let rows = belief.values.len();
        let mut columns = vec![0.0; nodes.len() * rows];
        for (column, &node) in columns.chunks_exact_mut(rows).zip(nodes) {
            for (state, chance) in points[node as usize].belief.entries() {
                let row = self.rows[state] as usize;
                column[row] = chance / belief.values[row];
            }
        }
        let gains = nodes.iter().map(|&node| gain(node as usize)).collect();
        let Packing { mut weights, pivots, .. } = pack(columns.clone(), gains, rows, 2 * nodes.len());
        self.work += (pivots + 12) * columns.len() + 500;

        // Whatever rounding did in the programme, the weights are scaled so that no state is overdrawn.
        let mut used = vec![0.0; rows];
        crate::simd::add_rows(&mut used, &weights, &columns);
        if used.iter().any(|share| !share.is_finite()) {
            return (Vec::new(), belief.values.clone());
        }
        let scale = 1.0 / used.iter().copied().fold(1.0, f64::max);
        weights.iter_mut().for_each(|weight| *weight *= scale);
        let rest =
            belief.values.iter().zip(used).map(|(chance, used)| chance * (1.0 - scale * used).max(0.0)).collect();
        (nodes.iter().copied().zip(weights).filter(|part| part.1 > 0.0).collect(), rest)
    }
}

/// A chance in single precision. It stays above 0, so that its state still rules out every belief that lacks it.
fn single(chance: f64) -> f32 {
    (chance as f32).max(f32::MIN_POSITIVE)
}
