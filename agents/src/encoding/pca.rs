//! The kernels' covariance, chosen by PCA (Boots et al., footnote 3).

use crate::tensor::{self, Svd};
use psr_gym_core::{ObservationRef, Rng};
use psr_gym_planning::simd::total;
use std::array::from_fn;
use tch::{Device, Kind, Tensor};

/// With more components than this, a matrix product is faster than dot products.
const MOST_DIRECT: usize = 32;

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

    /// Projects rows of `per_row` observations side by side, without first making reals of them all: `[rows, components]`
    pub fn project_observations(&self, observations: &[ObservationRef], per_row: usize) -> Tensor {
        let (device, components) = (self.basis.device(), self.offset.numel());
        if components > MOST_DIRECT {
            let chunk =
                |chunk: &[ObservationRef]| self.project(&stack(chunk.iter().copied(), chunk.len() / per_row, device));
            return Tensor::cat(&observations.chunks(256 * per_row).map(chunk).collect::<Vec<_>>(), 0);
        }
        let points = project_directly(observations, per_row, &tensor::values(&self.basis.tr()), components);
        tensor::matrix(&points, components, device) + &self.offset
    }

    pub fn project(&self, rows: &Tensor) -> Tensor {
        self.offset.addmm(rows, &self.basis)
    }
}

/// The directions and singular values, largest first, from the smaller of the two Gram matrices.
pub fn all_components(centred: &Tensor, most: usize) -> (Tensor, Tensor) {
    let (data, wide) = (centred.to_kind(Kind::Double), centred.size()[0] < centred.size()[1]);
    let (squares, vectors) = if wide { data.matmul(&data.tr()) } else { data.tr().matmul(&data) }.linalg_eigh("L");
    let count = if most == 0 { squares.size()[0] } else { squares.size()[0].min(most as i64) };
    let (spreads, vectors) =
        (squares.flip(0).narrow(0, 0, count).clamp_min(0.0).sqrt(), vectors.flip(1).narrow(1, 0, count));
    let directions = if wide { data.tr().matmul(&vectors) / spreads.clamp_min(1e-30) } else { vectors };
    (directions.to_kind(Kind::Float), spreads.to_kind(Kind::Float))
}

/// Rows of observations side by side, as reals: `[rows, per_row × values]`.
pub fn stack<'a>(observations: impl Iterator<Item = ObservationRef<'a>>, rows: usize, device: Device) -> Tensor {
    let (mut bytes, mut reals) = (Vec::new(), Vec::new());
    for observation in observations {
        match observation {
            ObservationRef::Bytes(values) => bytes.extend_from_slice(values),
            other => other.append_to(&mut reals),
        }
    }
    match bytes.len() {
        0 => tensor::matrix(&reals, reals.len() / rows, device),
        count => tensor::matrix(&bytes, count / rows, device).to_kind(Kind::Float).g_mul_scalar_(1.0 / 255.0),
    }
}

/// `directions` is `[components, values]`. Four rows share each load of a direction.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw", "x86_64+avx2+fma"))]
fn project_directly(
    observations: &[ObservationRef],
    per_row: usize,
    directions: &[f32],
    components: usize,
) -> Vec<f32> {
    let size = directions.len() / components;
    let (mut points, mut rows) = (Vec::with_capacity(observations.len() / per_row * components), Vec::new());
    for four in observations.chunks(4 * per_row) {
        rows.clear();
        four.iter().for_each(|observation| observation.append_to(&mut rows));
        rows.resize(4 * size, 0.0);
        let mut products = [[0.0; MOST_DIRECT]; 4];
        let rows: [_; 4] = from_fn(|row| rows[row * size..][..size].as_chunks::<16>());
        for (component, direction) in directions.chunks_exact(size).enumerate() {
            let (blocks, rest) = direction.as_chunks::<16>();
            let [mut a, mut b, mut c, mut d] = [[0.0f32; 16]; 4];
            let [first, second, third, fourth] = rows.map(|row| &row.0[..blocks.len()]);
            for (at, block) in blocks.iter().enumerate() {
                add_products(&mut a, &first[at], block);
                add_products(&mut b, &second[at], block);
                add_products(&mut c, &third[at], block);
                add_products(&mut d, &fourth[at], block);
            }
            let sums = std::hint::black_box([a, b, c, d]);
            for row in 0..4 {
                let blocked = total(from_fn(|lane| sums[row][lane] + sums[row][lane + 8]));
                products[row][component] = rows[row].1.iter().zip(rest).fold(blocked, |sum, (a, b)| sum + a * b);
            }
        }
        products[..four.len() / per_row].iter().for_each(|point| points.extend_from_slice(&point[..components]));
    }
    points
}

#[inline(always)]
fn add_products(sums: &mut [f32; 16], left: &[f32; 16], right: &[f32; 16]) {
    for lane in 0..16 {
        sums[lane] = left[lane].mul_add(right[lane], sums[lane]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn direct_projection_equals_the_matrix_product() {
        let rng = &mut psr_gym_core::Seed::new(0).rng();
        let bytes: Vec<u8> = (0..14 * 25).map(|_| rng.bits() as u8).collect();
        let observations: Vec<_> = bytes.chunks(25).map(ObservationRef::Bytes).collect();
        let rows = stack(observations.iter().copied(), 7, Device::Cpu);
        let pca = Pca::fit(&rows, 3, 0.5, false, rng);
        assert!(pca.project_observations(&observations, 2).allclose(&pca.project(&rows), 0.0, 1e-5, false));
    }
}
