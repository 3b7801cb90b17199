//! Checking a config's keys, expanding its sweeps, and resolving each entry against the registry.

use super::agents::Agents;
use super::document::{Document, Place};
use super::{Suite, SuiteAgent, SuiteEnv, names};
use psr_gym_core::{
    Dataset, Environment, Error, OptionValue, Registry, Result, Table, TabularModel, Value, assign, limits, text,
};
use psr_gym_envs::EnvSetup;
use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

const MOST_JOBS: usize = 1_000_000;
const MOST_COMBINATIONS: usize = 20_000;
const MOST_EPISODES: f64 = 1e7;
const TOP_KEYS: [&str; 7] = ["name", "seeds", "train_steps", "eval_episodes", "figures", "env", "agent"];

/// One entry, with one value chosen for each swept option.
struct Variant {
    place: Place,
    id: String,
    /// The entry's name, before the swept values were added to it.
    family: String,
    name: String,
    keys: Table,
}

pub fn resolve(document: &Document, registry: &Registry) -> Result<Suite> {
    let at_top = |error| document.locate(None, "", error);
    let mut top = document.table.clone();
    if let Some(key) = top.keys().find(|key| !TOP_KEYS.contains(&key.as_str())) {
        let message = format!(
            "unknown key `{key}`; {}. An option belongs to an entry: `agent.NAME.{key}`",
            text::suggestion(key, TOP_KEYS)
        );
        return Err(document.locate(None, key, Error::Input(message)));
    }
    let stem = names::plain(&document.path.file_stem().unwrap_or_default().to_string_lossy());
    let name = take(&mut top, "name", None).map_err(at_top)?.unwrap_or(stem);
    names::check(&name).map_err(at_top)?;
    let seeds = seeds(&mut top).map_err(at_top)?;
    let figures = take(&mut top, "figures", None).map_err(at_top)?.unwrap_or(true);
    let defaults = protocol(&mut top, (vec![100_000], 1000)).map_err(at_top)?;

    let (env_variants, agent_variants) = (variants(document, "env")?, variants(document, "agent")?);
    let budgets: usize = env_variants
        .iter()
        .map(|env| env.keys.get("train_steps").map_or(defaults.0.len(), |steps| steps.as_array().map_or(1, Vec::len)))
        .sum();
    limits::check("jobs", budgets.saturating_mul(agent_variants.len()).saturating_mul(seeds.len()), MOST_JOBS)
        .map_err(|error| Error::file(&document.path, error))?;

    let mut suite = Suite { name, seeds, figures, envs: Vec::new(), agents: Vec::new(), warnings: Vec::new() };
    let (mut models, folder) = (Vec::new(), document.path.parent().unwrap_or(Path::new("")));
    for variant in &env_variants {
        let found = env(variant, &defaults, folder, registry);
        let (env, model) =
            found.map_err(|error| document.locate(variant.place, "id", naming(error, "environment", &variant.id)))?;
        suite.warnings.extend(env.setup.warnings.iter().cloned());
        suite.envs.push(env);
        models.push(model);
    }
    let mut agents = Agents::new(registry, folder);
    for variant in &agent_variants {
        let found = agent(variant, &env_variants, &models, &mut agents);
        suite
            .agents
            .push(found.map_err(|error| document.locate(variant.place, "id", naming(error, "agent", &variant.id)))?);
    }
    Ok(suite)
}

/// Says whose option is unknown.
fn naming(error: Error, kind: &str, id: &str) -> Error {
    match error {
        Error::Option { key, message } if message.starts_with("unknown option") => {
            Error::Option { message: message.replacen("`;", &format!("` for {kind} `{id}`;"), 1), key }
        }
        other => other,
    }
}

fn take<T: OptionValue + Default>(table: &mut Table, key: &str, range: Option<(f64, f64)>) -> Result<Option<T>> {
    let read = |value: Value| {
        let mut field = T::default();
        assign(&mut field, key, &value, range.map(|(low, high)| low..=high)).map(|()| field)
    };
    table.remove(key).map(read).transpose()
}

/// A list of distinct numbers, or one alone.
fn take_numbers(table: &mut Table, key: &str) -> Result<Option<Vec<usize>>> {
    if !table.get(key).is_some_and(Value::is_array) {
        return Ok(take(table, key, None)?.map(|number| vec![number]));
    }
    let mut numbers: Vec<usize> = take(table, key, None)?.unwrap_or_default();
    numbers.sort_unstable();
    if numbers.is_empty() || numbers.windows(2).any(|pair| pair[0] == pair[1]) {
        return Err(Error::option(key, "is empty or repeats a number; list each once"));
    }
    Ok(Some(numbers))
}

fn seeds(top: &mut Table) -> Result<Vec<usize>> {
    match top.get("seeds") {
        Some(Value::Array(_)) => Ok(take_numbers(top, "seeds")?.unwrap_or_default()),
        _ => Ok((0..take(top, "seeds", Some((1.0, MOST_JOBS as f64)))?.unwrap_or(3)).collect()),
    }
}

/// The budgets and the number of evaluation episodes.
fn protocol(table: &mut Table, defaults: (Vec<usize>, usize)) -> Result<(Vec<usize>, usize)> {
    let budgets = take_numbers(table, "train_steps")?.unwrap_or(defaults.0);
    if let Some(steps) = budgets.iter().find(|steps| !(1..=limits::STEPS).contains(steps)) {
        return Err(Error::option("train_steps", format!("is {steps}; it must be from 1 to {}", limits::STEPS)));
    }
    Ok((budgets, take(table, "eval_episodes", Some((1.0, MOST_EPISODES)))?.unwrap_or(defaults.1)))
}

fn variants(document: &Document, section: &'static str) -> Result<Vec<Variant>> {
    let entries = document
        .table
        .get(section)
        .and_then(Value::as_array)
        .filter(|entries| !entries.is_empty() && entries.iter().all(Value::is_table));
    let missing =
        || Error::Input(format!("a suite needs at least one `[[{section}]]`, in double brackets, with an `id`"));
    let (mut all, mut taken) = (Vec::new(), HashSet::new());
    for (index, entry) in
        entries.ok_or_else(|| document.locate(None, section, missing()))?.iter().filter_map(Value::as_table).enumerate()
    {
        let place = Some((section, index));
        for variant in expand(place, entry.clone(), MOST_COMBINATIONS - all.len())
            .map_err(|error| document.locate(place, "sweep", error))?
        {
            // Some file systems do not tell capitals apart.
            if !taken.insert(variant.name.to_lowercase()) {
                let message =
                    format!("two `[[{section}]]` entries are named `{}`; give one another `name`", variant.name);
                return Err(document.locate(
                    place,
                    if entry.contains_key("name") { "name" } else { "id" },
                    Error::Input(message),
                ));
            }
            all.push(variant);
        }
    }
    Ok(all)
}

fn expand(place: Place, mut keys: Table, most: usize) -> Result<Vec<Variant>> {
    let id: String =
        take(&mut keys, "id", None)?.ok_or_else(|| Error::option("id", "is missing; add one from `psr-gym list`"))?;
    let family = take(&mut keys, "name", None)?.unwrap_or_else(|| names::of_id(&id));
    names::check(&family)?;
    let sweep: Table = take(&mut keys, "sweep", None)?.unwrap_or_default();
    let combinations =
        sweep.values().fold(1, |count: usize, values| count.saturating_mul(values.as_array().map_or(1, Vec::len)));
    limits::check("combinations in sweeps", combinations, most)?;
    let mut variants = vec![(family.clone(), keys)];
    for (key, values) in &sweep {
        let values = values.as_array().filter(|values| !values.is_empty());
        let values =
            values.ok_or_else(|| Error::option(key, "is swept, so it must be a list of values, such as [5, 10]"))?;
        if variants[0].1.contains_key(key) {
            return Err(Error::option(key, "is both set and swept; remove one"));
        }
        let with = |(name, keys): &(String, Table), value: &Value| {
            let (shown, mut keys) = (value.as_str().map_or_else(|| value.to_string(), str::to_owned), keys.clone());
            keys.insert(key.clone(), value.clone());
            (names::plain(&format!("{name}-{key}={shown}")), keys)
        };
        variants = variants.iter().flat_map(|variant| values.iter().map(move |value| with(variant, value))).collect();
    }
    let variant = |(name, keys): (String, Table)| {
        names::check(&name).map(|()| Variant { place, id: id.clone(), family: family.clone(), name, keys })
    };
    variants.into_iter().map(variant).collect()
}

fn env(
    variant: &Variant,
    defaults: &(Vec<usize>, usize),
    folder: &Path,
    registry: &Registry,
) -> Result<(SuiteEnv, Option<Arc<TabularModel>>)> {
    let mut keys = variant.keys.clone();
    let (train_steps, eval_episodes) = protocol(&mut keys, defaults.clone())?;
    let mut setup = EnvSetup::new(&variant.id, &keys, folder, registry)?;
    let model = match setup.build(0) {
        Ok(env) => {
            let problem = &env.spec().problem;
            if problem.discount >= 1.0 {
                return Err(Error::option(
                    "discount",
                    "is 1 or missing, so returns are unbounded; set one below 1, such as 0.95",
                ));
            }
            let largest = train_steps[train_steps.len() - 1];
            Dataset::check_size(problem, largest)
                .map_err(|error| Error::option("train_steps", format!("asks for {error}")))?;
            setup.resolve_limits(env.spec())?;
            env.model()
        }
        Err(error) if error.is_bad_input() => return Err(error),
        // An environment that crashes is no fault of the config: its jobs fail, and the others go on.
        Err(_) => None,
    };
    Ok((SuiteEnv { name: variant.name.clone(), setup, train_steps, eval_episodes }, model))
}

fn agent(
    variant: &Variant,
    envs: &[Variant],
    models: &[Option<Arc<TabularModel>>],
    agents: &mut Agents,
) -> Result<SuiteAgent> {
    let mut keys = variant.keys.clone();
    let max_steps = take(&mut keys, "max_steps", Some((1.0, limits::STEPS as f64)))?;
    let wanted: Option<Vec<String>> = take(&mut keys, "envs", None)?;
    let by_name = |name: &String| {
        (0..envs.len()).filter(|&env| envs[env].name == *name || envs[env].family == *name).collect::<Vec<_>>()
    };
    let mut chosen: Vec<usize> = if wanted.is_some() { Vec::new() } else { (0..envs.len()).collect() };
    for name in wanted.iter().flatten() {
        let found = Some(by_name(name))
            .filter(|found| !found.is_empty())
            .unwrap_or_else(|| (0..envs.len()).filter(|&env| envs[env].id == *name).collect());
        if found.is_empty() {
            let hint = text::suggestion(name, envs.iter().map(|env| env.name.as_str()));
            return Err(Error::option("envs", format!("names `{name}`, which is not in the suite; {hint}")));
        }
        chosen.extend(found);
    }
    chosen.sort_unstable();
    chosen.dedup();
    let Some(&first) = chosen.first() else {
        return Err(Error::option("envs", "is empty; name an environment, or remove it"));
    };
    let setup = agents.setup(&variant.id, keys)?;
    let hardest = chosen.iter().copied().find(|&env| models[env].is_none()).unwrap_or(first);
    setup.entry.build(&setup.options, models[hardest].clone())?;
    Ok(SuiteAgent { name: variant.name.clone(), setup, envs: chosen, max_steps })
}
