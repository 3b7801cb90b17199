//! Behaviour cloning: learning the policy behind a log.
//!
//! Many rules are simple, and are copied far more exactly by a learner that is simple too. So a tree and a network on
//! the present observation alone compete with one on the whole history, on held-out steps.

use super::{replay, representation};
use crate::experience::Experience;
use crate::limits;
use crate::neural::supervised::{self, Labels};
use crate::neural::tree;
use crate::selection::Scored;
use psr_gym_core::{Result, Rng};
use psr_gym_planning::network::{Perceptron, Representation};
use std::ops::Range;
use std::sync::Arc;

/// From the inputs that `representation` makes to the logits of named actions, or to the Gaussian of real ones.
pub fn clone_behaviour(representation: &Representation, log: &Experience, rng: &mut Rng) -> Result<Arc<Perceptron>> {
    let width = representation.state.input_width();
    let (inputs, labels, outputs) = examples(representation, log);

    let present = representation.state.rank()..representation.favoured();
    let mut rivals = vec![on_some_inputs(&inputs, width, present, &labels, outputs, rng)?];
    if let Labels::Classes(classes) = &labels {
        let fitted = supervised::fitted_examples(classes.len());
        let trial = tree::fit(&inputs[..fitted * width], width, &classes[..fitted], outputs);
        let score = supervised::score(&trial, &inputs, &labels);
        // A tree needs no held-out steps to stop at, and its thresholds are the sharper for them.
        rivals.extend(
            (score > rivals[0].score).then(|| Scored { model: tree::fit(&inputs, width, classes, outputs), score }),
        );
    }
    rivals.push(supervised::fit(inputs, width, &labels, outputs, rng)?);

    let best = rivals.into_iter().reduce(|best, rival| if rival.score > best.score { rival } else { best });
    Ok(best.expect("there are rivals").model.into())
}

/// The inputs before steps from all over the log, their actions, and the outputs that a network needs for those.
fn examples(representation: &Representation, log: &Experience) -> (Vec<f32>, Labels, usize) {
    let affordable = (limits::EXAMPLE_VALUES / representation.state.input_width()).min(limits::EXAMPLES);
    let codes = &representation.layout.actions;
    let (mut inputs, mut indices, mut draws) = (Vec::new(), Vec::new(), Vec::new());
    representation::visit(representation, &replay::spread(log.datasets(), affordable), |row, step| {
        inputs.extend_from_slice(row);
        match codes.real() {
            Some(_) => codes.append(Some(step.taken()), &mut draws),
            None => indices.push(step.action),
        }
    });
    match codes.real() {
        Some(space) => (inputs, Labels::Draws(draws), 2 * space.components()),
        None => (inputs, Labels::Classes(indices), codes.count()),
    }
}

/// A network that takes all `width` inputs, and heeds only those that are `used`.
fn on_some_inputs(
    inputs: &[f32],
    width: usize,
    used: Range<usize>,
    labels: &Labels,
    outputs: usize,
    rng: &mut Rng,
) -> Result<Scored<Perceptron>> {
    let narrow = inputs.chunks_exact(width).flat_map(|row| &row[used.clone()]).copied().collect();
    let mut fitted = supervised::fit(narrow, used.len(), labels, outputs, rng)?;
    let first = &mut fitted.model.layers[0];
    let hidden = first.outputs();
    first.weights.splice(..0, vec![0.0; used.start * hidden]);
    first.weights.resize(width * hidden, 0.0);
    Ok(fitted)
}
