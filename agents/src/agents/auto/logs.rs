//! `auto` on a log: learn both ways from most of it, and judge on the rest.

use super::model_route::{self, ModelRoute};
use super::{CLEAR, MEMORYLESS, memoryless, unless_it_failed, unless_random_is_better};
use crate::playoff::{self, Entrant};
use crate::value::{StateOptions, ValueOptions, Values};
use crate::{datasets, diagnosis};
use psr_gym_core::{Log, Result, Training};
use psr_gym_planning::ModelPolicy;
use std::sync::Arc;

pub fn learn(training: &mut Training) -> Result<ModelPolicy> {
    let (data, seed) = (diagnosis::checked_data(training)?, training.seed());
    let [most, held_out] = datasets::split(&data)?;
    let most = if diagnosis::require_steps(&most).is_ok() { Arc::new(most) } else { data.clone() };
    let mut values = Values::new(most.clone(), &StateOptions::default(), &ValueOptions::default(), training)?;
    let recorder = training.recorder();
    values.learn_from_log(recorder)?;

    // An exact model is the favourite, and otherwise the values are.
    let mut entrants = values.finalists()?;
    let tried = ModelRoute::learn_from_log(&most, seed, recorder);
    if let Some((model, plan)) = unless_it_failed(tried, model_route::NAME, recorder)? {
        entrants.insert(usize::from(!model.is_exact()), plan);
    }
    entrants.extend(memoryless([&*most].into_iter(), seed, recorder)?);
    let random = if diagnosis::shows_no_reward(&data) {
        playoff::logged::forecast(&mut entrants, &held_out);
        None
    } else {
        Some(playoff::logged::play(&mut entrants, &held_out, &mut values.leading_policy(), &mut seed.rng()))
    };

    // The winner learns from the whole log, and only then are its choices the ones to report.
    entrants.iter_mut().for_each(|entrant| entrant.log = Log::default());
    let Entrant { name, evidence, .. } = playoff::winner(entrants, CLEAR, "policy", recorder);
    let whole = match name.as_str() {
        model_route::NAME => Some(ModelRoute::learn_from_log(&data, seed, recorder)?.1),
        MEMORYLESS => memoryless([&*data].into_iter(), seed, recorder)?,
        _ => None,
    };
    let whole = whole.map_or_else(|| values.finish_with(held_out, recorder), Ok)?;
    whole.log.replay(recorder);
    Ok(match random {
        Some(random) => unless_random_is_better(Entrant { evidence, ..whole }, &random, recorder),
        None => whole.policy,
    })
}
