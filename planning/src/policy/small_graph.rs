//! The smallest policy graph that is worth about as much as a plan, in any learned model.
//!
//! The plan is simulated, and the vectors that it uses most become nodes: one, then two, and so on, until the graph is
//! faithful. Here an observation that has no edge leaves the graph at the same node.

use super::{GraphNode, Member, PolicyGraph};
use crate::model::{Belief, Filter};
use crate::simd::{add_scaled, argmax};
use psr_gym_core::Seed;
use std::collections::BTreeMap;

const MOST_NODES: usize = 16;
/// The numbers of vectors to try. Many make a small graph if some turn out to act alike.
const SIZES: [usize; 16] = [1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 26, 32, 40];
/// A faithful graph loses at most this share of what the plan gains over repeating one action.
const MOST_LOSS: f64 = 0.03;
/// An observation that is rarer than this at a node gets no edge.
const RAREST_EDGE: f64 = 0.01;

const SIMULATED_STEPS: usize = 4_000;
/// An episode is simulated until the discount has fallen to this.
const LEAST_WEIGHT: f64 = 0.05;
/// Values are iterated until their error is this share of their size, and all graphs together get this many multiplications.
const VALUE_ERROR: f64 = 1e-6;
const MOST_WORK: usize = 2_000_000_000;

/// What the search works from.
struct Search<'a> {
    member: &'a Member,
    discount: f64,
    /// The symbol at each reset, if there is one, with the belief that it gives.
    starts: Vec<(Option<usize>, Belief)>,
    /// The beliefs that the plan meets, each after its discount.
    visits: Vec<(f64, Belief)>,
    work: usize,
}

/// The graph if there is one, and the plan's value. Each of `first_symbols` is what one reset showed, and there is at least one.
pub fn small_graph(member: &Member, discount: f64, first_symbols: &[Option<usize>]) -> (Option<PolicyGraph>, f64) {
    let start = |&symbol: &Option<usize>| {
        let weights = symbol.map(|symbol| [(symbol as u32, 1.0)]);
        (symbol, member.model.filter().first_state(weights.as_ref().map(|weights| &weights[..])))
    };
    let starts: Vec<_> = first_symbols.iter().map(start).collect();
    let planned = starts.iter().map(|start| member.vectors.best_at(&start.1, 0).1).sum::<f64>() / starts.len() as f64;
    let mut search = Search { member, discount, starts, visits: Vec::new(), work: 0 };
    (search.smallest_faithful(planned), planned)
}

impl Search<'_> {
    fn model(&self) -> &dyn Filter {
        self.member.model.filter()
    }

    fn smallest_faithful(&mut self, planned: f64) -> Option<PolicyGraph> {
        let mut blind = f64::MIN;
        for action in 0..self.model().action_count() {
            let nodes = vec![GraphNode { action, edges: BTreeMap::new() }];
            let starts = self.starts.iter().map(|start| (start.0, 0)).collect();
            blind = blind.max(self.value(&PolicyGraph { nodes, starts, value: 0.0 }).unwrap_or(f64::MIN));
        }
        if blind == f64::MIN {
            return None;
        }
        let least = planned - MOST_LOSS * (planned - blind).max(0.0) - 10.0 * VALUE_ERROR * planned.abs();

        let used = self.simulate();
        for size in SIZES.into_iter().take_while(|&size| size < 2 * used.len()) {
            let mut graph = self.graph_of(&used[..size.min(used.len())]).without_twins();
            if let Some(value) =
                (graph.nodes.len() <= MOST_NODES).then(|| self.value(&graph)).flatten().filter(|&value| value >= least)
            {
                graph.starts.sort_unstable();
                graph.starts.dedup();
                return Some(PolicyGraph { value, ..graph });
            }
        }
        None
    }

    /// Fills `visits`, and gives the vectors that were best at them, the most used first.
    fn simulate(&mut self) -> Vec<usize> {
        let (Member { vectors, model, encoder, .. }, rng) = (self.member, &mut Seed::new(0).rng());
        let (mut uses, mut chances) = (BTreeMap::<usize, f64>::new(), Vec::new());
        while self.visits.len() < SIMULATED_STEPS {
            let (mut belief, mut weight) = (self.starts[rng.below(self.starts.len())].1.clone(), 1.0);
            while weight > LEAST_WEIGHT && self.visits.len() < SIMULATED_STEPS {
                let vector = vectors.best_at(&belief, 0).0;
                *uses.entry(vector).or_default() += weight;
                self.visits.push((weight, belief.clone()));

                model.filter().symbol_probabilities(&belief, vectors.action(vector), &mut chances);
                let symbol = rng.weighted(chances.iter().copied());
                if symbol >= encoder.symbols() {
                    break;
                }
                model.filter().update(&mut belief, vectors.action(vector), &[(symbol as u32, 1.0)]);
                weight *= self.discount;
            }
        }
        let mut used: Vec<usize> = uses.keys().copied().collect();
        used.sort_by(|a, b| uses[b].total_cmp(&uses[a]));
        used
    }

    /// A node for each of the `chosen` vectors that can be reached, with the edges that suit its mean belief.
    fn graph_of(&self, chosen: &[usize]) -> PolicyGraph {
        let (vectors, model) = (&self.member.vectors, self.model());
        let best = |belief: &Belief| argmax(chosen.iter().map(|&vector| belief.dot(vectors.vector(vector))));
        let mut sums = vec![(0.0, vec![0.0; model.dimension()]); chosen.len()];
        for (weight, belief) in &self.visits {
            let (total, sum) = &mut sums[best(belief)];
            *total += weight;
            add_scaled(sum, *weight, &belief.to_dense(model.dimension()));
        }

        // For each node, its place among the chosen.
        let mut places = Vec::new();
        let node_at = |belief: &Belief, places: &mut Vec<usize>| {
            let place = best(belief);
            places.iter().position(|&known| known == place).unwrap_or_else(|| {
                places.push(place);
                places.len() - 1
            })
        };
        let starts = self.starts.iter().map(|(symbol, belief)| (*symbol, node_at(belief, &mut places))).collect();
        let (mut nodes, mut chances) = (Vec::new(), Vec::new());
        while let Some(&place) = places.get(nodes.len()) {
            let (action, (total, sum)) = (vectors.action(chosen[place]), &sums[place]);
            let typical = Belief::dense(sum.iter().map(|value| value / total.max(f64::MIN_POSITIVE)).collect());
            model.symbol_probabilities(&typical, action, &mut chances);
            let symbols = self.member.encoder.symbols();
            // Merged symbols share their class's chance, so the limit falls with their number.
            let common = (0..symbols).filter(|&symbol| chances[symbol] >= RAREST_EDGE.min(0.1 / symbols as f64));
            let edge = |symbol: usize| {
                let mut next = typical.clone();
                model.update(&mut next, action, &[(symbol as u32, 1.0)]);
                (symbol, node_at(&next, &mut places))
            };
            nodes.push(GraphNode { action, edges: common.map(edge).collect() });
        }
        PolicyGraph { nodes, starts, value: 0.0 }
    }

    /// Iterates `α_n = η_a + γ Σ_o B_aoᵀ α_next(n, o)`. Gives nothing if that does not settle, as it may not in a TPSR.
    fn value(&mut self, graph: &PolicyGraph) -> Option<f64> {
        let model = self.member.model.filter();
        let mut values = vec![vec![0.0; model.dimension()]; graph.nodes.len()];
        while self.work < MOST_WORK {
            let (mut change, mut size) = (0.0f64, 0.0f64);
            for (number, GraphNode { action, edges }) in graph.nodes.iter().enumerate().rev() {
                let after = |symbol| &values[edges.get(&symbol).copied().unwrap_or(number)][..];
                let (future, work) =
                    model.back_project(*action, &(0..model.observation_count()).map(after).collect::<Vec<_>>());
                self.work += work + 1_000;
                for ((value, reward), future) in values[number].iter_mut().zip(model.reward_vector(*action)).zip(future)
                {
                    let new = reward + self.discount * future;
                    (change, size, *value) = (change.max((new - *value).abs()), size.max(new.abs()), new);
                }
            }
            if size > 1e100 {
                return None;
            }
            if change <= VALUE_ERROR * (1.0 - self.discount) * size {
                let at_starts = self.starts.iter().zip(&graph.starts).map(|(start, node)| start.1.dot(&values[node.1]));
                return Some(at_starts.sum::<f64>() / self.starts.len() as f64);
            }
        }
        None
    }
}
