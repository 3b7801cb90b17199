//! What is learned from a log in order to judge policies, and what it finds of one.

use super::basis::Basis;
use super::choices::{self, Behaviour, Choice};
use super::doubly_robust::{self, Decision};
use super::evidence::Evidence;
use super::model::{Models, Opinion, World};
use super::moments::Moments;
use super::residuals;
use crate::race::is_learners_own;
use psr_gym_core::{Dataset, Policy, Result, Seed};
use std::ops::Range;
use std::sync::Arc;

/// An action with less chance than this is not counted as chosen.
const NEGLIGIBLE: f64 = 0.01;
const ENOUGH_STRETCHES: f64 = 10.0;

pub struct Judge<'a> {
    pub moments: Moments<'a>,
    pub behaviour: Behaviour,
    /// There is none for real actions, or where no HMM could be fitted.
    pub world: Option<World>,
    /// Whether the log ever takes each named action.
    pub is_tried: Vec<bool>,
    stakes: [f64; 2],
    counted_steps: f64,
    basis: Basis,
    seed: Seed,
}

/// Some blocks of the log, on which policies are judged.
pub struct Fold {
    pub blocks: Vec<Range<usize>>,
    models: Option<Models>,
    pub of_log: Evidence,
    seed: Seed,
}

impl<'a> Judge<'a> {
    pub fn learn(data: &'a Arc<Dataset>, seed: Seed) -> Result<Self> {
        let moments = Moments::of(data);
        let behaviour = Behaviour::learn(data, &moments, &mut seed.child("behaviour").rng())?;
        let is_discrete = data.problem().real_actions.is_none();
        let world = match is_discrete.then(|| World::learn(&moments, seed.child("world"))).transpose() {
            Err(error) if is_learners_own(&error) => None,
            other => other?,
        };
        let beliefs = world.as_ref().map(|world| world.beliefs(&moments));
        let basis =
            Basis::new(&moments, (&behaviour.states, behaviour.policy.representation.state.rank()), beliefs.as_deref());

        let is_tried = moments.action_shares().into_iter().map(|share| !is_discrete || share > 0.0).collect();
        Ok(Self {
            stakes: moments.stakes(),
            counted_steps: moments.counted_steps(),
            moments,
            behaviour,
            world,
            is_tried,
            basis,
            seed,
        })
    }

    pub fn fold(&self, blocks: Vec<Range<usize>>) -> Fold {
        let seed = self.seed.child("fold").index(blocks[0].start as u64);
        let models = self.world.as_ref().map(|world| Models::fit(world, &self.moments, &blocks, seed));
        let taken = |at: usize| vec![(self.moments.all[at].step.taken().into(), 1.0)];
        let choices: Vec<Choice> = blocks.iter().cloned().flatten().map(taken).collect();
        let opinion = models
            .as_ref()
            .zip(self.world.as_ref())
            .map(|(models, world)| models.opinion_of_log(&choices, world, &self.moments));
        let of_log = self.weigh(&blocks, &choices, opinion, |_, _| 1.0);
        Fold { blocks, models, of_log, seed }
    }

    /// `None` if `policy` takes an action that the log never does, since nothing then bounds its value.
    pub fn examine(&self, policy: &mut dyn Policy, fold: &Fold) -> Result<Option<Evidence>> {
        let choices = choices::along(policy, &self.moments, &fold.blocks, &mut fold.seed.child("choices").rng())?;
        let places = fold.blocks.iter().cloned().flatten();
        let chosen = places.zip(&choices).flat_map(|(at, choice)| {
            choice.iter().filter(|(_, chance)| *chance >= NEGLIGIBLE).map(move |(action, chance)| (at, action, *chance))
        });
        if chosen.clone().any(|(_, action, _)| self.is_tried.get(action.index) != Some(&true)) {
            return Ok(None);
        }

        let mut opinion = None;
        if let Some((models, world)) = fold.models.as_ref().zip(self.world.as_ref()) {
            let Some(found) = models.opinion_of(policy, &choices, world, &self.moments)? else { return Ok(None) };
            opinion = Some(found);
        }
        let departs = |&(at, action, chance): &(_, &_, f64)| {
            chance == 1.0 && self.behaviour.is_untried(at, action, &self.moments)
        };
        let departures: Vec<_> = chosen.filter(departs).map(|(at, action, _)| (at, action.clone())).collect();
        let rate = departures.len() as f64 / choices.len() as f64;
        // What follows a departure is as unknown as that step. This is the discounted share from the first one on.
        let share_beyond = rate * self.counted_steps / (1.0 + rate * (self.counted_steps - 1.0));
        let untried = self.stakes.map(|stake| stake * share_beyond);
        let importance = |at, choice: &Choice| self.behaviour.importance(at, choice, &self.moments);
        let weighed = self.weigh(&fold.blocks, &choices, opinion, importance);
        Ok(Some(Evidence { departures, untried, ..weighed }))
    }

    /// How far a copy of the log's policy may fall short of it, and beat it, by what it has failed to learn.
    pub fn doubts_of_copy(&self) -> [f64; 2] {
        let missed = self.behaviour.share_missed(&self.moments);
        self.stakes.map(|stake| stake * missed)
    }

    /// One estimate of the value of `policy`: the model's, which is the steadier, if there is one and the caller `trusts_model`.
    pub fn value(&self, policy: &mut dyn Policy, fold: &Fold, trusts_model: bool) -> Result<Option<f64>> {
        match fold.models.as_ref().zip(self.world.as_ref()).filter(|_| trusts_model) {
            Some((models, world)) => models.value_of(policy, world, &self.moments),
            None => Ok(self.examine(policy, fold)?.map(|evidence| evidence.doubly_robust.estimate)),
        }
    }

    /// Adds the doubly robust estimate to the model's `opinion`.
    fn weigh(
        &self,
        blocks: &[Range<usize>],
        choices: &[Choice],
        opinion: Option<Opinion>,
        importance: impl Fn(usize, &Choice) -> f64,
    ) -> Evidence {
        let decision = |(place, (at, choice)): (usize, _)| Decision {
            at,
            choice,
            importance: importance(at, choice),
            guesses: opinion.as_ref().map_or([0.0; 2], |opinion| opinion.guesses[place]),
        };
        let decisions: Vec<Decision> =
            blocks.iter().cloned().flatten().zip(choices).enumerate().map(decision).collect();
        // The share of the log's steps that the policy would have taken too.
        let agreement =
            decisions.iter().map(|decision| decision.importance.min(1.0)).sum::<f64>() / decisions.len() as f64;
        Evidence {
            doubly_robust: doubly_robust::value(&decisions, &self.moments, &self.basis),
            correction: residuals::correction(&decisions, &self.moments, self.counted_steps),
            rare: opinion.as_ref().map_or([0.0; 2], |opinion| opinion.rare),
            model_based: opinion.map(|opinion| opinion.value),
            unseen_share: self.unseen_share(agreement),
            ..Evidence::default()
        }
    }

    /// With `n` steps, each of which agrees with the chance `p`, enough stretches agree throughout only up to `ln(n / enough) / −ln p` steps.
    /// A real action never matches the log's, so there are none.
    fn unseen_share(&self, agreement: f64) -> f64 {
        if self.moments.data.problem().real_actions.is_some() {
            return 1.0;
        }
        let seen_steps = (self.moments.all.len() as f64 / ENOUGH_STRETCHES).ln() / agreement.ln().abs();
        let [after_seen, after_all] =
            [seen_steps, self.moments.horizon() as f64].map(|steps| self.moments.discount().powf(steps));
        ((after_seen - after_all) / (1.0 - after_all)).max(0.0)
    }
}
