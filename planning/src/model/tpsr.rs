//! The transformed predictive state representation (Boots, Siddiqi and Gordon 2010, section 2.1).

use super::{Belief, Filter, OperatorModel, Operators, Weights, threshold};
use crate::simd::{add_dots, add_rows, add_scaled, dot};
use linfa_linalg::svd::SVD;
use ndarray::{Array2, ArrayView2};
use psr_gym_core::{Error, Result};

/// A learned TPSR. Observations are its symbols, `0..symbols()`; a state is `rank()` reals.
///
/// Methods panic if an action, symbol or state is out of range, as slices do.
#[derive(Clone, Debug, PartialEq)]
pub struct Tpsr {
    #[doc(hidden)]
    pub rank: usize,
    #[doc(hidden)]
    pub actions: usize,
    #[doc(hidden)]
    pub symbols: usize,
    /// `b₁`: `[rank]`
    #[doc(hidden)]
    pub start: Vec<f64>,
    /// `b∞`: `[rank]`
    #[doc(hidden)]
    pub normalizer: Vec<f64>,
    /// Each `B_ao` transposed: `[actions, symbols, rank, rank]`
    #[doc(hidden)]
    pub operators: Vec<f64>,
    /// `b∞ᵀ B_ao`, then the probability that the episode ends: `[actions, rank, symbols + 1]`
    #[doc(hidden)]
    pub emissions: Vec<f64>,
    /// `η_a`: `[actions, rank]`
    #[doc(hidden)]
    pub rewards: Vec<f64>,
    /// The least and greatest reward in the data.
    #[doc(hidden)]
    pub reward_range: [f64; 2],
    /// The state after each symbol at reset: `[symbols, rank]`
    #[doc(hidden)]
    pub first_states: Vec<f64>,
    /// The mean state after each symbol: `[symbols, rank]`
    #[doc(hidden)]
    pub anchors: Vec<f64>,
    /// How far from its anchor a state is still believed: `[symbols]`
    #[doc(hidden)]
    pub radii: Vec<f64>,
}

impl Tpsr {
    /// The dimension of the state.
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// The number of observation symbols, or of observation kernels.
    pub fn symbols(&self) -> usize {
        self.symbols
    }

    /// `b₁`, the state at reset (Eq. 5a).
    pub fn start(&self) -> &[f64] {
        &self.start
    }

    /// `ηₐᵀ b`, the expected reward (Eq. 11).
    pub fn reward(&self, state: &[f64], action: usize) -> f64 {
        dot(self.reward_vector(action), state)
    }

    /// `b∞ᵀ B_aₜoₜ … B_a₁o₁ b₁`, the probability of the observations given the actions (Eq. 6).
    /// It is not thresholded, so an estimate may be negative.
    pub fn sequence_probability(&self, steps: &[(usize, usize)]) -> f64 {
        self.test_probability(&self.start, steps)
    }

    /// The same from any state: the prediction of a test.
    pub fn test_probability(&self, state: &[f64], steps: &[(usize, usize)]) -> f64 {
        let apply =
            |state: Vec<f64>, &(action, symbol): &(usize, usize)| self.apply(&state, action, &[(symbol as u32, 1.0)]);
        dot(&self.normalizer, &steps.iter().fold(state.to_vec(), apply))
    }

    /// The logarithm of Eq. 6 as a sum of thresholded one-step predictions, finite at any length.
    pub fn sequence_log_probability(&self, steps: &[(usize, usize)]) -> f64 {
        let mut state = self.start.clone();
        let mut log_probability = 0.0;
        for &(action, symbol) in steps {
            log_probability += self.predict(&state, action)[symbol].ln();
            state = self.filter(&state, action, &[(symbol as u32, 1.0)]);
        }
        log_probability
    }

    /// The thresholded probability of each symbol after `action`, and last that of the episode's end.
    pub fn predict(&self, state: &[f64], action: usize) -> Vec<f64> {
        let mut probabilities = Vec::new();
        self.emit(state, action, &mut probabilities);
        threshold(&mut probabilities);
        probabilities
    }

    /// `B_ao b / b∞ᵀ B_ao b` (Eq. 8), where `B_ao` is the convex combination of base operators with
    /// the weights in `observation` (section 3.2).
    ///
    /// Estimates can make the denominator tiny or negative. The result is then, or if it lies
    /// farther from the observation's mean state than training states did, drawn back to that mean.
    pub fn filter(&self, state: &[f64], action: usize, observation: &[(u32, f32)]) -> Vec<f64> {
        let mut next = self.apply(state, action, observation);
        let (mut anchor, mut radius) = (vec![0.0; self.rank], 0.0);
        for &(symbol, weight) in observation {
            add_scaled(&mut anchor, weight.into(), self.row(&self.anchors, symbol as usize));
            radius += f64::from(weight) * self.radii[symbol as usize];
        }
        self.normalise(&mut next, &anchor, radius);
        next
    }

    /// The same system as a PSR, whose state is the predictions of `core_tests` (section 2.1).
    /// There must be `rank()` of them, linearly independent.
    // Inline functions are compiled only where they are used, which spares most builds the linear algebra.
    #[inline]
    pub fn to_psr(&self, core_tests: &[Vec<(usize, usize)>]) -> Result<Self> {
        let rank = self.rank;
        let unit = |axis| (0..rank).map(|at| f64::from(at == axis)).collect::<Vec<_>>();
        let rotation = Array2::from_shape_fn((core_tests.len(), rank), |(test, axis)| {
            self.test_probability(&unit(axis), &core_tests[test])
        });
        let Some((inverse, stretch)) = inverse_and_norm(&rotation) else {
            return Err(Error::Input(format!(
                "a PSR of this system needs {rank} linearly independent core tests; choose others"
            )));
        };

        // A state `b` becomes `R b`. States are stored as rows, and each `B_ao` transposed.
        fn rows(values: &[f64], width: usize) -> ArrayView2<'_, f64> {
            ArrayView2::from_shape((values.len() / width, width), values).expect("the rows fit in the values")
        }
        let listed = |matrix: Array2<f64>| matrix.iter().copied().collect::<Vec<f64>>();
        let states = |values: &[f64]| listed(rows(values, rank).dot(&rotation.t()));
        let functionals = |values: &[f64]| listed(rows(values, rank).dot(&inverse));
        let operator = |values: &[f64]| listed(inverse.t().dot(&rows(values, rank)).dot(&rotation.t()));
        let emissions = |values: &[f64]| listed(inverse.t().dot(&rows(values, self.symbols + 1)));
        Ok(Self {
            start: states(&self.start),
            normalizer: functionals(&self.normalizer),
            operators: self.operators.chunks(rank * rank).flat_map(operator).collect(),
            emissions: self.emissions.chunks(rank * (self.symbols + 1)).flat_map(emissions).collect(),
            rewards: functionals(&self.rewards),
            first_states: states(&self.first_states),
            anchors: states(&self.anchors),
            radii: self.radii.iter().map(|radius| radius * stretch).collect(),
            ..*self
        })
    }

    /// Below this, an estimated probability is mostly error.
    pub(crate) fn negligible(&self) -> f64 {
        0.01 / self.symbols as f64
    }

    /// `Σ_o B_ao b`, without the successors that are too improbable or too strange to be trusted.
    pub(crate) fn sum_of_successors(&self, state: &[f64], action: usize) -> Vec<f64> {
        let (mut sum, mut probabilities) = (vec![0.0; self.rank], Vec::new());
        self.emit(state, action, &mut probabilities);
        for symbol in (0..self.symbols).filter(|&symbol| probabilities[symbol] > self.negligible()) {
            let next = self.apply(state, action, &[(symbol as u32, 1.0)]);
            if distance(&next, probabilities[symbol], self.row(&self.anchors, symbol)) <= self.radii[symbol] {
                add_scaled(&mut sum, 1.0, &next);
            }
        }
        sum
    }

    /// Divides `B_ao b` by its probability, and keeps it within `radius` of `anchor`.
    #[inline]
    fn normalise(&self, next: &mut [f64], anchor: &[f64], radius: f64) {
        let probability = dot(&self.normalizer, next);
        let distance = distance(next, probability, anchor);
        if !(probability > 1e-12 && distance.is_finite()) {
            return next.copy_from_slice(anchor);
        }
        let kept = if distance > radius { radius / distance } else { 1.0 };
        let scale = kept / probability;
        next.iter_mut().zip(anchor).for_each(|(next, anchor)| *next = scale * *next + (1.0 - kept) * anchor);
    }

    /// `B_ao b`
    fn apply(&self, state: &[f64], action: usize, observation: &Weights) -> Vec<f64> {
        let mut next = vec![0.0; self.rank];
        if let [(symbol, 1.0)] = *observation {
            add_rows(&mut next, state, self.operator(action, symbol as usize));
            return next;
        }
        let mut operator = vec![0.0; self.rank * self.rank];
        observation.iter().for_each(|&(symbol, weight)| {
            add_scaled(&mut operator, weight.into(), self.operator(action, symbol as usize))
        });
        add_rows(&mut next, state, &operator);
        next
    }

    fn emit(&self, state: &[f64], action: usize, probabilities: &mut Vec<f64>) {
        let size = self.rank * (self.symbols + 1);
        probabilities.clear();
        probabilities.resize(self.symbols + 1, 0.0);
        add_rows(probabilities, state, &self.emissions[action * size..][..size]);
    }

    fn operator(&self, action: usize, symbol: usize) -> &[f64] {
        assert!(symbol < self.symbols, "symbol {symbol} is out of range");
        &self.operators[(action * self.symbols + symbol) * self.rank * self.rank..][..self.rank * self.rank]
    }

    fn row<'a>(&self, table: &'a [f64], index: usize) -> &'a [f64] {
        &table[index * self.rank..][..self.rank]
    }
}

/// `‖state / probability − anchor‖`
fn distance(state: &[f64], probability: f64, anchor: &[f64]) -> f64 {
    let scale = 1.0 / probability;
    state.iter().zip(anchor).map(|(value, anchor)| (value * scale - anchor).powi(2)).sum::<f64>().sqrt()
}

impl Filter for Tpsr {
    fn first_state(&self, observation: Option<&Weights>) -> Belief {
        let Some(weights) = observation else { return self.start_belief() };
        let mut state = vec![0.0; self.rank];
        weights.iter().for_each(|&(symbol, weight)| {
            add_scaled(&mut state, weight.into(), self.row(&self.first_states, symbol as usize))
        });
        Belief::dense(state)
    }

    fn anchor(&self, symbol: usize) -> Belief {
        Belief::dense(self.row(&self.anchors, symbol).to_vec())
    }

    fn update(&self, state: &mut Belief, action: usize, observation: &Weights) {
        let [(symbol, 1.0)] = *observation else {
            state.values = self.filter(&state.values, action, observation);
            return;
        };
        // The next state is built behind the present one, so that a step allocates nothing.
        state.values.resize(2 * self.rank, 0.0);
        let ((present, next), symbol) = (state.values.split_at_mut(self.rank), symbol as usize);
        add_rows(next, present, self.operator(action, symbol));
        self.normalise(next, self.row(&self.anchors, symbol), self.radii[symbol]);
        state.values.drain(..self.rank);
    }

    fn symbol_probabilities(&self, state: &Belief, action: usize, probabilities: &mut Vec<f64>) {
        self.emit(&state.values, action, probabilities);
        threshold(probabilities);
    }
}

impl OperatorModel for Tpsr {
    fn dimension(&self) -> usize {
        self.rank
    }

    fn action_count(&self) -> usize {
        self.actions
    }

    fn observation_count(&self) -> usize {
        self.symbols
    }

    fn start_belief(&self) -> Belief {
        Belief::dense(self.start.clone())
    }

    fn reward_vector(&self, action: usize) -> &[f64] {
        self.row(&self.rewards, action)
    }

    fn anchors(&self) -> Vec<Belief> {
        self.anchors.chunks(self.rank).map(|anchor| Belief::dense(anchor.to_vec())).collect()
    }

    fn operators(&self) -> Operators<'_> {
        Operators::Dense(self)
    }

    fn back_project(&self, action: usize, vectors: &[&[f64]]) -> (Vec<f64>, usize) {
        let mut projected = vec![0.0; self.rank];
        vectors
            .iter()
            .enumerate()
            .for_each(|(symbol, vector)| add_dots(&mut projected, self.operator(action, symbol), vector));
        (projected, self.symbols * (3 * self.rank * self.rank + 100))
    }

    /// `R_min / (1 − γ) · b∞`. An episode may end, after which it earns 0.
    fn floor_vectors(&self, discount: f64) -> Result<Vec<(usize, Vec<f64>)>> {
        let floor = self.reward_range[0].min(0.0) / (1.0 - discount);
        Ok(vec![(0, self.normalizer.iter().map(|value| value * floor).collect())])
    }

    fn best_reward(&self) -> f64 {
        self.reward_range[1]
    }
}

/// The inverse of `matrix` and its largest singular value, unless it is not square or all but singular.
#[inline]
fn inverse_and_norm(matrix: &Array2<f64>) -> Option<(Array2<f64>, f64)> {
    const LEAST_SINGULAR_SHARE: f64 = 1e-9;
    if !matrix.is_square() || matrix.iter().any(|value| !value.is_finite()) {
        return None;
    }
    let (left, values, right_transposed) = matrix.svd(true, true).ok()?;
    let largest = values.iter().copied().fold(0.0, f64::max);
    if values.iter().any(|&value| value <= LEAST_SINGULAR_SHARE * largest) {
        return None;
    }
    Some((right_transposed?.t().dot(&(left? / &values).t()), largest))
}
