//! Choosing whether a row's observation came before its action, and doubting that choice where nothing settled it.

use crate::evidence;
use crate::options::{Layout, Role};
use crate::reading::Reading;
use crate::roles::Roles;
use crate::table::Table;
use crate::vocabulary;
use psr_gym_core::{Dataset, Error, Result};

/// The layout, if the user or the columns settle it. A next observation that it has no use for loses its role.
pub fn settled(
    table: &Table,
    roles: &mut Roles,
    given: Option<Layout>,
    reading: &mut Reading,
) -> Result<Option<Layout>> {
    let nexts = roles.of(Role::NextObservation).to_vec();
    if !roles.has(Role::Observation) && given == Some(Layout::Before) {
        let fix = "say which column came before it with `--columns observation=NAME`, or drop `--layout`";
        return Err(Error::file(&table.path, format!("no column holds an observation from before the action; {fix}")));
    }
    if !roles.has(Role::Observation) || given == Some(Layout::After) {
        for &column in &nexts {
            roles.remove(Role::NextObservation, column);
        }
        if !roles.has(Role::Observation) {
            nexts.into_iter().for_each(|column| roles.add(Role::Observation, column));
        } else if !nexts.is_empty() {
            let cause = format!("`{}` is ignored, because of `--layout after`", table.name_of(&nexts));
            reading.warn(format!("{cause}; drop that flag if the observation came before the action"));
        }
        return Ok(Some(Layout::After));
    }
    if given.is_some() || !nexts.is_empty() {
        return Ok(Some(Layout::Before));
    }
    Ok((table.facts.literal || !roles.has(Role::Action)).then_some(Layout::After))
}

/// Warns if `data`, which was read as [`Layout::After`] for want of any sign, seems to be the other way round.
/// The rows decide, and only where they cannot does the place or the name of the column.
pub fn suspect(data: &Dataset, table: &Table, roles: &Roles, reading: &mut Reading) {
    let (observation, action) = (roles.of(Role::Observation)[0], roles.of(Role::Action)[0]);
    let name = &table.names[observation];
    // Arrays have no left and right, but the tools that call one `observations` or `obs` put it first.
    let is_usually_before = (table.facts.is_npz && name != "observation") || vocabulary::is_stimulus(name);
    let reason = match evidence::layout(data) {
        Some(Layout::Before) => "the data suggests that it came first",
        None if observation < action || is_usually_before => "in such logs it often came first",
        _ => return,
    };
    reading.warn(format!(
        "`{name}` is read as what followed its row's action, though {reason}; \
         if the agent saw it before acting, add `--layout before`, and otherwise `--layout after`"
    ));
}
