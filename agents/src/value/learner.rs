//! Action values as a learner in a race.

use super::behaviour::HeadReturns;
use super::explorers::Explorers;
use super::real::regulator::regulated;
use super::sweeps::{Discounts, Sweeps};
use super::{StateOptions, ValueOptions};
use crate::choices::{given_or, record};
use crate::experience::Experience;
use crate::race::{Candidate, Effort, Learner, Turn};
use crate::threads::Work;
use psr_gym_core::{Log, Problem, Recorder, Result, Seed};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::network::{ValueNetwork, ValuePolicy};
use std::sync::Arc;

const NAME: &str = "values";
const REGULATOR: &str = "linear regulator";
/// The problem's horizon counts as at least this many steps, since values that look less far ahead fade into the network's errors.
const LEAST_HORIZON: f64 = 20.0;
const LONGEST_HORIZON: f64 = 1_000.0;
/// One head looks this many times further than the problem asks. A slow drift towards a distant loss can be too faint to learn otherwise.
const FAR_SIGHT: f64 = 3.0;

pub struct ValueLearner {
    options: ValueOptions,
    values: Sweeps,
    returns: HeadReturns,
    seed: Seed,
}

impl ValueLearner {
    /// A learner that starts on `experience`, which will grow to `planned_steps`.
    pub fn new(
        (state_options, options): (&StateOptions, &ValueOptions),
        experience: &Experience,
        planned_steps: usize,
        seed: Seed,
    ) -> Result<Self> {
        let (discount, seed) = (experience.problem().discount, seed.child(NAME));
        let is_real = experience.problem().real_actions.is_some();
        let discounts = Discounts {
            of_reward: match options.planning_discount {
                None if experience.is_online() => discounts_to_try(discount, is_real),
                given => vec![given.unwrap_or(discount)],
            },
            of_novelty: (options.novelty && experience.is_online()).then(|| discount_of(horizon_of(discount))),
        };
        Ok(Self {
            options: options.clone(),
            values: Sweeps::new(experience, planned_steps, &discounts, (state_options, options), seed.rng())?,
            returns: HeadReturns::new(discounts.of_reward.len(), discounts.of_novelty.is_some()),
            seed,
        })
    }

    #[cfg(test)]
    pub fn network(&self) -> Arc<ValueNetwork> {
        self.values.network().clone()
    }

    fn candidate(&self, name: &str, network: &Arc<ValueNetwork>, head: usize, problem: &Problem) -> Candidate {
        let mut log = Log::default();
        self.values.choices.replay(&mut log);
        let reason = match self.options.planning_discount {
            Some(_) => "as given",
            None if problem.real_actions.is_some() || network.behaviour.is_some() => "the problem's own",
            None => "of those learned, it did best in training episodes",
        };
        record(&mut log, "planning_discount", network.heads[head].discount, reason);

        // Training has not shown what to do after the last step of its longest episode.
        let automatic = match (problem.observations.names(), network.heads[0].discount) {
            _ if problem.real_actions.is_some() => (false, "the actions are real"),
            (Some(_), _) => (false, "the features lose nothing of the observations"),
            (None, 0.0) => (true, "in an episode that outlasts those of training, since the state is only approximate"),
            (None, _) => (false, "it needs the head with no horizon"),
        };
        let mut policy = ValuePolicy::new(network.clone(), head, None);
        policy.break_loops = given_or(None, "break_loops", automatic, &mut log);
        Candidate::new(name, ModelPolicy::of_values(problem.clone(), policy), log)
    }
}

impl Learner for ValueLearner {
    fn name(&self) -> &'static str {
        NAME
    }

    fn learn(&mut self, experience: &Experience, recorder: &mut dyn Recorder) -> Result<()> {
        while self.values.lead_over(experience) == 0 {
            self.values.prepare(experience)?;
            if let Some(loss) = self.values.fit(self.returns.leader())? {
                recorder.scalar("train/loss", self.values.replayed_steps(), loss);
            }
            recorder.progress(self.values.share_done());
        }
        Ok(())
    }

    /// It learns as it acts: while the values are fitted in one sweep, those of the last take the steps for the next.
    fn explore(&mut self, turn: &mut Turn) -> Result<()> {
        let (rng, discount) = (self.seed.index(turn.training.spent() as u64).rng(), turn.experience.problem().discount);
        let mut episodes = turn.episodes(self.options.copies, turn.remaining())?;
        let mut explorers = Explorers::new(episodes.copies(), self.values.network(), &mut self.returns, discount, rng);
        loop {
            let (experience, leader) = (episodes.experience().expect("a turn keeps its steps"), explorers.leader());
            while self.values.lead_over(experience) == 0 {
                self.values.fit(leader)?;
                self.values.prepare(experience)?;
            }
            explorers.follow(self.values.network(), self.values.share_done());

            let steps = self.values.lead_over(experience);
            let (loss, taken) = std::thread::scope(|scope| {
                let fit = Work::start(scope, || self.values.fit(leader))?;
                let taken = episodes.take(&mut explorers, steps);
                Result::Ok((fit.finish()?, taken?))
            })?;
            let spent = episodes.spent();
            loss.into_iter().for_each(|loss| episodes.recorder().scalar("train/loss", spent, loss));
            if taken < steps {
                return Ok(());
            }
        }
    }

    /// The leading head, in the end the others that may be as good, and for real actions a regulator.
    fn candidates(&mut self, effort: Effort, experience: &Experience, _: &mut dyn Recorder) -> Result<Vec<Candidate>> {
        let (network, problem) = (self.values.steadiest_network(), experience.problem());
        let mut candidates = vec![self.candidate(NAME, &network, self.returns.leader(), problem)];
        for head in self.returns.close_rivals().into_iter().filter(|_| effort == Effort::Full) {
            let name = format!("{NAME} with discount {:.3}", network.heads[head].discount);
            candidates.push(self.candidate(&name, &network, head, problem));
        }
        if problem.real_actions.is_some() && experience.is_online() {
            let regulated = regulated(&network, experience, network.heads[0].discount.into()).map(Arc::new);
            candidates.extend(regulated.map(|network| self.candidate(REGULATOR, &network, 0, problem)));
        }
        Ok(candidates)
    }

    /// Teaches the policy to forecast.
    fn complete(&mut self, policy: &mut ModelPolicy, experience: &Experience) -> Result<()> {
        if let Some(policy) = policy.values_mut() {
            policy.forecaster = self.values.forecaster(&policy.network, experience)?.map(Arc::new);
        }
        Ok(())
    }
}

/// In rising order, those of no horizon, a short one, the problem's and a longer one.
/// With real actions each would cost an actor and a pass through the critic, so there is only the problem's.
fn discounts_to_try(discount: f64, is_real: bool) -> Vec<f64> {
    let own = horizon_of(discount);
    let mut horizons = match is_real {
        true => vec![own],
        false => vec![1.0, own.sqrt(), own, (FAR_SIGHT * own).min(LONGEST_HORIZON)],
    };
    horizons.dedup();
    horizons.into_iter().map(discount_of).collect()
}

fn horizon_of(discount: f64) -> f64 {
    (1.0 - discount).recip().round().clamp(LEAST_HORIZON, LONGEST_HORIZON)
}

fn discount_of(horizon: f64) -> f64 {
    1.0 - horizon.recip()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_head_looks_further_than_the_problem_asks_unless_that_is_the_limit() {
        let horizons = |discount| -> Vec<f64> {
            discounts_to_try(discount, false).into_iter().map(|tried| (1.0 - tried).recip().round()).collect()
        };
        assert_eq!(horizons(0.99), [1.0, 10.0, 100.0, 300.0]);
        assert_eq!(horizons(0.5), [1.0, 4.0, 20.0, 60.0]);
        assert_eq!(horizons(1.0), [1.0, 32.0, 1000.0]);
    }
}
