//! Off-policy evaluation under partial observability: what a log says of a policy that did not write it.
//!
//! | Module | Does |
//! |---|---|
//! | `moments`, `choices` | Lay out the log, learn its policy, and ask the new one what it would have done |
//! | `model`, `residuals` | The model-based estimate, and a check of it |
//! | `basis`, `doubly_robust` | The doubly robust one |
//! | `judge`, `evidence`, `measure` | Make both for a policy, with their errors and doubts |
//! | `findings`, `interval` | Make one interval of them |
//! | `assumptions`, `account` | Check what they rest on, and say it |
//! | `cross_fitting` | Correct for a policy that learned from the same log |
//! | `fitting`, `caution` | Learn one, and choose how far to trust it |

mod account;
mod assumptions;
mod basis;
mod caution;
mod choices;
mod cross_fitting;
mod doubly_robust;
mod evidence;
mod findings;
mod fitting;
mod interval;
mod judge;
mod measure;
mod model;
mod moments;
mod residuals;

pub use fitting::{Fitted, fit};

use crate::{diagnosis, limits, tensor};
use cross_fitting::CrossFit;
use findings::Findings;
use judge::Judge;
use psr_gym_core::{Agent, Dataset, Error, Policy, Result, Seed};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::policy::Assessment;
use std::sync::Arc;

/// With fewer steps, the errors themselves could not be estimated.
const FEWEST_STEPS: usize = 500;

/// Estimates from `log` alone whether `policy` is better than the one that wrote it.
///
/// The policy must have the log's actions and observations, and must not have learned from these steps. A log that has
/// no rewards, or too few steps, is refused. `docs/assessment.md` has the method and its limits.
pub fn assess(policy: &mut dyn Policy, log: &Arc<Dataset>, seed: Seed) -> Result<Assessment> {
    obstacle(log).map_or(Ok(()), Err)?;
    let sample = within_limit(log)?;
    tensor::guarded(|| {
        let judge = Judge::learn(&sample, seed.child("assessment"))?;
        let fold = judge.fold(judge.moments.blocks.clone());
        let findings = judge.examine(policy, &fold)?.map(|value| Findings::new(value, &fold.of_log));
        Ok(account::assessment(findings.as_ref(), &fold.of_log, &judge, account::FRESH))
    })
}

/// The same for a policy that `agent` has learned from some or all of these steps.
pub fn assess_fitted(policy: &ModelPolicy, agent: &dyn Agent, log: &Arc<Dataset>, seed: Seed) -> Result<Assessment> {
    obstacle(log).map_or(Ok(()), Err)?;
    let sample = within_limit(log)?;
    tensor::guarded(|| {
        let cross_fit = CrossFit::new(&sample, seed.child("assessment"))?;
        let findings = cross_fit.findings(policy, &cross_fit.learn_pair(agent)?)?;
        Ok(account::assessment(findings.as_ref(), &cross_fit.log, &cross_fit.judge, account::CORRECTED))
    })
}

/// Why `log` can say nothing of any policy, if it cannot.
fn obstacle(log: &Dataset) -> Option<Error> {
    let cause = if diagnosis::shows_no_reward(log) {
        "the log has no rewards, or the same at every step, so all policies look alike; give one that has them"
            .to_owned()
    } else if !diagnosis::has_choices(log.problem()) {
        "the log has one action, so there are no policies to compare; give one that has several".to_owned()
    } else if log.steps() < FEWEST_STEPS {
        format!(
            "the log has {} steps, too few to assess a policy; give at least {FEWEST_STEPS}, and better thousands",
            log.steps()
        )
    } else {
        return diagnosis::require_steps(log).err();
    };
    Some(Error::Input(cause))
}

/// `log`, or blocks from all over it if it is very large.
fn within_limit(log: &Arc<Dataset>) -> Result<Arc<Dataset>> {
    moments::sample(log, limits::ASSESSED_STEPS)
}
