//! The baseline's search: random restarts at growing sizes, judged on held-out likelihood.

use super::{Fitter, MOST_STATES, Parameters};
use crate::encoding::{MANY_SYMBOLS, Track};
use psr_gym_core::{Rng, Silent};

const SIZES: [usize; 9] = [4, 8, 16, 24, 32, 48, 64, 96, 128];
/// A larger model must gain this many held-out nats per step.
pub const WORTHWHILE: f64 = 3e-4;
/// Candidates are fitted to at most this many steps at a time, and judged on as many.
pub const JUDGE_STEPS: usize = 100_000;

/// A model, with its held-out log-likelihood per step.
#[derive(Clone)]
pub struct Candidate {
    pub model: Parameters,
    pub likelihood: f64,
}

/// Data split for choosing among models.
pub struct Contest<'a> {
    pub fitter: Fitter<'a>,
    pub training: Vec<Track<'a>>,
    pub held_out: Vec<Track<'a>>,
}

impl<'a> Contest<'a> {
    pub fn new(fitter: Fitter<'a>) -> Self {
        let (training, held_out) = fitter.sequences.split();
        Self { fitter, training, held_out: Track::thinned(&held_out, JUDGE_STEPS) }
    }

    /// Trains for `updates` small batches, settles on a large one, and judges.
    pub fn train(&self, mut model: Parameters, updates: usize, rng: &mut Rng) -> Candidate {
        self.fitter.warm_up(&mut model, &self.training, updates, rng);
        self.fitter.converge(&mut model, &Track::thinned(&self.training, 4 * JUDGE_STEPS), 2, 0.0, &mut Silent);
        let likelihood = self.fitter.likelihood(&model, &self.held_out);
        Candidate { likelihood, model }
    }

    /// Trains every model a little, and the most promising further.
    pub fn race(&self, models: impl Iterator<Item = Parameters>, updates: usize, rng: &mut Rng) -> Candidate {
        let trained: Vec<Candidate> = models.map(|model| self.train(model, updates, rng)).collect();
        let merit = |candidate: &Candidate| candidate.likelihood - 1e-5 * candidate.model.states as f64;
        let leader = trained.into_iter().max_by(|a, b| merit(a).total_cmp(&merit(b))).expect("a race has an entrant");
        self.train(leader.model, updates, rng)
    }

    /// The best of `restarts` random starts at each size. Sizes grow until two in a row bring nothing.
    pub fn random_restarts(&self, states: Option<usize>, restarts: Option<usize>, rng: &mut Rng) -> Candidate {
        let sequences = self.fitter.sequences;
        let symbols = sequences.symbols() + 1;
        let sizes = match states {
            Some(states) => vec![states],
            None if symbols > MANY_SYMBOLS => [symbols, 2 * symbols].map(|size| size.min(self.most_states())).into(),
            None => SIZES.into_iter().filter(|&size| size == SIZES[0] || size < self.most_states()).collect(),
        };
        let (mut best, mut misses): (Option<Candidate>, _) = (None, 0);
        for size in sizes {
            let mut seeds = rng.clone();
            rng.bits();
            // With so many symbols, only a start in which states already tell them apart gets anywhere.
            let start = |restart: usize| match restart % 3 {
                _ if symbols > MANY_SYMBOLS && size >= symbols => self.cloned(size, &mut seeds),
                2 if size >= symbols => self.cloned(size, &mut seeds),
                kind => Parameters::random(sequences, size, kind == 1 || symbols > MANY_SYMBOLS, &mut seeds),
            };
            let restarts = restarts.unwrap_or(if symbols > MANY_SYMBOLS && size >= symbols {
                1
            } else if size > 64 {
                2
            } else {
                6
            });
            let candidate = self.race((0..restarts).map(start), self.updates(if size > 64 { 50 } else { 100 }), rng);
            match &best {
                Some(best) if candidate.likelihood < best.likelihood + WORTHWHILE => misses += 1,
                _ => (best, misses) = (Some(candidate), 0),
            }
            if misses == 2 {
                break;
            }
        }
        best.expect("there is always a size")
    }

    /// `usual` updates suit 100,000 steps of few symbols. More data affords more, and many symbols leave little to infer.
    pub fn updates(&self, usual: usize) -> usize {
        let sequences = self.fitter.sequences;
        if sequences.symbols() > MANY_SYMBOLS {
            usual / 8
        } else {
            usual * (sequences.events.len() / 150_000).clamp(1, 3)
        }
    }

    /// More states than this could not be estimated from the data.
    pub fn most_states(&self) -> usize {
        let sequences = self.fitter.sequences;
        let steps = sequences.events.len();
        // Many symbols pin the states down. With few, every state is a possible successor of every other.
        let most = if sequences.symbols() > MANY_SYMBOLS {
            steps / sequences.actions() / 20
        } else {
            (steps / 24).isqrt().min(224)
        };
        most.clamp(2, MOST_STATES)
    }

    /// How many of `states` states each symbol gets: one each while they last, and more for the common.
    pub fn share_states(&self, states: usize) -> Vec<usize> {
        let sequences = self.fitter.sequences;
        let mut counts = vec![0.0; sequences.symbols() + 1];
        sequences
            .outcomes
            .iter()
            .zip(&sequences.outcome_counts)
            .filter(|(outcome, _)| outcome.symbol != sequences.missing())
            .for_each(|(outcome, count)| counts[usize::from(outcome.symbol)] += count);
        let mut shares = vec![0; counts.len()];
        for _ in 0..states {
            let need = |(&count, &share): (&f64, &usize)| {
                if share == 0 { count * 1e12 } else { count.powf(0.7) / share as f64 }
            };
            let neediest = psr_gym_planning::simd::argmax(counts.iter().zip(&shares).map(need));
            shares[neediest] += 1;
        }
        shares
    }

    /// A start in which each state shows one symbol (George et al. 2021), with random transitions.
    fn cloned(&self, states: usize, rng: &mut Rng) -> Parameters {
        let mut model = Parameters::random(self.fitter.sequences, states, true, rng);
        let owners = self
            .share_states(states)
            .into_iter()
            .enumerate()
            .flat_map(|(symbol, share)| std::iter::repeat_n(symbol, share));
        model.tables.emissions.iter_mut().for_each(|p| *p *= 1e-4);
        owners
            .enumerate()
            .for_each(|(state, symbol)| model.tables.emissions[symbol * model.width + state] += 1.0 - 1e-4);
        model
    }
}
