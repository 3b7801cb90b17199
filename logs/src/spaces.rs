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
    let (places, counts) = (matching::by_name(&labels.names, known), labels.counts());
    let unseen: Vec<usize> = (0..counts.len()).filter(|&label| counts[label] > 0 && places[label].is_none()).collect();
    let Some(&first) = unseen.first().filter(|_| places.iter().any(Option::is_some)) else { return };

    let (name, place) = (cells::brief(&labels.names[first]), table.place(labels.first_row(first)));
    let others = if unseen.len() > 1 { format!(" or {} others", unseen.len() - 1) } else { String::new() };
    let cells: usize = unseen.iter().map(|&label| counts[label]).sum();
    reading.warn(format!(
        "the model has never seen the {what} `{name}`{others} ({cells} in all, first at {place}), and goes on as after a gap; fit it on data that has it"
    ));
    known.extend(unseen.into_iter().map(|label| labels.names[label].clone()));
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

    let counts = labels.counts();
    let unseen: Vec<usize> = (0..counts.len()).filter(|&label| counts[label] > 0 && places[label].is_none()).collect();
    let Some(&first) = unseen.first() else { return Ok(places) };
    let (row, name) = (labels.first_row(first), cells::brief(&labels.names[first]));
    let cause = format!("the model has never seen the {what} `{name}`");
    if strict || places.iter().all(Option::is_none) {
        let hint = text::suggestion(&name, known.iter().map(String::as_str));
        return Err(table.error(row, format!("{cause}; fit it again on data that has it, or {hint}")));
    }
    let (cells, place) = (unseen.iter().map(|&label| counts[label]).sum::<usize>(), table.place(row));
    let others = if unseen.len() > 1 { format!(" or {} others", unseen.len() - 1) } else { String::new() };
    reading.warn(format!("{cause}{others} ({cells} in all, first at {place}), and goes on as after a missing one; fit it on data that has it"));
    Ok(places)
}
