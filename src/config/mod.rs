//! Suites: what to run, read from TOML and resolved down to every option.

mod agents;
mod document;
mod entries;
mod names;
mod overrides;

pub use overrides::parse_setting;

use agents::AgentSetup;
use document::Document;
use psr_gym_core::{Error, Registry, Result, Table, Value, text};
use psr_gym_envs::EnvSetup;
use std::path::Path;

/// The built-in suites. Each starts with a comment that sums it up.
pub const BUILT_IN: [(&str, &str); 13] = [
    ("quickstart", include_str!("../../configs/quickstart.toml")),
    ("paper", include_str!("../../configs/paper.toml")),
    ("classic", include_str!("../../configs/classic.toml")),
    ("disguises", include_str!("../../configs/disguises.toml")),
    ("arena", include_str!("../../configs/arena.toml")),
    ("hard", include_str!("../../configs/hard.toml")),
    ("ablations", include_str!("../../configs/ablations.toml")),
    ("ablations-gym", include_str!("../../configs/ablations-gym.toml")),
    ("applied", include_str!("../../configs/applied.toml")),
    ("continuous", include_str!("../../configs/continuous.toml")),
    ("control", include_str!("../../configs/control.toml")),
    ("gym", include_str!("../../configs/gym.toml")),
    ("popgym", include_str!("../../configs/popgym.toml")),
];

/// What errors call a config that comes from standard input.
const STANDARD_INPUT: &str = "<stdin>";

pub struct Suite {
    pub name: String,
    pub seeds: Vec<usize>,
    pub figures: bool,
    pub envs: Vec<SuiteEnv>,
    pub agents: Vec<SuiteAgent>,
    /// What was read although it was not quite right.
    pub warnings: Vec<String>,
}

pub struct SuiteEnv {
    pub name: String,
    pub setup: EnvSetup,
    /// Rising.
    pub train_steps: Vec<usize>,
    pub eval_episodes: usize,
}

pub struct SuiteAgent {
    pub name: String,
    pub setup: AgentSetup,
    /// Indices into the suite's environments.
    pub envs: Vec<usize>,
    /// Replaces each environment's step limit in evaluation.
    pub max_steps: Option<usize>,
}

/// The jobs that share an environment, an agent and a seed, and so a folder: one per budget.
#[derive(Clone, Copy)]
pub struct Series<'a> {
    pub env: &'a SuiteEnv,
    pub agent: &'a SuiteAgent,
    pub seed: usize,
}

impl Suite {
    /// Reads a file, `-` for standard input, or else the built-in suite of that name, and applies `KEY=VALUE` settings.
    pub fn load(config: &Path, settings: &[String], registry: &Registry) -> Result<Self> {
        let built_in = BUILT_IN.iter().find(|(name, _)| Path::new(name) == config && !config.is_file());
        let config = if config == "-" { STANDARD_INPUT.as_ref() } else { config };
        let text = match built_in {
            Some((_, text)) => (*text).to_owned(),
            None if config == STANDARD_INPUT => std::io::read_to_string(std::io::stdin())
                .map_err(|error| Error::file(config, format!("cannot be read: {error}; send UTF-8")))?,
            None if !config.exists() && config.extension().is_none() => {
                let hint = text::suggestion(&config.to_string_lossy(), BUILT_IN.map(|suite| suite.0));
                return Err(Error::file(config, format!("there is no such file or built-in suite; {hint}")));
            }
            None => text::read(config)?,
        };
        let mut document = Document::parse(&text, config)?;
        settings.iter().try_for_each(|setting| overrides::apply(&mut document, setting))?;
        entries::resolve(&document, registry)
    }

    /// A seed's agents come together, so that they can share its shortest paths and references.
    pub fn series(&self) -> Vec<Series<'_>> {
        let mut all = Vec::new();
        for (index, env) in self.envs.iter().enumerate() {
            let agents: Vec<_> = self.agents.iter().filter(|agent| agent.envs.contains(&index)).collect();
            all.extend(self.seeds.iter().flat_map(|&seed| agents.iter().map(move |agent| Series { env, agent, seed })));
        }
        all
    }

    /// A config with every default written out, which gives this suite again.
    pub fn to_toml(&self) -> String {
        let list = |numbers: &[usize]| Value::Array(numbers.iter().map(|&number| (number as i64).into()).collect());
        let line = |key: &str, value: Value| format!("{key} = {value}\n");
        let options = |table: &Table| table.iter().map(|(key, value)| line(key, value.clone())).collect::<String>();
        let counted = self.seeds.iter().copied().eq(0..self.seeds.len());
        let mut text = line("name", self.name.as_str().into());
        text += &line("seeds", if counted { (self.seeds.len() as i64).into() } else { list(&self.seeds) });
        text += &line("figures", self.figures.into());
        for env in &self.envs {
            text += &format!(
                "\n[[env]]\n{}{}",
                line("id", env.setup.id.as_str().into()),
                line("name", env.name.as_str().into())
            );
            text += &line("train_steps", list(&env.train_steps));
            text += &line("eval_episodes", (env.eval_episodes as i64).into());
            text += &options(&env.setup.options);
        }
        for agent in &self.agents {
            text += &format!(
                "\n[[agent]]\n{}{}",
                line("id", agent.setup.entry.id.as_str().into()),
                line("name", agent.name.as_str().into())
            );
            text += &line(
                "envs",
                Value::Array(agent.envs.iter().map(|&env| self.envs[env].name.as_str().into()).collect()),
            );
            text.extend(agent.max_steps.map(|steps| line("max_steps", (steps as i64).into())));
            text += &options(&agent.setup.launch);
            text += &options(&agent.setup.options);
        }
        text
    }
}
