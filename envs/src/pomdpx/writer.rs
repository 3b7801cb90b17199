//! Writing a model as POMDPX, with one variable for the visible part of the state and one for the hidden part.

use crate::xml;
use psr_gym_core::{Distribution, TabularModel};
use std::collections::HashSet;

type Row = Vec<(usize, f64)>;

/// The text of `model`, with every number exact. A name that is not one word is changed.
pub fn write(model: &TabularModel) -> String {
    let mut file = File::new(model);
    file.text += "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<pomdpx version=\"1.0\" ";
    file.text +=
        "xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\" xsi:noNamespaceSchemaLocation=\"pomdpx.xsd\">\n";
    file.text += &format!("<Discount>{}</Discount>\n", model.problem().discount);
    file.section("Variable", File::variables);
    file.section("InitialStateBelief", File::start);
    file.section("StateTransitionFunction", File::transitions);
    file.section("ObsFunction", File::observations);
    file.section("RewardFunction", File::rewards);
    file.text + "</pomdpx>\n"
}

/// A variable that the model lacks has one empty name, and so leaves no trace in a line of words.
struct File<'a> {
    model: &'a TabularModel,
    actions: Vec<String>,
    visible: Vec<String>,
    hidden: Vec<String>,
    signals: Vec<String>,
    text: String,
}

impl<'a> File<'a> {
    fn new(model: &'a TabularModel) -> Self {
        let (problem, none) = (model.problem(), vec![String::new()]);
        let (visible, hidden, signals) = match model.factors() {
            Some(factors) if factors.hidden == none => (labels(&factors.visible), none, labels(&factors.signals)),
            Some(factors) => (labels(&factors.visible), labels(&factors.hidden), labels(&factors.signals)),
            None => (none, labels(model.states()), labels(problem.observations.names().unwrap_or_default())),
        };
        Self { model, actions: labels(&problem.actions), visible, hidden, signals, text: String::new() }
    }

    fn variables(&mut self) {
        for (name, values) in [("visible", &self.visible), ("hidden", &self.hidden)] {
            if exists(values) {
                let attributes =
                    format!("vnamePrev=\"{name}_0\" vnameCurr=\"{name}_1\" fullyObs=\"{}\"", name == "visible");
                self.text +=
                    &format!("<StateVar {attributes}><ValueEnum>{}</ValueEnum></StateVar>\n", values.join(" "));
            }
        }
        for (tag, name, values) in [("ObsVar", "observation", &self.signals), ("ActionVar", "action", &self.actions)] {
            self.text += &format!("<{tag} vname=\"{name}\"><ValueEnum>{}</ValueEnum></{tag}>\n", values.join(" "));
        }
        self.text += "<RewardVar vname=\"reward\"/>\n";
    }

    fn start(&mut self) {
        let (visible, hidden_given) = self.split(self.model.start());
        if exists(&self.visible) {
            self.function("visible_0", "null", |file| file.entry("-", &dense(&visible, file.visible.len())));
        }
        if !exists(&self.hidden) {
            return;
        }
        // Some readers allow a start no parents, so it has one only if it must.
        let is_independent = hidden_given.iter().all(|row| is_close(row, &hidden_given[0]));
        self.function("hidden_0", if is_independent { "null" } else { "visible_0" }, |file| {
            if is_independent {
                return file.entry("-", &dense(&hidden_given[0], file.hidden.len()));
            }
            // Some readers add up a start's entries, so none may replace another.
            for seen in 0..file.visible.len() {
                let row = &hidden_given[visible.binary_search_by_key(&seen, |entry| entry.0).unwrap_or(0)];
                file.entry(&format!("{} -", file.visible[seen]), &dense(row, file.hidden.len()));
            }
        });
    }

    fn transitions(&mut self) {
        let (model, parents) = (self.model, format!("action {}", self.state_variables(0)));
        let split = |file: &Self, action, state| file.split(model.transitions(action, state));
        if exists(&self.visible) {
            let names = self.visible.clone();
            self.function("visible_1", &parents, |file| file.rows(&names, "", false, |file, a, s| split(file, a, s).0));
        }
        if !exists(&self.hidden) {
            return;
        }

        let is_independent = self.pairs().all(|(action, state)| {
            let (_, hidden_given) = split(self, action, state);
            hidden_given.iter().all(|row| is_close(row, &hidden_given[0]))
        });
        let (names, last_parent) = (self.hidden.clone(), if is_independent { "" } else { "visible_1" });
        self.function("hidden_1", &format!("{parents} {last_parent}"), |file| {
            file.rows(&names, if is_independent { "" } else { "*" }, true, |file, a, s| {
                split(file, a, s).1.swap_remove(0)
            });
            // What holds for the first visible value has been written for all. The others replace it.
            for (action, state) in file.pairs().filter(|_| !is_independent) {
                let (visible, hidden_given) = split(file, action, state);
                for (&(seen, _), row) in visible.iter().zip(&hidden_given).skip(1) {
                    let given = format!("{} {} {}", file.actions[action], file.state(state), file.visible[seen]);
                    file.entry(&format!("{given} *"), "0");
                    file.cells(&given, row, &names);
                }
            }
        });
    }

    fn observations(&mut self) {
        let (model, names) = (self.model, self.signals.clone());
        let signal =
            |&(seen, chance): &(usize, f64)| (model.factors().map_or(seen, |factors| factors.signal(seen)), chance);
        self.function("observation", &format!("action {}", self.state_variables(1)), |file| {
            file.rows(&names, "", false, |_, action, next| {
                model.observations(action, next).iter().map(signal).collect()
            });
        });
    }

    /// A reward has the next state and the observation as parents only if it depends on them.
    fn rewards(&mut self) {
        let model = self.model;
        let outcomes = |action, state| {
            let sights = move |&(next, _): &(usize, f64)| {
                model.observations(action, next).iter().map(move |seen| (next, seen.0))
            };
            model
                .transitions(action, state)
                .iter()
                .flat_map(sights)
                .map(move |(next, seen)| (next, seen, model.reward(action, state, next, seen)))
        };
        let differ = |(action, state), with_same_next: bool| {
            let mut neighbours = outcomes(action, state).zip(outcomes(action, state).skip(1));
            neighbours.any(|(first, second)| first.2 != second.2 && (first.0 == second.0) == with_same_next)
        };
        let uses_signal = self.pairs().any(|pair| differ(pair, true));
        let uses_next = uses_signal || self.pairs().any(|pair| differ(pair, false));

        let mut parents = format!("action {}", self.state_variables(0));
        parents.extend(uses_next.then(|| format!(" {}", self.state_variables(1))));
        parents.extend(uses_signal.then_some(" observation"));
        self.function("reward", &parents, |file| {
            // No table may be empty.
            file.entry(&vec!["*"; parents.split_whitespace().count()].join(" "), "0");
            if !uses_next {
                let reward = |action, state| outcomes(action, state).next().map_or(0.0, |outcome| outcome.2);
                return file.plain_rewards(reward);
            }
            for (action, state) in file.pairs() {
                let mut last_next = None;
                for (next, seen, reward) in outcomes(action, state).filter(|outcome| outcome.2 != 0.0) {
                    let signal = &file.signals[model.factors().map_or(seen, |factors| factors.signal(seen))];
                    let instance = format!("{} {} {}", file.actions[action], file.state(state), file.state(next));
                    if uses_signal {
                        file.entry(&format!("{instance} {signal}"), &reward.to_string());
                    } else if last_next.replace(next) != Some(next) {
                        file.entry(&instance, &reward.to_string());
                    }
                }
            }
        });
    }

    fn plain_rewards(&mut self, reward: impl Fn(usize, usize) -> f64) {
        for (action, first) in self.groups() {
            let rewards: Vec<f64> = (first..first + self.hidden.len()).map(|state| reward(action, state)).collect();
            if rewards.iter().any(|&reward| reward != rewards[0]) {
                self.entry(&self.group(action, first, "-"), &numbers(rewards));
            } else if rewards[0] != 0.0 {
                self.entry(&self.group(action, first, "*"), &rewards[0].to_string());
            }
        }
    }

    /// The entries for `row(action, state)`, over the values `names`. `last` stands for any parent after the state.
    /// Some readers know `identity` only where the values are those of a state, so it is kept for the `hidden` one.
    fn rows(&mut self, names: &[String], last: &str, hidden: bool, row: impl Fn(&Self, usize, usize) -> Row) {
        for (action, first) in self.groups() {
            let rows: Vec<_> = (first..first + self.hidden.len()).map(|state| row(self, action, state)).collect();
            let given = |file: &Self, hidden: &str| format!("{} {last}", file.group(action, first, hidden));
            let is_identity = hidden && rows.iter().zip(0..).all(|(row, at)| row == &[(at, 1.0)]);
            let is_dense = 4 * rows.iter().map(Vec::len).sum::<usize>() >= rows.len() * names.len();

            if rows.iter().all(|row| *row == rows[0]) {
                self.cells(&given(self, "*"), &rows[0], names);
            } else if is_identity {
                self.entry(&format!("{} -", given(self, "-")), "identity");
            } else if is_dense {
                let lines: Vec<String> = rows.iter().map(|row| dense(row, names.len())).collect();
                self.entry(&format!("{} -", given(self, "-")), &lines.join("\n"));
            } else {
                (0..rows.len()).for_each(|at| self.cells(&given(self, &self.hidden[at]), &rows[at], names));
            }
        }
    }

    fn cells(&mut self, given: &str, row: &Distribution, names: &[String]) {
        row.iter().for_each(|&(at, chance)| self.entry(&format!("{given} {}", names[at]), &chance.to_string()));
    }

    fn entry(&mut self, instance: &str, numbers: &str) {
        let instance = instance.split_whitespace().collect::<Vec<_>>().join(" ");
        self.text += &format!("<Entry><Instance>{instance}</Instance><ProbTable>{numbers}</ProbTable></Entry>\n");
    }

    fn function(&mut self, variable: &str, parents: &str, entries: impl FnOnce(&mut Self)) {
        let (tag, before) = (if variable == "reward" { "Func" } else { "CondProb" }, std::mem::take(&mut self.text));
        entries(self);
        let entries = std::mem::replace(&mut self.text, before);
        self.text +=
            &format!("<{tag}><Var>{variable}</Var><Parent>{}</Parent><Parameter type=\"TBL\">\n", parents.trim());
        self.text += &if tag == "Func" { entries.replace("ProbTable>", "ValueTable>") } else { entries };
        self.text += &format!("</Parameter></{tag}>\n");
    }

    fn section(&mut self, tag: &str, content: fn(&mut Self)) {
        self.text += &format!("<{tag}>\n");
        content(self);
        self.text += &format!("</{tag}>\n");
    }

    /// A distribution of states as that of the visible part, and for each of its values that of the hidden part.
    fn split(&self, states: &Distribution) -> (Row, Vec<Row>) {
        let size = self.hidden.len();
        let part = |same: &Distribution| {
            let total = if same.len() == states.len() { 1.0 } else { same.iter().map(|entry| entry.1).sum() };
            ((same[0].0 / size, total), same.iter().map(|&(state, chance)| (state % size, chance / total)).collect())
        };
        states.chunk_by(|first, second| first.0 / size == second.0 / size).map(part).unzip()
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let states = self.model.states().len();
        (0..self.actions.len()).flat_map(move |action| (0..states).map(move |state| (action, state)))
    }

    /// Each action, with the first state of each visible value.
    fn groups(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        self.pairs().step_by(self.hidden.len())
    }

    /// An action and a visible value, followed by `hidden`.
    fn group(&self, action: usize, state: usize, hidden: &str) -> String {
        let hidden = if exists(&self.hidden) { hidden } else { "" };
        format!("{} {} {hidden}", self.actions[action], self.visible[state / self.hidden.len()])
    }

    fn state(&self, state: usize) -> String {
        format!("{} {}", self.visible[state / self.hidden.len()], self.hidden[state % self.hidden.len()])
    }

    /// Their names before a step, for 0, or after it.
    fn state_variables(&self, time: usize) -> String {
        let present = [("visible", &self.visible), ("hidden", &self.hidden)].into_iter().filter(|part| exists(part.1));
        present.map(|(name, _)| format!("{name}_{time}")).collect::<Vec<_>>().join(" ")
    }
}

fn exists(values: &[String]) -> bool {
    values != [""]
}

/// Whether two rows differ only by the rounding of a division.
fn is_close(first: &Distribution, second: &Distribution) -> bool {
    first.len() == second.len() && first.iter().zip(second).all(|(a, b)| a.0 == b.0 && (a.1 - b.1).abs() <= 1e-14 * a.1)
}

fn dense(row: &Distribution, size: usize) -> String {
    let mut values = vec![0.0; size];
    row.iter().for_each(|&(at, chance)| values[at] = chance);
    numbers(values)
}

fn numbers(values: Vec<f64>) -> String {
    values.iter().map(f64::to_string).collect::<Vec<_>>().join(" ")
}

/// Each name as one word that is no wildcard.
fn labels(names: &[String]) -> Vec<String> {
    let is_space = |character: char| character.is_whitespace() || character.is_control();
    let is_word = |name: &str| !["", "*", "-", "null"].contains(&name) && !name.contains(is_space);
    let mut taken: HashSet<String> = names.iter().filter(|name| is_word(name)).cloned().collect();
    let mut label = |name: &String| {
        let mut word = name.replace(is_space, "_");
        if !is_word(name) {
            while !(is_word(&word) && taken.insert(word.clone())) {
                word.push('_');
            }
        }
        xml::escape(&word).into_owned()
    };
    names.iter().map(&mut label).collect()
}
