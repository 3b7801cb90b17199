//! Logs that mark rows `is_first` and `is_last`, in which one row of each episode is no step.
//!
//! In RLDS a row is an observation and then an action, and the last row holds only the last observation. Dreamer's
//! files have the same columns the other way round: the first row holds only the observation at reset.

use crate::options::{Layout, Role};
use crate::order::Entry;
use crate::reading::Reading;
use crate::roles::Roles;
use crate::steps::Steps;
use crate::table::Table;
use crate::vocabulary;

/// If the log is of either kind, empties the rows that are no steps, and gives its layout.
pub fn settle(
    table: &Table,
    roles: &Roles,
    given: Option<Layout>,
    entries: &[Entry],
    steps: &mut Steps,
    reading: &mut Reading,
) -> Option<Layout> {
    let has = |role, word: &str| roles.of(role).iter().any(|&column| vocabulary::plain(&table.names[column]) == word);
    let is_marked =
        has(Role::Truncated, "islast") && (has(Role::EpisodeStart, "isfirst") || has(Role::Terminated, "isterminal"));
    if !is_marked || !roles.has(Role::Observation) || !roles.has(Role::Action) || roles.has(Role::NextObservation) {
        return None;
    }
    let episodes = || entries.chunk_by(|_, next| !next.link.starts_episode());
    let firsts: Vec<usize> = episodes().map(|episode| episode[0].row()).collect();
    let lasts: Vec<usize> =
        episodes().map(|episode| episode[episode.len() - 1].row()).filter(|&row| steps.ends[row]).collect();

    let are_unpaid = |rows: &[usize]| !rows.iter().any(|&row| steps.is_paid(row));
    let are_padding = |rows: &[usize]| {
        are_unpaid(rows) && rows.iter().all(|&row| steps.actions.cells[row] == steps.actions.cells[rows[0]])
    };
    let starts_with_padding = firsts.len() > 1 && are_padding(&firsts) && !are_padding(&lasts);
    let (layout, rows, note) = match given {
        None | Some(Layout::After) if starts_with_padding => (
            Layout::After,
            firsts,
            "each episode's first row holds only the observation at reset, as in Dreamer's files",
        ),
        None | Some(Layout::Before) if are_unpaid(&lasts) && episodes().any(|episode| episode.len() > 1) => {
            (Layout::Before, lasts, "a row with `is_last` holds only the last observation, as in RLDS")
        }
        _ => return None,
    };
    steps.blank(&rows);
    reading.note(note.to_owned());
    Some(layout)
}
