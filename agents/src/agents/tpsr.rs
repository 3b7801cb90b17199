//! The paper's agent: a TPSR learned in closed form, and a greedy policy from planning in it.

use super::control::ControlOptions;
use super::diagnosis;
use super::simulation::best_in_simulation;
use crate::encoding::{self, Encoder, EncodingOptions};
use crate::spectral::selection::{Search, record_spectrum};
use crate::spectral::{Decomposition, KernelOptions, Sampling, SpectralOptions, behaviour, learn_kernels};
use crate::tensor;
use psr_gym_core::{Agent, Dataset, Log, Policy, Result, Seed, Training, choice, options};
use psr_gym_planning::model::{Belief, Model};
use psr_gym_planning::policy::Member;
use std::time::Instant;
use tch::Device;

/// The rank with kernel features, unless one is given.
const KERNEL_RANK: usize = 20;

choice! {
    /// What histories and tests are described by.
    pub enum FeatureKind {
        /// Common substrings, single steps and fading traces.
        Substrings = "substrings",
        /// The paper's discrete tests and indicative events (Eq. 5).
        Events = "events",
        /// The paper's Gaussian kernels on windows of observations (section 5.2).
        Kernels = "kernels",
    }
}

options! {
    /// The options of the spectral fit.
    pub struct SearchOptions {
        /// The dimension of the state. "auto" chooses it on held-out data, as for every "auto" below.
        rank: Option<usize> = None => (1, 512),
        /// The number of substrings that describe histories, and again tests.
        substrings: Option<usize> = None => (0, 3000),
        /// The steps in the longest history substring or indicative event.
        history_steps: Option<usize> = None => (1, 64),
        /// The steps in the longest test.
        test_steps: Option<usize> = None => (1, 64),
        /// From 0, the paper's consistent operators, to 1, biased but less noisy ones that map history to history.
        smoothing: Option<f64> = None => (0, 1),
        /// The subspace: "cca", or the paper's plain "svd".
        decomposition: Decomposition = Decomposition::Cca,
        /// The regularisation of CCA, in multiples of the covariance's trace per window.
        ridge: Option<f64> = None => (0, 1e6),
        /// Where histories end: at every step ("suffixes"), or once per episode ("resets").
        sampling: Sampling = Sampling::Suffixes,
        /// Regress each action's operators on that action's own histories, rather than on all.
        per_action: bool = true,
        /// How many standard deviations from an observation's mean state a state may lie.
        guard: f64 = 4.0 => (0, 1e9),
    }
}

impl SearchOptions {
    pub fn search(&self, events: bool, seed: Seed, device: Device) -> Search {
        let Self {
            rank,
            substrings,
            history_steps,
            test_steps,
            smoothing,
            decomposition,
            ridge,
            sampling,
            per_action,
            guard,
        } = *self;
        let base = SpectralOptions {
            sampling,
            decomposition,
            ridge: ridge.unwrap_or(0.3),
            per_action,
            guard,
            seed,
            ..SpectralOptions::new(1)
        };
        Search { base, rank, smoothing, ridge, events, substrings, history_steps, test_steps, device }
    }
}

options! {
    /// The options of `tpsr`.
    pub struct TpsrOptions {
        /// What describes histories and tests: "substrings", or the paper's "events" or "kernels".
        features: FeatureKind = FeatureKind::Substrings,
    }
    with {
        /// The spectral fit.
        spectral: SearchOptions,
        /// Kernel features.
        kernels: KernelOptions,
        /// Observations.
        encoding: EncodingOptions,
        /// Planning and acting.
        control: ControlOptions,
    }
}

pub struct TpsrAgent {
    options: TpsrOptions,
    device: Device,
}

impl TpsrAgent {
    pub fn new(options: TpsrOptions) -> Result<Self> {
        Ok(Self { device: options.encoding.shape()?.device, options })
    }

    fn with_symbols(&self, data: &Dataset, search: &Search, training: &mut Training) -> Result<Member> {
        let (seed, control) = (training.seed(), &self.options.control);
        let (encoder, mut sequences) =
            encoding::fit(data, &self.options.encoding, &mut seed.child("encoder").rng(), training.recorder())?;
        if !training.can_explore() {
            behaviour::reweight(&mut sequences, training.recorder());
        }
        let (discount, mut members, mut logs) = (control.discount(data.problem()), Vec::new(), Vec::new());
        for selected in search.select(&sequences)? {
            let mut log = Log::default();
            let model = selected.refit(&sequences, self.device, &mut log)?;
            members.push(control.member(&encoder, Model::Tpsr(model), &sequences, discount, seed, &mut log)?);
            training.recorder().planned(log.plan_seconds);
            logs.push(log);
        }
        let clock = Instant::now();
        let entrants: Vec<_> = members.iter().map(|member| (member.model.filter(), &member.vectors)).collect();
        let best =
            best_in_simulation(&entrants, members.len(), discount, sequences.reward_range, seed.child("simulation"));
        training.recorder().planned(clock.elapsed().as_secs_f64());
        logs[best].replay(training.recorder());
        diagnosis::check_model(members[best].model.filter(), &sequences, training.recorder());
        Ok(members.swap_remove(best))
    }

    fn with_kernels(&self, data: &Dataset, search: &Search, training: &mut Training) -> Result<Member> {
        let (seed, TpsrOptions { kernels, encoding, control, .. }) = (training.seed(), &self.options);
        let options = SpectralOptions {
            rank: search.rank.unwrap_or(KERNEL_RANK),
            smoothing: search.smoothing.unwrap_or(0.0),
            ..search.base.clone()
        };
        let learned = learn_kernels(data, kernels, encoding, &options)?;
        record_spectrum(&learned.singular_values, training.recorder());
        training.recorder().choice("rank", &options.rank.to_string());
        let histories = learned.histories.into_iter().take(control.beliefs).map(Belief::dense).collect();
        let (encoder, model) = (Encoder::Kernels(learned.codebook), Model::Tpsr(learned.model));
        control.member_for(encoder, model, histories, control.discount(data.problem()), seed, training.recorder())
    }
}

impl Agent for TpsrAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        let data = training.data()?;
        diagnosis::require_steps(&data)?;
        diagnosis::check_data(&[&data], training.recorder());
        let search =
            self.options.spectral.search(self.options.features == FeatureKind::Events, training.seed(), self.device);
        let member = tensor::guarded(|| match self.options.features {
            FeatureKind::Kernels => self.with_kernels(&data, &search, training),
            _ => self.with_symbols(&data, &search, training),
        })?;
        Ok(Box::new(self.options.control.policy(training, vec![member])))
    }
}
