//! Judging a policy on the log that it learned from. Its like is learned from each half, and judged on both, which
//! shows how much a policy's own data flatters it (Efron 1983).

use super::caution::only_follows;
use super::evidence::Evidence;
use super::findings::Findings;
use super::interval::is_model_refuted;
use super::judge::{Fold, Judge};
use crate::datasets;
use psr_gym_core::{Agent, Dataset, Error, Policy, Result, Seed, Silent, Training};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::network::Caution;
use std::sync::Arc;

pub struct CrossFit<'a> {
    pub judge: Judge<'a>,
    folds: [Fold; 2],
    /// The evidence on the log's own policy.
    pub log: Evidence,
    seed: Seed,
}

/// The policy that was learned from each fold.
pub type Pair = [ModelPolicy; 2];

impl<'a> CrossFit<'a> {
    pub fn new(data: &'a Arc<Dataset>, seed: Seed) -> Result<Self> {
        let judge = Judge::learn(data, seed.child("judge"))?;
        let folds = judge.moments.halves(&mut seed.child("halves").rng()).map(|blocks| judge.fold(blocks));
        let log = Evidence::pooled(&folds[0].of_log, &folds[1].of_log);
        Ok(Self { judge, folds, log, seed })
    }

    pub fn learn_pair(&self, agent: &dyn Agent) -> Result<Pair> {
        let from_half = |half: usize| {
            let data = datasets::part(self.judge.moments.data, &self.folds[half].blocks)?;
            let mut silent = Silent;
            let mut draft = Training::logged(data.into(), self.seed.index(half as u64), &mut silent).for_draft();
            restored(&*agent.train(&mut draft)?)
        };
        Ok([from_half(0)?, from_half(1)?])
    }

    pub fn with_caution(&self, policy: &ModelPolicy, caution: Option<Caution>) -> ModelPolicy {
        let cautious = |caution| policy.clone().with_caution(self.judge.behaviour.policy.clone(), caution);
        caution.map_or_else(|| policy.clone(), cautious)
    }

    /// The findings on a `pair`, each of which is judged on the fold that it has not seen.
    pub fn held_out(&self, [first, second]: &Pair) -> Result<Option<Findings>> {
        self.examine([second.clone(), first.clone()])
    }

    /// The findings on a `policy` that learned from the whole log, as each of the `pair` did from its half.
    pub fn findings(&self, policy: &ModelPolicy, pair: &Pair) -> Result<Option<Findings>> {
        let Some(findings) = self.examine([policy.clone(), policy.clone()])? else { return Ok(None) };
        if only_follows(policy.caution()) {
            return Ok(Some(Findings { doubts_of_copy: self.judge.doubts_of_copy(), ..findings }));
        }

        // Each fold is the own one of one policy and the other of the other, so its luck cancels.
        let trusts_model = !is_model_refuted(&findings.gain);
        let mut optimism = 0.0;
        for (half, [own, other]) in pair.iter().zip([[0, 1], [1, 0]]) {
            let mut half = self.with_caution(half, policy.caution());
            let mut value_on = |fold: usize| self.judge.value(&mut half, &self.folds[fold], trusts_model);
            let Some((own, other)) = value_on(own)?.zip(value_on(other)?) else { return Ok(None) };
            optimism += (own - other) / 2.0;
        }
        Ok(Some(Findings { optimism: optimism.max(0.0), ..findings }))
    }

    /// Judges one policy on each fold.
    fn examine(&self, [mut first, mut second]: Pair) -> Result<Option<Findings>> {
        let of_folds =
            self.judge.examine(&mut first, &self.folds[0])?.zip(self.judge.examine(&mut second, &self.folds[1])?);
        Ok(of_folds.map(|(first, second)| Findings::new(Evidence::pooled(&first, &second), &self.log)))
    }
}

/// `policy` as its model file would give it back.
pub fn restored(policy: &dyn Policy) -> Result<ModelPolicy> {
    let restored = policy.to_bytes().and_then(|bytes| ModelPolicy::from_bytes(&bytes).ok());
    restored
        .ok_or_else(|| Error::Learning("its agent writes no model file of psr-gym's; use a built-in one".to_owned()))
}
