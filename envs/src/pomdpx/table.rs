//! One `<CondProb>` or `<Func>`: a row of numbers for each combination of its parents' values.
//!
//! Wildcards make many rows the same, so each row is only the number of a `Version`: an edit of an earlier one.

use super::Source;
use super::variables::{Kind, Variables};
use crate::xml::Element;
use psr_gym_core::{Result, limits, text};
use rustc_hash::FxHashMap;

/// The rows and cells that all of a file's tables may have, or write again and again.
pub const MOST_CELLS: usize = 4 * limits::PROBABILITIES;
const LARGEST_REWARD: f64 = 1e30;

pub struct Table {
    pub line: usize,
    /// The variables that pick a row. A reward's last parent picks the column instead.
    pub parents: Vec<usize>,
    /// The variables that pick a column.
    pub columns: Vec<usize>,
    /// How far one step in each parent moves through `row_of`.
    strides: Vec<usize>,
    /// For each combination of the parents, its place in `rows`.
    row_of: Vec<u32>,
    pub rows: Vec<Row>,
}

#[derive(Default)]
pub struct Row {
    /// Those that are not 0, in order.
    pub cells: Vec<(usize, f64)>,
    /// The line of the last entry that wrote to it; 0 if none did.
    pub line: usize,
}

/// The version `earlier` with some cells replaced. Version 0 is all zeros.
#[derive(Default)]
struct Version {
    earlier: u32,
    edit: Row,
}

/// What an `<Instance>` says of one variable.
#[derive(Clone, Copy, PartialEq)]
enum Item {
    Value(usize),
    /// `*`: every value has the same numbers.
    Same,
    /// `-`: the numbers run through the values.
    Each,
}

enum Numbers {
    Listed(Vec<f64>),
    Constant(f64),
    Identity,
}

impl Table {
    pub fn read(
        function: &Element,
        defines: Kind,
        variables: &Variables,
        file: Source,
        cells_left: &mut usize,
    ) -> Result<Self> {
        file.refuse_other_children(function, &["Var", "Parent", "Parameter"])?;
        let (parents, columns) = scope(function, defines, variables, file)?;
        let parameter = file.only(function, "Parameter")?;
        if parameter.attribute("type").is_some_and(|kind| kind != "TBL") || parameter.all("DAG").next().is_some() {
            let cause = "this is a decision diagram, or another kind of <Parameter> that psr-gym does not read";
            return Err(file.error(parameter, format!("{cause}; write it as a table, with type=\"TBL\"")));
        }
        file.refuse_other_children(parameter, &["Entry"])?;

        let mut writing = Writing {
            variables,
            file,
            is_reward: defines == Kind::Reward,
            cells_left,
            versions: vec![Version::default()],
        };
        writing.spend(variables.combinations(&parents).saturating_add(variables.combinations(&columns)), function)?;
        let strides = (0..parents.len()).map(|at| variables.combinations(&parents[at + 1..])).collect();
        let row_of = vec![0; variables.combinations(&parents)];
        let mut table = Self { line: function.line, parents, columns, strides, row_of, rows: Vec::new() };
        parameter.children.iter().try_for_each(|entry| writing.apply(entry, &mut table))?;
        writing.finish(function, &mut table).map(|()| table)
    }

    /// The place in `rows` of the row for `values`, which has a value for every variable.
    #[inline]
    pub fn row(&self, values: &[usize]) -> usize {
        let index: usize =
            self.parents.iter().zip(&self.strides).map(|(&parent, stride)| values[parent] * stride).sum();
        self.row_of[index] as usize
    }

    /// The reward for `values`.
    #[inline]
    pub fn reward(&self, values: &[usize]) -> f64 {
        let (cells, column) =
            (&self.rows[self.row(values)].cells, self.columns.first().map_or(0, |&last| values[last]));
        cells.binary_search_by_key(&column, |cell| cell.0).map_or(0.0, |at| cells[at].1)
    }
}

/// The variables of the rows, and those of the columns.
fn scope(function: &Element, defines: Kind, variables: &Variables, file: Source) -> Result<(Vec<usize>, Vec<usize>)> {
    let parent_kinds: &[Kind] = match defines {
        Kind::Before => &[Kind::Before],
        Kind::After => &[Kind::Action, Kind::Before, Kind::After],
        Kind::Observation => &[Kind::Action, Kind::After, Kind::Observation],
        _ => &[Kind::Action, Kind::Before, Kind::After, Kind::Observation],
    };
    let defined = variables.listed(file.only(function, "Var")?, &[defines], file)?;
    let mut parents = variables.listed(file.only(function, "Parent")?, parent_kinds, file)?;

    let mut all = [&parents[..], &defined].concat();
    all.sort_unstable();
    if defined.is_empty() || all.windows(2).any(|pair| pair[0] == pair[1]) {
        return Err(file.error(function, "name a variable in <Var>, and none twice in <Var> and <Parent>"));
    }
    let columns = if defines == Kind::Reward { Vec::from_iter(parents.pop()) } else { defined };
    Ok((parents, columns))
}

/// A table while its entries are applied.
struct Writing<'a> {
    variables: &'a Variables,
    file: Source<'a>,
    is_reward: bool,
    cells_left: &'a mut usize,
    versions: Vec<Version>,
}

impl Writing<'_> {
    fn apply(&mut self, entry: &Element, table: &mut Table) -> Result<()> {
        let items = self.instance(self.file.only(entry, "Instance")?, table)?;
        let (row_items, column_items) = items.split_at(table.parents.len());
        let [rows, columns] = [(row_items, &table.parents), (column_items, &table.columns)]
            .map(|(items, variables)| Selection::new(items, variables, self.variables));
        let numbers = self.numbers(entry, &rows, &columns, self.variables.combinations(&table.columns))?;
        self.spend(rows.count, entry)?;

        // An edit of every column leaves nothing of the earlier version.
        let is_whole = columns.count == self.variables.combinations(&table.columns);
        // A shortcut, since an identity matrix can be large.
        let is_diagonal = matches!(numbers, Numbers::Identity) && is_whole && columns.listed == columns.count;
        let distinct_rows = if matches!(numbers, Numbers::Constant(_)) { 1 } else { rows.listed };
        self.afford(distinct_rows.saturating_mul(if is_diagonal { 1 } else { columns.count }), entry)?;

        let mut made: FxHashMap<(u32, usize), u32> = FxHashMap::default();
        for (row, listed_row) in rows.places() {
            let listed_row = listed_row % distinct_rows;
            let earlier = if is_whole { 0 } else { table.row_of[row] };
            if let Some(&version) = made.get(&(earlier, listed_row)) {
                table.row_of[row] = version;
                continue;
            }
            let cells = if is_diagonal {
                vec![(listed_row, 1.0)]
            } else {
                self.spend(columns.count, entry)?;
                let cell = |(column, listed_column)| (column, numbers.get(listed_row, listed_column, columns.listed));
                columns.places().map(cell).filter(|cell| !is_whole || cell.1 != 0.0).collect()
            };
            table.row_of[row] = self.versions.len() as u32;
            if rows.count > distinct_rows {
                made.insert((earlier, listed_row), table.row_of[row]);
            }
            self.spend(size_of::<Version>() / size_of::<f64>(), entry)?;
            self.versions.push(Version { earlier, edit: Row { cells, line: entry.line } });
        }
        Ok(())
    }

    fn instance(&self, instance: &Element, table: &Table) -> Result<Vec<Item>> {
        let scope = || table.parents.iter().chain(&table.columns).map(|&variable| &self.variables.all[variable]);
        let words = || instance.text.split_whitespace().filter(|&word| word != "null" || scope().next().is_some());
        if words().count() != scope().count() {
            let names: Vec<&str> = scope().map(|variable| variable.name.as_str()).collect();
            let cause = format!("<Instance> has {} values", words().count());
            return Err(self.file.error(instance, format!("{cause}; give one for each of: {}", names.join(" "))));
        }
        let item = |(word, variable): (&str, &super::variables::Variable)| match word {
            "*" => Ok(Item::Same),
            "-" => Ok(Item::Each),
            _ => variable.values.find(word).map(Item::Value).ok_or_else(|| {
                let hint = text::suggestion(word, variable.values.names.iter().map(String::as_str));
                self.file.error(instance, format!("`{}` has no value `{word:.40}`; {hint}", variable.name))
            }),
        };
        words().zip(scope()).map(item).collect()
    }

    fn numbers(&self, entry: &Element, rows: &Selection, columns: &Selection, width: usize) -> Result<Numbers> {
        self.file.refuse_other_children(entry, &["Instance", "ProbTable", "ValueTable"])?;
        // The format's own examples put rewards under either tag.
        let mut lists = entry.children.iter().filter(|child| child.name != "Instance");
        let (Some(list), None) = (lists.next(), lists.next()) else {
            return Err(self.file.error(entry, "<Entry> needs one <ProbTable> or <ValueTable>"));
        };
        let (range, kind) = match self.is_reward {
            true => (-LARGEST_REWARD..=LARGEST_REWARD, "a reward within ±1e30"),
            false => (0.0..=1.0 + crate::pomdp::MOST_ROUNDING, "a probability from 0 to 1"),
        };
        let number = |word: &str| {
            let refusal = || self.file.error(list, format!("`{word:.40}` is not {kind}; correct it"));
            word.parse().ok().filter(|value| range.contains(value)).ok_or_else(refusal)
        };

        match list.text.trim() {
            "uniform" if !self.is_reward => Ok(Numbers::Constant(1.0 / width as f64)),
            "identity" if !self.is_reward && rows.listed == columns.listed && columns.listed == width => {
                Ok(Numbers::Identity)
            }
            "identity" if !self.is_reward => Err(self.file.error(
                list,
                "`identity` needs a square table; put `-` for the variable, and for a parent of its size",
            )),
            text => {
                let listed: Vec<f64> = text.split_whitespace().map(number).collect::<Result<_>>()?;
                let wanted = rows.listed * columns.listed;
                if listed.len() != wanted {
                    let cause = format!("<{}> has {} numbers", list.name, listed.len());
                    return Err(self.file.error(list, format!("{cause}; the `-` in its <Instance> call for {wanted}")));
                }
                Ok(Numbers::Listed(listed))
            }
        }
    }

    /// Works out the versions that are left in `table`.
    fn finish(&mut self, function: &Element, table: &mut Table) -> Result<()> {
        let mut places = vec![u32::MAX; self.versions.len()];
        for row in &mut table.row_of {
            if places[*row as usize] == u32::MAX {
                places[*row as usize] = table.rows.len() as u32;
                table.rows.push(self.resolve(*row, function)?);
            }
            *row = places[*row as usize];
        }
        Ok(())
    }

    fn resolve(&mut self, version: u32, function: &Element) -> Result<Row> {
        let (mut cells, mut at) = (Vec::new(), version as usize);
        while at != 0 {
            cells.extend_from_slice(&self.versions[at].edit.cells);
            at = self.versions[at].earlier as usize;
        }
        self.spend(cells.len(), function)?;
        // The sort is stable, so the latest edit of each cell stays first.
        cells.sort_by_key(|cell: &(usize, f64)| cell.0);
        cells.dedup_by_key(|cell| cell.0);
        cells.retain(|cell| cell.1 != 0.0);
        Ok(Row { cells, line: self.versions[version as usize].edit.line })
    }

    fn spend(&mut self, cells: usize, element: &Element) -> Result<()> {
        self.afford(cells, element).map(|()| *self.cells_left -= cells)
    }

    fn afford(&self, cells: usize, element: &Element) -> Result<()> {
        let refusal = || format!("the tables go beyond the limit of {MOST_CELLS} cells; give variables fewer parents");
        if cells > *self.cells_left { Err(self.file.error(element, refusal())) } else { Ok(()) }
    }
}

impl Numbers {
    fn get(&self, row: usize, column: usize, width: usize) -> f64 {
        match self {
            Self::Listed(numbers) => numbers[row * width + column],
            Self::Constant(value) => *value,
            Self::Identity => f64::from(row == column),
        }
    }
}

/// The rows, or the columns, that an `<Instance>` covers.
struct Selection {
    first: usize,
    /// For each wildcard from the last: its size, and how far one step moves in the table and in the listed numbers.
    wildcards: Vec<[usize; 3]>,
    count: usize,
    /// The combinations of the variables that have `-`.
    listed: usize,
}

impl Selection {
    fn new(items: &[Item], scope: &[usize], variables: &Variables) -> Self {
        let (mut selection, mut stride) = (Self { first: 0, wildcards: Vec::new(), count: 1, listed: 1 }, 1);
        for (&item, &variable) in items.iter().zip(scope).rev() {
            let size = variables.size(variable);
            match item {
                Item::Value(value) => selection.first += value * stride,
                Item::Same => selection.wildcards.push([size, stride, 0]),
                Item::Each => selection.wildcards.push([size, stride, selection.listed]),
            }
            selection.count *= if matches!(item, Item::Value(_)) { 1 } else { size };
            selection.listed *= if item == Item::Each { size } else { 1 };
            stride *= size;
        }
        selection
    }

    /// Each place in the table, in order, with its place among the listed numbers.
    fn places(&self) -> impl Iterator<Item = (usize, usize)> {
        let (mut digits, mut next) = (vec![0; self.wildcards.len()], (self.first, 0));
        (0..self.count).map(move |_| {
            let present = next;
            for (digit, &[size, stride, listed_stride]) in digits.iter_mut().zip(&self.wildcards) {
                *digit += 1;
                next = (next.0 + stride, next.1 + listed_stride);
                if *digit < size {
                    break;
                }
                (*digit, next) = (0, (next.0 - size * stride, next.1 - size * listed_stride));
            }
            present
        })
    }
}
