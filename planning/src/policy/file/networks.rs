//! The tensors of a network. Each layer is read with the size that the one before it gives, so a file that loads can run.

use super::tensors::{Reader, Writer, damaged, singles};
use crate::encoder::Encoder;
use crate::network::{
    ActionCodes, Caution, Component, Convolution, Dense, Features, Forecaster, Gru, Head, Layout, LogPolicy,
    Perceptron, PredictiveState, RecurrentNetwork, RecurrentPolicy, Representation, Tower, ValueNetwork, ValuePolicy,
    valid_parts,
};
use psr_gym_core::{Problem, RealActions, Result};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// No memory is longer, so sizes that are worked out from it cannot overflow.
const LONGEST_MEMORY: usize = 1_000_000;

/// What the tensors of a [`Representation`] do not say.
#[derive(Serialize, Deserialize)]
struct Inputs {
    features: Sight,
    lags: usize,
    span: usize,
    /// The parts of an action whose values have an order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    ordered: Vec<usize>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    no_records: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    no_state: bool,
}

impl Inputs {
    fn write(Representation { features, layout, state }: &Representation, out: &mut Writer) -> Self {
        out.put("history.means", &[], &state.means);
        out.put("history.gains", &[], &state.gains);
        state.projection.iter().for_each(|projection| out.put_dense("state", projection));
        Self {
            features: Sight::write(features, out),
            lags: layout.lags,
            span: layout.span,
            ordered: layout.actions.ordered().to_vec(),
            no_records: !layout.has_records,
            no_state: state.projection.is_none(),
        }
    }

    fn read(self, file: &Reader, problem: &Problem) -> Result<Representation> {
        let Self { features, lags, span, ordered, no_records, no_state } = self;
        if lags > LONGEST_MEMORY || !(1..=LONGEST_MEMORY).contains(&span) {
            return Err(damaged("its `lags` or `span` is out of range"));
        }
        let features = features.read(file, problem)?;
        let actions = ActionCodes::new(problem);
        if !ordered.is_sorted_by(|earlier, later| earlier < later) || ordered.last() >= Some(&actions.parts().len()) {
            return Err(damaged("its `ordered` are not parts of its actions"));
        }
        let actions = actions.with_order(ordered);
        let layout = Layout { width: features.remembered().len(), actions, lags, span, has_records: !no_records };
        let history = features.width() + layout.bank_width();
        let state = PredictiveState {
            means: singles(file.get("history.means", Some(history), &[])?),
            gains: singles(file.get("history.gains", Some(history), &[])?),
            projection: (!no_state).then(|| file.dense("state", history, None)).transpose()?,
        };
        Ok(Representation { features: features.into(), layout: layout.into(), state: state.into() })
    }
}

/// What a value network's tensors do not say.
#[derive(Serialize, Deserialize)]
pub struct Values {
    #[serde(flatten)]
    inputs: Inputs,
    heads: Vec<Head>,
    head: usize,
    break_loops: bool,
}

impl Values {
    /// Whether it has none of what version 3 added.
    pub fn has_usual_layout(&self) -> bool {
        self.inputs.ordered.is_empty() && !self.inputs.no_records && !self.inputs.no_state
    }

    pub fn write(policy: &ValuePolicy, out: &mut Writer) -> Self {
        let ValueNetwork { representation, trunk, shared, critic, heads, behaviour } = &*policy.network;
        let inputs = Inputs::write(representation, out);
        out.put_perceptron("trunk", trunk);
        shared.iter().for_each(|shared| out.put_perceptron("shared", shared));
        critic.iter().for_each(|critic| out.put_perceptron("critic", critic));
        behaviour.iter().for_each(|behaviour| out.put_perceptron("behaviour", behaviour));
        out.put_forecaster(policy.forecaster.as_deref());
        Self { inputs, heads: heads.clone(), head: policy.head, break_loops: policy.break_loops }
    }

    pub fn read(self, file: &Reader, problem: &Problem) -> Result<ValuePolicy> {
        let Self { inputs, heads, head, break_loops } = self;
        if head >= heads.len() {
            return Err(damaged("its `head` is out of range"));
        }
        let representation = inputs.read(file, problem)?;
        let layout = &representation.layout;
        let inputs = representation.state.input_width();
        let components = layout.actions.real().map(RealActions::components);

        let normalised = |name: &str, inputs, outputs| {
            file.perceptron(name, inputs, outputs).map(|plain| Perceptron { normalised: true, ..plain })
        };
        let trunk = normalised("trunk", inputs, components.unwrap_or(problem.actions.len()) * heads.len())?;
        let critic = components.map(|components| normalised("critic", components + inputs, heads.len())).transpose()?;
        let shared = (layout.record_width() > 0).then(|| file.perceptron("shared", layout.record_width(), heads.len()));
        let behaviour = file.has("behaviour.0.bias").then(|| file.behaviour(&representation));
        let forecaster = file.forecaster(inputs + layout.actions.width(), problem)?;
        let network = ValueNetwork {
            representation,
            trunk,
            shared: shared.transpose()?,
            critic,
            heads,
            behaviour: behaviour.transpose()?,
        };
        let mut policy = ValuePolicy::new(network.into(), head, forecaster);
        policy.break_loops = break_loops;
        Ok(policy)
    }
}

/// What the tensors of a log's policy do not say, and how closely it is followed.
#[derive(Serialize, Deserialize)]
pub struct Cautious {
    #[serde(flatten)]
    inputs: Inputs,
    caution: Caution,
}

impl Cautious {
    pub const PREFIX: &str = "log.";

    pub fn write((policy, caution): &(LogPolicy, Caution), out: &mut Writer) -> Self {
        out.prefix = Self::PREFIX.to_owned();
        out.put_perceptron("behaviour", &policy.network);
        Self { inputs: Inputs::write(&policy.representation, out), caution: *caution }
    }

    pub fn read(self, file: &Reader, problem: &Problem) -> Result<(LogPolicy, Caution)> {
        if matches!(self.caution, Caution::Support(least) if least <= 0.0 || least > 1.0) {
            return Err(damaged("its `support` is outside 0…1"));
        }
        let representation = self.inputs.read(file, problem)?;
        let network = file.behaviour(&representation)?;
        Ok((LogPolicy::new(representation, network), self.caution))
    }
}

/// What a recurrent network's tensors do not say.
#[derive(Serialize, Deserialize)]
pub struct Recurrent {
    features: Sight,
    /// The height, width and channels of an image, and the stride of each convolution.
    vision: Option<([usize; 3], Vec<usize>)>,
    reward_scale: f32,
    greedy: bool,
}

impl Recurrent {
    pub fn write(policy: &RecurrentPolicy, out: &mut Writer) -> Self {
        let RecurrentNetwork { features, vision, actor, spreads, critic, reward_scale, .. } = &*policy.network;
        let vision = vision.as_ref().map(|(convolutions, summary)| {
            for (index, convolution) in convolutions.iter().enumerate() {
                out.put_dense(&format!("vision.{index}"), &convolution.filters);
            }
            out.put_dense("vision.summary", summary);
            (convolutions[0].shape, convolutions.iter().map(|convolution| convolution.stride).collect())
        });
        for (name, Tower { memory, head }) in [("actor", actor), ("critic", critic)] {
            if let Some(Gru { from_input, from_state }) = memory {
                out.put_dense(&format!("{name}.from_input"), from_input);
                out.put_dense(&format!("{name}.from_state"), from_state);
            }
            out.put_perceptron(name, head);
        }
        if !spreads.is_empty() {
            out.put("actor.spreads", &[], spreads);
        }
        out.put_forecaster(policy.forecaster.as_deref());
        Self { features: Sight::write(features, out), vision, reward_scale: *reward_scale, greedy: policy.greedy }
    }

    pub fn read(self, file: &Reader, problem: &Problem) -> Result<RecurrentPolicy> {
        let (features, codes) = (self.features.read(file, problem)?, ActionCodes::new(problem));
        let vision = self.vision.map(|(shape, strides)| file.vision(shape, &strides, features.width())).transpose()?;
        let seen = vision.as_ref().map_or(features.width(), |(_, summary)| summary.outputs());

        let has_memory = file.has("actor.from_input.bias");
        let tower = |name: &str, outputs: usize| {
            let memory = has_memory.then(|| file.gru(name, seen + codes.width())).transpose()?;
            let head = file.perceptron(name, memory.as_ref().map_or(seen, Gru::width), outputs)?;
            Result::Ok(Tower { memory, head })
        };
        let components = codes.real().map(RealActions::components);
        let (actor, critic) = (tower("actor", components.unwrap_or(problem.actions.len()))?, tower("critic", 1)?);
        let spreads = components.map(|_| file.get("actor.spreads", components, &[])).transpose()?.map(singles);
        let forecaster = file.forecaster(actor.head.inputs() + codes.width(), problem)?;
        let (features, actions, reward_scale) = (features.into(), codes.into(), self.reward_scale);
        let network = RecurrentNetwork {
            features,
            actions,
            vision,
            actor,
            spreads: spreads.unwrap_or_default(),
            critic,
            reward_scale,
        };
        Ok(RecurrentPolicy::new(network.into(), self.greedy, forecaster))
    }
}

/// The part of [`Features`] that is no tensor.
#[derive(Serialize, Deserialize)]
struct Sight {
    components: Vec<Component>,
    keeps_components: bool,
}

impl Sight {
    fn write(features: &Features, out: &mut Writer) -> Self {
        features.reduction.iter().for_each(|reduction| out.put_dense("reduction", reduction));
        Self { components: features.components.clone(), keeps_components: features.keeps_components }
    }

    fn read(self, file: &Reader, problem: &Problem) -> Result<Features> {
        let (Self { components, keeps_components }, size) = (self, problem.observations.size());
        let parts = problem.observations.names().map_or(Vec::new(), |_| valid_parts(&problem.parts, size));
        let expected = if parts.is_empty() { size } else { parts.len() };
        if components.len() != expected || components.iter().any(|component| component.width() == 0) {
            return Err(damaged("its features do not fit its observations"));
        }
        let mut features = Features { parts, components, keeps_components, reduction: None };
        if file.has("reduction.bias") || !keeps_components {
            features.reduction = Some(file.dense("reduction", features.component_width(), None)?);
        }
        Ok(features)
    }
}

impl Writer {
    fn put_dense(&mut self, name: &str, dense: &Dense) {
        self.put(&format!("{name}.weights"), &[dense.outputs()], &dense.weights);
        self.put(&format!("{name}.bias"), &[], &dense.bias);
    }

    fn put_perceptron(&mut self, name: &str, perceptron: &Perceptron) {
        for (index, layer) in perceptron.layers.iter().enumerate() {
            self.put_dense(&format!("{name}.{index}"), layer);
        }
    }

    fn put_forecaster(&mut self, forecaster: Option<&Forecaster>) {
        let Some(Forecaster { network, symbols }) = forecaster else { return };
        self.put_perceptron("forecast", network);
        if let Some(Encoder::Table(table)) = symbols {
            self.put("symbols", &[], table);
        }
    }
}

impl Reader<'_> {
    fn dense(&self, name: &str, inputs: usize, outputs: Option<usize>) -> Result<Dense> {
        let bias = singles(self.filled(&format!("{name}.bias"), &[])?);
        if outputs.is_some_and(|outputs| outputs != bias.len()) {
            return Err(damaged(format!("`{name}` has the wrong number of outputs")));
        }
        Ok(Dense { weights: singles(self.get(&format!("{name}.weights"), Some(inputs), &[bias.len()])?), bias })
    }

    fn perceptron(&self, name: &str, inputs: usize, outputs: usize) -> Result<Perceptron> {
        let mut layers: Vec<Dense> = Vec::new();
        loop {
            let is_last = !self.has(&format!("{name}.{}.bias", layers.len() + 1));
            let inputs = layers.last().map_or(inputs, Dense::outputs);
            layers.push(self.dense(&format!("{name}.{}", layers.len()), inputs, is_last.then_some(outputs))?);
            if is_last {
                return Ok(Perceptron { layers, normalised: false });
            }
        }
    }

    fn behaviour(&self, Representation { layout, state, .. }: &Representation) -> Result<Arc<Perceptron>> {
        let outputs = layout.actions.real().map_or(layout.actions.count(), |space| 2 * space.components());
        self.perceptron("behaviour", state.input_width(), outputs).map(Arc::new)
    }

    fn gru(&self, name: &str, inputs: usize) -> Result<Gru> {
        let from_input = self.dense(&format!("{name}.from_input"), inputs, None)?;
        let width = from_input.outputs() / Gru::GATES;
        if width * Gru::GATES != from_input.outputs() {
            return Err(damaged(format!("`{name}.from_input` does not give three gates")));
        }
        Ok(Gru {
            from_state: self.dense(&format!("{name}.from_state"), width, Some(from_input.outputs()))?,
            from_input,
        })
    }

    fn vision(&self, mut shape: [usize; 3], strides: &[usize], pixels: usize) -> Result<(Vec<Convolution>, Dense)> {
        let misfit = || damaged("its convolutions do not fit its images");
        if strides.is_empty() || shape.into_iter().try_fold(1, usize::checked_mul) != Some(pixels) {
            return Err(misfit());
        }
        let mut convolutions = Vec::new();
        for (index, &stride) in strides.iter().enumerate() {
            let [height, width, channels] = shape;
            if stride == 0 || height.min(width) < Convolution::SIDE {
                return Err(misfit());
            }
            let filters = self.dense(&format!("vision.{index}"), Convolution::SIDE.pow(2) * channels, None)?;
            convolutions.push(Convolution { shape, stride, filters });
            shape = convolutions[index].output_shape();
        }
        Ok((convolutions, self.dense("vision.summary", shape.iter().product(), None)?))
    }

    fn forecaster(&self, inputs: usize, problem: &Problem) -> Result<Option<Arc<Forecaster>>> {
        if !self.has("forecast.0.bias") {
            return Ok(None);
        }
        let space = &problem.observations;
        let symbols = space.names().map(|_| self.encoder(space)).transpose()?;
        let network = self.perceptron("forecast", inputs, symbols.as_ref().map_or(space.size(), Encoder::symbols))?;
        Ok(Some(Arc::new(Forecaster { network, symbols })))
    }
}
