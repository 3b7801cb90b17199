//! The model-based estimate: run the policy in an HMM of the log, and refit that to resampled blocks (Hanna et al. 2017).

mod filter;
mod simulation;
mod values;

use super::choices::Choice;
use super::measure::Measure;
use super::moments::{Moments, Span};
use crate::agents::tpsr_em::hmm_of_log;
use crate::em::{EmOptions, Parameters};
use crate::sequences::{Sequences, Track};
use crate::statistics::Sample;
use crate::{datasets, limits};
use filter::Rewards;
use psr_gym_core::{Policy, Result, Seed, Silent};
use psr_gym_planning::simd::add_scaled;
use simulation::Simulation;
use std::ops::Range;
use tch::Device;
use values::{Run, Twin, occupancy};

const RESAMPLES: usize = 12;
/// The iterations of EM on a part of the log, and from there on each resample of it.
const ITERATIONS: usize = 10;
const RESAMPLE_ITERATIONS: usize = 4;
/// An outcome that never came in `n` tries may still have a chance of about this many in `n`.
const UNSEEN_OUTCOMES: f64 = 2.0;

/// The symbols and hidden states of a whole log.
pub struct World {
    sequences: Sequences,
    model: Parameters,
    /// The symbol of the latest observation at each moment, and the moments of each symbol.
    symbols: Vec<Option<u16>>,
    sightings: Vec<Vec<usize>>,
}

impl World {
    pub fn learn(moments: &Moments, seed: Seed) -> Result<Self> {
        // A time limit is no part of the world, even where the log marks it as an end.
        let cut = moments.time_limit().map(|limit| datasets::without_ends_at(limit, moments.data)).transpose()?;
        let (alphabet, sequences, model) = hmm_of_log(cut.as_ref().unwrap_or(moments.data), seed)?;

        let symbol_at = |at: usize| match moments.all[at].seen.known()? {
            _ if moments.all[at].continues() => Some(sequences.events[at - 1].symbol),
            seen => Some(alphabet.symbols.of_item[alphabet.encoder.nearest(seen)] as u16),
        };
        let symbols: Vec<Option<u16>> = (0..moments.all.len()).map(symbol_at).collect();
        let mut sightings = vec![Vec::new(); sequences.symbols()];
        for (at, symbol) in symbols.iter().enumerate() {
            symbol.iter().for_each(|&symbol| sightings[usize::from(symbol)].push(at));
        }
        Ok(Self { sequences, model, symbols, sightings })
    }

    pub fn hidden_states(&self) -> usize {
        self.model.states
    }

    /// The belief at every moment: `[moments, states]`
    pub fn beliefs(&self, moments: &Moments) -> Vec<f32> {
        let mut beliefs = Vec::new();
        for run in self.logged_runs(0..moments.all.len(), moments) {
            filter::follow(&self.model, &run.track(), Rewards::Seen, |_, belief| beliefs.extend_from_slice(belief));
        }
        beliefs
    }

    /// The steps at `places`, in a run for each stretch between resets and gaps. They have no weights yet.
    fn logged_runs(&self, places: Range<usize>, moments: &Moments) -> Vec<Run> {
        let mut first = places.start;
        let run = |stretch: &[_]| {
            first += stretch.len();
            self.logged_run(first - stretch.len()..first, moments)
        };
        moments.all[places].chunk_by(|_, next| next.continues()).map(run).collect()
    }

    fn logged_run(&self, places: Range<usize>, moments: &Moments) -> Run {
        let first = &moments.all[places.start];
        Run {
            from_reset: first.time == 0 && first.step.after_gap.is_none(),
            first_symbol: self.symbols[places.start],
            first_time: first.time,
            events: self.sequences.events[places].to_vec(),
            weights: Vec::new(),
        }
    }

    /// `model`, after so many iterations on `runs`.
    fn refitted<'r>(&self, model: &Parameters, runs: impl Iterator<Item = &'r Run>, iterations: usize) -> Parameters {
        let (mut model, options) = (model.clone(), EmOptions::default());
        let tracks: Vec<Track> = runs.map(Run::track).collect();
        options.fitter(&self.sequences, Device::Cpu).converge(
            &mut model,
            &tracks,
            iterations,
            options.tolerance,
            &mut Silent,
        );
        fill_in_untried(&mut model);
        model
    }
}

/// Where an action was hardly tried, EM's prior makes it look poor, so that plans avoid it. A judge must not take sides.
/// So here it does what the log's actions do in that state, and [`Opinion::rare`] allows for its doing otherwise.
fn fill_in_untried(model: &mut Parameters) {
    let (states, width) = (model.states, model.width);
    for state in (0..states).filter(|&state| model.usage(state) > 0.0).collect::<Vec<_>>() {
        let visits: Vec<f64> = (0..model.actions).map(|action| model.visits[action * states + state]).collect();
        let (mut usual_moves, mut usual_reward) = (vec![0.0; states], 0.0);
        for (action, visits) in visits.iter().enumerate() {
            let share = (visits / model.usage(state)) as f32;
            add_scaled(&mut usual_moves, share, filter::transitions(model, action, state));
            usual_reward += share * model.tables.rewards[action * width + state];
        }
        for (action, visits) in visits.iter().enumerate() {
            let ignorance = (1.0 - visits).max(0.0) as f32;
            let moves = &mut model.tables.transitions[(action * states + state) * width..];
            moves.iter_mut().zip(&usual_moves).for_each(|(own, usual)| *own += ignorance * (usual - *own));
            let reward = &mut model.tables.rewards[action * width + state];
            *reward += ignorance * (usual_reward - *reward);
        }
    }
}

/// The world as some blocks of the log show it, and as resamples of those do.
pub struct Models {
    /// The first is fitted to the blocks themselves. Each has its mean belief at the starts.
    fits: Vec<(Parameters, Vec<f32>)>,
    /// A resample has this share of the blocks, so it varies more than the whole would, by the inverse (Bickel et al. 1997).
    resampled_share: f64,
    runs: Vec<Run>,
    starts: Vec<usize>,
    /// The occupancy of the log's own policy.
    logged: Vec<f64>,
    seed: Seed,
}

/// What the models say of a policy.
pub struct Opinion {
    pub value: Measure,
    /// How far the value would fall, and rise, if each action's next tries in each state went as badly, or as well, as any could.
    pub rare: [f64; 2],
    /// At each moment of the blocks, the values of the logged action and of the policy's choice.
    pub guesses: Vec<[f64; 2]>,
}

impl Models {
    pub fn fit(world: &World, moments: &Moments, blocks: &[Range<usize>], seed: Seed) -> Self {
        let starts: Vec<usize> =
            blocks.iter().cloned().flatten().filter(|&at| moments.is_start(&moments.all[at])).collect();
        let mut of_blocks: Vec<Vec<Run>> =
            blocks.iter().map(|block| world.logged_runs(block.clone(), moments)).collect();
        for run in of_blocks.iter_mut().flatten() {
            run.weights =
                (0..run.events.len()).map(|at| moments.weight(run.first_time + at) / starts.len() as f64).collect();
        }

        let model = world.refitted(&world.model, of_blocks.iter().flatten(), ITERATIONS);
        let mut rng = seed.child("resamples").rng();
        let affordable = limits::RESAMPLED_STEPS as f64 / blocks.iter().map(Range::len).sum::<usize>() as f64;
        let size = ((affordable * blocks.len() as f64).ceil() as usize).min(blocks.len());
        let resampled = |_| {
            let drawn = (0..size).flat_map(|_| &of_blocks[rng.below(of_blocks.len())]);
            world.refitted(&model, drawn, RESAMPLE_ITERATIONS)
        };
        let resamples: Vec<Parameters> = (0..RESAMPLES).map(resampled).collect();

        let runs: Vec<Run> = of_blocks.into_iter().flatten().collect();
        let logged = occupancy(&model, &runs, Rewards::Seen);
        let with_start = |model: Parameters| {
            let start = mean_start(&model, &runs, moments);
            (model, start)
        };
        let fits = [model].into_iter().chain(resamples).map(with_start).collect();
        Self { fits, resampled_share: size as f64 / blocks.len() as f64, runs, starts, logged, seed }
    }

    /// That of the log's own policy, which made these `choices`.
    pub fn opinion_of_log(&self, choices: &[Choice], world: &World, moments: &Moments) -> Opinion {
        let mut opinion = self.opinion(&self.runs, Rewards::Seen, choices, world, moments);
        // The noise of these runs is not that of a simulation's, so it has a place of its own.
        opinion.value.errors.insert(RESAMPLES, 0.0);
        opinion
    }

    /// That of a policy which makes these `choices` along the log. `None` if it takes an action that the log does not have.
    pub fn opinion_of(
        &self,
        policy: &mut dyn Policy,
        choices: &[Choice],
        world: &World,
        moments: &Moments,
    ) -> Result<Option<Opinion>> {
        let Some(runs) = self.simulated(policy, world, moments)? else { return Ok(None) };
        let mut opinion = self.opinion(&runs, Rewards::Unseen, choices, world, moments);
        opinion.value.errors.push(0.0);
        Ok(Some(opinion))
    }

    /// The estimate of that opinion alone.
    pub fn value_of(&self, policy: &mut dyn Policy, world: &World, moments: &Moments) -> Result<Option<f64>> {
        let (model, start) = &self.fits[0];
        let value = |runs: Vec<Run>| {
            let twin = Twin::new(model, &occupancy(model, &runs, Rewards::Unseen), moments);
            twin.value(start, 0) + twin.advantages(&runs, Rewards::Unseen).iter().sum::<f64>()
        };
        Ok(self.simulated(policy, world, moments)?.map(value))
    }

    fn simulated(&self, policy: &mut dyn Policy, world: &World, moments: &Moments) -> Result<Option<Vec<Run>>> {
        let simulation = Simulation { world, model: &self.fits[0].0, moments, starts: &self.starts };
        let logged_steps: usize = self.runs.iter().map(|run| run.events.len()).sum();
        let [least, most] = limits::ASSESSING_STEPS;
        simulation.runs(policy, logged_steps.clamp(least, most), self.seed.child("simulation"))
    }

    /// A resample believes otherwise along the same `runs`, so the policy need not be run again.
    fn opinion(&self, runs: &[Run], rewards: Rewards, choices: &[Choice], world: &World, moments: &Moments) -> Opinion {
        let (model, start) = &self.fits[0];
        let own = occupancy(model, runs, rewards);
        let twin = Twin::new(model, &own, moments);
        let advantages: Sample = twin.advantages(runs, rewards).into_iter().collect();
        let estimate = twin.value(start, 0) + advantages.count * advantages.mean;

        let value_in = |(model, start): &(Parameters, Vec<f32>)| {
            Twin::new(model, &occupancy(model, runs, rewards), moments).value(start, 0)
        };
        let values: Vec<f64> = self.fits[1..].iter().map(value_in).collect();
        let mean = values.iter().sum::<f64>() / RESAMPLES as f64;
        let scale = (self.resampled_share / (RESAMPLES as f64 - 1.0)).sqrt();
        let mut errors: Vec<f64> = values.iter().map(|value| scale * (value - mean)).collect();
        errors.push(advantages.squares.sqrt());

        let mut guesses = Vec::new();
        for run in &self.runs {
            filter::follow(model, &run.track(), Rewards::Seen, |at, belief| {
                let value = |action: usize| twin.action_value(belief, action, run.first_time + at);
                let chosen = choices[guesses.len()].iter().map(|(action, chance)| chance * value(action.index)).sum();
                guesses.push([value(run.events[at].action.into()), chosen]);
            });
        }
        Opinion { value: Measure { estimate, errors }, rare: self.rare(&own, &twin, world, moments), guesses }
    }

    /// A resample can only repeat what happened. This allows for what did not, where the policy goes more often than the log.
    fn rare(&self, occupancy: &[f64], twin: &Twin, world: &World, moments: &Moments) -> [f64; 2] {
        let model = &self.fits[0].0;
        let known =
            || (0..model.states).filter(|&state| model.usage(state) >= 1.0).map(|state| twin.values_at(1)[state]);
        let later = [known().fold(f64::INFINITY, f64::min), known().fold(f64::NEG_INFINITY, f64::max)];
        let extremes = [0, 1].map(|side| world.sequences.reward_range[side] + moments.discount() * later[side]);

        let mut squares = [0.0; 2];
        for (cell, (own, logged)) in
            occupancy.iter().zip(&self.logged).enumerate().filter(|(_, (own, logged))| own > logged)
        {
            let mut certain = vec![0.0; model.states];
            certain[cell % model.states] = 1.0;
            let value = twin.action_value(&certain, cell / model.states, 0);
            let weight = UNSEEN_OUTCOMES * (own - logged) / (model.visits[cell] + 1.0);
            squares.iter_mut().zip(extremes).for_each(|(sum, extreme)| *sum += (weight * (extreme - value)).powi(2));
        }
        squares.map(f64::sqrt)
    }
}

/// The mean belief at the moments that values are from.
fn mean_start(model: &Parameters, runs: &[Run], moments: &Moments) -> Vec<f32> {
    let mut sums: Vec<f32> = (0..model.states).map(|state| model.usage(state) as f32).collect();
    if moments.span != Span::Onwards {
        sums.fill(0.0);
        for run in runs.iter().filter(|run| run.first_time == 0) {
            let belief = filter::follow(model, &Track { events: &[], ..run.track() }, Rewards::Unseen, |_, _| {});
            add_scaled(&mut sums, 1.0, &belief);
        }
    }
    let total: f32 = sums.iter().sum();
    sums.into_iter().map(|sum| sum / total).collect()
}
