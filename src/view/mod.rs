//! One page that shows what a model has learned, for `show` and for each job of a suite.
//!
//! It leads with the assessment and the policy, then has the states and the forecasts, and folds the rest away.

mod assessment;
mod calibration;
mod cues;
mod drawing;
mod imagining;
mod internals;
mod layout;
mod lumping;
mod playing;
mod policy;
mod responses;
mod spectrum;
mod states;
mod stepper;
mod symbols;
mod terms;
mod trace;
mod transitions;

pub use playing::render_played;

use crate::pages::{document, heading, list, paragraph};
use lumping::Lumped;
use psr_gym_core::{Dataset, Result};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::model::Model;
use symbols::Symbols;
use trace::Trace;

/// The most steps of an episode that are played or stepped through.
const SHOWN_STEPS: usize = 100;

const NO_EPISODES: &str = "This needs real episodes. Give psr-gym show a log, or an environment with --env.";
const IMAGINED: &str = "The episodes are made up by the model from its own forecasts, so a reading may be one that no real sensor gives. \
    For real ones, give psr-gym show a log, or an environment with --env.";

/// Episodes, with a sentence on where they come from.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    pub data: &'a Dataset,
    pub source: &'a str,
}

/// Without `episodes` to describe it by, some are drawn from the model. Forecasts are judged on `held_out`.
pub fn render(title: &str, policy: &ModelPolicy, episodes: Option<Sample>, held_out: Option<Sample>) -> Result<String> {
    let imagined = if episodes.is_none() { imagining::episodes(policy)? } else { None };
    let episodes = episodes.or(imagined.as_ref().map(|data| Sample { data, source: IMAGINED }));
    let trace = episodes.map(|sample| Trace::new(policy, sample));
    let symbols = policy.member().zip(trace.as_ref()).map(|(member, trace)| Symbols::new(policy, member, trace));

    let mut body = paragraph(&introduction(policy));
    let notes = policy.notes();
    if let Some(assessment) = notes.and_then(|notes| notes.assessment.as_ref()) {
        body += &(heading("Assessment") + &assessment::section(assessment, policy.problem()));
    }
    if let Some(warnings) = notes.map(|notes| &notes.warnings).filter(|warnings| !warnings.is_empty()) {
        body += &(heading("Warnings") + &list("problems", warnings));
    }

    body += &heading("The policy");
    body += &match &trace {
        Some(trace) => policy::section(policy, trace, symbols.as_ref())?,
        None => paragraph(NO_EPISODES),
    };
    if let Some((trace, symbols)) = trace.as_ref().zip(symbols.as_ref()) {
        body += &(heading("The model")
            + &match &symbols.member.model {
                Model::Hmm(hmm) => {
                    let has_names = policy.true_state_names().is_some();
                    states::section(&Lumped::new(hmm, has_names, trace, symbols)?, trace, symbols)
                }
                Model::Tpsr(tpsr) => spectrum::tests(tpsr, symbols),
            });
    }

    body += &heading("Calibration");
    body += &match held_out {
        Some(sample) => calibration::section(policy, sample)?,
        None => paragraph(NO_EPISODES),
    };
    body.extend(episodes.map(|sample| heading("An episode") + &stepper::section(policy, sample)));
    body += &internals::section(policy, symbols.as_ref())?;
    Ok(document(title, &body))
}

fn introduction(policy: &ModelPolicy) -> String {
    let kind = match policy.member().map(|member| &member.model) {
        Some(Model::Hmm(hmm)) => {
            format!("A hidden Markov model (HMM) with {} states", states::live(&hmm.model).count())
        }
        Some(Model::Tpsr(tpsr)) => {
            format!("A transformed predictive state representation (TPSR) of rank {}", tpsr.rank)
        }
        None => "A neural network".to_owned(),
    };
    let problem = policy.problem();
    let actions = match &problem.real_actions {
        Some(space) => {
            let named = |(at, range): (usize, String)| format!("{} from {range}", terms::control(problem, at));
            let ranges: Vec<String> = space.ranges().into_iter().enumerate().map(named).collect();
            format!("real-valued actions ({})", terms::listed(&ranges))
        }
        None => format!("{} actions", problem.actions.len()),
    };

    let mut text = format!("{kind}, for a problem with {actions} and a discount of {}.", problem.discount);
    if let Some(notes) = policy.notes() {
        text += &format!(" The agent {} learned it from {} steps.", notes.agent, notes.steps);
    }
    if policy.members().len() > 1 {
        text += &format!(" It is the first of {} models that act together.", policy.members().len());
    }
    text
}
