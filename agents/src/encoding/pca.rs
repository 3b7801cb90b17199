//! The kernels' covariance, chosen by PCA (Boots et al., footnote 3).

use crate::tensor::{self, Svd};
use psr_gym_core::Rng;
use tch::{Kind, Tensor};

/// An affine map into a space where kernels are spherical and the data's mean squared norm is 1.
pub struct Pca {
    /// `[values, components]`
    pub basis: Tensor,
    /// `[components]`
    pub offset: Tensor,
}

impl Pca {
    /// Keeps the top `components` of `sample` `[rows, values]` (all, if 0), each divided by its
    /// standard deviation to the power `whitening`. `standardise` first gives every value unit variance.
    pub fn fit(sample: &Tensor, components: usize, whitening: f64, standardise: bool, rng: &mut Rng) -> Self {
        let mean = sample.mean_dim(0, true, Kind::Double).to_kind(Kind::Float);
        let mut centred = sample - &mean;
        let mut scale = mean.ones_like();
        if standardise {
            let spread = centred.to_kind(Kind::Double).square().mean_dim(0, true, None).sqrt();
            scale = spread.reciprocal().where_self(&spread.gt(1e-30), &spread.zeros_like()).to_kind(Kind::Float);
            centred *= &scale;
        }
        let (directions, spreads) = if components == 0 || 2 * components as i64 >= centred.size()[1] {
            all_components(&centred, components)
        } else {
            let top = Svd::randomised(
                &centred,
                components,
                1,
                rng,
                |right| centred.matmul(right),
                |left| left.tr().matmul(&centred).tr(),
            );
            (top.right, top.values)
        };
        let list: Vec<f64> = tensor::values(&spreads);
        let kept = list.iter().filter(|&&spread| spread > 1e-4 * list[0]).count().max(1);
        let gain = |spread: &f64| if *spread > 0.0 { spread.powf(-whitening) } else { 0.0 };
        let variance =
            list[..kept].iter().map(|spread| (spread * gain(spread)).powi(2)).sum::<f64>() / sample.size()[0] as f64;
        let gains: Vec<f32> =
            list[..kept].iter().map(|spread| (gain(spread) / variance.sqrt().max(1e-30)) as f32).collect();
        let basis = directions.narrow(1, 0, kept as i64) * tensor::matrix(&gains, kept, sample.device()) * scale.tr();
        Self { offset: -mean.matmul(&basis).squeeze_dim(0), basis }
    }

    pub fn project(&self, rows: &Tensor) -> Tensor {
        self.offset.addmm(rows, &self.basis)
    }
}

/// The directions and singular values, largest first, from the smaller of the two Gram matrices.
fn all_components(centred: &Tensor, most: usize) -> (Tensor, Tensor) {
    let (data, wide) = (centred.to_kind(Kind::Double), centred.size()[0] < centred.size()[1]);
    let (squares, vectors) = if wide { data.matmul(&data.tr()) } else { data.tr().matmul(&data) }.linalg_eigh("L");
    let count = if most == 0 { squares.size()[0] } else { squares.size()[0].min(most as i64) };
    let (spreads, vectors) =
        (squares.flip(0).narrow(0, 0, count).clamp_min(0.0).sqrt(), vectors.flip(1).narrow(1, 0, count));
    let directions = if wide { data.tr().matmul(&vectors) / spreads.clamp_min(1e-30) } else { vectors };
    (directions.to_kind(Kind::Float), spreads.to_kind(Kind::Float))
}
