//! How a model was made, folded away.

use super::symbols::Symbols;
use super::{spectrum, terms};
use crate::pages::{Table, folded, heading, list};
use psr_gym_core::Result;
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::model::Model;
use psr_gym_planning::policy::Notes;

/// The most groups of observations that are listed.
const MOST_GROUPS: usize = 30;

pub fn section(policy: &ModelPolicy, symbols: Option<&Symbols>) -> Result<String> {
    let mut html = String::new();
    let merged = symbols.map(|symbols| merged(policy, symbols)).unwrap_or_default();
    if !merged.is_empty() {
        html += &folded("Merged or ignored", &list("merged", &merged));
    }
    if let Some(notes) = policy.notes() {
        if let (Some(Model::Tpsr(tpsr)), [_, ..]) = (policy.member().map(|member| &member.model), &notes.spectrum[..]) {
            html += &folded("The spectrum", &spectrum::singular_values(&notes.spectrum, tpsr.rank)?);
        }
        html += &folded("What the agent chose", &choices(notes).html());
    }
    Ok(if html.is_empty() { html } else { heading("How it was made") + &html })
}

fn merged(policy: &ModelPolicy, symbols: &Symbols) -> Vec<String> {
    let mut lines = Vec::new();
    for (own, twins) in symbols.member.twins.iter().enumerate() {
        if twins.len() > 1 && twins[0].0 == own {
            let names: Vec<String> = twins.iter().map(|twin| terms::action(policy.problem(), twin.0)).collect();
            lines.push(format!("These actions count as one: {}.", terms::listed(&names)));
        }
    }
    for group in symbols.groups.iter().filter(|group| group.names.len() > 1).take(MOST_GROUPS) {
        lines.push(format!("These observations count as one: {}.", terms::listed(&group.names)));
    }
    let parts = policy.notes().and_then(|notes| notes.choices.get("parts"));
    lines.extend(parts.map(|parts| format!("Of an observation's parts, counted from 0, it uses only {parts}.")));
    lines
}

fn choices(notes: &Notes) -> Table {
    let mut table = Table::new(&["setting", "value", "why"], 3);
    for (name, value) in notes.choices.iter().filter(|choice| !choice.0.ends_with("_reason")) {
        let reason = notes.choices.get(&format!("{name}_reason")).cloned().unwrap_or_default();
        table.rows.push(vec![name.clone(), value.clone(), reason]);
    }
    table.without_empty_columns()
}
