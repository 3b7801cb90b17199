//! Starting EM from a TPSR, and growing the result by splitting its states.

use super::Parameters;
use super::merging::merge;
use super::restarts::{Candidate, Contest, WORTHWHILE};
use crate::encoding::clusters::{k_means, nearest};
use crate::encoding::{MANY_SYMBOLS, Track};
use crate::tensor;
use crate::validation::replay;
use psr_gym_core::Rng;
use psr_gym_planning::model::Tpsr;
use tch::{Device, Tensor};

const CLUSTERED_STEPS: usize = 80_000;
/// States visited less than this are dropped.
const FEWEST_VISITS: f64 = 3.0;
/// With less data, a model of the largest size gains nothing by merging and splitting again.
const FEWEST_MERGING_STEPS: usize = 200_000;
/// What a model fresh from small batches loses to their noise, in nats per step.
const UNSETTLED: f64 = 1e-3;

impl Contest<'_> {
    /// The best of several models whose first guess of the states is a clustering of the TPSR's.
    pub fn spectral_start(&self, tpsr: &Tpsr, states: Option<usize>, rng: &mut Rng) -> Candidate {
        let sequences = self.fitter.sequences;
        let (tracks, end) = (Track::thinned(&self.training, CLUSTERED_STEPS), sequences.symbols());
        let (mut points, mut symbols) = (Vec::<f32>::new(), Vec::new());
        for track in &tracks {
            let last =
                replay(tpsr, track, end, |state, _| points.extend(state.values.iter().map(|&value| value as f32)));
            points.extend(last.values.iter().map(|&value| value as f32));
            symbols.extend(
                std::iter::once(track.first_symbol)
                    .chain(track.events.iter().map(|event| Some(event.symbol)))
                    .map(|symbol| symbol.map(usize::from)),
            );
        }
        let points = tensor::matrix(&points, tpsr.rank(), Device::Cpu);
        // Clusters the places of each group apart, into that group's share of the states.
        let mut labels = |group_of: &dyn Fn(Option<usize>) -> usize, shares: &[usize]| {
            let (mut labels, mut members, mut used) = (vec![0; symbols.len()], vec![Vec::new(); shares.len()], 0);
            symbols.iter().zip(0i64..).for_each(|(&symbol, place)| members[group_of(symbol)].push(place));
            for (members, &share) in
                members.iter().zip(shares).filter(|(members, share)| !members.is_empty() && **share > 0)
            {
                let own = points.index_select(0, &Tensor::from_slice(members));
                let centres =
                    k_means(&own.slice(0, 0, None, members.len().div_ceil(100 * share + 2000) as i64), share, 8, rng);
                members
                    .iter()
                    .zip(nearest(&own, &centres))
                    .for_each(|(&place, label)| labels[place as usize] = used + label);
                used += centres.size()[0] as usize;
            }
            labels
        };
        let size = |wanted: usize| states.unwrap_or(wanted.min(self.most_states()));
        let mut starts = Vec::new();
        let by_symbol = size(if end > MANY_SYMBOLS { 2 * end } else { 2 * tpsr.rank().max(end) + 4 });
        if by_symbol > end + 1 {
            let mut shares = self.share_states(by_symbol - 1);
            shares.push(1);
            starts.push((labels(&|symbol| symbol.unwrap_or(end + 1), &shares), true));
        }
        if end <= MANY_SYMBOLS || starts.is_empty() {
            let can_end = usize::from(symbols.contains(&Some(end)));
            for wanted in [tpsr.rank() + 1, 2 * tpsr.rank() + 4] {
                let shares = [size(wanted).saturating_sub(can_end).max(1), can_end.min(size(wanted) - 1)];
                let labels = labels(&|symbol| usize::from(symbol == Some(end)), &shares);
                starts.extend((end <= MANY_SYMBOLS).then(|| (labels.clone(), false)));
                starts.push((labels, true));
            }
        }
        let models =
            starts.iter().map(|(labels, tied)| Parameters::from_labels(sequences, &tracks, labels, *tied, 0.02));
        self.race(models, self.updates(50), rng)
    }

    /// Splits every state in two for as long as that predicts held-out data better.
    pub fn grow(&self, mut best: Candidate, rng: &mut Rng) -> Candidate {
        let updates = self.updates(60);
        loop {
            let parent = self.without_unused(&best.model);
            if 2 * parent.states > self.most_states() {
                return best;
            }
            // Halves that persist are a bit of memory, which EM can tie to a cue seen long before.
            // Halves that mix refine what each state means.
            let mut noise = rng.clone();
            let children = [0.998, 0.6].into_iter().map(|persistence| self.split(&parent, persistence, &mut noise));
            let child = self.race(children, updates, rng);
            // The parent trains as long, or the child would be credited with what more training brings.
            let parent = self.train(parent, updates, rng);
            if parent.likelihood > best.likelihood {
                best = parent;
            }
            if child.likelihood < best.likelihood + WORTHWHILE {
                return best;
            }
            best = child;
        }
    }

    /// Trains on data that has just grown, and splits states. A model that is too large for that
    /// merges half of them first, so that the states go where the new data needs them.
    pub fn renew(&self, model: Parameters, rng: &mut Rng) -> Candidate {
        let half = self.most_states() / 2;
        if model.states <= half
            || self.fitter.sequences.events.len() < FEWEST_MERGING_STEPS
            || self.fitter.sequences.symbols() > MANY_SYMBOLS
        {
            return self.grow(self.train(model, self.updates(60), rng), rng);
        }
        let best = self.train(model, 0, rng);
        let (counted, judged) = (Track::thinned(&self.training, 100_000), Track::thinned(&self.training, 30_000));
        let mut parent = self.without_unused(&best.model);
        while parent.states > half {
            let (counts, pairs) =
                (self.fitter.expect(&parent, &counted).0, (parent.states - half).min(parent.states.div_ceil(4)));
            parent = merge(&parent, self.fitter.sequences, &judged, &counts, pairs);
        }
        let persistence = [0.998, 0.98][rng.below(2)];
        let child = self.train(self.split(&parent, persistence, rng), 120, rng);
        if child.likelihood > best.likelihood - UNSETTLED { child } else { best }
    }

    fn split(&self, parent: &Parameters, persistence: f32, rng: &mut Rng) -> Parameters {
        let origins: Vec<usize> = (0..2 * parent.states).map(|state| state / 2).collect();
        let mut child = self.copy_states(parent, &origins);
        let (states, width) = (child.states, child.width);
        for (row, from) in child.tables.transitions.chunks_mut(width).zip((0..states).cycle()) {
            row.iter_mut()
                .zip(0..)
                .for_each(|(p, to)| *p *= if from % 2 == to % 2 { persistence } else { 1.0 - persistence });
        }
        child.tables.starts.iter_mut().for_each(|p| *p *= 0.5);
        // Each pair of halves is nudged in opposite directions, which leaves their mixture as it was.
        for pair in child.tables.parts_mut().into_iter().take(4).flat_map(|part| part.as_chunks_mut::<2>().0) {
            let nudge = (0.5 * (2.0 * rng.uniform() - 1.0)) as f32
                * pair[0].min(pair[1]).min(1.0 - pair[0].max(pair[1])).max(0.0);
            *pair = [pair[0] + nudge, pair[1] - nudge];
        }
        child
    }

    fn without_unused(&self, model: &Parameters) -> Parameters {
        let ending = |state: usize| {
            (0..model.actions).any(|action| {
                model.tables.emissions[model.emission_row(action, model.end as u16) * model.width + state] > 0.5
            })
        };
        let used = |&state: &usize| ending(state) || model.usage(state) >= FEWEST_VISITS;
        let kept: Vec<usize> = (0..model.states).filter(used).collect();
        if kept.is_empty() { model.clone() } else { self.copy_states(model, &kept) }
    }

    /// A model whose state `i` has the parameters of `model`'s state `origins[i]`. Its rows are not rescaled.
    fn copy_states(&self, model: &Parameters, origins: &[usize]) -> Parameters {
        let mut copy = Parameters::blank(self.fitter.sequences, origins.len(), model.tied);
        let (width, states) = (copy.width, copy.states);
        for (part, (new, old)) in copy.tables.parts_mut().into_iter().zip(model.tables.parts()).enumerate() {
            for (row, cells) in new.chunks_mut(width).enumerate() {
                let is_transition = part == 1;
                let source = if is_transition { row / states * model.states + origins[row % states] } else { row };
                cells.iter_mut().zip(origins).for_each(|(cell, &origin)| *cell = old[source * model.width + origin]);
            }
        }
        let visits = |row: &'_ [f64]| origins.iter().map(|&origin| row[origin]).collect::<Vec<_>>();
        copy.visits = model.visits.chunks(model.states).flat_map(visits).collect();
        copy
    }
}
