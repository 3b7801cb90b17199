//! The doubly robust estimate: action values on the filtered state, fitted with importance weights.
//!
//! `Q(h, a) = q(h, a) + φ(h, a)ᵀθ`, where `q` is the model's guess. Least-squares temporal differences, with the traces of
//! Retrace (Munos et al. 2016), solve `Σ eₜ δₜ = 0`:
//!
//! ```text
//! δₜ = rₜ + γ Q(hₜ₊₁, π) − Q(hₜ, aₜ)        eₜ = (ρₜ + ε) φ(hₜ, aₜ) + γ λ min(1, ρₜ) eₜ₋₁
//! ```
//!
//! The estimate is the mean of `Q(h, π)` at the starts. The usual correction `Σ w(hₜ) ρₜ δₜ` is then already 0 for any
//! ratio of occupancies `w` that the features can express. So it is right if `Q` is, or if `w` and the propensities are
//! (Uehara et al. 2020). Its error is that of the sandwich formula.

use super::basis::Basis;
use super::choices::Choice;
use super::measure::Measure;
use super::moments::Moments;
use crate::neural::backprop::{matrix, product};
use crate::statistics::Sample;
use crate::tensor;
use psr_gym_core::ActionRef;
use psr_gym_planning::network::ActionCodes;
use psr_gym_planning::simd::{add_scaled, dot};
use tch::{Device, Kind, Tensor};

const LAMBDA: f64 = 0.9;
/// `ε`: a step on which the policy would have acted otherwise still tells of situations that are like it.
const LEAST_WEIGHT: f64 = 0.1;
pub const MOST_IMPORTANCE: f64 = 20.0;
/// The features number this many times the root of the steps, up to a limit. Half are shared by all actions.
const FEATURES_PER_ROOT: f64 = 1.5;
const MOST_FEATURES: usize = 320;
/// Each coefficient is drawn to 0 as by this many steps. Those that set the level of the values are left free.
const RIDGE: f64 = 1.0;
const LEVEL_RIDGE: f64 = 1e-6;
/// A component of a real action, from −1 to 1, is not magnified as if it varied less than this.
const LEAST_SPREAD: f64 = 0.01;
/// Up to this many actions have a code of their own, even if they have parts.
const SEPARATE_ACTIONS: usize = 32;
/// Errors are summed in this many runs of steps, within which they may depend on each other.
pub const RUNS: usize = 60;
const BATCH_STEPS: usize = 2_048;

/// A policy at one moment of the log.
pub struct Decision<'a> {
    pub at: usize,
    pub choice: &'a Choice,
    /// `ρ`
    pub importance: f64,
    /// The model's guesses `q` at the logged action and at the choice, or 0.
    pub guesses: [f64; 2],
}

/// The decision after that at `place`, if it is of the next step of the same episode.
pub fn following<'d>(decisions: &'d [Decision<'d>], place: usize, moments: &Moments) -> Option<&'d Decision<'d>> {
    decisions.get(place + 1).filter(|next| next.at == decisions[place].at + 1 && moments.all[next.at].continues())
}

/// The value of the policy that makes these `decisions`, which are in the order of the log.
pub fn value(decisions: &[Decision], moments: &Moments, basis: &Basis) -> Measure {
    let system = System::new(decisions, moments, basis);
    let starts: Vec<usize> =
        (0..decisions.len()).filter(|&at| moments.is_start(&moments.all[decisions[at].at])).collect();
    let mut mean_start = vec![0.0; system.width];
    for &start in &starts {
        let features: Vec<f64> = system.of_choice(&decisions[start]).into_iter().map(f64::from).collect();
        add_scaled(&mut mean_start, (starts.len() as f64).recip(), &features);
    }

    // `θ = A⁻¹ b`, and `u = A⁻ᵀ φ₀` says how much each step's error moves the estimate: by `uᵀeₜ δₜ`.
    let (matrix, vector) = system.equations();
    let solve = |matrix: &Tensor, vector: &Tensor| tensor::values::<f32>(&Tensor::linalg_solve(matrix, vector, true));
    let coefficients = solve(&matrix, &vector);
    let sensitivity = solve(&matrix.tr(), &Tensor::from_slice(&mean_start));
    let mut influences = vec![0.0; decisions.len()];
    system.each_step(|at, trace, change, reward| {
        influences[at] = f64::from(dot(&sensitivity, trace)) * f64::from(reward - dot(&coefficients, change));
    });

    let value_at = |&start: &usize| {
        let decision = &decisions[start];
        decision.guesses[1] / system.unit + f64::from(dot(&coefficients, &system.of_choice(decision)))
    };
    let values: Vec<f64> = starts.iter().map(value_at).collect();
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    starts.iter().zip(values).for_each(|(&start, value)| influences[start] += (value - mean) / starts.len() as f64);

    let runs = influences.chunks(decisions.len().div_ceil(RUNS));
    Measure { estimate: system.unit * mean, errors: runs.map(|run| system.unit * run.iter().sum::<f64>()).collect() }
}

/// The features `φ`, and the equations in them.
struct System<'a> {
    decisions: &'a [Decision<'a>],
    moments: &'a Moments<'a>,
    basis: &'a Basis,
    codes: ActionCodes,
    /// The values that each component of a real action has in the log, by which its code is standardised.
    components: Vec<Sample>,
    /// How many of the basis all actions share, and how many multiply each feature of an action's code.
    shared: usize,
    own: usize,
    width: usize,
    /// Rewards are counted in this unit, and guesses as a feature in the other.
    unit: f64,
    unit_of_guesses: f64,
}

impl<'a> System<'a> {
    fn new(decisions: &'a [Decision], moments: &'a Moments, basis: &'a Basis) -> Self {
        let mut problem = moments.data.problem().clone();
        if problem.actions.len() <= SEPARATE_ACTIONS {
            problem.action_parts.clear();
        }
        let codes = ActionCodes::new(&problem);
        let mut components = vec![Sample::default(); codes.real().map_or(0, |space| space.components())];
        for decision in decisions {
            let values = codes.real().zip(moments.all[decision.at].step.action_values);
            let scaled = values.into_iter().flat_map(|(space, values)| space.scaled(values));
            components.iter_mut().zip(scaled).for_each(|(sample, value)| sample.add(&Sample::of(value.into()), 1.0));
        }
        let half = ((FEATURES_PER_ROOT * (decisions.len() as f64).sqrt()) as usize).min(MOST_FEATURES) / 2;
        let [shared, own] = [half, half / codes.width()].map(|count| count.clamp(basis.fixed, basis.width()));

        let size = |values: &mut dyn Iterator<Item = f64>| {
            let squares: f64 = values.map(|value| value * value).sum();
            Some((squares / decisions.len() as f64).sqrt()).filter(|&size| size > 0.0).unwrap_or(1.0)
        };
        let unit = size(&mut decisions.iter().map(|decision| moments.all[decision.at].step.reward));
        let unit_of_guesses = size(&mut decisions.iter().map(|decision| decision.guesses[0]));
        let mut system =
            Self { decisions, moments, basis, codes, components, shared, own, width: 0, unit, unit_of_guesses };
        system.width = system.of_choice(&decisions[0]).len();
        system
    }

    /// The mean of `φ` over some `actions`, of which the model has this `guess`.
    fn features<'c>(&self, at: usize, actions: impl Iterator<Item = (ActionRef<'c>, f64)>, guess: f64) -> Vec<f32> {
        let (mut code, mut own) = (vec![0.0; self.codes.width()], Vec::new());
        for (action, chance) in actions {
            own.clear();
            self.codes.append(Some(action), &mut own);
            add_scaled(&mut code, chance as f32, &own);
        }
        for (value, logged) in code.iter_mut().zip(&self.components) {
            *value = ((f64::from(*value) - logged.mean) / logged.spread().max(LEAST_SPREAD)) as f32;
        }

        let mut features = Vec::with_capacity(self.width);
        self.basis.append(at, self.shared, &mut features);
        for &factor in &code {
            let first = features.len();
            features.extend_from_within(..self.own);
            features[first..].iter_mut().for_each(|feature| *feature *= factor);
        }
        if self.codes.real().is_some() {
            for (at, first) in code.iter().enumerate() {
                features.extend(code[at..].iter().map(|second| first * second));
            }
        }
        features.push((guess / self.unit_of_guesses) as f32);
        features
    }

    fn of_choice(&self, decision: &Decision) -> Vec<f32> {
        let actions = decision.choice.iter().map(|(action, chance)| (action.view(), *chance));
        self.features(decision.at, actions, decision.guesses[1])
    }

    /// For each step of which the log shows what followed, calls `visit` with its place, `e`, `φ − γφ′` and `r + γq′ − q`.
    fn each_step(&self, mut visit: impl FnMut(usize, &[f32], &[f32], f32)) {
        let discount = self.moments.discount();
        let mut trace = vec![0f32; self.width];
        for (place, decision) in self.decisions.iter().enumerate() {
            let moment = &self.moments.all[decision.at];
            let mut change = self.features(decision.at, [(moment.step.taken(), 1.0)].into_iter(), decision.guesses[0]);
            let kept = (discount * LAMBDA * decision.importance.min(1.0)) as f32;
            trace.iter_mut().for_each(|value| *value = if value.abs() > f32::EPSILON { kept * *value } else { 0.0 });
            add_scaled(&mut trace, (decision.importance.min(MOST_IMPORTANCE) + LEAST_WEIGHT) as f32, &change);

            let next = following(self.decisions, place, self.moments);
            let mut reward = moment.step.reward - decision.guesses[0];
            if let Some(next) = next {
                add_scaled(&mut change, -discount as f32, &self.of_choice(next));
                reward += discount * next.guesses[1];
            }
            if next.is_some() || self.moments.is_last(moment) {
                visit(place, &trace, &change, (reward / self.unit) as f32);
            }
            if next.is_none() {
                trace.fill(0.0);
            }
        }
    }

    /// `A = Σ e (φ − γφ′)ᵀ` with its ridge, and `b = Σ e r`.
    fn equations(&self) -> (Tensor, Tensor) {
        let width = self.width;
        let mut sums = Tensor::zeros([width as i64, width as i64 + 1], (Kind::Double, Device::Cpu));
        let mut flush = |traces: &mut Vec<f32>, targets: &mut Vec<f32>| {
            let batch = product(matrix(traces, width).t(), matrix(targets, width + 1));
            sums += tensor::matrix(&batch, width + 1, Device::Cpu).to_kind(Kind::Double);
            traces.clear();
            targets.clear();
        };
        let (mut traces, mut targets) = (Vec::new(), Vec::new());
        self.each_step(|_, trace, change, reward| {
            traces.extend_from_slice(trace);
            targets.extend_from_slice(change);
            targets.push(reward);
            if traces.len() == BATCH_STEPS * width {
                flush(&mut traces, &mut targets);
            }
        });
        flush(&mut traces, &mut targets);

        let ridges: Vec<f64> = (0..width).map(|at| if at < self.basis.fixed { LEVEL_RIDGE } else { RIDGE }).collect();
        (sums.narrow(1, 0, width as i64) + Tensor::from_slice(&ridges).diag(0), sums.select(1, width as i64))
    }
}
