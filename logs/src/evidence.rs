//! What the data itself says of whether a row's observation came before its action.
//!
//! With `o`, `a` and `r` in one row, and `o′`, `a′` and `r′` in the row before, each layout leaves traces that the other does not:
//!
//! | | `before` | `after` |
//! |---|---|---|
//! | What an action earns depends on | `o` | `o′` |
//! | What an action earned shows in `o` | `r′` | `r` |
//! | Beyond the tie of `a` to `o`, which either layout explains | `a′` foretells `o`, given `o′` | `o′` foretells `a`, given `o` |
//!
//! Each trace is measured by a likelihood-ratio test, as the nats by which it passes what chance could give.

use crate::options::Layout;
use psr_gym_core::{Dataset, ObservationRef};
use rustc_hash::{FxHashMap, FxHashSet};

const MOST_STEPS: usize = 50_000;
/// Symbols and actions beyond the commonest so many count as one. A real value is cut into so many ranges.
const LEVELS: usize = 8;
const RANGES: usize = 4;
/// Of a real observation, only so many values are looked at, each by itself.
const COMPONENTS: usize = 12;
/// A statistic counts beyond this many of its standard deviations under chance, and this much more.
const DEVIATIONS: f64 = 4.0;
const MARGIN: f64 = 6.0;
/// One layout's traces must be this many times the other's.
const DECISIVE_RATIO: f64 = 4.0;
const BACKFITS: usize = 8;

/// A row and the row before it, with observations and actions as levels. What an episode's first row lacks is a level too.
#[derive(Clone, Copy)]
struct Pair {
    seen: usize,
    action: usize,
    reward: f64,
    /// Whether this row and the row before paid more than the mean.
    pay: [bool; 2],
    /// The observation and the action.
    earlier: Option<(usize, usize)>,
}

/// The layout that the rows speak for, if they do. `data` was read as [`Layout::After`].
pub fn layout(data: &Dataset) -> Option<Layout> {
    let mut before = Traces::default();
    let mut after = Traces::default();
    for pairs in views(data) {
        let following: Vec<_> = pairs.iter().filter_map(|pair| Some((pair, pair.earlier?))).collect();
        let measure = |triple: fn(&Pair, (usize, usize)) -> [usize; 3]| {
            dependence(following.iter().map(|row| triple(row.0, row.1)))
        };
        let tie_in_row = measure(|pair, _| [pair.action, pair.seen, 0]);
        let tie_to_earlier = measure(|pair, (seen, _)| [pair.action, seen, 0]);

        // A hidden state lets an action's effect linger, though more faintly than it first showed.
        let late_effect = measure(|pair, (seen, action)| [action, pair.seen, seen]);
        before.add(late_effect, late_effect > tie_in_row);
        let pay_in_row = measure(|pair, (seen, _)| [pair.pay[0].into(), pair.seen, seen]);
        let late_pay = measure(|pair, (seen, _)| [pair.pay[1].into(), pair.seen, seen]);
        before.add((late_pay - DECISIVE_RATIO * pay_in_row).max(0.0), true);
        // A policy may remember the earlier observation, though it then heeds the present one more.
        let early_cue = measure(|pair, (seen, _)| [seen, pair.action, pair.seen]);
        after.add(early_cue, tie_to_earlier == 0.0 || tie_to_earlier > DECISIVE_RATIO * tie_in_row);

        // Where the observation changes slowly both rows explain the reward, so only the better one's lead counts.
        let [own, earlier] = reward_interactions(&pairs);
        before.add((own - earlier).max(0.0), true);
        after.add((earlier - own).max(0.0), true);
    }
    match () {
        _ if before.clear > DECISIVE_RATIO * after.all => Some(Layout::Before),
        _ if after.clear > DECISIVE_RATIO * before.all => Some(Layout::After),
        _ => None,
    }
}

/// The nats that speak for one layout: all of them, and those that the other could not have left too.
#[derive(Default)]
struct Traces {
    all: f64,
    clear: f64,
}

impl Traces {
    fn add(&mut self, nats: f64, is_clear: bool) {
        self.all += nats;
        self.clear += if is_clear { nats } else { 0.0 };
    }
}

/// The rows, once for each value of the observation that is looked at.
fn views(data: &Dataset) -> Vec<Vec<Pair>> {
    let steps = data.episodes().flat_map(|episode| episode.transitions().enumerate());
    let steps: Vec<_> = steps.take(MOST_STEPS).collect();
    let actions = commonest(steps.iter().map(|(_, step)| Some(step.action)).collect());
    let mean_reward = steps.iter().map(|(_, step)| step.reward).sum::<f64>() / steps.len() as f64;
    let view = |levels: Vec<Option<usize>>| {
        let pair = |(at, (time, step)): (usize, &(usize, psr_gym_core::Transition))| {
            let earlier =
                (*time > 0 && step.after_gap.is_none()).then(|| levels[at - 1].zip(actions[at - 1])).flatten();
            let pay = [at, at.saturating_sub(1)].map(|row| steps[row].1.reward > mean_reward);
            Some(Pair { seen: levels[at]?, action: actions[at]?, reward: step.reward, pay, earlier })
        };
        steps.iter().enumerate().filter_map(pair).collect()
    };

    let space = &data.problem().observations;
    if space.names().is_some() {
        return vec![view(commonest(steps.iter().map(|(_, step)| step.observation.symbol()).collect()))];
    }
    let value = |seen: ObservationRef, at: usize| match seen {
        ObservationRef::Real(values) => Some(values[at]),
        ObservationRef::Bytes(values) => Some(values[at].into()),
        _ => None,
    };
    let component = |at| view(ranges(steps.iter().map(|(_, step)| value(step.observation, at)).collect()));
    (0..space.size()).step_by(space.size().div_ceil(COMPONENTS)).map(component).collect()
}

fn commonest(values: Vec<Option<usize>>) -> Vec<Option<usize>> {
    let mut counts: FxHashMap<usize, usize> = FxHashMap::default();
    values.iter().flatten().for_each(|&value| *counts.entry(value).or_default() += 1);
    let mut common: Vec<usize> = counts.keys().copied().collect();
    common.sort_unstable_by_key(|value| (std::cmp::Reverse(counts[value]), *value));
    common.truncate(LEVELS);
    values
        .iter()
        .map(|value| value.map(|value| common.iter().position(|&own| own == value).unwrap_or(LEVELS)))
        .collect()
}

fn ranges(values: Vec<Option<f32>>) -> Vec<Option<usize>> {
    let mut sorted: Vec<f32> = values.iter().flatten().copied().collect();
    sorted.sort_unstable_by(f32::total_cmp);
    let level = |value: f32| RANGES * sorted.partition_point(|&other| other < value) / sorted.len();
    values.iter().map(|value| value.map(level)).collect()
}

/// The nats in a χ² statistic beyond what chance could give.
fn excess(statistic: f64, freedom: f64) -> f64 {
    0.5 * (statistic - freedom - DEVIATIONS * (2.0 * freedom).sqrt() - MARGIN).max(0.0)
}

/// How far `x` and `y` depend on each other given `z`, for triples `[x, y, z]`: the G-test.
fn dependence(triples: impl Iterator<Item = [usize; 3]>) -> f64 {
    let mut counts = [[[0.0f64; LEVELS + 1]; LEVELS + 1]; LEVELS + 1];
    triples.for_each(|[x, y, z]| counts[z][x][y] += 1.0);
    let (mut statistic, mut freedom) = (0.0, 0.0);
    for table in &counts {
        let of_x = table.map(|row| row.iter().sum::<f64>());
        let of_y: [f64; LEVELS + 1] = std::array::from_fn(|y| table.iter().map(|row| row[y]).sum());
        let total: f64 = of_x.iter().sum();
        for (row, of_x) in table.iter().zip(of_x) {
            let seen = row.iter().zip(of_y).filter(|(count, _)| **count > 0.0);
            statistic += seen.map(|(count, of_y)| 2.0 * count * (count * total / (of_x * of_y)).ln()).sum::<f64>();
        }
        let free = |sums: &[f64]| sums.iter().filter(|&&sum| sum > 0.0).count().saturating_sub(1) as f64;
        freedom += free(&of_x) * free(&of_y);
    }
    excess(statistic, freedom)
}

/// How far an action's reward depends on its own row's observation, and on the one before, beyond the sum of their separate effects.
fn reward_interactions(pairs: &[Pair]) -> [f64; 2] {
    let own: fn(&Pair) -> usize = |pair| pair.seen;
    let earlier: fn(&Pair) -> usize = |pair| pair.earlier.map_or(LEVELS + 1, |earlier| earlier.0);
    let mut residuals: Vec<f64> = pairs.iter().map(|pair| pair.reward).collect();
    let size = squares(&residuals);
    for level in [own, earlier, |pair| pair.action].repeat(BACKFITS) {
        subtract_means(&mut residuals, pairs, level);
    }

    [own, earlier].map(|seen| {
        let cell = |pair: &Pair| seen(pair) * (LEVELS + 1) + pair.action;
        let mut left = residuals.clone();
        subtract_means(&mut left, pairs, cell);
        // What is left of a reward that has been fitted exactly is rounding.
        let floor = 1e-6 * size + f64::MIN_POSITIVE;
        let statistic = pairs.len() as f64 * ((squares(&residuals) + floor) / (squares(&left) + floor)).ln();
        excess(statistic, pairs.iter().map(cell).collect::<FxHashSet<_>>().len() as f64)
    })
}

fn squares(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum()
}

fn subtract_means(values: &mut [f64], pairs: &[Pair], level: impl Fn(&Pair) -> usize) {
    let mut sums = [(0.0, 0.0); (LEVELS + 2) * (LEVELS + 1)];
    for (value, pair) in values.iter().zip(pairs) {
        let (sum, count) = &mut sums[level(pair)];
        *sum += value;
        *count += 1.0;
    }
    values.iter_mut().zip(pairs).for_each(|(value, pair)| *value -= sums[level(pair)].0 / sums[level(pair)].1);
}
