//! `.npz` datasets: one NumPy array per column, with action −1 on a row that holds an observation at reset.

use super::log::{Labels, Log, Observations};
use super::{VERSION, check_version};
use npyz::{DType, NpyFile, Order, TypeChar, WriterBuilder};
use psr_gym_core::{Dataset, Error, ObservationRef, Result, Space, limits};
use std::io::{self, Cursor, Read, Write};
use zip::{ZipArchive, ZipWriter, write::SimpleFileOptions};

type Archive<'a> = ZipArchive<Cursor<&'a [u8]>>;

pub fn write(data: &Dataset) -> io::Result<Vec<u8>> {
    let (mut episodes, mut actions, mut rewards, mut terminated) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for (episode, number) in data.episodes().zip(0i32..) {
        let first = episode.first_observation().map(|_| (-1, 0.0, false));
        for (action, reward, ended) in first
            .into_iter()
            .chain(episode.transitions().map(|step| (step.action as i32, step.reward, step.terminated)))
        {
            episodes.push(number);
            actions.push(action);
            rewards.push(reward);
            terminated.push(ended);
        }
    }
    let (problem, rows, zip) = (data.problem(), actions.len(), &mut ZipWriter::new(Cursor::new(Vec::new())));
    let text = |zip: &mut _, name, names: &[String]| {
        let width = names.iter().map(|name| name.chars().count()).max().unwrap_or(0).max(1);
        put(zip, name, &format!("<U{width}"), &[names.len()], names.iter().cloned())
    };
    put(zip, "format_version", "<i4", &[], [VERSION as i32])?;
    put(zip, "discount", "<f8", &[], [problem.discount])?;
    put(zip, "episode", "<i4", &[rows], episodes)?;
    put(zip, "action", "<i4", &[rows], actions)?;
    put(zip, "reward", "<f8", &[rows], rewards)?;
    put(zip, "terminated", "|b1", &[rows], terminated)?;
    text(zip, "action_names", &problem.actions)?;
    match &problem.observations {
        Space::Real(shape) => {
            let values =
                data.observations().flat_map(|seen| if let ObservationRef::Real(values) = seen { values } else { &[] });
            put(zip, "observation", "<f4", &[&[rows], &shape[..]].concat(), values.copied())?;
        }
        Space::Bytes(shape) => {
            let values = data
                .observations()
                .flat_map(|seen| if let ObservationRef::Bytes(values) = seen { values } else { &[] });
            put(zip, "observation", "|u1", &[&[rows], &shape[..]].concat(), values.copied())?;
        }
        space => {
            put(
                zip,
                "observation",
                "<i4",
                &[rows],
                data.observations().filter_map(ObservationRef::symbol).map(|symbol| symbol as i32),
            )?;
            text(zip, "observation_names", space.names().unwrap_or_default())?;
        }
    }
    Ok(std::mem::replace(zip, ZipWriter::new(Cursor::default())).finish()?.into_inner())
}

fn put<T: npyz::Serialize>(
    zip: &mut ZipWriter<Cursor<Vec<u8>>>,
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
    zip.start_file(format!("{name}.npy"), SimpleFileOptions::default().compression_level(Some(1)))?;
    zip.write_all(&bytes)
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Input(format!("this is not a whole .npz file ({cause}); save or copy it again"))
}

/// One array, checked against the bytes that are really there.
struct Array {
    name: &'static str,
    bytes: Vec<u8>,
    shape: Vec<usize>,
    kind: (TypeChar, u64),
}

impl Array {
    fn read(archive: &mut Archive, name: &'static str) -> Result<Option<Self>> {
        let Some(index) = archive.index_for_name(&format!("{name}.npy")) else { return Ok(None) };
        let (entry, mut bytes) = (archive.by_index(index).map_err(damaged)?, Vec::new());
        let size = entry.size();
        limits::check(&format!("bytes in `{name}`"), size as usize, limits::BYTES)?;
        entry.take(size).read_to_end(&mut bytes).map_err(damaged)?;
        let shape = claimed_shape(&bytes).ok_or_else(|| damaged(format!("`{name}` has no plain array header")))?;
        if shape.iter().fold(1usize, |count, &side| count.saturating_mul(side.max(1))) > bytes.len() {
            return Err(damaged(format!("`{name}` claims the shape {shape:?} and holds {} bytes", bytes.len())));
        }
        let unsupported = || {
            Error::Input(format!(
                "`{name}` is not a plain C-ordered array; save numbers or text, through `numpy.ascontiguousarray`"
            ))
        };
        let file = NpyFile::new(&bytes[..]).map_err(|_| unsupported())?;
        let DType::Plain(kind) = file.dtype() else { return Err(unsupported()) };
        if (file.order() == Order::Fortran && shape.len() > 1)
            || kind.size_field() as usize > bytes.len()
            || kind.size_field() == 0
        {
            return Err(unsupported());
        }
        Ok(Some(Self { name, shape, kind: (kind.type_char(), kind.size_field()), bytes }))
    }

    /// Refuses more than `most` values, which may take far more memory once converted than they did in the file.
    fn at_most(self, most: usize) -> Result<Self> {
        limits::check(&format!("values in `{}`", self.name), self.shape.iter().product(), most).map(|()| self)
    }

    fn values<T: npyz::Deserialize, U>(&self, convert: impl Fn(T) -> U) -> Result<Vec<U>> {
        let values = NpyFile::new(&self.bytes[..]).map_err(damaged)?.data::<T>().map_err(damaged)?;
        values.map(|value| value.map(&convert)).collect::<io::Result<_>>().map_err(damaged)
    }

    fn numbers<U>(&self, convert: impl Fn(f64) -> U) -> Result<Vec<U>> {
        macro_rules! read {
            ($($kind:ident $size:literal $type:ty,)*) => {
                match self.kind {
                    $((TypeChar::$kind, $size) => self.values(|value: $type| convert(value as f64)),)*
                    (TypeChar::Bool, _) => self.values(|value: bool| convert(value.into())),
                    _ => Err(Error::Input(format!("`{}` must hold integers, float32 or float64; convert it with `astype`", self.name))),
                }
            };
        }
        read!(Float 4 f32, Float 8 f64, Int 1 i8, Int 2 i16, Int 4 i32, Int 8 i64, Uint 1 u8, Uint 2 u16, Uint 4 u32, Uint 8 u64,)
    }

    /// Text, or whole numbers that index `names` if there are any. With `resets`, −1 is an empty cell.
    fn labels(&self, names: Option<Self>, resets: bool) -> Result<Labels> {
        let mut labels = Labels::default();
        if self.kind.0 == TypeChar::UnicodeStr {
            self.values(|name: String| name)?.iter().for_each(|name| labels.push(name.trim()));
            return Ok(labels);
        }
        let (numbers, names) =
            (self.numbers(|number| number)?, names.map(|names| names.values(|name: String| name)).transpose()?);
        let is_reset = |number: f64| resets && number == -1.0;
        let fits = |number: f64| {
            number.fract() == 0.0 && names.as_ref().is_none_or(|names| (0.0..names.len() as f64).contains(&number))
        };
        if let Some(row) = numbers.iter().position(|&number| !is_reset(number) && !fits(number)) {
            return Err(Error::Input(format!(
                "row {row}: `{}` is {}; it must be a whole number, and an index of its names",
                self.name, numbers[row]
            )));
        }
        if let Some(names) = names {
            return Ok(Labels::declared(
                names,
                numbers.iter().map(|&number| (!is_reset(number)).then_some(number as u32)).collect(),
            ));
        }
        numbers
            .iter()
            .for_each(|&number| labels.push(&if is_reset(number) { String::new() } else { number.to_string() }));
        Ok(labels)
    }
}

/// The shape in an array's header. The parser believes whatever a header says, so it is looked at first.
fn claimed_shape(bytes: &[u8]) -> Option<Vec<usize>> {
    let rest = bytes.strip_prefix(b"\x93NUMPY\x01\x00")?;
    let (length, rest) = rest.split_first_chunk()?;
    let header = std::str::from_utf8(rest.get(..usize::from(u16::from_le_bytes(*length)))?).ok()?;
    let sides = header.split_once('(')?.1.split_once(')')?.0.split(',').map(str::trim).filter(|side| !side.is_empty());
    sides.map(|side| side.parse().ok()).collect::<Option<_>>().filter(|_| header.matches(['(', '[', '{']).count() == 2)
}

pub fn read(bytes: &[u8]) -> Result<Log> {
    let archive = &mut ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut scalar = |name| {
        Ok::<_, Error>(
            Array::read(archive, name)?
                .map(|array| array.at_most(1)?.numbers(|number| number))
                .transpose()?
                .and_then(|all| all.first().copied()),
        )
    };
    scalar("format_version")?.map_or(Ok(()), check_version)?;
    let discount = scalar("discount")?;
    let missing = |name| {
        Error::Input(format!("there is no array `{name}`; save one with `numpy.savez(path, action=…, observation=…)`"))
    };
    let actions = Array::read(archive, "action")?.ok_or_else(|| missing("action"))?;
    let rows = actions.shape.first().copied().unwrap_or(0);
    limits::check("rows", rows, limits::STEPS)?;
    let mut names = |name, most| Array::read(archive, name)?.map(|array| array.at_most(most)).transpose();
    let (action_names, observation_names) =
        (names("action_names", limits::ACTIONS)?, names("observation_names", limits::NAMES)?);
    let mut column = |name: &'static str| match Array::read(archive, name)? {
        Some(array) if array.shape.first() != Some(&rows) || (name != "observation" && array.shape.len() > 1) => {
            Err(Error::Input(format!(
                "`{name}` has the shape {:?}; give it one entry for each of the {rows} actions",
                array.shape
            )))
        }
        array => Ok(array),
    };
    column("action")?;
    let seen = column("observation")?.ok_or_else(|| missing("observation"))?;
    let shape = if seen.shape.len() > 1 { seen.shape[1..].to_vec() } else { vec![1] };
    let observations = match seen.kind {
        (TypeChar::Uint, 1) if seen.shape.len() > 1 => Observations::Bytes(shape, seen.values(|value: u8| value)?),
        (kind, _) if kind == TypeChar::Float || seen.shape.len() > 1 => {
            Observations::Real(shape, seen.at_most(limits::BYTES / size_of::<f32>())?.numbers(|value| value as f32)?)
        }
        _ => Observations::Symbols(seen.labels(observation_names, false)?),
    };
    let mut flags = |name| column(name)?.map_or(Ok(Vec::new()), |array| array.numbers(|value| value != 0.0));
    let (terminated, truncated) = (flags("terminated")?, flags("truncated")?);
    let episodes = column("episode")?.map(|array| array.labels(None, false)).transpose()?.unwrap_or_default();
    Ok(Log {
        actions: actions.labels(action_names, true)?,
        observations,
        episodes: episodes.cells.into_iter().map(|cell| cell.unwrap_or(0)).collect(),
        rewards: column("reward")?.map_or(Ok(Vec::new()), |array| array.numbers(|value| value))?,
        terminated,
        truncated,
        lines: Vec::new(),
        discount,
    })
}
