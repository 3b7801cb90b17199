//! The variables that a file declares.

use super::Source;
use crate::xml::Element;
use psr_gym_core::{Result, limits, text};
use rustc_hash::FxHashMap;
use std::rc::Rc;

const MOST_VARIABLES: usize = 1_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Action,
    /// A state variable is declared once, and has one name before a step and another after it.
    Before,
    After,
    Observation,
    Reward,
}

impl Kind {
    pub fn description(self) -> &'static str {
        match self {
            Self::Action => "an <ActionVar>",
            Self::Before => "the `vnamePrev` of a <StateVar>",
            Self::After => "the `vnameCurr` of a <StateVar>",
            Self::Observation => "an <ObsVar>",
            Self::Reward => "a <RewardVar>",
        }
    }
}

pub struct Variable {
    pub name: String,
    pub kind: Kind,
    pub is_visible: bool,
    pub line: usize,
    pub values: Rc<Values>,
}

#[derive(Default)]
pub struct Values {
    pub names: Vec<String>,
    places: FxHashMap<String, usize>,
}

impl Values {
    /// A value, by its name or else its number.
    pub fn find(&self, word: &str) -> Option<usize> {
        self.places.get(word).copied().or_else(|| word.parse().ok().filter(|&number| number < self.names.len()))
    }
}

/// Tables refer to a variable by its place in `all`.
pub struct Variables {
    pub all: Vec<Variable>,
}

impl Variables {
    pub fn read(section: &Element, file: Source) -> Result<Self> {
        file.refuse_other_children(section, &["StateVar", "ObsVar", "ActionVar", "RewardVar"])?;
        limits::check("variables", section.children.len(), MOST_VARIABLES)
            .map_err(|error| file.error(section, error))?;
        let (mut variables, mut values_left) = (Self { all: Vec::new() }, 3 * limits::NAMES);
        for element in &section.children {
            let (names, letter): (&[_], _) = match element.name {
                "StateVar" => (&[("vnamePrev", Kind::Before), ("vnameCurr", Kind::After)], Some('s')),
                "ObsVar" => (&[("vname", Kind::Observation)], Some('o')),
                "ActionVar" => (&[("vname", Kind::Action)], Some('a')),
                _ => (&[("vname", Kind::Reward)], None),
            };
            let values = letter.map(|letter| values(element, letter, values_left, file)).transpose()?;
            let (values, is_visible) = (Rc::new(values.unwrap_or_default()), is_visible(element, file)?);
            values_left -= values.names.len();
            for &(attribute, kind) in names {
                let name = variables.new_name(element, attribute, file)?;
                variables.all.push(Variable { name, kind, is_visible, line: element.line, values: values.clone() });
            }
        }
        if let Some(kind) = [Kind::Before, Kind::Action].into_iter().find(|&kind| variables.of(kind).is_empty()) {
            let tag = if kind == Kind::Action { "ActionVar" } else { "StateVar" };
            return Err(file.error(section, format!("<Variable> has no <{tag}>; add one")));
        }
        Ok(variables)
    }

    fn new_name(&self, element: &Element, attribute: &str, file: Source) -> Result<String> {
        let name = element.attribute(attribute).unwrap_or_default();
        if name.is_empty() || name == "null" || name.contains(char::is_whitespace) {
            return Err(file.error(element, format!("`{attribute}` is `{name:.40}`; give a name of one word")));
        }
        if self.all.iter().any(|known| known.name == name) {
            return Err(file.error(element, format!("two variables are named `{name:.40}`; rename one")));
        }
        Ok(name.to_owned())
    }

    /// The variables of a kind: the visible ones first, and otherwise as they were declared.
    pub fn of(&self, kind: Kind) -> Vec<usize> {
        let mut found: Vec<usize> = (0..self.all.len()).filter(|&variable| self.all[variable].kind == kind).collect();
        found.sort_by_key(|&variable| !self.all[variable].is_visible);
        found
    }

    pub fn size(&self, variable: usize) -> usize {
        self.all[variable].values.names.len()
    }

    /// The number of ways to give all of `variables` values.
    pub fn combinations(&self, variables: &[usize]) -> usize {
        variables.iter().fold(1, |count, &variable| self.size(variable).saturating_mul(count))
    }

    /// The variables that an element lists, each of which must be of one of the `kinds`.
    pub fn listed(&self, element: &Element, kinds: &[Kind], file: Source) -> Result<Vec<usize>> {
        let find = |word: &str| {
            let Some(variable) = self.all.iter().position(|variable| variable.name == word) else {
                let hint = text::suggestion(word, self.all.iter().map(|variable| variable.name.as_str()));
                return Err(file.error(element, format!("there is no variable `{word:.40}`; {hint}")));
            };
            if !kinds.contains(&self.all[variable].kind) {
                let wanted: Vec<&str> = kinds.iter().map(|kind| kind.description()).collect();
                let fix = format!("name {}", wanted.join(", or "));
                return Err(file.error(element, format!("`{word:.40}` cannot stand in this <{}>; {fix}", element.name)));
            }
            Ok(variable)
        };
        element.text.split_whitespace().filter(|&word| word != "null").map(find).collect()
    }
}

fn is_visible(element: &Element, file: Source) -> Result<bool> {
    match element.attribute("fullyObs").map(str::to_lowercase).as_deref() {
        Some("true" | "1") => Ok(true),
        Some("false" | "0") | None => Ok(false),
        Some(other) => Err(file.error(element, format!("`fullyObs` is `{other:.40}`; write `true` or `false`"))),
    }
}

/// Values that are only counted are named by `letter` and a number.
fn values(element: &Element, letter: char, most: usize, file: Source) -> Result<Values> {
    let most = most.min(limits::NAMES);
    let names: Vec<String> = match &element.children[..] {
        [list] if list.name == "ValueEnum" => list.text.split_whitespace().take(most + 1).map(str::to_owned).collect(),
        [count] if count.name == "NumValues" => {
            let count = count.text.trim().parse().ok().filter(|&count| count <= most);
            (0..count.unwrap_or(0)).map(|number| format!("{letter}{number}")).collect()
        }
        _ => return Err(file.error(element, format!("<{}> needs one <ValueEnum> or <NumValues>", element.name))),
    };
    if !(1..=most).contains(&names.len()) {
        return Err(file.error(element, format!("give this variable a whole number of values, from 1 to {most}")));
    }

    let mut places = FxHashMap::default();
    for (place, name) in names.iter().enumerate() {
        if places.insert(name.clone(), place).is_some() || ["*", "-"].contains(&name.as_str()) {
            return Err(file.error(element, format!("the value `{name:.40}` is repeated, or is a wildcard; rename it")));
        }
    }
    Ok(Values { names, places })
}
