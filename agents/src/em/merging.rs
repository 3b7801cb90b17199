//! Merging the states that a model has least need to tell apart (Petrov et al. 2006).

use super::{Parameters, Tables};
use crate::encoding::{Sequences, Track};
use psr_gym_planning::simd::{add_dots, add_rows, dot};

/// Ratios are multiplied for this many steps before their logarithm is taken, which single precision allows.
const RUN: usize = 8;

/// The model with up to `count` pairs of states merged: those whose loss of likelihood on `tracks` is least.
pub fn merge(
    model: &Parameters,
    sequences: &Sequences,
    tracks: &[Track],
    counts: &Tables<f64>,
    count: usize,
) -> Parameters {
    let (states, gains) = (model.states, gains(model, tracks));
    let mut pairs: Vec<(usize, usize)> = (0..states).flat_map(|i| (0..i).map(move |j| (i, j))).collect();
    pairs.sort_by(|a, b| gains[b.0 * states + b.1].total_cmp(&gains[a.0 * states + a.1]));
    let mut partners: Vec<usize> = (0..states).collect();
    let mut taken = vec![false; states];
    let mut left = count;
    for (i, j) in pairs {
        if left > 0 && !taken[i] && !taken[j] {
            (partners[i], taken[i], taken[j], left) = (j, true, true, left - 1);
        }
    }
    let kept: Vec<usize> = (0..states).filter(|&state| partners[state] == state).collect();
    let places: Vec<usize> = partners.iter().map(|partner| kept.partition_point(|state| state < partner)).collect();

    let mut merged = Parameters::blank(sequences, kept.len(), model.tied);
    let mut pooled = merged.zero_counts();
    for (part, (new, old)) in pooled.parts_mut().into_iter().zip(counts.parts()).enumerate() {
        for (row, cells) in old.chunks(model.width).enumerate() {
            let is_transition = part == 1;
            let row = if is_transition { row / states * kept.len() + places[row % states] } else { row };
            cells.iter().zip(&places).for_each(|(count, place)| new[row * merged.width + place] += count);
        }
    }
    merged.maximise(&pooled, sequences);
    merged
}

/// `[states, states]`, below the diagonal: the change in log-likelihood if two states were merged at
/// one step only, summed over the steps. With `α·β = 1` and shares `p`, a step's likelihood is
/// multiplied by `1 + (pᵢαⱼ − pⱼαᵢ)(βᵢ − βⱼ)`.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn gains(model: &Parameters, tracks: &[Track]) -> Vec<f32> {
    let states = model.states;
    let usage: Vec<f32> = (0..states).map(|state| model.usage(state) as f32 + 1e-3).collect();
    let shares: Vec<f32> = usage.iter().flat_map(|own| usage.iter().map(move |other| own / (own + other))).collect();
    let (mut gains, mut ratios) = (vec![0.0; states * states], vec![1.0f32; states * states]);
    let mut steps = 0;
    for track in tracks {
        each_step(model, track, |alpha, beta| {
            for i in 1..states {
                let (ratios, shares) = (&mut ratios[i * states..][..i], &shares[i * states..][..i]);
                let (own_alpha, own_beta, alpha, beta) = (alpha[i], beta[i], &alpha[..i], &beta[..i]);
                for j in 0..i {
                    let moved = shares[j] * (own_alpha + alpha[j]) - own_alpha;
                    ratios[j] *= (1.0 + moved * (own_beta - beta[j])).clamp(1e-3, 1e3);
                }
            }
            steps += 1;
            if steps % RUN == 0 {
                for at in (0..states).flat_map(|i| i * states..i * states + i) {
                    gains[at] += std::mem::replace(&mut ratios[at], 1.0).ln();
                }
            }
        });
    }
    gains
}

/// Calls `visit` with `α` and `β` of every state after each step, last first.
#[inline(always)]
fn each_step(model: &Parameters, track: &Track, mut visit: impl FnMut(&[f32], &[f32])) {
    let (states, width, tables) = (model.states, model.width, &model.tables);
    let weigh = |values: &mut [f32], table: &[f32], row: usize| {
        values.iter_mut().zip(&table[row * width..]).for_each(|(value, weight)| *value *= weight);
    };
    // The floor keeps products away from denormal numbers, which are slow.
    let rescale = |values: &mut [f32], total: f32| {
        values[..states].iter_mut().for_each(|value| *value = (*value / total.max(1e-30)).clamp(1e-9, 1e9));
    };
    let moves = |action: u16| &tables.transitions[usize::from(action) * states * width..][..states * width];
    let mut alpha = tables.starts[usize::from(!track.from_reset) * width..][..width].to_vec();
    let mut alphas = Vec::with_capacity(track.events.len());
    for event in track.events {
        weigh(&mut alpha, &tables.outcomes, event.outcome as usize);
        let leaving = std::mem::replace(&mut alpha, vec![0.0; width]);
        add_rows(&mut alpha, &leaving[..states], moves(event.action));
        weigh(&mut alpha, &tables.emissions, model.emission_row(event.action.into(), event.symbol));
        let total = alpha.iter().sum();
        rescale(&mut alpha, total);
        alphas.push(alpha.clone());
    }
    let mut beta = vec![1.0; width];
    for (event, alpha) in track.events.iter().zip(&alphas).rev() {
        let total = dot(alpha, &beta);
        rescale(&mut beta, total);
        visit(alpha, &beta);
        weigh(&mut beta, &tables.emissions, model.emission_row(event.action.into(), event.symbol));
        let arriving = std::mem::replace(&mut beta, vec![0.0; width]);
        add_dots(&mut beta[..states], moves(event.action), &arriving);
        weigh(&mut beta, &tables.outcomes, event.outcome as usize);
    }
}
