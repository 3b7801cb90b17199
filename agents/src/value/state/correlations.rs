//! Which directions of a history predict the tests, beyond what chance would show.

use super::covariances::RIDGE;
use crate::tensor;
use tch::Tensor;

/// A correlation counts if it is this large, and this many standard errors in each half of the data.
pub const LEAST_CORRELATION: f64 = 0.03;
const LEAST_ERRORS: f64 = 3.0;

/// What each whitened feature of the bank adds to the prediction of each test, as a correlation with what the
/// present observation leaves unexplained. Each is `[features, tests]`, and 0 for the present observation's own features.
pub struct Correlations {
    estimates: Tensor,
    /// As large as the errors of those.
    noise: Tensor,
    /// The estimates that both halves of the data show, and otherwise 0.
    pub confirmed: Tensor,
}

/// Directions in the whitened features `[features, count]`, and how strongly each predicts `[count]`.
pub struct Directions {
    pub vectors: Tensor,
    pub strengths: Tensor,
}

impl Correlations {
    /// From the covariances in each half of the data. The first so many features are the `present` observation.
    pub fn new([first, second]: &[Tensor; 2], test_variances: &Tensor, present: i64) -> Self {
        let pooled = (first + second) / 2.0;
        let explained = pooled.narrow(0, 0, present).square().sum_dim_intlist(0, false, None);
        let unexplained = (test_variances - explained).maximum(&(test_variances * RIDGE)).clamp_min(1e-30).sqrt();
        let standard_errors = ((first - second).square().mean_dim(0, false, None) / 2.0).sqrt();
        let least_of_halves = (first * pooled.sign()).minimum(&(second * pooled.sign()));

        let [estimates, noise] = [pooled, (first - second) / 2.0].map(|covariances| {
            drop(covariances.narrow(0, 0, present).zero_());
            covariances / &unexplained
        });
        let is_confirmed = least_of_halves.gt_tensor(&(standard_errors * LEAST_ERRORS));
        let confirmed = &estimates * is_confirmed.logical_and(&estimates.abs().gt(LEAST_CORRELATION));
        Self { estimates, noise, confirmed }
    }

    /// The left singular vectors of the confirmed correlations of the first so many `features`.
    pub fn sparse_directions(&self, features: i64) -> Directions {
        let (vectors, strengths, _) = self.confirmed.narrow(0, 0, features).svd(true, true);
        Directions { vectors, strengths }
    }

    /// The singular vectors that stand above the noise's largest. A filter of real signals has many small weights,
    /// which no test of single entries would confirm.
    ///
    /// Those of the last `future_tests` come first, and then what the other tests add. Rewards are far noisier
    /// than observations, and in one decomposition would blur them.
    pub fn dense_directions(&self, features: i64, future_tests: i64) -> Directions {
        let others = self.estimates.size()[1] - future_tests;
        let part = |all: &Tensor, start: i64, tests: i64| all.narrow(0, 0, features).narrow(1, start, tests);
        let of_futures =
            Directions::above(&part(&self.noise, others, future_tests), &part(&self.estimates, others, future_tests));

        let rest = part(&self.estimates, 0, others);
        let rest = &rest - of_futures.vectors.matmul(&of_futures.vectors.tr().matmul(&rest));
        let of_rest = Directions::above(&part(&self.noise, 0, others), &rest);
        Directions {
            vectors: Tensor::cat(&[of_futures.vectors, of_rest.vectors], 1),
            strengths: Tensor::cat(&[of_futures.strengths, of_rest.strengths], 0),
        }
    }
}

impl Directions {
    fn above(noise: &Tensor, correlations: &Tensor) -> Self {
        let (vectors, strengths, _) = correlations.svd(true, true);
        let least = noise.svd(true, false).1.double_value(&[0]).max(LEAST_CORRELATION);
        let kept = Self::stronger_than(&strengths, least) as i64;
        Self { vectors: vectors.narrow(1, 0, kept), strengths: strengths.narrow(0, 0, kept) }
    }

    /// The number of them that predict.
    pub fn count(&self) -> usize {
        Self::stronger_than(&self.strengths, LEAST_CORRELATION)
    }

    fn stronger_than(strengths: &Tensor, least: f64) -> usize {
        tensor::values::<f64>(strengths).iter().filter(|&&strength| strength > least).count()
    }

    /// So many of the first, each as long as it is strong, or a network would fit noise with the weak ones: `[features, rank]`
    pub fn scaled(&self, rank: i64) -> Tensor {
        let strongest = tensor::values::<f64>(&self.strengths).into_iter().fold(LEAST_CORRELATION, f64::max);
        (&self.vectors * (&self.strengths / strongest)).constant_pad_nd([0, rank - self.vectors.size()[1]])
    }
}
