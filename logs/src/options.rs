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

/// How to read a log. What is left empty is decided from the file.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The roles of columns, such as `action=choice,episode=subject+block`.
    pub columns: String,
    /// Whether a row's observation came before its action.
    pub layout: Option<Layout>,
    /// The names that the codes 0, 1, … stand for, such as `action=run+fix`.
    pub names: String,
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
}

impl Role {
    pub const ALL: [Self; 9] = [
        Self::Episode,
        Self::Step,
        Self::Action,
        Self::Observation,
        Self::NextObservation,
        Self::Reward,
        Self::Terminated,
        Self::Truncated,
        Self::EpisodeStart,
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
        let names = all.into_iter().find(|given| given.0 == role);
        Ok(names.map(|(_, names)| names.split('+').map(|name| name.trim().to_owned()).collect()))
    }
}

fn assignments(flag: &str, list: &str, roles: &[Role]) -> Result<Assignments> {
    let refuse = |cause: String| Error::Input(format!("{flag} {list}: {cause}"));
    let mut all = Assignments::new();
    for item in list.split(',').filter(|item| !item.trim().is_empty()) {
        let Some((word, names)) = item.split_once('=') else {
            // A column's name may hold a comma.
            let last = all.last_mut().ok_or_else(|| refuse("write it as ROLE=NAME, such as action=choice".into()))?;
            last.1.extend([",", item]);
            continue;
        };
        let word = word.trim().to_lowercase().replace([' ', '-'], "_");
        let Some(&role) = roles.iter().find(|role| role.name() == word) else {
            let hint = text::suggestion(&word, roles.iter().map(|role| role.name()));
            return Err(refuse(format!("there is no role `{word}`; {hint}")));
        };
        if all.iter().any(|given| given.0 == role) {
            return Err(refuse(format!("`{word}` is given twice; join the names with +")));
        }
        all.push((role, names.trim().to_owned()));
    }
    Ok(all)
}
