//! Writing a model as `.pomdp` text.

use psr_gym_core::TabularModel;
use std::collections::HashSet;

/// The text of `model`, with every number exact. Names that the format cannot hold become numbers.
pub fn write(model: &TabularModel) -> String {
    let problem = model.problem();
    let (states, state_list) = labels(model.states());
    let (actions, action_list) = labels(&problem.actions);
    let (symbols, symbol_list) = labels(problem.observations.names().unwrap_or_default());
    let mut start = vec![0.0; states.len()];
    model.start().iter().for_each(|&(state, p)| start[state] = p);
    let mut text = format!(
        "discount: {}\nvalues: reward\nstates: {state_list}\nactions: {action_list}\nobservations: {symbol_list}\nstart: {}\n",
        decimal(problem.discount),
        start.into_iter().map(decimal).collect::<Vec<_>>().join(" "),
    );
    let mut line = |head: String, value: f64| text.extend([&head, " ", &decimal(value), "\n"]);
    let pairs =
        || actions.iter().enumerate().flat_map(|action| states.iter().enumerate().map(move |state| (action, state)));
    for ((a, action), (s, state)) in pairs() {
        model
            .transitions(a, s)
            .iter()
            .for_each(|&(next, p)| line(format!("T: {action} : {state} : {}", states[next]), p));
    }
    for ((a, action), (s, state)) in pairs() {
        model
            .observations(a, s)
            .iter()
            .for_each(|&(seen, p)| line(format!("O: {action} : {state} : {}", symbols[seen]), p));
    }
    for ((a, action), (s, state)) in pairs() {
        let outcomes =
            |next| model.observations(a, next).iter().map(move |&(seen, _)| (seen, model.reward(a, s, next, seen)));
        let mut rewards = model.transitions(a, s).iter().flat_map(|&(next, _)| outcomes(next)).map(|outcome| outcome.1);
        let usual = rewards.next().unwrap_or(0.0);
        if usual != 0.0 {
            line(format!("R: {action} : {state} : * : *"), usual);
        }
        for &(next, _) in model.transitions(a, s) {
            let first = outcomes(next).next().map_or(usual, |outcome| outcome.1);
            if first != usual {
                line(format!("R: {action} : {state} : {} : *", states[next]), first);
            }
            for (seen, reward) in outcomes(next).filter(|outcome| outcome.1 != first) {
                line(format!("R: {action} : {state} : {} : {}", states[next], symbols[seen]), reward);
            }
        }
    }
    text
}

/// How to refer to each item, and what to declare in the preamble.
fn labels(names: &[String]) -> (Vec<String>, String) {
    let reserved: HashSet<&str> =
        "discount values states actions observations start include exclude t o r uniform identity reset reward cost"
            .split(' ')
            .collect();
    let plain = |name: &String| {
        name.starts_with(char::is_alphabetic)
            && name.chars().all(|character| character.is_alphanumeric() || "-_".contains(character))
            && !reserved.contains(name.to_lowercase().as_str())
    };
    match names.iter().all(plain) {
        true => (names.to_vec(), names.join(" ")),
        false => ((0..names.len()).map(|index| index.to_string()).collect(), names.len().to_string()),
    }
}

/// Other readers take a number without a point for an index, and some know no exponents.
fn decimal(value: f64) -> String {
    if value.fract() == 0.0 { format!("{value:.1}") } else { value.to_string() }
}
