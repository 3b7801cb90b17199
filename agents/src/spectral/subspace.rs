//! Step 3: the subspace in which histories predict tests.

use super::{Decomposition, Ranks, SpectralOptions};
use crate::tensor::{self, Svd};
use psr_gym_core::{Error, Result, Rng};
use tch::Tensor;

/// The spectrum is found this far beyond the rank, to show what was left out.
const EXTRA_VALUES: usize = 4;
/// A singular value below this share of the largest is rounding error.
const ROUNDING: f64 = 2e-6;

/// Means over the windows (Eq. 9). The last feature of each kind is the constant, so `P_H` is a row of `history`.
pub struct Moments {
    /// `P_TH`: `[tests, histories]`
    pub cross: Tensor,
    /// `[histories, histories]`
    pub history: Tensor,
    /// `[tests, tests]`
    pub test: Tensor,
    pub windows: usize,
}

pub struct Subspace {
    /// `V`, scaled so that embedded histories have unit covariance: `[histories, rank]`
    pub history: Tensor,
    /// `U`: `[tests, rank]`
    pub test: Tensor,
    /// Largest first. The first `k` columns of the two bases are the subspace of rank `k`.
    pub singular_values: Vec<f64>,
    /// `P_TH V`, which maps a state to its expected characteristic features: `[tests but the constant, rank]`
    pub test_predictions: Tensor,
}

impl Subspace {
    /// The top directions of `P_TH`.
    pub fn top(moments: &Moments, options: &SpectralOptions, ranks: Ranks) -> Result<Self> {
        let most = options.rank + if let Ranks::WithSpare(spare) = ranks { spare } else { 0 };
        if options.rank == 0 || most > 512 {
            return Err(Error::option("rank", format!("is {}; it must be from 1 to 512", options.rank)));
        }
        let mut rng = options.seed.child("svd").rng();
        let Svd { left, values, right } = match options.decomposition {
            Decomposition::Svd => Svd::truncated(&moments.cross, most + EXTRA_VALUES, &mut rng),
            Decomposition::Cca => canonical_directions(moments, most + EXTRA_VALUES, options.ridge, &mut rng),
        };

        let singular_values: Vec<f64> = tensor::values(&values);
        let above = |floor: f64| singular_values.iter().filter(|&&value| value > floor).count();
        let mut rank = most.min(above(ROUNDING * singular_values[0]));
        if ranks == Ranks::AboveNoise {
            // The noise level is only an estimate, so held-out data gets some ranks beyond it to judge.
            let signal = above(moments.noise_level());
            rank = rank.min(signal + signal / 4 + EXTRA_VALUES);
        } else if rank < options.rank {
            let problem = format!("is {}, and the data gives at most {rank}; lower it or use \"auto\"", options.rank);
            return Err(Error::option("rank", problem));
        }

        // A triangular change of basis gives the states unit covariance, and keeps the ranks nested.
        let (test, history) = (left.narrow(1, 0, rank as i64), right.narrow(1, 0, rank as i64));
        let root = history.tr().matmul(&moments.history).matmul(&history).linalg_cholesky(false);
        let history = root.tr().linalg_solve_triangular(&history, true, false, false);
        let test_predictions = moments.cross.slice(0, 0, -1, 1).matmul(&history);
        Ok(Self { history, test, singular_values, test_predictions })
    }

    pub fn rank(&self) -> usize {
        self.history.size()[1] as usize
    }
}

impl Moments {
    /// Independent features would give canonical correlations up to about this.
    fn noise_level(&self) -> f64 {
        self.cross.size().iter().map(|&features| ((features - 1) as f64 / self.windows as f64).sqrt()).sum()
    }
}

/// Canonical correlation analysis: the SVD of `P_TH` once both sides are whitened, in the features' own coordinates.
fn canonical_directions(moments: &Moments, count: usize, ridge: f64, rng: &mut Rng) -> Svd {
    let root = |covariance: &Tensor| {
        let ridge = covariance.trace() * (ridge / moments.windows as f64 + 1e-11);
        (covariance + tensor::identity(covariance.size()[0], covariance) * ridge).linalg_cholesky(false)
    };
    let (test, history) = (root(&moments.test), root(&moments.history));
    let half = test.linalg_solve_triangular(&moments.cross, false, true, false);
    let whitened = history.tr().linalg_solve_triangular(&half, true, false, false);

    let found = Svd::truncated(&whitened, count, rng);
    let unwhiten = |root: &Tensor, basis| root.tr().linalg_solve_triangular(basis, true, true, false);
    Svd { left: unwhiten(&test, &found.left), right: unwhiten(&history, &found.right), values: found.values }
}
