//! Fitting a policy to a log with care: choose a way of learning and a degree of caution, and assess the result.

use super::caution::{self, gain_in_words, only_follows};
use super::cross_fitting::{CrossFit, Pair, restored};
use super::findings::Findings;
use super::interval::Interval;
use super::{account, obstacle, within_limit};
use crate::choices::record;
use crate::race::{is_learners_own, left_out};
use crate::{diagnosis, tensor};
use psr_gym_core::{Agent, Dataset, Policy, Recorder, Result, Seed, Training};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::policy::{Assessment, Verdict};
use std::sync::Arc;

/// A policy, and what its log says of it.
pub struct Fitted {
    /// What is to be saved.
    pub policy: Box<dyn Policy>,
    /// There is none if the log has no rewards, no choice of actions or too few steps.
    pub assessment: Option<Assessment>,
}

/// A way of learning, and its name.
type Way<'a> = (&'a str, &'a dyn Agent);

/// Has `agent` learn from `log`. If it `is_cautious`, the policy departs from the log's only as far as the evidence supports.
pub fn fit(
    agent: &dyn Agent,
    log: &Arc<Dataset>,
    is_cautious: bool,
    seed: Seed,
    recorder: &mut dyn Recorder,
) -> Result<Fitted> {
    let rivals = agent.ways_to_learn(log);
    let ways: Vec<Way> = rivals.iter().map(|(name, way)| (*name, way.as_ref())).collect();
    let fitting = Fitting { log, is_cautious, seed };
    let obstacle = obstacle(log);
    if ways.len() > 1 && obstacle.is_none() {
        return tensor::guarded(|| fitting.best_of(&ways, recorder));
    }

    let agent = ways.first().map_or(agent, |way| way.1);
    let policy = fitting.learn(agent, recorder)?;
    let assessed = obstacle.map_or_else(|| tensor::guarded(|| fitting.learned_by(agent, &*policy, recorder)), Err);
    match assessed {
        Err(error) if is_learners_own(&error) => {
            // A log without rewards or choices is fitted for its forecasts.
            if !diagnosis::shows_no_reward(log) && diagnosis::has_choices(log.problem()) {
                recorder.warning(&format!("the policy was not assessed, and may be worse than the log's: {error}"));
            }
            Ok(Fitted { policy, assessment: None })
        }
        other => other,
    }
}

struct Fitting<'a> {
    log: &'a Arc<Dataset>,
    is_cautious: bool,
    seed: Seed,
}

impl Fitting<'_> {
    fn learn(&self, agent: &dyn Agent, recorder: &mut dyn Recorder) -> Result<Box<dyn Policy>> {
        agent.train(&mut Training::logged(self.log.clone(), self.seed, recorder))
    }

    fn learned_by(&self, agent: &dyn Agent, policy: &dyn Policy, recorder: &mut dyn Recorder) -> Result<Fitted> {
        let policy = restored(policy)?;
        let sample = within_limit(self.log)?;
        let cross_fit = CrossFit::new(&sample, self.seed.child("assessment"))?;
        self.conclude(&policy, &cross_fit.learn_pair(agent)?, &cross_fit, recorder)
    }

    fn best_of(&self, ways: &[Way], recorder: &mut dyn Recorder) -> Result<Fitted> {
        let sample = within_limit(self.log)?;
        let cross_fit = CrossFit::new(&sample, self.seed.child("assessment"))?;
        let (agent, pair) = best_way(ways, &cross_fit, recorder)?;
        let policy = restored(&*self.learn(agent, recorder)?)?;
        self.conclude(&policy, &pair, &cross_fit, recorder)
    }

    /// Gives the `policy` from the whole log its caution and its assessment.
    fn conclude(
        &self,
        policy: &ModelPolicy,
        pair: &Pair,
        cross_fit: &CrossFit,
        recorder: &mut dyn Recorder,
    ) -> Result<Fitted> {
        let judge = |caution| cross_fit.findings(&cross_fit.with_caution(policy, caution), pair);
        let (caution, findings) = match self.is_cautious {
            true => caution::choose(judge, cross_fit.judge.moments.all.len(), recorder)?,
            false => (None, judge(None)?),
        };
        let assessment = account::assessment(findings.as_ref(), &cross_fit.log, &cross_fit.judge, account::CORRECTED);

        assessment.warnings.iter().for_each(|warning| recorder.warning(warning));
        let doubt = match assessment.verdict {
            Verdict::Better => None,
            _ if only_follows(caution) => Some(
                "no policy was shown to be better than the log's own, so this one follows that; it is only a copy, so keep the original if you can",
            ),
            Verdict::Worse => Some("the policy is worse than the log's own"),
            _ => Some("the policy was not shown to be better than the log's own"),
        };
        doubt
            .into_iter()
            .for_each(|doubt| recorder.warning(&format!("{doubt}; log more steps, some of them with random actions")));
        Ok(Fitted { policy: Box::new(cross_fit.with_caution(policy, caution)), assessment: Some(assessment) })
    }
}

/// The first of `ways`, unless others are shown to beat it, and then the best of those. It comes with its pair.
fn best_way<'w>(ways: &[Way<'w>], cross_fit: &CrossFit, recorder: &mut dyn Recorder) -> Result<(&'w dyn Agent, Pair)> {
    let mut tried = Vec::new();
    for (place, &(name, agent)) in ways.iter().enumerate() {
        let is_last_hope = tried.is_empty() && place + 1 == ways.len();
        match cross_fit.learn_pair(agent) {
            Ok(pair) => tried.push((name, agent, cross_fit.held_out(&pair)?, pair)),
            // One way of learning may fail on a log that another can learn.
            Err(error) if is_learners_own(&error) && !is_last_hope => recorder.warning(&left_out(name, &error)),
            Err(error) => return Err(error),
        }
    }

    let beats = |rival: &Option<Findings>, holder: &Option<Findings>| match (rival, holder) {
        (Some(rival), Some(holder)) => {
            let is_shown_alone = rival.gain().low > 0.0 && holder.gain().low <= 0.0;
            is_shown_alone || Interval::of_gain(&rival.value.minus(&holder.value)).low > 0.0
        }
        (rival, _) => rival.is_some(),
    };
    let best = (1..tried.len()).fold(0, |best, next| if beats(&tried[next].2, &tried[best].2) { next } else { best });
    let gains: Vec<String> =
        tried.iter().map(|(name, _, findings, _)| format!("{name} {}", gain_in_words(findings.as_ref()))).collect();
    let reason = if best > 0 { "it did best" } else { "it was the favourite, and none was shown to beat it" };
    record(recorder, "policy", tried[best].0, format!("{reason}; the gains from half the log: {}", gains.join("; ")));

    let (_, agent, _, pair) = tried.swap_remove(best);
    Ok((agent, pair))
}
