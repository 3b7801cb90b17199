//! A model as a learner in a race. An HMM follows its own plans and learns from every step; TPSRs need random ones.

use super::hmm::GrowingHmm;
use super::{Start, TpsrEmAgent, TpsrEmOptions, forecasters, unlogged};
use crate::choices::{given_or, record};
use crate::experience::Experience;
use crate::exploration::{Explorer, Seeker, hope};
use crate::race::{Candidate, Effort, Learner, Turn};
use crate::{datasets, diagnosis};
use psr_gym_core::{Dataset, Log, Recorder, Result, Seed};
use psr_gym_planning::policy::{Acting, ModelPolicy};
use std::sync::Arc;

const NAME: &str = "model";
/// The copies of the environment in which a plan is followed.
const COPIES: usize = 8;
/// On a log with no reward, this many HMMs forecast together, or fewer as edge-emitting ones take their weight.
const FORECASTERS: f64 = 3.0;

pub struct ModelLearner {
    agent: TpsrEmAgent,
    seed: Seed,
    /// The rounds that go to seeking, if the first data calls for that.
    seeking_rounds: usize,
    /// Whether other learners take steps too, which only an HMM can learn from.
    has_rivals: bool,
    stage: Stage,
    choices: Log,
}

enum Stage {
    Unstarted,
    /// Looking for what random actions have not reached. What is found may need new symbols, so learning then starts again.
    Seeking {
        seeker: Box<Seeker>,
        rounds_left: usize,
    },
    Refining(Box<Refining>),
    Tpsrs {
        reason: String,
        offered_at: usize,
    },
}

/// An HMM that takes in each round's steps.
struct Refining {
    hmm: GrowingHmm,
    /// The data that it started on, whether that may not be random, and the batches of experience that it holds.
    first_data: Arc<Dataset>,
    is_log: bool,
    first_batches: usize,
    /// Whether the last round headed for the best reward, and never earned it.
    hope_has_failed: bool,
    /// The warnings about the last round.
    warnings: Log,
}

impl ModelLearner {
    pub fn new(agent: TpsrEmAgent, seeking_rounds: usize, seed: Seed) -> Self {
        Self { agent, seed, seeking_rounds, has_rivals: false, stage: Stage::Unstarted, choices: Log::default() }
    }

    /// As when it is alone, half of the `rounds` go to seeking where that is called for.
    pub fn among_rivals(rounds: usize, seed: Seed) -> Result<Self> {
        let alone = Self::new(TpsrEmAgent::new(TpsrEmOptions::default())?, rounds / 2, seed);
        Ok(Self { has_rivals: true, ..alone })
    }

    /// Goes on with an HMM, unless TPSRs suit the first data better.
    fn start(&mut self, experience: &Experience, recorder: &mut dyn Recorder) -> Result<Stage> {
        let (data, is_log) = (experience.first_data()?, experience.has_log());
        let seeks = experience.is_online() && self.seeking_rounds > 0 && self.agent.seeks(&data, &mut self.choices);
        let prefers_hmm = self.has_rivals && experience.is_online();
        let mut hmm = match self.agent.first_model(&data, is_log, prefers_hmm, self.seed, &mut self.choices)? {
            Start::Hmm(hmm) => *hmm,
            Start::Tpsrs { reason } => return Ok(Stage::Tpsrs { reason, offered_at: 0 }),
        };
        if seeks {
            let seeker = Seeker::new(hmm.quick_plan(recorder)?.policy).into();
            return Ok(Stage::Seeking { seeker, rounds_left: self.seeking_rounds });
        }
        Ok(Refining::stage(hmm, data, is_log, 0))
    }

    fn start_again(&mut self, experience: &Experience) -> Result<Stage> {
        let data = datasets::joined_within_limit(experience.datasets())?;
        let hmm = self.agent.new_hmm(&data, true, self.seed.index(0), &mut self.choices)?;
        Ok(Refining::stage(hmm, data.into(), true, experience.batch_count()))
    }
}

impl Learner for ModelLearner {
    fn name(&self) -> &'static str {
        NAME
    }

    /// More random steps show nothing new of how to act.
    fn teaches_others(&self) -> bool {
        !matches!(self.stage, Stage::Tpsrs { .. })
    }

    fn learn(&mut self, experience: &Experience, recorder: &mut dyn Recorder) -> Result<()> {
        match &mut self.stage {
            Stage::Unstarted => self.stage = self.start(experience, recorder)?,
            Stage::Seeking { rounds_left: 0, .. } => self.stage = self.start_again(experience)?,
            Stage::Refining(refining) => refining.hmm.catch_up(experience)?,
            Stage::Seeking { .. } | Stage::Tpsrs { .. } => {}
        }
        Ok(())
    }

    fn explore(&mut self, turn: &mut Turn) -> Result<()> {
        match &mut self.stage {
            Stage::Unstarted => Ok(()),
            Stage::Seeking { seeker, rounds_left } => {
                *rounds_left = rounds_left.saturating_sub(1);
                turn.follow(std::slice::from_mut(&mut **seeker), turn.remaining())
            }
            Stage::Refining(refining) => refining.explore(&self.agent.options, turn, &mut self.choices),
            Stage::Tpsrs { .. } => turn.experience.add_random(turn.remaining(), turn.training),
        }
    }

    fn candidates(
        &mut self,
        effort: Effort,
        experience: &Experience,
        recorder: &mut dyn Recorder,
    ) -> Result<Vec<Candidate>> {
        if effort == Effort::Full && matches!(self.stage, Stage::Seeking { .. }) {
            self.stage = self.start_again(experience)?;
        }
        let mut log = Log::default();
        self.choices.replay(&mut log);
        let policy = match (&mut self.stage, effort) {
            (Stage::Unstarted, _) => return Ok(Vec::new()),
            (Stage::Seeking { seeker, .. }, _) => seeker.model().clone(),
            (Stage::Refining(refining), Effort::Quick) => refining.hmm.quick_plan(&mut log)?.policy,
            (Stage::Refining(refining), Effort::Full) => {
                refining.finish(&self.agent, experience, self.seed, &mut log)?
            }
            (Stage::Tpsrs { reason, offered_at, .. }, _) => {
                let data = experience.first_data()?;
                if std::mem::replace(offered_at, data.steps()) == data.steps() && effort == Effort::Quick {
                    return Ok(Vec::new());
                }
                self.agent.vote_of_tpsrs(reason, &data, experience.has_log(), effort, self.seed, &mut log)?
            }
        };
        recorder.planned(log.plan_seconds);
        Ok(vec![Candidate::new(NAME, policy, log)])
    }
}

impl Refining {
    fn stage(mut hmm: GrowingHmm, first_data: Arc<Dataset>, is_log: bool, first_batches: usize) -> Stage {
        hmm.batches_read = first_batches;
        let warnings = Log::default();
        Stage::Refining(Self { hmm, first_data, is_log, first_batches, hope_has_failed: false, warnings }.into())
    }

    /// Follows a quick plan with some noise. The last round always follows the sober plan, so that the one which will
    /// be handed back has been tried.
    fn explore(&mut self, options: &TpsrEmOptions, turn: &mut Turn, choices: &mut Log) -> Result<()> {
        let (options, noise) = (&options.exploration, options.exploration.exploration_noise);
        let may_seek = options.novelty != Some(false) && !turn.is_last;
        // A model that cannot find the way back to a reward needs to see more of the world, so seeking has a turn.
        let must_seek = std::mem::take(&mut self.hope_has_failed) && may_seek;
        if options.hope && !turn.is_last && !must_seek {
            self.pursue_rare_reward(noise, turn, choices)?;
        }
        if turn.remaining() == 0 {
            return Ok(());
        }

        let plan = self.hmm.quick_plan(turn.training.recorder())?;
        if must_seek || (may_seek && self.hmm.is_sated(&plan.policy)) {
            let reason = match must_seek {
                true => "a round that headed for the best reward never earned it",
                false => "a plan earned the best known reward at every step",
            };
            record(choices, "novelty", true, reason);
            return turn.follow(&mut [Seeker::new(plan.policy)], turn.remaining());
        }
        let batch = turn.experience.batch_count();
        turn.follow(&mut vec![Explorer { policy: plan.policy, noise }; COPIES], turn.remaining())?;
        if turn.is_last {
            let round = turn.experience.batches_from(batch);
            diagnosis::check_round(&plan.planned, noise, round, &self.hmm.control, &mut self.warnings);
        }
        Ok(())
    }

    /// Follows hopeful plans for as long as the best reward is rare.
    fn pursue_rare_reward(&mut self, noise: f64, turn: &mut Turn, choices: &mut Log) -> Result<()> {
        self.hmm.read(turn.experience);
        let (earned_before, spent_before) = (hope::times_of_best_reward(&self.hmm.sequences), turn.training.spent());
        for attempts_left in (1..=hope::ATTEMPTS.min(turn.remaining())).rev() {
            let Some(class) = hope::rare_best_reward(&self.hmm.sequences) else { break };
            record(choices, "hope", true, "the best reward had followed fewer than one step in 1,000");
            let policy = self.hmm.hopeful_plan(class, turn.training.recorder())?;
            turn.follow(&mut [Explorer { policy, noise }], turn.remaining() / attempts_left)?;
            self.hmm.read(turn.experience);
        }
        if turn.training.spent() > spent_before {
            self.hope_has_failed = hope::times_of_best_reward(&self.hmm.sequences) == earned_before;
            self.hmm.catch_up(turn.experience)?;
        }
        Ok(())
    }

    /// The policy of the HMM, and of any others that are to act with it.
    fn finish(&self, agent: &TpsrEmAgent, experience: &Experience, seed: Seed, log: &mut Log) -> Result<ModelPolicy> {
        self.warnings.replay(log);
        let only_forecasts = !experience.is_online() && diagnosis::shows_no_reward(&self.first_data);
        let ensemble = agent.options.stages.ensemble;
        let mut on_edges = Vec::new();
        if only_forecasts && ensemble.is_none() {
            on_edges = forecasters::beside(&self.hmm, seed.child("forecasters"))?;
            record(log, "edge_emitting_models", on_edges.len(), "so many improve the forecasts of held-out steps");
        }
        let weight_left = (1.0 - on_edges.iter().map(|member| member.forecast_weight).sum::<f64>()).max(f64::EPSILON);
        let hmms = (FORECASTERS * weight_left).ceil() as usize;
        let automatic = match only_forecasts {
            true => (hmms, "there is nothing to plan for, and HMMs get their share of a mean of several forecasts"),
            false => (1, "one HMM is enough to plan in"),
        };

        let mut members = vec![self.hmm.finish(log)?];
        for index in 1..given_or(ensemble, "ensemble", automatic, log) {
            let seed = seed.index(index as u64);
            let mut other = unlogged(log, |log| agent.new_hmm(&self.first_data, self.is_log, seed, log))?;
            (other.control, other.batches_read) = (self.hmm.control.clone(), self.first_batches);
            other.catch_up(experience)?;
            members.push(unlogged(log, |log| other.finish(log))?);
        }
        if !on_edges.is_empty() {
            let each = weight_left / members.len() as f64;
            members.iter_mut().for_each(|member| member.forecast_weight = each);
            members.extend(on_edges);
        }
        let acting = Acting { pool_forecasts: only_forecasts && members.len() > 1, ..self.hmm.control.acting };
        Ok(ModelPolicy::new(experience.problem().clone(), members, acting))
    }
}
