//! Acting in a learned model: filter the observations, and follow the plan.

use super::loops::{Intent, LoopBreaker, by_change};
use crate::encoder::Encoder;
use crate::model::{Belief, Filter, Model, update_unobserved};
use crate::planners::{Backup, Vectors};
use crate::simd::{add_scaled, argmax, argmax_among};
use psr_gym_core::{Error, ObservationRef, Policy, Prediction, Problem, Result, Rng, Space, TabularModel};
use std::sync::Arc;

/// A model, the map from observations to its symbols, and a plan in it.
#[derive(Clone, Debug)]
pub struct Member {
    pub encoder: Encoder,
    pub model: Model,
    pub vectors: Vectors,
    /// For each action, those that were learned as one with it, each with its share of their steps. Empty if none were.
    pub twins: Vec<Vec<(usize, f64)>>,
    /// What it counts for beside the others, where forecasts are pooled.
    pub forecast_weight: f64,
    /// With a finite horizon: the steps after the first, and then one whose vectors are the terminal values.
    pub later: Vec<Stage>,
}

/// One step of a finite horizon.
#[derive(Clone, Debug)]
pub struct Stage {
    /// Its own, if the tables change with the step.
    pub model: Option<Model>,
    pub vectors: Vectors,
}

impl Member {
    pub fn new(encoder: Encoder, model: Model, vectors: Vectors) -> Self {
        Self { encoder, model, vectors, twins: Vec::new(), forecast_weight: 1.0, later: Vec::new() }
    }

    fn stage(&self, step: usize) -> Option<&Stage> {
        self.later.get(step.checked_sub(1)?)
    }

    fn filter_at(&self, step: usize) -> &dyn Filter {
        self.stage(step).and_then(|stage| stage.model.as_ref()).unwrap_or(&self.model).filter()
    }

    pub(super) fn vectors_at(&self, step: usize) -> &Vectors {
        self.stage(step).map_or(&self.vectors, |stage| &stage.vectors)
    }

    /// One of the twins of `action`, drawn as in the data. The model describes that mixture, even if they do differ.
    fn any_twin(&self, action: usize, rng: &mut Rng) -> usize {
        let twins = self.twins.get(action).filter(|twins| twins.len() > 1);
        twins.map_or(action, |twins| twins[rng.weighted(twins.iter().map(|twin| twin.1))].0)
    }
}

/// What a policy does beyond following its plan.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Acting {
    /// The discount that the plans are for.
    pub discount: f64,
    pub lookahead: bool,
    pub break_loops: bool,
    /// Whether a forecast is the weighted mean of all members', rather than the first's.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub pool_forecasts: bool,
}

pub struct PlannedPolicy {
    /// With several, they vote; with lookahead, their action values are averaged.
    pub members: Arc<Vec<Member>>,
    pub acting: Acting,
    pub(super) states: Vec<Belief>,
    /// Of a finite horizon; otherwise always 0.
    pub(super) step: usize,
    backups: Vec<Backup>,
    pub(super) loops: LoopBreaker,
}

impl Clone for PlannedPolicy {
    fn clone(&self) -> Self {
        let (members, states, loops) = (self.members.clone(), self.states.clone(), self.loops.clone());
        Self { backups: backups(&members, self.acting), members, acting: self.acting, states, step: self.step, loops }
    }
}

/// The space in which each member looks ahead.
fn backups(members: &[Member], acting: Acting) -> Vec<Backup> {
    members.iter().map(|member| Backup::new(member.model.filter(), acting.discount)).collect()
}

impl PlannedPolicy {
    pub fn new(members: Vec<Member>, acting: Acting) -> Self {
        let states = members.iter().map(|member| member.model.filter().start_belief()).collect();
        let backups = backups(&members, acting);
        Self { members: members.into(), acting, states, step: 0, backups, loops: LoopBreaker::default() }
    }

    /// After the last step of a horizon comes the first again.
    fn advance(&mut self) {
        let horizon = self.members.first().map_or(0, |member| member.later.len());
        self.step = (self.step + 1) % horizon.max(1);
    }

    pub fn to_tabular(&self, problem: &Problem) -> Result<TabularModel> {
        let Member { model: Model::Hmm(hmm), encoder, .. } = &self.members[0] else {
            return Err(Error::Input(
                "this model is a TPSR, which has no states to write; fit `em-hmm` instead".to_owned(),
            ));
        };
        let (model, symbols) = (&hmm.model, hmm.model.problem().observations.names().unwrap_or_default());
        let mut names = symbols.to_vec();
        if let (Encoder::Table(table), Some(own)) = (encoder, problem.observations.names()) {
            table.iter().zip(own).for_each(|(&symbol, name)| names[symbol as usize].clone_from(name));
            while names.len() > encoder.symbols() && own.contains(&names[names.len() - 1]) {
                names[encoder.symbols()].push('_');
            }
        }
        let problem = Problem::new(&problem.actions, Space::Discrete(names), problem.discount);
        TabularModel::builder(model.states(), problem).start(model.start().to_vec()).build(
            |action, state| model.transitions(action, state).to_vec(),
            |action, next| model.observations(action, next).to_vec(),
            |action, state, _| model.expected_rewards(action)[state],
        )
    }

    /// The action of most members' best vectors, earlier members settling ties, and the mean value.
    fn vote(&self) -> (usize, f64) {
        let best = |(member, state): (&Member, &Belief)| {
            let vectors = member.vectors_at(self.step);
            let (index, value) = vectors.best_at(state, 0);
            (vectors.action(index), value)
        };
        let votes: Vec<(usize, f64)> = self.members.iter().zip(&self.states).map(best).collect();
        let winner = argmax(votes.iter().map(|vote| votes.iter().filter(|other| other.0 == vote.0).count() as f64));
        (votes[winner].0, votes.iter().map(|vote| vote.1).sum::<f64>() / votes.len() as f64)
    }

    /// The mean over members of `Q(b, a)`, by one step of lookahead (Eq. 12).
    pub fn action_values(&mut self) -> Vec<f64> {
        let mut values = vec![0.0; self.members[0].model.filter().action_count()];
        for ((member, state), backup) in self.members.iter().zip(&self.states).zip(&mut self.backups) {
            let (model, following) = (member.filter_at(self.step), member.vectors_at(self.step + 1));
            // A backup remembers the vectors that it has searched.
            if !member.later.is_empty() {
                *backup = Backup::new(model, self.acting.discount);
            }
            let own = backup.action_values(model, following, state, &|_| f64::INFINITY, f64::NEG_INFINITY);
            add_scaled(&mut values, 1.0 / self.members.len() as f64, &own);
        }
        values
    }
}

impl Policy for PlannedPolicy {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        for (member, state) in self.members.iter().zip(&mut self.states) {
            let weights = observation.and_then(ObservationRef::known).map(|seen| member.encoder.encode(seen));
            *state = member.model.filter().first_state(weights.as_deref());
        }
        (self.step, self.loops) = (0, LoopBreaker::default());
    }

    fn act(&mut self, rng: &mut Rng) -> usize {
        let (planned, value) = if self.acting.lookahead {
            let values = self.action_values();
            let best = argmax(values.iter().copied());
            (best, values[best])
        } else {
            self.vote()
        };
        let planned = self.members[0].any_twin(planned, rng);
        if !self.acting.break_loops {
            return planned;
        }
        let (model, belief) = (self.members[0].model.filter(), &self.states[0]);
        let reward = belief.dot(model.reward_vector(planned));
        let intent = Intent { belief, action: planned, reward, value, discount: self.acting.discount };
        self.loops.choose(intent, || by_change(model, belief), rng)
    }

    fn act_among(&mut self, allowed: &[bool], rng: &mut Rng) -> usize {
        let action = self.act(rng);
        if allowed.get(action) == Some(&false) { argmax_among(self.action_values(), Some(allowed)) } else { action }
    }

    fn observe(&mut self, action: usize, observation: ObservationRef) {
        for (member, state) in self.members.iter().zip(&mut self.states) {
            let model = member.filter_at(self.step);
            match observation.known() {
                Some(seen) => model.update(state, action, &member.encoder.encode(seen)),
                None => update_unobserved(model, state, Some(action), 0..member.encoder.symbols()),
            }
        }
        self.advance();
    }

    fn observe_gap(&mut self, observation: ObservationRef) {
        for (member, state) in self.members.iter().zip(&mut self.states) {
            let nearest = observation.known().map(|seen| member.encoder.nearest(seen));
            let symbols = nearest.map_or(0..member.encoder.symbols(), |symbol| symbol..symbol + 1);
            update_unobserved(member.filter_at(self.step), state, None, symbols);
        }
        self.advance();
    }

    fn predict(&self, action: usize) -> Option<Prediction> {
        let count = if self.acting.pool_forecasts { self.members.len() } else { 1 };
        let forecast = |(member, state): (&Member, &Belief)| {
            let mut probabilities = Vec::new();
            member.filter_at(self.step).symbol_probabilities(state, action, &mut probabilities);
            (member.encoder.decode(&probabilities), member.forecast_weight)
        };
        self.members.iter().zip(&self.states).take(count).map(forecast).reduce(pooled).map(|(mean, _)| mean)
    }

    fn state(&self) -> Option<Vec<f64>> {
        Some(self.states[0].to_dense(self.members[0].model.filter().dimension()))
    }

    fn embedding(&self) -> Option<Vec<f64>> {
        matches!(self.members[0].model, Model::Tpsr(_)).then(|| self.states[0].values.clone())
    }

    fn value(&self) -> Option<f64> {
        (!self.members.is_empty()).then(|| self.vote().1)
    }
}

/// The weighted mean of two forecasts, and its weight.
fn pooled((mut mean, weight): (Prediction, f64), (other, other_weight): (Prediction, f64)) -> (Prediction, f64) {
    let share = other_weight / (weight + other_weight);
    match (&mut mean, other) {
        (Prediction::Probabilities(mean), Prediction::Probabilities(other)) => {
            mean.iter_mut().zip(other).for_each(|(mean, other)| *mean += share * (other - *mean));
        }
        (Prediction::Mean(mean), Prediction::Mean(other)) => {
            mean.iter_mut().zip(other).for_each(|(mean, other)| *mean += share as f32 * (other - *mean));
        }
        _ => {}
    }
    (mean, weight + other_weight)
}
