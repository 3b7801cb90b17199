//! The expectation step on tensors, many episodes at a time. It computes what `forward_backward`
//! does, and suits a GPU.

use super::{Parameters, Tables};
use crate::sequences::{Event, Track};
use crate::{limits, tensor};
use tch::{Device, Kind, Tensor};

pub fn expect(model: &Parameters, tracks: &[Track], device: Device, counts: &mut Tables<f64>) -> f64 {
    let [starts, transitions, emissions, outcomes, rewards] =
        model.tables.parts().map(|part| tensor::matrix(part, model.width, device).to_kind(Kind::Double));
    let (states, actions) = (model.states as i64, model.actions as i64);
    let mut sums = [&starts, &transitions, &emissions, &outcomes, &rewards].map(Tensor::zeros_like);
    let indices = |indices: Vec<usize>| {
        Tensor::from_slice(&indices.iter().map(|&index| index as i64).collect::<Vec<_>>()).to_device(device)
    };
    let total = |rows: &Tensor| rows.sum_dim_intlist(1, true, None);
    // Longest first, so that the episodes still running are always the first of a batch.
    let mut sorted = tracks.to_vec();
    sorted.sort_by_key(|track| std::cmp::Reverse(track.events.len()));
    let longest = sorted.first().map_or(1, |track| track.events.len());
    let mut likelihood = 0.0;
    for batch in sorted.chunks((limits::BATCH_ENTRIES / (longest * model.width * model.actions)).max(1)) {
        let start_rows = indices(batch.iter().map(|track| usize::from(!track.from_reset)).collect());
        let first_rows = indices(
            batch.iter().map(|track| model.emission_row(model.actions, track.first_symbol.unwrap_or(0))).collect(),
        );
        let observed = indices(batch.iter().map(|track| track.first_symbol.is_some().into()).collect()).unsqueeze(1);
        let mut alpha =
            starts.index_select(0, &start_rows) * (emissions.index_select(0, &first_rows) * &observed + 1 - &observed);
        let mut log_scales = total(&alpha).log().sum(None);
        alpha = &alpha / total(&alpha);

        let mut steps = Vec::new();
        for step in 0..batch[0].events.len() {
            let events: Vec<Event> = batch.iter().map_while(|track| track.events.get(step).copied()).collect();
            let column = |of: &dyn Fn(&Event) -> usize| indices(events.iter().map(of).collect());
            let (taken, classes) = (column(&|event| event.action.into()), column(&|event| event.outcome as usize));
            let rows = column(&|event| model.emission_row(event.action.into(), event.symbol));
            let leaving = alpha.narrow(0, 0, events.len() as i64) * outcomes.index_select(0, &classes);
            // `[episodes, actions × states]`, zero but for the action taken.
            let spread =
                (taken.one_hot(actions).unsqueeze(2) * leaving.narrow(1, 0, states).unsqueeze(1)).flatten(1, 2);
            let arriving = spread.matmul(&transitions) * emissions.index_select(0, &rows);
            let scale = total(&arriving);
            log_scales += scale.log().sum(None);
            alpha = arriving / &scale;
            let paid = tensor::matrix(&events.iter().map(|event| event.reward).collect::<Vec<_>>(), 1, device);
            steps.push((taken, classes, rows, paid, leaving, spread, scale, alpha.shallow_clone()));
        }
        likelihood += log_scales.double_value(&[]);

        let beta = Tensor::ones([batch.len() as i64, model.width as i64], (Kind::Double, device));
        let mut posterior = Tensor::new();
        for (taken, classes, rows, paid, leaving, spread, scale, alpha) in steps.iter().rev() {
            let mut running = beta.narrow(0, 0, taken.size()[0]);
            drop(sums[2].index_add_(0, rows, &(alpha * &running)));
            let arriving = &running * emissions.index_select(0, rows) / scale;
            sums[1] += spread.tr().matmul(&arriving) * &transitions;
            let by_action = arriving.matmul(&transitions.tr()).view([-1, actions, states]);
            let onward = (by_action * taken.one_hot(actions).unsqueeze(2)).sum_dim_intlist(1, false, None);
            let onward = onward.constant_pad_nd([0, model.width as i64 - states]);
            posterior = leaving * &onward;
            drop(sums[3].index_add_(0, classes, &posterior));
            drop(sums[4].index_add_(0, taken, &(&posterior * paid)));
            running.copy_(&(outcomes.index_select(0, classes) * onward));
        }
        drop(sums[0].index_add_(0, &start_rows, &posterior));
        drop(sums[2].index_add_(0, &first_rows, &(posterior * observed)));
    }
    counts.parts_mut().into_iter().zip(&sums).for_each(|(part, sum)| *part = tensor::values(sum));
    likelihood
}
