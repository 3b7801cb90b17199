//! Turning observations into the symbols that models are learned over. Every learning agent shares this.

pub mod clusters;
pub mod codebook;
pub mod pca;
mod resolution;
mod sequences;

pub use psr_gym_planning::encoder::{Codebook, Encoder};
pub use sequences::{Event, Outcome, Sequences, Track};

use crate::tensor;
use psr_gym_core::{Dataset, ObservationRef, Recorder, Result, Rng, choice, options};
use tch::Device;

/// Beyond this many symbols, each is too rare for methods that treat all of them alike.
pub const MANY_SYMBOLS: usize = 40;
/// Rarer observations than this many share one symbol.
const MOST_SYMBOLS: usize = 500;
/// The observations that centres are placed among, and a cap on the values in them.
const SAMPLE: usize = 20_000;
const SAMPLE_VALUES: usize = 200_000_000;

choice! {
    /// Where kernels are centred.
    pub enum Centres {
        /// At training points, as in the paper.
        Sample = "sample",
        /// By k-means with k-means++ seeding.
        KMeans = "k-means",
    }
}

options! {
    /// How real and byte observations become symbols, and where tensors live.
    pub struct EncodingOptions {
        /// The number of kernels on single real or byte observations. "auto" chooses it on held-out data, up to 400.
        observation_kernels: Option<usize> = None => (1, 2000),
        /// The principal components that kernels see; 0 keeps all.
        components: usize = 24 => (0, 10_000),
        /// Each component is divided by its standard deviation to this power; 1 is full whitening.
        whitening: f64 = 0.5 => (0, 1),
        /// Where kernels are centred: "k-means", or "sample" for training points.
        centres: Centres = Centres::KMeans,
        /// Where the tensor work runs: "cpu", "cuda" or "cuda:N".
        device: String = "cpu".to_owned(),
    }
}

/// [`EncodingOptions`] that have been checked.
#[derive(Clone, Copy, Debug)]
pub struct KernelShape {
    pub components: usize,
    pub whitening: f64,
    pub centres: Centres,
    pub device: Device,
}

impl EncodingOptions {
    pub(crate) fn shape(&self) -> Result<KernelShape> {
        let Self { components, whitening, centres, .. } = *self;
        Ok(KernelShape { components, whitening, centres, device: tensor::device(&self.device)? })
    }

    pub(crate) fn kernel_count(&self, data: &Dataset) -> usize {
        let by_data = (data.steps() as f64 / data.problem().actions.len() as f64).sqrt();
        self.observation_kernels.unwrap_or(
            ((3.3 * by_data) as usize)
                .min(data.steps() / 20)
                .min(40 * data.problem().observations.size())
                .clamp(2, 400),
        )
    }
}

/// An encoder for `data`, which must have a step, and the data in its symbols.
pub fn fit(
    data: &Dataset,
    options: &EncodingOptions,
    rng: &mut Rng,
    recorder: &mut dyn Recorder,
) -> Result<(Encoder, Sequences)> {
    let shape = options.shape()?;
    let encoded = |encoder: Encoder| {
        let sequences = Sequences::encode(data, &encoder, shape.device);
        (encoder, sequences)
    };
    if data.problem().observations.names().is_some() {
        return Ok(encoded(table(data)));
    }
    let all: Vec<_> = data.observations().filter_map(ObservationRef::known).collect();
    let stride = all.len().div_ceil(SAMPLE.min(SAMPLE_VALUES / data.problem().observations.size()));
    // A stride that divides the episode length would always pick the same step.
    let sample: Vec<_> = all.chunks(stride).map(|chunk| chunk[rng.below(chunk.len())]).collect();
    let mut with_kernels = |count| encoded(Encoder::Kernels(codebook::fit(&sample, count, 0.0, &shape, rng)));
    let mut found = with_kernels(options.kernel_count(data));
    if let ((Encoder::Kernels(book), sequences), None) = (&found, options.observation_kernels) {
        let count = resolution::best_count(book, sequences);
        if count < book.symbols() {
            found = with_kernels(count);
        }
    }
    recorder.choice("observation_kernels", &found.0.symbols().to_string());
    Ok(found)
}

fn table(data: &Dataset) -> Encoder {
    let size = data.problem().observations.size();
    if size <= 64 {
        return Encoder::identity(size);
    }
    let mut counts = vec![0usize; size];
    data.observations().filter_map(ObservationRef::symbol).for_each(|symbol| counts[symbol] += 1);
    let mut common: Vec<usize> = (0..size).filter(|&symbol| counts[symbol] > 0).collect();
    common.sort_by_key(|&symbol| std::cmp::Reverse(counts[symbol]));
    common.truncate(MOST_SYMBOLS);
    common.sort_unstable();
    let mut table = vec![common.len() as u32; size];
    common.iter().zip(0..).for_each(|(&observation, symbol)| table[observation] = symbol);
    Encoder::Table(table)
}

/// The nearest symbol of every observation in `data` that is not missing, in order.
pub fn encode_all(encoder: &Encoder, data: &Dataset, device: Device) -> Vec<u16> {
    match encoder {
        Encoder::Table(table) => {
            data.observations().filter_map(ObservationRef::symbol).map(|seen| table[seen] as u16).collect()
        }
        Encoder::Kernels(book) => {
            let all: Vec<_> = data.observations().filter_map(ObservationRef::known).collect();
            all.chunks(50_000)
                .flat_map(|chunk| codebook::nearest_symbols(book, chunk, device))
                .map(|symbol| symbol as u16)
                .collect()
        }
    }
}
