//! An HMM's states: what is seen in each, what it pays, and how long it lasts.

use super::drawing::{Drawing, Node};
use super::lumping::{Lumped, Visits};
use super::symbols::{Reading, Symbols, telling_sensors};
use super::trace::Trace;
use super::{terms, transitions};
use crate::pages::{Table, folded, paragraph, percent, significant, to_precision};
use psr_gym_core::TabularModel;
use std::collections::BTreeMap;

/// So many of the commonest states are described and drawn, and so many more are in folded tables.
const MOST_SHOWN: usize = 10;
const MOST_FOLDED: usize = 90;
const MOST_ACTIONS: usize = 8;
/// A state that is never left within so many steps lasts for good.
const LONGEST_STAY: f64 = 1e6;

struct Portrait {
    state: usize,
    /// Of the steps.
    share: f64,
    /// The likeliest symbols on arriving in it, and what each sensor then reads.
    symbols: Vec<(usize, f64)>,
    readings: Vec<Reading>,
    /// For each step in it, under the actions that were taken there.
    reward: f64,
    chance_of_staying: f64,
}

/// The states in which an episode goes on.
pub fn live(model: &TabularModel) -> impl Iterator<Item = usize> {
    (0..model.states().len()).filter(|&state| {
        let is_only_the_end = |&(symbol, _): &(usize, f64)| model.problem().observations.size() == symbol + 1;
        !(model.is_terminal(state) && model.observations(0, state).iter().all(is_only_the_end))
    })
}

pub fn section(states: &Lumped, trace: &Trace, symbols: &Symbols) -> String {
    let mut portraits = portraits(states, symbols);
    let (count, shown) = (live(&states.model).count(), portraits.len().min(MOST_SHOWN));
    let value = |portrait: &Portrait| states.value(portrait.state);
    portraits[..shown].sort_by(|a, b| value(b).total_cmp(&value(a)));
    let (commonest, rarer) = portraits.split_at(shown);
    let sensors = telling_sensors(&Vec::from_iter(commonest.iter().map(|portrait| portrait.readings.clone())));

    let mut about = "A state is a situation that cannot be seen directly. The best to be in comes first. \
        Its share of the steps, its reward and its length are under the actions of the same episodes as above."
        .to_owned();
    let has_lumps = states.model.states().len() < states.lump_of.len();
    about.extend(
        has_lumps.then_some(" States that are worth about the same, and have about the same future, are shown as one."),
    );
    about.extend(symbols.has_sensors().then_some(" A reading is a mean ± a standard deviation."));
    about.extend((count > shown).then(|| format!(" These are the {shown} commonest of {count} states.")));
    let mut html = paragraph(&about) + &table(states, commonest, &sensors, trace, symbols).html();
    if !symbols.has_sensors() {
        html += &symbols.key(commonest.iter().flat_map(|portrait| &portrait.symbols).map(|&(symbol, _)| symbol));
    }

    let drawn: Vec<usize> = commonest.iter().map(|portrait| portrait.state).collect();
    let moves = transitions::that_matter(states, &drawn);
    if !moves.is_empty() {
        let nodes = commonest.iter().map(|portrait| node(states, portrait, sensors.first(), symbols)).collect();
        html += &paragraph(transitions::EXPLANATION);
        html += &Drawing { nodes, arrows: transitions::arrows(&moves, symbols.problem) }.svg();
        html += &folded("These arrows as a table", &transitions::table(&moves, states, &drawn, symbols.problem).html());
    }
    if !rarer.is_empty() {
        html += &folded(
            &format!("The next {} states", rarer.len()),
            &table(states, rarer, &sensors, trace, symbols).html(),
        );
    }
    html + &folded("What each action does in each state", &effects(states, commonest, symbols).html())
}

/// Those of the commonest states, the commonest first.
fn portraits(states: &Lumped, symbols: &Symbols) -> Vec<Portrait> {
    let (model, visits) = (&*states.model, &states.visits);
    let mut times: Vec<(usize, f64)> = live(model).map(|state| (state, states.time_in(state))).collect();
    let total: f64 = times.iter().map(|&(_, time)| time).sum();
    times.sort_by(|a, b| b.1.total_cmp(&a.1));
    times.truncate(MOST_SHOWN + MOST_FOLDED);

    let arrivals = states.arrivals();
    let portrait = |(state, time): (usize, f64)| {
        let mean = |of_action: &dyn Fn(usize) -> f64| {
            visits.iter().enumerate().map(|(action, own)| own[state] * of_action(action)).sum::<f64>() / time
        };
        let seen = seen_on_arrival(model, state, &arrivals);
        Portrait {
            state,
            share: time / total,
            symbols: symbols.likeliest(seen.iter().copied()),
            readings: symbols.readings(seen.iter().copied()),
            reward: mean(&|action| model.expected_rewards(action)[state]),
            chance_of_staying: mean(&|action| chance_of_staying(model, action, state)),
        }
    };
    times.into_iter().map(portrait).collect()
}

/// The chances of the symbols, over the actions that lead to `state`. There are none if no action does.
fn seen_on_arrival(model: &TabularModel, state: usize, arrivals: &Visits) -> Vec<(usize, f64)> {
    let total: f64 = arrivals.iter().map(|own| own[state]).sum();
    let by_action = |(action, own): (usize, &Vec<f64>)| {
        let share = own[state] / total;
        model.observations(action, state).iter().map(move |&(symbol, chance)| (symbol, share * chance))
    };
    arrivals.iter().enumerate().filter(|_| total > 0.0).flat_map(by_action).collect()
}

fn chance_of_staying(model: &TabularModel, action: usize, state: usize) -> f64 {
    model.transitions(action, state).iter().find(|&&(next, _)| next == state).map_or(0.0, |&(_, chance)| chance)
}

/// The mean of a geometric distribution.
fn length_of_stay(chance_of_staying: f64) -> String {
    match 1.0 / (1.0 - chance_of_staying).max(0.0) {
        steps if steps < LONGEST_STAY => format!("{} steps", significant(steps, 2)),
        _ => "for good".to_owned(),
    }
}

fn table(states: &Lumped, portraits: &[Portrait], sensors: &[usize], trace: &Trace, symbols: &Symbols) -> Table {
    let problem = symbols.problem;
    let mut table = Table::new(&["state"], usize::MAX);
    table.header.extend(sensors.iter().map(|&at| terms::sensor(problem, at)));
    let others = ["seen in it", &format!("{} a step", terms::reward(problem)), "lasts", "share", "the policy takes"];
    table.header.extend(others.map(String::from));

    for portrait in portraits {
        let mut row = vec![states.name(portrait.state)];
        row.extend(sensors.iter().map(|&at| portrait.readings.get(at).map(|own| own.in_words()).unwrap_or_default()));
        row.extend([
            if symbols.has_sensors() { String::new() } else { symbols.in_words(&portrait.symbols) },
            states.reward_in_words(portrait.reward),
            length_of_stay(portrait.chance_of_staying),
            percent(portrait.share),
            usual_advice(states, portrait.state, trace, symbols).unwrap_or_default(),
        ]);
        table.rows.push(row);
    }
    table.without_empty_columns()
}

/// The action that the policy most often chooses while the world is in `state`, and how often.
fn usual_advice(states: &Lumped, state: usize, trace: &Trace, symbols: &Symbols) -> Option<String> {
    let mut times = BTreeMap::<usize, f64>::new();
    for decision in &trace.decisions {
        for (_, chance) in decision.belief.iter().filter(|&&(own, _)| states.lump_of[own] == state) {
            *times.entry(decision.advised.index).or_default() += chance;
        }
    }
    let (&action, most) = times.iter().max_by(|a, b| a.1.total_cmp(b.1))?;
    Some(format!("{} ({})", terms::action(symbols.problem, action), percent(most / times.values().sum::<f64>())))
}

fn node(states: &Lumped, portrait: &Portrait, sensor: Option<&usize>, symbols: &Symbols) -> Node {
    let reading = sensor.and_then(|&at| {
        let Reading { mean, spread } = *portrait.readings.get(at)?;
        Some((terms::sensor(symbols.problem, at), format!(" {}", to_precision(mean, spread))))
    });
    let symbol = || portrait.symbols.first().map(|&(symbol, _)| (symbols.label(symbol), String::new()));
    let name = (states.name(portrait.state), String::new());
    let reward = (terms::reward(symbols.problem).to_owned(), format!(" {}", states.reward_in_words(portrait.reward)));
    Node { lines: [Some(name), reading.or_else(symbol), Some(reward)].into_iter().flatten().collect(), is_start: false }
}

fn effects(states: &Lumped, portraits: &[Portrait], symbols: &Symbols) -> Table {
    let (model, problem) = (&*states.model, symbols.problem);
    // An action that was merged into an earlier one does the same.
    let first_twin = |action: usize| symbols.member.twins.get(action)?.first().map(|twin| twin.0);
    let actions = (0..problem.actions.len()).filter(|&action| first_twin(action).is_none_or(|first| first == action));

    let mut table = Table::new(&["state", "action", terms::reward(problem), "lasts", "seen next"], usize::MAX);
    for &Portrait { state, .. } in portraits {
        for action in actions.clone().take(MOST_ACTIONS) {
            let seen = |&(next, moved): &(usize, f64)| {
                model.observations(action, next).iter().map(move |&(symbol, shown)| (symbol, moved * shown))
            };
            let forecast = symbols.likeliest(model.transitions(action, state).iter().flat_map(seen));
            table.rows.push(vec![
                states.name(state),
                terms::action(problem, action),
                states.reward_in_words(model.expected_rewards(action)[state]),
                length_of_stay(chance_of_staying(model, action, state)),
                if symbols.has_sensors() { String::new() } else { symbols.in_words(&forecast) },
            ]);
        }
    }
    table.without_empty_columns()
}
