//! Actions: an index into a problem's names, or real values within bounds.

use crate::{Error, Result, Rng, limits};
use serde::{Deserialize, Serialize};

/// A bound of this size or more stands for no bound.
const UNBOUNDED: f32 = 1e30;
/// On the grid, a component is at its low bound, its middle or its high bound.
const LEVELS: usize = 3;

/// One action. [`Problem::real_action`](crate::Problem::real_action) makes a real one, and `into` one of an index.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Action {
    /// Its place among the problem's named actions. For a real action, that of the nearest point of the grid.
    pub index: usize,
    /// The value of each component, unless the index says all.
    pub values: Option<Vec<f32>>,
}

/// A borrowed [`Action`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ActionRef<'a> {
    /// As [`Action::index`].
    pub index: usize,
    /// As [`Action::values`].
    pub values: Option<&'a [f32]>,
}

impl Action {
    /// Borrows the action.
    #[inline]
    pub fn view(&self) -> ActionRef<'_> {
        ActionRef { index: self.index, values: self.values.as_deref() }
    }
}

impl From<usize> for Action {
    #[inline]
    fn from(index: usize) -> Self {
        Self { index, values: None }
    }
}

impl From<usize> for ActionRef<'_> {
    #[inline]
    fn from(index: usize) -> Self {
        Self { index, values: None }
    }
}

impl From<ActionRef<'_>> for Action {
    fn from(action: ActionRef) -> Self {
        Self { index: action.index, values: action.values.map(Vec::from) }
    }
}

/// The space of real-valued actions: a box.
///
/// Whatever needs a finite set of actions uses its grid, which is every combination of each component's bounds and
/// their middle. Beyond 8 components those are too many, and the grid is the middle alone.
///
/// ```
/// let space = psr_gym_core::RealActions::new([[-2.0, 2.0], [0.0, 1.0]]);
/// assert_eq!(space.grid_point(5), [0.0, 1.0]);
/// assert_eq!(space.nearest(&[-0.7, 0.8]), 5);
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RealActions {
    /// The least and the greatest value of each component.
    pub bounds: Vec<[f32; 2]>,
}

impl RealActions {
    /// The space with these bounds, each `[low, high]`.
    pub fn new(bounds: impl IntoIterator<Item = [f32; 2]>) -> Self {
        Self { bounds: bounds.into_iter().collect() }
    }

    /// The number of values in one action.
    pub fn components(&self) -> usize {
        self.bounds.len()
    }

    /// Whether the grid has more than its middle.
    pub fn has_grid(&self) -> bool {
        let varying = self.bounds.iter().filter(|[low, high]| low < high).count();
        varying <= limits::ACTIONS.ilog(LEVELS) as usize
    }

    /// Each component's bounds, in words.
    #[doc(hidden)]
    pub fn ranges(&self) -> Vec<String> {
        self.bounds.iter().map(|[low, high]| format!("{low} to {high}")).collect()
    }

    /// The values of the action with this index.
    pub fn grid_point(&self, mut index: usize) -> Vec<f32> {
        let mut scaled = vec![0.0; self.components()];
        for (scaled, levels) in scaled.iter_mut().zip(self.grid_levels()).rev() {
            *scaled = (index % levels) as f32 - (levels / 2) as f32;
            index /= levels;
        }
        self.unscaled(&scaled)
    }

    /// The index of the point of the grid that is nearest to `values`.
    pub fn nearest(&self, values: &[f32]) -> usize {
        let add_digit = |index: usize, (scaled, levels): (f32, usize)| {
            index * levels + ((scaled.round() + 1.0) as usize).min(levels - 1)
        };
        self.scaled(values).zip(self.grid_levels()).fold(0, add_digit)
    }

    /// An action drawn uniformly.
    pub fn sample(&self, rng: &mut Rng) -> Vec<f32> {
        let scaled: Vec<f32> = self.bounds.iter().map(|_| (2.0 * rng.uniform() - 1.0) as f32).collect();
        self.unscaled(&scaled)
    }

    /// The action with these `values`, unchecked.
    #[doc(hidden)]
    pub fn action(&self, values: Vec<f32>) -> Action {
        Action { index: self.nearest(&values), values: Some(values) }
    }

    /// The values of an action, even if it is given by its index alone.
    #[doc(hidden)]
    pub fn values_of(&self, action: ActionRef) -> Vec<f32> {
        action.values.map_or_else(|| self.grid_point(action.index), Vec::from)
    }

    /// Each of `values` on a scale where its bounds are −1 and 1.
    #[doc(hidden)]
    #[inline]
    pub fn scaled(&self, values: &[f32]) -> impl Iterator<Item = f32> {
        let scaled = |(&value, &[low, high]): (&f32, &[f32; 2])| {
            if low < high { 2.0 * (value - low) / (high - low) - 1.0 } else { 0.0 }
        };
        values.iter().zip(&self.bounds).map(scaled)
    }

    /// The inverse of [`Self::scaled`], kept within the bounds.
    #[doc(hidden)]
    pub fn unscaled(&self, scaled: &[f32]) -> Vec<f32> {
        let unscaled =
            |(&scaled, &[low, high]): (&f32, &[f32; 2])| (low * (1.0 - scaled) + high * (1.0 + scaled)) / 2.0;
        self.clipped(scaled.iter().zip(&self.bounds).map(unscaled))
    }

    /// The nearest action to `values`. One that is not a number becomes its low bound.
    #[doc(hidden)]
    pub fn clipped(&self, values: impl IntoIterator<Item = f32>) -> Vec<f32> {
        values.into_iter().zip(&self.bounds).map(|(value, &[low, high])| value.max(low).min(high)).collect()
    }

    /// Refuses `values` that are too few or too many, or not finite. They may be beyond the bounds.
    #[doc(hidden)]
    pub fn check_form(&self, values: &[f32]) -> Result<()> {
        let (given, components) = (values.len(), self.components());
        if given != components {
            return Err(Error::Input(format!(
                "an action has {given} values and the space {components}; make them agree"
            )));
        }
        match values.iter().position(|value| !value.is_finite()) {
            Some(at) => {
                Err(Error::Input(format!("component {at} of an action is {}; give a finite value", values[at])))
            }
            None => Ok(()),
        }
    }

    /// The same, and refuses those beyond the bounds too.
    pub(crate) fn check(&self, values: &[f32]) -> Result<()> {
        self.check_form(values)?;
        for (at, (value, [low, high])) in values.iter().zip(&self.bounds).enumerate() {
            if value < low || value > high {
                let cause = format!("component {at} of an action is {value}");
                return Err(Error::Input(format!("{cause}; keep it within its bounds, {low} to {high}")));
            }
        }
        Ok(())
    }

    /// Refuses bounds that are missing or out of order, and a number of named `actions` that is not the grid's.
    pub(crate) fn validate(&self, actions: usize) -> Result<()> {
        limits::check("components of an action", self.components(), limits::ACTION_COMPONENTS)?;
        if self.bounds.is_empty() {
            return Err(Error::Input("real actions have no components; give the bounds of at least one".to_owned()));
        }
        for (at, [low, high]) in self.bounds.iter().enumerate() {
            if !(low <= high && low.abs().max(high.abs()) < UNBOUNDED) {
                let cause = format!("component {at} of the actions is from {low:e} to {high:e}");
                return Err(Error::Input(format!("{cause}; give it finite bounds, the lower first")));
            }
        }
        if actions != self.grid_levels().product() {
            let cause = "the named actions are not the grid of the real ones";
            return Err(Error::Input(format!("{cause}; make the problem with `Problem::with_real_actions`")));
        }
        Ok(())
    }

    /// The number of values that each component takes on the grid.
    pub(crate) fn grid_levels(&self) -> impl DoubleEndedIterator<Item = usize> + ExactSizeIterator {
        let has_grid = self.has_grid();
        self.bounds.iter().map(move |[low, high]| if has_grid && low < high { LEVELS } else { 1 })
    }

    /// The name of each point of the grid.
    pub(crate) fn grid_names(&self) -> Vec<String> {
        (0..self.grid_levels().product()).map(|index| name_of(&self.grid_point(index))).collect()
    }
}

/// The `values`, joined by `_`. Adding 0 drops the sign of −0.
pub(crate) fn name_of(values: &[f32]) -> String {
    values.iter().map(|value| (value + 0.0).to_string()).collect::<Vec<_>>().join("_")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Seed;

    #[test]
    fn the_nearest_point_is_the_one_that_a_search_of_the_grid_finds() {
        let space = RealActions::new([[-2.0, 2.0], [5.0, 5.0], [0.1, 0.7], [-300.0, -1.0]]);
        let mut rng = Seed::new(0).rng();
        assert_eq!(space.grid_names()[..2], ["-2_5_0.1_-300", "-2_5_0.1_-150.5"]);
        for _ in 0..500 {
            let values = space.sample(&mut rng);
            space.check(&values).unwrap();
            let distance = |index: &usize| -> f32 {
                space.grid_point(*index).iter().zip(&values).map(|(point, value)| (point - value).abs()).sum()
            };
            let found = (0..27).min_by(|left, right| distance(left).total_cmp(&distance(right)));
            assert_eq!(found, Some(space.nearest(&values)));
        }
    }

    #[test]
    fn nine_components_have_only_their_middle_for_a_grid() {
        assert_eq!(RealActions::new([[0.0, 1.0]; 8]).grid_names().len(), 6561);
        let space = RealActions::new([[0.0, 1.0]; 9]);
        assert_eq!((space.grid_point(0), space.nearest(&[1.0; 9])), (vec![0.5; 9], 0));
    }
}
