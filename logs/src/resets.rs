//! Telling apart the rows that have no action: a reset, an episode's last observation, or a missed trial.

use crate::options::{Layout, Role};
use crate::order::{Entry, Link};
use crate::reading::Reading;
use crate::roles::Roles;
use crate::steps::Steps;
use crate::table::Table;

/// Settles which rows without an action start an episode. The builder takes the others for gaps.
pub fn settle(table: &Table, roles: &Roles, steps: &mut Steps, entries: &mut [Entry], reading: &mut Reading) {
    if reading.layout == Layout::Before {
        return keep_last_observations(steps, entries);
    }
    if table.facts.is_npz && !steps.actions.declared {
        read_minus_one(steps, entries, reading);
    }
    if !roles.has(Role::Episode) {
        start_at_resets(table, steps, entries, reading);
    }
}

/// After the row that ends an episode may come one with nothing but the last observation.
fn keep_last_observations(steps: &Steps, entries: &mut [Entry]) {
    for at in 1..entries.len() {
        let (before, entry) = (entries[at - 1].row(), entries[at]);
        if entry.link == Link::NewEpisode
            && steps.ends[before]
            && steps.has_action(before)
            && !steps.has_action(entry.row())
        {
            entries[at].link = Link::Next;
            if let Some(next) = entries.get_mut(at + 1).filter(|next| !next.link.starts_episode()) {
                next.link = Link::NewEpisode;
            }
        }
    }
}

/// In an `.npz`, −1 is no action if it stands where resets do, and otherwise an action like any other.
fn read_minus_one(steps: &mut Steps, entries: &[Entry], reading: &mut Reading) {
    let Some(code) = steps.actions.names.iter().position(|name| name == "-1") else { return };
    let is_code = |entry: &Entry| steps.actions.cells[entry.row()] == Some(code as u32);
    let starts = |entry: &&Entry| entry.link.starts_episode();
    let only_at_starts = entries.iter().filter(|entry| is_code(entry)).all(|entry| starts(&entry));
    let at_every_start = entries.iter().filter(starts).all(is_code);
    let twice_running = entries.windows(2).any(|pair| pair.iter().all(is_code));
    let has_effect =
        entries.iter().any(|entry| is_code(entry) && (steps.is_paid(entry.row()) || steps.terminated[entry.row()]));
    let among_negatives = steps.actions.names.iter().any(|name| name.starts_with('-') && name != "-1");

    if !has_effect && !among_negatives && (only_at_starts || (at_every_start && !twice_running)) {
        steps.actions = std::mem::take(&mut steps.actions).renamed(|name| (name != "-1").then(|| name.to_owned()));
        reading.note("an action of −1 is no action: its row holds the observation at reset".to_owned());
    } else {
        let fix = "if it means no action, give `action_names`, or save NaN in its place";
        reading.warn(format!("−1 is read as an action, since it does not stand only where episodes start; {fix}"));
    }
}

/// With no key, a log that starts with the row of a reset marks its later episodes in the same way.
fn start_at_resets(table: &Table, steps: &Steps, entries: &mut [Entry], reading: &mut Reading) {
    let is_reset = |entry: &Entry| !steps.has_action(entry.row()) && !steps.is_paid(entry.row());
    if !entries.first().is_some_and(is_reset) {
        return;
    }
    let mut rows = Vec::new();
    for entry in entries.iter_mut().filter(|entry| !entry.link.starts_episode() && is_reset(entry)) {
        entry.link = Link::NewEpisode;
        rows.push(entry.row());
    }
    if let Some(&first) = rows.first() {
        let found = format!("{} rows with no action, first at {}, are read as resets", rows.len(), table.place(first));
        reading.warn(format!("{found}, as the first row is; if they are missed trials, add a column `episode`"));
    }
}
