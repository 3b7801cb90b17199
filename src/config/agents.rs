//! From an id and keys to an agent: a registered one, or a class in Python.

use crate::python_agents::{self, Launch, PythonClass, Signature};
use psr_gym_core::{AgentEntry, Error, OptionValue, Options, Registry, Result, Table};
use psr_gym_envs::table_of;
use std::path::Path;

pub struct AgentSetup {
    pub entry: AgentEntry,
    /// Every option.
    pub options: Table,
    /// For an agent in Python, the keys that say how to start it.
    pub launch: Table,
    /// The options that are a number in every registered agent that has them, and never "auto".
    pub always_numeric: Vec<String>,
}

/// Finds the agents of one config.
pub struct Agents<'a> {
    registry: &'a Registry,
    /// The config's folder.
    folder: &'a Path,
    /// Importing a class may take seconds, so each is asked only once.
    signatures: Vec<(PythonClass, Signature)>,
}

impl<'a> Agents<'a> {
    pub fn new(registry: &'a Registry, folder: &'a Path) -> Self {
        Self { registry, folder, signatures: Vec::new() }
    }

    pub fn setup(&mut self, id: &str, keys: Table) -> Result<AgentSetup> {
        let (entry, options, launch) = match self.registry.agent(id) {
            Ok(entry) => (entry.clone(), table_of(entry.options(&keys)?), Table::new()),
            Err(_) if id.starts_with(python_agents::PREFIX) => self.in_python(id, keys)?,
            Err(error) => return Err(Error::Input(format!("{error} (or py:module:Class)"))),
        };
        let always_numeric = options.keys().filter(|key| self.is_always_numeric(key)).cloned().collect();
        Ok(AgentSetup { entry, options, launch, always_numeric })
    }

    /// The entry, the options and the launch.
    fn in_python(&mut self, id: &str, keys: Table) -> Result<(AgentEntry, Table, Table)> {
        let (mut launch, mut given) = (Launch::default(), Table::new());
        for (key, value) in keys {
            if !launch.set(&key, &value)? {
                given.insert(key, value);
            }
        }
        let folder = self.folder.join(launch.module_folder.as_deref().unwrap_or("."));
        launch.module_folder = Some(std::path::absolute(&folder).unwrap_or(folder).to_string_lossy().into_owned());

        let class = PythonClass::new(id, launch)?;
        let known = self.signatures.iter().find(|known| known.0 == class).map(|known| known.1.clone());
        let signature = known.map_or_else(|| class.signature(), Ok)?;
        let resolved = (class.entry(), signature.options(given)?, table_of(class.launch.describe()));
        self.signatures.push((class, signature));
        Ok(resolved)
    }

    fn is_always_numeric(&self, key: &str) -> bool {
        let is_numeric_in = |agent: &AgentEntry| {
            let defaults = agent.options(&Table::new()).unwrap_or_default();
            let takes_auto = || agent.options(&Table::from_iter([(key.to_owned(), "auto".into())])).is_ok();
            defaults
                .iter()
                .filter(|info| info.name == key)
                .all(|info| f64::from_value(&info.value).is_ok() && !takes_auto())
        };
        self.registry.agents().iter().all(is_numeric_in)
    }
}
