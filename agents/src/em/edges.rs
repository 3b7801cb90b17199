//! Edge-emitting HMMs, or probabilistic automata: a step draws its symbol from `O(o | s, a)`, and then the next state
//! from `T(s' | s, a, o)`.
//!
//! Where what is seen also moves the state, such a model needs several times fewer states than one that emits from
//! them. EM fits it as it is, once the steps are [relabelled](Sequences::on_edges). It is kept as a TPSR, whose
//! operators are `B_ao = Tᵀ diag(O)`.

use super::Parameters;
use super::convert::FEWEST_RESETS;
use crate::sequences::Sequences;
use psr_gym_planning::model::Tpsr;
use psr_gym_planning::simd::add_scaled;

/// No two beliefs are so far apart, so the filter never draws one back to its anchor.
const RADIUS: f64 = 2.0;

/// `model` was fitted to `edges`, which are `sequences` relabelled. It has no rewards.
pub fn to_tpsr(model: &Parameters, edges: &Sequences, sequences: &Sequences) -> Tpsr {
    let (rank, actions, symbols) = (model.states, sequences.actions(), sequences.symbols());
    let row = |table: &[f32], at: usize| -> Vec<f64> {
        table[at * model.width..][..rank].iter().copied().map(f64::from).collect()
    };

    // The action after the last is the reset, and the symbols after the last are the end and a missing one.
    let mut chances = vec![vec![0.0; symbols + 2]; (actions + 1) * rank];
    for (edge, outcome) in edges.outcomes.iter().enumerate() {
        let of_action = &mut chances[usize::from(outcome.action) * rank..];
        let of_states = of_action.iter_mut().zip(row(&model.tables.outcomes, edge));
        of_states.for_each(|(chances, chance)| chances[usize::from(outcome.class)] = chance);
    }
    chances.iter_mut().for_each(share_out_missing);

    let mut operators = vec![0.0; (actions + 1) * symbols * rank * rank];
    let mut anchors = vec![0.0; symbols * rank];
    for (edge, outcome) in edges.outcomes.iter().enumerate() {
        let (action, symbol) = (usize::from(outcome.action), usize::from(outcome.class));
        for state in (0..rank).filter(|_| symbol < symbols) {
            let next = row(&model.tables.transitions, edge * rank + state);
            let place = ((action * symbols + symbol) * rank + state) * rank;
            add_scaled(&mut operators[place..][..rank], chances[action * rank + state][symbol], &next);
            add_scaled(&mut anchors[symbol * rank..][..rank], model.visits[edge * rank + state], &next);
        }
    }

    let usual = normalised(&(0..rank).map(|state| model.usage(state)).collect::<Vec<_>>(), &vec![1.0; rank]);
    let anchors: Vec<f64> = anchors.chunks(rank).flat_map(|anchor| normalised(anchor, &usual)).collect();
    let has_resets = sequences.resets() >= FEWEST_RESETS;
    let before_reset = if has_resets { row(&model.tables.starts, 0) } else { usual };
    let mut first_states = vec![0.0; symbols * rank];
    let mut start = vec![0.0; rank];
    let of_reset = operators.split_off(actions * symbols * rank * rank);
    for (symbol, first) in first_states.chunks_mut(rank).enumerate() {
        let moves = of_reset[symbol * rank * rank..].chunks(rank).zip(&before_reset);
        moves.for_each(|(next, &chance)| add_scaled(first, chance, next));
        add_scaled(&mut start, 1.0, first);
        first.copy_from_slice(&normalised(first, &anchors[symbol * rank..][..rank]));
    }

    Tpsr {
        rank,
        actions,
        symbols,
        start: normalised(&start, &before_reset),
        normalizer: vec![1.0; rank],
        operators,
        emissions: chances[..actions * rank].concat(),
        rewards: vec![0.0; actions * rank],
        reward_range: [0.0; 2],
        first_states,
        anchors,
        radii: vec![RADIUS; symbols],
    }
}

/// Takes off the last of `chances`, that of a missing symbol, and gives it to the symbols that are not the end.
fn share_out_missing(chances: &mut Vec<f64>) {
    let missing = chances.pop().unwrap_or(0.0);
    let known = chances.len() - 1;
    let total = chances[..known].iter().sum::<f64>().max(f64::MIN_POSITIVE);
    chances[..known].iter_mut().for_each(|chance| *chance += missing * (*chance / total));
}

/// `weights` over their sum, or the `fallback` if there is none.
fn normalised(weights: &[f64], fallback: &[f64]) -> Vec<f64> {
    let total: f64 = weights.iter().sum();
    if total > 0.0 { weights.iter().map(|weight| weight / total).collect() } else { fallback.to_vec() }
}
