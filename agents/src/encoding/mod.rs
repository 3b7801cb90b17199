//! The encode stage: turning observations into the symbols that models are learned over. Every learning agent shares this.

mod alphabet;
mod classes;
pub mod clusters;
pub mod codebook;
mod contexts;
mod grouping;
mod interactions;
mod parts;
pub mod pca;
mod resolution;

pub use alphabet::Alphabet;
pub use classes::Merge;
pub use psr_gym_planning::encoder::{Codebook, Encoder};

use crate::choices::{given_or, record};
use crate::sequences::Sequences;
use crate::{limits, tensor};
use classes::Classes;
use psr_gym_core::{Dataset, ObservationRef, Recorder, Result, Rng, Seed, Silent, choice, options};
use tch::Device;

/// With up to this many discrete observations, each has a symbol even if the data never shows it.
const ALWAYS_LISTED: usize = 64;
/// The first count of kernels is this times the root of each action's steps, which balances the
/// detail that a cell loses against the noise in its estimates.
const KERNELS_PER_ROOT: f64 = 3.3;
/// It leaves each kernel this many steps, and has at most this many for each value of an observation.
const STEPS_PER_KERNEL: usize = 20;
const KERNELS_PER_VALUE: usize = 40;
/// Cells are not merged if they foretell the next class better than their classes do, by this share of the error.
const GREATEST_LOSS: f64 = 0.03;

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
    /// How observations become symbols, and where tensors live.
    pub struct EncodingOptions {
        /// Count observations, and actions, as one if they differ in nothing that bears on "reward", or on "prediction"; or "none".
        merge: Merge = Merge::Reward,
        /// The number of kernels on single real or byte observations. "auto" starts from the size of the data, at up to 400, and halves it if that predicts held-out data better.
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
        let by_data = KERNELS_PER_ROOT * (data.steps() as f64 / data.problem().actions.len() as f64).sqrt();
        let most = (data.steps() / STEPS_PER_KERNEL).min(KERNELS_PER_VALUE * data.problem().observations.size());
        self.observation_kernels.unwrap_or((by_data as usize).min(most).clamp(2, limits::OBSERVATION_KERNELS))
    }
}

/// The alphabet of `data`, which must have an observation, and the data in it.
pub fn encode(
    data: &Dataset,
    options: &EncodingOptions,
    seed: Seed,
    recorder: &mut dyn Recorder,
) -> Result<(Alphabet, Sequences)> {
    let mut encoded = with_symbols(data, options, seed, recorder)?;
    encoded.alphabet.actions = Classes::of_actions(&encoded.sequences, options.merge);
    if encoded.alphabet.actions.merges() {
        encoded.sequences = encoded.alphabet.sequences(data, &encoded.symbols);
    }

    let Encoded { alphabet, sequences, .. } = encoded;
    for (name, classes) in [("symbols", &alphabet.symbols), ("actions", &alphabet.actions)] {
        record(recorder, name, format!("{} of {}", classes.count(), classes.of_item.len()), classes.reason);
    }
    Ok((alphabet, sequences))
}

/// The same with every action kept apart.
pub fn encode_observations(data: &Dataset, options: &EncodingOptions, seed: Seed) -> Result<(Alphabet, Sequences)> {
    with_symbols(data, options, seed, &mut Silent).map(|encoded| (encoded.alphabet, encoded.sequences))
}

fn with_symbols<'a>(
    data: &'a Dataset,
    options: &EncodingOptions,
    seed: Seed,
    recorder: &mut dyn Recorder,
) -> Result<Encoded<'a>> {
    Ok(match data.problem().observations.names() {
        Some(_) => with_table(data, options.merge, recorder),
        None => with_kernels(data, options, &options.shape()?, &mut seed.child("encoder").rng(), recorder),
    })
}

/// A dataset in one alphabet.
struct Encoded<'a> {
    data: &'a Dataset,
    alphabet: Alphabet,
    /// The encoder's symbol for each observation that is not missing.
    symbols: Vec<u16>,
    sequences: Sequences,
}

impl<'a> Encoded<'a> {
    fn new(data: &'a Dataset, encoder: Encoder, device: Device) -> Self {
        let symbols = encode_all(&encoder, data, device);
        let alphabet = Alphabet::unmerged(encoder, data.problem().actions.len());
        Self { data, sequences: alphabet.sequences(data, &symbols), alphabet, symbols }
    }

    fn with_symbols(mut self, classes: Classes) -> Self {
        self.alphabet.symbols = classes;
        if self.alphabet.symbols.merges() {
            self.sequences = self.alphabet.sequences(self.data, &self.symbols);
        }
        self
    }
}

/// Leaves out the parts of discrete observations that do not matter, and merges the symbols that behave alike.
fn with_table<'a>(data: &'a Dataset, merge: Merge, recorder: &mut dyn Recorder) -> Encoded<'a> {
    let symbols = parts::symbols_of_needed_parts(data, merge, recorder);
    let encode = |most| Encoded::new(data, commonest(data, &symbols, most), Device::Cpu);
    let unmerged = encode(limits::COMPARED_SYMBOLS);
    let classes = Classes::of_symbols(&unmerged.sequences, merge, false);
    let encoded = unmerged.with_symbols(classes);
    let mut encoded =
        if encoded.alphabet.symbols.count() > limits::SYMBOLS { encode(limits::SYMBOLS) } else { encoded };

    // What is learned must not depend on the order in which the problem lists its observations.
    encoded.alphabet.symbols.renumber(&encoded.symbols);
    encoded.sequences = encoded.alphabet.sequences(data, &encoded.symbols);
    encoded
}

/// Keeps the `most` commonest of the observations' `symbols` apart. The others share one more.
fn commonest(data: &Dataset, symbols: &[u32], most: usize) -> Encoder {
    let size = symbols.iter().max().map_or(0, |&last| last as usize + 1);
    if size <= ALWAYS_LISTED {
        return Encoder::Table(symbols.to_vec());
    }
    let mut counts = vec![0usize; size];
    data.observations().filter_map(ObservationRef::symbol).for_each(|seen| counts[symbols[seen] as usize] += 1);
    let mut common: Vec<usize> = (0..size).filter(|&symbol| counts[symbol] > 0).collect();
    common.sort_by_key(|&symbol| std::cmp::Reverse(counts[symbol]));
    common.truncate(most);
    common.sort_unstable();
    let place = |&symbol: &u32| common.binary_search(&(symbol as usize)).unwrap_or(common.len()) as u32;
    Encoder::Table(symbols.iter().map(place).collect())
}

/// Cuts real or byte observations into cells, and merges those that behave alike.
fn with_kernels<'a>(
    data: &'a Dataset,
    options: &EncodingOptions,
    shape: &KernelShape,
    rng: &mut Rng,
    recorder: &mut dyn Recorder,
) -> Encoded<'a> {
    let all: Vec<_> = data.observations().filter_map(ObservationRef::known).collect();
    let sample_size = limits::KERNEL_SAMPLE.min(limits::KERNEL_SAMPLE_VALUES / data.problem().observations.size());
    // A stride that divides the episode length would always pick the same step.
    let sample: Vec<_> =
        all.chunks(all.len().div_ceil(sample_size)).map(|chunk| chunk[rng.below(chunk.len())]).collect();
    let encode = |book: &Codebook| Encoded::new(data, Encoder::Kernels(book.clone()), shape.device);

    let mut book = codebook::fit(&sample, options.kernel_count(data), 0.0, shape, rng);
    let mut cells = encode(&book);
    let count = options.observation_kernels.unwrap_or_else(|| resolution::best_count(&book, &cells.sequences));
    if count < book.symbols() {
        book = codebook::fit(&sample, count, 0.0, shape, rng);
        cells = encode(&book);
    }
    let chosen = (book.symbols(), "it best predicts the next held-out observation");
    given_or(options.observation_kernels.map(|_| book.symbols()), "observation_kernels", chosen, recorder);

    // These cells may straddle classes, so theirs are only a draft, which shows where to cut finer.
    let draft = Classes::of_symbols(&cells.sequences, options.merge, true);
    if !draft.merges() {
        return cells;
    }
    let sharper = codebook::refit_to_classes(&book, &draft.of_item, &sample, shape, rng);
    let sharper = encode(&sharper);
    let classes = Classes::of_symbols(&sharper.sequences, options.merge, false);
    let is_safe = classes.merges() && resolution::loss_by_merging(&sharper.sequences, &classes) < GREATEST_LOSS;
    if is_safe { sharper.with_symbols(classes) } else { cells }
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

#[cfg(test)]
mod tests;
