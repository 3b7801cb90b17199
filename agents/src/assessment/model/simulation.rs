//! Running any policy in an HMM of a log. For each symbol that the model draws, the policy is shown a logged observation of it.

use super::World;
use super::filter::{self, Rewards};
use super::values::Run;
use crate::assessment::moments::Moments;
use crate::em::Parameters;
use crate::sequences::Event;
use psr_gym_core::{ObservationRef, Policy, Result, Rng, Seed, choose};

/// A policy that starts in the midst of a logged episode is first shown this many of its steps.
const WARM_UP_STEPS: usize = 30;
/// A run stops where the discount has left this share, and the policy's twin takes over.
const FADED: f64 = 0.02;
const FEWEST_RUNS: usize = 20;

pub struct Simulation<'a> {
    pub world: &'a World,
    pub model: &'a Parameters,
    pub moments: &'a Moments<'a>,
    /// The moments of the log that a run may start from.
    pub starts: &'a [usize],
}

impl Simulation<'_> {
    /// Runs of about so many `steps` in all. `None` if the policy takes an action that the model does not have.
    pub fn runs(&self, policy: &mut dyn Policy, steps: usize, seed: Seed) -> Result<Option<Vec<Run>>> {
        let (mut runs, mut taken) = (Vec::new(), 0);
        while taken < steps || runs.len() < FEWEST_RUNS {
            let Some(run) = self.run(policy, seed.index(runs.len() as u64))? else { return Ok(None) };
            taken += run.events.len();
            runs.push(run);
        }
        let count = runs.len() as f64;
        runs.iter_mut().flat_map(|run| &mut run.weights).for_each(|weight| *weight /= count);
        Ok(Some(runs))
    }

    fn run(&self, policy: &mut dyn Policy, seed: Seed) -> Result<Option<Run>> {
        let Self { world, model, moments, starts } = *self;
        let [mut luck, mut choices] = [0, 1].map(|stream| seed.index(stream).rng());

        let start = starts[luck.below(starts.len())];
        let warm_up =
            moments.all[..=start].iter().rev().take_while(|moment| moment.continues()).take(WARM_UP_STEPS).count();
        (start - warm_up..=start).for_each(|at| moments.lead_to(at, at == start - warm_up, policy));
        let mut run = world.logged_run(start - warm_up..start, moments);
        run.weights.resize(warm_up, 0.0);
        let mut state = draw(&filter::follow(model, &run.track(), Rewards::Unseen, |_, _| {}), &mut luck);

        let mut allowed = moments.all[start].allowed;
        let discounts = std::iter::successors(Some(1.0), |weight| Some(weight * moments.discount()));
        for weight in discounts.take(moments.horizon()).take_while(|&weight| weight >= FADED) {
            let action = choose(policy, None, allowed, &mut choices).index;
            policy.check()?;
            if action >= model.actions {
                return Ok(None);
            }
            state = draw(filter::transitions(model, action, state), &mut luck);
            let symbol = luck.weighted((0..=model.end).map(|symbol| model.emission(action, symbol, state)));
            run.events.push(Event {
                action: action as u16,
                symbol: symbol as u16,
                reward: 0.0,
                weight: 1.0,
                outcome: 0,
            });
            run.weights.push(weight);
            if symbol == model.end {
                break;
            }

            let sightings = &world.sightings[symbol];
            let shown = sightings.get(luck.below(sightings.len())).map(|&at| &moments.all[at]);
            policy.observe(action, shown.map_or(ObservationRef::Missing, |moment| moment.seen));
            allowed = shown.and_then(|moment| moment.allowed);
        }
        Ok(Some(run))
    }
}

fn draw(chances: &[f32], rng: &mut Rng) -> usize {
    rng.weighted(chances.iter().copied().map(f64::from))
}
