//! The subspace in which histories predict tests.

use super::{Decomposition, Learned, SpectralOptions, Tpsr};
use crate::tensor::{self, Svd};
use psr_gym_core::{Error, Result};
use tch::{Kind, Tensor};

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
}

impl Subspace {
    /// The top `rank` directions, or as many as there are.
    pub fn top(moments: &Moments, rank: usize, options: &SpectralOptions) -> Result<Self> {
        if !(1..=512).contains(&rank) {
            return Err(Error::option("rank", format!("is {rank}; it must be from 1 to 512")));
        }
        let mut rng = options.seed.child("svd").rng();
        let Svd { left, values, right } = match options.decomposition {
            Decomposition::Svd => Svd::truncated(&moments.cross, rank + 4, &mut rng),
            Decomposition::Cca => {
                let root = |covariance: &Tensor| {
                    let ridge = covariance.trace() * (options.ridge / moments.windows as f64 + 1e-11);
                    (covariance + tensor::identity(covariance.size()[0], covariance) * ridge).linalg_cholesky(false)
                };
                let (test, history) = (root(&moments.test), root(&moments.history));
                let half = test.linalg_solve_triangular(&moments.cross, false, true, false);
                let whitened = history.tr().linalg_solve_triangular(&half, true, false, false);
                let found = Svd::truncated(&whitened, rank + 4, &mut rng);
                let unwhiten = |root: &Tensor, basis| root.tr().linalg_solve_triangular(basis, true, true, false);
                Svd {
                    left: unwhiten(&test, &found.left),
                    right: unwhiten(&history, &found.right),
                    values: found.values,
                }
            }
        };
        let singular_values: Vec<f64> = tensor::values(&values);
        let real = singular_values.iter().filter(|&&value| value > 2e-6 * singular_values[0]).count();
        let (test, history) = (left.narrow(1, 0, real.min(rank) as i64), right.narrow(1, 0, real.min(rank) as i64));
        // A triangular change of basis keeps the ranks nested.
        let root = history.tr().matmul(&moments.history).matmul(&history).linalg_cholesky(false);
        Ok(Self { history: root.tr().linalg_solve_triangular(&history, true, false, false), test, singular_values })
    }

    pub fn rank(&self) -> usize {
        self.history.size()[1] as usize
    }

    /// A copy that shares the tensors.
    pub fn share(&self) -> Self {
        Self {
            history: self.history.shallow_clone(),
            test: self.test.shallow_clone(),
            singular_values: self.singular_values.clone(),
        }
    }

    /// Keeps only the first `rank` directions.
    pub fn truncate(&mut self, rank: usize) {
        let rank = rank.min(self.rank()) as i64;
        (self.history, self.test) = (self.history.narrow(1, 0, rank), self.test.narrow(1, 0, rank));
    }

    pub fn require(&self, rank: usize) -> Result<()> {
        match self.rank() {
            most if most < rank => Err(Error::option(
                "rank",
                format!("is {rank}, and the data gives at most {most}; lower it or use \"auto\""),
            )),
            _ => Ok(()),
        }
    }

    pub fn learned(&self, model: Tpsr, moments: &Moments) -> Learned {
        let tests = moments
            .cross
            .slice(0, 0, -1, 1)
            .matmul(&self.history.narrow(1, 0, model.rank as i64))
            .to_kind(Kind::Double);
        Learned { model, singular_values: self.singular_values.clone(), tests: tensor::values(&tests) }
    }
}
