//! Writing a dataset as CSV or `.npz`. A row with no action holds the observation at a reset or at the end of a gap.

use crate::cells::spreadsheet_text;
use crate::{DISCRETE_VERSION, VERSION};
use npyz::{DType, WriterBuilder};
use psr_gym_core::{Dataset, ObservationRef, Problem, Space, Transition, limits};
use std::io::{self, Cursor, Write};
use zip::{ZipWriter, write::SimpleFileOptions};

/// In an `.npz`, the code of no action and of a missing symbol.
const NONE: i32 = -1;

struct Row<'a> {
    episode: usize,
    observation: ObservationRef<'a>,
    step: Option<Transition<'a>>,
}

fn rows(data: &Dataset) -> impl Iterator<Item = Row<'_>> {
    data.episodes().enumerate().flat_map(|(number, episode)| {
        let actionless = move |observation| Row { episode: number, observation, step: None };
        // Without a row of its own before it, a gap at the start would be read as the reset.
        let starts_with_gap = episode.transitions().next().is_some_and(|step| step.after_gap.is_some());
        let reset = episode.first_observation().or(starts_with_gap.then_some(ObservationRef::Missing));
        let steps = episode.transitions().flat_map(move |step| {
            let own = Row { episode: number, observation: step.observation, step: Some(step) };
            step.after_gap.map(actionless).into_iter().chain([own])
        });
        reset.map(actionless).into_iter().chain(steps)
    })
}

fn has_propensities(data: &Dataset) -> bool {
    rows(data).any(|row| row.step.is_some_and(|step| step.propensity.is_some()))
}

fn version(problem: &Problem) -> usize {
    if problem.real_actions.is_some() { VERSION } else { DISCRETE_VERSION }
}

/// The name and the first cell of each column that says something of a whole CSV.
fn facts(problem: &Problem) -> Vec<(&'static str, String)> {
    let mut facts = vec![("format_version", version(problem).to_string()), ("discount", problem.discount.to_string())];
    if let Space::Bytes(shape) = &problem.observations {
        facts.push(("byte_shape", shape.iter().map(usize::to_string).collect::<Vec<_>>().join("x")));
    }
    facts.extend(problem.real_actions.iter().map(|space| ("action_bounds", format!("{:?}", space.bounds))));
    facts.extend(column_names(problem).map(|json| ("column_names", json)));
    facts
}

fn column_names(problem: &Problem) -> Option<String> {
    serde_json::to_string(&problem.columns).ok().filter(|_| !problem.columns.is_empty())
}

pub fn csv(data: &Dataset) -> io::Result<Vec<u8>> {
    let (problem, mut writer) = (data.problem(), csv::Writer::from_writer(Vec::new()));
    let space = &problem.observations;
    let observation_columns = match space {
        Space::Discrete(_) => vec!["observation".to_owned()],
        _ => (0..space.size()).map(|at| format!("observation_{at}")).collect(),
    };
    let action_columns = match &problem.real_actions {
        Some(space) => (0..space.components()).map(|at| format!("action_{at}")).collect(),
        None => vec!["action".to_owned()],
    };
    let mut facts = facts(problem);
    let header = ["episode"].into_iter().chain(action_columns.iter().chain(&observation_columns).map(String::as_str));
    let propensity = has_propensities(data).then_some("propensity");
    writer.write_record(
        header.chain(["reward", "terminated"]).chain(propensity).chain(facts.iter().map(|fact| fact.0)),
    )?;

    for Row { episode, observation, step } in rows(data) {
        let mut cells = vec![episode.to_string()];
        match step {
            Some(Transition { action_values: Some(values), .. }) => cells.extend(values.iter().map(f32::to_string)),
            Some(step) => cells.push(spreadsheet_text(&problem.actions[step.action])),
            None => cells.resize(1 + action_columns.len(), String::new()),
        }
        match (observation, space) {
            (ObservationRef::Real(values), _) => cells.extend(values.iter().map(f32::to_string)),
            (ObservationRef::Bytes(values), _) => cells.extend(values.iter().map(u8::to_string)),
            (ObservationRef::Discrete(symbol), Space::Discrete(names)) => cells.push(spreadsheet_text(&names[symbol])),
            _ => cells.resize(cells.len() + observation_columns.len(), String::new()),
        }
        cells.extend(
            step.map(|step| [step.reward.to_string(), u8::from(step.terminated).to_string()]).unwrap_or_default(),
        );
        let chance = step.and_then(|step| step.propensity);
        cells.extend(propensity.map(|_| chance.map(|chance| chance.to_string()).unwrap_or_default()));
        cells.extend(facts.iter_mut().map(|fact| std::mem::take(&mut fact.1)));
        writer.write_record(cells)?;
    }
    writer.into_inner().map_err(csv::IntoInnerError::into_error)
}

pub fn npz(data: &Dataset) -> io::Result<Vec<u8>> {
    let (problem, count) = (data.problem(), rows(data).count());
    let mut archive = Archive(ZipWriter::new(Cursor::new(Vec::new())));
    let steps = || rows(data).map(|row| row.step);
    archive.put("format_version", "<i4", &[], [version(problem) as i32])?;
    archive.put("discount", "<f8", &[], [problem.discount])?;
    column_names(problem).map_or(Ok(()), |json| archive.put_names("column_names", &[json]))?;
    archive.put("episode", "<i4", &[count], rows(data).map(|row| row.episode as i32))?;
    if let Some(space) = &problem.real_actions {
        let none = vec![f32::NAN; space.components()];
        let values = steps().flat_map(|step| step.and_then(|step| step.action_values).unwrap_or(&none));
        archive.put("action", "<f4", &[count, none.len()], values.copied())?;
        archive.put("action_bounds", "<f4", &[none.len(), 2], space.bounds.iter().flatten().copied())?;
    } else {
        archive.put("action", "<i4", &[count], steps().map(|step| step.map_or(NONE, |step| step.action as i32)))?;
        archive.put_names("action_names", &problem.actions)?;
    }
    archive.put("reward", "<f8", &[count], steps().map(|step| step.map_or(0.0, |step| step.reward)))?;
    archive.put("terminated", "|b1", &[count], steps().map(|step| step.is_some_and(|step| step.terminated)))?;
    if has_propensities(data) {
        let chances = steps().map(|step| step.and_then(|step| step.propensity).unwrap_or(f32::NAN));
        archive.put("propensity", "<f4", &[count], chances)?;
    }

    let observations = || rows(data).map(|row| row.observation);
    match &problem.observations {
        Space::Bytes(shape) if observations().all(|seen| seen.known().is_some()) => {
            let values =
                observations().flat_map(|seen| if let ObservationRef::Bytes(values) = seen { values } else { &[] });
            archive.put("observation", "|u1", &[&[count], &shape[..]].concat(), values.copied())?;
        }
        // Only reals can be NaN, so bytes with gaps are stored as reals too.
        space @ (Space::Real(shape) | Space::Bytes(shape)) => {
            let values = observations().flat_map(|seen| match seen {
                ObservationRef::Real(values) => values.to_vec(),
                ObservationRef::Bytes(values) => values.iter().map(|&value| value.into()).collect(),
                _ => vec![f32::NAN; space.size()],
            });
            archive.put("observation", "<f4", &[&[count], &shape[..]].concat(), values)?;
            if matches!(space, Space::Bytes(_)) {
                archive.put("byte_shape", "<i4", &[shape.len()], shape.iter().map(|&side| side as i32))?;
            }
        }
        space => {
            let symbols = observations().map(|seen| seen.symbol().map_or(NONE, |symbol| symbol as i32));
            archive.put("observation", "<i4", &[count], symbols)?;
            archive.put_names("observation_names", space.names().unwrap_or_default())?;
        }
    }
    Ok(archive.0.finish()?.into_inner())
}

struct Archive(ZipWriter<Cursor<Vec<u8>>>);

impl Archive {
    fn put<T: npyz::Serialize>(
        &mut self,
        name: &str,
        kind: &str,
        shape: &[usize],
        values: impl IntoIterator<Item = T>,
    ) -> io::Result<()> {
        let (mut bytes, shape) = (Vec::new(), shape.iter().map(|&side| side as u64).collect::<Vec<_>>());
        let kind = DType::Plain(kind.parse().map_err(io::Error::other)?);
        let mut writer = npyz::WriteOptions::new().dtype(kind).shape(&shape).writer(&mut bytes).begin_nd()?;
        writer.extend(values)?;
        writer.finish()?;
        limits::check(&format!("bytes in `{name}`"), bytes.len(), limits::BYTES).map_err(io::Error::other)?;
        self.0.start_file(format!("{name}.npy"), SimpleFileOptions::default().compression_level(Some(1)))?;
        self.0.write_all(&bytes)
    }

    fn put_names(&mut self, name: &str, names: &[String]) -> io::Result<()> {
        let width = names.iter().map(|name| name.chars().count()).max().unwrap_or(0).max(1);
        self.put(name, &format!("<U{width}"), &[names.len()], names.iter().cloned())
    }
}
