//! The beliefs that one action may lead to in a tabular model.

use super::Belief;
use psr_gym_core::TabularModel;
use std::collections::BTreeMap;
use std::ops::Range;

/// Outcomes rarer than this are not worth a search of the vectors.
const RARE_OUTCOME: f64 = 2e-5;
/// An entry of `B_ao b`, and a probability in a belief, that is too small to keep.
const NEGLIGIBLE_ENTRY: f64 = 1e-7;
const NEGLIGIBLE_BELIEF: f64 = 1e-6;
/// Smaller numbers would slow single precision down.
const LEAST_ENTRY: f64 = 1e-20;

/// The outcomes of one action from one belief, with the space to compute them in.
#[derive(Default)]
pub struct Successors {
    /// Whether even what is rare or negligible is kept.
    pub is_exact: bool,
    pub outcomes: Vec<Outcome>,
    /// The entries of each `B_ao b`, not normalised, end to end.
    pub entries: Vec<(u32, f32)>,
    /// `T_aᵀ b` and its support. It is all zeros between calls.
    masses: Vec<f64>,
    touched: Vec<usize>,
    /// Each observation's probability and entries, as they are gathered.
    by_observation: Vec<(f64, Vec<(u32, f32)>)>,
    /// For each observation, its place in the list that is being split. It is all `None` between calls.
    places: Vec<Option<usize>>,
}

pub struct Outcome {
    pub observation: usize,
    pub probability: f64,
    /// Empty for a rare outcome, which is judged by its observation's anchor.
    pub entries: Range<usize>,
}

impl Successors {
    pub fn exact() -> Self {
        Self { is_exact: true, ..Self::default() }
    }

    /// Finds `B_ao b` for every observation of positive probability, and gives the work that this took.
    pub fn find(&mut self, model: &TabularModel, belief: &Belief, action: usize) -> usize {
        let (mut outcomes, mut by_observation) =
            (std::mem::take(&mut self.outcomes), std::mem::take(&mut self.by_observation));
        by_observation.resize_with(model.problem().observations.size(), Default::default);
        outcomes.clear();
        let [negligible, rare] = if self.is_exact { [LEAST_ENTRY; 2] } else { [NEGLIGIBLE_ENTRY, RARE_OUTCOME] };
        let mut work = self.each_next(model, belief, action, |next, mass| {
            for &(observation, shown) in model.observations(action, next) {
                let (total, list) = &mut by_observation[observation];
                if *total == 0.0 {
                    outcomes.push(Outcome { observation, probability: 0.0, entries: 0..0 });
                }
                *total += (mass * shown).max(f64::MIN_POSITIVE);
                if mass * shown > negligible {
                    list.push((next as u32, (mass * shown) as f32));
                }
            }
        });

        self.entries.clear();
        for outcome in &mut outcomes {
            let (total, list) = &mut by_observation[outcome.observation];
            outcome.probability = std::mem::take(total);
            work += 16 * list.len() + 40;
            if outcome.probability > rare {
                outcome.entries = self.entries.len()..self.entries.len() + list.len();
                self.entries.extend_from_slice(list);
            }
            list.clear();
        }
        (self.outcomes, self.by_observation) = (outcomes, by_observation);
        work
    }

    /// The normalised belief after an outcome that is not rare.
    pub fn belief(&self, outcome: &Outcome) -> Belief {
        let entries = self.entries[outcome.entries.clone()].iter();
        let entries = entries.map(|&(index, value)| (index as usize, f64::from(value) / outcome.probability));
        Belief::sparse(entries.filter(|entry| entry.1 > NEGLIGIBLE_BELIEF))
    }

    /// `B_ao b` for each observation that can follow, in double precision. This is slower than [`find`](Self::find).
    pub fn by_observation(&mut self, model: &TabularModel, belief: &Belief, action: usize) -> BTreeMap<usize, Belief> {
        self.split(model, belief, action, |_, _| true).0.into_iter().collect()
    }

    /// The same in the order met, with only the entries that are `wanted(observation, mass)`. Gives the work too.
    pub fn split(
        &mut self,
        model: &TabularModel,
        belief: &Belief,
        action: usize,
        wanted: impl Fn(usize, f64) -> bool,
    ) -> (Vec<(usize, Belief)>, usize) {
        let (mut outcomes, mut places) = (Vec::<(usize, Belief)>::new(), std::mem::take(&mut self.places));
        places.resize(model.problem().observations.size(), None);
        let work = self.each_next(model, belief, action, |next, mass| {
            let entries = model.observations(action, next).iter().map(|&(seen, shown)| (seen, mass * shown));
            for (seen, mass) in entries.filter(|&(seen, mass)| wanted(seen, mass)) {
                let place = *places[seen].get_or_insert_with(|| {
                    outcomes.push((seen, Belief::default()));
                    outcomes.len() - 1
                });
                outcomes[place].1.support.push(next as u32);
                outcomes[place].1.values.push(mass.max(f64::MIN_POSITIVE));
            }
        });
        outcomes.iter().for_each(|outcome| places[outcome.0] = None);
        self.places = places;
        (outcomes, work)
    }

    /// Calls `visit` with each next state, in order, and its probability. Gives the work that this took.
    pub fn each_next(
        &mut self,
        model: &TabularModel,
        belief: &Belief,
        action: usize,
        mut visit: impl FnMut(usize, f64),
    ) -> usize {
        let (states, mut work) = (model.states().len(), 0);
        self.masses.resize(states, 0.0);
        self.touched.clear();
        // A broad belief is quicker to scan afterwards than to track.
        let is_broad = belief.support.len() * 4 >= states;
        for (state, mass) in belief.entries().filter(|entry| entry.1 > 0.0) {
            let row = model.transitions(action, state);
            work += 4 * row.len() + 8;
            for &(next, probability) in row {
                if !is_broad && self.masses[next] == 0.0 {
                    self.touched.push(next);
                }
                self.masses[next] += mass * probability;
            }
        }
        match is_broad {
            true => self.touched.extend((0..states).filter(|&state| self.masses[state] > 0.0)),
            false => self.touched.sort_unstable(),
        }
        self.touched.iter().for_each(|&next| visit(next, std::mem::take(&mut self.masses[next])));
        work
    }
}
