//! Actions as features, so that what is learned of one carries over to those that share a part with it or lie beside it.

use super::features::{digits, valid_parts};
use crate::simd::argmax_among;
use psr_gym_core::{ActionRef, Problem, RealActions};

/// A code has at most this many features. Beyond that, values share them.
const WIDEST_CODE: usize = 64;
/// Neighbours are listed for at most this many actions.
const MOST_WITH_NEIGHBOURS: usize = 1_024;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ActionCodes {
    /// The code of a real action is its values, scaled to −1…1. There are then no actions to count, and no parts.
    real: Option<RealActions>,
    /// For each action, the features of its code that are 1: one for each part.
    ones: Vec<Vec<usize>>,
    width: usize,
    /// The number of values of each part, and the parts whose values have an order, as a quantity's do.
    parts: Vec<usize>,
    ordered: Vec<usize>,
    /// For each action, those that are one step away in one part, and in each of two; or in a single ordered part, one and
    /// two steps away. Otherwise it is empty.
    pub neighbours: Vec<[Vec<usize>; 2]>,
}

impl ActionCodes {
    pub fn new(problem: &Problem) -> Self {
        if let Some(space) = &problem.real_actions {
            return Self { real: Some(space.clone()), width: space.components(), ..Self::default() };
        }
        let parts = valid_parts(&problem.action_parts, problem.actions.len());
        let places: Vec<Vec<usize>> = (0..problem.actions.len()).map(|action| digits(action, &parts)).collect();
        let code = |place: &Vec<usize>| {
            let feature = |part: usize| (parts[..part].iter().sum::<usize>() + place[part]) % WIDEST_CODE;
            (0..parts.len()).map(feature).collect()
        };
        let near = |place: &Vec<usize>, changes: usize| {
            let steps = |other: usize| place.iter().zip(&places[other]).map(|(&own, &other)| own.abs_diff(other));
            let is_near = |&other: &usize| steps(other).max() == Some(1) && steps(other).sum::<usize>() == changes;
            (0..places.len()).filter(is_near).collect()
        };
        let has_neighbours = parts.len() > 1 && places.len() <= MOST_WITH_NEIGHBOURS;
        Self {
            real: None,
            ones: places.iter().map(code).collect(),
            width: parts.iter().sum::<usize>().min(WIDEST_CODE),
            neighbours: places
                .iter()
                .filter(|_| has_neighbours)
                .map(|place| [near(place, 1), near(place, 2)])
                .collect(),
            ordered: Vec::new(),
            parts,
        }
    }

    pub fn with_order(self, ordered: Vec<usize>) -> Self {
        if self.parts.len() > 1 || ordered.is_empty() || self.count() > MOST_WITH_NEIGHBOURS {
            return Self { ordered, ..self };
        }
        let at_distance =
            |action: usize, steps| (0..self.count()).filter(|other| other.abs_diff(action) == steps).collect();
        let neighbours = (0..self.count()).map(|action| [at_distance(action, 1), at_distance(action, 2)]).collect();
        Self { ordered, neighbours, ..self }
    }

    pub fn real(&self) -> Option<&RealActions> {
        self.real.as_ref()
    }

    pub fn parts(&self) -> &[usize] {
        &self.parts
    }

    pub fn ordered(&self) -> &[usize] {
        &self.ordered
    }

    /// The value that `action` has in one part.
    pub fn digit(&self, action: usize, part: usize) -> usize {
        action / self.parts[part + 1..].iter().product::<usize>() % self.parts[part]
    }

    /// Appends the level of each ordered part, from −1 to 1. Those of no action are 0.
    pub fn append_levels(&self, action: Option<usize>, row: &mut Vec<f32>) {
        let level = |action, part| (2 * self.digit(action, part) + 1) as f32 / self.parts[part] as f32 - 1.0;
        row.extend(self.ordered.iter().map(|&part| action.map_or(0.0, |action| level(action, part))));
    }

    pub fn count(&self) -> usize {
        self.ones.len()
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// Appends the code of an action. That of no action is 0.
    #[inline]
    pub fn append(&self, action: Option<ActionRef>, row: &mut Vec<f32>) {
        let start = row.len();
        match (&self.real, action) {
            (Some(space), Some(ActionRef { values: Some(values), .. })) => row.extend(space.scaled(values)),
            (Some(space), Some(action)) => row.extend(space.scaled(&space.grid_point(action.index))),
            (_, action) => {
                row.resize(start + self.width, 0.0);
                action.iter().flat_map(|action| &self.ones[action.index]).for_each(|&one| row[start + one] = 1.0);
            }
        }
    }
}

/// The point of the grid that is nearest to `values`, of those that are allowed.
pub fn nearest_allowed(space: &RealActions, values: &[f32], allowed: Option<&[bool]>) -> usize {
    let Some(allowed) = allowed else { return space.nearest(values) };
    let nearness = |index: usize| -> f64 {
        let point = space.grid_point(index);
        space.scaled(&point).zip(space.scaled(values)).map(|(point, own)| -f64::from(point - own).powi(2)).sum()
    };
    argmax_among((0..allowed.len()).map(nearness), Some(allowed))
}
