//! k-means, with k-means++ seeding (Arthur and Vassilvitskii 2007).

use crate::tensor;
use psr_gym_core::Rng;
use psr_gym_planning::simd::{add_rows, dot};
use tch::{Kind, Tensor};

/// `‖pointᵢ − centreⱼ‖²`, less `‖pointᵢ‖²`, which changes no comparison: `[points, centres]`.
fn relative_distances(points: &Tensor, centres: &Tensor) -> Tensor {
    let norms = centres.square().sum_dim_intlist(1, false, None);
    norms.addmm(points, &(centres.tr() * -2.0))
}

/// The index of each point's nearest centre.
pub fn nearest(points: &Tensor, centres: &Tensor) -> Vec<usize> {
    let count = centres.size()[0] as usize;
    let least = |row: &[f32]| {
        row.iter().zip(0..).fold((f32::INFINITY, 0), |best, (&gap, at)| if gap < best.0 { (gap, at) } else { best }).1
    };
    let chunk = |points: &Tensor| {
        tensor::values(&relative_distances(points, centres)).chunks(count).map(least).collect::<Vec<_>>()
    };
    points.split(2048, 0).iter().flat_map(chunk).collect()
}

/// At most `count` distinct centres for `points` `[points, dimension]`.
pub fn k_means(points: &Tensor, count: usize, iterations: usize, rng: &mut Rng) -> Tensor {
    let mut centres =
        points.index_select(0, &Tensor::from_slice(&spread(points, count, rng)).to_device(points.device()));
    for _ in 0..iterations {
        let labels: Vec<i64> = nearest(points, &centres).into_iter().map(|label| label as i64).collect();
        let labels = Tensor::from_slice(&labels).to_device(points.device());
        let sizes = labels.bincount(None::<Tensor>, centres.size()[0]).to_kind(Kind::Float).unsqueeze(1);
        let means = centres.zeros_like().index_add(0, &labels, points) / sizes.clamp_min(1.0);
        centres = means.where_self(&sizes.gt(0.0), &centres);
    }
    centres
}

/// Draws each next point in proportion to its squared distance from those drawn.
fn spread(points: &Tensor, count: usize, rng: &mut Rng) -> Vec<i64> {
    let dimension = points.size()[1] as usize;
    let (rows, columns): (Vec<f32>, Vec<f32>) = (tensor::values(points), tensor::values(&(points.tr() * -2.0)));
    let norms: Vec<f32> = rows.chunks(dimension).map(|row| dot(row, row)).collect();
    let (mut chosen, mut gaps) = (vec![rng.below(norms.len())], vec![f32::INFINITY; norms.len()]);
    while chosen.len() < count {
        let last = chosen[chosen.len() - 1];
        let mut distances = norms.clone();
        add_rows(&mut distances, &rows[last * dimension..][..dimension], &columns);
        // Rounding must not make a copy of a centre look new.
        let fresh =
            |distance: f32| if distance + norms[last] > 1e-5 * norms[last] { distance + norms[last] } else { 0.0 };
        gaps.iter_mut().zip(distances).for_each(|(gap, distance)| *gap = gap.min(fresh(distance)));
        if gaps.iter().all(|&gap| gap == 0.0) {
            break;
        }
        chosen.push(rng.weighted(gaps.iter().map(|&gap| gap.into())));
    }
    chosen.into_iter().map(|index| index as i64).collect()
}
