//! Writing a model as `.pomdp` text.

use psr_gym_core::TabularModel;
use std::collections::HashSet;

const RESERVED: &str =
    "discount values states actions observations start include exclude uniform identity reset reward cost";

/// The text of `model`, with every number exact. A name that pomdp-solve could not read is replaced, and a comment says so.
pub fn write(model: &TabularModel) -> String {
    let problem = model.problem();
    let mut text = String::new();
    let (states, state_list) = labels(model.states(), "state", &mut text);
    let (actions, action_list) = labels(&problem.actions, "action", &mut text);
    let (symbols, symbol_list) = labels(problem.observations.names().unwrap_or_default(), "observation", &mut text);
    let mut start = vec![0.0; states.len()];
    model.start().iter().for_each(|&(state, p)| start[state] = p);
    text += &format!(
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

/// How to refer to each item, and what to declare in the preamble. Each new name gets a line in `comments`.
fn labels(names: &[String], kind: &str, comments: &mut String) -> (Vec<String>, String) {
    if names.iter().enumerate().all(|(index, name)| *name == index.to_string()) {
        return (names.to_vec(), names.len().to_string());
    }
    let mut taken: HashSet<String> = names.iter().filter(|name| is_legal(name)).cloned().collect();
    let mut label = |(index, name): (usize, &String)| {
        if is_legal(name) {
            return name.clone();
        }
        let mut new = deunicode::deunicode(name).replace(|character| !is_name_character(character), "_");
        if !is_legal(&new) {
            new.insert_str(0, &format!("{}_", &kind[..1]));
        }
        while !taken.insert(new.clone()) {
            new += &format!("_{index}");
        }
        *comments += &format!("# {kind} {index}, {new}, is {name:?}\n");
        new
    };
    let labels: Vec<String> = names.iter().enumerate().map(&mut label).collect();
    let list = labels.join(" ");
    (labels, list)
}

fn is_legal(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.chars().all(is_name_character)
        && !["T", "O", "R"].contains(&name)
        && !RESERVED.split(' ').any(|word| word.eq_ignore_ascii_case(name))
}

fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || "-_".contains(character)
}

/// Other readers take a number without a point for an index, and some know no exponents.
fn decimal(value: f64) -> String {
    if value.fract() == 0.0 { format!("{value:.1}") } else { value.to_string() }
}
