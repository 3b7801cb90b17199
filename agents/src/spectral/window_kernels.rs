//! Gaussian kernels on windows of observations: the paper's indicative and characteristic features (section 5.2).

use crate::encoding::KernelShape;
use crate::encoding::codebook::{kernel_weights, place_centres, stack};
use crate::encoding::pca::Pca;
use psr_gym_core::{ObservationRef, Rng, Transition};
use tch::{Device, Kind, Tensor};

/// Features are computed for this many windows at a time, which stay in the cache.
const CHUNK: usize = 64;

/// A history, one more step, and the test after it. Past an episode's end, its last step repeats.
pub type Window<'a> = Vec<Transition<'a>>;

pub struct WindowKernels {
    pca: Pca,
    centres: Tensor,
    steps: usize,
    bandwidth: f64,
}

impl WindowKernels {
    /// Places `count` kernels on the given steps of `windows`.
    pub fn fit(
        windows: &[Window],
        steps: std::ops::Range<usize>,
        count: usize,
        bandwidth: f64,
        shape: &KernelShape,
        rng: &mut Rng,
    ) -> Self {
        let rows = side_by_side(&windows[..windows.len().min(count.max(4000))], steps.start, steps.len(), shape.device);
        let standardise = matches!(windows[0][0].observation, ObservationRef::Real(_));
        let pca = Pca::fit(&rows, shape.components, shape.whitening, standardise, rng);
        let centres = place_centres(&pca.project(&rows), count, shape.centres, rng);
        Self { pca, centres, steps: steps.len(), bandwidth }
    }

    /// The features of the steps that start at `from`: `[windows, kernels]`
    pub fn features(&self, windows: &[Window], from: usize) -> Tensor {
        let features =
            Tensor::empty([windows.len() as i64, self.centres.size()[0]], (Kind::Float, self.centres.device()));
        for (chunk, mut rows) in windows.chunks(CHUNK).zip(features.split(CHUNK as i64, 0)) {
            rows.copy_(&self.chunk(chunk, from));
        }
        features
    }

    /// The same times `directions`, without ever holding them all: `[windows, directions]`
    pub fn embed(&self, windows: &[Window], from: usize, directions: &Tensor) -> Tensor {
        let parts: Vec<Tensor> =
            windows.chunks(CHUNK).map(|chunk| self.chunk(chunk, from).matmul(directions)).collect();
        Tensor::cat(&parts, 0).to_kind(Kind::Double)
    }

    fn chunk(&self, windows: &[Window], from: usize) -> Tensor {
        let points = self.pca.project(&side_by_side(windows, from, self.steps, self.centres.device()));
        kernel_weights(&points, &self.centres, self.bandwidth)
    }
}

fn side_by_side(windows: &[Window], from: usize, steps: usize, device: Device) -> Tensor {
    let observations = windows.iter().flat_map(|window| &window[from..from + steps]).map(|step| step.observation);
    stack(observations, windows.len(), device)
}
