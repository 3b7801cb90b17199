//! A policy's action over the beliefs and readings that explain it best. This serves for any policy, networks too.
//!
//! A cue is cut into bins, and explains the share of the action's variance that is between them (adjusted R²).

use super::cues::{self, Cue};
use super::terms;
use super::trace::{Decision, Trace};
use crate::evaluation::mean;
use crate::figures::chart::{Chart, GREY, Mark, PALETTE, row_of, shade};
use crate::pages::{Table, paragraph, percent, significant};
use psr_gym_core::{Problem, Result};
use psr_gym_planning::ModelPolicy;
use std::collections::BTreeMap;

const MOST_SERIES: usize = 6;
/// The bins of one cue, and those of each of two together. They leave out this share of the values at each end.
const BINS: usize = 20;
const JOINT_BINS: usize = 8;
const TAIL: f64 = 0.002;
/// A bin with fewer decisions gets no dot.
const FEWEST: usize = 10;
/// A simpler cue is preferred if it explains this share of what the best does.
const NEARLY_AS_GOOD: f64 = 0.9;
/// A further cue is shown if it explains this much more. Below the second number, the charts leave most unexplained.
const LEAST_GAIN: f64 = 0.03;
const MOST_OF_IT: f64 = 0.5;
const MOST_DOTS: usize = 800;
const MOST_SYMBOLS: usize = 12;

/// A cue, and the share of the action's variance that it explains.
type Share<'a> = (&'a Cue, f64);

/// The actions as numbers at each decision: 1 or 0 for each common action, or else each component's value.
struct Actions {
    series: Vec<(String, Vec<f64>)>,
    are_shares: bool,
}

pub fn section(policy: &ModelPolicy, trace: &Trace) -> Result<String> {
    let (problem, source) = (policy.problem(), trace.sample.source);
    let Some(first) = trace.decisions.first() else { return Ok(paragraph("The episodes have no steps.")) };
    if trace.decisions.iter().all(|decision| decision.advised == first.advised) {
        let action = terms::any_action(problem, first.advised.view());
        return Ok(paragraph(&format!("{source} At each of their steps, it takes {action}.")));
    }
    let actions = Actions::new(problem, &trace.decisions);
    let cues = cues::all(policy, trace);
    let alone: Vec<Share> = cues.iter().map(|cue| (cue, actions.explained(&bins(cue, BINS)))).collect();
    let Some((main, share)) = best(&alone) else { return Ok(paragraph(source)) };

    let mut about = format!("“{}” explains {} of how the policy's action varies.", main.name, percent(share));
    let mut drawn = vec![actions.curves(main)];
    // Beside a belief, a reader wants to see the readings that make it.
    let readings: Vec<Share> = alone.into_iter().filter(|(cue, _)| main.is_belief && !cue.is_belief).collect();
    if let Some((reading, own)) = best(&readings)
        && own >= LEAST_GAIN
    {
        about += &format!(" By itself, “{}” explains {}.", reading.name, percent(own));
        drawn.push(actions.curves(reading));
    }
    let main_bins = bins(main, JOINT_BINS);
    let jointly = |cue: &Cue| {
        let pairs = main_bins.iter().zip(bins(cue, JOINT_BINS));
        actions.explained(&Vec::from_iter(pairs.map(|(first, second)| first * (JOINT_BINS + 1) + second)))
    };
    let beside_main: Vec<Share> = cues.iter().map(|cue| (cue, jointly(cue))).collect();
    let pair = best(&beside_main).filter(|&(_, both)| both >= share + LEAST_GAIN);
    if let Some((second, both)) = pair {
        about += &format!(" “{}” and “{}” together explain {}.", main.name, second.name, percent(both));
        drawn.push(actions.scatter(main, second));
    }
    if pair.map_or(share, |(_, both)| both) < MOST_OF_IT {
        about += " So it depends on more than these charts can show.";
    }
    let basis = format!("{source} These figures are over {} of their steps.", trace.decisions.len());
    Ok(paragraph(&about) + &row_of(&drawn)? + &after_symbols(problem, &trace.decisions, &actions) + &paragraph(&basis))
}

/// The first cue that explains about as much as any.
fn best<'a>(shares: &[Share<'a>]) -> Option<Share<'a>> {
    let most = shares.iter().map(|&(_, share)| share).fold(0.0, f64::max);
    shares.iter().copied().find(|&(_, share)| share >= NEARLY_AS_GOOD * most)
}

/// The bin of each value, among `count` of equal width, so that a rare extreme has its own. Unknown values are in one more.
fn bins(cue: &Cue, count: usize) -> Vec<usize> {
    let mut known: Vec<f64> = cue.values.iter().copied().filter(|value| value.is_finite()).collect();
    known.sort_by(f64::total_cmp);
    let tail = (TAIL * known.len() as f64) as usize;
    let Some((low, high)) = known.get(tail).zip(known.iter().nth_back(tail)) else {
        return vec![count; cue.values.len()];
    };
    let bin = |value: &f64| match value.is_finite() {
        true => (((value - low) / (high - low) * count as f64) as usize).min(count - 1),
        false => count,
    };
    cue.values.iter().map(bin).collect()
}

/// The places that have each key.
fn grouped(keys: impl Iterator<Item = usize>) -> BTreeMap<usize, Vec<usize>> {
    let mut groups = BTreeMap::<usize, Vec<usize>>::new();
    keys.enumerate().for_each(|(place, key)| groups.entry(key).or_default().push(place));
    groups
}

fn mean_at(values: &[f64], places: &[usize]) -> f64 {
    mean(places.iter().map(|&place| values[place])).unwrap_or_default()
}

/// The sum of squares about the mean.
fn scatter_at(values: &[f64], places: &[usize]) -> f64 {
    let mean = mean_at(values, places);
    places.iter().map(|&place| (values[place] - mean).powi(2)).sum()
}

impl Actions {
    fn new(problem: &Problem, decisions: &[Decision]) -> Self {
        let of_each = |number: &dyn Fn(&Decision) -> f64| decisions.iter().map(number).collect::<Vec<f64>>();
        if let Some(space) = &problem.real_actions {
            let component = |at: usize| {
                (terms::control(problem, at), of_each(&|decision| space.values_of(decision.advised.view())[at].into()))
            };
            return Self {
                series: (0..space.components().min(MOST_SERIES)).map(component).collect(),
                are_shares: false,
            };
        }

        let mut used = Vec::from_iter(grouped(decisions.iter().map(|decision| decision.advised.index)));
        // Many actions that are numbers, such as the size of an order, read best as one amount.
        let amounts: Option<Vec<f64>> = problem.actions.iter().map(|name| name.parse().ok()).collect();
        if let Some(amounts) = amounts.filter(|_| used.len() > MOST_SERIES) {
            let name = problem.columns.action.first().map_or("action", String::as_str).to_owned();
            return Self {
                series: vec![(name, of_each(&|decision| amounts[decision.advised.index]))],
                are_shares: false,
            };
        }
        used.sort_by_key(|(_, places)| std::cmp::Reverse(places.len()));
        let indicator = |&(action, _): &(usize, Vec<usize>)| {
            (terms::action(problem, action), of_each(&|decision| f64::from(decision.advised.index == action)))
        };
        Self { series: used.iter().take(MOST_SERIES).map(indicator).collect(), are_shares: true }
    }

    /// The share of the variance that is between the `bins`. Components count alike, whatever their units.
    fn explained(&self, bins: &[usize]) -> f64 {
        let (groups, everywhere) = (grouped(bins.iter().copied()), Vec::from_iter(0..bins.len()));
        let (mut within, mut total) = (0.0, 0.0);
        for (_, values) in &self.series {
            let own_total = scatter_at(values, &everywhere);
            let unit = if self.are_shares || own_total == 0.0 { 1.0 } else { own_total };
            within += groups.values().map(|places| scatter_at(values, places)).sum::<f64>() / unit;
            total += own_total / unit;
        }
        let adjustment = (bins.len() - 1) as f64 / (bins.len() - groups.len()) as f64;
        (1.0 - adjustment * within / total).max(0.0)
    }

    fn curves(&self, cue: &Cue) -> Chart {
        let y_label = match (&self.series[..], self.are_shares) {
            (_, true) => "share of steps with the action".to_owned(),
            ([(name, _)], false) => format!("{name}: mean ± standard deviation"),
            _ => "mean action".to_owned(),
        };
        let mut chart = Chart::new("What the policy does", &cue.name, &y_label);
        let mut groups = grouped(bins(cue, BINS).into_iter());
        groups.retain(|&bin, places| bin < BINS && places.len() >= FEWEST);

        for ((name, values), colour) in self.series.iter().zip(PALETTE) {
            let point = |places: &Vec<usize>| (mean_at(&cue.values, places), mean_at(values, places));
            let points: Vec<_> = groups.values().map(point).collect();
            if !self.are_shares && self.series.len() == 1 {
                for (&(x, y), places) in points.iter().zip(groups.values()) {
                    let spread = (scatter_at(values, places) / places.len() as f64).sqrt();
                    chart.add(Mark::Line(vec![(x, y - spread), (x, y + spread)], 1), colour);
                }
            } else {
                chart.legend.push((name.clone(), colour));
            }
            chart.add(Mark::Line(points.clone(), 2), colour);
            chart.add(Mark::Dots(points, 3), colour);
        }
        chart
    }

    /// A dot for each of some decisions, in the colour of its action, or of the first component of that.
    fn scatter(&self, across: &Cue, up: &Cue) -> Chart {
        let mut chart = Chart::new("Its action at each step", &across.name, &up.name);
        let (name, first) = &self.series[0];
        let (low, high) =
            first.iter().fold((f64::MAX, f64::MIN), |(low, high), &value| (low.min(value), high.max(value)));
        let colour = |place: usize| match self.are_shares {
            true => self.series.iter().position(|(_, own)| own[place] == 1.0).map_or(GREY, |rank| PALETTE[rank]),
            false => shade((first[place] - low) / (high - low)),
        };
        let places = (0..first.len()).step_by(first.len().div_ceil(MOST_DOTS));
        let dots = places.map(|place| ((across.values[place], up.values[place]), colour(place)));
        chart.add(Mark::Cloud(dots.filter(|((x, y), _)| x.is_finite() && y.is_finite()).collect()), GREY);

        let level = |share: f64| (format!("{name} {}", significant(low + share * (high - low), 2)), shade(share));
        chart.legend = match self.are_shares {
            true => self.series.iter().map(|(name, _)| name.clone()).zip(PALETTE).collect(),
            false => [0.0, 0.5, 1.0].map(level).into(),
        };
        chart
    }
}

/// A table of the actions after each of the commonest discrete observations.
fn after_symbols(problem: &Problem, decisions: &[Decision], actions: &Actions) -> String {
    let symbol = |decision: &Decision| decision.seen.and_then(|seen| seen.symbol()).unwrap_or(usize::MAX);
    let symbols: Vec<usize> = decisions.iter().map(symbol).collect();
    let mut groups: Vec<_> =
        grouped(symbols.iter().copied()).into_iter().filter(|group| group.0 != usize::MAX).collect();
    if groups.len() < 2 {
        return String::new();
    }
    groups.sort_by_key(|(_, places)| std::cmp::Reverse(places.len()));

    let mut table = Table::new(&["last seen"], 1);
    table.header.extend(actions.series.iter().map(|(name, _)| name.clone()));
    let shown = |mean: f64| if actions.are_shares { percent(mean) } else { significant(mean, 3) };
    for (symbol, places) in groups.iter().take(MOST_SYMBOLS) {
        let cells = actions.series.iter().map(|(_, values)| shown(mean_at(values, places)));
        table.rows.push([terms::symbol(problem, *symbol)].into_iter().chain(cells).collect());
    }
    let share = percent(actions.explained(&symbols));
    paragraph(&format!("The last observation explains {share}. This is what the policy does after the commonest."))
        + &table.html()
}
