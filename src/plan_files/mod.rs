//! Plans as files, in our own format and in those of other solvers. `docs/solving.md` describes them.

mod alpha;
mod graphs;
mod sarsop;

use psr_gym_core::files::{self, has_extension};
use psr_gym_core::{Error, Policy, Result, TabularModel, text};
use psr_gym_planning::policy::PolicyGraph;
use psr_gym_planning::{ModelPolicy, Plan, PlanOptions, Planner, Stop};
use std::path::Path;

#[derive(Clone, Copy, PartialEq)]
pub enum PlanFormat {
    Model,
    Alpha,
    Sarsop,
    Graph,
    Drawing,
}

pub const ONLY_FIRST_STEP: &str = "with a horizon, this planner's plan holds only its first step";

const EXTENSIONS: [(&str, PlanFormat); 5] = [
    (".safetensors", PlanFormat::Model),
    (".alpha", PlanFormat::Alpha),
    (".policy", PlanFormat::Sarsop),
    (".pg", PlanFormat::Graph),
    (".dot", PlanFormat::Drawing),
];

impl PlanFormat {
    fn named_by(path: &Path) -> Option<Self> {
        EXTENSIONS.iter().find(|(extension, _)| has_extension(path, extension)).map(|&(_, format)| format)
    }

    /// The format to write to `path`, once it is known to suit a plan for `model`. A name that promises none gets `.alpha`.
    pub fn for_writing(path: &Path, model: &TabularModel, options: &PlanOptions) -> Result<Self> {
        if files::promises_a_format(path) {
            files::require_extension(path, &EXTENSIONS.map(|(extension, _)| extension))?;
        }
        let format = Self::named_by(path).unwrap_or(Self::Alpha);
        let refusal = match format {
            Self::Graph | Self::Drawing => {
                Some("a graph has no clock; drop `--horizon`, or write .safetensors".to_owned())
            }
            Self::Model if options.planner != Planner::Gap => {
                Some(format!("{ONLY_FIRST_STEP}, so it cannot be run; use `--planner gap`, or write .alpha or .policy"))
            }
            _ => None,
        };
        if let Some(refusal) = refusal.filter(|_| options.horizon.is_some()) {
            return Err(Error::file(path, refusal));
        }
        if format == Self::Alpha {
            alpha::check_size(model).map_err(|error| Error::file(path, error))?;
        }
        Ok(format)
    }

    /// Writes `plan`, which was made in `model`. Gives the policy graph, if that is what was written.
    pub fn write(
        self,
        path: &Path,
        plan: &Plan,
        model: &TabularModel,
        model_name: &str,
    ) -> Result<Option<PolicyGraph>> {
        let vectors = || plan.vectors.clone().split(model.hidden_count());
        let mut graph = None;
        let bytes = match self {
            Self::Model => {
                let refusal = || Error::file(path, "the plan cannot be stored; write .policy instead");
                ModelPolicy::from_plan(model, plan.clone())?.to_bytes().ok_or_else(refusal)?
            }
            Self::Alpha => alpha::write(&vectors()).into_bytes(),
            Self::Sarsop => sarsop::write(&vectors(), model_name).into_bytes(),
            Self::Graph => graphs::table(graph.insert(PolicyGraph::new(model, plan)), model.problem()).into_bytes(),
            Self::Drawing => graphs::drawing(graph.insert(PolicyGraph::new(model, plan)), model.problem()).into_bytes(),
        };
        files::write(path, &bytes).map(|()| graph)
    }
}

/// Whether the file holds a plan without the model that it was made in.
pub fn is_bare_plan(path: &Path) -> bool {
    PlanFormat::named_by(path).is_some_and(|format| format != PlanFormat::Model)
}

/// The policy that tracks its belief in `model` and follows the vectors of a `.alpha` or `.policy` file.
pub fn read(path: &Path, model: &TabularModel) -> Result<ModelPolicy> {
    let vectors = match PlanFormat::named_by(path) {
        Some(PlanFormat::Alpha) => alpha::read(&text::read(path)?, path, model)?,
        Some(PlanFormat::Sarsop) => sarsop::read(&text::read(path)?, path, model)?,
        _ => {
            return Err(Error::file(
                path,
                "a policy graph cannot be read; give the plan as .safetensors, .alpha or .policy",
            ));
        }
    };
    ModelPolicy::from_plan(model, Plan::of(vectors, model, Stop::Converged))
}

/// Single precision must hold a value, since the search for the best vector uses it.
const LARGEST_VALUE: f64 = 1e37;
const OTHER_MODEL: &str = "give the model that the plan was made in";

fn number(word: &str) -> Result<f64, String> {
    let value = word.parse().ok().filter(|value: &f64| value.abs() <= LARGEST_VALUE);
    value.ok_or_else(|| format!("`{word:.40}` is not a number between -1e37 and 1e37; correct it"))
}

/// The number of one of the model's `count` actions or states.
fn index(word: &str, what: &str, count: usize) -> Result<usize, String> {
    let index = word.parse().ok().filter(|&index| index < count);
    index
        .ok_or_else(|| format!("the {what} is `{word:.40}`, and the model's go from 0 to {}; {OTHER_MODEL}", count - 1))
}

fn joined(values: &[f64]) -> String {
    values.iter().map(f64::to_string).collect::<Vec<_>>().join(" ")
}
