//! Rows of totals, which a spreadsheet adds under the steps.

use crate::options::Role;
use crate::roles::Roles;
use crate::table::{Table, Texts};
use crate::{cells, vocabulary};
use std::ops::Range;

const TOTALS: [&str; 9] = ["total", "totals", "subtotal", "grandtotal", "summe", "gesamt", "totaal", "totale", "somme"];
/// These could be names of people or of levels, so they mark a total only at the foot of a file.
const SUMMARIES: [&str; 8] = ["sum", "mean", "average", "avg", "median", "count", "min", "max"];
const FOOT_ROWS: usize = 6;
/// A row with no label must be the sum of at least this many, to within the rounding of what was printed.
const FEWEST_TERMS: usize = 5;
const ROUNDING: f64 = 1e-3;
const COLUMNS_SUMMED: usize = 8;

/// The rows that seem to be totals, in order.
pub fn find(table: &Table, roles: &Roles) -> Vec<usize> {
    let texts = |columns: Vec<usize>| columns.into_iter().filter_map(|column| table.columns.get(column)?.texts());
    let keys = [roles.of(Role::Episode), roles.of(Role::Step)].concat();
    let labelled = [&[0], roles.of(Role::Action), &keys].concat();
    let summed = [roles.of(Role::Reward), roles.of(Role::Action), roles.of(Role::Observation)].concat();

    let mut found = Vec::new();
    for rows in table.file_rows().filter(|rows| rows.len() > 2 && table.files[table.file_of(rows.start)].has_lines) {
        found.extend(texts(keys.clone()).flat_map(|column| subtotals(column, rows.clone())));
        found.extend(texts(labelled.clone()).flat_map(|column| labelled_foot(column, rows.clone())));
        let sums = texts(summed.clone()).take(COLUMNS_SUMMED).filter(|column| ends_in_its_sum(column, rows.clone()));
        let has_action = texts(roles.of(Role::Action).to_vec()).any(|column| !column.get(rows.end - 1).is_empty());
        found.extend((sums.count() > usize::from(has_action)).then_some(rows.end - 1));
    }
    found.sort_unstable();
    found.dedup();
    found
}

fn is_total(cell: &str) -> bool {
    let is_word = |word: &str| TOTALS.iter().any(|total| total.eq_ignore_ascii_case(word.trim_end_matches(':')));
    cell.split(' ').any(is_word)
}

/// Rows anywhere whose key is one such as `Total` or `Anna total`. The rows of a real key would come in runs.
fn subtotals(keys: &Texts, rows: Range<usize>) -> Vec<usize> {
    let labelled: Vec<usize> = rows.filter(|&row| is_total(keys.get(row))).collect();
    let has_run = labelled.windows(2).any(|pair| pair[1] == pair[0] + 1 && keys.get(pair[0]) == keys.get(pair[1]));
    if has_run { Vec::new() } else { labelled }
}

/// The last rows, as long as each has a label that no other row has.
fn labelled_foot(column: &Texts, rows: Range<usize>) -> Vec<usize> {
    let is_label = |&row: &usize| {
        let cell = column.get(row);
        let is_word = is_total(cell) || SUMMARIES.contains(&vocabulary::plain(cell).as_str());
        is_word && cells::number(cell).is_none() && rows.clone().filter(|&other| column.get(other) == cell).count() == 1
    };
    rows.clone().rev().take(FOOT_ROWS).take_while(is_label).collect()
}

/// Whether the last cell is the sum of those above it, and is larger than any of them.
fn ends_in_its_sum(column: &Texts, rows: Range<usize>) -> bool {
    let Some(last) = cells::number(column.get(rows.end - 1)) else { return false };
    let (mut sum, mut terms) = (0.0, 0);
    for value in (rows.start..rows.end - 1).filter_map(|row| cells::number(column.get(row))) {
        if value.abs() >= last.abs() {
            return false;
        }
        sum += value;
        terms += 1;
    }
    terms >= FEWEST_TERMS && (sum - last).abs() <= ROUNDING * last.abs()
}
