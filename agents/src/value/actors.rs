//! Acting in several copies of the environment at once, and recording what happens.

use super::players::{Player, Standings};
use psr_gym_core::{Copies, Dataset, Observation, ObservationRef, Result, Rng};
use psr_gym_planning::network::{Layout, Memory, ValueNetwork};
use std::sync::Arc;

/// The episode of one copy.
#[derive(Clone, Default)]
struct Actor {
    player: Player,
    /// The features of the present observation.
    present: Vec<f32>,
    memory: Memory,
    rewards: Vec<f64>,
}

pub struct Actors {
    actors: Vec<Actor>,
}

impl Actors {
    pub fn new(count: usize) -> Self {
        Self { actors: vec![Actor::default(); count] }
    }

    pub fn change_layout(&mut self, layout: &Layout) {
        let started = self.actors.iter_mut().filter(|actor| !actor.present.is_empty());
        started.for_each(|actor| actor.memory = actor.memory.rebuilt(layout));
    }

    /// Takes one step in as many copies as there are `datasets`, each of which records one.
    pub fn step(
        &mut self,
        copies: &mut Copies,
        datasets: &mut [Arc<Dataset>],
        network: &ValueNetwork,
        (standings, share): (&mut Standings, f64),
        rng: &mut Rng,
    ) -> Result<()> {
        let (ValueNetwork { features, layout, .. }, actors) = (network, &mut self.actors[..datasets.len()]);
        let (mut histories, mut records) = (Vec::new(), Vec::new());
        for (copy, (actor, data)) in actors.iter_mut().zip(&mut *datasets).enumerate() {
            if !copies.is_running(copy) {
                let (first, data) = (copies.reset(copy)?, Arc::make_mut(data));
                let first = first.as_ref().map(Observation::view);
                data.begin_episode(first)?;
                data.allow(copies.allowed_actions(copy)?);
                let present = features.encode(&[first.unwrap_or(ObservationRef::Missing)]);
                let memory = Memory::new(layout, &present[features.remembered()]);
                *actor = Actor { player: standings.draw(share, rng), present, memory, rewards: Vec::new() };
            }
            histories.extend_from_slice(&actor.present);
            actor.memory.append_bank(layout, &mut histories);
            actor.memory.append_records(layout, &mut records);
        }

        let (outputs, mut actions) = (network.outputs(&network.state.inputs(histories), &records), Vec::new());
        for (copy, (actor, outputs)) in
            actors.iter_mut().zip(outputs.chunks_exact(outputs.len() / datasets.len())).enumerate()
        {
            actions.push(actor.player.act(outputs, network.heads.len(), copies.allowed_actions(copy)?, rng));
        }
        let steps = copies.step(&actions)?;

        let rows = features.encode(&steps.iter().map(|step| step.observation.view()).collect::<Vec<_>>());
        for (copy, (step, row)) in steps.iter().zip(rows.chunks_exact(features.width())).enumerate() {
            let (actor, data) = (&mut actors[copy], Arc::make_mut(&mut datasets[copy]));
            data.push(actions[copy], step.observation.view(), step.reward, step.terminated)?;
            data.allow(copies.allowed_actions(copy)?);
            actor.present.copy_from_slice(row);
            actor.memory.push(layout, actions[copy], &row[features.remembered()]);
            actor.rewards.push(step.reward);
            if !copies.is_running(copy) {
                standings.add(&actor.player, &actor.rewards, data.problem().discount);
            }
        }
        Ok(())
    }
}
