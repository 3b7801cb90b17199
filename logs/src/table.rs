//! A log as a file gives it: columns of cells, which have no meaning yet.

use psr_gym_core::{Columns, Error, Result, limits};
use std::path::{Path, PathBuf};

/// The cells of a column, end to end.
#[derive(Clone, Debug, Default)]
pub struct Texts {
    text: String,
    ends: Vec<usize>,
}

impl Texts {
    pub fn push(&mut self, cell: &str) {
        self.text.push_str(cell);
        self.ends.push(self.text.len());
    }

    pub fn get(&self, row: usize) -> &str {
        &self.text[row.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[row]]
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        self.text.len() + size_of_val(&self.ends[..])
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        (0..self.ends.len()).map(|row| self.get(row))
    }
}

impl<T: AsRef<str>> FromIterator<T> for Texts {
    fn from_iter<I: IntoIterator<Item = T>>(cells: I) -> Self {
        let mut texts = Self::default();
        cells.into_iter().for_each(|cell| texts.push(cell.as_ref()));
        texts
    }
}

/// The cells of one column. Single numbers from a binary file are text too, written exactly, so that
/// one set of rules reads every format.
#[derive(Clone, Debug)]
pub enum Cells {
    Text(Texts),
    /// Text that the file's own types call real, even where it is whole.
    Measured(Texts),
    /// The shape of one cell, and all cells end to end.
    Reals(Vec<usize>, Vec<f32>),
    Bytes(Vec<usize>, Vec<u8>),
    /// An array that has no role, and is not one value for each row.
    Unread,
}

impl Cells {
    pub fn texts(&self) -> Option<&Texts> {
        match self {
            Self::Text(texts) | Self::Measured(texts) => Some(texts),
            _ => None,
        }
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Text(texts) | Self::Measured(texts) => texts.bytes(),
            Self::Reals(_, values) => size_of_val(&values[..]),
            Self::Bytes(_, values) => values.len(),
            Self::Unread => 0,
        }
    }

    /// A copy of some of the rows.
    pub fn rows(&self, rows: impl Iterator<Item = usize>) -> Self {
        fn vectors<T: Copy>(shape: &[usize], all: &[T], rows: impl Iterator<Item = usize>) -> Vec<T> {
            rows.flat_map(|row| cell(all, shape, row)).copied().collect()
        }
        match self {
            Self::Text(texts) => Self::Text(rows.map(|row| texts.get(row)).collect()),
            Self::Measured(texts) => Self::Measured(rows.map(|row| texts.get(row)).collect()),
            Self::Reals(shape, all) => Self::Reals(shape.clone(), vectors(shape, all, rows)),
            Self::Bytes(shape, all) => Self::Bytes(shape.clone(), vectors(shape, all, rows)),
            Self::Unread => Self::Unread,
        }
    }

    /// Appends the rows of `more`. Gives `false` if they are of another type or shape.
    pub fn append(&mut self, more: Self) -> bool {
        match (self, more) {
            (Self::Text(texts) | Self::Measured(texts), Self::Text(more) | Self::Measured(more)) => {
                more.iter().for_each(|cell| texts.push(cell));
            }
            (Self::Reals(shape, values), Self::Reals(same, more)) if *shape == same => values.extend(more),
            (Self::Bytes(shape, values), Self::Bytes(same, more)) if *shape == same => values.extend(more),
            _ => return false,
        }
        true
    }
}

/// One row of vectors that have this shape, and are stored end to end.
pub fn cell<'a, T>(values: &'a [T], shape: &[usize], row: usize) -> &'a [T] {
    let width: usize = shape.iter().product();
    &values[row * width..][..width]
}

/// What a file says about itself.
#[derive(Debug, Default)]
pub struct Facts {
    /// Whether the file is as psr-gym wrote it, so that every name in it means itself.
    pub literal: bool,
    pub is_npz: bool,
    /// Where cells are parted by semicolons, a point may mark thousands.
    pub has_semicolons: bool,
    pub discount: Option<f64>,
    /// The shape of an observation of bytes that is stored as other numbers.
    pub byte_shape: Option<Vec<usize>>,
    pub version: Option<f64>,
    /// Those of each component of a real action.
    pub action_bounds: Option<Vec<[f32; 2]>>,
    /// What the codes 0, 1, … stand for.
    pub action_names: Option<Vec<String>>,
    pub columns: Option<Columns>,
    pub observation_names: Option<Vec<String>>,
}

/// The columns and arrays that hold [`Facts`], and nothing about any one row.
pub const FACT_NAMES: [&str; 7] =
    ["format_version", "discount", "byte_shape", "action_bounds", "action_names", "observation_names", "column_names"];

/// One of the files whose rows, end to end, are a table's.
pub struct File {
    pub path: PathBuf,
    /// What tells it from the table's other files.
    pub name: String,
    pub first_row: usize,
    /// Whether it is text, so that a row has a line.
    pub has_lines: bool,
}

pub struct Table {
    /// What errors about the whole table name: its file or folder, or the first of several files.
    pub path: PathBuf,
    pub files: Vec<File>,
    pub names: Vec<String>,
    pub columns: Vec<Cells>,
    pub rows: usize,
    /// Each row's line in a text file, or else its index in its file.
    pub lines: Vec<u32>,
    pub facts: Facts,
}

impl Table {
    /// The table of a text file, whose rows are on these `lines`.
    pub fn of_text(path: &Path, names: Vec<String>, columns: Vec<Texts>, lines: Vec<u32>) -> Self {
        let file = File { path: path.to_owned(), name: String::new(), first_row: 0, has_lines: true };
        let columns = columns.into_iter().map(Cells::Text).collect();
        Self {
            path: path.to_owned(),
            files: vec![file],
            names,
            columns,
            rows: lines.len(),
            lines,
            facts: Facts::default(),
        }
    }

    /// The table of a binary file, with no cells yet.
    pub fn of_binary(path: &Path, names: Vec<String>, rows: usize) -> Self {
        let mut table = Self::of_text(path, names, Vec::new(), (0..rows as u32).collect());
        table.files[0].has_lines = false;
        table
    }

    /// The place in `files` of the one that holds a row.
    pub fn file_of(&self, row: usize) -> usize {
        self.files.partition_point(|file| file.first_row <= row) - 1
    }

    /// The rows of each file.
    pub fn file_rows(&self) -> impl Iterator<Item = std::ops::Range<usize>> {
        let ends = self.files.iter().skip(1).map(|file| file.first_row).chain([self.rows]);
        self.files.iter().zip(ends).map(|(file, end)| file.first_row..end)
    }

    /// Where a row is, in words. The rows of the next observation follow those of the observation, and count on from them.
    pub fn place(&self, row: usize) -> String {
        let (file, line) = self.locate(row);
        let place = format!("{} {line}", if file.has_lines { "line" } else { "row" });
        if self.files.len() > 1 { format!("{place} of {}", file.name) } else { place }
    }

    /// An error in a row.
    pub fn error(&self, row: usize, message: impl std::fmt::Display) -> Error {
        match self.locate(row) {
            (file, line) if file.has_lines => Error::at(&file.path, line, message),
            (file, index) => Error::file(&file.path, format!("row {index}: {message}")),
        }
    }

    fn locate(&self, row: usize) -> (&File, usize) {
        let row = row % self.rows;
        (&self.files[self.file_of(row)], self.lines[row] as usize)
    }

    /// Takes out these rows, which are in order.
    pub fn remove_rows(&mut self, removed: &[usize]) {
        let count = self.rows;
        let kept = || (0..count).filter(|row| removed.binary_search(row).is_err());
        self.columns.iter_mut().for_each(|column| *column = column.rows(kept()));
        self.lines = kept().map(|row| self.lines[row]).collect();
        self.files.iter_mut().for_each(|file| file.first_row -= removed.partition_point(|&row| row < file.first_row));
        self.rows = self.lines.len();
    }

    /// The cells of a column that must have one value in each row.
    pub fn texts(&self, column: usize) -> Result<&Texts> {
        let refusal = || format!("`{}` has several values in each row; give it one", self.names[column]);
        self.columns[column].texts().ok_or_else(|| Error::file(&self.path, refusal()))
    }

    /// The names of some columns, as `--columns` takes them.
    pub fn name_of(&self, columns: &[usize]) -> String {
        columns.iter().map(|&column| self.names[column].as_str()).collect::<Vec<_>>().join("+")
    }

    /// Refuses observations of `width` single-precision values, if a dataset could not hold one for each row.
    pub fn check_width(&self, width: usize) -> Result<()> {
        let bytes = width.saturating_mul(self.rows).saturating_mul(size_of::<f32>());
        limits::check("values in an observation", width, limits::OBSERVATION_VALUES)
            .and_then(|()| limits::check("bytes of observations", bytes, limits::BYTES))
            .map_err(|error| Error::file(&self.path, error))
    }
}

/// What to say of a table that has a whole episode in each row.
pub fn wide_refusal(evidence: &str) -> String {
    let fix = "reshape it to one row for each step, with a column `episode`, as `pandas.wide_to_long`, \
               `DataFrame.explode` or `numpy.reshape` do";
    format!("this table is wide, with a whole episode in each row: {evidence}; {fix}")
}
