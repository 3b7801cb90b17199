//! The models that agents filter and plan in. A TPSR, a learned HMM and a true POMDP are all a start
//! state `b₁`, a normaliser `b∞`, operators `B_ao` and rewards `η_a`.

mod hmm;
mod operator;
mod smoothing;
mod successors;
mod tabular;
mod tpsr;

pub use hmm::Hmm;
pub use operator::{Belief, OperatorModel, Operators};
pub use smoothing::{Sighting, Smoothed};
pub use successors::Successors;
pub use tpsr::Tpsr;

use std::ops::Range;

/// An observation as weights on a model's symbols, which sum to 1.
pub type Weights = [(u32, f32)];

/// Tracking a model's state along an episode. The last symbol of a model means that the episode ended.
pub trait Filter: OperatorModel {
    /// The state at reset, given the first observation if there is one.
    fn first_state(&self, observation: Option<&Weights>) -> Belief;

    /// The typical state after a symbol, whatever came before it.
    fn anchor(&self, symbol: usize) -> Belief;

    /// Moves `state` past an action and observation. It stays finite whatever the model thinks of them.
    fn update(&self, state: &mut Belief, action: usize, observation: &Weights);

    /// The probability of each symbol after `action`: positive, and summing to 1.
    fn symbol_probabilities(&self, state: &Belief, action: usize, probabilities: &mut Vec<f64>);
}

/// Moves `state` past a step of which a log lacks the action, the symbol or both: the mean of the
/// states that it may have led to, each weighted by its probability. Unknown actions count alike.
///
/// The step may have shown any of the `symbols`.
pub fn update_unobserved(model: &dyn Filter, state: &mut Belief, action: Option<usize>, symbols: Range<usize>) {
    let (mut mean, mut total, mut probabilities) = (vec![0.0; model.dimension()], 0.0, Vec::new());
    for action in action.map_or(0..model.action_count(), |known| known..known + 1) {
        model.symbol_probabilities(state, action, &mut probabilities);
        for symbol in symbols.clone() {
            let mut next = state.clone();
            model.update(&mut next, action, &[(symbol as u32, 1.0)]);
            next.entries().for_each(|(index, value)| mean[index] += probabilities[symbol] * value);
            total += probabilities[symbol];
        }
    }
    if total > 0.0 {
        let entries = mean.into_iter().map(|value| value / total).enumerate();
        *state = Belief::sparse(entries.filter(|entry| entry.1 != 0.0 || model.tabular().is_none()));
    }
}

/// Either kind of learned model.
#[derive(Clone, Debug)]
#[allow(clippy::large_enum_variant, reason = "a policy holds only a few, and their tables are on the heap")]
pub enum Model {
    Tpsr(Tpsr),
    Hmm(Hmm),
}

impl Model {
    pub fn filter(&self) -> &dyn Filter {
        match self {
            Self::Tpsr(model) => model,
            Self::Hmm(model) => model,
        }
    }
}

/// Thresholds estimates at a small positive probability and rescales them (Boots et al., section 3).
fn threshold(probabilities: &mut [f64]) {
    let floor = 2e-4 / probabilities.len() as f64;
    probabilities.iter_mut().for_each(|p| *p = if *p > floor { p.min(1e6) } else { floor });
    let scale = 1.0 / probabilities.iter().sum::<f64>();
    probabilities.iter_mut().for_each(|p| *p *= scale);
}
