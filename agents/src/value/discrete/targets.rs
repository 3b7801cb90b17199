//! What the values are fitted to: λ-returns, worked out once for many updates (Daley and Amato 2019).

use crate::threads;
use crate::value::approximator::onward_return;
use crate::value::novelty::Novelty;
use crate::value::replay::{Histories, Moment, Piece, batches};
use psr_gym_core::Result;
use psr_gym_planning::network::{Representation, ValueNetwork, supported_actions};

/// `α`: it widens the gaps between actions by `1 / (1 − α)`, to lift them above the network's errors (Baird 1999).
const WIDENING: f32 = 0.5;

/// Steps with their targets.
#[derive(Default)]
pub struct Targets {
    /// `[steps, input width]`
    pub inputs: Vec<f32>,
    /// The record of the action taken: `[steps, record width]`
    pub records: Vec<f32>,
    pub actions: Vec<usize>,
    /// `[steps, heads]`
    pub values: Vec<f32>,
}

/// Moments, and what the network makes of each.
struct Valued<'a> {
    moments: Vec<Moment<'a>>,
    inputs: Vec<f32>,
    records: Vec<f32>,
    /// `[moments, actions, heads]`
    outputs: Vec<f32>,
    /// Those of a log's own policy: `[moments, actions]`
    logits: Option<Vec<f32>>,
}

impl<'a> Valued<'a> {
    fn of(pieces: &[Piece<'a>], network: &ValueNetwork) -> Self {
        let Representation { features, layout, state } = &network.representation;
        let Histories { moments, rows, records } = Histories::of(pieces, features, layout);
        let inputs = state.inputs(rows);
        let logits = network.behaviour.as_ref().map(|behaviour| behaviour.apply(&inputs));
        Self { moments, outputs: network.outputs(&inputs, &records), inputs, records, logits }
    }
}

impl Targets {
    /// With `novelty`, the last head is rewarded by that and not by the environment.
    pub fn of(pieces: &[Piece], network: &ValueNetwork, mut novelty: Option<&mut Novelty>) -> Result<Self> {
        let batches: Vec<_> = batches(pieces).collect();
        let mut targets = Self::default();
        for valued in threads::map_in_halves(&batches, |batch| Valued::of(batch, network))? {
            targets.add(valued, network, novelty.as_deref_mut());
        }
        Ok(targets)
    }

    /// Works backwards through the returns `G`, where `V` is the best value. The target is `G − α (V − Q)`.
    fn add(&mut self, valued: Valued, network: &ValueNetwork, novelty: Option<&mut Novelty>) {
        let Valued { moments, inputs, records, outputs, logits } = valued;
        let (actions, heads) = (network.representation.layout.actions.count(), network.heads.len());
        let (width, record_width) =
            (network.representation.state.input_width(), network.representation.layout.record_width());
        let bonuses = novelty.map(|novelty| novelty.visit(&inputs, width));

        // For each head, what γ multiplies.
        let mut later = vec![0.0; heads];
        for (at, moment) in moments.iter().enumerate().rev() {
            let supported =
                logits.as_ref().map(|all| supported_actions(&all[at * actions..][..actions], moment.allowed));
            let allowed = supported.as_deref().or(moment.allowed);
            for (index, head) in network.heads.iter().enumerate() {
                let output = |action: usize| outputs[(at * actions + action) * heads + index];
                let open = (0..actions).filter(|&action| allowed.is_none_or(|allowed| allowed[action]));
                let best = head.mean + head.spread * open.map(output).fold(f32::NEG_INFINITY, f32::max);
                let Some(step) = moment.step else {
                    later[index] = best;
                    continue;
                };

                let reward = match &bonuses {
                    Some(bonuses) if index + 1 == heads => bonuses[at + 1],
                    _ => step.reward as f32,
                };
                let gain = reward + if step.terminated { 0.0 } else { head.discount * later[index] };
                let shortfall = best - (head.mean + head.spread * output(step.action));
                let widening = if head.discount > 0.0 { WIDENING } else { 0.0 };
                self.values.push(gain - widening * shortfall.max(0.0));
                later[index] = onward_return(best, gain, (1.0 - widening) * shortfall);
            }
            if let Some(step) = moment.step {
                self.inputs.extend_from_slice(&inputs[at * width..][..width]);
                self.records.extend_from_slice(&records[(at * actions + step.action) * record_width..][..record_width]);
                self.actions.push(step.action);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::value::approximator::{CORRECTION, LAMBDA};
    use crate::value::replay;
    use psr_gym_core::{Dataset, ObservationRef, Problem, Space};
    use psr_gym_planning::network::{
        ActionCodes, Component, Dense, Features, Head, Layout, Perceptron, PredictiveState,
    };

    /// A network that values the two actions at 4 and 2 in every state, with a discount of a half.
    fn constant_network(problem: &Problem) -> ValueNetwork {
        let components = vec![Component::Symbols(vec![0.0])];
        let features = Features { parts: vec![1], components, keeps_components: true, reduction: None };
        let layout = Layout { width: 1, actions: ActionCodes::new(problem), lags: 0, span: 10, has_records: false };
        let width = 1 + layout.bank_width();
        let layers = vec![Dense { weights: vec![0.0; 2 * width], bias: vec![4.0, 2.0] }];
        let state = PredictiveState { means: vec![0.0; width], gains: vec![1.0; width], projection: None };
        ValueNetwork {
            representation: Representation { features: features.into(), layout: layout.into(), state: state.into() },
            trunk: Perceptron { layers, normalised: false },
            shared: None,
            critic: None,
            heads: vec![Head { discount: 0.5, mean: 0.0, spread: 1.0 }],
            behaviour: None,
        }
    }

    #[test]
    fn targets_are_the_lambda_returns_worked_by_hand() {
        let problem = Problem::new(["better", "worse"], Space::named(["blank"]), 0.5);
        for ends in [true, false] {
            let mut data = Dataset::new(problem.clone()).unwrap();
            data.begin_episode(None).unwrap();
            data.push(0, ObservationRef::Discrete(0), 1.0, false).unwrap();
            data.push(1, ObservationRef::Discrete(0), 10.0, ends).unwrap();
            let pieces = replay::spread([&data].into_iter(), 2);
            let targets = Targets::of(&pieces, &constant_network(&problem), None).unwrap();

            // A cut is followed by the best value, and an end by nothing. The second action fell short by 2.
            let second = if ends { 10.0 } else { 10.0 + 0.5 * 4.0 };
            let first = 1.0 + 0.5 * (4.0 + LAMBDA * (second - 4.0 + CORRECTION * (1.0 - WIDENING) * 2.0));
            assert_eq!(targets.actions, [1, 0]);
            for (found, expected) in targets.values.iter().zip([second - WIDENING * 2.0, first]) {
                assert!((found - expected).abs() < 1e-5, "{found}, {expected}");
            }
        }
    }
}
