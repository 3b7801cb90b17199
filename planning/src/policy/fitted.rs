//! A saved model in an environment that may order its names differently.

use super::ModelPolicy;
use psr_gym_core::{Error, ObservationRef, Policy, Prediction, Problem, Result, Rng, Space, matching, random_action};

#[derive(Clone)]
pub struct Fitted {
    policy: ModelPolicy,
    /// For each of the model's actions, the environment's.
    actions: Vec<usize>,
    /// For each of the environment's observations, the model's. Empty unless they are discrete.
    symbols: Vec<Option<usize>>,
    pub warnings: Vec<String>,
}

impl Fitted {
    /// Matches actions and observations by name, and refuses a model that has one which `problem` lacks.
    pub fn new(policy: ModelPolicy, problem: &Problem) -> Result<Self> {
        let refuse = |cause: String| {
            Error::Input(format!("the model does not fit this environment: {cause}; fit one on its data"))
        };
        let mut warnings = Vec::new();
        let mut place = |names: &[String], known: &[String], what: &str| {
            let found = |(place, name): (Option<usize>, &String)| {
                place.ok_or_else(|| refuse(format!("there is no {what} `{name}` in it")))
            };
            let mut places = matching::by_name(names, known);
            // An environment declares its names in the order of their codes.
            if matching::are_codes_for(names, known) {
                let order = matching::describe_positions(known);
                warnings.push(format!("the model's {what}s are codes, read in the environment's order: {order}"));
                places = matching::by_position(names, known);
            }
            places.into_iter().zip(names).map(found).collect::<Result<Vec<usize>>>()
        };
        let actions = place(&policy.problem().actions, &problem.actions, "action")?;
        let mut symbols = Vec::new();
        match (&policy.problem().observations, &problem.observations) {
            (Space::Discrete(own), Space::Discrete(known)) => {
                symbols = vec![None; known.len()];
                place(own, known, "observation")?
                    .into_iter()
                    .enumerate()
                    .for_each(|(symbol, at)| symbols[at] = Some(symbol));
            }
            (own @ Space::Real(_), other @ Space::Real(_)) | (own @ Space::Bytes(_), other @ Space::Bytes(_))
                if own.size() == other.size() => {}
            _ => return Err(refuse("their observations differ in kind or size".to_owned())),
        }
        let unseen = symbols.iter().filter(|symbol| symbol.is_none()).count();
        if unseen > 0 {
            warnings.push(format!("{unseen} of the environment's observations were not in the model's data; on one, its state stays as it is"));
        }
        if actions.len() < problem.actions.len() {
            warnings.push(format!(
                "the model knows {} of the {} actions, and takes only those",
                actions.len(),
                problem.actions.len()
            ));
        }
        Ok(Self { policy, actions, symbols, warnings })
    }

    fn translate<'a>(&self, observation: ObservationRef<'a>) -> Option<ObservationRef<'a>> {
        observation.symbol().map_or(Some(observation), |symbol| self.symbols[symbol].map(ObservationRef::Discrete))
    }

    fn own_action(&self, action: usize) -> Option<usize> {
        self.actions.iter().position(|&known| known == action)
    }
}

impl Policy for Fitted {
    fn reset(&mut self, observation: Option<ObservationRef>) {
        self.policy.reset(observation.and_then(|seen| self.translate(seen)));
    }

    fn act(&mut self, rng: &mut Rng) -> usize {
        self.actions[self.policy.act(rng)]
    }

    fn act_among(&mut self, allowed: &[bool], rng: &mut Rng) -> usize {
        let own: Vec<bool> = self.actions.iter().map(|&action| allowed[action]).collect();
        if !own.contains(&true) {
            return random_action(allowed.len(), Some(allowed), rng);
        }
        self.actions[self.policy.act_among(&own, rng)]
    }

    fn observe(&mut self, action: usize, observation: ObservationRef) {
        if let Some((action, observation)) = self.own_action(action).zip(self.translate(observation)) {
            self.policy.observe(action, observation);
        }
    }

    fn predict(&self, action: usize) -> Option<Prediction> {
        Some(match self.policy.predict(self.own_action(action)?)? {
            Prediction::Probabilities(own) => Prediction::Probabilities(
                self.symbols.iter().map(|symbol| symbol.map_or(0.0, |symbol| own[symbol])).collect(),
            ),
            other => other,
        })
    }

    fn state(&self) -> Option<Vec<f64>> {
        self.policy.state()
    }

    fn value(&self) -> Option<f64> {
        self.policy.value()
    }
}
