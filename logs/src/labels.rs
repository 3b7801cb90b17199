//! Columns of names: actions, discrete observations and episode keys.

use crate::cells;
use crate::reading::Reading;
use crate::table::{Cells, Table, Texts};
use psr_gym_core::{Error, Result, limits, text};
use rustc_hash::FxHashMap;

/// A vector in a cell is a name only if it has at most this many values.
const MOST_VALUES_IN_A_NAME: usize = limits::ACTION_COMPONENTS;
/// A label is a likely slip of the pen if one that is nearly the same is this many times as common.
const RARITY_OF_A_SLIP: usize = 8;
/// Slips are looked for among this many of the commonest labels, and as many of the rarest.
const LABELS_COMPARED: usize = 200;
/// Text that occurs once is a stray if there are this many numbers for each such cell.
const NUMBERS_PER_STRAY: usize = 10;

/// A column whose cells are numbered names.
#[derive(Clone, Debug, Default)]
pub struct Labels {
    /// In the order first met, unless they are `declared`.
    pub names: Vec<String>,
    /// Whether `names` is a whole space in its own order.
    pub declared: bool,
    /// `None` for a missing value.
    pub cells: Vec<Option<u32>>,
}

impl Labels {
    /// Numbers the cells as they are written.
    pub fn of(texts: &Texts) -> Self {
        let (mut numbers, mut names) = (FxHashMap::default(), Vec::new());
        let number = |cell| {
            let new = || {
                names.push(str::to_owned(cell));
                names.len() as u32 - 1
            };
            (!str::is_empty(cell)).then(|| *numbers.entry(cell).or_insert_with(new))
        };
        let cells = texts.iter().map(number).collect();
        Self { names, declared: false, cells }
    }

    /// The names in a column of actions or observations.
    pub fn read(table: &Table, name: &str, column: &Cells, reading: &mut Reading) -> Result<Self> {
        let written = match column {
            Cells::Text(texts) | Cells::Measured(texts) => Self::of(texts),
            Cells::Reals(shape, values) => Self::of(&vector_names(table, name, shape, values)?),
            Cells::Bytes(shape, values) => Self::of(&vector_names(table, name, shape, values)?),
            Cells::Unread => unreachable!("a column with a role has been read"),
        };
        let written = written.renamed(|cell| Some(cells::unguarded(cell).to_owned()));
        if table.facts.literal {
            if let Some(word) = written.names.iter().find(|word| cells::is_missing(word)) {
                let reason = "since psr-gym wrote this file; to mark a gap, leave the cell empty";
                reading.warn(format!("`{word}` in `{name}` is read as a name, {reason}"));
            }
            return Ok(written);
        }
        let mut labels =
            written.renamed(|name| Some(text::normalised(name).into())).with_plain_codes().without_missing();
        labels.mend_strays(table, name, reading);
        labels.merge_cases(name, reading);
        labels.warn_of_slips(table, name, reading);
        Ok(labels)
    }

    /// With `1.0` as `1`. A form such as `1e3` is rewritten only among numbers, since it may be a name.
    pub fn with_plain_codes(self) -> Self {
        let numeric = self.names.iter().all(|name| cells::number(name).is_some() || cells::is_missing_number(name));
        self.renamed(|name| {
            let code = cells::code(name).filter(|_| numeric || name.contains(['.', ',', '(']));
            Some(code.map_or_else(|| cells::unwrapped(name).to_owned(), String::from))
        })
    }

    /// Gives each name another. Names that become the same are one, and `None` is missing.
    pub fn renamed(mut self, rename: impl Fn(&str) -> Option<String>) -> Self {
        let new: Texts = self.names.iter().map(|name| rename(name).unwrap_or_default()).collect();
        let Self { names, cells: places, .. } = Self::of(&new);
        self.cells.iter_mut().for_each(|cell| *cell = cell.and_then(|old| places[old as usize]));
        Self { names, ..self }
    }

    /// One name for each combination. Numbers are joined by `_`, as for Gymnasium's spaces, and text by `+`.
    pub fn joined(parts: Vec<Self>) -> Self {
        let numeric = parts.iter().flat_map(|part| &part.names).all(|name| cells::number(name).is_some());
        let (joint, several) = (if numeric { "_" } else { "+" }, parts.len() > 1);
        let escaped = |part: Self| match several && !numeric {
            true => part.renamed(|name| Some(name.replace('\\', r"\\").replace('+', r"\+"))),
            false => part,
        };
        let join = |left: Self, right: Self| {
            let (mut numbers, mut names) = (FxHashMap::default(), Vec::new());
            let mut number = |(first, second): (u32, u32)| {
                *numbers.entry((first, second)).or_insert_with(|| {
                    names.push(format!("{}{joint}{}", left.names[first as usize], right.names[second as usize]));
                    names.len() as u32 - 1
                })
            };
            let cells = left.cells.iter().zip(&right.cells).map(|(a, b)| a.zip(*b).map(&mut number)).collect();
            Self { names, declared: false, cells }
        };
        parts.into_iter().map(escaped).reduce(join).unwrap_or_default()
    }

    /// Takes the labels for the codes 0, 1, … of `names`. −1 is missing, and a name stands for itself.
    pub fn decoded(mut self, names: Vec<String>, table: &Table, what: &str) -> Result<Self> {
        let by_name: FxHashMap<&String, u32> = names.iter().zip(0..).collect();
        let as_code = |label: &String| label.parse::<u32>().ok().filter(|&index| (index as usize) < names.len());
        // Names may be numbers too, such as −1, 0 and 1. The arrays that psr-gym writes hold only codes.
        let holds_codes = table.facts.literal && table.facts.is_npz;
        let holds_names = !holds_codes
            && self.names.iter().all(|label| by_name.contains_key(label))
            && self.names.iter().any(|label| as_code(label).is_none());

        let mut places = Vec::new();
        for (label, number) in self.names.iter().zip(0..) {
            let place = match (as_code(label), by_name.get(label).copied()) {
                (_, as_name) if holds_names => as_name,
                (None, _) if label == "-1" => None,
                (None, None) => {
                    let rule = format!("it must be a whole number, and an index of its {} names", names.len());
                    return Err(table.error(self.first_row(number), format!("the {what} is {label}; {rule}")));
                }
                (as_code, as_name) => as_code.or(as_name),
            };
            places.push(place);
        }
        self.cells.iter_mut().for_each(|cell| *cell = cell.and_then(|old| places[old as usize]));
        Ok(Self { names, declared: true, cells: self.cells })
    }

    /// Empties these rows. A name that only they had goes too, unless it was declared.
    pub fn blank(&mut self, rows: &[usize]) {
        rows.iter().for_each(|&row| self.cells[row] = None);
        if !self.declared {
            let counts: FxHashMap<String, usize> = self.names.iter().cloned().zip(self.counts()).collect();
            *self = std::mem::take(self).renamed(|name| (counts[name] > 0).then(|| name.to_owned()));
        }
    }

    /// The space that the names make: names in alphabetical order, then numbers in theirs.
    pub fn space(&self) -> Vec<String> {
        let mut names = self.names.clone();
        if !self.declared {
            names.sort_by_cached_key(|name| (name.parse::<i128>().ok(), name.to_lowercase()));
        }
        names
    }

    pub fn counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.names.len()];
        self.cells.iter().flatten().for_each(|&label| counts[label as usize] += 1);
        counts
    }

    pub fn first_row(&self, label: usize) -> usize {
        self.cells.iter().position(|&cell| cell == Some(label as u32)).unwrap_or(0)
    }

    fn without_missing(self) -> Self {
        let is_number = |name: &String| cells::number(name).is_some();
        let numeric = self.names.iter().any(is_number)
            && self.names.iter().all(|name| is_number(name) || cells::is_missing_number(name));
        let is_missing = if numeric { cells::is_missing_number } else { cells::is_missing };
        self.renamed(|name| (!is_missing(name)).then(|| name.to_owned()))
    }

    /// Among codes, text that occurs once is a note such as "sensor off". Text that recurs is one more symbol.
    fn mend_strays(&mut self, table: &Table, name: &str, reading: &mut Reading) {
        let counts = self.counts();
        let texts: Vec<usize> =
            (0..counts.len()).filter(|&label| cells::number(&self.names[label]).is_none()).collect();
        let text_cells: usize = texts.iter().map(|&label| counts[label]).sum();
        if texts.is_empty() || text_cells * NUMBERS_PER_STRAY > counts.iter().sum::<usize>() - text_cells {
            return;
        }
        let (word, place) = (cells::brief(&self.names[texts[0]]), table.place(self.first_row(texts[0])));
        let found = format!("`{name}` holds numbers, but text in {text_cells} of its cells, first `{word}` at {place}");
        if text_cells > texts.len() {
            return reading.warn(format!("{found}; the text is read as names, so empty those cells if they are gaps"));
        }
        reading.warn(format!("{found}; that is read as a gap, so correct it if it is none"));
        *self = std::mem::take(self).renamed(|name| cells::number(name).map(|_| name.to_owned()));
    }

    /// Names that differ only in case are one, spelt as it was first.
    fn merge_cases(&mut self, name: &str, reading: &mut Reading) {
        let (mut spellings, mut example) = (FxHashMap::<String, String>::default(), None);
        for label in &self.names {
            let first = spellings.entry(label.to_lowercase()).or_insert_with(|| label.clone());
            example = example.or((first != label).then(|| format!("`{label}` is read as `{first}`")));
        }
        if let Some(example) = example {
            reading.warn(format!(
                "names in `{name}` that differ only in case are one: {example}; rename any that are not"
            ));
            *self = std::mem::take(self).renamed(|name| spellings.get(&name.to_lowercase()).cloned());
        }
    }

    fn warn_of_slips(&self, table: &Table, name: &str, reading: &mut Reading) {
        let counts = self.counts();
        let mut by_count: Vec<usize> = (0..counts.len()).collect();
        by_count.sort_by_key(|&label| counts[label]);
        for &rare in by_count.iter().take(LABELS_COMPARED) {
            let commoner = by_count.iter().rev().take(LABELS_COMPARED);
            let mut commoner = commoner.filter(|&&common| counts[common] >= RARITY_OF_A_SLIP * counts[rare]);
            if let Some(&common) = commoner.find(|&&common| is_nearly(&self.names[rare], &self.names[common])) {
                let place = table.place(self.first_row(rare));
                let (slip, usual) = (cells::brief(&self.names[rare]), cells::brief(&self.names[common]));
                reading.warn(format!(
                    "`{slip}` in `{name}` ({} of the rows, first at {place}) is nearly `{usual}` ({} rows); \
                     they are read as two names, so correct it if it is a slip",
                    counts[rare], counts[common]
                ));
            }
        }
    }
}

/// Whether two names are a slip of the pen apart. Those that differ in their numbers, as `cell-1` and `cell-2` do, are not.
fn is_nearly(first: &str, second: &str) -> bool {
    let keep = |name: &str, kind: fn(char) -> bool| -> String {
        deunicode::deunicode(&cells::brief(name)).to_lowercase().chars().filter(|&character| kind(character)).collect()
    };
    let [first_letters, second_letters] = [first, second].map(|name| keep(name, char::is_alphabetic));
    let length = second_letters.chars().count();
    let edits_allowed = usize::from(length >= 3) + usize::from(length >= 10);
    length > 0
        && keep(first, char::is_numeric) == keep(second, char::is_numeric)
        && strsim::damerau_levenshtein(&first_letters, &second_letters) <= edits_allowed
}

/// Each vector as its values joined by `_`, or empty if one of them is missing.
fn vector_names<T: Copy + Into<f32>>(table: &Table, name: &str, shape: &[usize], values: &[T]) -> Result<Texts> {
    let width = shape.iter().product();
    if width > MOST_VALUES_IN_A_NAME {
        let cause = format!("`{name}` has {width} values in each row, where names or codes are needed");
        return Err(Error::file(&table.path, format!("{cause}; give one for each row")));
    }
    let name = |vector: &[T]| {
        let known = |&value: &T| (!value.into().is_nan()).then(|| value.into().to_string());
        vector.iter().map(known).collect::<Option<Vec<_>>>().unwrap_or_default().join("_")
    };
    Ok(values.chunks(width).map(name).collect())
}
