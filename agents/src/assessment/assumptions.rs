//! Checking that the log's policy saw nothing that the log does not hold.
//!
//! No data can prove that. But it can contradict it, where actions go with what only the hidden state should know.

use super::judge::Judge;
use crate::statistics::Sample;
use crate::tensor;
use psr_gym_planning::network::ActionCodes;
use tch::{Device, Kind, Tensor};

/// A sign counts if it is so many standard errors from chance.
const UNLIKELY: f64 = 5.0;
/// A weaker correlation may come of a log's policy that was not learned exactly.
const LEAST_CORRELATION: f64 = 0.1;
/// Nor does it count what surprises that copy by less than this.
const LEAST_SURPRISE: f64 = 0.2;
/// The propensities must foretell actions better than the history does by so many nats a step, and by this share of all that they tell.
const LEAST_LEAD: f64 = 0.15;
const LEAST_LEAD_SHARE: f64 = 0.5;
/// Propensities may be rounded, so the weights of an action may be out by this share.
const ROUNDING: f64 = 0.1;
const RIDGE: f64 = 1e-4;

/// A warning for each contradiction.
pub fn contradictions(judge: &Judge) -> Vec<String> {
    let mut warnings = Vec::new();
    let unseen = "if it saw anything that the log lacks, these figures may be wrong; add that to the observation";
    if let Some(correlation) = correlation_with_rewards(judge) {
        let cause = format!(
            "its actions go with the reward before them, in a way that no observation explains (correlation {correlation:.2})"
        );
        warnings.push(format!("the log's policy seems to have seen more than the observations: {cause}; if it saw rewards, fit with `--observe-reward`, and {unseen}"));
    }
    if let Some(action) = action_with_wrong_propensities(judge) {
        let fix = "give in each row the chance of the action that was taken, or leave the column out with `--columns propensity=`";
        warnings
            .push(format!("the propensities cannot be right: `{action}` is taken more often than they allow; {fix}"));
    } else if let Some(lead) = lead_of_propensities(judge) {
        let cause = format!(
            "its propensities foretell its actions better than all that was learned from the observations, by {lead:.2} nats a step"
        );
        warnings.push(format!("the log's policy may have seen more than the log holds: {cause}; {unseen}"));
    }
    warnings
}

/// The strongest correlation between what the history leaves unexplained of an action and of the reward before it, if it is a sign.
fn correlation_with_rewards(Judge { moments, behaviour, .. }: &Judge) -> Option<f64> {
    let problem = moments.data.problem();
    let (codes, width) = (ActionCodes::new(problem), behaviour.policy.representation.favoured());
    let (mut known, mut rewards, mut surprises) = (Vec::new(), Vec::new(), Vec::new());
    for (at, moment) in moments.all.iter().enumerate().filter(|(_, moment)| moment.continues()) {
        let before = &moments.all[at - 1].step;
        known.extend_from_slice(&behaviour.states[(at - 1) * width..][..2 * width]);
        codes.append(Some(before.taken()), &mut known);
        known.push(1.0);
        rewards.push(before.reward);
        match problem.real_actions.as_ref().zip(moment.step.action_values) {
            Some((space, values)) => surprises.extend(behaviour.deviations(at, space.scaled(values))),
            None => {
                let chances = behaviour.chances(at, moments);
                let surprise = |action: usize| f32::from(action == moment.step.action) - chances[action] as f32;
                // The last is that of repeating an action, as after a win.
                surprises.extend((0..chances.len()).chain([before.action]).map(surprise));
            }
        }
    }
    let steps = Some(rewards.len()).filter(|&steps| steps > 0)?;

    let [known, surprises] =
        [known, surprises].map(|all| tensor::matrix(&all, all.len() / steps, Device::Cpu).to_kind(Kind::Double));
    let squares = known.tr().matmul(&known);
    let ridged = &squares + tensor::identity(squares.size()[0], &squares) * (RIDGE * steps as f64);
    let rewards = Tensor::from_slice(&rewards).unsqueeze(1);
    let unexplained = &rewards - known.matmul(&Tensor::linalg_solve(&ridged, &known.tr().matmul(&rewards), true));
    // Where the observations give the rewards away, what is left is the error of the fit.
    let size = unexplained.norm().double_value(&[]);
    if size <= LEAST_CORRELATION * (&rewards - rewards.mean(None)).norm().double_value(&[]) {
        return None;
    }

    let norms = |columns: &Tensor| tensor::values::<f64>(&columns.square().sum_dim_intlist(0, false, None).sqrt());
    let products = &surprises * unexplained;
    let sums: Vec<f64> = tensor::values(&products.sum_dim_intlist(0, false, None).abs());
    let columns = sums.into_iter().zip(norms(&products)).zip(norms(&surprises));
    let signs = columns
        .filter(|&((sum, error), _)| sum > UNLIKELY * error)
        .map(|((sum, _), norm)| sum / (norm.max(LEAST_SURPRISE * (steps as f64).sqrt()) * size));
    signs.reduce(f64::max).filter(|&correlation| correlation > LEAST_CORRELATION)
}

/// True propensities `p` have `E[1(a) / p] ≤ 1` for each action `a`.
fn action_with_wrong_propensities<'a>(Judge { moments, .. }: &'a Judge) -> Option<&'a String> {
    let problem = Some(moments.data.problem()).filter(|problem| problem.real_actions.is_none())?;
    let mut inverses = vec![Sample::default(); problem.actions.len()];
    for step in moments.all.iter().map(|moment| moment.step) {
        step.propensity
            .into_iter()
            .for_each(|chance| inverses[step.action].add(&Sample::of(f64::from(chance).recip()), 1.0));
    }
    let steps: f64 = inverses.iter().map(|inverses| inverses.count).sum();
    let is_too_often = |mut weights: Sample| {
        weights.add(&Sample::of(0.0), steps - weights.count);
        weights.mean - UNLIKELY * weights.standard_error() > 1.0 + ROUNDING
    };
    inverses.into_iter().position(is_too_often).map(|action| &problem.actions[action])
}

/// The mean of `log p − log p̂`, if it is a sign.
fn lead_of_propensities(Judge { moments, behaviour, .. }: &Judge) -> Option<f64> {
    if moments.data.problem().real_actions.is_some() {
        return None;
    }
    let frequencies = moments.action_shares();
    let leads_over = |chance: &dyn Fn(usize, usize) -> f64| -> Sample {
        let steps = moments.all.iter().map(|moment| moment.step).enumerate();
        steps
            .filter_map(|(at, step)| {
                Some((f64::from(step.propensity?) / chance(at, step.action).max(f64::EPSILON)).ln())
            })
            .collect()
    };
    let over_history = leads_over(&|at, action| behaviour.chances(at, moments)[action]);
    let least = LEAST_LEAD.max(LEAST_LEAD_SHARE * leads_over(&|_, action| frequencies[action]).mean);
    (over_history.mean - UNLIKELY * over_history.standard_error() > least).then_some(over_history.mean)
}
