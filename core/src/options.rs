//! Typed options that a config can set and `psr-gym list` can explain.

use crate::{Error, Result, Table, Value, text};
use std::ops::RangeInclusive;

/// The options of an environment or agent. Implement it with [`options!`](crate::options).
pub trait Options: Default + Send + Sync + 'static {
    /// Sets one option. Gives `false` if there is none of that name.
    fn set(&mut self, key: &str, value: &Value) -> Result<bool>;

    /// Every option, with its present value.
    fn describe(&self) -> Vec<OptionInfo>;

    /// The defaults, overridden by `table`.
    fn from_table(table: &Table) -> Result<Self> {
        let mut options = Self::default();
        for (key, value) in table {
            if !options.set(key, value)? {
                return Err(unknown_option(key, &options.describe()));
            }
        }
        Ok(options)
    }

    /// Refuses values outside their ranges, for options that were set in code.
    fn validate(&self) -> Result<()> {
        let mut scratch = Self::default();
        self.describe().iter().try_for_each(|info| scratch.set(info.name, &info.value).map(drop))
    }
}

/// One option, described.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct OptionInfo {
    /// Its key in a config.
    pub name: &'static str,
    /// What it means.
    pub meaning: &'static str,
    /// Its value.
    pub value: Value,
    /// The heading that it is listed under, or nothing.
    pub group: &'static str,
}

impl OptionInfo {
    #[doc(hidden)]
    pub fn new(name: &'static str, meaning: &'static str, value: Value) -> Self {
        Self { name, meaning: meaning.trim(), value, group: "" }
    }

    /// The same under `group`, unless it has a heading already.
    #[doc(hidden)]
    pub fn under(self, group: &'static str) -> Self {
        Self { group: if self.group.is_empty() { group.trim() } else { self.group }, ..self }
    }
}

/// A type that an option can have. `Option<T>` is a `T` or the word `"auto"`.
pub trait OptionValue: Sized {
    /// Reads a value, or says what was expected: "a whole number".
    fn from_value(value: &Value) -> Result<Self, String>;

    /// Writes the value as a config would.
    fn to_value(&self) -> Value;
}

macro_rules! option_value {
    ($type:ty, $expected:literal, $read:expr, $write:expr) => {
        impl OptionValue for $type {
            fn from_value(value: &Value) -> Result<Self, String> {
                let read: fn(&Value) -> Option<Self> = $read;
                read(value).ok_or_else(|| $expected.to_owned())
            }

            fn to_value(&self) -> Value {
                let write: fn(&Self) -> Value = $write;
                write(self)
            }
        }
    };
}

option_value!(bool, "true or false", Value::as_bool, |&flag| flag.into());
option_value!(f64, "a finite number", number, |&real| real.into());
option_value!(usize, "a whole number, 0 or more", whole_number, |&count| (count as i64).into());
option_value!(String, "text in quotes", |value| value.as_str().map(str::to_owned), |text| text.as_str().into());
option_value!(Table, "a table such as { key = 1 }", |value| value.as_table().cloned(), |table| table.clone().into());

fn number(value: &Value) -> Option<f64> {
    value.as_float().or(value.as_integer().map(|integer| integer as f64)).filter(|real| real.is_finite())
}

/// `1e5` is a float to TOML and a count to people.
fn whole_number(value: &Value) -> Option<usize> {
    match *value {
        Value::Integer(integer) => integer.try_into().ok(),
        Value::Float(real) if real.fract() == 0.0 && (0.0..9e15).contains(&real) => Some(real as usize),
        _ => None,
    }
}

impl<T: OptionValue> OptionValue for Option<T> {
    fn from_value(value: &Value) -> Result<Self, String> {
        if value.as_str() == Some("auto") {
            return Ok(None);
        }
        T::from_value(value).map(Some).map_err(|expected| format!("{expected}, or \"auto\""))
    }

    fn to_value(&self) -> Value {
        self.as_ref().map_or("auto".into(), T::to_value)
    }
}

impl<T: OptionValue> OptionValue for Vec<T> {
    fn from_value(value: &Value) -> Result<Self, String> {
        let items = value.as_array().ok_or("a list in [brackets]")?;
        items
            .iter()
            .map(|item| T::from_value(item).map_err(|expected| format!("a list, each item {expected}")))
            .collect()
    }

    fn to_value(&self) -> Value {
        Value::Array(self.iter().map(T::to_value).collect())
    }
}

#[doc(hidden)]
pub fn assign<T: OptionValue>(
    field: &mut T,
    key: &str,
    value: &Value,
    range: Option<RangeInclusive<f64>>,
) -> Result<()> {
    let parsed =
        T::from_value(value).map_err(|expected| Error::option(key, format!("is {value}; it must be {expected}")))?;
    if let (Some(range), Some(given)) = (range, number(value))
        && !range.contains(&given)
    {
        return Err(Error::option(key, format!("is {value}; it must be from {} to {}", range.start(), range.end())));
    }
    *field = parsed;
    Ok(())
}

/// Moves the options that a user is likeliest to need to the front, under a heading of their own.
#[doc(hidden)]
pub fn put_first(options: &mut [OptionInfo], usual: &[&str]) {
    options.sort_by_key(|info| usual.iter().position(|&name| name == info.name).unwrap_or(usual.len()));
    options.iter_mut().take(usual.len()).for_each(|info| info.group = "Most often set");
}

#[doc(hidden)]
pub fn unknown_option(key: &str, known: &[OptionInfo]) -> Error {
    let hint = text::suggestion(key, known.iter().map(|info| info.name));
    Error::Option { key: key.to_owned(), message: format!("unknown option `{key}`; {hint}") }
}

/// Declares a struct of options: each with its meaning, type, default and, for a number, its range.
///
/// ```
/// psr_gym_core::options! {
///     /// The options of a corridor.
///     pub struct CorridorOptions {
///         /// The number of cells.
///         length: usize = 5 => (2, 100),
///     }
/// }
/// use psr_gym_core::Options;
/// assert_eq!(CorridorOptions::from_table(&"length = 9".parse()?)?.length, 9);
/// assert!(CorridorOptions::from_table(&"length = 1".parse()?).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[macro_export]
macro_rules! options {
    (
        $(#[$meta:meta])*
        $visibility:vis struct $name:ident {
            $($(#[doc = $doc:literal])+ $field:ident: $type:ty = $default:expr $(=> ($low:expr, $high:expr))?,)*
        }
        $(with { $($(#[doc = $group_doc:literal])+ $group:ident: $group_type:ty,)* })?
        $(usual [$($usual:ident),+])?
    ) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq)]
        #[non_exhaustive]
        $visibility struct $name {
            $($(#[doc = $doc])+ pub $field: $type,)*
            $($($(#[doc = $group_doc])+ pub $group: $group_type,)*)?
        }

        #[allow(clippy::derivable_impls)]
        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* $($($group: Default::default(),)*)? }
            }
        }

        #[allow(unused_variables, unused_mut)]
        impl $crate::Options for $name {
            fn set(&mut self, key: &str, value: &$crate::Value) -> $crate::Result<bool> {
                $(if key == stringify!($field) {
                    let range = None$(.or(Some(f64::from($low)..=f64::from($high))))?;
                    return $crate::assign(&mut self.$field, key, value, range).map(|()| true);
                })*
                $($(if $crate::Options::set(&mut self.$group, key, value)? {
                    return Ok(true);
                })*)?
                Ok(false)
            }

            fn describe(&self) -> Vec<$crate::OptionInfo> {
                let mut all: Vec<$crate::OptionInfo> = vec![$($crate::OptionInfo::new(
                    stringify!($field),
                    concat!($($doc),+),
                    $crate::OptionValue::to_value(&self.$field),
                )),*];
                $($(
                    let group = $crate::Options::describe(&self.$group).into_iter();
                    all.extend(group.map(|info| info.under(concat!($($group_doc),+))));
                )*)?
                $($crate::put_first(&mut all, &[$(stringify!($usual)),+]);)?
                all
            }
        }
    };
}

/// Declares an enum that an option can hold, with the word that selects each variant.
#[macro_export]
macro_rules! choice {
    (
        $(#[$meta:meta])*
        $visibility:vis enum $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $word:literal,)+ }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        $visibility enum $name { $($(#[$variant_meta])* $variant,)+ }

        impl $crate::OptionValue for $name {
            fn from_value(value: &$crate::Value) -> ::std::result::Result<Self, String> {
                match value.as_str() {
                    $(Some($word) => Ok(Self::$variant),)+
                    _ => Err(format!("one of {}", [$(concat!('"', $word, '"')),+].join(", "))),
                }
            }

            fn to_value(&self) -> $crate::Value {
                match self { $(Self::$variant => $word.into(),)+ }
            }
        }
    };
}

options! {
    /// For an environment or agent with nothing to set.
    pub struct NoOptions {}
}
