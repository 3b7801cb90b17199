//! What the statements of a file add up to. A later statement overrides an earlier one.

use rustc_hash::FxHashMap;

/// An index, or `None` for `*`.
pub type Item = Option<usize>;

/// One row of `T` or `O`.
#[derive(Clone, Default)]
pub struct Row {
    /// The value of every cell that `cells` does not name.
    fill: f64,
    /// In the order written.
    cells: Vec<(u32, f64)>,
    /// The line that last wrote to the row; 0 if none has.
    pub line: usize,
}

impl Row {
    pub fn replace(&mut self, fill: f64, cells: &[(u32, f64)], line: usize) {
        self.cells.clear();
        self.cells.extend_from_slice(cells);
        (self.fill, self.line) = (fill, line);
    }

    pub fn set(&mut self, column: usize, value: f64, line: usize) {
        self.cells.push((column as u32, value));
        self.line = line;
    }

    /// At least as many as there are non-zero cells.
    pub fn size(&self, width: usize) -> usize {
        if self.fill == 0.0 { self.cells.len() } else { width }
    }

    /// The non-zero cells, in order.
    pub fn resolve(mut self, width: usize) -> Vec<(usize, f64)> {
        self.cells.reverse();
        if self.fill != 0.0 {
            self.cells.extend((0..width as u32).map(|column| (column, self.fill)));
        }
        self.cells.sort_by_key(|cell| cell.0);
        self.cells.dedup_by_key(|cell| cell.0);
        self.cells.iter().filter(|cell| cell.1 != 0.0).map(|&(column, value)| (column as usize, value)).collect()
    }
}

/// Rewards, kept with their wildcards: expanded, they would take states² × actions × observations.
#[derive(Default)]
pub struct Rewards {
    /// (action, state, next, observation), with `ANY` for `*`, to the order of writing and the value.
    rules: FxHashMap<[u32; 4], (usize, f64)>,
    /// The placements of `*` that occur, as masks to OR into a key.
    patterns: Vec<[u32; 4]>,
    written: usize,
}

const ANY: u32 = u32::MAX;

impl Rewards {
    pub fn set(&mut self, items: [Item; 4], value: f64) {
        let pattern = items.map(|item| item.map_or(ANY, |_| 0));
        if !self.patterns.contains(&pattern) {
            self.patterns.push(pattern);
        }
        self.written += 1;
        self.rules.insert(items.map(|item| item.map_or(ANY, |index| index as u32)), (self.written, value));
    }

    pub fn get(&self, outcome: [usize; 4]) -> f64 {
        let rule =
            |pattern: &[u32; 4]| self.rules.get(&std::array::from_fn(|axis| outcome[axis] as u32 | pattern[axis]));
        self.patterns.iter().filter_map(rule).max_by_key(|rule| rule.0).map_or(0.0, |rule| rule.1)
    }

    pub fn depend_on_observations(&self) -> bool {
        self.patterns.iter().any(|pattern| pattern[3] != ANY)
    }
}
