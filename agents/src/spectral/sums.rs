//! Step 4: sums over the windows once they are projected on the subspace (Eq. 14).
//!
//! Write `x = Vᵀφᴴ` for an embedded history, `y = Uᵀφᵀ` for its test, and primes for one step later.
//! Below, `n` is the rank, and the last symbol is the end of an episode.

use super::products::Products;
use psr_gym_planning::model::Weights;
use std::cell::OnceCell;
use tch::{Device, Tensor};

/// One window, projected.
pub struct Window<'a> {
    /// `x` and `x'`
    pub state: &'a [f64],
    pub next_state: &'a [f64],
    /// `y` and `y'`, if the tests are whole.
    pub tests: Option<[&'a [f64]; 2]>,
    /// What to regress on. It is `x` unless something better is known.
    pub regressors: &'a [f64],
    pub action: usize,
    /// The step's symbol, or its share of each observation kernel.
    pub symbols: &'a Weights,
    pub reward: f64,
    pub weight: f64,
}

/// The sums as they are gathered. Each is of outer products with the regressors and a 1.
pub struct Sums {
    pub reward_range: [f64; 2],
    rank: usize,
    symbols: usize,
    device: Device,
    /// Of `[x, 1, reward, ended, y]` by action, for windows whose tests are whole, and for the others.
    tested: Products,
    untested: Products,
    /// Of `[x', 1]`, and of `y'`, by action and symbol. A smoothing of 1 needs no `y'`.
    next_states: Products,
    next_tests: Option<Products>,
    /// Plain sums of `x'²` by symbol: `[symbols + 1, n]`
    squares: Vec<f64>,
    /// Plain sums of `[x, 1, y, tested]` at reset, by first symbol, or last for none.
    resets: Products,
    scratch: Vec<f64>,
    totals: OnceCell<Totals>,
}

/// The same sums as tensors. Their first `k` coordinates are the sums of rank `k`.
pub struct Totals {
    /// Over all windows, and over those whose tests are whole.
    pub all: ByAction,
    pub tested: ByAction,
    /// `Σ y xᵀ`: `[n, n]`
    pub tests: Tensor,
    /// `Σ x' xᵀ`, and `Σ y' xᵀ` over the tested windows: `[actions, symbols, n, n]`
    pub next_states: Tensor,
    pub next_tests: Option<Tensor>,
    /// `x'` and `x'²` by symbol.
    pub arrivals: Tally,
    pub squares: Tally,
    /// `x` and `y` at reset, by first symbol, or last for none.
    pub first_states: Tally,
    pub first_tests: Tally,
}

pub struct ByAction {
    /// `Σ x xᵀ`: `[actions, n, n]`
    pub covariances: Tensor,
    /// `Σ x`, `Σ reward · x` and `Σ ended · x`: `[actions, n]`
    pub states: Tensor,
    pub rewards: Tensor,
    pub endings: Tensor,
    /// `[actions]`
    pub counts: Tensor,
}

/// Sums `[groups, n]` and their weights `[groups, 1]`.
pub struct Tally {
    pub sums: Tensor,
    pub counts: Tensor,
}

impl Sums {
    pub fn new(shape: [usize; 3], smoothing: f64, reward_range: [f64; 2], device: Device) -> Self {
        let [actions, symbols, rank] = shape;
        let pairs = actions * (symbols + 1);
        Self {
            reward_range,
            rank,
            symbols,
            device,
            tested: Products::new(actions, 2 * rank + 3, rank + 1),
            untested: Products::new(actions, rank + 3, rank + 1),
            next_states: Products::new(pairs, rank + 1, rank + 1),
            next_tests: (smoothing < 1.0).then(|| Products::new(pairs, rank, rank + 1)),
            squares: vec![0.0; (symbols + 1) * rank],
            resets: Products::new(symbols + 1, 2 * rank + 2, 1),
            scratch: Vec::new(),
            totals: OnceCell::new(),
        }
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn add(&mut self, window: &Window) {
        self.totals.take();
        let weigh = |right: &mut Vec<f64>, weight: f64| {
            right.clear();
            right.extend(window.regressors.iter().chain(&[1.0]).map(|value| value * weight));
        };
        weigh(&mut self.scratch, window.weight);
        let outcome = [1.0, window.reward, f64::from(window.symbols[0].0 as usize == self.symbols)];
        match window.tests {
            Some([test, _]) => self.tested.add(window.action, &[window.state, &outcome, test], &self.scratch),
            None => self.untested.add(window.action, &[window.state, &outcome], &self.scratch),
        }

        for &(symbol, share) in window.symbols {
            let (pair, weight) =
                (window.action * (self.symbols + 1) + symbol as usize, window.weight * f64::from(share));
            weigh(&mut self.scratch, weight);
            self.next_states.add(pair, &[window.next_state, &[1.0]], &self.scratch);
            if let (Some(next_tests), Some([_, next_test])) = (&mut self.next_tests, window.tests) {
                next_tests.add(pair, &[next_test], &self.scratch);
            }
            let squares = &mut self.squares[symbol as usize * self.rank..];
            squares.iter_mut().zip(window.next_state).for_each(|(sum, value)| *sum += weight * value * value);
        }
    }

    /// Adds the empty history of an episode, and its test if that is whole.
    pub fn add_reset(&mut self, first_symbol: Option<u16>, state: &[f64], test: Option<&[f64]>, weight: f64) {
        let (group, zeros) = (first_symbol.map_or(self.symbols, usize::from), vec![0.0; self.rank]);
        self.totals.take();
        self.resets.add(group, &[state, &[1.0], test.unwrap_or(&zeros), &[f64::from(test.is_some())]], &[weight]);
    }

    pub fn totals(&self) -> &Totals {
        self.totals.get_or_init(|| {
            let (rank, symbols) = (self.rank as i64, self.symbols as i64);
            let by_symbol =
                |sums: &Products| sums.totals(self.device).unflatten(0, [-1, symbols + 1]).narrow(1, 0, symbols);
            let tally = |sums: Tensor| Tally { sums: sums.narrow(1, 0, rank), counts: sums.narrow(1, rank, 1) };

            let (tested, next_states) = (self.tested.totals(self.device), by_symbol(&self.next_states));
            let arrivals = tally(next_states.select(3, rank).sum_dim_intlist(0, false, None));
            let squares = crate::tensor::matrix(&self.squares, self.rank, self.device).narrow(0, 0, symbols);
            let resets = self.resets.totals(self.device).squeeze_dim(2);
            Totals {
                all: ByAction::unpack(&(self.untested.totals(self.device) + tested.narrow(1, 0, rank + 3)), rank),
                tested: ByAction::unpack(&tested, rank),
                tests: tested.narrow(1, rank + 3, rank).narrow(2, 0, rank).sum_dim_intlist(0, false, None),
                next_states: next_states.narrow(2, 0, rank).narrow(3, 0, rank),
                next_tests: self.next_tests.as_ref().map(|sums| by_symbol(sums).narrow(3, 0, rank)),
                squares: Tally { sums: squares, counts: arrivals.counts.shallow_clone() },
                arrivals,
                first_states: tally(resets.narrow(1, 0, rank + 1)),
                first_tests: tally(resets.narrow(1, rank + 1, rank + 1)),
            }
        })
    }
}

impl ByAction {
    /// From sums of `[x, 1, reward, ended] [x, 1]ᵀ`.
    fn unpack(sums: &Tensor, rank: i64) -> Self {
        let [states, rewards, endings] = [0, 1, 2].map(|row| sums.select(1, rank + row).narrow(1, 0, rank));
        let counts = sums.select(1, rank).select(1, rank);
        Self { covariances: sums.narrow(1, 0, rank).narrow(2, 0, rank), states, rewards, endings, counts }
    }
}

impl Tally {
    /// The first `rank` coordinates of each group's mean, or `fallback` for a group that is empty.
    pub fn means(&self, rank: i64, fallback: &Tensor) -> Tensor {
        (self.sums.narrow(1, 0, rank) / &self.counts).where_self(&self.counts.gt(0.0), fallback)
    }

    /// The same tally with `combine` applied to both of its parts.
    pub fn map(&self, combine: impl Fn(&Tensor) -> Tensor) -> Self {
        Self { sums: combine(&self.sums), counts: combine(&self.counts) }
    }
}
