//! A saved model in an environment that may order its names differently, or add the reward to its observations.

use psr_gym_core::{
    Action, ActionRef, Dataset, Error, Observation, ObservationRef, Prediction, Problem, Result, Space, Transition,
    matching,
};
use std::collections::{BTreeMap, HashSet};

pub struct Translation {
    /// For each of the model's actions, the environment's.
    pub actions: Vec<usize>,
    /// For each of the environment's symbols, the model's. Empty unless observations are discrete.
    symbols: Vec<Option<usize>>,
    /// The model's problem and the environment's.
    own: Problem,
    other: Problem,
}

impl Translation {
    /// Matches actions and observations by name, and refuses a model that has one which `other` lacks. Gives the warnings too.
    pub fn new(own: &Problem, other: &Problem) -> Result<(Self, Vec<String>)> {
        if own.without_reward.is_some() && other.without_reward.is_none() {
            return Err(Error::Input("the model observes rewards; set `observe_reward = true`".to_owned()));
        }
        let mut warnings = Vec::new();
        let actions = action_places(own, other, &mut warnings)?;
        let mut symbols = Vec::new();
        match (&own.plain().observations, &other.plain().observations) {
            (Space::Discrete(names), Space::Discrete(known)) => {
                symbols = vec![None; known.len()];
                let names = as_known(names, &own.plain().symbol_codes, known);
                for (symbol, place) in places(&names, known, "observation", &mut warnings)?.into_iter().enumerate() {
                    symbols[place] = Some(symbol);
                }
            }
            (own @ Space::Real(_), other @ Space::Real(_)) | (own @ Space::Bytes(_), other @ Space::Bytes(_))
                if own.size() == other.size() => {}
            _ => return Err(misfit("their observations differ in kind or size")),
        }

        let unseen = symbols.iter().filter(|symbol| symbol.is_none()).count();
        if unseen > 0 {
            let effect = "on one, its state stays as it is";
            warnings.push(format!("{unseen} of the environment's observations were not in the model's data; {effect}"));
        }
        Ok((Self { actions, symbols, own: own.clone(), other: other.clone() }, warnings))
    }

    /// The number of the environment's named actions.
    pub fn other_actions(&self) -> usize {
        self.other.actions.len()
    }

    /// One of the environment's actions as the model has it, unless it has no such action.
    pub fn own_action(&self, action: ActionRef) -> Option<Action> {
        match (&self.own.real_actions, &self.other.real_actions) {
            (Some(own), Some(other)) => Some(own.action(other.values_of(action))),
            _ => self.actions.iter().position(|&known| known == action.index).map(Action::from),
        }
    }

    /// The environment's real action for the model's `own`, unless its index will do.
    pub fn real_action(&self, own: Option<Vec<f32>>, index: impl FnOnce() -> usize) -> Option<Vec<f32>> {
        let (own_space, space) = self.own.real_actions.as_ref().zip(self.other.real_actions.as_ref())?;
        let own = own.or_else(|| (own_space != space).then(|| own_space.grid_point(index())))?;
        Some(space.clipped(own))
    }

    /// Calls `take_in` with one of the environment's observations as the model has it, or `None` if it has no such symbol.
    pub fn show(&self, observation: ObservationRef, take_in: impl FnOnce(Option<ObservationRef>)) {
        let (ObservationRef::Real(joined), Some(plain)) = (observation, &self.other.without_reward) else {
            return take_in(self.own_symbol(observation));
        };
        let (seen, reward) = plain.split_reward(joined);
        let seen = self.own_symbol(ObservationRef::or_missing(&seen));
        match &self.own.without_reward {
            Some(own) => take_in(seen.and_then(|seen| own.join_reward(seen, reward)).as_ref().map(|seen| seen.view())),
            None => take_in(seen),
        }
    }

    /// The environment's steps as the model has them. A symbol that it lacks is missing, and an action that it lacks is a gap.
    pub fn own_steps(&self, data: &Dataset) -> Result<Dataset> {
        let mut own = Dataset::new(self.own.clone())?;
        for episode in data.episodes() {
            let first = episode.first_observation().and_then(|seen| self.own_observation(seen));
            own.begin_episode(first.as_ref().map(Observation::view))?;
            let mut after_gap = None;
            for step in episode.transitions() {
                let seen = self.own_observation(step.observation);
                let Some(action) = self.own_action(step.taken()) else {
                    after_gap = Some(seen);
                    continue;
                };
                let before = step.after_gap.map(|seen| self.own_observation(seen)).or(after_gap.take());
                let seen = ObservationRef::or_missing(&seen);
                let mut translated = Transition::new(action.view(), seen, step.reward, step.terminated);
                translated.after_gap = before.as_ref().map(ObservationRef::or_missing);
                own.push_transition(translated)?;
            }
        }
        Ok(own)
    }

    fn own_observation(&self, observation: ObservationRef) -> Option<Observation> {
        let mut own = None;
        self.show(observation, |seen| own = seen.and_then(ObservationRef::copied));
        own
    }

    fn own_symbol<'a>(&self, observation: ObservationRef<'a>) -> Option<ObservationRef<'a>> {
        observation.symbol().map_or(Some(observation), |symbol| self.symbols[symbol].map(ObservationRef::Discrete))
    }

    /// One of the model's forecasts, if it can be put in the environment's terms.
    pub fn prediction(&self, own: Prediction) -> Option<Prediction> {
        if self.other.without_reward.is_some() {
            let keeps_order = self.symbols.iter().enumerate().all(|(place, &symbol)| symbol == Some(place));
            return (keeps_order && self.own.observations == self.other.observations).then_some(own);
        }
        let Prediction::Probabilities(chances) = own else { return Some(own) };
        let chance = |symbol: &Option<usize>| symbol.map_or(0.0, |symbol| chances[symbol]);
        Some(Prediction::Probabilities(self.symbols.iter().map(chance).collect()))
    }
}

/// The place of each of the model's named actions among the environment's. Real ones are matched by their values.
fn action_places(own: &Problem, other: &Problem, warnings: &mut Vec<String>) -> Result<Vec<usize>> {
    if let Some((own_space, space)) = own.real_actions.as_ref().zip(other.real_actions.as_ref()) {
        let [own_components, components] = [own_space, space].map(|space| space.components());
        if own_components != components {
            return Err(misfit(&format!("its actions have {own_components} components, and these {components}")));
        }
        return Ok((0..own.actions.len()).map(|index| space.nearest(&own_space.grid_point(index))).collect());
    }
    let names = as_known(&own.actions, &own.plain().action_codes, &other.actions);
    let places = places(&names, &other.actions, "action", warnings)?;
    let (known, all) = (places.len(), other.actions.len());
    if own.real_actions.is_some() {
        warnings.push("the model's actions are real and these are not, so it takes the nearest of its grid".to_owned());
    }
    if known < all {
        warnings.push(format!("the model knows {known} of the {all} actions, and takes only those"));
    }
    Ok(places)
}

/// The model's `names` as the environment has them. One that was not given the user's names has the `codes` for those.
fn as_known(names: &[String], codes: &BTreeMap<String, String>, known: &[String]) -> Vec<String> {
    let known: HashSet<&String> = known.iter().collect();
    if !codes.values().all(|code| known.contains(code)) {
        return names.to_vec();
    }
    names.iter().map(|name| codes.get(name).unwrap_or(name).clone()).collect()
}

/// The place of each of the model's `names` among those that are `known` to the environment.
fn places(names: &[String], known: &[String], what: &str, warnings: &mut Vec<String>) -> Result<Vec<usize>> {
    let mut places = matching::by_name(names, known);
    // An environment declares its names in the order of their codes.
    if matching::are_codes_for(names, known) {
        let order = matching::describe_positions(known);
        warnings.push(format!("the model's {what}s are codes, read in the environment's order: {order}"));
        places = matching::by_position(names, known);
    }
    let found =
        |(place, name): (Option<usize>, _)| place.ok_or_else(|| misfit(&format!("there is no {what} `{name}` in it")));
    places.into_iter().zip(names).map(found).collect()
}

fn misfit(cause: &str) -> Error {
    Error::Input(format!("the model does not fit this environment: {cause}; fit one on its data"))
}
