//! The rows that a vector environment gives after an end.
//!
//! Gymnasium's vector environments reset a copy in the step after its episode ends. That step ignores its action, and
//! pays 0. A loop that records every step then has a filler row after each end.

use crate::cells;
use crate::options::{Layout, Role};
use crate::order::{Entry, Link};
use crate::roles::Roles;
use crate::steps::Steps;
use crate::table::{Cells, Table, cell};

const FEWEST_FILLERS: usize = 3;
const ROWS_COMPARED: usize = 100;
/// Rewards that are 0 after every end are no coincidence if their chance is below this.
const LEAST_CHANCE: f64 = 1e-4;

/// The rows that seem to be fillers. Either all that follow an end are, or none.
pub fn find(table: &Table, roles: &Roles, layout: Layout, steps: &Steps, entries: &[Entry]) -> Vec<usize> {
    let follows_an_end = |&at: &usize| entries[at].link == Link::NewEpisode && steps.ends[entries[at - 1].row()];
    let places: Vec<usize> = (1..entries.len()).filter(follows_an_end).collect();
    let rows: Vec<usize> = places.iter().map(|&at| entries[at].row()).collect();
    let could_be_filler = |&row: &usize| steps.has_action(row) && !steps.is_paid(row) && !steps.ends[row];
    if rows.len() < FEWEST_FILLERS || !roles.has(Role::Action) || !rows.iter().all(could_be_filler) {
        return Vec::new();
    }

    // A filler shows the last observation again.
    let (seen, next) = (roles.of(Role::Observation), roles.of(Role::NextObservation));
    let repeats = |&at: &usize| distance(table, (seen, entries[at].row()), (next, entries[at - 1].row())) == 0.0;
    if !next.is_empty() && !places.iter().all(repeats) {
        return Vec::new();
    }

    // Each copy's very first row is a real first step. Fillers differ from those, in what they pay or in what they show.
    let firsts: Vec<usize> =
        entries.iter().filter(|entry| entry.link == Link::NewKey).map(|entry| entry.row()).collect();
    let seconds = places.iter().filter_map(|at| entries.get(at + 1)).filter(|entry| entry.link == Link::Next);
    let seconds: Vec<usize> = seconds.map(|entry| entry.row()).collect();
    let paid_share =
        |rows: &[usize]| rows.iter().filter(|&&row| steps.is_paid(row)).count() as f64 / rows.len().max(1) as f64;
    let pay_differs = paid_share(&firsts) > 0.0 && (1.0 - paid_share(&seconds)).powf(rows.len() as f64) < LEAST_CHANCE;

    let distance_from_firsts = |others: &[usize]| -> f64 {
        let between = |first, other| distance(table, (seen, first), (seen, other));
        let nearest = |&first: &usize| {
            others.iter().take(ROWS_COMPARED).map(|&other| between(first, other)).fold(f64::MAX, f64::min)
        };
        firsts.iter().take(ROWS_COMPARED).map(nearest).sum()
    };
    let sight_differs = layout == Layout::Before && distance_from_firsts(&seconds) < 0.25 * distance_from_firsts(&rows);
    if pay_differs || sight_differs { rows } else { Vec::new() }
}

/// The squared distance between two observations, each given by its columns and its row. Names are 1 apart.
fn distance(table: &Table, (columns, row): (&[usize], usize), (other_columns, other_row): (&[usize], usize)) -> f64 {
    fn squares<T: Copy + Into<f64>>(own: &[T], other: &[T]) -> f64 {
        own.iter().zip(other).map(|(&own, &other)| (own.into() - other.into()).powi(2)).sum()
    }
    let of_columns = |(&column, &other): (&usize, &usize)| match (&table.columns[column], &table.columns[other]) {
        (Cells::Reals(shape, own), Cells::Reals(same, other)) => {
            squares(cell(own, shape, row), cell(other, same, other_row))
        }
        (Cells::Bytes(shape, own), Cells::Bytes(same, other)) => {
            squares(cell(own, shape, row), cell(other, same, other_row))
        }
        (own, other) => {
            let texts = own.texts().zip(other.texts()).map(|(own, other)| [own.get(row), other.get(other_row)]);
            let Some([own, other]) = texts else { return 1.0 };
            let numbers = |text| {
                cells::items(text).unwrap_or(vec![text]).into_iter().map(cells::number).collect::<Option<Vec<_>>>()
            };
            numbers(own).zip(numbers(other)).map_or(f64::from(own != other), |(own, other)| squares(&own, &other))
        }
    };
    columns.iter().zip(other_columns).map(of_columns).sum()
}
