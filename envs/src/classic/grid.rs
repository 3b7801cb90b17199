//! Mazes drawn as text.

/// Directions, clockwise, so that adding 1 turns right.
pub const NORTH: usize = 0;
pub const EAST: usize = 1;
pub const SOUTH: usize = 2;
pub const WEST: usize = 3;

/// The order of the four moves in most problems, and their names.
pub const MOVES: [usize; 4] = [NORTH, SOUTH, EAST, WEST];
pub const MOVE_NAMES: [&str; 4] = ["north", "south", "east", "west"];

/// The open cells of a map, numbered in reading order. `#` is a wall; any other character marks a cell.
pub struct Grid {
    /// Column, row and mark.
    cells: Vec<(isize, isize, char)>,
}

impl Grid {
    pub fn new(map: &[impl AsRef<str>]) -> Self {
        let marks = map
            .iter()
            .zip(0..)
            .flat_map(|(line, row)| line.as_ref().chars().zip(0..).map(move |(mark, column)| (column, row, mark)));
        Self { cells: marks.filter(|cell| cell.2 != '#').collect() }
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    pub fn mark(&self, cell: usize) -> char {
        self.cells[cell].2
    }

    /// Column and row.
    pub fn place(&self, cell: usize) -> (isize, isize) {
        (self.cells[cell].0, self.cells[cell].1)
    }

    pub fn name(&self, cell: usize) -> String {
        format!("c{}r{}", self.cells[cell].0, self.cells[cell].1)
    }

    pub fn names(&self) -> impl Iterator<Item = String> {
        (0..self.len()).map(|cell| self.name(cell))
    }

    /// The next cell, unless there is a wall.
    pub fn neighbour(&self, cell: usize, direction: usize) -> Option<usize> {
        let ((column, row), (right, down)) = (self.place(cell), [(0, -1), (1, 0), (0, 1), (-1, 0)][direction % 4]);
        self.cells.binary_search_by_key(&(row + down, column + right), |cell| (cell.1, cell.0)).ok()
    }

    /// The next cell, or the same one if there is a wall.
    pub fn moved(&self, cell: usize, direction: usize) -> usize {
        self.neighbour(cell, direction).unwrap_or(cell)
    }
}

/// The uniform distribution over `indices`.
pub fn uniform(indices: impl IntoIterator<Item = usize>) -> Vec<(usize, f64)> {
    let indices: Vec<usize> = indices.into_iter().collect();
    indices.iter().map(|&index| (index, 1.0 / indices.len() as f64)).collect()
}
