//! Choosing among finished policies by what they earn, with steps from the training budget.

mod evidence;
pub mod logged;

pub use evidence::{Evidence, returns};

use crate::choices::record;
use psr_gym_core::{Copies, Dataset, Log, Observation, Policy, Recorder, Result, Rng, Training, discounted_return};
use psr_gym_planning::ModelPolicy;

/// An entrant stops playing when it is this many standard errors behind another, after at least this many episodes.
const HOPELESS: f64 = 3.0;
const FEWEST_EPISODES: usize = 15;

/// A policy that may be chosen.
pub struct Entrant {
    pub name: String,
    pub policy: ModelPolicy,
    /// The choices and warnings that hold if this one is chosen.
    pub log: Log,
    pub evidence: Evidence,
}

impl Entrant {
    pub fn new(name: impl ToString, policy: ModelPolicy, log: Log) -> Self {
        Self { name: name.to_string(), policy, log, evidence: Evidence::default() }
    }
}

/// Plays episodes, each with the entrant that has had the fewest, until one is left or `steps` are spent. Gives their data.
pub fn play(entrants: &mut [Entrant], steps: usize, training: &mut Training) -> Result<Dataset> {
    let mut data = Dataset::new(training.problem().clone())?;
    let mut rng = training.seed().child("playoff").index(training.spent() as u64).rng();
    let mut copies = training.copies(1)?;
    while data.steps() < steps {
        let is_hopeless = |own: &Entrant| {
            own.evidence.count() >= FEWEST_EPISODES
                && entrants.iter().any(|other| other.evidence.beats(&own.evidence, HOPELESS))
        };
        let mut playing: Vec<usize> = (0..entrants.len()).filter(|&at| !is_hopeless(&entrants[at])).collect();
        playing.sort_by_key(|&at| entrants[at].evidence.count());
        let [next, _, ..] = playing[..] else { break };

        let Entrant { policy, evidence, .. } = &mut entrants[next];
        if let Some(rewards) = episode(policy, &mut copies, &mut data, steps, &mut rng)? {
            evidence.add(discounted_return(&rewards, data.problem().discount));
        }
    }
    Ok(data)
}

/// Adds an episode to `data`, and gives its rewards unless `data` reached `steps` first.
fn episode(
    policy: &mut dyn Policy,
    copies: &mut Copies,
    data: &mut Dataset,
    steps: usize,
    rng: &mut Rng,
) -> Result<Option<Vec<f64>>> {
    let (first, mut rewards) = (copies.reset(0)?, Vec::new());
    policy.reset(first.as_ref().map(Observation::view));
    data.begin_episode(first.as_ref().map(Observation::view))?;
    data.allow(copies.allowed_actions(0)?);
    while copies.is_running(0) && data.steps() < steps {
        let action = match copies.allowed_actions(0)? {
            Some(allowed) => policy.act_among(allowed, rng),
            None => policy.act(rng),
        };
        let step = copies.step(&[action])?.remove(0);
        data.push(action, step.observation.view(), step.reward, step.terminated)?;
        data.allow(copies.allowed_actions(0)?);
        rewards.push(step.reward);
        if !step.terminated {
            policy.observe(action, step.observation.view());
        }
    }
    Ok((!copies.is_running(0)).then_some(rewards))
}

/// The first entrant, unless others beat it by so many standard `errors`, and then the best of those.
/// The choice is logged under `name`, with all the evidence.
pub fn winner(mut entrants: Vec<Entrant>, errors: f64, name: &str, recorder: &mut dyn Recorder) -> Entrant {
    let better = (1..entrants.len()).filter(|&at| entrants[at].evidence.beats(&entrants[0].evidence, errors));
    let best =
        better.max_by(|&left, &right| entrants[left].evidence.mean().total_cmp(&entrants[right].evidence.mean()));
    let verdict = if best.is_some() { "it did best" } else { "it was the favourite, and none did clearly better" };
    let reason = format!("{verdict}: {}", table(&entrants));

    let winner = entrants.swap_remove(best.unwrap_or(0));
    winner.log.replay(recorder);
    record(recorder, name, &winner.name, reason);
    winner
}

/// Each entrant with what it earned.
pub fn table(entrants: &[Entrant]) -> String {
    let entries: Vec<String> =
        entrants.iter().map(|entrant| format!("{} {}", entrant.name, entrant.evidence)).collect();
    entries.join("; ")
}
