//! Acting on the values in several copies of the environment at once.

use super::behaviour::{Behaviour, HeadReturns};
use crate::episodes::{Actor, Choice, Outcome};
use psr_gym_core::{Action, ObservationRef, Problem, Result, Rng};
use psr_gym_planning::network::{Memory, Representation, ValueNetwork};
use std::sync::Arc;

/// The episode of one copy.
#[derive(Clone, Default)]
struct Explorer {
    behaviour: Behaviour,
    /// The features of the present observation. There are none until it has begun.
    present: Vec<f32>,
    memory: Memory,
    rewards: Vec<f64>,
}

pub struct Explorers<'r> {
    explorers: Vec<Explorer>,
    network: Arc<ValueNetwork>,
    returns: &'r mut HeadReturns,
    discount: f64,
    share_done: f64,
    rng: Rng,
}

impl<'r> Explorers<'r> {
    pub fn new(
        copies: usize,
        network: &Arc<ValueNetwork>,
        returns: &'r mut HeadReturns,
        discount: f64,
        rng: Rng,
    ) -> Self {
        let explorers = vec![Explorer::default(); copies];
        Self { explorers, network: network.clone(), returns, discount, share_done: 0.0, rng }
    }

    pub fn leader(&self) -> usize {
        self.returns.leader()
    }

    /// Goes on with this `network`, when this share of the training is done.
    pub fn follow(&mut self, network: &Arc<ValueNetwork>, share_done: f64) {
        if !Arc::ptr_eq(&network.representation.layout, &self.network.representation.layout) {
            let begun = self.explorers.iter_mut().filter(|explorer| !explorer.present.is_empty());
            begun.for_each(|explorer| explorer.memory = explorer.memory.rebuilt(&network.representation.layout));
        }
        (self.network, self.share_done) = (network.clone(), share_done);
    }

    /// The present observation's features and the bank, then the records of the actions, for each of `choices`.
    fn histories(&self, choices: &[Choice]) -> (Vec<f32>, Vec<f32>) {
        let (mut histories, mut records) = (Vec::new(), Vec::new());
        for Explorer { present, memory, .. } in choices.iter().map(|choice| &self.explorers[choice.copy]) {
            histories.extend_from_slice(present);
            memory.append_bank(&self.network.representation.layout, &mut histories);
            memory.append_records(&self.network.representation.layout, &mut records);
        }
        (histories, records)
    }
}

impl Actor for Explorers<'_> {
    fn begin(&mut self, copy: usize, first: Option<ObservationRef>) {
        let Representation { features, layout, .. } = &self.network.representation;
        let present = features.encode(&[first.unwrap_or(ObservationRef::Missing)]);
        let memory = Memory::new(layout, &present[features.remembered()]);
        let behaviour = self.returns.draw(self.share_done, &mut self.rng);
        self.explorers[copy] = Explorer { behaviour, present, memory, rewards: Vec::new() };
    }

    fn act(&mut self, choices: &[Choice], problem: &Problem) -> Result<Vec<Action>> {
        let (histories, records) = self.histories(choices);
        let outputs = self.network.outputs(&self.network.representation.state.inputs(histories), &records);
        let heads = self.network.heads.len();
        let act = |(choice, outputs): (&Choice, &[f32])| {
            let behaviour = &mut self.explorers[choice.copy].behaviour;
            match &problem.real_actions {
                Some(space) => choice.real(&behaviour.act_real(outputs, heads, &mut self.rng), space),
                None => behaviour.act(outputs, heads, choice.allowed.as_deref(), &mut self.rng).into(),
            }
        };
        Ok(choices.iter().zip(outputs.chunks_exact(outputs.len() / choices.len())).map(act).collect())
    }

    fn observe(&mut self, outcomes: &[Outcome]) {
        let Representation { features, layout, .. } = &self.network.representation;
        let rows = features.encode(&outcomes.iter().map(|outcome| outcome.step.observation.view()).collect::<Vec<_>>());
        for (outcome, row) in outcomes.iter().zip(rows.chunks_exact(features.width())) {
            let explorer = &mut self.explorers[outcome.copy];
            explorer.present.copy_from_slice(row);
            explorer.memory.push(layout, outcome.action.view(), &row[features.remembered()]);
            explorer.rewards.push(outcome.step.reward);
            if outcome.ends_episode() {
                self.returns.add(&explorer.behaviour, &explorer.rewards, self.discount);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::experience::Experience;
    use crate::value::replay::{Histories, Piece};
    use crate::value::{StateOptions, ValueLearner, ValueOptions};
    use psr_gym_core::{Dataset, Observation, Problem, Seed, Space, Step};

    #[test]
    fn a_replayed_history_is_the_one_that_was_acted_on_even_once_the_memory_is_full() {
        let mut rng = Seed::new(0).rng();
        let mut random_episodes = |count: usize, steps: usize| {
            let mut data = Dataset::new(Problem::new(0..3, Space::named(0..4), 0.9)).unwrap();
            for _ in 0..count {
                data.begin_episode(Some(ObservationRef::Discrete(rng.below(4)))).unwrap();
                for _ in 0..steps {
                    data.push(rng.below(3), ObservationRef::Discrete(rng.below(4)), rng.normal(), false).unwrap();
                }
            }
            data
        };
        let (log, long) = (Experience::of_log(random_episodes(10, 20).into()), random_episodes(1, 70));
        let options = (&StateOptions::default(), &ValueOptions::default());
        let learner = crate::tensor::guarded(|| ValueLearner::new(options, &log, 200, Seed::new(0))).unwrap();
        let (network, episode) = (learner.network(), long.episodes().next().unwrap());
        assert!(network.representation.layout.span == 20 && network.representation.layout.record_width() > 0);

        let mut returns = HeadReturns::new(1, false);
        let mut explorers = Explorers::new(1, &network, &mut returns, 0.9, Seed::new(0).rng());
        explorers.begin(0, episode.first_observation());
        for (start, step) in episode.transitions().enumerate() {
            let (rows, records) = explorers.histories(&[Choice { copy: 0, allowed: None }]);
            let piece = Piece { episode, stretch: 0, start, steps: 1 };
            let replayed = Histories::of(&[piece], &network.representation.features, &network.representation.layout);
            assert!(replayed.rows.starts_with(&rows) && replayed.records.starts_with(&records), "step {start}");

            let seen = Observation::Discrete(step.observation.symbol().unwrap());
            explorers.observe(&[Outcome { copy: 0, action: step.action.into(), step: Step::new(seen, step.reward) }]);
        }
    }
}
