//! Named tensors in and out of safetensors, with their shapes checked.

use psr_gym_core::{Error, Result};
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};

/// Every tensor is stored as doubles, which hold the integers and singles among them exactly.
#[derive(Default)]
pub struct Writer {
    pub prefix: String,
    tensors: Vec<(String, Vec<usize>, Vec<u8>)>,
}

impl Writer {
    /// The first axis takes whatever `trailing` leaves.
    pub fn put<T: Into<f64> + Copy>(&mut self, name: &str, trailing: &[usize], values: &[T]) {
        let shape = [&[values.len() / trailing.iter().product::<usize>()], trailing].concat();
        let bytes = values.iter().flat_map(|&value| value.into().to_le_bytes()).collect();
        self.tensors.push((format!("{}{name}", self.prefix), shape, bytes));
    }

    /// Sparse rows, as `[entries, 3]`: row, column, value.
    pub fn put_rows(&mut self, name: &str, rows: impl Iterator<Item = Vec<(usize, f64)>>) {
        let entries = rows.enumerate().flat_map(|(row, cells)| {
            cells.into_iter().flat_map(move |(column, value)| [row as f64, column as f64, value])
        });
        self.put(name, &[3], &entries.collect::<Vec<_>>());
    }

    /// The file, with one entry of metadata.
    pub fn finish(&self, key: &str, text: String) -> Option<Vec<u8>> {
        let mut views = Vec::new();
        for (name, shape, bytes) in &self.tensors {
            views.push((name, TensorView::new(Dtype::F64, shape.clone(), bytes).ok()?));
        }
        safetensors::serialize(views, Some([(key.to_owned(), text)].into())).ok()
    }
}

pub fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Input(format!("this is not a whole psr-gym model ({cause}); copy or fit it again"))
}

pub struct Reader<'a> {
    pub prefix: String,
    pub tensors: &'a SafeTensors<'a>,
}

impl Reader<'_> {
    pub fn has(&self, name: &str) -> bool {
        self.tensors.tensor(&format!("{}{name}", self.prefix)).is_ok()
    }

    /// A tensor with exactly this shape, where `None` is any size.
    pub fn get(&self, name: &str, first: Option<usize>, trailing: &[usize]) -> Result<Vec<f64>> {
        let name = format!("{}{name}", self.prefix);
        let view = self.tensors.tensor(&name).map_err(|_| damaged(format!("`{name}` is missing")))?;
        let fits = view
            .shape()
            .split_first()
            .is_some_and(|(&rows, rest)| rest == trailing && first.is_none_or(|first| first == rows));
        let values: Vec<f64> = view.data().as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect();
        if view.dtype() != Dtype::F64 || !fits || values.iter().any(|value| value.is_nan() || value.abs() > 1e36) {
            return Err(damaged(format!("`{name}` has the wrong type or shape, or a value that is not finite")));
        }
        Ok(values)
    }

    pub fn filled(&self, name: &str, trailing: &[usize]) -> Result<Vec<f64>> {
        Some(self.get(name, None, trailing)?)
            .filter(|values| !values.is_empty())
            .ok_or_else(|| damaged(format!("`{name}` is empty")))
    }

    pub fn rows(&self, name: &str, rows: usize, columns: usize) -> Result<Vec<Vec<(usize, f64)>>> {
        let mut table = vec![Vec::<(usize, f64)>::new(); rows];
        for &[row, column, value] in self.get(name, None, &[3])?.as_chunks().0 {
            let (row, column) = (&mut table[index(row, rows)?], index(column, columns)?);
            if value <= 0.0 || value > 1.0 + 1e-9 || row.last().is_some_and(|last| last.0 >= column) {
                return Err(damaged(format!("`{name}` is not a table of probabilities in order")));
            }
            row.push((column, value));
        }
        Ok(table)
    }
}

pub fn index(value: f64, size: usize) -> Result<usize> {
    let whole = value.fract() == 0.0 && (0.0..size as f64).contains(&value);
    whole.then_some(value as usize).ok_or_else(|| damaged(format!("{value} is not an index below {size}")))
}

pub fn singles(values: Vec<f64>) -> Vec<f32> {
    values.into_iter().map(|value| value as f32).collect()
}
