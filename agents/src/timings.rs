//! What the benchmarks need from inside the learners. Not part of the public interface.

use crate::agents::tpsr::TpsrOptions;
use crate::em::{Engine, Fitter, Parameters};
use crate::sequences::Sequences;
use crate::spectral::kernel_draws;
use crate::{limits, tensor};
use psr_gym_core::{Dataset, Error, Options, Result, Seed, Silent, Table, Training};
use std::path::Path;
use std::time::Instant;
use tch::Tensor;

/// One iteration of exact Baum-Welch from a random start, with each episode whole.
pub fn em_iteration_seconds(sequences: &Sequences, states: usize) -> f64 {
    let mut model = Parameters::random(sequences, states.clamp(1, limits::STATES), true, &mut Seed::new(0).rng());
    let (fitter, episodes, clock) =
        (Fitter { sequences, engine: Engine::Streaming(0.0) }, sequences.episodes(), Instant::now());
    fitter.converge(&mut model, &episodes, 10, f64::NEG_INFINITY, &mut Silent);
    clock.elapsed().as_secs_f64() / 10.0
}

/// Writes, as `.npz`, the random draws and embedded histories of the `tpsr` with kernels that a job of seed 0 would learn.
/// Keys of `given` that are not options, such as its name, are passed over.
///
/// It is generic so that only the benchmark compiles it, and with it every method of compression in tch's writer.
pub fn write_draws(data: &Dataset, given: &Table, path: impl AsRef<Path>) -> Result<()> {
    let mut options = TpsrOptions::default();
    given.iter().try_for_each(|(key, value)| options.set(key, value).map(drop))?;
    let seed = Training::logged(data.clone().into(), Seed::new(0), &mut Silent).seed();
    let spectral = options.spectral.for_fit(0, 0.0, None, seed);
    let arrays = tensor::guarded(|| kernel_draws(data, &options.kernels, &options.encoding, &spectral))?;
    Tensor::write_npz(&arrays, &path).map_err(|error| Error::file(path.as_ref(), error))
}
