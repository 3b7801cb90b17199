//! Step 5: from the projected sums to a TPSR's parameters (Eq. 10 and 11).
//!
//! The paper's state is `E[y | history]`; ours is `x`, which differs by `G = E[y xᵀ] E[x xᵀ]⁻¹`. So
//! `B_ao = G⁻¹ E[y' δₒ xᵀ | a] E[x xᵀ]⁻¹` is Eq. 10c in coordinates where states have unit covariance.

use super::sums::{ByAction, Sums, Tally, Totals};
use super::{SpectralOptions, Tpsr};
use crate::tensor;
use psr_gym_core::{Error, Result};
use tch::Tensor;

/// The start state is the mean state, unless resets number this many or make up this share of the
/// windows' weight. The share serves weights that are probabilities.
const FEWEST_RESETS: f64 = 10.0;
const LEAST_RESET_SHARE: f64 = 0.005;
/// Added to the spread of the states after a symbol, so that a rare symbol allows some.
const LEAST_SPREAD: f64 = 0.25;

/// The model of `options.rank`, which is at most that of `sums`.
pub fn solve(sums: &Sums, singular_values: &[f64], options: &SpectralOptions) -> Result<Tpsr> {
    let solver = Solver::new(sums.totals(), singular_values, options);
    // To be consistent, every regression must use the same windows as the operators.
    let windows = if options.smoothing == 0.0 { &solver.totals.tested } else { &solver.totals.all };
    let inverse = solver.inverse_covariances(windows);
    let regress = |targets: &Tensor| solver.top(targets, 1).unsqueeze(1).matmul(&inverse);

    // b∞ (Eq. 10b) is the regression of 1 on the state.
    let count = windows.counts.sum(None);
    let mean = solver.top(&total(&windows.states), 0) / &count;
    let normalizer =
        (solver.square(&total(&windows.covariances)) / &count + &solver.identity * 1e-12).inverse().mv(&mean);

    // B_ao (Eq. 10c), and the probability of each symbol and of the end.
    let operators = solver.operators();
    let emissions = Tensor::cat(&[normalizer.matmul(&operators), regress(&windows.endings)], 1);

    // η_a (Eq. 11). An action that was never tried is taken to be the worst.
    let is_untried = windows.counts.eq(0.0).view([-1, 1, 1]);
    let rewards = regress(&windows.rewards) + is_untried * &normalizer * sums.reward_range[0];

    // Where the states lie after each symbol, and b₁ (Eq. 10a).
    let anchors = solver.totals.arrivals.means(solver.rank, &mean);
    let variances = solver.totals.squares.means(solver.rank, &(anchors.square() + 1.0)) - anchors.square();
    let radii = (variances.sum_dim_intlist(1, false, None).clamp_min(0.0).sqrt() + LEAST_SPREAD) * options.guard;
    let [start, first_states] = solver.first_states(&mean, &anchors, count.double_value(&[]));

    let model = Tpsr {
        rank: options.rank,
        actions: operators.size()[0] as usize,
        symbols: operators.size()[1] as usize,
        start: tensor::values(&start),
        normalizer: tensor::values(&normalizer),
        operators: tensor::values(&operators.transpose(2, 3)),
        emissions: tensor::values(&emissions.transpose(1, 2)),
        rewards: tensor::values(&rewards),
        reward_range: sums.reward_range,
        first_states: tensor::values(&first_states),
        anchors: tensor::values(&anchors),
        radii: tensor::values(&radii),
    };
    if [&model.start, &model.operators, &model.rewards, &model.radii]
        .into_iter()
        .flatten()
        .all(|value| value.is_finite())
    {
        return Ok(model);
    }
    Err(Error::Learning("the data is too thin for a model of this rank; give more data or a lower rank".into()))
}

/// The sums at one rank and smoothing.
struct Solver<'a> {
    totals: &'a Totals,
    options: &'a SpectralOptions,
    rank: i64,
    identity: Tensor,
    /// A state is estimated as `from_tests · y + from_states ⊙ x`: `[rank, rank]` and `[rank, 1]`.
    /// With no smoothing these are `G⁻¹` and 0.
    from_tests: Tensor,
    from_states: Tensor,
}

impl<'a> Solver<'a> {
    fn new(totals: &'a Totals, singular_values: &[f64], options: &'a SpectralOptions) -> Self {
        let rank = options.rank as i64;
        let square = |sums: &Tensor| sums.narrow(0, 0, rank).narrow(1, 0, rank);
        let to_state =
            square(&total(&totals.tested.covariances)).matmul(&square(&totals.tests).linalg_pinv(1e-12, false));
        // The weaker a direction, the noisier its tests, and the sooner smoothing distrusts them.
        let trust = |value: &f64| {
            let signal = (1.0 - options.smoothing) * (value / singular_values[0]).powi(2);
            signal / (signal + options.smoothing)
        };
        let trust: Vec<f64> = singular_values[..options.rank].iter().map(trust).collect();
        let trust = tensor::matrix(&trust, 1, to_state.device());
        let identity = tensor::identity(rank, &to_state);
        Self { totals, options, rank, identity, from_tests: &trust * to_state, from_states: 1.0f64 - &trust }
    }

    /// `[actions, symbols, rank, rank]`
    fn operators(&self) -> Tensor {
        let regress =
            |sums: &Tensor, windows| self.square(sums).matmul(&self.inverse_covariances(windows).unsqueeze(1));
        let by_states = || regress(&self.totals.next_states, &self.totals.all);
        let by_tests = |next_tests| self.from_tests.matmul(&regress(next_tests, &self.totals.tested));
        match (&self.totals.next_tests, self.options.smoothing) {
            (None, _) | (_, 1.0) => by_states(),
            (Some(next_tests), 0.0) => by_tests(next_tests),
            (Some(next_tests), _) => by_tests(next_tests) + &self.from_states * by_states(),
        }
    }

    /// `(Σ x xᵀ)⁻¹` for each action: `[actions, rank, rank]`
    fn inverse_covariances(&self, windows: &ByAction) -> Tensor {
        let (mut covariances, count) = (self.square(&windows.covariances), windows.counts.sum(None));
        if !self.options.per_action {
            covariances = total(&covariances) * windows.counts.view([-1, 1, 1]) / &count;
        }
        (covariances + &self.identity * (count * 1e-10)).inverse()
    }

    /// The state at reset, and the same after each first symbol.
    fn first_states(&self, mean: &Tensor, anchors: &Tensor, windows: f64) -> [Tensor; 2] {
        let Totals { first_states, first_tests, .. } = self.totals;
        if first_states.counts.sum(None).double_value(&[]) < FEWEST_RESETS.min(LEAST_RESET_SHARE * windows) {
            return [mean.shallow_clone(), anchors.shallow_clone()];
        }
        let estimate = |groups: &dyn Fn(&Tensor) -> Tensor, fallback: &Tensor| {
            let (states, tests): (Tally, Tally) = (first_states.map(groups), first_tests.map(groups));
            let by_states = states.means(self.rank, fallback);
            let by_tests = tests.means(self.rank, fallback).matmul(&self.from_tests.tr());
            (by_tests + &by_states * self.from_states.tr()).where_self(&tests.counts.gt(0.0), &by_states)
        };
        [estimate(&|sums| total(sums).unsqueeze(0), mean), estimate(&|sums| sums.slice(0, 0, -1, 1), anchors)]
    }

    fn top(&self, sums: &Tensor, axis: i64) -> Tensor {
        sums.narrow(axis, 0, self.rank)
    }

    /// The top of the last two axes.
    fn square(&self, sums: &Tensor) -> Tensor {
        self.top(&self.top(sums, -1), -2)
    }
}

/// The sum over the first axis.
fn total(sums: &Tensor) -> Tensor {
    sums.sum_dim_intlist(0, false, None)
}
