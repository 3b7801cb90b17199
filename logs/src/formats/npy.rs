//! One NumPy array of an `.npz` file.

use crate::table::{Cells, Texts};
use npyz::{DType, NpyFile, Order, TypeChar};
use psr_gym_core::{Error, Result, limits};
use std::fmt::Write;
use std::io;

/// Up to here, single precision holds every whole number.
const EXACT_IN_A_SINGLE: f32 = (1 << 24) as f32;

pub fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Input(format!("this is not a whole .npz file ({cause}); save or copy it again"))
}

/// An array whose header has been checked against the bytes that are really there.
pub struct Array {
    name: String,
    bytes: Vec<u8>,
    pub shape: Vec<usize>,
    kind: (TypeChar, u64),
}

/// Runs `$body` with `$type` as the Rust type of an array of numbers or booleans, if it is one.
macro_rules! with_number_type {
    ($array:expr, $type:ident => $body:expr) => {
        with_number_type!($array, $type => $body;
            Float 2 npyz::half::f16, Float 4 f32, Float 8 f64, Bool 1 bool,
            Int 1 i8, Int 2 i16, Int 4 i32, Int 8 i64, Uint 1 u8, Uint 2 u16, Uint 4 u32, Uint 8 u64)
    };
    ($array:expr, $type:ident => $body:expr; $($kind:ident $size:literal $rust:ty),*) => {
        match $array.kind {
            $((TypeChar::$kind, $size) => {
                type $type = $rust;
                $body
            })*
            _ => Err(Error::Input(format!("`{}` must hold integers or floats; convert it with `astype`", $array.name))),
        }
    };
}

/// A value of an array, in the two forms that a column takes.
trait Number: npyz::Deserialize + Copy {
    fn single(self) -> f32;

    /// Writes the value so that it reads back exactly.
    fn write(self, text: &mut String);
}

macro_rules! number {
    ($($type:ty),* => $exact:ty) => {$(
        impl Number for $type {
            fn single(self) -> f32 {
                <$exact>::from(self) as f32
            }

            fn write(self, text: &mut String) {
                write!(text, "{:?}", <$exact>::from(self)).expect("writing to memory cannot fail");
            }
        }
    )*};
}

number!(npyz::half::f16, f32, f64 => f64);
number!(bool, i8, i16, i32, i64 => i64);
number!(u8, u16, u32, u64 => u64);

impl Array {
    pub fn parse(name: &str, bytes: Vec<u8>) -> Result<Self> {
        let unsupported = || {
            let fix = "save numbers, or text through `astype(str)`, as one array for each column";
            Error::Input(format!("`{name}` holds Python objects or records, or is damaged; {fix}"))
        };
        let shape = claimed_shape(&bytes).ok_or_else(unsupported)?;
        if shape.iter().fold(1usize, |count, &side| count.saturating_mul(side.max(1))) > bytes.len() {
            return Err(damaged(format!("`{name}` claims the shape {shape:?} and holds {} bytes", bytes.len())));
        }
        let DType::Plain(kind) = NpyFile::new(&bytes[..]).map_err(|_| unsupported())?.dtype() else {
            return Err(unsupported());
        };
        if !(1..=bytes.len()).contains(&(kind.size_field() as usize)) {
            return Err(unsupported());
        }
        Ok(Self { name: name.to_owned(), shape, kind: (kind.type_char(), kind.size_field()), bytes })
    }

    pub fn is_float(&self) -> bool {
        self.kind.0 == TypeChar::Float
    }

    /// Every value as text. More than `most` are refused, since they take far more memory than they did in the file.
    pub fn texts(&self, most: usize) -> Result<Texts> {
        self.check_size(most)?;
        if self.is_text() {
            return Ok(self.values(|text: String| text)?.iter().map(|text| text.trim()).collect());
        }
        let (mut texts, mut cell) = (Texts::default(), String::new());
        with_number_type!(self, T => self.values(|value: T| value).map(|values| {
            for value in values {
                cell.clear();
                value.write(&mut cell);
                texts.push(&cell);
            }
        }))?;
        Ok(texts)
    }

    /// The array as a column whose cells have this shape.
    pub fn vectors(&self, shape: &[usize]) -> Result<Cells> {
        if self.kind == (TypeChar::Uint, 1) {
            return Ok(Cells::Bytes(shape.to_vec(), self.values(|value: u8| value)?));
        }
        if !self.is_text() {
            self.check_size(limits::BYTES / size_of::<f32>())?;
            let values = with_number_type!(self, T => self.values(T::single))?;
            if self.is_float() || values.iter().all(|value| value.abs() <= EXACT_IN_A_SINGLE) {
                return Ok(Cells::Reals(shape.to_vec(), values));
            }
        }
        // Text and very large codes are names, so each row becomes a tuple of them.
        let texts = self.texts(limits::STEPS)?;
        let cells: Vec<&str> = texts.iter().collect();
        Ok(Cells::Text(cells.chunks(shape.iter().product()).map(|row| format!("({})", row.join(", "))).collect()))
    }

    fn is_text(&self) -> bool {
        matches!(self.kind.0, TypeChar::UnicodeStr | TypeChar::ByteStr)
    }

    fn check_size(&self, most: usize) -> Result<()> {
        limits::check(&format!("values in `{}`", self.name), self.shape.iter().product(), most)
    }

    /// The values in row-major order.
    fn values<T: npyz::Deserialize, U: Clone>(&self, convert: impl Fn(T) -> U) -> Result<Vec<U>> {
        let file = NpyFile::new(&self.bytes[..]).map_err(damaged)?;
        let order = file.order();
        let values = file.data::<T>().map_err(damaged)?.map(|value| value.map(&convert));
        let values = values.collect::<io::Result<Vec<U>>>().map_err(damaged)?;
        if order == Order::C {
            return Ok(values);
        }
        let by_columns = ndarray::Array::from_shape_vec(ndarray::ShapeBuilder::f(&self.shape[..]), values);
        Ok(by_columns.map_err(damaged)?.iter().cloned().collect())
    }
}

/// The shape in an array's header. The parser believes whatever a header says, so it is looked at first.
pub fn claimed_shape(bytes: &[u8]) -> Option<Vec<usize>> {
    let rest = bytes.strip_prefix(b"\x93NUMPY\x01\x00")?;
    let (length, rest) = rest.split_first_chunk()?;
    let header = std::str::from_utf8(rest.get(..usize::from(u16::from_le_bytes(*length)))?).ok()?;
    let sides = header.split_once('(')?.1.split_once(')')?.0.split(',').map(str::trim).filter(|side| !side.is_empty());
    sides.map(|side| side.parse().ok()).collect::<Option<_>>().filter(|_| header.matches(['(', '[', '{']).count() == 2)
}
