//! Gaussian kernels on windows of observations: the paper's indicative and characteristic features (section 5.2).

use crate::encoding::KernelShape;
use crate::encoding::codebook::{kernel_weights, place_centres};
use crate::encoding::pca::{Pca, stack};
use psr_gym_core::{ObservationRef, Rng, Transition};
use tch::{Kind, Tensor};

/// Features are computed for this many windows at a time, which stay in the cache.
const CHUNK: i64 = 96;

/// A history, one more step, and the test after it. Past an episode's end, its last step repeats.
pub type Steps<'a> = Vec<Transition<'a>>;

pub struct WindowKernels {
    pca: Pca,
    centres: Tensor,
    steps: usize,
    bandwidth: f64,
}

impl WindowKernels {
    /// Places `count` kernels on the given steps of `windows`.
    pub fn fit(
        windows: &[Steps],
        steps: std::ops::Range<usize>,
        count: usize,
        bandwidth: f64,
        shape: &KernelShape,
        rng: &mut Rng,
    ) -> Self {
        let sample = &windows[..windows.len().min(count.max(4000))];
        let spaced: Vec<Steps> = sample
            .iter()
            .step_by(if shape.components == 0 { 1 } else { sample.len().div_ceil(40 * shape.components + 500) })
            .cloned()
            .collect();
        let rows = stack(observations(&spaced, steps.start, steps.len()).into_iter(), spaced.len(), shape.device);
        let standardise = matches!(windows[0][0].observation, ObservationRef::Real(_));
        let pca = Pca::fit(&rows, shape.components, shape.whitening, standardise, rng);
        let centres = place_centres(
            &pca.project_observations(&observations(sample, steps.start, steps.len()), steps.len()),
            count,
            shape.centres,
            rng,
        );
        Self { pca, centres, steps: steps.len(), bandwidth }
    }

    /// The projection's basis and offset, and the centres.
    pub fn parts(&self) -> [Tensor; 3] {
        [&self.pca.basis, &self.pca.offset, &self.centres].map(Tensor::contiguous)
    }

    /// The features of the steps that start at `from`: `[windows, kernels]`
    pub fn features(&self, windows: &[Steps], from: usize) -> Tensor {
        self.map_chunks(windows, from, |features| features)
    }

    /// The same times `directions`, without ever holding them all: `[windows, directions]`
    pub fn embed(&self, windows: &[Steps], from: usize, directions: &Tensor) -> Tensor {
        self.map_chunks(windows, from, |features| features.matmul(directions)).to_kind(Kind::Double)
    }

    fn map_chunks(&self, windows: &[Steps], from: usize, map: impl Fn(Tensor) -> Tensor) -> Tensor {
        let points = self.pca.project_observations(&observations(windows, from, self.steps), self.steps);
        let chunk = |points: &Tensor| map(kernel_weights(points, &self.centres, self.bandwidth));
        Tensor::cat(&points.split(CHUNK, 0).iter().map(chunk).collect::<Vec<_>>(), 0)
    }
}

fn observations<'a>(windows: &[Steps<'a>], from: usize, steps: usize) -> Vec<ObservationRef<'a>> {
    windows.iter().flat_map(|window| &window[from..from + steps]).map(|step| step.observation).collect()
}
