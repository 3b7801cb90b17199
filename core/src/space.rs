//! What an agent may do and see.

use crate::{Action, ActionRef, Columns, Error, RealActions, Result, Table, limits};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashSet};

/// The set that observations come from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Space {
    /// One of these named symbols.
    Discrete(Vec<String>),
    /// A row-major array of finite reals with this shape.
    Real(Vec<usize>),
    /// A row-major array of bytes with this shape. An RGB image is `[height, width, 3]`.
    Bytes(Vec<usize>),
}

impl Space {
    /// A discrete space with these names.
    pub fn named(names: impl IntoIterator<Item = impl ToString>) -> Self {
        Self::Discrete(names.into_iter().map(|name| name.to_string()).collect())
    }

    /// The number of symbols of a discrete space, or of values in one observation of any other.
    pub fn size(&self) -> usize {
        match self {
            Self::Discrete(names) => names.len(),
            Self::Real(shape) | Self::Bytes(shape) => shape.iter().fold(1, |size, &side| size.saturating_mul(side)),
        }
    }

    /// The names of a discrete space.
    pub fn names(&self) -> Option<&[String]> {
        if let Self::Discrete(names) = self { Some(names) } else { None }
    }

    /// Refuses an observation outside the space, saying why.
    #[inline]
    pub fn check(&self, observation: ObservationRef) -> Result<()> {
        let fault = match (self, observation) {
            (Self::Discrete(names), ObservationRef::Discrete(symbol)) if symbol < names.len() => return Ok(()),
            (Self::Discrete(names), ObservationRef::Discrete(symbol)) => {
                format!("observation {symbol} is outside the space of {} symbols; count from 0", names.len())
            }
            (Self::Real(_), ObservationRef::Real(values)) if values.iter().any(|value| !value.is_finite()) => {
                "an observation holds NaN or infinity; return finite values".to_owned()
            }
            (Self::Real(_), ObservationRef::Real(_)) | (Self::Bytes(_), ObservationRef::Bytes(_)) => {
                if observation.width() == self.size() {
                    return Ok(());
                }
                format!(
                    "an observation has {} values and the space {}; make them agree",
                    observation.width(),
                    self.size()
                )
            }
            _ => "an observation is of another kind than the space; use Discrete, Real or Bytes for both".to_owned(),
        };
        Err(Error::Environment(fault))
    }
}

/// One observation.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Observation {
    /// An index into the names of a [`Space::Discrete`].
    Discrete(usize),
    /// A member of a [`Space::Real`].
    Real(Vec<f32>),
    /// A member of a [`Space::Bytes`].
    Bytes(Vec<u8>),
}

impl Observation {
    /// Borrows the observation.
    #[inline]
    pub fn view(&self) -> ObservationRef<'_> {
        match self {
            Self::Discrete(symbol) => ObservationRef::Discrete(*symbol),
            Self::Real(values) => ObservationRef::Real(values),
            Self::Bytes(values) => ObservationRef::Bytes(values),
        }
    }
}

/// A borrowed [`Observation`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum ObservationRef<'a> {
    /// An index into the names of a [`Space::Discrete`].
    Discrete(usize),
    /// A member of a [`Space::Real`].
    Real(&'a [f32]),
    /// A member of a [`Space::Bytes`].
    Bytes(&'a [u8]),
    /// Something was seen, but a log does not say what. An environment never gives this.
    Missing,
}

impl<'a> ObservationRef<'a> {
    /// Borrows an observation, which is missing if there is none.
    #[doc(hidden)]
    #[inline]
    pub fn or_missing(observation: &'a Option<Observation>) -> Self {
        observation.as_ref().map_or(Self::Missing, Observation::view)
    }

    /// The symbol of a discrete observation.
    pub fn symbol(self) -> Option<usize> {
        if let Self::Discrete(symbol) = self { Some(symbol) } else { None }
    }

    /// The observation, unless it is missing.
    #[inline]
    pub fn known(self) -> Option<Self> {
        (!matches!(self, Self::Missing)).then_some(self)
    }

    /// A copy of the observation, unless it is missing.
    #[doc(hidden)]
    pub fn copied(self) -> Option<Observation> {
        match self {
            Self::Discrete(symbol) => Some(Observation::Discrete(symbol)),
            Self::Real(values) => Some(Observation::Real(values.to_vec())),
            Self::Bytes(values) => Some(Observation::Bytes(values.to_vec())),
            Self::Missing => None,
        }
    }

    /// Appends the observation as reals: bytes scaled to 0…1, a symbol as its index, a missing one as nothing.
    #[inline]
    pub fn append_to(self, out: &mut Vec<f32>) {
        match self {
            Self::Discrete(symbol) => out.push(symbol as f32),
            Self::Real(values) => out.extend_from_slice(values),
            Self::Bytes(values) => out.extend(values.iter().map(|&value| f32::from(value) * (1.0 / 255.0))),
            Self::Missing => {}
        }
    }

    fn width(self) -> usize {
        match self {
            Self::Discrete(_) => 1,
            Self::Real(values) => values.len(),
            Self::Bytes(values) => values.len(),
            Self::Missing => 0,
        }
    }
}

/// All that a learning agent is told about its task.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Problem {
    /// The names of the actions. An action is an index into them. Of real actions, they name the grid.
    pub actions: Vec<String>,
    /// The space of the actions, if they are real-valued.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub real_actions: Option<RealActions>,
    /// The observation space.
    pub observations: Space,
    /// γ. Planning without a horizon needs it below 1.
    pub discount: f64,
    /// The name of each value of a real observation that a log made of text and numbers, such as
    /// `colour=red`. Otherwise empty.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub components: Vec<String>,
    /// What the user calls its parts.
    #[serde(default, skip_serializing_if = "Columns::is_empty")]
    pub columns: Columns,
    /// Where a user has named actions that the environment only numbers: the number that each name stands for.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub action_codes: BTreeMap<String, String>,
    /// The same for discrete observations.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub symbol_codes: BTreeMap<String, String>,
    /// If the discrete observations are every combination of several parts: the number of values of
    /// each, the last changing fastest. It is ignored unless their product is the number of observations.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub parts: Vec<usize>,
    /// The same for actions, such as the row and column of a grid's cells.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub action_parts: Vec<usize>,
    /// For a Gymnasium environment, how its own spaces are nested. Only the Python package reads this.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "Table::is_empty")]
    pub structure: Box<Table>,
    /// If the last reward has been made part of the observation: the problem as it was before.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub without_reward: Option<Box<Problem>>,
}

impl Problem {
    /// A problem with these actions, observations and discount.
    pub fn new(actions: impl IntoIterator<Item = impl ToString>, observations: Space, discount: f64) -> Self {
        Self {
            actions: actions.into_iter().map(|name| name.to_string()).collect(),
            real_actions: None,
            observations,
            discount,
            components: Vec::new(),
            columns: Columns::default(),
            action_codes: BTreeMap::new(),
            symbol_codes: BTreeMap::new(),
            parts: Vec::new(),
            action_parts: Vec::new(),
            structure: Box::default(),
            without_reward: None,
        }
    }

    /// A problem whose actions are real vectors, with these bounds `[low, high]` on their components.
    pub fn with_real_actions(bounds: impl IntoIterator<Item = [f32; 2]>, observations: Space, discount: f64) -> Self {
        let space = RealActions::new(bounds);
        let mut problem = Self::new(space.grid_names(), observations, discount);
        if space.components() > 1 {
            problem.action_parts = space.grid_levels().collect();
        }
        Self { real_actions: Some(space), ..problem }
    }

    /// The real action with these `values`, which must be within the bounds.
    pub fn real_action(&self, values: Vec<f32>) -> Result<Action> {
        let space = self.real_space()?;
        space.check(&values)?;
        Ok(space.action(values))
    }

    /// The values of the real action with this index. They are none where actions are discrete.
    pub fn grid_point(&self, index: usize) -> Vec<f32> {
        self.real_actions.as_ref().map_or(Vec::new(), |space| space.grid_point(index))
    }

    /// The name of an action, or its real values joined by `_`.
    #[doc(hidden)]
    pub fn action_name(&self, action: ActionRef) -> String {
        action.values.map_or_else(|| self.actions[action.index].clone(), crate::action::name_of)
    }

    /// Refuses what cannot have been done. A real action that was may be beyond the bounds.
    #[doc(hidden)]
    #[inline]
    pub fn check_taken(&self, action: ActionRef) -> Result<()> {
        let (index, actions) = (action.index, self.actions.len());
        if index >= actions {
            return Err(Error::Input(format!("action {index} is not one of the {actions} actions; count from 0")));
        }
        action.values.map_or(Ok(()), |values| self.real_space()?.check_form(values))
    }

    /// Refuses a policy's choice that is no action.
    #[inline]
    pub(crate) fn check_choice(&self, action: ActionRef) -> Result<()> {
        let (index, actions) = (action.index, self.actions.len());
        if index >= actions {
            return Err(Error::Learning(format!("the policy chose action {index} of {actions}; count from 0")));
        }
        let checked = action.values.map_or(Ok(()), |values| self.real_space()?.check(values));
        checked.map_err(|error| Error::Learning(format!("the policy chose wrongly: {error}")))
    }

    pub(crate) fn real_space(&self) -> Result<&RealActions> {
        let refusal =
            || Error::Input("an action has real values, and the problem's are discrete; give an index".into());
        self.real_actions.as_ref().ok_or_else(refusal)
    }

    /// Refuses empty or oversized spaces, repeated names, and a discount outside 0…1.
    pub fn validate(&self) -> Result<()> {
        self.real_actions.iter().try_for_each(|space| space.validate(self.actions.len()))?;
        check_names("actions", &self.actions, limits::ACTIONS)?;
        match self.observations.names() {
            Some(names) => check_names("observations", names, limits::NAMES)?,
            None if self.observations.size() == 0 => {
                return Err(Error::Input("observations have no values; give every axis a size".to_owned()));
            }
            None => limits::check("values in an observation", self.observations.size(), limits::OBSERVATION_VALUES)?,
        }
        if ![0, self.observations.size()].contains(&self.components.len()) {
            return Err(Error::Input("give one name in `components` for each value of an observation, or none".into()));
        }
        if !(0.0..=1.0).contains(&self.discount) {
            return Err(Error::Input(format!("the discount is {}; it must be from 0 to 1", self.discount)));
        }
        if let Some(plain) = &self.without_reward {
            plain.validate()?;
            if plain.without_reward.is_some() || plain.with_reward().observations != self.observations {
                return Err(Error::Input("the observations with the reward do not fit those without it".to_owned()));
            }
        }
        Ok(())
    }
}

pub(crate) fn check_names(what: &str, names: &[String], limit: usize) -> Result<()> {
    limits::check(what, names.len(), limit)?;
    let mut seen = HashSet::new();
    match names.iter().find(|name| !seen.insert(name.as_str())) {
        Some(name) => Err(Error::Input(format!("two {what} are named `{name}`; rename one"))),
        None if names.is_empty() => Err(Error::Input(format!("there are no {what}; give at least one"))),
        None => Ok(()),
    }
}
