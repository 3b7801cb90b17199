//! Whether episodes end or are only cut, where no column says. A cut promises that more reward could have followed.

use crate::options::{Ends, Role};
use crate::order::Entry;
use crate::reading::Reading;
use crate::roles::Roles;
use crate::steps::Steps;
use crate::table::Table;
use crate::vocabulary;
use psr_gym_core::{Dataset, ObservationRef, Transition};
use rustc_hash::FxHashSet;

const FEWEST_EPISODES: usize = 5;
/// Last steps are marked if this share of them is like no other step, and chance would do that less often than the second number.
const LEAST_SHARE: f64 = 0.1;
const LEAST_CHANCE: f64 = 1e-5;
const COMPONENTS_SEARCHED: usize = 64;

/// Makes the last step of each episode what the user says that it is.
pub fn apply(ends: Ends, table: &Table, roles: &Roles, entries: &[Entry], steps: &mut Steps, reading: &mut Reading) {
    let names = roles.of(Role::Terminated).iter().map(|&column| &table.names[column]);
    if let Some(name) = names.into_iter().find(|name| !vocabulary::marks_either_end(name)) {
        let fix = "drop that flag, or add `--columns terminated=`";
        return reading.warn(format!("`--ends` is ignored, since `{name}` says which episodes end; {fix}"));
    }
    for episode in entries.chunk_by(|_, next| !next.link.starts_episode()) {
        let rows = || episode.iter().map(|entry| entry.row());
        let is_cut = rows().any(|row| steps.cut[row]);
        rows().for_each(|row| steps.terminated[row] = false);
        if let Some(last) = rows().rfind(|&row| steps.has_action(row)) {
            steps.terminated[last] = ends == Ends::Terminal && !is_cut;
        }
    }
}

/// Warns if the episodes of `data`, which were all taken to be cut, seem to end.
pub fn suspect(data: &Dataset, reading: &mut Reading) {
    if let Some(sign) = sign_of_ends(data) {
        let cause = format!(
            "the episodes seem to end, since {sign}. No column says so, and they are read as cut, as if more reward could follow"
        );
        reading.warn(format!("{cause}; add `--ends terminal` if they do end, and otherwise `--ends cut`"));
    }
}

fn sign_of_ends(data: &Dataset) -> Option<&'static str> {
    let lengths = || data.episodes().map(|episode| episode.transitions().len()).filter(|&length| length > 0);
    let episodes = lengths().count();
    if episodes < FEWEST_EPISODES {
        return None;
    }
    if episodes == data.steps() {
        return Some("each has one step");
    }

    let split = Split { data, episodes };
    if split.are_extreme(|step| Some(step.reward)) {
        return Some("their last rewards are like no others");
    }
    if split.are_new(|step| Some(step.action)) {
        return Some("their last actions are taken nowhere else");
    }
    // Where all are equally long, a last observation may differ only by showing the time.
    if lengths().min() == lengths().max() {
        return None;
    }
    let component = |step: &Transition, at: usize| match step.observation {
        ObservationRef::Real(values) => Some(f64::from(values[at])),
        _ => None,
    };
    let space = &data.problem().observations;
    let components = if space.names().is_some() { 0 } else { space.size().min(COMPONENTS_SEARCHED) };
    if split.are_new(|step| step.observation.symbol())
        || (0..components).any(|at| split.are_extreme(|step| component(step, at)))
    {
        return Some("their last observations are like no others");
    }
    let mut rewards = data.episodes().flat_map(|episode| episode.transitions()).map(|step| step.reward);
    let first = rewards.next()?;
    (first != 0.0 && rewards.all(|reward| reward == first)).then_some("only their lengths differ in reward")
}

/// The last step of each episode, beside all the other steps.
struct Split<'a> {
    data: &'a Dataset,
    episodes: usize,
}

impl Split<'_> {
    fn values<T>(&self, of_last: bool, value: impl Fn(&Transition) -> Option<T>) -> Vec<T> {
        let steps = self.data.episodes().flat_map(|episode| {
            let length = episode.transitions().len();
            episode.transitions().zip(1..).filter(move |&(_, count)| (count == length) == of_last)
        });
        steps.filter_map(|(step, _)| value(&step)).collect()
    }

    /// Whether many last steps have a value beyond those of all the others.
    fn are_extreme(&self, value: impl Fn(&Transition) -> Option<f64> + Copy) -> bool {
        let others = self.values(false, value);
        let usual = others.iter().copied().fold(f64::MAX, f64::min)..=others.iter().copied().fold(f64::MIN, f64::max);
        !others.is_empty()
            && self.are_many(self.values(true, value).iter().filter(|last| !usual.contains(last)).count())
    }

    /// Whether many last steps have a value that none of the others has. Values that are simply rare do not count.
    fn are_new(&self, value: impl Fn(&Transition) -> Option<usize> + Copy) -> bool {
        let usual: FxHashSet<usize> = self.values(false, value).into_iter().collect();
        let new: Vec<usize> = self.values(true, value).into_iter().filter(|last| !usual.contains(last)).collect();
        !usual.is_empty() && self.are_many(new.len() - new.iter().collect::<FxHashSet<_>>().len())
    }

    fn are_many(&self, count: usize) -> bool {
        let chance_of_being_last = self.episodes as f64 / self.data.steps() as f64;
        count as f64 >= LEAST_SHARE * self.episodes as f64 && chance_of_being_last.powf(count as f64) < LEAST_CHANCE
    }
}
