//! Asking a policy about situations of one's own choosing.

use super::{Learned, ModelPolicy, Preferences};
use crate::model::{Belief, Model};
use psr_gym_core::{Error, Result, limits};

/// The chances of a belief may miss 1 by this much.
const ROUNDING: f64 = 1e-6;

impl ModelPolicy {
    /// The steps that it was planned for, if it was for a finite horizon. After the last, it goes on from the first with the belief that it has.
    pub fn horizon(&self) -> Option<usize> {
        self.member().map(|member| member.later.len()).filter(|&steps| steps > 0)
    }

    /// The step of its horizon that it stands at, from 0.
    #[doc(hidden)]
    pub fn step(&self) -> usize {
        if let Learned::Plan(planned) = &self.learned { planned.step } else { 0 }
    }

    /// Moves a plan with a horizon to one of its steps, counted from 0.
    pub fn set_step(&mut self, step: usize) -> Result<()> {
        match (self.horizon(), &mut self.learned) {
            (Some(steps), Learned::Plan(planned)) if step < steps => planned.step = step,
            (Some(steps), _) => {
                return Err(Error::Input(format!("the step is {step}; give one from 0 to {}", steps - 1)));
            }
            (None, _) => return Err(Error::Input("this policy is the same at every step; plan with a horizon".into())),
        }
        Ok(())
    }

    /// Replaces the belief of a plan in one tabular model, with a chance for each state.
    pub fn set_belief(&mut self, chances: &[f64]) -> Result<()> {
        let refuse = |cause: String| Err(Error::Input(cause));
        let planned = match &mut self.learned {
            Learned::Plan(planned)
                if planned.members.len() == 1 && matches!(planned.members[0].model, Model::Hmm(_)) =>
            {
                planned
            }
            _ => {
                return refuse(
                    "this policy's state is not one belief; use a plan from `solve`, or the agent `em-hmm`".into(),
                );
            }
        };
        let member = &planned.members[0];
        let (states, total) = (member.model.filter().dimension(), chances.iter().sum::<f64>());
        if chances.len() != states {
            return refuse(format!(
                "the belief has {} chances; give one for each of the {states} states",
                chances.len()
            ));
        }
        if !(chances.iter().all(|&chance| chance >= 0.0) && (total - 1.0).abs() <= ROUNDING) {
            return refuse(format!("the belief sums to {total}; give chances of 0 or more that sum to 1"));
        }

        let belief =
            Belief::sparse(chances.iter().map(|chance| chance / total).enumerate().filter(|entry| entry.1 > 0.0));
        let group = member.vectors.group_of(&belief);
        if belief.entries().any(|(state, _)| state / member.vectors.dimension() != group) {
            return refuse("the belief spans several values of the fully observed variables; keep to one".into());
        }
        planned.states[0] = belief;
        Ok(())
    }

    /// The discounted return that it expects from each named action, if it has such values. It is NaN for one that it does not know.
    pub fn action_values(&mut self) -> Option<Vec<f64>> {
        let Preferences::Values(own) = self.preferences() else { return None };
        let Some(translation) = &self.translation else { return Some(own) };
        let mut values = vec![f64::NAN; translation.other_actions()];
        translation.actions.iter().zip(own).for_each(|(&action, value)| values[action] = value);
        Some(values)
    }

    /// The first model's vectors that serve the present, each after its action. A network has none. Where part of
    /// the state is visible, they are 0 in the states that look otherwise.
    #[doc(hidden)]
    pub fn present_vectors(&self) -> Result<Vec<(usize, Vec<f64>)>> {
        let (Learned::Plan(planned), Some(member)) = (&self.learned, self.member()) else { return Ok(Vec::new()) };
        let (vectors, belief) = (member.vectors_at(planned.step), &planned.states[0]);
        let (serving, states) = (vectors.serving(belief), member.model.filter().dimension());
        limits::check("bytes in the vectors", serving.len() * states * size_of::<f64>(), limits::BYTES)?;

        let over_all_states = |&index: &usize| {
            let mut vector = vec![0.0; vectors.group_of(belief) * vectors.dimension()];
            vector.extend_from_slice(vectors.vector(index));
            vector.resize(states, 0.0);
            let own = vectors.action(index);
            (self.translation.as_ref().map_or(own, |translation| translation.actions[own]), vector)
        };
        Ok(serving.iter().map(over_all_states).collect())
    }
}
