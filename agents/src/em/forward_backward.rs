//! The expectation step, one episode at a time, with a row of states in vector registers.
//!
//! With `uₜ = αₜ ⊙ R(rₜ)` the forward step is `αₜ₊₁ = (Tᵀuₜ) ⊙ O(oₜ) / cₜ`. With `wₜ = βₜ₊₁ ⊙ O(oₜ) / cₜ`
//! the backward step is `βₜ = R(rₜ) ⊙ T wₜ`, and the expected transitions are `T ⊙ uₜ wₜᵀ`.

use super::{Parameters, Tables};
use crate::sequences::Track;
use psr_gym_planning::simd::total;
use std::array::from_fn;

/// Counts move from single to double precision after about this many steps.
const FLUSH_STEPS: usize = 32_768;
/// Smaller probabilities become 0 before they can become denormal numbers, which are slow.
const TINY: f32 = 1e-14;

/// Is shown `α` and `β` of every state before a step, scaled so that `α·β = 1`.
pub type Visitor<'a> = &'a mut dyn FnMut(&[f32], &[f32]);

/// The log-likelihood of `tracks`. Their expected counts are added to `counts`.
pub fn expect(model: &Parameters, tracks: &[Track], threshold: f32, counts: Option<&mut Tables<f64>>) -> f64 {
    pass_for(model, threshold > 0.0)(model, tracks, threshold.max(TINY), counts, None)
}

/// Shows `visit` every step of `tracks`, with no state skipped.
pub fn each_step(model: &Parameters, tracks: &[Track], visit: Visitor) {
    pass_for(model, false)(model, tracks, -1.0, Some(&mut model.zero_counts()), Some(visit));
}

type Pass = fn(&Parameters, &[Track], f32, Option<&mut Tables<f64>>, Option<Visitor>) -> f64;

fn pass_for(model: &Parameters, may_skip: bool) -> Pass {
    // Up to 32 states, skipping the improbable ones costs more than it saves.
    match (model.width, may_skip) {
        (8, _) => run::<8, false>,
        (16, _) => run::<16, false>,
        (24, _) => run::<24, false>,
        (32, _) => run::<32, false>,
        (48, _) => run::<48, true>,
        (64, false) => run::<64, false>,
        (64, true) => run::<64, true>,
        (96, _) => run::<96, true>,
        (128, _) => run::<128, true>,
        (160, _) => run::<160, true>,
        (224, _) => run::<224, true>,
        (320, _) => run::<320, true>,
        _ => run::<512, true>,
    }
}

#[inline(always)]
fn sum<const WIDTH: usize>(row: &[f32; WIDTH]) -> f32 {
    total(row.as_chunks::<8>().0.iter().fold([0.0; 8], |sums, eight| from_fn(|lane| sums[lane] + eight[lane])))
}

/// `sum += scale · row`
#[inline(always)]
fn add_scaled<const WIDTH: usize>(sum: &mut [f32; WIDTH], scale: f32, row: &[f32; WIDTH]) {
    for at in 0..WIDTH {
        sum[at] = scale.mul_add(row[at], sum[at]);
    }
    // Without this the compiler vectorises a loop over rows instead, with gathers, and several times slower.
    std::hint::black_box(());
}

/// For a width that is a multiple of 16.
#[inline(always)]
fn dot<const WIDTH: usize>(left: &[f32; WIDTH], right: &[f32; WIDTH]) -> f32 {
    let mut lanes = [0.0; 16];
    for (left, right) in left.as_chunks::<16>().0.iter().zip(right.as_chunks::<16>().0) {
        lanes = from_fn(|lane| left[lane].mul_add(right[lane], lanes[lane]));
    }
    sum(&lanes)
}

#[inline(always)]
fn times<const WIDTH: usize>(left: &[f32; WIDTH], right: &[f32; WIDTH], scale: f32) -> [f32; WIDTH] {
    let mut product = [0.0; WIDTH];
    for at in 0..WIDTH {
        product[at] = left[at] * right[at] * scale;
    }
    product
}

/// `Σᵢ scalesᵢ · rowsᵢ`, in two halves so that the additions overlap.
#[inline(always)]
fn combine<const WIDTH: usize>(scales: &[f32; WIDTH], rows: &[[f32; WIDTH]; WIDTH]) -> [f32; WIDTH] {
    let (mut even, mut odd) = ([0.0; WIDTH], [0.0; WIDTH]);
    for pair in 0..WIDTH / 2 {
        add_scaled(&mut even, scales[2 * pair], &rows[2 * pair]);
        add_scaled(if WIDTH <= 32 { &mut odd } else { &mut even }, scales[2 * pair + 1], &rows[2 * pair + 1]);
    }
    add_scaled(&mut even, 1.0, &odd);
    even
}

/// If `SPARSE`, each step visits only the states above `threshold`; once a model has learned anything, they are few.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw", "x86_64+avx2+fma"))]
fn run<const WIDTH: usize, const SPARSE: bool>(
    model: &Parameters,
    tracks: &[Track],
    threshold: f32,
    mut counts: Option<&mut Tables<f64>>,
    mut visit: Option<Visitor>,
) -> f64 {
    let states = model.states;
    let [starts, transitions, emissions, outcomes, _] = model.tables.parts().map(|part| part.as_chunks::<WIDTH>().0);
    // For the dense pass: `[actions, 2, WIDTH, WIDTH]`, each T and its transpose, padded.
    let mut square = vec![[0.0; WIDTH]; if SPARSE { 0 } else { model.actions * 2 * WIDTH }];
    for (row, next) in (0..square.len().min(transitions.len())).flat_map(|row| (0..states).map(move |next| (row, next)))
    {
        square[row / states * 2 * WIDTH + row % states][next] = transitions[row][next];
        square[(row / states * 2 + 1) * WIDTH + next][row % states] = transitions[row][next];
    }
    let square = square.as_chunks::<WIDTH>().0;
    let mut recent: Option<Tables<f32>> = counts.as_ref().map(|counts| counts.zeros());
    // Each step's u: whole if dense, else its entries, which end at `ends`. And each step's 1 / c.
    let (mut rows, mut entries, mut ends, mut scales) = (Vec::new(), Vec::<(u32, f32)>::new(), Vec::new(), Vec::new());
    let (mut likelihood, mut product, mut unflushed) = (0.0, 1.0f64, 0);

    for (track, number) in tracks.iter().zip(1..) {
        let start_row = usize::from(!track.from_reset);
        let first_row = track.first_symbol.map(|symbol| model.emission_row(model.actions, symbol));
        let mut alpha = first_row.map_or(starts[start_row], |row| times(&starts[start_row], &emissions[row], 1.0));
        let mut scale = 1.0 / sum(&alpha).max(1e-30);
        product *= f64::from(scale);
        rows.clear();
        entries.clear();
        ends.clear();
        scales.clear();
        for event in track.events {
            let action = usize::from(event.action);
            let mut leaving = times(&alpha, &outcomes[event.outcome as usize], scale);
            let mut arriving = [0.0; WIDTH];
            if SPARSE {
                let (floor, first) = (threshold * sum(&leaving), entries.len());
                for (masses, block) in leaving.chunks(64).zip(0..) {
                    let mut mask =
                        masses.iter().zip(0..).fold(0u64, |mask, (&mass, lane)| mask | u64::from(mass > floor) << lane);
                    while mask != 0 {
                        entries.push((64 * block + mask.trailing_zeros(), masses[mask.trailing_zeros() as usize]));
                        mask &= mask - 1;
                    }
                }
                // A threshold below 0 lets in the padding too.
                entries.truncate(first + states);
                let table = &transitions[action * states..][..states];
                entries[first..]
                    .iter()
                    .for_each(|&(state, mass)| add_scaled(&mut arriving, mass, &table[state as usize]));
                ends.push(entries.len());
            } else {
                leaving.iter_mut().for_each(|mass| *mass = if *mass > 1e-20 { *mass } else { 0.0 });
                arriving = combine(&leaving, &square[2 * action]);
                rows.push(leaving);
            }
            alpha = times(&arriving, &emissions[model.emission_row(action, event.symbol)], 1.0);
            scale = 1.0 / sum(&alpha).max(1e-30);
            scales.push(scale);
            product *= f64::from(scale);
            if product > 1e200 {
                likelihood -= std::mem::replace(&mut product, 1.0).ln();
            }
        }

        let (Some(recent), Some(counts)) = (&mut recent, &mut counts) else { continue };
        // `posterior` is that of the state after the step at hand.
        let (mut beta, mut posterior) = ([1.0; WIDTH], times(&alpha, &[1.0; WIDTH], scale));
        for (step, event) in track.events.iter().enumerate().rev() {
            let [_, pairs, emitted, classes, rewards] = recent.parts_mut().map(|part| part.as_chunks_mut::<WIDTH>().0);
            let (action, outcome) = (usize::from(event.action), event.outcome as usize);
            let (row, pairs) = (model.emission_row(action, event.symbol), &mut pairs[action * states..][..states]);
            add_scaled(&mut emitted[row], 1.0, &posterior);
            let mut arriving = times(&beta, &emissions[row], scales[step]);
            arriving.iter_mut().for_each(|weight| *weight = if *weight > TINY { *weight } else { 0.0 });
            if SPARSE {
                (beta, posterior) = ([0.0; WIDTH], [0.0; WIDTH]);
                for &(state, mass) in &entries[if step == 0 { 0 } else { ends[step - 1] }..ends[step]] {
                    let state = state as usize;
                    let onward = dot(&transitions[action * states + state], &arriving);
                    add_scaled(&mut pairs[state], mass, &arriving);
                    (beta[state], posterior[state]) = (outcomes[outcome][state] * onward, mass * onward);
                    classes[outcome][state] += mass * onward;
                }
            } else {
                let onward = combine(&arriving, &square[2 * action + 1]);
                pairs.iter_mut().zip(&rows[step]).for_each(|(pair, &mass)| add_scaled(pair, mass, &arriving));
                (beta, posterior) = (times(&outcomes[outcome], &onward, 1.0), times(&rows[step], &onward, 1.0));
                add_scaled(&mut classes[outcome], 1.0, &posterior);
            }
            if let Some(visit) = &mut visit {
                let alpha: [f32; WIDTH] = from_fn(|state| posterior[state] / beta[state].max(f32::MIN_POSITIVE));
                visit(&alpha[..states], &beta[..states]);
            }
            if event.reward != 0.0 {
                add_scaled(&mut rewards[action], event.reward, &posterior);
            }
            unflushed += 1;
            if unflushed == FLUSH_STEPS {
                unflushed = 0;
                flush(model, recent, counts);
            }
        }
        let [started, _, emitted, ..] = recent.parts_mut().map(|part| part.as_chunks_mut::<WIDTH>().0);
        add_scaled(&mut started[start_row], 1.0, &posterior);
        first_row.into_iter().for_each(|row| add_scaled(&mut emitted[row], 1.0, &posterior));
        if number == tracks.len() {
            flush(model, recent, counts);
        }
    }
    likelihood - product.ln()
}

fn flush(model: &Parameters, recent: &mut Tables<f32>, counts: &mut Tables<f64>) {
    recent.transitions.iter_mut().zip(&model.tables.transitions).for_each(|(pair, p)| *pair *= p);
    for (total, recent) in counts.parts_mut().into_iter().zip(recent.parts_mut()) {
        total.iter_mut().zip(recent).for_each(|(total, recent)| *total += f64::from(std::mem::take(recent)));
    }
}
