//! The actions of a log: names, or real values where those are too many to be names.

use crate::cells;
use crate::labels::Labels;
use crate::options::ActionKind;
use crate::reading::Reading;
use crate::table::Table;
use psr_gym_core::{Action, Error, Problem, RealActions, Result};
use rustc_hash::FxHashSet;

/// A component with fractions is a measurement if it has more than this many values. So is one with more than the
/// fewest, if most steps have a value of their own.
const MOST_LEVELS: usize = 100;
const FEWEST_MEASUREMENTS: usize = 20;

/// The values of each of a log's different actions.
pub struct ActionValues {
    of_labels: Vec<Vec<f32>>,
}

impl ActionValues {
    /// There are none unless the actions are real: as the `target` or the user says, or else as the file shows.
    pub fn read(
        table: &Table,
        labels: &Labels,
        given: Option<ActionKind>,
        target: Option<&Problem>,
        reading: &mut Reading,
    ) -> Result<Option<Self>> {
        let of_target = target.map(|target| target.real_actions.is_some());
        let of_user = given.map(|kind| kind == ActionKind::Real);
        let has_real_version = table.facts.version > Some(crate::DISCRETE_VERSION as f64);
        let of_file = (has_real_version || table.facts.action_bounds.is_some()).then_some(true);
        let is_real = of_target.or(of_user).or(of_file).or((table.facts.literal || labels.declared).then_some(false));
        if is_real == Some(false) {
            return Ok(None);
        }

        let parsed = Self::parse(table, labels);
        if is_real.is_some() {
            return parsed.map(Some);
        }
        let steps = labels.cells.iter().flatten().count();
        let is_measured = |values: &[f32]| {
            let levels = values.iter().map(|value| value.to_bits()).collect::<FxHashSet<_>>().len();
            let has_many = levels > MOST_LEVELS || (levels > FEWEST_MEASUREMENTS && 2 * levels > steps);
            has_many && values.iter().any(|value| value.fract() != 0.0)
        };
        let Ok(found) = parsed else {
            // Measurements with a faulty cell among them would otherwise pass for thousands of names.
            let leading: Vec<f32> = labels.names.iter().filter_map(|name| numbers_in(name)?.first().copied()).collect();
            return if is_measured(&leading) { parsed.map(Some) } else { Ok(None) };
        };
        let measured: Vec<bool> = found.components().map(|values| is_measured(&values)).collect();
        if !measured.contains(&true) {
            return Ok(None);
        }
        reading.note("the actions are read as real values; if they are names, add `--actions discrete`".to_owned());
        if let Some(at) = measured.iter().position(|is_measured| !is_measured) {
            let cause = format!("component {at} of the action has few values, and is read as real like the others");
            reading.warn(format!("{cause}; round what the policy gives for it, and add `--actions real`"));
        }
        Ok(Some(found))
    }

    fn parse(table: &Table, labels: &Labels) -> Result<Self> {
        let mut of_labels: Vec<Vec<f32>> = Vec::new();
        for (label, name) in labels.names.iter().enumerate() {
            let refuse = |fix: &str| {
                table.error(labels.first_row(label), format!("the action is `{}`; {fix}", cells::brief(name)))
            };
            let fix = "write finite numbers for a real action, or if actions are names, add `--actions discrete`";
            let values = numbers_in(name).ok_or_else(|| refuse(fix))?;
            if let Some(first) = of_labels.first().filter(|first| first.len() != values.len()) {
                return Err(refuse(&format!("give it {} values, as the first has", first.len())));
            }
            of_labels.push(values);
        }
        Ok(Self { of_labels })
    }

    /// For each component, its value in each action.
    fn components(&self) -> impl Iterator<Item = Vec<f32>> {
        let count = self.of_labels.first().map_or(0, Vec::len);
        (0..count).map(|at| self.of_labels.iter().map(|values| values[at]).collect())
    }

    /// The least and the greatest value of each component.
    pub fn range(&self) -> Vec<[f32; 2]> {
        let widened = |[low, high]: [f32; 2], &value: &f32| [low.min(value), high.max(value)];
        self.components().map(|values| values.iter().fold([f32::MAX, f32::MIN], widened)).collect()
    }

    /// The action in `space` of each label.
    pub fn actions(self, space: &RealActions, table: &Table) -> Result<Vec<Action>> {
        let action = |values: Vec<f32>| space.check_form(&values).map(|()| space.action(values));
        self.of_labels.into_iter().map(action).collect::<Result<_>>().map_err(|error| Error::file(&table.path, error))
    }
}

/// The numbers in a name: one, several joined by `_`, or a vector as tools print it.
fn numbers_in(name: &str) -> Option<Vec<f32>> {
    let words = cells::items(name).unwrap_or_else(|| name.split('_').collect());
    let number = |word: &str| cells::number(word).map(|value| value as f32).filter(|value| value.is_finite());
    words.into_iter().map(number).collect::<Option<Vec<f32>>>().filter(|values| !values.is_empty())
}
