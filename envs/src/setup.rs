//! From an id and options to an environment: a built-in, a model file or a Gymnasium id.

use crate::model_files::{is_model_file, read_model};
use crate::{GymEnv, TabularEnv, Wrapped, WrapperOptions};
use psr_gym_core::{
    EnvEntry, Environment, Error, NoOptions, OptionInfo, Options, Registry, Result, Seed, Spec, Table, TabularModel,
    unknown_option,
};
use sha2::{Digest, Sha256};
use std::path::Path;
use std::sync::{Arc, OnceLock};

fn entry_of(id: &str, model: Arc<TabularModel>) -> EnvEntry {
    EnvEntry::new(id, "A model read from a file", move |_: NoOptions| Ok(TabularEnv::new(model.clone())))
}

/// A checked recipe for an environment.
pub struct EnvSetup {
    /// For a file, its absolute path.
    pub id: String,
    /// Every option.
    pub options: Table,
    /// What was read although it was not quite right.
    pub warnings: Vec<String>,
    entry: EnvEntry,
    file_model: Option<Arc<TabularModel>>,
    identity: OnceLock<String>,
    own: Table,
    wrapper: WrapperOptions,
}

impl EnvSetup {
    /// Checks the id and the options, without constructing anything. A file is found from `folder`.
    pub fn new(id: &str, options: &Table, folder: &Path, registry: &Registry) -> Result<Self> {
        let (mut full_id, mut file_model, mut warnings) = (id.to_owned(), None, Vec::new());
        let is_file = is_model_file(id) || (registry.env(id).is_err() && folder.join(id).is_file());
        let entry = if let Some(name) = id.strip_prefix("gym:").map(str::to_owned) {
            EnvEntry::new(id, "A Gymnasium environment", move |options| GymEnv::new(&name, options))
        } else if is_file {
            let path = folder.join(id);
            let file = read_model(&path)?;
            full_id = std::path::absolute(&path).unwrap_or(path).to_string_lossy().into_owned();
            warnings = file.warnings;
            entry_of(id, file_model.insert(Arc::new(file.model)).clone())
        } else {
            registry
                .env(id)
                .map_err(|error| Error::Input(format!("{error} (or FILE.pomdp, FILE.pomdpx or gym:ID)")))?
                .clone()
        };
        Ok(Self { warnings, ..Self::of_entry(full_id, entry, file_model, options)? })
    }

    /// The same for a model that is in no file.
    #[doc(hidden)]
    pub fn of_model(id: &str, model: Arc<TabularModel>, options: &Table) -> Result<Self> {
        Self::of_entry(id.to_owned(), entry_of(id, model.clone()), Some(model), options)
    }

    fn of_entry(id: String, entry: EnvEntry, file_model: Option<Arc<TabularModel>>, options: &Table) -> Result<Self> {
        let defaults = entry.options(&Table::new())?;
        let (mut own, mut wrapper) = (Table::new(), WrapperOptions::default());
        for (key, value) in options {
            if defaults.iter().any(|info| info.name == key) {
                own.insert(key.clone(), value.clone());
            } else if !wrapper.set(key, value)? {
                return Err(unknown_option(key, &[defaults, wrapper.describe()].concat()));
            }
        }
        let (options, identity, warnings) = Default::default();
        let mut setup = Self { id, identity, options, warnings, entry, file_model, own, wrapper };
        setup.options = table_of(setup.describe()?);
        Ok(setup)
    }

    /// What results depend on besides the options: the id, or for a file a digest of its model.
    pub fn identity(&self) -> &str {
        let of_file = |model: &Arc<TabularModel>| format!("sha256:{}", model_digest(model));
        self.identity.get_or_init(|| self.file_model.as_ref().map_or_else(|| self.id.clone(), of_file))
    }

    /// One line about it.
    pub fn summary(&self) -> &str {
        &self.entry.summary
    }

    /// Its own options, and then those of every environment.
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
        self.wrapper.max_steps = Some(spec.max_steps);
        self.wrapper.train_episode_steps = Some(spec.train_episode_steps);
        self.wrapper.cut_own_episodes = Some(spec.cut_own_episodes);
        self.wrapper.validate()?;
        self.options = table_of(self.describe()?);
        Ok(())
    }
}

/// The values of `options`, by name.
pub fn table_of(options: Vec<OptionInfo>) -> Table {
    options.into_iter().map(|info| (info.name.to_owned(), info.value)).collect()
}

/// The same for two models with the same numbers, however their files were written.
pub fn model_digest(model: &TabularModel) -> String {
    let mut hasher = Sha256::new();
    let mut add = |row: &[(usize, f64)]| {
        row.iter().for_each(|&(index, value)| {
            hasher.update([(index as u64).to_le_bytes(), value.to_le_bytes()].as_flattened())
        });
        hasher.update([0xff; 8]);
    };
    add(&[(model.problem().observations.size(), model.problem().discount)]);
    add(model.start());
    if model.factors().is_some() {
        add(&[(model.hidden_count(), 0.0)]);
    }
    for action in 0..model.problem().actions.len() {
        for (state, &reward) in model.expected_rewards(action).iter().enumerate() {
            add(model.transitions(action, state));
            add(model.observations(action, state));
            add(&[(state, reward)]);
        }
    }
    format!("{:x}", hasher.finalize())
}
