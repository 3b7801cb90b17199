//! The class that an id names, and its options, which are the keywords of its `__init__`.

use super::{NO_TIMEOUT, PREFIX, PythonAgent};
use psr_gym_core::{AgentEntry, Error, Result, Table, options, text};
use psr_gym_envs::Child;
use serde_json::json;
use std::time::Duration;

/// How long an agent's process may take to exit.
const PATIENCE: Duration = Duration::from_secs(10);

options! {
    /// How an agent's process is started. Results do not depend on it, so these are not among the agent's options.
    pub struct Launch {
        /// The interpreter. "auto" is the variable PSR_GYM_PYTHON, or else python3.
        python: Option<String> = None,
        /// Where to look for the module, before the working folder. "auto" is the config's folder.
        module_folder: Option<String> = None,
    }
}

#[derive(Clone, PartialEq)]
pub struct PythonClass {
    module: String,
    name: String,
    pub launch: Launch,
}

/// What `__init__` takes.
#[derive(Clone, serde::Deserialize)]
pub struct Signature {
    keywords: Vec<String>,
    required: Vec<String>,
    defaults: Table,
    takes_any: bool,
}

impl PythonClass {
    pub fn new(id: &str, launch: Launch) -> Result<Self> {
        let parts = id.strip_prefix(PREFIX).and_then(|path| path.split_once(':'));
        let is_name = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_');
        match parts.filter(|(module, name)| module.split('.').all(is_name) && is_name(name)) {
            Some((module, name)) if !module.ends_with(".py") => {
                Ok(Self { module: module.to_owned(), name: name.to_owned(), launch })
            }
            _ => Err(Error::Input(format!(
                "`{id}` does not name a class; for `Agent` in the file mine.py, write `{PREFIX}mine:Agent`"
            ))),
        }
    }

    /// Imports the class to ask it.
    pub fn signature(&self) -> Result<Signature> {
        serde_json::from_slice(&self.start(true)?.reply(NO_TIMEOUT)?)
            .map_err(|error| Error::Input(format!("Python described `{}` wrongly: {error}", self.name)))
    }

    pub fn entry(&self) -> AgentEntry {
        let (id, class) = (format!("{PREFIX}{}:{}", self.module, self.name), self.clone());
        AgentEntry::untyped(&id, move |options| PythonAgent { class: class.clone(), options: options.clone() })
    }

    pub(super) fn start(&self, only_describe: bool) -> Result<Child> {
        let Self { module, name, launch: Launch { python, module_folder } } = self;
        let request = json!({ "module": module, "class": name, "folder": module_folder, "describe": only_describe });
        Child::start(python.as_deref(), "agent", request, PATIENCE)
    }
}

impl Signature {
    /// The defaults, overridden by `given`.
    pub fn options(&self, given: Table) -> Result<Table> {
        if let Some(key) = given.keys().find(|key| !self.takes_any && !self.keywords.contains(key)) {
            let hint = text::suggestion(key, self.keywords.iter().map(String::as_str));
            return Err(Error::Option { key: key.clone(), message: format!("unknown option `{key}`; {hint}") });
        }
        if let Some(key) = self.required.iter().find(|key| !given.contains_key(*key)) {
            return Err(Error::option(key, "has no default; set it"));
        }
        if let Some((key, _)) = given.iter().find(|(_, value)| value.as_float().is_some_and(|real| !real.is_finite())) {
            return Err(Error::option(key, "is not finite, so results could not record it; give a large number"));
        }
        Ok(self.defaults.clone().into_iter().chain(given).collect())
    }
}
