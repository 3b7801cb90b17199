//! Model files: safetensors, with a JSON description in the metadata. `docs/formats.md` lists the tensors.

mod networks;
mod notes;
mod planned;
mod tensors;

pub use notes::Notes;

use super::{Acting, Blind, Learned, ModelPolicy};
use psr_gym_core::{Error, Problem, Result, formats, text};
use safetensors::SafeTensors;
use serde::{Deserialize, Serialize};
use std::path::Path;
use tensors::{Reader, Writer, damaged};

/// A file has the lowest version that can hold it, so that older releases open what they can.
const PLAN_VERSION: u64 = 1;
const NETWORK_VERSION: u64 = 2;
const VERSION: u64 = 3;
/// A safetensors header may have 100 MB, so longer names of states are left out.
const MOST_NAME_BYTES: usize = 30_000_000;
const KEY: &str = "psr-gym";
/// The size of the header comes before its JSON.
const SIZE_BYTES: usize = 8;

/// It has `acting` and `members`, or `values`, or `recurrent`.
#[derive(Serialize, Deserialize)]
struct Description {
    version: u64,
    problem: Problem,
    #[serde(skip_serializing_if = "Option::is_none")]
    acting: Option<Acting>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    members: Vec<planned::Kind>,
    #[serde(skip_serializing_if = "Option::is_none")]
    values: Option<networks::Values>,
    #[serde(skip_serializing_if = "Option::is_none")]
    recurrent: Option<networks::Recurrent>,
    /// The policy of a log, if it keeps near one.
    #[serde(skip_serializing_if = "Option::is_none")]
    log: Option<networks::Cautious>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    random: bool,
    /// The action that it always takes.
    #[serde(skip_serializing_if = "Option::is_none")]
    constant: Option<usize>,
    /// The names of a true model's states.
    #[serde(skip_serializing_if = "Option::is_none")]
    states: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    notes: Option<Notes>,
}

pub fn encode(policy: &ModelPolicy) -> Option<Vec<u8>> {
    let mut out = Writer::default();
    let (mut acting, mut members, mut values, mut recurrent) = (None, Vec::new(), None, None);
    match &policy.learned {
        Learned::Plan(plan) => (acting, members) = (Some(plan.acting), planned::write(&plan.members, &mut out)),
        Learned::Values(network) => values = Some(networks::Values::write(network, &mut out)),
        Learned::Recurrent(network) => recurrent = Some(networks::Recurrent::write(network, &mut out)),
    }
    let log = policy.cautious.as_ref().map(|cautious| networks::Cautious::write(cautious, &mut out));
    let random = policy.blind == Some(Blind::Random);
    let constant = if let Some(Blind::Constant(action)) = policy.blind { Some(action) } else { None };
    let is_plain_plan = policy.member().is_some_and(|member| member.vectors.group_count() == 1)
        && acting.is_some_and(|acting| !acting.pool_forecasts);
    let has_weights = policy.members().iter().any(|member| member.forecast_weight != 1.0);
    let version = if constant.is_some()
        || has_weights
        || policy.horizon().is_some()
        || log.is_some()
        || policy.problem.without_reward.is_some()
        || policy.problem.real_actions.is_some()
        || values.as_ref().is_some_and(|values| !values.has_usual_layout())
    {
        VERSION
    } else if is_plain_plan && !random {
        PLAN_VERSION
    } else {
        NETWORK_VERSION
    };
    let notes = policy.notes().cloned();
    let fits = |names: &&[String]| names.iter().map(String::len).sum::<usize>() <= MOST_NAME_BYTES;
    let states = policy.true_state_names().filter(fits).map(<[_]>::to_vec);
    let problem = policy.problem.clone();
    let description =
        Description { version, problem, acting, members, values, recurrent, log, random, constant, states, notes };
    out.finish(KEY, serde_json::to_string(&description).ok()?)
}

impl ModelPolicy {
    /// Reads a model file.
    pub fn load(path: &Path) -> Result<Self> {
        let bytes = text::read_bytes(path)?;
        Self::from_bytes(&bytes).map_err(|error| {
            // A safetensors file starts with a length, which may look like any signature.
            match formats::likely(path, &bytes).filter(|_| bytes.get(SIZE_BYTES) != Some(&b'{')) {
                Some(format) => {
                    formats::refusal(path, format, "a model file", "give a .safetensors file that psr-gym wrote")
                }
                None => Error::file(path, error),
            }
        })
    }

    /// Restores a policy from [`Policy::to_bytes`](psr_gym_core::Policy::to_bytes).
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let Description { problem, acting, members, values, recurrent, log, random, constant, states, notes, .. } =
            description(bytes)?;
        problem.validate()?;
        if constant.is_some_and(|action| action >= problem.actions.len()) {
            return Err(damaged("its `constant` is not one of its actions"));
        }
        let blind = constant.map(Blind::Constant).or(random.then_some(Blind::Random));
        let tensors = &SafeTensors::deserialize(bytes).map_err(damaged)?;
        let reader = |prefix: String| Reader { prefix, tensors };

        let policy = match (acting, values, recurrent) {
            (Some(acting), None, None) if !members.is_empty() && (0.0..=1.0).contains(&acting.discount) => {
                let member = |(index, kind)| reader(format!("{index}.")).member(kind, &problem, states.as_deref());
                let members = members.into_iter().enumerate().map(member).collect::<Result<_>>()?;
                Self::new(problem, members, acting)
            }
            (None, Some(values), None) => {
                Self::of_values(problem.clone(), values.read(&reader(String::new()), &problem)?)
            }
            (None, None, Some(recurrent)) => {
                Self::of_recurrent(problem.clone(), recurrent.read(&reader(String::new()), &problem)?)
            }
            _ => return Err(damaged("it has no model, or its discount is outside 0…1")),
        };
        let cautious =
            log.map(|log| log.read(&reader(networks::Cautious::PREFIX.to_owned()), policy.problem())).transpose()?;
        Ok(Self { blind, cautious, names_states: states.is_some(), notes: notes.map(Into::into), ..policy })
    }
}

fn description(bytes: &[u8]) -> Result<Description> {
    let (_, header) = SafeTensors::read_metadata(bytes).map_err(damaged)?;
    let text = header.metadata().as_ref().and_then(|metadata| metadata.get(KEY));
    let description: serde_json::Value =
        serde_json::from_str(text.ok_or_else(|| damaged("it has no description"))?).map_err(damaged)?;
    if let Some(version) = description["version"].as_u64().filter(|&version| version > VERSION) {
        let cause = format!("this model has format version {version}, newer than {VERSION}");
        return Err(Error::Input(format!("{cause}; upgrade psr-gym")));
    }
    serde_json::from_value(description).map_err(damaged)
}
