//! Keeping action values up with the experience, in sweeps: replay some steps, work out their targets, and fit the values to them.

use super::approximator::{Approximator, InputChange, Inputs, Learned};
use super::average::Average;
use super::discrete::QNetwork;
use super::novelty::Novelty;
use super::real::ActorCritic;
use super::{StateOptions, ValueOptions, replay, representation};
use crate::choices::given_or;
use crate::experience::Experience;
use crate::neural::forecast::Examples;
use crate::{limits, tensor};
use psr_gym_core::{Log, Result, Rng};
use psr_gym_planning::network::{Forecaster, Perceptron, Representation, ValueNetwork};
use std::sync::Arc;
use tch::Device;

/// The steps that are replayed in a sweep.
const SWEEP_STEPS: usize = 4_096;
/// This share of them comes from this latest share of the agent's own steps.
const RECENT_SHARE: f64 = 0.3;
const RECENT_PART: f64 = 0.1;
/// The state is learned anew when the data has grown by this factor, until this share of the training is done.
const REFRESH_GROWTH: f64 = 1.8;
const LAST_REFRESH: f64 = 0.8;
/// Within the limit on replay, each step is replayed between these numbers of times.
const REPLAYS: [f64; 2] = [6.0, 16.0];
/// An actor and its critic each wait on the other, and so need more. Their limit is this many times as high.
const REAL_REPLAYS: [f64; 2] = [12.0, 48.0];
const REAL_REPLAY_FACTOR: f64 = 2.0;
/// The rate of learning falls to this share of the first.
const LAST_RATE: f64 = 0.03;
/// A log is replayed for at least this many sweeps, so that values can travel far.
const LEAST_LOG_SWEEPS: usize = 100;

/// The discount of each head that values reward, and of one more that values novelty.
pub struct Discounts {
    pub of_reward: Vec<f64>,
    pub of_novelty: Option<f64>,
}

pub struct Sweeps {
    state_options: StateOptions,
    first_rate: f64,
    representation: Representation,
    /// The steps that the state was learned from.
    refreshed_at: usize,
    learning: Box<dyn Approximator>,
    /// Whether it has targets that it has yet to fit.
    is_prepared: bool,
    /// The same, as it was after the last sweep.
    network: Arc<ValueNetwork>,
    /// The networks of online training since the state could last change.
    average: Average,
    novelty: Option<Novelty>,
    replays: f64,
    /// The steps that there will be in the end, and those that replay has kept up with.
    planned_steps: usize,
    replayed_for: f64,
    pub choices: Log,
    rng: Rng,
}

impl Sweeps {
    /// Learns features and a first state from `experience`, which will grow to `planned_steps`.
    pub fn new(
        experience: &Experience,
        planned_steps: usize,
        discounts: &Discounts,
        (state_options, options): (&StateOptions, &ValueOptions),
        mut rng: Rng,
    ) -> Result<Self> {
        let mut choices = Log::default();
        let representation = representation::first(experience, state_options, &mut rng, &mut choices)?;
        let of_heads: Vec<f64> = discounts.of_reward.iter().copied().chain(discounts.of_novelty).collect();
        let (layout, hidden) = (&representation.layout, options.hidden);
        let action = layout.actions.real().map_or(0, |space| space.components());
        let inputs = Inputs { action, favoured: representation.favoured(), bank: layout.bank_width() };
        let learning: Box<dyn Approximator> = match layout.actions.real() {
            Some(_) => Box::new(ActorCritic::new(inputs, hidden, &of_heads, &mut rng)),
            None => Box::new(QNetwork::new(layout, inputs, hidden, &of_heads, &mut rng)),
        };

        let automatic = (usual_replays(experience, planned_steps), "from the amount of data");
        let replays = given_or(options.replays, "replays", automatic, &mut choices);
        // Actions that a log hardly took are neither valued nor chosen.
        let clone = || super::cloning::clone_behaviour(&representation, experience, &mut rng);
        let behaviour = (!experience.is_online()).then(clone).transpose()?;
        let mut values = Self {
            state_options: state_options.clone(),
            first_rate: options.learning_rate,
            network: network_of(&representation, &*learning, behaviour)?,
            representation,
            refreshed_at: experience.steps(),
            learning,
            is_prepared: false,
            average: Average::default(),
            novelty: None,
            replays,
            planned_steps,
            replayed_for: 0.0,
            choices,
            rng,
        };
        values.novelty = discounts.of_novelty.map(|_| values.fresh_novelty(experience));
        Ok(values)
    }

    /// The latest network.
    pub fn network(&self) -> &Arc<ValueNetwork> {
        &self.network
    }

    /// The mean network of late training, and until then the latest.
    pub fn steadiest_network(&self) -> Arc<ValueNetwork> {
        self.average.network().map_or_else(|| self.network.clone(), |mean| Arc::new(mean.clone()))
    }

    pub fn share_done(&self) -> f64 {
        (self.replayed_for / self.planned_steps as f64).min(1.0)
    }

    pub fn replayed_steps(&self) -> usize {
        (self.replayed_for * self.replays) as usize
    }

    /// The steps by which the values are ahead of `experience`. At 0, a sweep is due.
    pub fn lead_over(&self, experience: &Experience) -> usize {
        (self.replayed_for as usize + 1).saturating_sub(experience.steps())
    }

    /// The first half of a sweep, which needs the experience.
    pub fn prepare(&mut self, experience: &Experience) -> Result<()> {
        self.planned_steps = self.planned_steps.max(experience.steps());
        let has_grown = experience.steps() as f64 >= REFRESH_GROWTH * self.refreshed_at as f64;
        if has_grown && experience.is_online() && self.share_done() < LAST_REFRESH {
            self.refresh(experience)?;
        }
        let steps = SWEEP_STEPS.min(self.planned_steps);
        let pieces = self.draw_pieces(steps, experience);
        self.replayed_for += steps as f64 / self.replays;
        self.novelty.iter_mut().for_each(Novelty::fade);
        self.is_prepared = true;
        self.learning.prepare(&pieces, &self.network, self.novelty.as_mut())
    }

    /// The second half, if one is due. It gives the loss. The `leader` is the head that matters most.
    pub fn fit(&mut self, leader: usize) -> Result<Option<f64>> {
        if !std::mem::take(&mut self.is_prepared) {
            return Ok(None);
        }
        let rate = self.first_rate * (1.0 - (1.0 - LAST_RATE) * self.share_done());
        let loss = self.learning.fit(leader, rate, &mut self.rng)?;
        self.network = network_of(&self.representation, &*self.learning, self.network.behaviour.clone())?;
        let is_online = self.network.behaviour.is_none();
        if is_online && self.share_done() >= LAST_REFRESH {
            self.average.add(&self.network);
        }
        Ok(Some(loss))
    }

    /// Learns to forecast from the inputs of `network`, which may be an earlier one.
    pub fn forecaster(&mut self, network: &ValueNetwork, experience: &Experience) -> Result<Option<Forecaster>> {
        const INTERLEAVED_STRETCHES: usize = 8;
        let mut examples = Examples::new(experience.problem());
        let mut pieces =
            replay::spread(experience.datasets(), examples.capacity(network.representation.state.input_width()));
        // The last examples are held out, so they should be from all over the data.
        pieces.sort_by_key(|piece| piece.stretch % INTERLEAVED_STRETCHES);
        representation::visit(&network.representation, &pieces, |row, step| {
            if !step.terminated {
                examples.add(row, step.taken(), step.observation);
            }
        });
        examples.fit(&mut self.rng)
    }

    /// Random steps, favouring the latest of the agent's own, and any that replay has yet to catch up with.
    fn draw_pieces<'e>(&mut self, steps: usize, experience: &'e Experience) -> Vec<replay::Piece<'e>> {
        let own_steps = if experience.is_online() { experience.own_steps() } else { 0 };
        let backlog = experience.steps() as f64 - self.replayed_for;
        let latest = experience.latest((RECENT_PART * own_steps as f64).max(backlog).min(own_steps as f64) as usize);
        let recent_steps = if latest.is_empty() { 0 } else { (RECENT_SHARE * steps as f64) as usize };

        let all: Vec<_> = experience.datasets().map(|data| (data, data.steps())).collect();
        let mut pieces = replay::sample(&all, steps - recent_steps, &mut self.rng);
        pieces.extend(replay::sample(&latest, recent_steps, &mut self.rng));
        pieces
    }

    /// Learns the state anew from all the data, and carries the values over to it.
    fn refresh(&mut self, experience: &Experience) -> Result<()> {
        let fresh = representation::renewed(&self.representation, experience, &self.state_options, &mut self.choices);
        let pieces = replay::spread(experience.datasets(), 2 * SWEEP_STEPS);
        let old = representation::inputs(&self.representation, &pieces);
        let new = tensor::matrix(&representation::inputs(&fresh, &pieces), fresh.state.input_width(), Device::Cpu);
        self.learning.change_inputs(&InputChange { old, new, favoured: fresh.favoured() });
        (self.representation, self.refreshed_at) = (fresh, experience.steps());
        self.network = network_of(&self.representation, &*self.learning, None)?;
        self.novelty = self.novelty.is_some().then(|| self.fresh_novelty(experience));
        Ok(())
    }

    fn fresh_novelty(&mut self, experience: &Experience) -> Novelty {
        let Representation { state, .. } = &self.representation;
        let inputs =
            representation::inputs(&self.representation, &replay::spread(experience.datasets(), 4 * SWEEP_STEPS));
        let present = state.rank()..self.representation.favoured();
        let mut novelty = Novelty::new(&inputs, state.input_width(), present, &mut self.rng);
        novelty.visit(&inputs, state.input_width());
        novelty
    }
}

/// The network that `learning` now is.
fn network_of(
    representation: &Representation,
    learning: &dyn Approximator,
    behaviour: Option<Arc<Perceptron>>,
) -> Result<Arc<ValueNetwork>> {
    let Learned { trunk, shared, critic, heads } = learning.learned()?;
    Ok(Arc::new(ValueNetwork { representation: representation.clone(), trunk, shared, critic, heads, behaviour }))
}

/// The times that a step is replayed, if there will be `planned_steps`.
fn usual_replays(experience: &Experience, planned_steps: usize) -> f64 {
    let affordable = limits::REPLAYED_STEPS as f64 / planned_steps as f64;
    let replays = match experience.problem().real_actions {
        Some(_) => (REAL_REPLAY_FACTOR * affordable).clamp(REAL_REPLAYS[0], REAL_REPLAYS[1]),
        None => affordable.clamp(REPLAYS[0], REPLAYS[1]),
    };
    let of_log = LEAST_LOG_SWEEPS * SWEEP_STEPS.min(planned_steps) / planned_steps;
    if experience.is_online() { replays } else { replays.max(of_log as f64) }
}
