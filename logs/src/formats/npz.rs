//! `.npz` files: one NumPy array for each column.

use super::MOST_UNUSED;
use super::facts::{action_bounds, column_names};
use super::npy::{Array, claimed_shape, damaged};
use crate::options::{Assignments, Role};
use crate::roles::Roles;
use crate::table::{Cells, FACT_NAMES, Facts, Table, wide_refusal};
use crate::{cells, check_version};
use psr_gym_core::{Error, Result, limits};
use std::io::{Cursor, Read};
use std::path::Path;
use zip::ZipArchive;

/// An array's header is never longer than this.
const HEADER_BYTES: u64 = 10 + u16::MAX as u64;
/// All the arrays that are read may unpack to this much: an observation and a next one, each at its limit.
const MOST_UNPACKED: usize = 2 * limits::BYTES;

struct Archive<'a> {
    zip: ZipArchive<Cursor<&'a [u8]>>,
    unpacked: usize,
}

/// How the arrays are cut into rows.
#[derive(Clone, Copy)]
struct Rows {
    steps: usize,
    /// The copies of an environment that ran side by side, along a second axis, as in Stable-Baselines3's buffers.
    copies: usize,
}

pub fn read(bytes: &[u8], path: &Path, given: &Assignments) -> Result<(Table, Roles)> {
    let mut archive = Archive { zip: ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?, unpacked: 0 };
    let facts = archive.facts()?;
    let names = archive.column_names()?;
    let mut roles =
        Roles::assign(&names, given).map_err(|cause| archive.damage(&names).unwrap_or(Error::Input(cause)))?;
    let rows = archive.rows(&names, &roles)?;
    let (used, count) = (roles.used(), rows.steps.saturating_mul(rows.copies));
    limits::check("rows", count, limits::STEPS)?;
    let mut table = Table { facts, ..Table::of_binary(path, names, count) };

    let (mut unused, mut nexts) = (0, Vec::new());
    for (column, name) in table.names.iter().enumerate() {
        if !used.contains(&column) {
            unused += 1;
            let cells = (unused <= MOST_UNUSED).then(|| archive.unused_column(name, rows)).flatten();
            table.columns.push(cells.unwrap_or(Cells::Unread));
            continue;
        }
        let array = archive.array(name)?.ok_or_else(|| damaged(format!("`{name}` is listed and not there")))?;
        let is_observation =
            [Role::Observation, Role::NextObservation].iter().any(|&role| roles.of(role).contains(&column));
        // One observation more than there are actions: the first is that at reset.
        let has_reset =
            is_observation && !roles.has(Role::NextObservation) && array.shape.first() == Some(&(count + 1));
        let shape = rows.cell_shape(&array, name, usize::from(has_reset))?;
        let cells = column_of(&array, shape, is_observation, table.facts.literal)?;
        if has_reset {
            table.columns.push(cells.rows(0..count));
            nexts.push((format!("{name}[1:]"), cells.rows(1..count + 1)));
        } else {
            table.columns.push(cells);
        }
    }

    let mut add = |role, name: String, cells| {
        roles.add(role, table.names.len());
        table.names.push(name);
        table.columns.push(cells);
    };
    nexts.into_iter().for_each(|(name, cells)| add(Role::NextObservation, name, cells));
    if rows.copies > 1 {
        add(
            Role::Episode,
            "copy".to_owned(),
            Cells::Text((0..count).map(|row| (row % rows.copies).to_string()).collect()),
        );
    }
    roles.check(&table.names).map_err(Error::Input)?;
    Ok((table, roles))
}

/// Integers of shape `(N, 1)` are codes, unless psr-gym wrote them as an observation of one byte.
/// Floats of that shape are vectors if they are observations, or real actions that psr-gym wrote.
fn column_of(array: &Array, shape: &[usize], is_observation: bool, literal: bool) -> Result<Cells> {
    let is_single = shape.iter().all(|&side| side == 1);
    let is_real_action = !is_observation && array.is_float() && literal;
    let is_vector_of_one = !shape.is_empty() && (is_real_action || (is_observation && (array.is_float() || literal)));
    if !is_single || is_vector_of_one {
        return array.vectors(shape);
    }
    let texts = array.texts(limits::STEPS + 1)?;
    Ok(if array.is_float() { Cells::Measured(texts) } else { Cells::Text(texts) })
}

impl Rows {
    /// The shape of one cell of an array that has `extra` more steps than the actions.
    fn cell_shape<'a>(self, array: &'a Array, name: &str, extra: usize) -> Result<&'a [usize]> {
        let leading = [self.steps + extra, self.copies];
        let cell = array.shape.strip_prefix(&leading[..if self.copies > 1 { 2 } else { 1 }]);
        cell.filter(|cell| !cell.contains(&0)).ok_or_else(|| {
            let fix = format!("give it one entry for each of the {} actions", self.steps);
            Error::Input(format!("`{name}` has the shape {:?}; {fix}", array.shape))
        })
    }
}

impl Archive<'_> {
    fn column_names(&self) -> Result<Vec<String>> {
        let arrays = self.zip.file_names().filter_map(|file| file.strip_suffix(".npy"));
        let names: Vec<String> = arrays.filter(|name| !FACT_NAMES.contains(name)).map(str::to_owned).collect();
        if names.is_empty() {
            let fix = "unpack it, or save the sheet as CSV, or use `numpy.savez(path, action=…, observation=…)`";
            return Err(Error::Input(format!("this archive holds no NumPy arrays; {fix}")));
        }
        Ok(names)
    }

    /// What is wrong with the first array, which says more of a damaged file than the columns that it lacks.
    fn damage(&mut self, names: &[String]) -> Option<Error> {
        self.array(&names[0]).err()
    }

    fn facts(&mut self) -> Result<Facts> {
        let version = self.number("format_version")?;
        version.map_or(Ok(()), check_version)?;
        let sides = self.list("byte_shape", 32)?;
        let names = if version.is_some() { self.list("column_names", 1)? } else { None };
        Ok(Facts {
            columns: names.map(|json| column_names(&json.concat())).transpose()?,
            literal: version.is_some(),
            is_npz: true,
            has_semicolons: false,
            // RLDS and dm_env have a `discount` for each step, which only marks the ends.
            discount: if self.shape("discount").iter().any(|&side| side > 1) { None } else { self.number("discount")? },
            byte_shape: sides.and_then(|sides| sides.iter().map(|side| side.parse().ok()).collect()),
            version,
            action_bounds: self.list("action_bounds", 2 * limits::ACTION_COMPONENTS)?.map(action_bounds).transpose()?,
            action_names: self.list("action_names", limits::ACTIONS)?,
            observation_names: self.list("observation_names", limits::NAMES)?,
        })
    }

    fn rows(&mut self, names: &[String], roles: &Roles) -> Result<Rows> {
        let counted =
            [Role::Action, Role::Observation, Role::NextObservation].into_iter().flat_map(|role| roles.of(role)).next();
        let steps = counted.map(|&column| self.shape(&names[column])).unwrap_or_default().first().copied().unwrap_or(0);
        let one_per_step = [Role::Reward, Role::Terminated].into_iter().flat_map(|role| roles.of(role)).next();
        let copies = one_per_step.and_then(|&column| self.shape(&names[column]).get(1).copied()).unwrap_or(1).max(1);
        // Only a next observation can confirm which axis is time.
        if copies > 1 && !roles.has(Role::NextObservation) {
            return Err(Error::Input(wide_refusal(&format!(
                "the arrays have {steps} × {copies} steps, and either axis may be time"
            ))));
        }
        Ok(Rows { steps, copies })
    }

    /// An array with no role, if it has one plain value for each row.
    fn unused_column(&mut self, name: &str, rows: Rows) -> Option<Cells> {
        let shape = self.shape(name);
        if rows.copies > 1 || shape.first() != Some(&rows.steps) || shape[1..].iter().any(|&side| side != 1) {
            return None;
        }
        self.array(name).ok()??.texts(limits::STEPS).ok().map(Cells::Text)
    }

    fn number(&mut self, name: &str) -> Result<Option<f64>> {
        let Some(texts) = self.list(name, 1)? else { return Ok(None) };
        let number = texts.first().and_then(|text| cells::number(text));
        number.map(Some).ok_or_else(|| Error::Input(format!("`{name}` is not a number; save one, or leave it out")))
    }

    fn list(&mut self, name: &str, most: usize) -> Result<Option<Vec<String>>> {
        let Some(array) = self.array(name)? else { return Ok(None) };
        let plain = |text: &str| cells::code(text).filter(|_| array.is_float()).unwrap_or(text.into()).into_owned();
        Ok(Some(array.texts(most)?.iter().map(plain).collect()))
    }

    /// The shape in an array's header, or nothing if it cannot be read.
    fn shape(&mut self, name: &str) -> Vec<usize> {
        let mut header = Vec::new();
        if let Ok(entry) = self.zip.by_name(&format!("{name}.npy")) {
            entry.take(HEADER_BYTES).read_to_end(&mut header).ok();
        }
        claimed_shape(&header).unwrap_or_default()
    }

    fn array(&mut self, name: &str) -> Result<Option<Array>> {
        let Some(index) = self.zip.index_for_name(&format!("{name}.npy")) else { return Ok(None) };
        let (entry, mut bytes) = (self.zip.by_index(index).map_err(damaged)?, Vec::new());
        let size = entry.size();
        limits::check(&format!("bytes in `{name}`"), size as usize, limits::BYTES)?;
        limits::check("bytes in all arrays, unpacked", self.unpacked + size as usize, MOST_UNPACKED)?;
        self.unpacked += size as usize;
        entry.take(size).read_to_end(&mut bytes).map_err(damaged)?;
        Array::parse(name, bytes).map(Some)
    }
}
