//! What goes on around each symbol and each action. Two that have the same contexts behave alike.

use crate::sequences::{Event, Sequences, Track};
use std::hash::Hasher;

/// Contexts are hashed into this many columns, so that the work does not grow with their number.
pub const COLUMNS: usize = 2048;
/// Half of the data proposes groups, and the other half judges them in this many independent folds.
pub const FOLDS: usize = 16;
/// How many steps away a reward may be and still be a context of its own.
pub const REWARD_LAGS: usize = 8;
/// A run of steps stays in one fold, because neighbouring steps are not independent. This is the longest run.
const LONGEST_RUN: usize = 200;

/// Whose contexts are counted, and which.
#[derive(Clone, Copy, PartialEq)]
pub enum Subject {
    /// Symbols, by the actions, rewards and classes of symbols around them.
    SymbolsByReward,
    /// The same, and by the very symbols around them, whether or not those matter for reward.
    SymbolsByPrediction,
    Actions,
}

/// The class of each symbol and action so far, in which contexts are told.
pub struct Vocabulary<'a> {
    pub symbols: &'a [usize],
    pub actions: &'a [usize],
}

/// How often an item or a group occurred, and how often in each context.
#[derive(Clone)]
pub struct Counts {
    pub occurrences: f32,
    /// `[COLUMNS]`
    pub contexts: Vec<f32>,
}

/// The counts of one item or group in each part of the data.
#[derive(Clone)]
pub struct Profile {
    pub training: Counts,
    /// `[FOLDS]`
    pub held_out: Vec<Counts>,
}

impl Counts {
    pub fn zero() -> Self {
        Self { occurrences: 0.0, contexts: vec![0.0; COLUMNS] }
    }

    pub fn add(&mut self, other: &Self) {
        self.occurrences += other.occurrences;
        psr_gym_planning::simd::add_scaled(&mut self.contexts, 1.0, &other.contexts);
    }

    pub fn sum<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut sum = Self::zero();
        parts.into_iter().for_each(|part| sum.add(part));
        sum
    }
}

impl Profile {
    pub fn zero() -> Self {
        Self { training: Counts::zero(), held_out: vec![Counts::zero(); FOLDS] }
    }

    pub fn add(&mut self, other: &Self) {
        self.training.add(&other.training);
        self.held_out.iter_mut().zip(&other.held_out).for_each(|(own, other)| own.add(other));
    }

    pub fn total(&self) -> Counts {
        Counts::sum(self.held_out.iter().chain([&self.training]))
    }
}

/// One step, in the classes so far.
#[derive(Clone, Copy)]
struct Step {
    /// The action's class.
    action: usize,
    exact_action: usize,
    reward: usize,
    class: usize,
    symbol: usize,
}

impl Step {
    /// Stands for what lies beyond either end of a track.
    const NONE: Self = Self {
        action: usize::MAX,
        exact_action: usize::MAX,
        reward: usize::MAX,
        class: usize::MAX,
        symbol: usize::MAX,
    };
}

/// The profile of each symbol or action in `tracks`.
pub fn profiles(sequences: &Sequences, tracks: &[Track], subject: Subject, vocabulary: &Vocabulary) -> Vec<Profile> {
    let items = if subject == Subject::Actions { sequences.actions() } else { sequences.symbols() };
    let run_length = (Track::total_steps(tracks) / (4 * FOLDS)).clamp(1, LONGEST_RUN);
    let (mut profiles, mut counted) = (vec![Profile::zero(); items], 0);
    let usual_reward = usual_reward(sequences);
    for track in tracks {
        let steps = steps(sequences, track, vocabulary);
        let mut next_surprise = [Step::NONE; 2];
        for at in (0..steps.len()).rev() {
            let item = if subject == Subject::Actions {
                at.checked_sub(1).map(|at| track.events[at].action.into())
            } else {
                Some(steps[at].symbol)
            };
            if let Some(profile) = item.and_then(|item: usize| profiles.get_mut(item)) {
                let part = counted / run_length % (2 * FOLDS);
                let counts =
                    if part.is_multiple_of(2) { &mut profile.training } else { &mut profile.held_out[part / 2] };
                let around = |offset: isize| {
                    at.checked_add_signed(offset).and_then(|at| steps.get(at)).copied().unwrap_or(Step::NONE)
                };
                counts.occurrences += 1.0;
                counted += 1;
                match subject {
                    Subject::Actions => count_action(counts, around, &steps, next_surprise[1]),
                    _ => count_symbol(counts, around, next_surprise, subject),
                }
            }
            if steps[at].reward != usual_reward {
                next_surprise = [at.checked_sub(1).map_or(Step::NONE, |before| steps[before]), steps[at]];
            }
        }
    }
    profiles
}

/// The track's first symbol as a step with no action, and then its steps.
fn steps(sequences: &Sequences, track: &Track, vocabulary: &Vocabulary) -> Vec<Step> {
    // The end of an episode and a missing symbol are classes of their own.
    let class = |symbol: usize| vocabulary.symbols.get(symbol).copied().unwrap_or(symbol);
    let first = track.first_symbol.map(usize::from).map_or(Step::NONE, |symbol| Step {
        class: class(symbol),
        symbol,
        ..Step::NONE
    });
    let step = |event: &Event| Step {
        action: vocabulary.actions[usize::from(event.action)],
        exact_action: event.action.into(),
        reward: sequences.outcomes[event.outcome as usize].class.into(),
        class: class(event.symbol.into()),
        symbol: event.symbol.into(),
    };
    std::iter::once(first).chain(track.events.iter().map(step)).collect()
}

fn usual_reward(sequences: &Sequences) -> usize {
    let mut counts = vec![0.0; sequences.classes.len()];
    sequences
        .outcomes
        .iter()
        .zip(&sequences.outcome_counts)
        .for_each(|(outcome, count)| counts[usize::from(outcome.class)] += count);
    psr_gym_planning::simd::argmax(counts)
}

/// `next_surprise` is the next step with an unusual reward, however far ahead, after the step that led to it.
/// They tie a cue to its consequence.
fn count_symbol(counts: &mut Counts, around: impl Fn(isize) -> Step, next_surprise: [Step; 2], subject: Subject) {
    let [approach, surprise] = next_surprise;
    let (before, own, next, second) = (around(-1), around(0), around(1), around(2));
    let mut count = counter(counts);
    count(&[own.action, own.reward]);
    count(&[before.class, own.action]);
    count(&[before.action, before.reward, own.action]);
    count(&[next.action, next.class]);
    count(&[own.action, next.action, next.reward, next.class]);
    count(&[next.action, second.action, second.reward, second.class]);
    count(&[surprise.action, surprise.reward]);
    count(&[approach.class, surprise.action, surprise.reward]);
    count(&[approach.action, surprise.action, surprise.reward]);
    for lag in 1..=REWARD_LAGS as isize {
        count(&[around(lag).action, around(lag).reward]);
    }
    if subject == Subject::SymbolsByPrediction {
        count(&[before.symbol]);
        count(&[next.symbol]);
    }
}

/// What came before an action is a context only together with what came of it.
fn count_action(counts: &mut Counts, around: impl Fn(isize) -> Step, steps: &[Step], next_surprise: Step) {
    let (before, own, next) = (around(-1), around(0), around(1));
    let mut count = counter(counts);
    count(&[own.reward, own.class]);
    count(&[before.class, own.reward, own.class]);
    count(&[before.action, before.reward, own.reward, own.class]);
    count(&[own.reward, next.action, next.reward]);
    count(&[own.class, next.action, next.class]);
    count(&[next_surprise.action, next_surprise.reward]);
    // A cue is often the first thing seen, at the reset or after the first step.
    count(&[steps[0].class, steps[1].class, own.reward]);
    for lag in 2..=REWARD_LAGS as isize {
        count(&[around(-lag).class, own.reward]);
    }

    // South and east lead to a far corner equally well, and differ only in what they add to one another.
    count(&[before.exact_action, own.reward, own.class]);
    count(&[next.exact_action, next.reward, next.class]);
    drop(count);
    // That shows faintly at any one lag, so all lags share these columns.
    for lag in 1..=REWARD_LAGS as isize {
        counts.contexts[hashed(0, &[around(-lag).exact_action, own.reward]) % COLUMNS] += 1.0;
    }
}

/// Counts one context of each kind in turn.
fn counter(counts: &mut Counts) -> impl FnMut(&[usize]) {
    let mut kind = 0;
    move |context| {
        kind += 1;
        counts.contexts[hashed(kind, context) % COLUMNS] += 1.0;
    }
}

pub fn hashed(kind: usize, values: &[usize]) -> usize {
    let mut hasher = rustc_hash::FxHasher::with_seed(kind << 32);
    values.iter().for_each(|&value| hasher.write_usize(value));
    hasher.finish() as usize
}
