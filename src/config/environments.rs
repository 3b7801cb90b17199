//! From an id and options to an environment: a built-in, a `.pomdp` file or a Gymnasium id.

use crate::files;
use psr_gym_core::{
    EnvEntry, Environment, Error, NoOptions, OptionInfo, Options, Registry, Result, Seed, Spec, Table, unknown_option,
};
use psr_gym_envs::{GymEnv, TabularEnv, Wrapped, WrapperOptions, pomdp};
use std::path::Path;
use std::sync::Arc;

pub const FILE_SUFFIX: &str = ".pomdp";

/// A checked recipe for an environment.
pub struct EnvSetup {
    /// For a file, its absolute path.
    pub id: String,
    /// What results depend on besides the options: the id, or for a file a digest of its model.
    pub identity: String,
    /// Every option.
    pub options: Table,
    pub warnings: Vec<String>,
    entry: EnvEntry,
    own: Table,
    wrapper: WrapperOptions,
}

impl EnvSetup {
    /// Checks the id and the options, without constructing anything. A file is found from `folder`.
    pub fn new(id: &str, options: &Table, folder: &Path, registry: &Registry) -> Result<Self> {
        let (mut full_id, mut identity, mut warnings) = (id.to_owned(), id.to_owned(), Vec::new());
        let is_file =
            id.to_lowercase().ends_with(FILE_SUFFIX) || (registry.env(id).is_err() && folder.join(id).is_file());
        let entry = if let Some(name) = id.strip_prefix("gym:").map(str::to_owned) {
            EnvEntry::new(id, "A Gymnasium environment", move |options| GymEnv::new(&name, options))
        } else if is_file {
            let path = folder.join(id);
            let file = pomdp::read(&path)?;
            full_id = std::path::absolute(&path).unwrap_or(path).to_string_lossy().into_owned();
            identity = format!("sha256:{}", files::model_digest(&file.model));
            warnings = file.warnings;
            let model = Arc::new(file.model);
            EnvEntry::new(id, "A model read from a file", move |_: NoOptions| Ok(TabularEnv::new(model.clone())))
        } else {
            registry.env(id).map_err(|error| Error::Input(format!("{error} (or FILE.pomdp, or gym:ID)")))?.clone()
        };
        let defaults = entry.options(&Table::new())?;
        let (mut own, mut wrapper) = (Table::new(), WrapperOptions::default());
        for (key, value) in options {
            if defaults.iter().any(|info| info.name == key) {
                own.insert(key.clone(), value.clone());
            } else if !wrapper.set(key, value)? {
                return Err(unknown_option(key, &[defaults, wrapper.describe()].concat()));
            }
        }
        let mut setup = Self { id: full_id, identity, options: Table::new(), warnings, entry, own, wrapper };
        setup.options = table_of(setup.describe()?);
        Ok(setup)
    }

    pub fn summary(&self) -> &str {
        &self.entry.summary
    }

    pub fn describe(&self) -> Result<Vec<OptionInfo>> {
        let mut all = self.entry.options(&self.own)?;
        let shared: Vec<_> =
            self.wrapper.describe().into_iter().filter(|info| all.iter().all(|own| own.name != info.name)).collect();
        all.extend(shared);
        Ok(all)
    }

    /// The environment of one seed.
    pub fn build(&self, seed: usize) -> Result<Wrapped> {
        let mut env = Wrapped::new(self.entry.build(&self.own)?, self.wrapper.clone())?;
        env.select_instance(&mut Seed::new(seed as u64).child("instance").rng())?;
        Ok(env)
    }

    /// Writes out the limits that were left to the environment.
    pub fn resolve_limits(&mut self, spec: &Spec) -> Result<()> {
        self.wrapper.discount = Some(spec.problem.discount);
        (self.wrapper.max_steps, self.wrapper.train_episode_steps) =
            (Some(spec.max_steps), Some(spec.train_episode_steps));
        self.wrapper.validate()?;
        self.options = table_of(self.describe()?);
        Ok(())
    }
}

pub fn table_of(options: Vec<OptionInfo>) -> Table {
    options.into_iter().map(|info| (info.name.to_owned(), info.value)).collect()
}
