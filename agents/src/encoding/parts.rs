//! Observations that are made of parts, as a Tuple, Dict or MultiDiscrete is.
//!
//! Their combinations are too many to compare one by one, so each part is judged by itself, on all the data.

use super::classes::any_differ;
use super::interactions::{self, Items};
use super::{Encoded, Encoder, Merge};
use crate::choices::record;
use crate::limits;
use crate::sequences::Track;
use psr_gym_core::{Dataset, Recorder};
use tch::Device;

/// A symbol for each discrete observation, which tells apart only the parts that matter.
pub fn symbols_of_needed_parts(data: &Dataset, merge: Merge, recorder: &mut dyn Recorder) -> Vec<u32> {
    let (sizes, observations) = (&data.problem().parts, data.problem().observations.size());
    let product = sizes.iter().try_fold(1usize, |product, &size| product.checked_mul(size));
    if sizes.len() < 2 || product != Some(observations) || observations >= u16::MAX.into() || merge == Merge::Nothing {
        return (0..observations as u32).collect();
    }
    let all: Vec<usize> = (0..sizes.len()).collect();
    let sequences_of =
        |parts: &[usize]| Encoded::new(data, Encoder::Table(joined(sizes, parts)), Device::Cpu).sequences;
    // Whether `more` predict rewards better than `fewer`, which are among them.
    let adds_something = |fewer: &[usize], more: &[usize]| {
        let mut classes = vec![0; observations];
        joined(sizes, more)
            .into_iter()
            .zip(joined(sizes, fewer))
            .for_each(|(fine, coarse)| classes[fine as usize] = coarse as usize);
        classes.truncate(more.iter().map(|&part| sizes[part]).product());
        let sequences = sequences_of(more);
        interactions::matter(
            &Track::thinned(&sequences.tracks_with_missing(), limits::FIT_STEPS),
            Items::Symbols,
            &classes,
        )
    };

    // A part is needed if it matters by itself, or together with those that do.
    let (mut needed, others): (Vec<usize>, Vec<usize>) =
        all.iter().partition(|&&part| any_differ(&sequences_of(&[part]), merge));
    for part in others {
        let with_part = [&needed[..], &[part]].concat();
        if adds_something(&needed, &with_part) {
            needed = with_part;
        }
    }
    needed.sort_unstable();
    if needed.is_empty() || adds_something(&needed, &all) {
        needed = all;
    }
    record(recorder, "parts", format!("{needed:?} of {}", sizes.len()), "held-out data shows no use for any other");
    joined(sizes, &needed)
}

/// For each observation, the number of the combination of values that it has in `parts`.
fn joined(sizes: &[usize], parts: &[usize]) -> Vec<u32> {
    let strides: Vec<usize> = (0..sizes.len()).map(|part| sizes[part + 1..].iter().product()).collect();
    let number =
        |seen: usize| parts.iter().fold(0, |number, &part| number * sizes[part] + seen / strides[part] % sizes[part]);
    (0..sizes.iter().product()).map(|seen| number(seen) as u32).collect()
}
