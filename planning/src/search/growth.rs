//! What follows a leaf of the tree: the actions of a belief, or the observations of an action.

use super::belief::{Belief, Prediction};
use super::leaves::Leaves;
use crate::simd::argmax;
use psr_gym_core::{Observation, Result};

/// No belief is searched with fewer particles.
const FEWEST_PARTICLES: usize = 8;
/// Particles are kept with their weights while they are worth this share of those that are wanted, and are at most
/// this many times as many.
const LEAST_EFFECTIVE_SHARE: f64 = 0.25;
const MOST_SURPLUS: f64 = 1.5;
/// The observations that get a branch are the commonest among this many times as many.
const CANDIDATES_PER_BRANCH: usize = 4;

/// An action from a belief, judged by the values of the states that it leads to.
pub struct Tried {
    pub action: usize,
    pub reward: f64,
    /// The chance that the episode goes on, and the lower and upper value of that.
    pub mass: f64,
    pub later: [f64; 2],
}

pub struct Expansion {
    /// The particles that the actions were tried on.
    pub belief: Belief,
    pub actions: Vec<Tried>,
    /// Where the leaves have one estimate: how far looking one step ahead raised it.
    pub residual: f64,
    pub work: usize,
}

/// A belief after an observation.
pub struct Outcome {
    pub belief: Belief,
    pub chance: f64,
    pub values: [f64; 2],
}

pub struct Growth<'a> {
    pub leaves: &'a Leaves,
    pub actions: usize,
    pub discount: f64,
    /// The particles at the root.
    pub particles: usize,
}

impl Growth<'_> {
    /// Tries the `allowed` actions, or else those that the particles allow. A belief matters by its `reach`, the
    /// discounted chance of coming to it, and gets particles by the root of that.
    pub fn expand(&self, belief: &Belief, reach: f64, allowed: Option<&[bool]>) -> Result<Expansion> {
        let belief = sample(belief, (self.particles as f64 * reach.sqrt()).max(FEWEST_PARTICLES as f64));
        let (belief, own_mask) = with_one_mask(belief)?;
        let allowed = allowed.or(own_mask.as_deref());

        let mut actions = Vec::with_capacity(self.actions);
        let mut work = 0;
        for action in (0..self.actions).filter(|&action| allowed.is_none_or(|allowed| allowed[action])) {
            let Prediction { reward, belief: next, .. } = belief.after(action)?;
            let values = self.leaves.values(&next)?;
            actions.push(Tried { action, reward, mass: next.mass(), later: values.of(&next.weights) });
            work += belief.len() + values.work;
        }

        let mut residual = 0.0;
        if !self.leaves.has_bounds() {
            let values = self.leaves.values(&belief)?;
            let ahead = actions.iter().map(|tried| tried.reward + self.discount * tried.later[1]);
            residual = ahead.fold(f64::MIN, f64::max) - values.of(&belief.weights)[1];
            work += values.work;
        }
        Ok(Expansion { belief, actions, residual, work })
    }

    /// The outcomes of `action`, and the work of finding them.
    ///
    /// Only some observations get a branch. Each particle is shared among those by its likelihoods (Garg et al. 2019), and
    /// one that explains none goes to a last branch. That is a coarser sensor, which overrates nothing.
    pub fn split(&self, belief: &Belief, action: usize) -> Result<(Vec<Outcome>, usize)> {
        let prediction = belief.after(action)?;
        let next = &prediction.belief;

        let observations = commonest(&prediction, next.len().isqrt().max(2));
        let mut shares: Vec<Vec<f64>> =
            observations.iter().map(|seen| prediction.likelihoods(seen.view())).collect::<Result<_>>()?;
        let totals: Vec<f64> = (0..next.len()).map(|place| shares.iter().map(|row| row[place]).sum()).collect();
        for row in &mut shares {
            row.iter_mut().zip(&totals).for_each(|(share, total)| *share /= total.max(f64::MIN_POSITIVE));
        }
        shares.push(totals.iter().map(|&total| f64::from(total == 0.0)).collect());

        let values = self.leaves.values(next)?;
        let work = belief.len() * shares.len() + values.work;
        let outcome = |shares: Vec<f64>| {
            let weighted = next.weighted(shares);
            let chance = weighted.mass();
            let belief = weighted.normalised()?;
            Some(Outcome { chance, values: values.of(&belief.weights), belief })
        };
        Ok((shares.into_iter().filter_map(outcome).collect(), work))
    }
}

/// About so many particles of `belief`. Drawing anew adds noise, so it is done only when needed (Wu et al. 2021).
fn sample(belief: &Belief, wanted: f64) -> Belief {
    let support = belief.support();
    if support.len() as f64 <= MOST_SURPLUS * wanted && belief.effective_size() >= LEAST_EFFECTIVE_SHARE * wanted {
        return belief.select(&support);
    }
    belief.copies(&belief.draw(wanted as usize))
}

/// An agent sees what is allowed. So this takes the mask of the heaviest particle, and keeps the particles that agree.
fn with_one_mask(belief: Belief) -> Result<(Belief, Option<Vec<bool>>)> {
    let Some(mut masks) = belief.particles.masks()? else { return Ok((belief, None)) };
    let heaviest = argmax(belief.weights.iter().copied());
    let alike: Vec<usize> = (0..belief.len()).filter(|&place| masks[place] == masks[heaviest]).collect();
    Ok((belief.select(&alike).normalised().unwrap_or(belief), masks.swap_remove(heaviest)))
}

/// Up to so many of the observations that were drawn. They are looked for all over, since particles may be in order.
fn commonest(prediction: &Prediction, most: usize) -> Vec<&Observation> {
    let count = prediction.observations.len();
    let stride = count.div_ceil(CANDIDATES_PER_BRANCH * most);
    let mut masses: Vec<(&Observation, f64)> = Vec::new();
    for place in (0..stride).flat_map(|first| (first..count).step_by(stride)) {
        let (seen, weight) = (&prediction.observations[place], prediction.belief.weights[place]);
        match masses.iter().position(|(known, _)| *known == seen) {
            Some(known) => masses[known].1 += weight,
            None if masses.len() < CANDIDATES_PER_BRANCH * most => masses.push((seen, weight)),
            None => {}
        }
    }
    masses.sort_by(|first, second| second.1.total_cmp(&first.1));
    masses.into_iter().take(most).map(|(seen, _)| seen).collect()
}
