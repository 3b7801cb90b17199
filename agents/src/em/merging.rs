//! Merging the states that a model has least need to tell apart (Petrov et al. 2006).

use super::{Fitter, Parameters, forward_backward};
use crate::limits;
use crate::sequences::Track;

/// Ratios are multiplied for this many steps before their logarithm is taken, which single precision allows.
const RUN: usize = 8;

/// The model with up to `count` pairs of states merged: those whose loss of likelihood on `tracks` is least.
pub fn merge(model: &Parameters, fitter: Fitter, tracks: &[Track], count: usize) -> Parameters {
    let (sequences, states) = (fitter.sequences, model.states);
    let gains = gains(model, &Track::thinned(tracks, limits::JUDGE_STEPS.min(limits::MERGING_WORK / states.pow(2))));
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
    let places = partners.iter().map(|partner| kept.partition_point(|state| state < partner));

    let (counts, _) = fitter.expect(model, &Track::thinned(tracks, limits::EM_JUDGE_STEPS));
    let mut merged = Parameters::blank(sequences, kept.len(), model.tied);
    let mut pooled = merged.zero_counts();
    pooled.add_states(&counts, states, kept.len(), &places.enumerate().collect::<Vec<_>>());
    merged.maximise(&pooled, sequences);
    merged
}

/// `[states, states]`, below the diagonal: the change in log-likelihood if two states were merged at
/// one step only, summed over the steps. With `α·β = 1` and shares `p`, a step's likelihood is
/// multiplied by `1 + (pᵢαⱼ − pⱼαᵢ)(βᵢ − βⱼ)`.
fn gains(model: &Parameters, tracks: &[Track]) -> Vec<f32> {
    let states = model.states;
    let usage: Vec<f32> = (0..states).map(|state| model.usage(state) as f32 + 1e-3).collect();
    let shares: Vec<f32> = usage.iter().flat_map(|own| usage.iter().map(move |other| own / (own + other))).collect();
    let (mut gains, mut ratios) = (vec![0.0; states * states], vec![1.0f32; states * states]);
    let mut steps = 0;
    forward_backward::each_step(model, tracks, &mut |alpha, beta| {
        multiply_ratios(&mut ratios, &shares, alpha, beta);
        steps += 1;
        if steps % RUN == 0 {
            for at in (0..states).flat_map(|i| i * states..i * states + i) {
                gains[at] += std::mem::replace(&mut ratios[at], 1.0).ln();
            }
        }
    });
    gains
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn multiply_ratios(ratios: &mut [f32], shares: &[f32], alpha: &[f32], beta: &[f32]) {
    let states = alpha.len();
    for i in 1..states {
        let (ratios, shares) = (&mut ratios[i * states..][..i], &shares[i * states..][..i]);
        let (own_alpha, own_beta, alpha, beta) = (alpha[i], beta[i], &alpha[..i], &beta[..i]);
        for j in 0..i {
            let moved = shares[j] * (own_alpha + alpha[j]) - own_alpha;
            ratios[j] *= (1.0 + moved * (own_beta - beta[j])).clamp(1e-3, 1e3);
        }
    }
}
