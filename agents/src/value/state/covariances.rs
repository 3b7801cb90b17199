//! The moments that a state is learned from: those of histories, and of histories with tests.

use crate::experience::Experience;
use crate::value::replay::{self, Histories, batches};
use crate::{limits, tensor};
use psr_gym_planning::network::{Features, Layout};
use tch::{Device, Kind, Tensor};

/// Added to each variance before whitening.
pub const RIDGE: f64 = 1e-5;
/// The return among the tests has this discount.
const TEST_DISCOUNT: f32 = 0.8;
/// The next observation is a test for each action only if that makes at most this many.
const MOST_OBSERVATION_TESTS: usize = 128;
/// With real actions, the observations of this many steps to come are tests too.
const FUTURE_STEPS: usize = 4;

/// The means and covariances of histories and tests, in two halves of the data.
pub struct Covariances {
    /// `[features]`
    pub means: Tensor,
    /// `[features, features]`
    pub histories: Tensor,
    /// For each half, `[features, tests]`. Their mean is the estimate, and half their difference is as large as its error.
    pub crossed: [Tensor; 2],
    /// `[tests]`
    pub test_variances: Tensor,
    /// So many of the last tests are future observations.
    pub future_tests: i64,
}

impl Covariances {
    pub fn estimate(experience: &Experience, features: &Features, layout: &Layout) -> Self {
        let steps = Steps::of(experience, features, layout);
        let count = steps.sides.len();
        let doubles = |values: &[f32]| tensor::matrix(values, values.len() / count, Device::Cpu).to_kind(Kind::Double);
        let in_second = doubles(&steps.sides);
        let mut histories = doubles(&steps.histories);
        let means = histories.mean_dim(0, false, None);
        histories -= &means;
        let mut tests = tests(&doubles(&steps.outcomes), &doubles(&steps.codes));

        let crossed = if steps.futures.is_empty() {
            [in_second.ones_like() - &in_second, in_second]
                .map(|in_half| histories.tr().matmul(&(&tests * &in_half)) / in_half.sum(None).clamp_min(1.0))
        } else {
            tests = Tensor::cat(&[tests, centred(&doubles(&steps.futures))], 1);
            let residuals = remove_effects_of(&centred(&doubles(&steps.future_actions)), &histories, &mut tests);
            // Only the residuals tell the halves apart, so that a difference in their histories does not pass for noise.
            let noise = residuals * (in_second * 2.0 - 1.0);
            [&tests - &noise, &tests + noise].map(|half| histories.tr().matmul(&half) / count as f64)
        };
        Self {
            means,
            histories: histories.tr().matmul(&histories) / count as f64,
            crossed,
            test_variances: tests.square().mean_dim(0, false, None),
            future_tests: (steps.futures.len() / count) as i64,
        }
    }
}

/// A row of each for a step.
#[derive(Default)]
struct Steps {
    histories: Vec<f32>,
    /// The reward, the return, the end and the next observation.
    outcomes: Vec<f32>,
    /// The features of the action.
    codes: Vec<f32>,
    /// With real actions: the observations to come, and the actions that lead to them.
    futures: Vec<f32>,
    future_actions: Vec<f32>,
    /// The half of the data that it is in, 0 or 1.
    sides: Vec<f32>,
}

impl Steps {
    /// Steps from all over the data.
    fn of(experience: &Experience, features: &Features, layout: &Layout) -> Self {
        let width = features.width() + layout.bank_width();
        let wanted = (limits::STATE_WORK / width.pow(2)).min(limits::STATE_STEPS);
        let future_steps = if layout.actions.real().is_some() { FUTURE_STEPS } else { 0 };
        let mut steps = Self::default();
        for batch in batches(&replay::spread(experience.datasets(), wanted)) {
            let Histories { moments, rows, .. } = Histories::of(batch, features, layout);
            let observation_at = |at: usize| &rows[at * width..][features.remembered()];
            let mut later_return = 0.0;
            for (at, moment) in moments.iter().enumerate().rev() {
                let Some(step) = moment.step else {
                    later_return = 0.0;
                    continue;
                };
                later_return = step.reward as f32 + TEST_DISCOUNT * later_return;
                steps.histories.extend_from_slice(&rows[at * width..][..width]);
                steps.outcomes.extend([step.reward as f32, later_return, f32::from(step.terminated)]);
                steps.outcomes.extend_from_slice(observation_at(at + 1));
                layout.actions.append(Some(step.taken()), &mut steps.codes);
                layout.actions.append_levels(Some(step.action), &mut steps.codes);
                steps.sides.push((moment.stretch % 2) as f32);

                // Beyond the end of a piece, its last observation stays.
                let mut reached = at;
                for _ in 0..future_steps {
                    let later = moments[reached].step;
                    reached += usize::from(later.is_some());
                    layout.actions.append(later.map(|step| step.taken()), &mut steps.future_actions);
                    steps.futures.extend_from_slice(observation_at(reached));
                }
            }
        }
        steps
    }
}

/// Each outcome, and its product with each feature of the action, all centred: `[steps, tests]`
fn tests(outcomes: &Tensor, codes: &Tensor) -> Tensor {
    const REWARD_AND_RETURN: i64 = 2;
    let (outcomes, codes) = (centred(outcomes), centred(codes));
    let all_fit = (outcomes.size()[1] * codes.size()[1]) as usize <= MOST_OBSERVATION_TESTS;
    let for_each_action = outcomes.narrow(1, 0, if all_fit { outcomes.size()[1] } else { REWARD_AND_RETURN });
    let products = (for_each_action.unsqueeze(2) * codes.unsqueeze(1)).flatten(1, 2);
    Tensor::cat(&[outcomes, centred(&products)], 1)
}

/// Makes the `tests` what they would have been with the future `actions` at their means, by a regression on those and the
/// `histories` together, and gives its residuals. All are centred. This is the oblique projection of subspace identification.
fn remove_effects_of(actions: &Tensor, histories: &Tensor, tests: &mut Tensor) -> Tensor {
    let causes = Tensor::cat(&[actions, histories], 1);
    let squares = causes.tr().matmul(&causes);
    let ridges = (squares.diagonal(0, 0, 1) * RIDGE + RIDGE).diag(0);
    let effects = causes.tr().matmul(tests).cholesky_solve(&(squares + ridges).linalg_cholesky(false), false);
    let residuals = &*tests - causes.matmul(&effects);
    *tests -= actions.matmul(&effects.narrow(0, 0, actions.size()[1]));
    residuals
}

fn centred(rows: &Tensor) -> Tensor {
    rows - rows.mean_dim(0, true, None)
}
