//! What can be set for a Gymnasium environment.

use psr_gym_core::{Error, OptionInfo, OptionValue, Options, Result, Table, Value, assign};

const SUCCESS_RULES: [&str; 4] = ["auto", "terminated", "survived", "rewarded"];
const TIMEOUTS: std::ops::RangeInclusive<f64> = 0.1..=86_400.0;

/// The options of [`GymEnv`](super::GymEnv). `psr-gym list gym:ID` explains each.
// These are written out, rather than declared with `options!`, because the key `action_grid` fills either of two fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct GymOptions {
    /// Keyword arguments for `gymnasium.make`.
    pub kwargs: Table,
    /// Modules to import first, separated by commas.
    pub import: String,
    /// The interpreter.
    pub python: Option<String>,
    /// For continuous actions: the values that every component may take.
    pub action_grid: Vec<f64>,
    /// The values of each component in turn. Unless it is empty, it replaces `action_grid`.
    pub component_grids: Vec<Vec<f64>>,
    /// Keeps the components of a discrete observation apart as numbers.
    pub components: bool,
    /// The seconds to wait for one reset or step.
    pub timeout: f64,
    /// Each wrapper's `module.Class` and keyword arguments, the innermost first.
    pub wrappers: Vec<(String, Table)>,
    /// What makes an episode a success: a word, or the least total reward.
    pub success: Value,
    /// A name for each action, or for each component of a real one.
    pub action_names: Vec<String>,
    /// A name for each discrete observation, or for each value of any other.
    pub observation_names: Vec<String>,
}

impl Default for GymOptions {
    fn default() -> Self {
        Self {
            kwargs: Table::new(),
            import: String::new(),
            python: None,
            action_grid: Vec::new(),
            component_grids: Vec::new(),
            components: false,
            timeout: 20.0,
            wrappers: Vec::new(),
            success: SUCCESS_RULES[0].into(),
            action_names: Vec::new(),
            observation_names: Vec::new(),
        }
    }
}

impl GymOptions {
    pub(super) fn grid(&self) -> Value {
        if self.component_grids.is_empty() { self.action_grid.to_value() } else { self.component_grids.to_value() }
    }

    pub(super) fn wrapper_tables(&self) -> Value {
        let table = |(class, kwargs): &(String, Table)| {
            Value::Table(Table::from_iter([
                ("class".to_owned(), class.to_value()),
                ("kwargs".to_owned(), kwargs.to_value()),
            ]))
        };
        Value::Array(self.wrappers.iter().map(table).collect())
    }

    fn set_grid(&mut self, key: &str, value: &Value) -> Result<()> {
        (self.action_grid, self.component_grids) = (Vec::new(), Vec::new());
        match value.get(0) {
            Some(Value::Array(_)) => assign(&mut self.component_grids, key, value, None),
            _ => assign(&mut self.action_grid, key, value, None),
        }
    }
}

impl Options for GymOptions {
    fn set(&mut self, key: &str, value: &Value) -> Result<bool> {
        match key {
            "kwargs" => assign(&mut self.kwargs, key, value, None)?,
            "import" => assign(&mut self.import, key, value, None)?,
            "python" => assign(&mut self.python, key, value, None)?,
            "action_grid" => self.set_grid(key, value)?,
            "components" => assign(&mut self.components, key, value, None)?,
            "timeout" => assign(&mut self.timeout, key, value, Some(TIMEOUTS))?,
            "wrappers" => self.wrappers = wrappers(value)?,
            "success" => self.success = success_rule(value)?,
            "action_names" => assign(&mut self.action_names, key, value, None)?,
            "observation_names" => assign(&mut self.observation_names, key, value, None)?,
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn describe(&self) -> Vec<OptionInfo> {
        let options = [
            ("kwargs", "Keyword arguments for `gymnasium.make`.", self.kwargs.to_value()),
            (
                "import",
                "Modules to import first, separated by commas, for packages that register environments.",
                self.import.to_value(),
            ),
            (
                "python",
                "The interpreter. \"auto\" is the variable PSR_GYM_PYTHON, or else python3.",
                self.python.to_value(),
            ),
            (
                "action_grid",
                "Makes continuous actions discrete, for every agent: the values of every component, or a list for each.",
                self.grid(),
            ),
            (
                "components",
                "Keeps the components of a discrete Tuple, Dict or MultiDiscrete apart as numbers, so that `mask` can hide them.",
                self.components.to_value(),
            ),
            (
                "timeout",
                "The seconds to wait for one reset or step, or for `close`. Starting may take three times as long.",
                self.timeout.to_value(),
            ),
            (
                "wrappers",
                "Wrappers, the innermost first: each \"module.Class\" or { class = \"module.Class\", kwargs = { … } }.",
                self.wrapper_tables(),
            ),
            (
                "success",
                "At an episode's end: \"terminated\", \"survived\", \"rewarded\", \"info.KEY\" or the least total reward. \"auto\" is `is_success` in the info.",
                self.success.clone(),
            ),
            (
                "action_names",
                "For pages and logs: a name for each action, or for each component of a real one.",
                self.action_names.to_value(),
            ),
            (
                "observation_names",
                "The same for each discrete observation, or for each value of any other. A Dict's keys name its values.",
                self.observation_names.to_value(),
            ),
        ];
        options.into_iter().map(|(name, meaning, value)| OptionInfo::new(name, meaning, value)).collect()
    }
}

fn wrappers(value: &Value) -> Result<Vec<(String, Table)>> {
    let wrapper = |item: &Value| match item {
        Value::String(class) => Some((class.clone(), Table::new())),
        Value::Table(table) if table.keys().all(|key| key == "class" || key == "kwargs") => {
            let kwargs = table.get("kwargs").map_or(Some(Table::new()), |kwargs| kwargs.as_table().cloned())?;
            Some((table.get("class")?.as_str()?.to_owned(), kwargs))
        }
        _ => None,
    };
    let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    let form = "each must be \"module.Class\" or { class = \"module.Class\", kwargs = { key = 1 } }";
    let checked = |item| wrapper(item).ok_or_else(|| Error::option("wrappers", format!("has {item}; {form}")));
    items.iter().map(checked).collect()
}

fn success_rule(value: &Value) -> Result<Value> {
    let is_word = value.as_str().is_some_and(|word| SUCCESS_RULES.contains(&word) || word.starts_with("info."));
    if is_word || f64::from_value(value).is_ok() {
        return Ok(value.clone());
    }
    let choices = format!("\"{}\", \"info.KEY\", or the least total reward", SUCCESS_RULES.join("\", \""));
    Err(Error::option("success", format!("is {value}; it must be {choices}")))
}
