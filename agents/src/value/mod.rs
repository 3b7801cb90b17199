//! Control from a predictive state, with no table: learn the state in closed form, and action values on it by gradient.
//!
//! Learning goes in rounds: act, replay some steps, work out their targets, and fit the values to them.
//! Whenever the data has doubled, the state is learned anew.

mod actors;
mod average;
mod network;
mod novelty;
mod players;
mod policies;
mod replay;
mod senses;
mod state;
mod targets;

pub use state::StateOptions;

use crate::choices::given_or;
use crate::neural::{features, supervised};
use crate::playoff::Entrant;
use crate::{limits, tensor};
use actors::Actors;
use average::Average;
use network::Learner;
use novelty::Novelty;
use players::Standings;
use psr_gym_core::{Dataset, Log, Recorder, Result, Rng, Training, options};
use psr_gym_planning::network::{ValueNetwork, ValuePolicy};
use replay::Replay;
use senses::Senses;
use std::sync::Arc;
use targets::Targets;
use tch::{Device, Tensor};

/// The steps that are replayed in a round.
const ROUND_STEPS: usize = 4_096;
/// This share of them comes from this latest share of the agent's own steps.
const RECENT_SHARE: f64 = 0.6;
const RECENT_PART: f64 = 0.1;
/// The state is learned anew when the data has grown by this factor, until this share of the training is done.
const REFRESH_GROWTH: f64 = 1.8;
const LAST_REFRESH: f64 = 0.8;
/// The problem's horizon counts as at least this many steps, since values that look less far ahead fade into the network's errors.
const LEAST_HORIZON: f64 = 20.0;
const LONGEST_HORIZON: f64 = 1_000.0;
/// One head looks this many times further than the problem asks. A slow drift towards a distant loss can be too faint to learn otherwise.
const FAR_SIGHT: f64 = 3.0;
/// Within the limit on replay, each step is replayed between these numbers of times.
const FEWEST_REPLAYS: f64 = 6.0;
const MOST_REPLAYS: f64 = 16.0;
/// The rate of learning falls to this share of the first.
const LAST_RATE: f64 = 0.03;
/// The loss of a head that is not leading counts this much.
const RIVAL_WEIGHT: f32 = 0.25;
/// A log is replayed for at least this many rounds, so that values can travel far.
const LEAST_LOG_ROUNDS: usize = 100;

options! {
    /// How action values are learned.
    pub struct ValueOptions {
        /// The discount of the values. "auto" learns several at once and acts on the one that does best, or on a log takes the problem's.
        planning_discount: Option<f64> = None => (0, 0.9999),
        /// The width of the two hidden layers.
        hidden: usize = 128 => (1, 4096),
        /// The first rate of learning. It falls steadily.
        learning_rate: f64 = 2.5e-3 => (1e-9, 1e9),
        /// The times that a step is replayed. "auto" is from 16 for little data to 6 for much.
        replays: Option<f64> = None => (0.1, 1000),
        /// The copies of the environment that are stepped together.
        copies: usize = 8 => (1, 1024),
        /// Learn to seek states that have seldom been visited, and explore by that too.
        novelty: bool = true,
    }
}

/// Value learning in progress.
pub struct Values {
    options: ValueOptions,
    state_options: StateOptions,
    replay: Replay,
    senses: Senses,
    /// The steps that the state was learned from.
    refreshed_at: usize,
    learner: Learner,
    network: Arc<ValueNetwork>,
    novelty: Option<Novelty>,
    standings: Standings,
    replays: f64,
    /// The steps that there will be in the end, and those that replay has kept up with.
    planned_steps: usize,
    replayed_for: f64,
    /// The policy that did best in its trials since the state last changed, and what it earned.
    snapshot: Option<(ValuePolicy, f64)>,
    /// The networks of online training since the state could last change.
    average: Average,
    choices: Log,
    rng: Rng,
}

impl Values {
    /// Learns features and a first state from `data`. With what `training` has left, it will make up all the data.
    pub fn new(
        data: Arc<Dataset>,
        state_options: &StateOptions,
        options: &ValueOptions,
        training: &mut Training,
    ) -> Result<Self> {
        let (replay, mut rng) = (Replay { datasets: vec![data] }, training.seed().child("values").rng());
        let (planned_steps, is_online) = (replay.steps() + training.remaining(), training.can_explore());
        let mut choices = Log::default();
        let features = features::fit(&replay.datasets[0], &mut rng).into();
        let senses = Senses::learn(&replay, features, state_options, &mut choices);

        let mut discounts = match options.planning_discount {
            None if is_online => discounts_to_try(training.problem().discount),
            given => vec![given.unwrap_or(training.problem().discount)],
        };
        let is_curious = options.novelty && is_online;
        let standings = Standings::new(discounts.len(), is_curious);
        discounts.extend(is_curious.then(|| discount_of(horizon_of(training.problem().discount))));
        let learner = Learner::new(&senses.layout, senses.favoured(), options.hidden, &discounts, &mut rng)?;

        let mut replays = (limits::REPLAYED_STEPS as f64 / planned_steps as f64).clamp(FEWEST_REPLAYS, MOST_REPLAYS);
        if !is_online {
            replays = replays.max((LEAST_LOG_ROUNDS * ROUND_STEPS.min(planned_steps) / planned_steps) as f64);
        }
        let replays = given_or(options.replays, "replays", (replays, "from the amount of data"), &mut choices);
        let mut values = Self {
            network: senses.network(&learner, None)?,
            options: options.clone(),
            state_options: state_options.clone(),
            refreshed_at: replay.steps(),
            replay,
            senses,
            learner,
            novelty: None,
            standings,
            replays,
            planned_steps,
            replayed_for: 0.0,
            snapshot: None,
            average: Average::default(),
            choices,
            rng,
        };
        values.novelty = is_curious.then(|| values.fresh_novelty());
        Ok(values)
    }

    /// Learns from the data alone. Actions that its policy hardly took are neither valued nor chosen.
    pub fn learn_from_log(&mut self, recorder: &mut dyn Recorder) -> Result<()> {
        let width = self.senses.state.input_width();
        let (mut inputs, mut actions) = (Vec::new(), Vec::new());
        self.senses.visit(&self.replay.spread((limits::EXAMPLE_VALUES / width).min(limits::EXAMPLES)), |row, step| {
            inputs.extend_from_slice(row);
            actions.push(step.action as i64);
        });
        let (inputs, actions) = (tensor::matrix(&inputs, width, Device::Cpu), Tensor::from_slice(&actions));
        let behaviour = supervised::fit(&inputs, &actions, self.senses.layout.actions.count(), &mut self.rng)?;
        self.network = self.senses.network(&self.learner, Some(behaviour.into()))?;
        self.replay_log(recorder)
    }

    /// The policy, once it has also learned from the part of the log that was held out.
    pub fn finish_with(&mut self, held_out: Dataset, recorder: &mut dyn Recorder) -> Result<Entrant> {
        self.planned_steps += held_out.steps();
        self.add(held_out);
        self.replay_log(recorder)?;
        Ok(self.finalists()?.remove(0))
    }

    fn replay_log(&mut self, recorder: &mut dyn Recorder) -> Result<()> {
        while !self.is_up_to_date() {
            let loss = self.round(None)?;
            recorder.scalar("train/loss", (self.replayed_for * self.replays) as usize, loss);
            recorder.progress(self.share_done());
        }
        Ok(())
    }

    /// Spends `steps` of the budget on acting and learning in turn.
    pub fn learn_online(&mut self, steps: usize, training: &mut Training) -> Result<()> {
        Dataset::check_size(training.problem(), self.replay.steps() + steps)?;
        let (empty, first_own) = (Dataset::new(training.problem().clone())?, self.replay.datasets.len());
        let mut copies = training.copies(self.options.copies)?;
        let (mut actors, begin, end) = (Actors::new(copies.count()), copies.spent(), copies.spent() + steps);
        self.replay.datasets.extend((0..copies.count()).map(|_| Arc::new(empty.clone())));

        while copies.spent() < end {
            let has_grown = self.replay.steps() as f64 >= REFRESH_GROWTH * self.refreshed_at as f64;
            if has_grown && self.share_done() < LAST_REFRESH {
                self.refresh()?;
                actors.change_layout(&self.senses.layout);
            }
            let (spent, mut loss) = (copies.spent(), None);
            while !self.is_up_to_date() {
                loss = Some(self.round(Some(first_own).filter(|_| spent > begin))?);
                if self.share_done() >= LAST_REFRESH {
                    self.average.add(&self.network);
                }
            }
            if let Some(loss) = loss {
                copies.recorder().scalar("train/loss", spent, loss);
                self.keep_if_best();
            }

            let (count, share) = (copies.count().min(end - spent), self.share_done());
            let datasets = &mut self.replay.datasets[first_own..][..count];
            actors.step(&mut copies, datasets, &self.network, (&mut self.standings, share), &mut self.rng)?;
        }
        Ok(())
    }

    /// All the steps so far, those that it started from first.
    pub fn data(&self) -> impl Iterator<Item = &Dataset> + Clone {
        self.replay.datasets.iter().map(Arc::as_ref)
    }

    pub fn first_data(&self) -> &Dataset {
        &self.replay.datasets[0]
    }

    /// Takes in steps that others have taken.
    pub fn add(&mut self, data: Dataset) {
        self.replay.datasets.push(data.into());
    }

    fn round_steps(&self) -> usize {
        ROUND_STEPS.min(self.planned_steps)
    }

    fn is_up_to_date(&self) -> bool {
        self.replayed_for >= self.replay.steps() as f64
    }

    fn share_done(&self) -> f64 {
        (self.replayed_for / self.planned_steps as f64).min(1.0)
    }

    /// Replays some steps, favouring the latest of the datasets from `first_own` on, and gives the loss.
    fn round(&mut self, first_own: Option<usize>) -> Result<f64> {
        let (steps, share) = (self.round_steps(), self.share_done());
        let recent = first_own.map_or(0, |_| (RECENT_SHARE * steps as f64) as usize);
        let mut pieces = self.replay.sample(steps - recent, 0, 1.0, &mut self.rng);
        pieces.extend(self.replay.sample(recent, first_own.unwrap_or(0), RECENT_PART, &mut self.rng));
        self.novelty.iter_mut().for_each(Novelty::fade);
        let targets = Targets::of(&pieces, &self.network, self.novelty.as_mut());

        let mut weights = vec![RIVAL_WEIGHT; self.learner.heads.len()];
        weights[self.standings.leader()] = 1.0;
        let rate = self.options.learning_rate * (1.0 - (1.0 - LAST_RATE) * share);
        let loss = self.learner.fit(&targets, &weights, rate, &mut self.rng)?;
        self.network = self.senses.network(&self.learner, self.network.behaviour.clone())?;
        self.replayed_for += steps as f64 / self.replays;
        Ok(loss)
    }

    /// Learns the state anew from all the data, and carries the values over to it.
    fn refresh(&mut self) -> Result<()> {
        let fresh = Senses::learn(&self.replay, self.senses.features.clone(), &self.state_options, &mut self.choices);
        let pieces = self.replay.spread(2 * ROUND_STEPS);
        let [old, new] = [&self.senses, &fresh]
            .map(|senses| tensor::matrix(&senses.inputs(&pieces), senses.state.input_width(), Device::Cpu));
        self.learner.change_inputs(&old, &new, fresh.favoured())?;
        (self.senses, self.refreshed_at, self.snapshot) = (fresh, self.replay.steps(), None);
        self.network = self.senses.network(&self.learner, None)?;
        self.novelty = self.novelty.is_some().then(|| self.fresh_novelty());
        Ok(())
    }

    fn fresh_novelty(&mut self) -> Novelty {
        let (inputs, width) =
            (self.senses.inputs(&self.replay.spread(4 * ROUND_STEPS)), self.senses.state.input_width());
        let mut novelty = Novelty::new(&inputs, width, self.senses.state.rank()..self.senses.favoured(), &mut self.rng);
        novelty.visit(&inputs, width);
        novelty
    }
}

/// In rising order, those of no horizon, a short one, the problem's and a longer one.
fn discounts_to_try(discount: f64) -> Vec<f64> {
    let own = horizon_of(discount);
    let mut horizons = vec![1.0, own.sqrt(), own, (FAR_SIGHT * own).min(LONGEST_HORIZON)];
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
            discounts_to_try(discount).into_iter().map(|tried| (1.0 - tried).recip().round()).collect()
        };
        assert_eq!(horizons(0.99), [1.0, 10.0, 100.0, 300.0]);
        assert_eq!(horizons(0.5), [1.0, 4.0, 20.0, 60.0]);
        assert_eq!(horizons(1.0), [1.0, 32.0, 1000.0]);
    }
}
