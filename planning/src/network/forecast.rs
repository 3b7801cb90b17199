//! The next observation, from a network's state and an action.

use super::{ActionCodes, Perceptron};
use crate::encoder::Encoder;
use psr_gym_core::{ActionRef, Prediction};

#[derive(Clone, Debug, PartialEq)]
pub struct Forecaster {
    /// From a state and an action's code, to the logit of each symbol or to each real value.
    pub network: Perceptron,
    /// The symbol of each discrete observation, which rare ones share.
    pub symbols: Option<Encoder>,
}

impl Forecaster {
    pub fn predict(&self, state: &[f32], action: ActionRef, codes: &ActionCodes) -> Prediction {
        let mut row = state.to_vec();
        codes.append(Some(action), &mut row);
        let outputs = self.network.apply(&row);
        match &self.symbols {
            Some(symbols) => symbols.decode(&softmax(&outputs, None)),
            None => Prediction::Mean(outputs),
        }
    }
}

/// The probabilities that `logits` give to the choices that are allowed.
pub fn softmax(logits: &[f32], allowed: Option<&[bool]>) -> Vec<f64> {
    let is_allowed = |index: usize| allowed.is_none_or(|allowed| allowed[index]);
    let masked = |(index, &logit): (usize, &f32)| if is_allowed(index) { f64::from(logit) } else { f64::NEG_INFINITY };
    let mut odds: Vec<f64> = logits.iter().enumerate().map(masked).collect();
    let greatest = odds.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    odds.iter_mut().for_each(|logit| *logit = (*logit - greatest).exp());
    let total: f64 = odds.iter().sum();
    odds.iter_mut().for_each(|odds| *odds /= total);
    odds
}
