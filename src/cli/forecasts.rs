//! The table that `predict` writes: one row for each step of a log.

use super::hindsight::Hindsight;
use psr_gym_core::{ActionRef, Policy, Prediction, Seed, Transition, choose};
use psr_gym_logs::{Log, spreadsheet_text};
use psr_gym_planning::ModelPolicy;

const EPISODE: usize = 0;
const STEP: usize = 1;

/// A row holds what the model knew before its step: the state, the forecast for the action taken, and its own advice.
pub fn table(policy: &mut ModelPolicy, log: &Log, hindsight: Option<&Hindsight>) -> std::io::Result<Vec<u8>> {
    let (problem, mut writer, mut rng) = (log.data.problem(), csv::Writer::from_writer(Vec::new()), Seed::new(0).rng());
    let (header, key_places) = header(policy, log);
    let smoothed_header = hindsight.into_iter().flat_map(Hindsight::header);
    let (named_header, named_places): (Vec<String>, Vec<usize>) = named_columns(policy, &header).into_iter().unzip();
    let names = header.iter().cloned().chain(smoothed_header).chain(named_header);
    writer.write_record(names.map(|name| spreadsheet_text(&name)))?;

    let mut index = 0;
    for (number, episode) in log.data.episodes().enumerate() {
        policy.reset(episode.first_observation());
        let mut smoothed = hindsight.into_iter().flat_map(|hindsight| hindsight.rows(episode));
        for (time, step) in episode.transitions().enumerate() {
            step.after_gap.into_iter().for_each(|seen| policy.observe_gap(seen));
            let known =
                step.observation.symbol().zip(problem.observations.names()).map(|(at, names)| names[at].as_str());
            let seen = known.or(log.symbol_name(index)).unwrap_or_default();
            let advised = choose(policy, problem.real_actions.as_ref(), None, &mut rng);
            let [taken, advised] = [step.taken(), advised.view()].map(|action| problem.action_name(action));

            let mut row = vec![number.to_string(), time.to_string()];
            row.extend([&taken, seen, &advised].map(spreadsheet_text));
            row.extend(numbers(policy, step.taken(), problem.observations.size()));
            row.extend([log.line(index).to_string(), note(&step, !seen.is_empty())]);
            row.resize(header.len(), String::new());
            for (cell, places) in log.key_cells(index).zip(&key_places) {
                places.iter().for_each(|&place| row[place] = spreadsheet_text(cell));
            }
            let named: Vec<String> = named_places.iter().map(|&place| row[place].clone()).collect();
            writer.write_record(row.into_iter().chain(smoothed.next().unwrap_or_default()).chain(named))?;

            policy.observe_action(step.taken(), step.observation);
            index += 1;
        }
    }
    writer.into_inner().map_err(csv::IntoInnerError::into_error)
}

/// The names of the columns, and for each of the log's keys the columns that take its cells.
fn header(policy: &dyn Policy, log: &Log) -> (Vec<String>, Vec<Vec<usize>>) {
    let space = &log.data.problem().observations;
    let mut header = ["episode", "step", "action", "observation", "advised_action", "value"].map(String::from).to_vec();
    header.extend((0..policy.state().map_or(0, |state| state.len())).map(|at| format!("state_{at}")));
    match space.names() {
        Some(names) => header.extend(names.iter().map(|name| format!("p_{name}"))),
        None => header.extend((0..space.size()).map(|at| format!("prediction_{at}"))),
    }
    header.extend(["line", "note"].map(String::from));

    let mut key_places = Vec::new();
    for (at, name) in log.key_names().enumerate() {
        let own = if at < log.episode_keys() { EPISODE } else { STEP };
        if name == header[own] {
            key_places.push(vec![own]);
            continue;
        }
        let is_only_episode_key = own == EPISODE && log.episode_keys() == 1;
        key_places.push([header.len()].into_iter().chain(is_only_episode_key.then_some(EPISODE)).collect());
        header.push(if header.iter().any(|taken| taken == name) { format!("log_{name}") } else { name.to_owned() });
    }
    (header, key_places)
}

/// The numbered columns of `header` again under the user's names, each with its place there.
fn named_columns(policy: &ModelPolicy, header: &[String]) -> Vec<(String, usize)> {
    let kinds = [
        ("state_0", "belief", policy.true_state_names()),
        ("prediction_0", "predicted", policy.problem().sensor_names()),
    ];
    let mut columns = Vec::new();
    for (first, prefix, names) in kinds {
        if let Some((first, names)) = header.iter().position(|name| name == first).zip(names) {
            columns.extend(names.iter().map(|name| format!("{prefix}_{name}")).zip(first..));
        }
    }
    columns.retain(|(name, _)| !header.contains(name));
    columns
}

/// The value, the state and the forecast, which has `size` cells. What the model does not have is left empty.
fn numbers(policy: &dyn Policy, action: ActionRef, size: usize) -> Vec<String> {
    let cell = |value: &f64| (*value as f32).to_string();
    let mut cells = vec![policy.value().as_ref().map(cell).unwrap_or_default()];
    cells.extend(policy.state().iter().flatten().map(cell));
    match policy.predict_after(action) {
        Some(Prediction::Probabilities(odds)) => cells.extend(odds.iter().map(cell)),
        Some(Prediction::Mean(values)) => cells.extend(values.iter().map(f32::to_string)),
        _ => cells.extend(vec![String::new(); size]),
    }
    cells
}

fn note(step: &Transition, log_has_symbol: bool) -> String {
    let lack = if log_has_symbol { "unseen observation" } else { "no observation" };
    let notes = [step.after_gap.map(|_| "after a gap"), step.observation.known().is_none().then_some(lack)];
    notes.into_iter().flatten().collect::<Vec<_>>().join("; ")
}
