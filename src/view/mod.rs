//! One page that shows what a model has learned, for `show` and for each job of a suite.

mod calibration;
mod drawing;
mod imagining;
mod policy;
mod sights;
mod spectrum;
mod states;
mod stepper;

pub use stepper::{SHOWN_EPISODES, SHOWN_STEPS};

use crate::pages::{Table, document, list, paragraph};
use psr_gym_core::{Dataset, Result};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::model::Model;
use psr_gym_planning::policy::{Member, Notes};
use sights::Sights;

/// The most groups that are listed as merged, and the most names of each.
const MOST_LISTED: usize = 30;

/// Real episodes, with a sentence on where they come from.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    pub data: &'a Dataset,
    pub source: &'a str,
}

/// Without `episodes` to step through, some are drawn from the model. Forecasts are judged on `held_out`.
pub fn render(title: &str, policy: &ModelPolicy, episodes: Option<Sample>, held_out: Option<Sample>) -> Result<String> {
    let imagined = if episodes.is_none() { imagining::episodes(policy)? } else { None };
    let source = "The model drew these episodes itself, following its plan, so each reward is the expected one. Give a log to see real ones.";
    let episodes = episodes.or(imagined.as_ref().map(|data| Sample { data, source }));

    let mut body = paragraph(&introduction(policy));
    body += &format!("<h2>Warnings</h2>\n{}", warnings(policy.notes()));
    if let Some((member, episodes)) = policy.member().zip(episodes) {
        let sights = Sights::new(policy, member);
        body += "<h2>The model</h2>\n";
        body += &match &member.model {
            Model::Hmm(hmm) => states::section(hmm, member, policy.problem(), &sights),
            Model::Tpsr(tpsr) => spectrum::section(tpsr, policy, &sights)?,
        };
        body += &format!("<h3>Merged or ignored</h3>\n{}", merged(policy, member, &sights));
        body += &format!("<h2>The policy</h2>\n{}", policy::section(policy, member, episodes.data, &sights));
    }
    let no_log = || paragraph("This needs real episodes: give a log after the model, as in `psr-gym show MODEL DATA`.");
    body +=
        &format!("<h2>An episode</h2>\n{}", episodes.map_or_else(no_log, |sample| stepper::section(policy, sample)));
    let calibration = held_out.map(|sample| calibration::section(policy, sample)).transpose()?;
    body += &format!("<h2>Calibration</h2>\n{}", calibration.unwrap_or_else(no_log));
    body.extend(policy.notes().map(|notes| format!("<h2>What the agent chose</h2>\n{}", choices(notes).html())));
    Ok(document(title, &body))
}

fn introduction(policy: &ModelPolicy) -> String {
    let kind = match policy.member().map(|member| &member.model) {
        Some(Model::Hmm(hmm)) => format!("A hidden Markov model (HMM) with {} states", states::live(hmm).count()),
        Some(Model::Tpsr(tpsr)) => {
            format!("A transformed predictive state representation (TPSR) of rank {}", tpsr.rank)
        }
        None => "A neural network, which has no table of states to draw".to_owned(),
    };
    let problem = policy.problem();
    let actions = match &problem.real_actions {
        Some(space) => format!("real-valued actions ({})", space.ranges().join(", ")),
        None => format!("{} actions", problem.actions.len()),
    };
    let mut text = format!("{kind}. The problem has {actions} and a discount of {}.", problem.discount);
    text.extend(
        policy.notes().map(|notes| format!(" The agent {} learned it from {} steps.", notes.agent, notes.steps)),
    );
    if policy.members().len() > 1 {
        text += &format!(" It is the first of {} models that act together.", policy.members().len());
    }
    text
}

fn warnings(notes: Option<&Notes>) -> String {
    match notes {
        None => paragraph("This file has no notes on how it was made, so any warnings are unknown."),
        Some(notes) if notes.warnings.is_empty() => paragraph("The agent gave none."),
        Some(notes) => list("problems", &notes.warnings),
    }
}

fn merged(policy: &ModelPolicy, member: &Member, sights: &Sights) -> String {
    let joined = |names: &[String]| {
        let more =
            if names.len() > MOST_LISTED { format!(", and {} more", names.len() - MOST_LISTED) } else { String::new() };
        names[..names.len().min(MOST_LISTED)].join(", ") + &more
    };
    let mut lines = Vec::new();
    for (_, twins) in member.twins.iter().enumerate().filter(|(own, twins)| twins.len() > 1 && twins[0].0 == *own) {
        let names: Vec<String> = twins.iter().map(|twin| policy.problem().actions[twin.0].clone()).collect();
        lines.push(format!("These actions count as one: {}.", joined(&names)));
    }
    let groups = sights.groups.iter().filter(|group| group.names.len() > 1);
    lines.extend(
        groups.take(MOST_LISTED).map(|group| format!("These observations count as one: {}.", joined(&group.names))),
    );
    let parts = policy.notes().and_then(|notes| notes.choices.get("parts"));
    lines.extend(parts.map(|parts| format!("Of an observation's parts, counted from 0, it uses only {parts}.")));
    if lines.is_empty() {
        paragraph("Nothing: every action and observation is kept apart.")
    } else {
        list("merged", &lines)
    }
}

fn choices(notes: &Notes) -> Table {
    let mut table = Table::new(&["setting", "value", "why"], 3).wrapping_last();
    for (name, value) in notes.choices.iter().filter(|choice| !choice.0.ends_with("_reason")) {
        let reason = notes.choices.get(&format!("{name}_reason")).cloned().unwrap_or_default();
        table.rows.push(vec![name.clone(), value.clone(), reason]);
    }
    table
}
