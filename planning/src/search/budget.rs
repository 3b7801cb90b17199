//! How much a search may do, and the sizes that follow from that.

use super::SearchOptions;
use std::time::{Duration, Instant};

const USUAL_SIMULATIONS: usize = 1_000;
/// A simulation lasts until the discount has left this share, up to a limit.
const FADED: f64 = 0.05;
const LONGEST_SIMULATION: f64 = 300.0;
/// The filter's particles number this share of the calls, within limits.
const FILTER_SHARE: f64 = 0.1;
const FILTER_PARTICLES: [usize; 2] = [250, 200_000];
/// The root has about this many particles for each belief that could be searched with as many.
const PARTICLES_PER_NODE: f64 = 2.0;
/// But it has this many, or all that can be afforded, before the search looks any deeper.
const FIRST_PARTICLES: usize = 64;
/// No belief of a tree has more than about this many.
pub const MOST_PARTICLES: usize = 10_000;
/// Finding values for the leaves, once, may cost as much as this many searches.
const PREPARING_SEARCHES: usize = 20;
/// A tree holds at most this many particles.
const MOST_STORED: usize = 4_000_000;
/// A thread is started for each so much of a search.
const SECONDS_PER_THREAD: f64 = 5e-4;
const MULTIPLICATIONS_PER_SECOND: f64 = 3e9;

#[derive(Clone, Copy)]
pub struct Budget {
    /// The calls of the simulator in one search. Under a time limit alone, those that are expected.
    calls: usize,
    is_counted: bool,
    time: Option<Duration>,
    pub threads: usize,
    /// What a call costs, in multiplications.
    pub call_cost: usize,
}

/// The steps in one simulation.
pub fn simulation_steps(discount: f64) -> usize {
    (FADED.ln() / discount.ln()).abs().ceil().clamp(1.0, LONGEST_SIMULATION) as usize
}

/// The steps that count for most of a value: `1 / (1 − γ)`, or nearly.
pub fn horizon(discount: f64) -> f64 {
    (simulation_steps(discount) as f64 / -FADED.ln()).max(1.0)
}

impl Budget {
    /// For a simulator whose calls take so many seconds. Without a time limit, that decides only the threads.
    pub fn new(options: &SearchOptions, discount: f64, call_seconds: f64) -> Self {
        let time = options.seconds.map(Duration::from_secs_f64);
        let simulations = options.simulations.or(time.is_none().then_some(USUAL_SIMULATIONS));
        let counted = simulations.map(|simulations| simulations * simulation_steps(discount));
        let timed = options.seconds.map(|seconds| (seconds / call_seconds) as usize);
        let calls = counted.into_iter().chain(timed).min().unwrap_or(0).max(1);

        // In a suite, the jobs that run side by side share the cores.
        let jobs = rayon::current_thread_index().map_or(1, |_| rayon::current_num_threads());
        let cores = std::thread::available_parallelism().map_or(1, usize::from) / jobs;
        let worthwhile = (calls as f64 * call_seconds / SECONDS_PER_THREAD) as usize;
        let threads = options.threads.unwrap_or(cores).min(worthwhile).max(1);
        let call_cost = (call_seconds * MULTIPLICATIONS_PER_SECOND) as usize;
        Self { calls, is_counted: timed.is_none_or(|timed| timed > calls), time, threads, call_cost }
    }

    pub fn filter_particles(&self) -> usize {
        ((FILTER_SHARE * self.calls as f64) as usize).clamp(FILTER_PARTICLES[0], FILTER_PARTICLES[1])
    }

    /// Those at the root, if each costs so many calls there. More calls buy more particles and more nodes alike.
    pub fn root_particles(&self, calls_per_particle: usize) -> usize {
        let affordable = self.calls / calls_per_particle;
        let balanced = (PARTICLES_PER_NODE * affordable as f64).sqrt() as usize;
        balanced.clamp(affordable.clamp(1, FIRST_PARTICLES), MOST_PARTICLES)
    }

    pub fn preparing_calls(&self) -> usize {
        PREPARING_SEARCHES * self.calls
    }

    pub fn is_spent(&self, calls: usize, stored: usize, began: Instant) -> bool {
        (self.is_counted && calls >= self.calls)
            || stored >= MOST_STORED
            || self.time.is_some_and(|time| began.elapsed() >= time)
    }
}
