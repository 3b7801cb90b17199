//! An HMM's states given a whole episode: their probabilities (forward-backward), and the likeliest path (Viterbi).

use super::{Belief, Filter, Hmm, OperatorModel};
use crate::simd::argmax;
use std::collections::BTreeMap;
use std::ops::Range;

/// What is known of one step.
#[derive(Clone)]
pub struct Sighting {
    /// If it is unknown, all count alike.
    pub action: Option<usize>,
    /// The step showed one of these.
    pub symbols: Range<usize>,
}

/// One moment of an episode, in hindsight.
pub struct Smoothed {
    pub belief: Belief,
    /// The state at this moment on the likeliest path, which need not be the likeliest of `belief`.
    pub likeliest: usize,
}

/// One moment, given the steps before it.
struct Column {
    belief: Belief,
    /// The chance of the step that led here. It is 0 at the start, and where the model held that step impossible.
    chance: f64,
    /// For each state of the belief: the log probability of the best path to it, and that path's place in the column before.
    best_paths: Vec<(f64, usize)>,
}

impl Column {
    fn starting(belief: Belief) -> Self {
        Self { best_paths: belief.values.iter().map(|chance| (chance.ln(), 0)).collect(), belief, chance: 0.0 }
    }

    fn end_of_best_path(&self) -> usize {
        argmax(self.best_paths.iter().map(|path| path.0))
    }
}

impl Hmm {
    /// The start, and the moment after each of `steps`. As in filtering, an impossible step starts a new chain.
    pub fn smooth(&self, start: Belief, steps: &[Sighting]) -> Vec<Smoothed> {
        let mut columns = vec![Column::starting(start)];
        for step in steps {
            columns.push(self.forward(&columns[columns.len() - 1], step));
        }

        let last = &columns[steps.len()];
        let (mut hindsight, mut place) = (last.belief.clone(), last.end_of_best_path());
        let mut moments = vec![Smoothed { belief: hindsight.clone(), likeliest: hindsight.support[place] as usize }];
        for (pair, step) in columns.windows(2).zip(steps).rev() {
            let (before, after) = (&pair[0], &pair[1]);
            (hindsight, place) = match after.chance > 0.0 {
                true => (self.backward(before, step, after, &hindsight), after.best_paths[place].1),
                false => (before.belief.clone(), before.end_of_best_path()),
            };
            moments.push(Smoothed { belief: hindsight.clone(), likeliest: hindsight.support[place] as usize });
        }
        moments.reverse();
        moments
    }

    fn forward(&self, before: &Column, step: &Sighting) -> Column {
        // For each next state: its mass, and the best path to it.
        let mut reached = BTreeMap::<usize, (f64, (f64, usize))>::new();
        for (place, (state, chance)) in before.belief.entries().enumerate() {
            for (next, weight) in self.moves(state, step).into_iter().filter(|&(_, weight)| chance * weight > 1e-300) {
                let (mass, best) = reached.entry(next).or_insert((0.0, (f64::NEG_INFINITY, place)));
                let path = before.best_paths[place].0 + weight.ln();
                *mass += chance * weight;
                if path > best.0 {
                    *best = (path, place);
                }
            }
        }
        if reached.is_empty() {
            return Column::starting(self.anchor(step.symbols.start));
        }
        let chance: f64 = reached.values().map(|entry| entry.0).sum();
        let belief = Belief::sparse(reached.iter().map(|(&state, entry)| (state, entry.0 / chance)));
        Column { belief, chance, best_paths: reached.values().map(|entry| entry.1).collect() }
    }

    /// `γ(s) = α(s) Σ_s' P(s', o | s, a) γ'(s') / (α'(s') P(o))`, where `α` is filtered, `γ` is smoothed and `γ'` is `hindsight`.
    fn backward(&self, before: &Column, step: &Sighting, after: &Column, hindsight: &Belief) -> Belief {
        let smoothed = |(state, chance): (usize, f64)| {
            let share = |(next, weight): (usize, f64)| {
                let place = after.belief.support.binary_search(&(next as u32)).ok()?;
                Some(chance * weight / (after.belief.values[place] * after.chance) * hindsight.values[place])
            };
            (state, self.moves(state, step).into_iter().filter_map(share).sum())
        };
        Belief::sparse(before.belief.entries().map(smoothed))
    }

    /// `P(s', o | s, a)` for each next state, in order.
    fn moves(&self, state: usize, step: &Sighting) -> Vec<(usize, f64)> {
        let actions = step.action.map_or(0..self.action_count(), |known| known..known + 1);
        let mut moves = Vec::new();
        for action in actions {
            for &(next, moved) in self.model.transitions(action, state) {
                let row = self.model.observations(action, next);
                let from_first = &row[row.partition_point(|seen| seen.0 < step.symbols.start)..];
                let shown: f64 =
                    from_first.iter().take_while(|seen| seen.0 < step.symbols.end).map(|seen| seen.1).sum();
                moves.push((next, moved * shown));
            }
        }
        moves.sort_by_key(|entry| entry.0);
        moves.chunk_by(|a, b| a.0 == b.0).map(|same| (same[0].0, same.iter().map(|entry| entry.1).sum())).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_core::{Problem, Seed, Space, TabularModel};

    #[test]
    fn smoothing_agrees_with_listing_every_path_also_across_gaps() {
        let rng = &mut Seed::new(0).rng();
        let mut row = |_| {
            let weights = [rng.uniform(), rng.uniform(), rng.uniform()];
            weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).enumerate().collect::<Vec<_>>()
        };
        let rows: Vec<_> = (0..13).map(&mut row).collect();
        let builder = TabularModel::builder(0..3, Problem::new(0..2, Space::named(0..3), 0.9)).start(rows[12].clone());
        let model = builder.build(|a, s| rows[3 * a + s].clone(), |a, s| rows[6 + 3 * a + s].clone(), |_, _, _| 0.0);
        let hmm = Hmm::exact(model.unwrap());
        let steps = [(Some(0), 2..3), (Some(1), 0..3), (None, 1..2), (Some(1), 0..1), (Some(0), 0..1)]
            .map(|(action, symbols)| Sighting { action, symbols });

        let path_of = |number: usize| (0..6).map(|time| number / 3usize.pow(time) % 3).collect::<Vec<_>>();
        let chance = |path: &[usize]| {
            let of_step = |(step, ends): (&Sighting, &[usize])| {
                let shown = |a: usize| step.symbols.clone().map(|seen| rows[6 + 3 * a + ends[1]][seen].1).sum::<f64>();
                let actions = (0..2).filter(|&a| step.action.is_none_or(|known| known == a));
                actions.map(|a| rows[3 * a + ends[0]][ends[1]].1 * shown(a)).sum::<f64>()
            };
            rows[12][path[0]].1 * steps.iter().zip(path.windows(2)).map(of_step).product::<f64>()
        };
        let chances: Vec<f64> = (0..729).map(|number| chance(&path_of(number))).collect();
        let best = path_of(argmax(chances.iter().copied()));
        for (time, moment) in hmm.smooth(hmm.start_belief(), &steps).iter().enumerate() {
            assert_eq!(moment.likeliest, best[time]);
            for (state, found) in moment.belief.entries() {
                let through: f64 =
                    (0..729).filter(|&number| path_of(number)[time] == state).map(|at| chances[at]).sum();
                assert!((found - through / chances.iter().sum::<f64>()).abs() < 1e-12);
            }
        }
    }
}
