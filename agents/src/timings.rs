//! Timings of inner loops, for the benchmarks. Not part of the public interface.

use crate::em::{Engine, Fitter, Parameters};
use crate::sequences::Sequences;
use crate::spectral::products::Products;
use crate::{limits, tensor};
use psr_gym_core::{Result, Seed, Silent};
use std::time::Instant;
use tch::Device;

/// One iteration of exact Baum-Welch from a random start, with each episode whole.
pub fn em_iteration_seconds(sequences: &Sequences, states: usize) -> f64 {
    let mut model = Parameters::random(sequences, states.clamp(1, limits::STATES), true, &mut Seed::new(0).rng());
    let (fitter, episodes, clock) =
        (Fitter { sequences, engine: Engine::Streaming(0.0) }, sequences.episodes(), Instant::now());
    fitter.converge(&mut model, &episodes, 10, f64::NEG_INFINITY, &mut Silent);
    clock.elapsed().as_secs_f64() / 10.0
}

/// The rate of the spectral fit's streamed products at rank 64, as a share of libtorch's on the same numbers in one matrix.
pub fn product_rate() -> Result<f64> {
    const SIDE: usize = 65;
    let mut rng = Seed::new(0).rng();
    let rows: Vec<f64> = (0..200_000 * 2 * SIDE).map(|_| rng.uniform()).collect();
    tensor::guarded(|| {
        let (matrix, clock) = (tensor::matrix(&rows, 2 * SIDE, Device::Cpu), Instant::now());
        let mut products = Products::new(6, SIDE, SIDE);
        rows.chunks(2 * SIDE).enumerate().for_each(|(at, row)| products.add(at % 6, &[&row[..SIDE]], &row[SIDE..]));
        drop(products.totals(Device::Cpu));
        let (ours, clock) = (clock.elapsed(), Instant::now());
        drop(matrix.narrow(1, 0, SIDE as i64).tr().matmul(&matrix.narrow(1, SIDE as i64, SIDE as i64)));
        Ok(clock.elapsed().div_duration_f64(ours))
    })
}
