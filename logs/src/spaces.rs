//! The spaces of a log's dataset: its own, or those of a model that its names are matched to.

use crate::actions::ActionValues;
use crate::cells;
use crate::labels::Labels;
use crate::observations::Observations;
use crate::reading::Reading;
use crate::steps::Steps;
use crate::table::Table;
use psr_gym_core::{Error, Problem, Result, matching, text};

const DEFAULT_DISCOUNT: f64 = 0.95;

pub fn problem(
    table: &Table,
    steps: &Steps,
    values: Option<&ActionValues>,
    observations: &Observations,
    target: Option<&Problem>,
) -> Result<Problem> {
    if let Some(target) = target {
        return observations.check_fit(target).map(|()| target.clone());
    }
    if observations.space().size() == 0 {
        return Err(Error::Input(
            "every observation is missing; check the column, or choose another with `--columns`".into(),
        ));
    }
    let discount = table.facts.discount.unwrap_or(DEFAULT_DISCOUNT);
    let mut problem = match values {
        Some(values) => {
            let bounds = table.facts.action_bounds.clone().unwrap_or_else(|| values.range());
            Problem::with_real_actions(bounds, observations.space(), discount)
        }
        None => Problem::new(steps.actions.space(), observations.space(), discount),
    };
    problem.components = observations.components().to_vec();
    Ok(problem)
}

/// Adds to the `known` names those of `labels` that are not among them, unless that is all, which is a sign of a wrong column.
pub fn add_unseen(table: &Table, labels: &Labels, known: &mut Vec<String>, what: &str, reading: &mut Reading) {
    let places = matching::by_name(&labels.names, known);
    let unseen = unseen(labels, &places);
    if !unseen.is_empty() && places.iter().any(Option::is_some) {
        reading.warn(never_seen(table, labels, &unseen, what, "a gap"));
        known.extend(unseen.into_iter().map(|label| labels.names[label].clone()));
    }
}

/// The labels that occur, and have none of the `places`.
fn unseen(labels: &Labels, places: &[Option<usize>]) -> Vec<usize> {
    let counts = labels.counts();
    (0..counts.len()).filter(|&label| counts[label] > 0 && places[label].is_none()).collect()
}

/// The warning about some `unseen` labels, which a model takes as it does the `stand_in`.
fn never_seen(table: &Table, labels: &Labels, unseen: &[usize], what: &str, stand_in: &str) -> String {
    let (name, place) = (cells::brief(&labels.names[unseen[0]]), table.place(labels.first_row(unseen[0])));
    let others = if unseen.len() > 1 { format!(" or {} others", unseen.len() - 1) } else { String::new() };
    let counts = labels.counts();
    let cells: usize = unseen.iter().map(|&label| counts[label]).sum();
    format!(
        "the model has never seen the {what} `{name}`{others} ({cells} in all, first at {place}), and goes on as after {stand_in}; fit it on data that has it"
    )
}

/// Where each label is in `known`. One that occurs and is not there is refused if `strict`, and otherwise warned of.
pub fn match_labels(
    table: &Table,
    labels: &Labels,
    known: &[String],
    what: &str,
    strict: bool,
    reading: &mut Reading,
) -> Result<Vec<Option<usize>>> {
    let mut places = matching::by_name(&labels.names, known);
    if !labels.names.is_empty() && matching::are_codes_for(&labels.names, known) {
        let fix = format!("say what the codes 0, 1, … stand for with `--names {what}=NAME+NAME…`");
        // A model that was fitted to a log has its names in alphabetical order, which says nothing about any codes.
        if known.is_sorted_by_key(|name| name.to_lowercase()) {
            let names: String = known.join(", ").chars().take(120).collect();
            return Err(Error::file(
                &table.path,
                format!("its {what}s are codes, and the model's are names ({names}); {fix}"),
            ));
        }
        reading.warn(format!(
            "the {what}s are codes, read in the model's order: {}; if not, {fix}",
            matching::describe_positions(known)
        ));
        places = matching::by_position(&labels.names, known);
    }

    let unseen = unseen(labels, &places);
    let Some(&first) = unseen.first() else { return Ok(places) };
    if strict || places.iter().all(Option::is_none) {
        let name = cells::brief(&labels.names[first]);
        let hint = text::suggestion(&name, known.iter().map(String::as_str));
        let cause =
            format!("the model has never seen the {what} `{name}`; fit it again on data that has it, or {hint}");
        return Err(table.error(labels.first_row(first), cause));
    }
    reading.warn(never_seen(table, labels, &unseen, what, "a missing one"));
    Ok(places)
}
