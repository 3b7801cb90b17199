//! `auto` on a log, where there can be no trials: learn every way from most of it, and judge on the rest.

use super::estimate::Estimate;
use super::off_policy;
use crate::agents::tpsr_em::ModelLearner;
use crate::baselines::Simple;
use crate::choices::record;
use crate::experience::Experience;
use crate::race::evidence::{CLEAR, LIKELY};
use crate::race::{self, Candidate, Learner};
use crate::{datasets, diagnosis};
use psr_gym_core::{Recorder, Result, Training};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::policy::Blind;
use std::sync::Arc;

pub fn learn(training: &mut Training) -> Result<ModelPolicy> {
    let (data, seed) = (diagnosis::checked_data(training)?, training.seed());
    let [most, held_out] = datasets::split(&data)?;
    let most = if diagnosis::require_steps(&most).is_ok() { Arc::new(most) } else { data.clone() };
    let mut experience = Experience::of_log(most);
    let mut values = super::values(&experience, experience.steps(), training)?;
    let (mut model, mut simple) = (ModelLearner::among_rivals(0, seed)?, Simple::new(seed));
    let recorder = training.recorder();

    // An exact model is the favourite, and otherwise the values are.
    let mut candidates = vec![values.favourite(&experience, recorder)?];
    if let Some(plan) = unless_it_fails(&mut model, &experience, recorder)? {
        candidates.insert(usize::from(!model.is_exact()), plan);
    }
    candidates.extend(unless_it_fails(&mut simple, &experience, recorder)?);
    let (estimates, random) = if diagnosis::shows_no_reward(&data) {
        candidates.iter_mut().try_for_each(|candidate| values.complete(&mut candidate.policy, &experience))?;
        (off_policy::forecast_scores(&mut candidates, &held_out), None)
    } else {
        let (gains, random) =
            off_policy::gains(&mut candidates, &held_out, &mut values.leading_policy(), &mut seed.rng());
        (gains, Some(random))
    };
    let winner = choose(&candidates, &estimates, recorder);

    // The winner learns from the whole log, and only then are its choices the ones to report.
    let whole = match candidates[winner].name.as_str() {
        name if name == model.name() => {
            ModelLearner::among_rivals(0, seed)?.favourite(&Experience::of_log(data), recorder)?
        }
        name if name == simple.name() => simple.favourite(&Experience::of_log(data), recorder)?,
        _ => {
            experience.add(held_out);
            let mut whole = values.favourite(&experience, recorder)?;
            values.complete(&mut whole.policy, &experience)?;
            whole
        }
    };
    whole.log.replay(recorder);
    Ok(match random {
        Some(random) => unless_random_is_better(whole, &estimates[winner], &random, recorder),
        None => whole.policy,
    })
}

/// One way of learning may fail on a log that another can learn.
fn unless_it_fails(
    learner: &mut dyn Learner,
    experience: &Experience,
    recorder: &mut dyn Recorder,
) -> Result<Option<Candidate>> {
    match learner.favourite(experience, recorder) {
        Err(error) if race::is_learners_own(&error) => {
            recorder.warning(&race::left_out(learner.name(), &error));
            Ok(None)
        }
        other => other.map(Some),
    }
}

/// The place of the first candidate, unless others clearly beat it, and then of the best of those.
fn choose(candidates: &[Candidate], estimates: &[Estimate], recorder: &mut dyn Recorder) -> usize {
    let better = (1..estimates.len()).filter(|&place| estimates[place].beats(&estimates[0], CLEAR));
    let best = better.max_by(|&left, &right| estimates[left].mean().total_cmp(&estimates[right].mean()));
    let verdict = if best.is_some() { "it did best" } else { "it was the favourite, and none did clearly better" };
    let entry = |(candidate, estimate): (&Candidate, &Estimate)| format!("{} {estimate}", candidate.name);
    let table: Vec<String> = candidates.iter().zip(estimates).map(entry).collect();

    let winner = best.unwrap_or(0);
    record(recorder, "policy", &candidates[winner].name, format!("{verdict}: {}", table.join("; ")));
    winner
}

fn unless_random_is_better(
    winner: Candidate,
    gain: &Estimate,
    random: &Estimate,
    recorder: &mut dyn Recorder,
) -> ModelPolicy {
    let figures = format!("{} {gain}; random {random}", winner.name);
    if !gain.beats(random, LIKELY) {
        let fix = "use more steps, and check that rewards depend on the actions";
        recorder.warning(&format!("no policy was shown to be better than random actions ({figures}): {fix}"));
    }
    if !random.beats(gain, CLEAR) {
        return winner.policy;
    }
    record(recorder, "policy", "random", format!("it did clearly better than all that was learned: {figures}"));
    winner.policy.acting_blindly(Blind::Random)
}
