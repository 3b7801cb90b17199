//! Correcting for the policy that made a log.
//!
//! A test's frequency estimates its probability only if the actions in it were chosen blindly. So
//! each action gets the weight `μ(a) / π(a | recent steps)`, where `π` is estimated from the log and
//! `μ` is a blind policy that takes only actions which `π` takes in every situation.

use super::{Event, Sequences};
use psr_gym_core::Recorder;
use rustc_hash::FxHashMap;

/// Situations seen less often than this say nothing about which actions the policy avoids.
const WELL_SEEN: f64 = 50.0;
const GREATEST_WEIGHT: f64 = 20.0;

pub fn reweight(sequences: &mut Sequences, recorder: &mut dyn Recorder) {
    let (actions, steps) = (sequences.actions(), sequences.events.len() as f64);
    let counts = |situations: &[u64]| {
        let mut counts: FxHashMap<u64, Vec<f64>> = FxHashMap::default();
        for (&situation, event) in situations.iter().zip(&sequences.events) {
            counts.entry(situation).or_insert_with(|| vec![0.0; actions])[usize::from(event.action)] += 1.0;
        }
        counts
    };
    // The Bayesian information criterion chooses how much of the past the policy looked at.
    let criterion = |depth| {
        let fit = |row: &Vec<f64>| {
            let total: f64 = row.iter().sum();
            let likelihood: f64 =
                row.iter().filter(|&&count| count > 0.0).map(|count| count * (count / total).ln()).sum();
            likelihood - 0.5 * (actions - 1) as f64 * steps.ln()
        };
        counts(&situations(sequences, depth)).values().map(fit).sum::<f64>()
    };
    let depth = psr_gym_planning::simd::argmax((0..=6).map(criterion));
    if depth == 0 {
        return;
    }
    let situations = situations(sequences, depth);
    let mut policy = counts(&situations);
    let mut blind = vec![1.0f64; actions];
    for row in policy.values_mut() {
        let total: f64 = row.iter().sum();
        row.iter_mut().for_each(|count| *count /= total);
        if total >= WELL_SEEN {
            blind
                .iter_mut()
                .zip(&*row)
                .for_each(|(least, &p)| *least = least.min(if p < 0.02 / actions as f64 { 0.0 } else { p }));
        }
    }
    recorder.choice("logging_policy", &format!("depends on the last {} steps", depth.div_ceil(2)));
    let total: f64 = blind.iter().sum();
    if total == 0.0 {
        let fix = "the model may be wrong about other policies; log with some random actions";
        return recorder.warning(&format!(
            "the logging policy takes no action in every situation, so it cannot be corrected for: {fix}"
        ));
    }
    for (event, situation) in sequences.events.iter_mut().zip(situations) {
        let action = usize::from(event.action);
        event.weight = (blind[action] / total / policy[&situation][action]).min(GREATEST_WEIGHT) as f32;
    }
}

/// For each step, a hash of the last `depth` symbols and actions, counting each separately.
fn situations(sequences: &Sequences, depth: usize) -> Vec<u64> {
    let mut all = Vec::with_capacity(sequences.events.len());
    for track in sequences.tracks_with_missing() {
        for position in 0..track.events.len() {
            let past = track.events[..position]
                .iter()
                .rev()
                .flat_map(|event: &Event| [event.symbol, event.action])
                .chain(track.first_symbol);
            all.push(
                past.take(depth)
                    .fold(0u64, |hash, item| hash.wrapping_mul(1_000_003).wrapping_add(u64::from(item) + 1)),
            );
        }
    }
    all
}
