//! Saying, in plain words, when the data cannot support a plan.

use crate::encoding::Sequences;
use crate::validation::Score;
use psr_gym_core::{Dataset, Error, Recorder, Result};
use psr_gym_planning::model::Filter;

/// An action tried fewer times than this, or in under a twentieth of its fair share of the steps, is hardly known.
const FEWEST_TRIES: usize = 30;

pub fn check_data(data: &[&Dataset], recorder: &mut dyn Recorder) {
    let actions = &data[0].problem().actions;
    let (mut tries, mut least, mut most, mut ended) = (vec![0; actions.len()], f64::MAX, f64::MIN, false);
    for step in data.iter().flat_map(|data| data.episodes()).flat_map(|episode| episode.transitions()) {
        tries[step.action] += 1;
        (least, most, ended) = (least.min(step.reward), most.max(step.reward), ended || step.terminated);
    }
    if least == most && (least == 0.0 || !ended) {
        let fix = "use more steps or longer episodes (`train_steps`, `train_episode_steps`), or log rewards";
        recorder.warning(&format!(
            "no reward but {least} was ever seen, so the model can predict but has nothing to plan for: {fix}"
        ));
    }
    let enough = FEWEST_TRIES.max(tries.iter().sum::<usize>() / actions.len() / 20);
    let rare: Vec<String> = actions
        .iter()
        .zip(tries)
        .filter(|(_, tries)| *tries < enough)
        .map(|(name, tries)| format!("`{name}` ({tries} times)"))
        .collect();
    if !rare.is_empty() {
        recorder.warning(&format!(
            "hardly tried, so the model knows little about: {}; collect more steps with them",
            rare[..rare.len().min(8)].join(", ")
        ));
    }
}

pub fn require_steps(data: &Dataset) -> Result<()> {
    match data.steps() {
        0..2 => Err(Error::Input(format!(
            "there are {} steps to learn from; give at least 2, and better thousands",
            data.steps()
        ))),
        _ if data.observations().all(|seen| seen.known().is_none()) => {
            Err(Error::Input("every observation is missing; give data that has some".to_owned()))
        }
        _ => Ok(()),
    }
}

pub fn check_model(model: &dyn Filter, sequences: &Sequences, recorder: &mut dyn Recorder) {
    let tracks = crate::encoding::Track::thinned(&sequences.split().1, 10_000);
    let (score, constant) = (Score::of(model, sequences, &tracks), Score::of_constant(sequences, &tracks));
    if score.total() < constant.total() + 1e-3 {
        let fix = "use more steps or longer episodes, and check that observations depend on what came before";
        recorder.warning(&format!(
            "the model predicts no better than a constant, so its plan cannot use observations: {fix}"
        ));
    }
}
