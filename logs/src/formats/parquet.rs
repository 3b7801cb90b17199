//! Parquet files. Each leaf of the schema is a column, and a list is a vector in one cell.

use super::{MOST_COLUMNS, MOST_UNUSED, facts};
use crate::options::Assignments;
use crate::roles::Roles;
use crate::table::{Cells, FACT_NAMES, Table, Texts};
use ::parquet::basic::{ConvertedType, LogicalType, Repetition, TimeUnit, Type as Physical};
use ::parquet::column::page::Page;
use ::parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use ::parquet::data_type::DataType;
use ::parquet::file::reader::{FileReader, RowGroupReader, SerializedFileReader};
use ::parquet::schema::types::{ColumnDescriptor, Type};
use chrono::DateTime;
use psr_gym_core::{Error, Result, limits, panic_message};
use std::fmt::{Display, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

pub const SIGNATURE: &[u8] = b"PAR1";

/// The cells that are read may take this much memory.
const MOST_BYTES: usize = 2 * limits::BYTES;
/// A value takes at least this much of that.
const BYTES_PER_VALUE: usize = 8;
const BATCH_ROWS: usize = 4096;
const NANOSECONDS_PER_DAY: i128 = 86_400_000_000_000;

pub fn read(bytes: Vec<u8>, path: &Path, given: &Assignments) -> Result<(Table, Roles)> {
    // The library panics on some damaged files.
    catch_unwind(AssertUnwindSafe(|| read_columns(bytes, path, given)))
        .unwrap_or_else(|panic| Err(damaged(panic_message(&*panic))))
}

fn damaged(cause: impl Display) -> Error {
    let fix = "copy it again, or save it with snappy, zstd, gzip or lz4";
    Error::Input(format!("this Parquet file is damaged, or packed in a way that is not read ({cause}); {fix}"))
}

fn read_columns(bytes: Vec<u8>, path: &Path, given: &Assignments) -> Result<(Table, Roles)> {
    let file = SerializedFileReader::new(bytes::Bytes::from(bytes)).map_err(damaged)?;
    let schema = file.metadata().file_metadata().schema_descr();
    limits::check("columns", schema.num_columns(), MOST_COLUMNS)?;
    let mut names = Vec::new();
    schema.root_schema().get_fields().iter().for_each(|field| name_leaves(field, field.name(), &mut names));
    if names.len() != schema.num_columns() {
        return Err(damaged("its schema has an empty group"));
    }
    let roles = Roles::assign(&names, given).map_err(Error::Input)?;

    let used = roles.used();
    let is_plain = |column: &usize| !used.contains(column) && schema.column(*column).max_rep_level() == 0;
    let unused: Vec<usize> = (0..names.len()).filter(is_plain).take(MOST_UNUSED).collect();
    let is_read =
        |column: usize| used.contains(&column) || unused.contains(&column) || FACT_NAMES.contains(&&*names[column]);
    let groups = file.metadata().row_groups();
    let rows = groups.iter().map(|group| group.num_rows() as usize).fold(0, usize::saturating_add);
    limits::check("rows", rows, limits::STEPS)?;
    let read_count = (0..names.len()).filter(|&column| is_read(column)).count();
    limits::check("bytes in its cells, unpacked", rows * read_count * BYTES_PER_VALUE, MOST_BYTES)?;

    let mut columns = Vec::new();
    let mut bytes_left = MOST_BYTES;
    for (column, name) in names.iter().enumerate() {
        let cells = match is_read(column).then(|| read_column(&file, column, name, bytes_left)) {
            Some(Ok(cells)) if cells.texts().is_some_and(|texts| texts.iter().len() == rows) => cells,
            Some(Ok(_)) => return Err(damaged(format!("`{name}` does not have {rows} rows"))),
            Some(Err(error)) if used.contains(&column) => return Err(error),
            _ => Cells::Unread,
        };
        bytes_left = bytes_left.saturating_sub(cells.bytes());
        columns.push(cells);
    }
    let mut table = Table { columns, ..Table::of_binary(path, names, rows) };
    facts::read(&mut table, &roles)?;
    Ok((table, roles))
}

/// The fields of a struct get names such as `observation.position`. The levels that only make a list add nothing.
fn name_leaves(field: &Type, name: &str, names: &mut Vec<String>) {
    if field.is_primitive() {
        return names.push(name.to_owned());
    }
    let is_repeated = |field: &Type| field.get_basic_info().repetition() == Repetition::REPEATED;
    for inner in field.get_fields() {
        let is_of_list = field.get_fields().len() == 1 && (is_repeated(inner) || is_repeated(field));
        name_leaves(inner, &if is_of_list { name.to_owned() } else { format!("{name}.{}", inner.name()) }, names);
    }
}

fn read_column(file: &dyn FileReader, column: usize, name: &str, most_bytes: usize) -> Result<Cells> {
    let descriptor = file.metadata().file_metadata().schema_descr().column(column);
    let kind = Kind::of(&descriptor);
    let mut cells = CellWriter { descriptor: &descriptor, texts: Texts::default(), cell: String::new(), most_bytes };
    for group in 0..file.num_row_groups() {
        let group = file.get_row_group(group).map_err(damaged)?;
        check_pages(&*group, column, most_bytes)?;
        match group.get_column_reader(column).map_err(damaged)? {
            ColumnReader::BoolColumnReader(reader) => cells.add(reader, &mut |value, cell| put(cell, u8::from(*value))),
            ColumnReader::Int32ColumnReader(reader) => cells.add(reader, &mut |&value, cell| {
                kind.write(if kind == Kind::Unsigned { (value as u32).into() } else { value.into() }, cell);
            }),
            ColumnReader::Int64ColumnReader(reader) => cells.add(reader, &mut |&value, cell| {
                kind.write(if kind == Kind::Unsigned { (value as u64).into() } else { value.into() }, cell);
            }),
            ColumnReader::Int96ColumnReader(reader) => {
                cells.add(reader, &mut |value, cell| Kind::Instant(1000).write(value.to_micros().into(), cell))
            }
            ColumnReader::FloatColumnReader(reader) => cells.add(reader, &mut |value, cell| put_real(cell, value)),
            ColumnReader::DoubleColumnReader(reader) => cells.add(reader, &mut |value, cell| put_real(cell, value)),
            ColumnReader::ByteArrayColumnReader(reader) => {
                cells.add(reader, &mut |value, cell| kind.write_bytes(value.data(), cell))
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                cells.add(reader, &mut |value, cell| kind.write_bytes(value.data(), cell))
            }
        }
        .map_err(|error| Error::Input(format!("`{name}`: {error}")))?;
    }
    let is_real = matches!(descriptor.physical_type(), Physical::FLOAT | Physical::DOUBLE) || kind == Kind::Half;
    Ok(if is_real && descriptor.max_rep_level() == 0 { Cells::Measured(cells.texts) } else { Cells::Text(cells.texts) })
}

/// The library sets aside memory for as many values as a page claims, so the claims are looked at first.
fn check_pages(group: &dyn RowGroupReader, column: usize, most_bytes: usize) -> Result<()> {
    let mut values = 0;
    for page in group.get_column_page_reader(column).map_err(damaged)? {
        let page = page.map_err(damaged)?;
        if matches!(page, Page::DictionaryPage { .. }) && page.num_values() as usize > 8 * page.buffer().len() {
            return Err(damaged("a dictionary claims more values than it holds"));
        }
        values += page.num_values() as usize;
        limits::check("values in a column", values, most_bytes / BYTES_PER_VALUE)?;
    }
    Ok(())
}

/// What a column's stored whole numbers or bytes stand for.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Plain,
    Unsigned,
    /// A count of units, each of so many nanoseconds, since 1970.
    Instant(i128),
    /// A number with so many decimals, without its point.
    Decimal(i32),
    /// A real of two bytes.
    Half,
}

impl Kind {
    fn of(column: &ColumnDescriptor) -> Self {
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(stamp)), _) if stamp.unit == TimeUnit::NANOS => Self::Instant(1),
            (Some(LogicalType::Timestamp(stamp)), _) if stamp.unit == TimeUnit::MICROS => Self::Instant(1000),
            (Some(LogicalType::Timestamp(_)), _) | (_, ConvertedType::TIMESTAMP_MILLIS) => Self::Instant(1_000_000),
            (_, ConvertedType::TIMESTAMP_MICROS) => Self::Instant(1000),
            (_, ConvertedType::DATE) => Self::Instant(NANOSECONDS_PER_DAY),
            (_, ConvertedType::DECIMAL) => Self::Decimal(column.type_scale()),
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Self::Unsigned,
            (Some(LogicalType::Float16), _) => Self::Half,
            _ => Self::Plain,
        }
    }

    fn write(self, value: i128, cell: &mut String) {
        const NANOSECONDS: i128 = 1_000_000_000;
        let instant = |unit: i128| {
            let seconds = (value * unit).div_euclid(NANOSECONDS).try_into().ok()?;
            DateTime::from_timestamp(seconds, (value * unit).rem_euclid(NANOSECONDS) as u32)
        };
        match self {
            Self::Decimal(decimals) => put_real(cell, value as f64 / 10f64.powi(decimals)),
            Self::Instant(unit) => instant(unit).into_iter().for_each(|time| put(cell, time.naive_utc())),
            _ => put(cell, value),
        }
    }

    fn write_bytes(self, bytes: &[u8], cell: &mut String) {
        match (self, bytes, std::str::from_utf8(bytes)) {
            (Self::Half, &[low, high], _) => put_real(cell, npyz::half::f16::from_le_bytes([low, high]).to_f32()),
            (Self::Decimal(_), [first, rest @ ..], _) => {
                self.write(
                    rest.iter().fold(i128::from(*first as i8), |value, &byte| value << 8 | i128::from(byte)),
                    cell,
                );
            }
            (_, _, Ok(text)) => cell.push_str(text.trim()),
            _ => bytes.iter().for_each(|byte| put(cell, format_args!("{byte:02x}"))),
        }
    }
}

fn put(cell: &mut String, value: impl Display) {
    write!(cell, "{value}").expect("writing to memory cannot fail");
}

/// In the shortest form that reads back exactly.
fn put_real(cell: &mut String, value: impl std::fmt::Debug) {
    put(cell, format_args!("{value:?}"));
}

/// Turns a column's values and levels into one cell for each row.
struct CellWriter<'a> {
    descriptor: &'a ColumnDescriptor,
    texts: Texts,
    cell: String,
    most_bytes: usize,
}

impl CellWriter<'_> {
    fn add<T: DataType>(
        &mut self,
        mut reader: ColumnReaderImpl<T>,
        write: &mut dyn FnMut(&T::T, &mut String),
    ) -> Result<()> {
        loop {
            let (mut definitions, mut repetitions, mut values) = (Vec::new(), Vec::new(), Vec::new());
            let read = reader.read_records(BATCH_ROWS, Some(&mut definitions), Some(&mut repetitions), &mut values);
            let (_, _, levels) = read.map_err(damaged)?;
            if levels == 0 {
                return Ok(());
            }
            // A column that is never null or repeated stores no levels.
            definitions.resize(levels, 0);
            repetitions.resize(levels, 0);
            let mut values = values.iter();
            self.add_rows(&definitions, &repetitions, &mut |cell| {
                values.next().into_iter().for_each(|value| write(value, cell))
            })?;
        }
    }

    /// `write_next` appends the next value that is not null.
    fn add_rows(
        &mut self,
        definitions: &[i16],
        repetitions: &[i16],
        write_next: &mut dyn FnMut(&mut String),
    ) -> Result<()> {
        let is_known = |definition: i16| definition == self.descriptor.max_def_level();
        let mut definitions = definitions.iter().copied();
        for row in repetitions.chunk_by(|_, &next| next > 0) {
            self.cell.clear();
            for (at, definition) in definitions.by_ref().take(row.len()).enumerate() {
                self.cell.push_str(if at > 0 { ", " } else { "" });
                match is_known(definition) {
                    true => write_next(&mut self.cell),
                    false => self.cell.push_str(if row.len() > 1 { "NaN" } else { "" }),
                }
                limits::check("bytes in its cells, unpacked", self.texts.bytes() + self.cell.len(), self.most_bytes)?;
            }
            let is_list = self.descriptor.max_rep_level() > 0 && !self.cell.is_empty();
            if is_list {
                self.cell = format!("[{}]", self.cell);
            }
            self.texts.push(&self.cell);
        }
        Ok(())
    }
}
