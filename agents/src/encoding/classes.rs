//! Finding the classes of symbols, and of actions, that behave alike.
//!
//! Classes are refined until they are stable: symbols are told apart first by the rewards around them,
//! and then by the classes around them. What this never reaches does not matter for reward. Compare
//! stochastic bisimulation (Givan, Dean and Greig 2003).

use super::contexts::{self, Subject, Vocabulary};
use super::grouping;
use super::interactions::{self, Items};
use crate::limits;
use crate::sequences::{Sequences, Track};
use psr_gym_core::choice;

/// It takes this many items to make two classes that halve their number.
const FEWEST_ITEMS: usize = 4;
/// Merging actions gives up the choice among them, so it must leave this many times fewer.
const LEAST_TWINS: usize = 3;
const MOST_REFINEMENTS: usize = 10;
/// Most alphabets have nothing to merge, which a sample shows. It has this many steps, or this many for each item.
const SAMPLE_STEPS: usize = 10_000;
const SAMPLE_STEPS_PER_ITEM: usize = 500;

choice! {
    /// Which observations and actions count as one.
    pub enum Merge {
        /// Those that differ in nothing that bears on reward.
        Reward = "reward",
        /// Those that differ in nothing that can be predicted.
        Prediction = "prediction",
        /// None.
        Nothing = "none",
    }
}

/// The class of each symbol, or of each action.
#[derive(Clone, Debug, PartialEq)]
pub struct Classes {
    pub of_item: Vec<usize>,
    /// Each item's share of the occurrences of its class.
    pub shares: Vec<f64>,
    pub reason: &'static str,
}

/// The class of each item, and the reason for these classes.
type Found = (Vec<usize>, &'static str);

impl Classes {
    /// Each item alone.
    pub fn separate(items: usize) -> Self {
        Self { of_item: (0..items).collect(), shares: vec![1.0; items], reason: "too few of them behave alike" }
    }

    /// The classes of the symbols in `sequences`. A draft is not checked for symbols that matter in pairs.
    pub fn of_symbols(sequences: &Sequences, merge: Merge, is_draft: bool) -> Self {
        let tracks = sequences.tracks_with_missing();
        let symbols =
            tracks.iter().flat_map(|track| track.events.iter().map(|event| event.symbol).chain(track.first_symbol));
        let counts = occurrences(symbols, sequences.symbols());
        let seen = counts.iter().filter(|&&count| count > 0.0).count();
        Self::search(sequences, &counts, seen, merge, |tracks| symbol_classes(sequences, tracks, seen, merge, is_draft))
    }

    /// The classes of the actions in `sequences`.
    pub fn of_actions(sequences: &Sequences, merge: Merge) -> Self {
        let counts = occurrences(sequences.events.iter().map(|event| event.action), sequences.actions());
        // Nothing can be said of an action that was never tried, so none may stand for it.
        let tried = if counts.contains(&0.0) { 0 } else { counts.len() };
        Self::search(sequences, &counts, tried, merge, |tracks| {
            let found = refine(sequences, tracks, Subject::Actions, vec![0; tried], tried / LEAST_TWINS)?;
            (count(&found) > 1 && !interactions::matter(tracks, Items::Actions, &found))
                .then_some((found, "held-out data shows no difference in their effects"))
        })
    }

    /// What `find` finds in the data, if it finds something in a sample too. `known` of the items can be compared.
    fn search(
        sequences: &Sequences,
        counts: &[f64],
        known: usize,
        merge: Merge,
        find: impl Fn(&[Track]) -> Option<Found>,
    ) -> Self {
        if merge == Merge::Nothing {
            return Self { reason: "`merge` is \"none\"", ..Self::separate(counts.len()) };
        }
        let tracks = Track::thinned(&sequences.tracks_with_missing(), limits::FIT_STEPS);
        let sample = Track::thinned(&tracks, SAMPLE_STEPS.max(SAMPLE_STEPS_PER_ITEM * known));
        let mut found = (known >= FEWEST_ITEMS).then(|| find(&sample)).flatten();
        if found.is_some() && sample.len() < tracks.len() {
            found = find(&tracks);
        }
        found.map_or_else(|| Self::separate(counts.len()), |found| Self::new(found, counts))
    }

    pub fn count(&self) -> usize {
        count(&self.of_item)
    }

    pub fn merges(&self) -> bool {
        self.count() < self.of_item.len()
    }

    pub fn is_identity(&self) -> bool {
        self.of_item.iter().copied().eq(0..self.of_item.len())
    }

    /// Numbers the classes in the order in which `items` first shows them, and the others after those.
    pub fn renumber(&mut self, items: &[u16]) {
        let (mut numbers, mut used) = (vec![None; self.count()], 0);
        for item in items.iter().map(|&item| usize::from(item)).chain(0..self.of_item.len()) {
            numbers[self.of_item[item]].get_or_insert_with(|| {
                used += 1;
                used - 1
            });
        }
        self.of_item.iter_mut().for_each(|class| *class = numbers[*class].unwrap_or_default());
    }

    /// The items of a class, each with its share.
    pub fn members(&self, class: usize) -> impl Iterator<Item = (usize, f64)> {
        self.shares.iter().copied().enumerate().filter(move |&(item, _)| self.of_item[item] == class)
    }

    /// The commonest item of a class.
    pub fn representative(&self, class: usize) -> usize {
        self.members(class).max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |member| member.0)
    }

    /// Items that never occurred make one last class, since nothing is known of them.
    fn new((mut of_item, reason): Found, counts: &[f64]) -> Self {
        let unseen = count(&of_item);
        of_item.iter_mut().zip(counts).filter(|entry| *entry.1 == 0.0).for_each(|entry| *entry.0 = unseen);
        let mut totals = vec![0.0; unseen + 1];
        of_item.iter().zip(counts).for_each(|(&class, count)| totals[class] += count.max(1.0));
        let shares = of_item.iter().zip(counts).map(|(&class, count)| count.max(1.0) / totals[class]).collect();
        Self { of_item, shares, reason }
    }
}

/// The coarsest classes that are worth it, and the reason. Merging risks losing a rare cue, so each step must halve the alphabet.
fn symbol_classes(sequences: &Sequences, tracks: &[Track], seen: usize, merge: Merge, is_draft: bool) -> Option<Found> {
    let by_reward = refine(sequences, tracks, Subject::SymbolsByReward, vec![0; sequences.symbols()], seen / 2)?;
    let by_prediction = refine(sequences, tracks, Subject::SymbolsByPrediction, by_reward.clone(), seen / 2);
    let finer = by_prediction.as_deref().map_or(seen, count);
    let is_safe =
        |found: &Vec<usize>| count(found) > 1 && (is_draft || !interactions::matter(tracks, Items::Symbols, found));
    if merge == Merge::Reward && count(&by_reward) <= finer / 2 && is_safe(&by_reward) {
        return Some((
            by_reward,
            "they differ in ways that can be predicted, but held-out data shows no bearing on reward",
        ));
    }
    Some((by_prediction.filter(is_safe)?, "held-out data shows no difference in what precedes or follows them"))
}

/// Whether any two symbols of `sequences` differ in what `merge` cares about.
pub fn any_differ(sequences: &Sequences, merge: Merge) -> bool {
    let subject = if merge == Merge::Reward { Subject::SymbolsByReward } else { Subject::SymbolsByPrediction };
    let tracks = Track::thinned(&sequences.tracks_with_missing(), limits::FIT_STEPS);
    refine(sequences, &tracks, subject, vec![0; sequences.symbols()], 1).is_none()
}

/// Groups the items by their contexts, told in the classes so far, until no more classes appear. `None` past `most` classes.
fn refine(
    sequences: &Sequences,
    tracks: &[Track],
    subject: Subject,
    mut classes: Vec<usize>,
    most: usize,
) -> Option<Vec<usize>> {
    let (symbols, actions) = (Classes::separate(sequences.symbols()), Classes::separate(sequences.actions()));
    for _ in 0..MOST_REFINEMENTS {
        let vocabulary = match subject {
            Subject::Actions => Vocabulary { symbols: &symbols.of_item, actions: &classes },
            _ => Vocabulary { symbols: &classes, actions: &actions.of_item },
        };
        let finer =
            grouping::group(&contexts::profiles(sequences, tracks, subject, &vocabulary), most.min(limits::CLASSES))?;
        if count(&finer) <= count(&classes) {
            return Some(if count(&finer) == count(&classes) { finer } else { classes });
        }
        classes = finer;
    }
    None
}

fn count(classes: &[usize]) -> usize {
    classes.iter().max().map_or(0, |last| last + 1)
}

fn occurrences(items: impl Iterator<Item = u16>, size: usize) -> Vec<f64> {
    let mut counts = vec![0.0; size];
    items.map(usize::from).filter(|&item| item < size).for_each(|item| counts[item] += 1.0);
    counts
}
