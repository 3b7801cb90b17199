//! From projected sums to a TPSR's parameters (Eq. 10 and 14).
//!
//! Write `x = Vᵀφᴴ` for an embedded history, `y = Uᵀφᵀ` for its test, and primes for one step later.
//! The paper's state is `E[y | history]`; ours is `x`, which differs by `G = E[y xᵀ] E[x xᵀ]⁻¹`. So
//! `B_ao = G⁻¹ E[y' δₒ xᵀ | a] E[x xᵀ]⁻¹` is Eq. 10c in coordinates where states have unit covariance.

use super::{SpectralOptions, Tpsr};
use crate::tensor;
use psr_gym_core::{Error, Result};
use tch::Tensor;

/// With fewer resets than this, the start state is the mean state.
const FEWEST_RESETS: f64 = 10.0;

/// Weighted sums of outer products with `[x, 1]`, at some rank `n`. They serve every lower rank too.
/// The last symbol is the end of an episode.
pub struct Regressions {
    /// Of `[x, 1, reward, ended]`: `[actions, n + 3, n + 1]`
    pub states: Tensor,
    /// Of `[x', 1]`: `[actions, symbols + 1, n + 1, n + 1]`
    pub next_states: Tensor,
    /// Of `[x, 1, reward, ended, y]`, over windows whose tests are whole: `[actions, 2n + 3, n + 1]`
    pub tests: Tensor,
    /// Of `y'`, over the same windows: `[actions, symbols + 1, n, n + 1]`. A smoothing of 1 needs none.
    pub next_tests: Option<Tensor>,
    /// Plain sums of `x'²`: `[symbols + 1, n]`
    pub squares: Tensor,
    /// Plain sums of `[x, y, 1, tested]` at reset, by first symbol or last for none: `[symbols + 1, 2n + 2]`
    pub firsts: Tensor,
}

impl Regressions {
    /// The sums over both sets of windows.
    pub fn plus(mut self, other: &Self) -> Self {
        self.states += &other.states;
        self.next_states += &other.next_states;
        self.tests += &other.tests;
        self.next_tests = self.next_tests.zip(other.next_tests.as_ref()).map(|(own, other)| own + other);
        self.squares += &other.squares;
        self.firsts += &other.firsts;
        self
    }

    pub fn solve(&self, options: &SpectralOptions, singular_values: &[f64], reward_range: [f64; 2]) -> Result<Tpsr> {
        let (full, rank, symbols) = (self.squares.size()[1], options.rank as i64, self.squares.size()[0] - 1);
        let top = |sums: &Tensor, axis| sums.narrow(axis, 0, rank);
        let sum = |sums: &Tensor| sums.sum_dim_intlist(0, false, None);
        let identity = tensor::identity(rank, &self.states);
        // E[x xᵀ]⁻¹ for each action, divided by the action's count.
        let inverse = |sums: &Tensor| {
            let (covariance, counts) = (top(&top(sums, 1), 2), sums.select(2, full).select(1, full).view([-1, 1, 1]));
            let covariance = if options.per_action { covariance } else { sum(&covariance) * &counts / sum(&counts) };
            (covariance + &identity * (sum(&counts) * 1e-10)).inverse()
        };
        let (inverse_all, inverse_tested) = (inverse(&self.states), inverse(&self.tests));

        // G⁻¹, and how far each coordinate trusts the tests rather than the next history.
        let tests = top(&sum(&self.tests), 1);
        let to_state = top(&tests, 0).matmul(&tests.narrow(0, full + 3, rank).linalg_pinv(1e-12, false));
        let trust = |value: &f64| {
            let signal = (1.0 - options.smoothing) * (value / singular_values[0]).powi(2);
            signal / (signal + options.smoothing)
        };
        let trust =
            tensor::matrix(&singular_values[..options.rank].iter().map(trust).collect::<Vec<_>>(), 1, tests.device());
        let (from_tests, from_states) = (&trust * to_state, 1.0f64 - &trust);

        let regress = |sums: &Tensor, inverse: &Tensor| {
            top(&top(&sums.narrow(1, 0, symbols), 2), 3).matmul(&inverse.unsqueeze(1))
        };
        let operators = match (&self.next_tests, options.smoothing) {
            (None, _) | (_, 1.0) => regress(&self.next_states, &inverse_all),
            (Some(next_tests), 0.0) => from_tests.matmul(&regress(next_tests, &inverse_tested)),
            (Some(next_tests), _) => {
                from_tests.matmul(&regress(next_tests, &inverse_tested))
                    + &from_states * regress(&self.next_states, &inverse_all)
            }
        };

        // b∞ (Eq. 10b) and η (Eq. 11) are regressions on x of 1 and of the reward. To be consistent,
        // they must use the same windows as the operators.
        let (by_action, inverse) =
            if options.smoothing == 0.0 { (&self.tests, &inverse_tested) } else { (&self.states, &inverse_all) };
        let states = sum(by_action);
        let total = states.select(0, full).select(0, full);
        let mean = top(&states.select(0, full), 0) / &total;
        let normalizer = (top(&top(&states, 0), 1) / &total + &identity * 1e-12).inverse().mv(&mean);
        let per_action = |row: Tensor| top(&row, 1).unsqueeze(1).matmul(inverse);
        // An action that was never tried is taken to be the worst.
        let untried = by_action.select(1, full).select(1, full).eq(0.0).view([-1, 1, 1]);
        let rewards = per_action(by_action.select(1, full + 1)) + untried * &normalizer * reward_range[0];
        let endings = per_action(by_action.select(1, full + 2));
        let emissions = Tensor::cat(&[normalizer.matmul(&operators), endings], 1).transpose(1, 2);

        let arrivals = sum(&self.next_states).select(2, full).narrow(0, 0, symbols);
        let counts = arrivals.narrow(1, full, 1);
        let or =
            |sums: Tensor, counts: &Tensor, fallback: &Tensor| (sums / counts).where_self(&counts.gt(0.0), fallback);
        let anchors = or(top(&arrivals, 1), &counts, &mean);
        let squares = or(top(&self.squares.narrow(0, 0, symbols), 1), &counts, &(anchors.square() + 1.0));
        let radii =
            ((squares - anchors.square()).sum_dim_intlist(1, false, None).clamp_min(0.0).sqrt() + 0.25) * options.guard;

        let first_state = |sums: &Tensor, fallback: &Tensor| {
            let from_history = or(top(sums, 1), &sums.narrow(1, 2 * full, 1), fallback);
            let tested = sums.narrow(1, 2 * full + 1, 1);
            let blend =
                (sums.narrow(1, full, rank) / &tested).matmul(&from_tests.tr()) + &from_history * from_states.tr();
            blend.where_self(&tested.gt(0.0), &from_history)
        };
        let resets = sum(&self.firsts).unsqueeze(0);
        // Weights that are probabilities sum to less than a count would, so the test is relative too.
        let enough = resets.double_value(&[0, 2 * full]) >= FEWEST_RESETS.min(total.double_value(&[]) / 200.0);
        let start = if enough { first_state(&resets, &mean) } else { mean.shallow_clone() };
        let first_states =
            if enough { first_state(&self.firsts.narrow(0, 0, symbols), &anchors) } else { anchors.shallow_clone() };

        let model = Tpsr {
            rank: options.rank,
            actions: self.states.size()[0] as usize,
            symbols: symbols as usize,
            start: tensor::values(&start),
            normalizer: tensor::values(&normalizer),
            operators: tensor::values(&operators.transpose(2, 3)),
            emissions: tensor::values(&emissions),
            rewards: tensor::values(&rewards),
            reward_range,
            first_states: tensor::values(&first_states),
            anchors: tensor::values(&anchors),
            radii: tensor::values(&radii),
        };
        match [&model.start, &model.operators, &model.rewards, &model.radii]
            .iter()
            .all(|part| part.iter().all(|value| value.is_finite()))
        {
            true => Ok(model),
            false => Err(Error::Learning(
                "the data is too thin for a model of this rank; give more data or a lower rank".into(),
            )),
        }
    }
}
