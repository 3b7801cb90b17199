//! Recording a policy's experience.

use crate::{Dataset, Environment, Observation, Policy, Result, Seed};

/// Runs `policy` for exactly `steps` steps, in episodes of the spec's training length.
///
/// Each episode has its own streams, so a smaller dataset is the start of a larger one with the same seed.
pub fn collect(env: &mut dyn Environment, policy: &mut dyn Policy, steps: usize, seed: Seed) -> Result<Dataset> {
    let spec = env.spec().clone();
    Dataset::check_size(&spec.problem, steps)?;
    let mut data = Dataset::new(spec.problem)?;
    let (world_seed, policy_seed) = (seed.child("environment"), seed.child("policy"));
    for episode in 0.. {
        if data.steps() == steps {
            break;
        }
        let (mut world, mut choices) = (world_seed.index(episode).rng(), policy_seed.index(episode).rng());
        let first = env.reset(&mut world)?;
        data.begin_episode(first.as_ref().map(Observation::view))?;
        policy.reset(first.as_ref().map(Observation::view));
        for _ in 0..spec.train_episode_steps.max(1).min(steps - data.steps()) {
            let action = policy.act(&mut choices);
            if action >= data.problem().actions.len() {
                return Err(crate::Error::Learning(format!("the policy chose action {action}, which does not exist")));
            }
            let step = env.step(action, &mut world)?;
            data.push(action, step.observation.view(), step.reward, step.terminated)?;
            if step.terminated || step.truncated {
                break;
            }
            policy.observe(action, step.observation.view());
        }
    }
    Ok(data)
}
