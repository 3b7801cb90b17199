//! Observations that were read as they stand, and that no model could learn much from.

use crate::cells;
use crate::options::Role;
use crate::reading::Reading;
use crate::roles::Roles;
use crate::table::{Table, wide_refusal};
use psr_gym_core::{Dataset, ObservationRef, Space};

/// Fewer observations than this may be the same by chance.
const FEWEST_OBSERVATIONS: usize = 10;
/// A value that spans fewer steps of single precision than this has lost most of what it said.
const FEWEST_ROUNDING_STEPS: f32 = 16.0;
/// Below this size, those steps are finer than any reading is likely to be.
const LARGE_VALUE: f32 = 1e5;
/// A row with fewer values than this is too short to be a series.
const SHORTEST_SERIES: usize = 3;

fn known(data: &Dataset) -> impl Iterator<Item = ObservationRef<'_>> {
    data.observations().filter_map(ObservationRef::known)
}

pub fn is_constant(data: &Dataset) -> bool {
    let first = known(data).next();
    known(data).nth(FEWEST_OBSERVATIONS).is_some() && known(data).all(|seen| Some(seen) == first)
}

pub fn suspect_observations(data: &Dataset, table: &Table, roles: &Roles, reading: &mut Reading) {
    let name = cells::brief(&table.name_of(roles.of(Role::Observation)));
    if let Some(size) = lost_in_rounding(data) {
        let cause = format!(
            "`{name}` has a value of about {size:e} that hardly changes in single precision, which keeps 7 digits"
        );
        reading.warn(format!("{cause}; subtract its offset, or leave it out with `--columns observation=NAME+NAME`"));
    } else if is_constant(data) {
        let has_rewards = roles.has(Role::Reward) && roles.of(Role::Reward) != roles.of(Role::Observation);
        let otherwise = if has_rewards { ", or add `--columns observation=` to take the reward for it" } else { "" };
        let fix = format!("choose another with `--columns observation=NAME`{otherwise}");
        reading.warn(format!("the observation `{name}` never changes, so a policy has nothing to go by; {fix}"));
    }

    // With no actions, nothing else shows that a row holds many steps.
    let Space::Real(shape) = &data.problem().observations else { return };
    let size = data.problem().observations.size();
    let is_one_row_each = data.episodes().len() == data.steps() && data.steps() > 1;
    let may_be_series = size >= SHORTEST_SERIES && (is_one_row_each || size > data.steps() || shape.len() == 2);
    if may_be_series && !roles.has(Role::Action) && !roles.is_given(Role::Action) {
        let evidence = format!("each row of `{name}` is read as one step of {size} values");
        reading.warn(format!("it may be that {}; if not, add `--columns action=`", wide_refusal(&evidence)));
    }
}

/// The size of a real value whose changes are too small beside it to have been kept.
fn lost_in_rounding(data: &Dataset) -> Option<f32> {
    let mut extremes: Vec<(f32, f32)> = Vec::new();
    for seen in known(data) {
        let ObservationRef::Real(values) = seen else { return None };
        extremes.resize(values.len(), (f32::MAX, f32::MIN));
        extremes
            .iter_mut()
            .zip(values)
            .for_each(|((low, high), &value)| (*low, *high) = (low.min(value), high.max(value)));
    }
    let is_lost = |&(low, high): &(f32, f32)| {
        high.abs() > LARGE_VALUE && high - low < FEWEST_ROUNDING_STEPS * f32::EPSILON * high.abs()
    };
    extremes
        .into_iter()
        .find(is_lost)
        .map(|extremes| extremes.1)
        .filter(|_| known(data).nth(FEWEST_OBSERVATIONS).is_some())
}
