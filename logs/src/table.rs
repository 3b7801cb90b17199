//! A log as a file gives it: columns of cells, which have no meaning yet.

use psr_gym_core::{Error, Result, limits};
use std::ops::Range;
use std::path::PathBuf;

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

    /// A copy of some of the rows.
    pub fn rows(&self, rows: Range<usize>) -> Self {
        let values = |shape: &[usize]| {
            let width: usize = shape.iter().product();
            rows.start * width..rows.end * width
        };
        match self {
            Self::Text(texts) => Self::Text(rows.map(|row| texts.get(row)).collect()),
            Self::Measured(texts) => Self::Measured(rows.map(|row| texts.get(row)).collect()),
            Self::Reals(shape, all) => Self::Reals(shape.clone(), all[values(shape)].to_vec()),
            Self::Bytes(shape, all) => Self::Bytes(shape.clone(), all[values(shape)].to_vec()),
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
    /// What the codes 0, 1, … stand for.
    pub action_names: Option<Vec<String>>,
    pub observation_names: Option<Vec<String>>,
}

/// The columns and arrays that hold [`Facts`], and nothing about any one row.
pub const FACT_NAMES: [&str; 5] = ["format_version", "discount", "byte_shape", "action_names", "observation_names"];

pub struct Table {
    pub path: PathBuf,
    pub names: Vec<String>,
    pub columns: Vec<Cells>,
    pub rows: usize,
    /// Each row's line, in a text file.
    pub lines: Vec<u32>,
    pub facts: Facts,
}

impl Table {
    /// Each row's line in a text file, or else its index.
    pub fn line(&self, row: usize) -> usize {
        self.lines.get(row).map_or(row, |&line| line as usize)
    }

    /// Where a row is, in words.
    pub fn place(&self, row: usize) -> String {
        format!("{} {}", if self.facts.is_npz { "row" } else { "line" }, self.line(row % self.rows))
    }

    /// An error in a row. The rows of the next observation follow those of the observation, and count on from them.
    pub fn error(&self, row: usize, message: impl std::fmt::Display) -> Error {
        match self.facts.is_npz {
            true => Error::file(&self.path, format!("{}: {message}", self.place(row))),
            false => Error::at(&self.path, self.line(row % self.rows), message),
        }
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

    /// Refuses to set aside more single-precision values than a dataset may hold.
    pub fn check_values(&self, count: usize) -> Result<()> {
        let bytes = count.saturating_mul(size_of::<f32>());
        limits::check("bytes of observations", bytes, 2 * limits::BYTES).map_err(|error| Error::file(&self.path, error))
    }
}
