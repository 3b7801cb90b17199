//! Turning observations into the symbols that models are learned over. Every learning agent shares this.

pub mod clusters;
pub mod codebook;
pub mod pca;
mod resolution;
mod sequences;

pub use codebook::Codebook;
pub use sequences::{Event, Outcome, Sequences, Track};

use crate::simd::add_rows;
use crate::tensor;
use psr_gym_core::{Dataset, ObservationRef, Prediction, Recorder, Result, Rng, choice, options};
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

/// A map from observations to symbols.
#[derive(Clone, Debug, PartialEq)]
pub enum Encoder {
    /// The symbol of each discrete observation. Those rare or absent in training share the last.
    Table(Vec<u32>),
    Kernels(Codebook),
}

impl Encoder {
    /// An encoder for `data`, which must have a step, and the data in its symbols.
    pub fn fit(
        data: &Dataset,
        options: &EncodingOptions,
        rng: &mut Rng,
        recorder: &mut dyn Recorder,
    ) -> Result<(Self, Sequences)> {
        let shape = options.shape()?;
        let encoded = |encoder: Self| {
            let sequences = Sequences::encode(data, &encoder, shape.device);
            (encoder, sequences)
        };
        if data.problem().observations.names().is_some() {
            return Ok(encoded(Self::table(data)));
        }
        let all: Vec<_> = data.observations().filter_map(ObservationRef::known).collect();
        let stride = all.len().div_ceil(SAMPLE.min(SAMPLE_VALUES / data.problem().observations.size()));
        // A stride that divides the episode length would always pick the same step.
        let sample: Vec<_> = all.chunks(stride).map(|chunk| chunk[rng.below(chunk.len())]).collect();
        let mut with_kernels = |count| encoded(Self::Kernels(Codebook::fit(&sample, count, 0.0, &shape, rng)));
        let mut found = with_kernels(options.kernel_count(data));
        if let ((Self::Kernels(book), sequences), None) = (&found, options.observation_kernels) {
            let count = resolution::best_count(book, sequences);
            if count < book.symbols() {
                found = with_kernels(count);
            }
        }
        recorder.choice("observation_kernels", &found.0.symbols().to_string());
        Ok(found)
    }

    fn table(data: &Dataset) -> Self {
        let size = data.problem().observations.size();
        if size <= 64 {
            return Self::identity(size);
        }
        let mut counts = vec![0usize; size];
        data.observations().filter_map(ObservationRef::symbol).for_each(|symbol| counts[symbol] += 1);
        let mut common: Vec<usize> = (0..size).filter(|&symbol| counts[symbol] > 0).collect();
        common.sort_by_key(|&symbol| std::cmp::Reverse(counts[symbol]));
        common.truncate(MOST_SYMBOLS);
        common.sort_unstable();
        let mut table = vec![common.len() as u32; size];
        common.iter().zip(0..).for_each(|(&observation, symbol)| table[observation] = symbol);
        Self::Table(table)
    }

    pub fn identity(size: usize) -> Self {
        Self::Table((0..size as u32).collect())
    }

    pub fn symbols(&self) -> usize {
        match self {
            Self::Table(table) => table.iter().max().map_or(0, |&last| last as usize + 1),
            Self::Kernels(book) => book.symbols(),
        }
    }

    /// The weights of an observation of the space that the encoder was fitted to.
    pub fn encode(&self, observation: ObservationRef) -> Vec<(u32, f32)> {
        match self {
            Self::Table(table) => vec![(table[observation.symbol().unwrap_or(0)], 1.0)],
            Self::Kernels(book) => book.encode(observation),
        }
    }

    /// The nearest symbol of every observation in `data` that is not missing, in order.
    pub fn encode_all(&self, data: &Dataset, device: Device) -> Vec<u16> {
        match self {
            Self::Table(table) => {
                data.observations().filter_map(ObservationRef::symbol).map(|seen| table[seen] as u16).collect()
            }
            Self::Kernels(book) => {
                let all: Vec<_> = data.observations().filter_map(ObservationRef::known).collect();
                all.chunks(50_000)
                    .flat_map(|chunk| book.nearest_symbols(chunk, device))
                    .map(|symbol| symbol as u16)
                    .collect()
            }
        }
    }

    /// The forecast that these probabilities of the symbols make, given that the episode goes on.
    pub fn decode(&self, probabilities: &[f64]) -> Prediction {
        let probabilities = &probabilities[..self.symbols()];
        let total: f64 = probabilities.iter().sum();
        match self {
            Self::Table(table) => {
                let mut sharing = vec![0.0; probabilities.len()];
                table.iter().for_each(|&symbol| sharing[symbol as usize] += total);
                Prediction::Probabilities(
                    table.iter().map(|&symbol| probabilities[symbol as usize] / sharing[symbol as usize]).collect(),
                )
            }
            Self::Kernels(book) => {
                let mut mean = vec![0.0; book.means.len() / probabilities.len()];
                add_rows(&mut mean, &probabilities.iter().map(|p| (p / total) as f32).collect::<Vec<_>>(), &book.means);
                Prediction::Mean(mean)
            }
        }
    }
}
