//! Deciding what each column means, from the names alone. Every file format shares this.

use crate::cells;
use crate::options::{Assignments, Role, names_in};
use crate::table::wide_refusal;
use crate::vocabulary::{self, Form, Meaning};
use psr_gym_core::text;
use std::collections::{BTreeMap, HashMap, HashSet};

/// The columns of each role, as indices into a file's names.
#[derive(Clone, Debug, Default)]
pub struct Roles {
    columns: BTreeMap<Role, Vec<usize>>,
    /// The roles that the user set.
    given: Vec<Role>,
}

impl Roles {
    /// Gives the columns that the user named their roles, and the others those that their names imply.
    pub fn assign(names: &[String], given: &Assignments) -> Result<Self, String> {
        let mut roles = Self::default();
        for (role, list) in given {
            roles.columns.insert(*role, find_columns(names, list)?);
            roles.given.push(*role);
        }

        let mut suggested = roles.suggestions(names);
        for role in Role::ALL.into_iter().filter(|role| !roles.given.contains(role)) {
            let candidates = suggested.remove(&role).unwrap_or_default();
            let columns = match role {
                Role::Episode | Role::Terminated | Role::Truncated => candidates.iter().map(|found| found.0).collect(),
                _ => best_of(candidates, names, role)?,
            };
            roles.columns.insert(role, columns);
        }
        roles.separate_done_from_terminated(names);
        roles.pair_next_observations(names)?;
        check_not_wide(names, &roles)?;
        roles.check(names)?;
        Ok(roles)
    }

    pub fn of(&self, role: Role) -> &[usize] {
        self.columns.get(&role).map_or(&[], Vec::as_slice)
    }

    pub fn has(&self, role: Role) -> bool {
        !self.of(role).is_empty()
    }

    pub fn is_given(&self, role: Role) -> bool {
        self.given.contains(&role)
    }

    pub fn add(&mut self, role: Role, column: usize) {
        self.columns.entry(role).or_default().push(column);
    }

    /// Takes a role from a column whose values do not bear out its name.
    pub fn remove(&mut self, role: Role, column: usize) {
        self.columns.entry(role).or_default().retain(|&other| other != column);
    }

    /// Every column that has a role.
    pub fn used(&self) -> HashSet<usize> {
        self.columns.values().flatten().copied().collect()
    }

    /// For each role, the columns whose names suggest it and that the user has not given another.
    fn suggestions(&self, names: &[String]) -> BTreeMap<Role, Vec<(usize, Meaning)>> {
        let taken = self.used();
        let meanings: Vec<_> = (0..names.len())
            .filter(|column| !taken.contains(column))
            .filter_map(|column| Some((column, vocabulary::meaning(&names[column])?)))
            .collect();
        let best_action =
            meanings.iter().filter(|found| found.1.role == Role::Action).map(|found| found.1.rank.0).min();
        let uses_letters = best_action == Some(Form::Letter) && !self.is_given(Role::Action);
        let mut suggested: BTreeMap<Role, Vec<_>> = BTreeMap::new();
        for found in meanings.into_iter().filter(|found| uses_letters || found.1.rank.0 != Form::Letter) {
            suggested.entry(found.1.role).or_default().push(found);
        }
        suggested
    }

    /// Beside `terminated`, what `done` adds is the episodes that were cut.
    fn separate_done_from_terminated(&mut self, names: &[String]) {
        let (either, exact): (Vec<usize>, Vec<usize>) =
            self.of(Role::Terminated).iter().partition(|&&column| vocabulary::marks_either_end(&names[column]));
        if !exact.is_empty() && !self.is_given(Role::Terminated) {
            self.columns.insert(Role::Terminated, exact);
            either.into_iter().for_each(|column| self.add(Role::Truncated, column));
        }
    }

    /// Finds the column that holds the next value of each observation column.
    fn pair_next_observations(&mut self, names: &[String]) -> Result<(), String> {
        if self.is_given(Role::NextObservation) {
            return Ok(());
        }
        let used = self.used();
        let free = (0..names.len()).filter(|column| !used.contains(column));
        let nexts: Vec<(String, usize)> =
            free.filter_map(|column| Some((vocabulary::present_of(&names[column])?, column))).collect();
        let by_subject: HashMap<&String, usize> = nexts.iter().map(|(subject, column)| (subject, *column)).collect();
        let next_of = |&column: &usize| by_subject.get(&vocabulary::subject_of(&names[column])).copied();
        let mut paired: Vec<usize> = self.of(Role::Observation).iter().filter_map(next_of).collect();

        if paired.is_empty() {
            // `next_state` goes with `observation`, unless the file has a `state` of its own.
            let subjects: HashSet<String> = names.iter().map(|name| vocabulary::subject_of(name)).collect();
            let orphans = nexts.into_iter().filter(|(subject, _)| !subjects.contains(subject));
            let candidates = orphans.filter_map(|(subject, column)| Some((column, vocabulary::meaning(&subject)?)));
            let candidates = candidates.filter(|found| found.1.role == Role::Observation).collect();
            paired = best_of(candidates, names, Role::NextObservation)?;
        }
        self.columns.insert(Role::NextObservation, paired);
        Ok(())
    }

    /// Refuses roles that cannot make a log.
    pub fn check(&self, names: &[String]) -> Result<(), String> {
        let found = || format!("found `{}`", names.join(", ").chars().take(120).collect::<String>());
        let [present, next] = [Role::Observation, Role::NextObservation].map(|role| self.of(role).len());
        // A log may have no actions, but rewards are a sign of some, and so is a row of numbers in place of names.
        let is_data = !self.is_given(Role::Observation) && names.iter().any(|name| cells::number(name).is_some());
        let is_series = present + next > 0 && !self.has(Role::Reward) && !is_data;
        if !self.has(Role::Action) && !self.is_given(Role::Action) && !is_series {
            let fix = "name one `action`, or say which it is with `--columns action=NAME`. \
                       If the log has none, add `--columns action=,observation=NAME`";
            return Err(format!("there is no header, or no column of actions: {}; {fix}", found()));
        }
        if present + next == 0 && !self.has(Role::Reward) {
            let fix = "name one `observation`, or say which it is with `--columns observation=NAME`";
            return Err(format!("there is no column of observations or rewards: {}; {fix}", found()));
        }
        if present > 0 && next > 0 && present != next {
            let fix = "list them in the same order with `--columns observation=A+B,next_observation=C+D`";
            return Err(format!("the observation has {present} columns and the next observation {next}; {fix}"));
        }
        if self.of(Role::Reward).len() > 1 {
            return Err("`reward` takes one column; add the others to it first".to_owned());
        }
        if self.of(Role::Propensity).len() > 1 {
            return Err("`propensity` takes one column; give the chance of the action that was taken".to_owned());
        }
        Ok(())
    }
}

/// The columns that a list such as `subject+block` names.
fn find_columns(names: &[String], list: &str) -> Result<Vec<usize>, String> {
    if let Some(column) = names.iter().position(|name| name == list && !list.is_empty()) {
        return Ok(vec![column]);
    }
    let mut columns = Vec::new();
    for wanted in names_in(list).iter().filter(|wanted| !wanted.is_empty()) {
        let exact = names.iter().position(|name| name == wanted);
        let loose = || names.iter().position(|name| vocabulary::plain(name) == vocabulary::plain(wanted));
        let Some(column) = exact.or_else(loose) else {
            let hint = text::suggestion(wanted, names.iter().map(String::as_str));
            return Err(format!("`--columns` names `{wanted}`, and there is no such column; {hint}"));
        };
        if columns.contains(&column) {
            return Err(format!("`--columns` names `{wanted}` twice for one role; remove one"));
        }
        columns.push(column);
    }
    Ok(columns)
}

/// The candidate with the most usual name, or all the components that share that name, in order.
fn best_of(mut candidates: Vec<(usize, Meaning)>, names: &[String], role: Role) -> Result<Vec<usize>, String> {
    // `observation_0` is a better sign of an observation than `state`, which may be hidden from the agent.
    if role == Role::Observation && candidates.iter().any(|found| is_plainly_observation(found, names)) {
        candidates.retain(|found| is_plainly_observation(found, names));
    }
    let Some(best) = candidates.iter().map(|found| found.1.rank).min() else { return Ok(Vec::new()) };
    candidates.retain(|found| found.1.rank == best);
    candidates.sort_by_key(|found| found.1.number);

    for pair in candidates.windows(2).filter(|_| best.0 != Form::Named) {
        let (first, second, role) = (&names[pair[0].0], &names[pair[1].0], role.name());
        match pair[0].1.number.zip(pair[1].1.number) {
            Some((low, high)) if high - low == 1 => {}
            Some((low, high)) if high > low => {
                return Err(format!("a column is missing between `{first}` and `{second}`; number them without gaps"));
            }
            _ => return Err(format!("two columns are named `{second}`; remove one, or use `--columns {role}=NAME`")),
        }
    }
    Ok(candidates.into_iter().map(|found| found.0).collect())
}

fn is_plainly_observation((column, meaning): &(usize, Meaning), names: &[String]) -> bool {
    meaning.rank.0 != Form::Named && vocabulary::is_observation(&names[*column])
}

/// Refuses names such as `choice_1, reward_1, choice_2, reward_2`.
fn check_not_wide(names: &[String], roles: &Roles) -> Result<(), String> {
    let for_each_step = |role| {
        let mut found = names.iter().filter(|name| vocabulary::role_at_one_step(name) == Some(role));
        found.next().zip(found.next()).filter(|_| !roles.is_given(role))
    };
    let actions = for_each_step(Role::Action).filter(|_| roles.of(Role::Action).len() != 1);
    let rewards = for_each_step(Role::Reward).filter(|_| !roles.has(Role::Reward));
    // An action of several parts has numbered columns too, but then its step has one reward.
    match actions.filter(|_| rewards.is_some() || !roles.has(Role::Action)) {
        Some((first, second)) => Err(wide_refusal(&format!("it has the columns `{first}`, `{second}`, …"))),
        None => Ok(()),
    }
}
