//! The ids that configs and commands can name.

use crate::{Agent, AnySimulator, Environment, Error, OptionInfo, Options, Result, Table, TabularModel, text};
use std::sync::Arc;

type Describe = Arc<dyn Fn(&Table) -> Result<Vec<OptionInfo>> + Send + Sync>;
type BuildEnv = dyn Fn(&Table) -> Result<Box<dyn Environment>> + Send + Sync;
type BuildAgent = dyn Fn(&Table, Truth) -> Result<Box<dyn Agent>> + Send + Sync;

/// What a privileged agent may be handed.
struct Truth {
    model: Option<Arc<TabularModel>>,
    simulator: Option<AnySimulator>,
}

/// Maps ids to constructors and their typed options. Adding an id again replaces it.
#[derive(Clone, Default)]
pub struct Registry {
    envs: Vec<EnvEntry>,
    agents: Vec<AgentEntry>,
}

/// A registered environment.
#[derive(Clone)]
pub struct EnvEntry {
    /// Its name in a config.
    pub id: String,
    /// One line about it.
    pub summary: String,
    describe: Describe,
    build: Arc<BuildEnv>,
}

/// A registered agent.
#[derive(Clone)]
pub struct AgentEntry {
    /// Its name in a config.
    pub id: String,
    /// One line about it.
    pub summary: String,
    /// Whether it is handed the true model or simulator. Results mark such an agent.
    pub privileged: bool,
    describe: Describe,
    build: Arc<BuildAgent>,
}

fn describe<O: Options>(table: &Table) -> Result<Vec<OptionInfo>> {
    Ok(O::from_table(table)?.describe())
}

impl EnvEntry {
    /// An entry that `build` constructs from options of type `O`.
    #[doc(hidden)]
    pub fn new<O: Options, E: Environment + 'static>(
        id: &str,
        summary: &str,
        build: impl Fn(O) -> Result<E> + Send + Sync + 'static,
    ) -> Self {
        let build: Arc<BuildEnv> = Arc::new(move |table| Ok(Box::new(build(O::from_table(table)?)?)));
        Self { id: id.to_owned(), summary: summary.to_owned(), describe: Arc::new(describe::<O>), build }
    }

    /// Every option, with `table` applied over the defaults.
    pub fn options(&self, table: &Table) -> Result<Vec<OptionInfo>> {
        (self.describe)(table)
    }

    /// Constructs the environment.
    pub fn build(&self, table: &Table) -> Result<Box<dyn Environment>> {
        (self.build)(table)
    }
}

impl AgentEntry {
    /// An entry whose options are known only at run time, so that `build` gets them as they are.
    #[doc(hidden)]
    pub fn untyped<A: Agent + 'static>(id: &str, build: impl Fn(&Table) -> A + Send + Sync + 'static) -> Self {
        let build: Arc<BuildAgent> = Arc::new(move |table, _| Ok(Box::new(build(table))));
        Self {
            id: id.to_owned(),
            summary: String::new(),
            privileged: false,
            describe: Arc::new(|_| Ok(Vec::new())),
            build,
        }
    }

    /// Every option, with `table` applied over the defaults.
    pub fn options(&self, table: &Table) -> Result<Vec<OptionInfo>> {
        (self.describe)(table)
    }

    /// Constructs the agent. Only a privileged one receives `model`.
    pub fn build(&self, table: &Table, model: Option<Arc<TabularModel>>) -> Result<Box<dyn Agent>> {
        (self.build)(table, Truth { simulator: model.clone().map(AnySimulator::from), model })
    }

    /// Constructs the agent for `env`. Only a privileged one receives its model or simulator.
    pub fn build_for(&self, table: &Table, env: &dyn Environment) -> Result<Box<dyn Agent>> {
        (self.build)(table, Truth { model: env.model(), simulator: env.simulator() })
    }
}

impl Registry {
    /// Adds an environment.
    pub fn add_env<O: Options, E: Environment + 'static>(
        &mut self,
        id: &str,
        summary: &str,
        build: impl Fn(O) -> Result<E> + Send + Sync + 'static,
    ) -> &mut Self {
        self.envs.retain(|entry| entry.id != id);
        self.envs.push(EnvEntry::new(id, summary, build));
        self
    }

    /// Adds a learning agent.
    pub fn add_agent<O: Options, A: Agent + 'static>(
        &mut self,
        id: &str,
        summary: &str,
        build: impl Fn(O) -> Result<A> + Send + Sync + 'static,
    ) -> &mut Self {
        self.insert_agent::<O>(
            id,
            summary,
            false,
            Arc::new(move |table, _| Ok(Box::new(build(O::from_table(table)?)?))),
        )
    }

    /// Adds an agent that is handed the true model.
    pub fn add_privileged_agent<O: Options, A: Agent + 'static>(
        &mut self,
        id: &str,
        summary: &str,
        build: impl Fn(O, Arc<TabularModel>) -> Result<A> + Send + Sync + 'static,
    ) -> &mut Self {
        let refusal = format!(
            "agent `{id}` needs an environment with a true model; use it only on classic problems and model files, which in a suite `envs` can name"
        );
        let build: Arc<BuildAgent> = Arc::new(move |table, truth| {
            let model = truth.model.ok_or_else(|| Error::Input(refusal.clone()))?;
            Ok(Box::new(build(O::from_table(table)?, model)?))
        });
        self.insert_agent::<O>(id, summary, true, build)
    }

    /// Adds an agent that is handed the true simulator.
    pub fn add_searching_agent<O: Options, A: Agent + 'static>(
        &mut self,
        id: &str,
        summary: &str,
        build: impl Fn(O, AnySimulator) -> Result<A> + Send + Sync + 'static,
    ) -> &mut Self {
        let refusal = format!(
            "agent `{id}` needs an environment with a true simulator; use it only on classic problems, model files and simulators, without noise or an observed reward, which in a suite `envs` can name"
        );
        let build: Arc<BuildAgent> = Arc::new(move |table, truth| {
            let simulator = truth.simulator.ok_or_else(|| Error::Input(refusal.clone()))?;
            Ok(Box::new(build(O::from_table(table)?, simulator)?))
        });
        self.insert_agent::<O>(id, summary, true, build)
    }

    /// Adds an agent that this program can list, but not run.
    #[doc(hidden)]
    pub fn add_absent_agent(&mut self, id: &str, summary: &str, options: Vec<OptionInfo>) {
        let refusal = format!("agent `{id}` needs libtorch, which this program lacks; use `psr-gym`");
        self.agents.push(AgentEntry {
            id: id.into(),
            summary: summary.into(),
            privileged: false,
            describe: Arc::new(move |_| Ok(options.clone())),
            build: Arc::new(move |_, _| Err(Error::Input(refusal.clone()))),
        });
    }

    fn insert_agent<O: Options>(
        &mut self,
        id: &str,
        summary: &str,
        privileged: bool,
        build: Arc<BuildAgent>,
    ) -> &mut Self {
        self.agents.retain(|entry| entry.id != id);
        self.agents.push(AgentEntry {
            id: id.into(),
            summary: summary.into(),
            privileged,
            describe: Arc::new(describe::<O>),
            build,
        });
        self
    }

    /// The environments, in the order added.
    pub fn envs(&self) -> &[EnvEntry] {
        &self.envs
    }

    /// The agents, in the order added.
    pub fn agents(&self) -> &[AgentEntry] {
        &self.agents
    }

    /// The environment called `id`, or an error that suggests the nearest.
    pub fn env(&self, id: &str) -> Result<&EnvEntry> {
        find("environment", id, &self.envs, |entry| &entry.id)
    }

    /// The agent called `id`, or an error that suggests the nearest.
    pub fn agent(&self, id: &str) -> Result<&AgentEntry> {
        find("agent", id, &self.agents, |entry| &entry.id)
    }
}

fn find<'a, T>(what: &str, id: &str, entries: &'a [T], id_of: fn(&T) -> &str) -> Result<&'a T> {
    let unknown =
        || Error::Input(format!("unknown {what} `{id}`; {}", text::suggestion(id, entries.iter().map(id_of))));
    entries.iter().find(|entry| id_of(entry) == id).ok_or_else(unknown)
}
