//! Making the last reward part of the observation, for problems in which it is the feedback.
//!
//! Rewards can take any value, so the new observation is a real vector: the old one, and then the reward.
//! A symbol becomes a 1 among zeros for each of its parts, and a byte is scaled to 0…1.

use crate::{Dataset, Episode, Observation, ObservationRef, Problem, Result, Space, Transition};

impl Problem {
    /// The same problem, with the last reward as the last value of each observation.
    #[doc(hidden)]
    pub fn with_reward(&self) -> Self {
        if self.without_reward.is_some() {
            return self.clone();
        }
        let width = match self.observations.names() {
            Some(_) => self.varying_parts().sum(),
            None => self.observations.size(),
        };
        let mut problem = Self::new(&self.actions, Space::Real(vec![width + 1]), self.discount);
        problem.real_actions.clone_from(&self.real_actions);
        problem.action_parts.clone_from(&self.action_parts);
        problem.columns.clone_from(&self.columns);
        problem.columns.observation = self.joined_names().unwrap_or_default();
        problem.without_reward = Some(Box::new(self.clone()));
        problem
    }

    /// The names of the values that [`Self::join_reward`] gives, if this problem has names for its own.
    fn joined_names(&self) -> Option<Vec<String>> {
        let own = match (self.observations.names(), &self.columns.observation[..]) {
            (Some([_]), _) => Vec::new(),
            (Some(symbols), [column]) if self.varying_parts().count() == 1 => {
                symbols.iter().map(|symbol| format!("{column}={symbol}")).collect()
            }
            _ => self.sensor_names()?.to_vec(),
        };
        let reward = self.columns.reward.as_deref().unwrap_or("reward");
        Some([own, vec![format!("last {reward}")]].concat())
    }

    /// The problem as it is without [`Self::with_reward`].
    #[doc(hidden)]
    pub fn plain(&self) -> &Self {
        self.without_reward.as_deref().unwrap_or(self)
    }

    /// One of this problem's observations and the reward that came with it, as an observation of [`Self::with_reward`].
    /// There is none for a vector that is missing. A missing symbol is all zeros.
    #[doc(hidden)]
    pub fn join_reward(&self, observation: ObservationRef, reward: f64) -> Option<Observation> {
        let mut values = Vec::new();
        if self.observations.names().is_some() {
            let mut later = self.observations.size();
            for size in self.varying_parts() {
                later /= size;
                let digit = observation.symbol().map(|symbol| symbol / later % size);
                values.extend((0..size).map(|value| f32::from(digit == Some(value))));
            }
        } else {
            observation.known()?.append_to(&mut values);
        }
        values.push(reward as f32);
        Some(Observation::Real(values))
    }

    /// The observation and the reward that [`Self::join_reward`] made these `values` of.
    #[doc(hidden)]
    pub fn split_reward(&self, values: &[f32]) -> (Option<Observation>, f64) {
        let Some((&reward, mut values)) = values.split_last() else { return (None, 0.0) };
        let add_digit = |symbol: usize, size: usize| {
            let digit = values.split_off(..size)?.iter().position(|&value| value != 0.0)?;
            Some(symbol * size + digit)
        };
        let observation = match self.observations {
            Space::Discrete(_) => self.varying_parts().try_fold(0, add_digit).map(Observation::Discrete),
            Space::Real(_) => Some(Observation::Real(values.to_vec())),
            Space::Bytes(_) => {
                Some(Observation::Bytes(values.iter().map(|value| (255.0 * value).round() as u8).collect()))
            }
        };
        (observation, reward.into())
    }

    /// The number of values of each part of a symbol that has more than one.
    fn varying_parts(&self) -> impl Iterator<Item = usize> {
        let size = self.observations.size();
        let combinations = self.parts.iter().try_fold(1usize, |product, &part| product.checked_mul(part));
        let parts = if combinations == Some(size) { self.parts.clone() } else { vec![size] };
        parts.into_iter().filter(|&part| part > 1)
    }
}

impl Dataset {
    /// The same steps, in [`Problem::with_reward`]. The reward is 0 at a reset, and after a gap.
    #[doc(hidden)]
    pub fn with_reward(&self) -> Result<Self> {
        let problem = self.problem().with_reward();
        Self::check_size(&problem, self.steps())?;
        let mut joined = Self::new(problem)?;
        self.episodes().try_for_each(|episode| add_with_reward(episode, self.problem(), &mut joined))?;
        Ok(joined)
    }
}

fn add_with_reward(episode: Episode, problem: &Problem, joined: &mut Dataset) -> Result<()> {
    let first = episode.first_observation().and_then(|first| problem.join_reward(first, 0.0));
    joined.begin_episode(Some(ObservationRef::or_missing(&first)))?;
    joined.allow(episode.allowed_actions(0));
    for (time, step) in episode.transitions().enumerate() {
        let seen = problem.join_reward(step.observation, step.reward);
        let before = step.after_gap.map(|before| problem.join_reward(before, 0.0));
        joined.push_transition(Transition {
            observation: ObservationRef::or_missing(&seen),
            after_gap: before.as_ref().map(ObservationRef::or_missing),
            ..step
        })?;
        joined.allow(episode.allowed_actions(time + 1));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_part_of_a_symbol_gets_a_one_among_zeros_and_can_be_read_back() {
        let mut problem = Problem::new(["go"], Space::named(0..6), 0.9);
        problem.parts = vec![2, 1, 3];
        assert_eq!(problem.with_reward().observations, Space::Real(vec![6]));
        let joined = |symbol| problem.join_reward(ObservationRef::Discrete(symbol), -2.5);
        assert_eq!(joined(4), Some(Observation::Real(vec![0.0, 1.0, 0.0, 1.0, 0.0, -2.5])));
        for symbol in 0..6 {
            let Some(Observation::Real(values)) = joined(symbol) else { panic!("it is a vector") };
            assert_eq!(problem.split_reward(&values), (Some(Observation::Discrete(symbol)), -2.5));
        }
    }
}
