//! An HMM's states: a graph of where actions lead, and a table of what each state predicts.

use super::drawing::{Arrow, Drawing, Node};
use super::sights::Sights;
use crate::pages::{Table, paragraph, percent, rounded};
use psr_gym_core::{Problem, TabularModel};
use psr_gym_planning::model::{Belief, Hmm};
use psr_gym_planning::policy::Member;
use std::collections::BTreeMap;

const MOST_DRAWN: usize = 16;
const MOST_ROWS: usize = 100;
const MOST_ACTIONS: usize = 12;
/// An arrow needs this chance, and above the second it shows none.
const FAINTEST_ARROW: f64 = 0.15;
const SURE: f64 = 0.95;
const MOST_ARROWS: usize = 40;
/// A state's share of the time is over so many steps of random actions.
const STEPS: usize = 30;

/// The states in which an episode goes on.
pub fn live(hmm: &Hmm) -> impl Iterator<Item = usize> {
    (0..hmm.model.states().len()).filter(|&state| {
        let is_only_the_end = |&(symbol, _): &(usize, f64)| hmm.model.problem().observations.size() == symbol + 1;
        !(hmm.model.is_terminal(state) && hmm.model.observations(0, state).iter().all(is_only_the_end))
    })
}

pub fn section(hmm: &Hmm, member: &Member, problem: &Problem, sights: &Sights) -> String {
    let (model, (shares, arrivals)) = (&hmm.model, visits(&hmm.model));
    let mut states: Vec<usize> = live(hmm).collect();
    let (count, total) = (states.len(), states.iter().map(|&state| shares[state]).sum::<f64>());
    states.sort_by(|&a, &b| shares[b].total_cmp(&shares[a]));
    states.truncate(MOST_ROWS);
    // An action that was merged into an earlier one predicts the same.
    let is_first_twin =
        |&action: &usize| member.twins.get(action).and_then(|twins| twins.first()).is_none_or(|twin| twin.0 == action);
    let actions: Vec<usize> = (0..problem.actions.len()).filter(is_first_twin).take(MOST_ACTIONS).collect();
    let shown: Vec<_> =
        states.iter().map(|&state| sights.likeliest(on_arrival(model, state, &arrivals).into_iter())).collect();

    let mut table = Table::new(&["state", "time", "seen on arriving", "plan, if sure"], usize::MAX);
    table.header.extend(actions.iter().map(|&action| format!("after {}", problem.actions[action])));
    for (&state, shown) in states.iter().zip(&shown) {
        let planned = member.vectors.action(member.vectors.best_at(&Belief::sparse([(state, 1.0)]), 0).0);
        let mut row = vec![
            format!("s{state}"),
            percent(shares[state] / total),
            sights.in_words(shown),
            problem.actions[planned].clone(),
        ];
        row.extend(actions.iter().map(|&action| {
            let seen = sights.in_words(&sights.likeliest(forecast(model, action, state)));
            let reward = rounded(model.expected_rewards(action)[state]);
            if reward == rounded(0.0) { seen } else { format!("{seen}; reward {reward}") }
        }));
        table.rows.push(row);
    }

    let drawn = &states[..count.min(MOST_DRAWN)];
    let node = |(&state, shown): (&usize, &Vec<(usize, f64)>)| {
        let sight = shown.first().map(|&(symbol, _)| sights.label(symbol));
        Node { lines: [format!("s{state}")].into_iter().chain(sight).collect(), is_start: false }
    };
    let drawing = Drawing {
        nodes: drawn.iter().zip(&shown).map(node).collect(),
        arrows: arrows(model, drawn, &actions, problem),
    };
    let mut about = "A state is a situation that the agent cannot see directly. Each is labelled with what is most often seen on arriving in it. \
        An arrow is an action's likely effect, with its chance unless that is nearly sure; staying put is not drawn.".to_owned();
    about.extend(
        (count > drawn.len()).then(|| format!(" Only the {} commonest of {count} states are drawn.", drawn.len())),
    );
    let mut caption =
        format!("What each state predicts. Its share of the time is over {STEPS} steps of random actions.");
    caption.extend(
        (count > states.len() || actions.len() == MOST_ACTIONS)
            .then(|| format!(" At most {MOST_ROWS} states and {MOST_ACTIONS} actions are listed.")),
    );

    let gallery = sights.gallery(shown.iter().flatten().map(|seen| seen.0));
    [paragraph(&about), drawing.svg(), paragraph(&caption), table.html(), gallery].concat()
}

/// Under random actions: the visits to each state, and `[actions, states]` the arrivals in each.
fn visits(model: &TabularModel) -> (Vec<f64>, Vec<Vec<f64>>) {
    let (states, actions) = (model.states().len(), model.problem().actions.len());
    let (mut visits, mut arrivals) = (vec![0.0; states], vec![vec![0.0; states]; actions]);
    let mut present = Belief::sparse(model.start().iter().copied()).to_dense(states);
    for _ in 0..STEPS {
        let before = std::mem::replace(&mut present, vec![0.0; states]);
        for (state, mass) in before.into_iter().enumerate().filter(|entry| entry.1 > 0.0) {
            visits[state] += mass;
            for (action, arrivals) in arrivals.iter_mut().enumerate() {
                for &(next, chance) in model.transitions(action, state) {
                    arrivals[next] += mass * chance;
                    present[next] += mass * chance / actions as f64;
                }
            }
        }
    }
    (visits, arrivals)
}

/// The chances of the symbols, over the actions that lead to `state`. There are none if no action does.
fn on_arrival(model: &TabularModel, state: usize, arrivals: &[Vec<f64>]) -> Vec<(usize, f64)> {
    let total: f64 = arrivals.iter().map(|own| own[state]).sum();
    let by_action = |(action, own): (usize, &Vec<f64>)| {
        let share = own[state] / total;
        model.observations(action, state).iter().map(move |&(symbol, chance)| (symbol, share * chance))
    };
    arrivals.iter().enumerate().filter(|_| total > 0.0).flat_map(by_action).collect()
}

fn forecast(model: &TabularModel, action: usize, state: usize) -> impl Iterator<Item = (usize, f64)> {
    let seen = move |&(next, moved): &(usize, f64)| {
        model.observations(action, next).iter().map(move |&(symbol, shown)| (symbol, moved * shown))
    };
    model.transitions(action, state).iter().flat_map(seen)
}

/// The likeliest moves among the `drawn` states.
fn arrows(model: &TabularModel, drawn: &[usize], actions: &[usize], problem: &Problem) -> Vec<Arrow> {
    let mut moves = BTreeMap::<(usize, usize), (f64, Vec<String>)>::new();
    for (from, &state) in drawn.iter().enumerate() {
        for &action in actions {
            for &(next, chance) in
                model.transitions(action, state).iter().filter(|next| next.1 >= FAINTEST_ARROW && next.0 != state)
            {
                let Some(to) = drawn.iter().position(|&other| other == next) else { continue };
                let (name, (strongest, lines)) = (&problem.actions[action], moves.entry((from, to)).or_default());
                lines.push(if chance < SURE { format!("{name} {}", percent(chance)) } else { name.clone() });
                *strongest = strongest.max(chance);
            }
        }
    }
    let mut moves = Vec::from_iter(moves);
    moves.sort_by(|a, b| b.1.0.total_cmp(&a.1.0));
    moves.into_iter().take(MOST_ARROWS).map(|((from, to), (_, lines))| Arrow { from, to, lines }).collect()
}
