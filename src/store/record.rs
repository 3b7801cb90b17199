//! `result.json`: all that is known of one finished job.

use crate::config::Series;
use crate::evaluation::Metrics;
use crate::python_agents;
use psr_gym_core::{Table, Value};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::PathBuf;

/// The version of the run folder's format, in `run.json` and in every `result.json`.
pub const FORMAT: u64 = 1;
/// The version of the program.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// An environment or an agent, as a job used it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Part {
    pub name: String,
    /// For a model file, a digest of its model.
    pub id: String,
    pub options: Table,
}

impl Part {
    /// What differs from an `earlier` part of the same name. An option that only one of them has came
    /// or went with a release, and its default keeps the old behaviour. That does not hold for an agent in Python.
    pub fn change_from(&self, earlier: &Self) -> Option<String> {
        if self.id != earlier.id {
            return Some(format!("`{}` is another problem or method than it was", self.name));
        }
        if self.id.starts_with(python_agents::PREFIX) {
            let mut keys = self.options.keys().chain(earlier.options.keys());
            let key = keys.find(|&key| self.options.get(key) != earlier.options.get(key))?;
            let [old, new] = [earlier, self].map(|part| part.options.get(key).map_or("unset".into(), Value::to_string));
            return Some(format!("option `{key}` of `{}` was {old} and is {new}", self.name));
        }
        let differs = |(key, old): (&String, &Value)| {
            let new = self.options.get(key).filter(|&new| new != old && key != "timeout")?;
            Some(format!("option `{key}` of `{}` was {old} and is {new}", self.name))
        };
        earlier.options.iter().find_map(differs)
    }
}

/// What the score is measured against, on `return`, `spl` or `total_reward`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct References {
    pub floor: f64,
    /// With a true model, a lower bound on the optimum.
    pub ceiling: f64,
    /// An upper bound on the optimum. Release 0.1 stored none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub upper: Option<f64>,
    /// The return of repeating the best single action.
    pub blind: Option<f64>,
    /// Whether the floor and ceiling are total rewards, from the option `score_range`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub of_total_reward: bool,
}

impl References {
    pub fn between(floor: f64, ceiling: f64) -> Self {
        Self { floor, ceiling, upper: None, blind: None, of_total_reward: false }
    }

    pub fn score(&self, metrics: &Metrics) -> Option<f64> {
        let value = match self {
            Self { of_total_reward: true, .. } => metrics.total_reward,
            Self { blind: Some(_), .. } => metrics.discounted_return,
            _ => metrics.spl,
        }?;
        self.in_units_of_score(value - self.floor)
    }

    /// How far above a score of 1 the optimum may be.
    pub fn ceiling_gap(&self) -> Option<f64> {
        self.in_units_of_score(self.upper? - self.ceiling)
    }

    fn in_units_of_score(&self, difference: f64) -> Option<f64> {
        let span = self.ceiling - self.floor;
        (span > 1e-9 * self.ceiling.abs().max(self.floor.abs())).then(|| difference / span)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub format: u64,
    /// The program's.
    pub version: String,
    pub env: Part,
    pub agent: Part,
    pub privileged: bool,
    pub seed: usize,
    pub train_steps: usize,
    /// The cause, if the job failed.
    pub error: Option<String>,
    pub metrics: Metrics,
    pub references: Option<References>,
    pub choices: BTreeMap<String, String>,
    pub warnings: Vec<String>,
    /// The names of the job's figures, without `.png`.
    pub figures: Vec<String>,
    /// Where it was read from.
    #[serde(skip)]
    pub folder: PathBuf,
}

impl Record {
    /// The record of a job that has yet to run.
    pub fn new(Series { env, agent, seed }: Series, train_steps: usize) -> Self {
        let with = |options: &Table, key: &str, value: Value| {
            options.clone().into_iter().chain([(key.to_owned(), value)]).collect()
        };
        let max_steps = psr_gym_core::OptionValue::to_value(&agent.max_steps);
        Self {
            format: FORMAT,
            version: VERSION.to_owned(),
            env: Part {
                name: env.name.clone(),
                id: env.setup.identity().to_owned(),
                options: with(&env.setup.options, "eval_episodes", (env.eval_episodes as i64).into()),
            },
            agent: Part {
                name: agent.name.clone(),
                id: agent.setup.entry.id.clone(),
                options: with(&agent.setup.options, "max_steps", max_steps),
            },
            privileged: agent.setup.entry.privileged,
            seed,
            train_steps,
            error: None,
            metrics: Metrics::default(),
            references: None,
            choices: BTreeMap::new(),
            warnings: Vec::new(),
            figures: Vec::new(),
            folder: PathBuf::new(),
        }
    }

    pub fn key(&self) -> (&str, &str, usize, usize) {
        (&self.env.name, &self.agent.name, self.seed, self.train_steps)
    }

    pub fn change_from(&self, earlier: &Self) -> Option<String> {
        self.env.change_from(&earlier.env).or_else(|| self.agent.change_from(&earlier.agent))
    }

    /// How far above 1 the optimum's score may be, if the job has a score.
    pub fn ceiling_gap(&self) -> Option<f64> {
        self.metrics.score.and(self.references)?.ceiling_gap()
    }

    /// The agent's name as tables show it.
    pub fn agent_label(&self) -> String {
        format!("{}{}", self.agent.name, if self.privileged { " (privileged)" } else { "" })
    }

    pub fn title(&self) -> String {
        format!("{} / {} / seed {} / {} steps", self.env.name, self.agent_label(), self.seed, self.train_steps)
    }
}
