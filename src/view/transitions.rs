//! The transitions of an HMM that matter. Wear may have a chance of 2% a step, and still be the whole story.

use super::drawing::Arrow;
use super::lumping::Lumped;
use super::terms;
use crate::pages::{Table, percent};
use psr_gym_core::Problem;
use std::collections::BTreeMap;

pub const EXPLANATION: &str = "An arrow gives the chance of that move in one step, if the action is taken in the state where it starts. \
    The main ways into and out of each state are drawn, however rare, and so are the moves that gain or cost the most.";

/// A move matters if it has this share of the entries to a state, of the exits from one, or of what those gain and cost.
const LEAST_SHARE: f64 = 0.2;
/// It must also be expected this often in the episodes, unless it is the main way in or out, or it may be an artefact of smoothing.
const FEWEST_TIMES: f64 = 1.0;
/// Fewer visits than this are only the prior's.
const UNTRIED: f64 = 1e-3;
const MOST_MOVES: usize = 20;

/// Between two places among the drawn states.
pub struct Move {
    from: usize,
    to: usize,
    action: usize,
    chance: f64,
    /// How often it happened in the episodes, in expectation.
    times: f64,
}

/// Among the `drawn` states.
pub fn that_matter(states: &Lumped, drawn: &[usize]) -> Vec<Move> {
    let Lumped { model, visits, .. } = states;
    let values: Vec<f64> = drawn.iter().map(|&state| states.value(state)).collect();
    let mut moves = Vec::new();
    for (action, visits) in visits.iter().enumerate() {
        for (from, &state) in drawn.iter().enumerate().filter(|&(_, &state)| visits[state] > UNTRIED) {
            for &(next, chance) in model.transitions(action, state).iter().filter(|&&(next, _)| next != state) {
                let to = drawn.iter().position(|&other| other == next);
                moves.extend(to.map(|to| Move { from, to, action, chance, times: visits[state] * chance }));
            }
        }
    }

    let stake = |own: &Move| own.times * (values[own.to] - values[own.from]).abs();
    let importance = |own: &Move| {
        let exits = || moves.iter().filter(|other| other.from == own.from);
        let entries = || moves.iter().filter(|other| other.to == own.to);
        let is_main = exits().all(|other| other.times <= own.times) || entries().all(|other| other.times <= own.times);
        let shares = [
            own.times / exits().map(|other| other.times).sum::<f64>(),
            own.times / entries().map(|other| other.times).sum::<f64>(),
            stake(own) / exits().map(stake).sum::<f64>(),
        ];
        match (is_main, own.times >= FEWEST_TIMES) {
            (true, _) => 1.0 + shares[0],
            (false, true) => shares.into_iter().fold(0.0, f64::max),
            (false, false) => 0.0,
        }
    };
    let importances: Vec<f64> = moves.iter().map(importance).collect();
    let mut ranked: Vec<_> = moves.into_iter().zip(importances).filter(|&(_, share)| share >= LEAST_SHARE).collect();
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1));

    let mut kept: Vec<Move> = ranked.into_iter().take(MOST_MOVES).map(|(own, _)| own).collect();
    kept.sort_by_key(|own| (own.from, own.action, own.to));
    kept
}

pub fn arrows(moves: &[Move], problem: &Problem) -> Vec<Arrow> {
    let mut labels = BTreeMap::<(usize, usize), Vec<_>>::new();
    for &Move { from, to, action, chance, .. } in moves {
        let line = (format!("if {}", terms::action(problem, action)), format!(": {}", percent(chance)));
        labels.entry((from, to)).or_default().push(line);
    }
    labels.into_iter().map(|((from, to), lines)| Arrow { from, to, lines }).collect()
}

pub fn table(moves: &[Move], states: &Lumped, drawn: &[usize], problem: &Problem) -> Table {
    let mut table = Table::new(&["from", "action", "to", "chance in one step"], 3);
    for &Move { from, to, action, chance, .. } in moves {
        let [from, to] = [from, to].map(|place| states.name(drawn[place]));
        table.rows.push(vec![from, terms::action(problem, action), to, percent(chance)]);
    }
    table
}
