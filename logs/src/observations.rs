//! Turning columns into observations: symbols, real vectors or bytes.

use crate::cells::{self, Numbers};
use crate::labels::Labels;
use crate::reading::Reading;
use crate::table::{Cells, Table, Texts};
use crate::vocabulary::{self, Form};
use psr_gym_core::{Error, Problem, Result, Space, matching};

/// Several discrete columns are one symbol if they have at most this many combinations, as for Gymnasium.
const MOST_COMBINATIONS: usize = 4096;
/// Whole numbers that were stored as reals, or paid as rewards, are codes if they have at most this many values.
const MOST_MEASURED_CODES: usize = 32;
/// Symbols that occur less often than this, on average, are probably readings.
const FEWEST_ROWS_PER_SYMBOL: usize = 4;
/// Text beside numbers gets a value for each of its names, if it has at most this many.
const MOST_INDICATORS: usize = 1000;
/// Numbers with a unit or a sign are levels, such as doses, if they have at most this many values.
const MOST_LEVELS: usize = 12;
/// An observation with more values than this is an image or the like, whose values have no names worth keeping.
const MOST_NAMED_VALUES: usize = 1000;

/// One observation for each row of the columns that they were read from.
pub enum Observations {
    Symbols(Labels),
    /// A row with a NaN in it is missing. `components` is as in [`Problem`]. `names` has one for each value, or none.
    Real {
        shape: Vec<usize>,
        values: Vec<f32>,
        components: Vec<String>,
        names: Vec<String>,
    },
    /// `missing` may stop after the last row that is.
    Bytes {
        shape: Vec<usize>,
        values: Vec<u8>,
        missing: Vec<bool>,
    },
}

/// One column of the observation, followed by the same column of the next observation if there is one.
pub struct Part {
    pub name: String,
    pub cells: Cells,
}

/// What most of a column's cells are.
#[derive(Clone, Copy, PartialEq)]
enum Content {
    Names,
    WholeNumbers,
    Fractions,
    Vectors,
}

pub struct Reader<'a> {
    pub table: &'a Table,
    /// The model that the observations are for, which then decides their kind.
    pub target: Option<&'a Problem>,
    pub numbers: &'a mut Numbers,
    pub reading: &'a mut Reading,
}

impl Reader<'_> {
    pub fn read(&mut self, parts: Vec<Part>) -> Result<Observations> {
        let contents: Vec<Content> = parts.iter().map(|part| content(&part.cells)).collect();
        let named = parts.iter().zip(&contents).filter(|(_, content)| **content == Content::Names);
        for (part, _) in named.filter(|_| !self.table.facts.literal && self.target.is_none()) {
            self.refuse_quantities(part)?;
        }
        if let Some(symbols) = self.symbols(&parts, &contents)? {
            return Ok(Observations::Symbols(symbols));
        }
        let wanted_bytes = match self.target.map(|target| &target.observations) {
            Some(Space::Bytes(shape)) => Some(shape.clone()),
            Some(_) => None,
            None => self.table.facts.byte_shape.clone(),
        };
        match <[Part; 1]>::try_from(parts) {
            Ok([Part { cells: Cells::Bytes(shape, values), .. }])
                if self.target.is_none() || wanted_bytes.is_some() =>
            {
                Ok(Observations::Bytes { shape, values, missing: Vec::new() })
            }
            Ok(one) => self.reals(one.into(), &contents, wanted_bytes),
            Err(several) => self.reals(several, &contents, wanted_bytes),
        }
    }

    /// Refuses measurements with a unit or a sign, of which each would be a name of its own.
    fn refuse_quantities(&self, part: &Part) -> Result<()> {
        let labels = part.cells.texts().map(Labels::of).unwrap_or_default();
        let quantities: Vec<(usize, f64)> =
            labels.names.iter().enumerate().filter_map(|(label, name)| Some((label, cells::quantity(name)?))).collect();
        let has_fractions = quantities.iter().any(|quantity| quantity.1.fract() != 0.0);
        let seldom_repeat = 2 * labels.names.len() > labels.cells.len() && labels.names.len() > 2;
        let are_many = quantities.len() > if has_fractions { MOST_LEVELS } else { MOST_MEASURED_CODES };
        if 2 * quantities.len() <= labels.names.len() || !(are_many || (has_fractions && seldom_repeat)) {
            return Ok(());
        }
        let first = quantities[0].0;
        let cause =
            format!("`{}` is `{}`, a number with a unit or a sign", part.name, cells::brief(&labels.names[first]));
        let fix = "save plain numbers; or if they are names, start each with a letter";
        Err(self
            .table
            .error(labels.first_row(first), format!("{cause}, and it has {} such values; {fix}", quantities.len())))
    }

    /// The observations as symbols, if that is what they are.
    fn symbols(&mut self, parts: &[Part], contents: &[Content]) -> Result<Option<Labels>> {
        let facts = &self.table.facts;
        let is_component = vocabulary::meaning(&parts[0].name).is_some_and(|meaning| meaning.rank.0 == Form::Numbered);
        let is_plain_column = parts.len() == 1 && !is_component && parts[0].cells.texts().is_some();
        let is_declared = is_plain_column && (facts.observation_names.is_some() || (facts.literal && !facts.is_npz));
        let is_discrete = contents.iter().all(|content| matches!(content, Content::Names | Content::WholeNumbers))
            && (!is_component || contents.contains(&Content::Names));
        let is_certain = self.target.map_or(is_declared, |target| target.observations.names().is_some());
        if !is_certain && (self.target.is_some() || !is_discrete) {
            return Ok(None);
        }

        let mut remarks = Reading::new();
        let read = |part: &Part| Labels::read(self.table, &part.name, &part.cells, &mut remarks);
        let mut labels = Labels::joined(parts.iter().map(read).collect::<Result<_>>()?);
        let most = match parts {
            [Part { cells: Cells::Measured(_), .. }] => MOST_MEASURED_CODES,
            [_] => usize::MAX,
            _ => MOST_COMBINATIONS,
        };
        if !is_certain && labels.names.len() > most {
            return Ok(None);
        }
        self.reading.warnings.append(&mut remarks.warnings);
        if let Some(names) = &facts.observation_names {
            labels = labels.decoded(names.clone(), self.table, "observation")?;
        }
        let count = labels.names.len();
        if !is_certain && count > MOST_MEASURED_CODES && count * FEWEST_ROWS_PER_SYMBOL > self.table.rows {
            let cause = format!("`{}` is read as {count} symbols in {} rows", parts[0].name, self.table.rows);
            self.reading.warn(format!("{cause}, so most are rare; if it is a measurement, name it `observation_0`"));
        }
        Ok(Some(labels))
    }

    /// The parts side by side, with a value of 1 or 0 for each name in a column of text.
    fn reals(&mut self, parts: Vec<Part>, contents: &[Content], bytes: Option<Vec<usize>>) -> Result<Observations> {
        let (mut blocks, mut components) = (Vec::new(), Vec::new());
        let (several, mut has_names) = (parts.len() > 1, false);
        let mut value_names = Vec::new();
        for (Part { name, cells }, &content) in parts.into_iter().zip(contents) {
            let prefix = format!("{name}=");
            let known =
                self.target.map(|target| target.components.iter().filter_map(|known| known.strip_prefix(&prefix)));
            let known: Option<Vec<String>> = known.map(|names| names.map(str::to_owned).collect());
            if known.as_ref().map_or(content == Content::Names && several, |names| !names.is_empty()) {
                let labels = Labels::read(self.table, &name, &cells, self.reading)?;
                let names = known.unwrap_or_else(|| labels.space());
                self.check_indicators(&name, names.len(), components.len())?;
                blocks.push((vec![names.len()], self.indicators(&name, &labels, &names)?));
                components.extend(names.iter().map(|label| format!("{prefix}{label}")));
                value_names.extend_from_slice(&components[components.len() - names.len()..]);
                has_names = true;
            } else {
                let block = self.numbers(&name, cells, content)?;
                let width: usize = block.0.iter().product();
                let numbered = |at: usize| if width == 1 { name.clone() } else { format!("{name}[{at}]") };
                value_names.extend((0..width.min(MOST_NAMED_VALUES + 1)).map(numbered));
                components.extend(std::iter::repeat_n(name, width));
                blocks.push(block);
            }
            self.table.check_width(components.len())?;
        }
        if !has_names {
            components.clear();
        }
        if value_names.len() > MOST_NAMED_VALUES {
            value_names.clear();
        }
        let (shape, values) = self.side_by_side(blocks)?;
        match bytes.filter(|bytes| Space::Real(bytes.clone()).size() == shape.iter().product::<usize>()) {
            Some(shape) => self.bytes(shape, &values),
            None => Ok(Observations::Real { shape, values, components, names: value_names }),
        }
    }

    /// Refuses a column of text with so many names that it is no category. `width` values come before it.
    fn check_indicators(&mut self, column: &str, count: usize, width: usize) -> Result<()> {
        let cause = format!(
            "`{column}` has {count} different names in {} rows, and each would be a value of the observation",
            self.table.rows
        );
        let fix = "leave it out with `--columns observation=NAME+NAME`, or save it as plain numbers";
        if count > MOST_INDICATORS && self.target.is_none() {
            return Err(Error::file(&self.table.path, format!("{cause}, where the limit is {MOST_INDICATORS}; {fix}")));
        }
        if count > MOST_LEVELS && count * FEWEST_ROWS_PER_SYMBOL > self.table.rows && self.target.is_none() {
            self.reading.warn(format!("{cause}; {fix}"));
        }
        self.table.check_width(width + count)
    }

    fn indicators(&mut self, column: &str, labels: &Labels, names: &[String]) -> Result<Vec<f32>> {
        let places = matching::by_name(&labels.names, names);
        if let Some(unseen) = places.iter().position(Option::is_none) {
            let name = cells::brief(&labels.names[unseen]);
            self.reading.warn(format!(
                "the model has never seen `{name}` in `{column}`, so such rows are gaps; fit it on data that has it"
            ));
        }
        let mut values = vec![0.0; labels.cells.len() * names.len()];
        for (row, cell) in values.chunks_mut(names.len().max(1)).zip(&labels.cells) {
            match cell.and_then(|label| places[label as usize]) {
                Some(place) => row[place] = 1.0,
                None => row.fill(f32::NAN),
            }
        }
        Ok(values)
    }

    /// The shape of a column's cells, and their values.
    fn numbers(&mut self, name: &str, cells: Cells, content: Content) -> Result<(Vec<usize>, Vec<f32>)> {
        match cells {
            Cells::Reals(shape, values) => Ok((shape, values)),
            Cells::Bytes(shape, values) => {
                self.table.check_width(shape.iter().product())?;
                Ok((shape, values.into_iter().map(f32::from).collect()))
            }
            Cells::Text(texts) if content == Content::Vectors || texts.iter().any(is_vector) => {
                self.vectors(name, &texts)
            }
            Cells::Text(texts) | Cells::Measured(texts) => {
                let read = |(row, cell)| self.numbers.read(self.table, name, row, cell).map(|value| value as f32);
                Ok((vec![1], texts.iter().enumerate().map(read).collect::<Result<_>>()?))
            }
            Cells::Unread => unreachable!("a column with a role has been read"),
        }
    }

    fn vectors(&mut self, name: &str, texts: &Texts) -> Result<(Vec<usize>, Vec<f32>)> {
        let width =
            texts.iter().find(|cell| !cells::is_missing_number(cell)).map_or(1, |cell| vector_items(cell).len().max(1));
        self.table.check_width(width)?;
        let mut values = Vec::new();
        for (row, cell) in texts.iter().enumerate() {
            if cells::is_missing_number(cell) {
                values.resize(values.len() + width, f32::NAN);
                continue;
            }
            let items = vector_items(cell);
            if items.contains(&"...") {
                let fix = "save it with `.tolist()`, or as an .npz";
                return Err(self.table.error(row, format!("`{name}` has `...` where values were left out; {fix}")));
            }
            if items.len() != width {
                let cause = format!("`{name}` has {} values here, and {width} in its first row", items.len());
                return Err(self.table.error(row, format!("{cause}; give every row as many")));
            }
            for item in items {
                values.push(self.numbers.read(self.table, name, row, item)? as f32);
            }
        }
        Ok((vec![width], values))
    }

    fn side_by_side(&self, mut blocks: Vec<(Vec<usize>, Vec<f32>)>) -> Result<(Vec<usize>, Vec<f32>)> {
        if blocks.len() == 1 {
            return Ok(blocks.swap_remove(0));
        }
        let widths: Vec<usize> = blocks.iter().map(|block| block.0.iter().product()).collect();
        let (width, rows) = (widths.iter().sum::<usize>(), blocks[0].1.len() / widths[0]);
        let mut values = Vec::with_capacity(rows * width);
        for row in 0..rows {
            blocks.iter().zip(&widths).for_each(|(block, width)| values.extend(&block.1[row * width..][..*width]));
        }
        Ok((vec![width], values))
    }

    fn bytes(&self, shape: Vec<usize>, values: &[f32]) -> Result<Observations> {
        let width: usize = shape.iter().product();
        let is_byte = |value: &f32| value.is_nan() || (value.fract() == 0.0 && (0.0..=255.0).contains(value));
        match (values.iter().position(|value| !is_byte(value)), self.target) {
            (None, _) => {
                let missing = values.chunks(width).map(|row| row.iter().any(|value| value.is_nan())).collect();
                Ok(Observations::Bytes { shape, values: values.iter().map(|&value| value as u8).collect(), missing })
            }
            (Some(_), None) => Ok(Observations::Real {
                shape: vec![width],
                values: values.to_vec(),
                components: vec![],
                names: vec![],
            }),
            (Some(at), Some(_)) => Err(self
                .table
                .error(at / width, "the model's observations are bytes; give whole numbers from 0 to 255")),
        }
    }
}

impl Observations {
    pub fn space(&self) -> Space {
        match self {
            Self::Symbols(labels) => Space::Discrete(labels.space()),
            Self::Real { shape, .. } => Space::Real(shape.clone()),
            Self::Bytes { shape, .. } => Space::Bytes(shape.clone()),
        }
    }

    pub fn components(&self) -> &[String] {
        if let Self::Real { components, .. } = self { components } else { &[] }
    }

    /// Refuses real observations that a model of `target` cannot take.
    pub fn check_fit(&self, target: &Problem) -> Result<()> {
        let (own, known) = (self.components(), &target.components);
        let cause = match self {
            Self::Symbols(_) => return Ok(()),
            _ if self.space().size() != target.observations.size() => {
                format!(
                    "its observations have {} values each, and the model's {}",
                    self.space().size(),
                    target.observations.size()
                )
            }
            _ if !own.is_empty() && own != known => format!("the model's observation is made of {}", known.join(", ")),
            _ => return Ok(()),
        };
        Err(Error::Input(format!("{cause}; use data like the model's, with the same `--columns`")))
    }
}

fn content(cells: &Cells) -> Content {
    let Some(texts) = cells.texts() else { return Content::Vectors };
    let (mut known, mut numbers, mut vectors, mut has_fraction) = (0, 0, 0, false);
    for cell in texts.iter().filter(|cell| !cells::is_missing_number(cell)) {
        known += 1;
        if let Some(number) = cells::number(cell) {
            numbers += 1;
            has_fraction |= number.fract() != 0.0;
        } else if cells::grouped(cell).is_some() {
            // Nobody sets the thousands of a code apart.
            numbers += 1;
            has_fraction = true;
        } else {
            vectors += usize::from(is_vector(cell));
        }
    }
    match (2 * vectors > known, 2 * numbers >= known) {
        (true, _) => Content::Vectors,
        (_, true) if has_fraction => Content::Fractions,
        (_, true) => Content::WholeNumbers,
        _ => Content::Names,
    }
}

/// Whether a cell holds several numbers. A tuple of whole numbers, such as a cell of a grid, is a name.
fn is_vector(cell: &str) -> bool {
    if !cell.contains([' ', ',', ';']) || cells::number(cell).is_some() || cells::grouped(cell).is_some() {
        return false;
    }
    let items = vector_items(cell);
    let is_value = |item: &&str| item.parse::<f64>().is_ok() || *item == "...";
    items.len() > 1
        && items.iter().all(is_value)
        && (cell.contains('[') || items.iter().any(|item| item.contains('.')))
        && (cell.ends_with([']', ')']) || items.iter().all(|item| item.contains('.')))
}

fn vector_items(cell: &str) -> Vec<&str> {
    cells::items(cell).unwrap_or_else(|| cell.split([' ', ',', ';']).filter(|item| !item.is_empty()).collect())
}
