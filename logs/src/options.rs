//! What a user can say about a log, where its column names do not say it.

use psr_gym_core::{Error, Result, text};

/// Whether the observation in a row of a log came before that row's action, or after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Layout {
    /// The agent saw the observation, and then acted.
    Before,
    /// The agent acted, and then saw the observation.
    After,
}

/// What the last row of an episode is, where no column says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Ends {
    /// The task is over, and no more reward can follow.
    Terminal,
    /// The record stops, and the task could have gone on.
    Cut,
}

/// What to do with rows that seem to be no steps: totals, and the fillers that a vector environment gives after an end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum ExtraRows {
    /// Leave them out.
    Drop,
    /// Read them as steps.
    Keep,
}

/// What a log's actions are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum ActionKind {
    /// Names, even if they are numbers.
    Discrete,
    /// Real values, even if they are few.
    Real,
}

/// How to read a log. What is left empty is decided from the file.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The roles of columns, such as `action=choice,episode=subject+block`.
    pub columns: String,
    /// Whether a row's observation came before its action.
    pub layout: Option<Layout>,
    /// The names that the codes 0, 1, … stand for, such as `action=run+fix`. A backslash makes `+`, `,` or `=` part of a name.
    pub names: String,
    /// The cells that mean no value, such as `-999,action=-1`. If it is given, even empty, no others are suspected.
    pub missing: Option<String>,
    /// What the last row of an episode is, where no column says.
    pub ends: Option<Ends>,
    /// What to do with rows that seem to be no steps. Unless it is given, they are left out with a warning.
    pub extra_rows: Option<ExtraRows>,
    /// Whether actions are names or real values.
    pub actions: Option<ActionKind>,
}

/// What a column means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    Episode,
    Step,
    Action,
    Observation,
    NextObservation,
    Reward,
    Terminated,
    Truncated,
    /// Marks the first row of each episode.
    EpisodeStart,
    /// The chance that the policy behind the log gave the row's action.
    Propensity,
}

impl Role {
    pub const ALL: [Self; 10] = [
        Self::Episode,
        Self::Step,
        Self::Action,
        Self::Observation,
        Self::NextObservation,
        Self::Reward,
        Self::Terminated,
        Self::Truncated,
        Self::EpisodeStart,
        Self::Propensity,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Episode => "episode",
            Self::Step => "step",
            Self::Action => "action",
            Self::Observation => "observation",
            Self::NextObservation => "next_observation",
            Self::Reward => "reward",
            Self::Terminated => "terminated",
            Self::Truncated => "truncated",
            Self::EpisodeStart => "episode_start",
            Self::Propensity => "propensity",
        }
    }
}

/// The text after each `ROLE=` of [`ReadOptions::columns`] or [`ReadOptions::names`].
pub(crate) type Assignments = Vec<(Role, String)>;

impl ReadOptions {
    pub(crate) fn given_columns(&self) -> Result<Assignments> {
        assignments("--columns", &self.columns, &Role::ALL)
    }

    pub(crate) fn given_names(&self, role: Role) -> Result<Option<Vec<String>>> {
        let all = assignments("--names", &self.names, &[Role::Action, Role::Observation])?;
        let Some((_, list)) = all.into_iter().find(|given| given.0 == role) else { return Ok(None) };
        let names = names_in(&list);
        if names.iter().any(String::is_empty) {
            let fix = "write `\\+` for a plus sign that is part of a name";
            return Err(Error::Input(format!("--names {}: one of the names is empty; {fix}", self.names)));
        }
        Ok(Some(names))
    }

    /// Each code, with its role if it is only for one.
    pub(crate) fn missing_codes(&self) -> Result<Vec<(Option<Role>, String)>> {
        let code = |item: &str| match split(item, '=')[..] {
            [word, code] => {
                let role = role_named(word, &[Role::Action, Role::Observation, Role::Reward]);
                Ok((Some(role.map_err(|cause| Error::Input(format!("--missing {item}: {cause}")))?), unescaped(code)))
            }
            _ => Ok((None, unescaped(item))),
        };
        let items = split(self.missing.as_deref().unwrap_or_default(), ',').into_iter();
        items.filter(|item| !item.trim().is_empty()).map(code).collect()
    }
}

/// The names in a list such as `subject+block`.
pub(crate) fn names_in(list: &str) -> Vec<String> {
    split(list, '+').into_iter().map(unescaped).collect()
}

/// The parts between the `mark`s that have no backslash before them.
fn split(text: &str, mark: char) -> Vec<&str> {
    let mut is_escaped = false;
    let parts = text.split(|character| {
        let splits = character == mark && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        splits
    });
    parts.collect()
}

fn unescaped(name: &str) -> String {
    let mut characters = name.trim().chars().peekable();
    let mut plain = String::new();
    while let Some(character) = characters.next() {
        plain.push(characters.next_if(|next| character == '\\' && "+,=\\".contains(*next)).unwrap_or(character));
    }
    text::normalised(&plain).into_owned()
}

fn role_named(word: &str, roles: &[Role]) -> Result<Role, String> {
    let word = word.trim().to_lowercase().replace([' ', '-'], "_");
    let hint = || text::suggestion(&word, roles.iter().map(|role| role.name()));
    roles
        .iter()
        .copied()
        .find(|role| role.name() == word)
        .ok_or_else(|| format!("there is no role `{word}`; {}", hint()))
}

fn assignments(flag: &str, list: &str, roles: &[Role]) -> Result<Assignments> {
    let refuse = |cause: String| Error::Input(format!("{flag} {list}: {cause}"));
    let mut all = Assignments::new();
    for item in split(list, ',').into_iter().filter(|item| !item.trim().is_empty()) {
        let word = split(item, '=')[0];
        let Some(names) = item.get(word.len() + 1..) else {
            // A column's name may hold a comma.
            let last = all.last_mut().ok_or_else(|| refuse("write it as ROLE=NAME, such as action=choice".into()))?;
            last.1.extend([",", item]);
            continue;
        };
        let role = role_named(word, roles).map_err(refuse)?;
        if all.iter().any(|given| given.0 == role) {
            return Err(refuse(format!("`{}` is given twice; join the names with +", role.name())));
        }
        all.push((role, names.trim().to_owned()));
    }
    Ok(all)
}
