//! A linear-quadratic regulator on the predictive state, in closed form (Favoreel et al. 1999).
//!
//! Where a system is linear and its cost quadratic, the state is a Kalman filter's and this is the best policy, which
//! an actor only nears. Elsewhere it is a guess that trials must judge.

use crate::experience::Experience;
use crate::neural::backprop::LARGEST_WEIGHT;
use crate::neural::dense;
use crate::value::replay::{self, Histories, batches};
use crate::{limits, tensor};
use psr_gym_planning::network::{Perceptron, Representation, ValueNetwork};
use tch::{Device, Kind, Tensor};

/// Added to each variance before whitening, as a share of the mean one.
const RIDGE: f64 = 1e-6;
/// A step's weight is one over its squared size, as a share of the usual one, plus this.
const LEAST_SIZE: f64 = 0.5;
/// The cost is fitted until its gradient has fallen to this share, in at most so many steps.
const FIT_TOLERANCE: f64 = 1e-4;
const MOST_FIT_STEPS: usize = 40;
const RICCATI_STEPS: usize = 200;
/// The cost of an action curves by at least this share of the cost's largest coefficient, so that there is a best one.
const LEAST_CURVATURE: f64 = 1e-3;

/// `network` with the regulator as the actor of every head, unless the state is too large or no plan stays finite.
pub fn regulated(network: &ValueNetwork, experience: &Experience, discount: f64) -> Option<ValueNetwork> {
    let representation = &network.representation;
    let Steps { causes, next_states, costs } = Steps::of(representation, experience)?;

    // Far from the usual states a linear model is least true, and a quadratic cost is noisiest. Such steps count less.
    let sizes = causes.matmul(&whitening(&causes)).square().mean_dim(1, true, None);
    let scales = (sizes + LEAST_SIZE).rsqrt();
    let (causes, next_states, costs) =
        (causes * &scales, next_states * &scales, (&costs - costs.min()) * scales.square());

    // Regress the next state on `c = (state, 1, action)` and the cost on `c cᵀ`, with `c` whitened.
    let whitening = whitening(&causes);
    let whitened = causes.matmul(&whitening);
    let dynamics = whitening.matmul(&whitened.tr().matmul(&next_states)) / causes.size()[0] as f64;
    let (curvatures, directions) = quadratic_fit(&whitened, &costs).f_linalg_eigh("L").ok()?;
    // Errors of the fit must not promise an endless gain in some direction.
    let root = whitening.matmul(&directions) * curvatures.clamp_min(0.0).sqrt();
    let cost = root.matmul(&root.tr());

    // The last row of the gain multiplies the 1. The bank, which follows the state among the inputs, gets no weight.
    let gain = riccati_gain(&dynamics, &cost, discount)?.repeat([1, network.heads.len() as i64]);
    let states = representation.favoured() as i64;
    let weights = gain.narrow(0, 0, states).constant_pad_nd([0, 0, 0, representation.layout.bank_width() as i64]);
    let trunk = Perceptron { layers: vec![dense(&weights, &gain.get(states))], normalised: false };
    Some(ValueNetwork { trunk, ..network.clone() })
}

/// Steps from all over the data. A state here is the predictive state, the present observation and a 1.
struct Steps {
    /// The state and the scaled action: `[steps, states + components]`
    causes: Tensor,
    /// `[steps, states]`
    next_states: Tensor,
    /// `[steps, 1]`
    costs: Tensor,
}

impl Steps {
    fn of(representation: &Representation, experience: &Experience) -> Option<Self> {
        let Representation { features, layout, state } = representation;
        let (favoured, width) = (representation.favoured(), state.input_width());
        if favoured + layout.actions.width() > limits::REGULATED_FEATURES {
            return None;
        }
        let (mut causes, mut next_states, mut costs) = (Vec::new(), Vec::new(), Vec::new());
        for batch in batches(&replay::spread(experience.datasets(), limits::STATE_STEPS)) {
            let Histories { moments, rows, .. } = Histories::of(batch, features, layout);
            let inputs = state.inputs(rows);
            let state_at = |at: usize| inputs[at * width..][..favoured].iter().chain(&[1.0]);
            for (at, moment) in moments.iter().enumerate() {
                let Some(step) = moment.step.filter(|step| !step.terminated) else { continue };
                causes.extend(state_at(at));
                layout.actions.append(Some(step.taken()), &mut causes);
                next_states.extend(state_at(at + 1));
                costs.push(-step.reward as f32);
            }
        }
        let steps = Some(costs.len()).filter(|&steps| steps > 0)?;
        let [causes, next_states, costs] = [causes, next_states, costs]
            .map(|values| tensor::matrix(&values, values.len() / steps, Device::Cpu).to_kind(Kind::Double));
        Some(Self { causes, next_states, costs })
    }
}

/// `W` such that the columns of `rows · W` have a mean square of 1 and no products with each other.
fn whitening(rows: &Tensor) -> Tensor {
    let (variances, directions) = (rows.tr().matmul(rows) / rows.size()[0] as f64).linalg_eigh("L");
    directions * (&variances + variances.mean(None) * RIDGE).rsqrt()
}

/// The symmetric `Q` for which `cᵀ Q c` best fits the `costs`, over the rows `c`.
///
/// Conjugate gradients never form the products of pairs of columns, whose regression would grow with the fourth power of the width.
fn quadratic_fit(rows: &Tensor, costs: &Tensor) -> Tensor {
    let unit = costs.abs().mean(None).clamp_min(f64::MIN_POSITIVE);
    let (rows, costs) = (rows.to_kind(Kind::Float), (costs / &unit).to_kind(Kind::Float));
    let weighted_products = |weights: &Tensor| {
        let products = rows.tr().matmul(&(&rows * weights)).to_kind(Kind::Double);
        (&products + products.tr()) / 2.0
    };
    let product = |left: &Tensor, right: &Tensor| (left * right).sum(None).double_value(&[]);

    let mut residual = weighted_products(&costs);
    let mut direction = residual.copy();
    let mut form = residual.zeros_like();
    let tolerated = FIT_TOLERANCE.powi(2) * product(&residual, &residual);
    for _ in 0..MOST_FIT_STEPS {
        let remaining = product(&residual, &residual);
        if remaining <= tolerated {
            break;
        }
        let fitted = (rows.matmul(&direction.to_kind(Kind::Float)) * &rows).sum_dim_intlist(1, true, None);
        let effect = weighted_products(&fitted);
        let length = remaining / product(&direction, &effect);
        form += &direction * length;
        residual -= effect * length;
        direction = &residual + direction * (product(&residual, &residual) / remaining);
    }
    form * unit
}

/// The gain `K` `[states, components]` of the best action `u = Kᵀ z`, where `c = (z, u)` costs `cᵀ Q c` and leads to the state `Fᵀ c`.
///
/// It iterates `G = Q + γ F P Fᵀ`, `K = −G_zu G_uu⁻¹` and `P = G_zz + K G_uz`.
fn riccati_gain(dynamics: &Tensor, cost: &Tensor, discount: f64) -> Option<Tensor> {
    let states = dynamics.size()[1];
    let components = dynamics.size()[0] - states;
    let least_curvature = (LEAST_CURVATURE * cost.abs().max().double_value(&[])).max(f64::MIN_POSITIVE);
    let is_sound = |numbers: &Tensor| numbers.abs().max().double_value(&[]) < LARGEST_WEIGHT;

    let mut total = cost.copy();
    let mut gain = None;
    for _ in 0..RICCATI_STEPS {
        let of_actions = total.narrow(0, states, components).narrow(1, states, components);
        let (curvatures, directions) = of_actions.f_linalg_eigh("L").ok()?;
        let inverse = (&directions / curvatures.clamp_min(least_curvature)).matmul(&directions.tr());
        let crossed = total.narrow(0, 0, states).narrow(1, states, components);
        let best = Some(-crossed.matmul(&inverse)).filter(is_sound)?;
        let to_go = total.narrow(0, 0, states).narrow(1, 0, states) + best.matmul(&crossed.tr());
        total = cost + dynamics.matmul(&(&to_go + to_go.tr())).matmul(&dynamics.tr()) * (discount / 2.0);
        gain = Some(best);
    }
    gain
}

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_core::Seed;

    fn matrix(values: &[f64], columns: usize) -> Tensor {
        tensor::matrix(values, columns, Device::Cpu)
    }

    #[test]
    fn a_quadratic_form_is_recovered_from_its_values() {
        let mut rng = Seed::new(0).rng();
        let mut random = |rows: usize| matrix(&(0..rows * 6).map(|_| rng.normal()).collect::<Vec<_>>(), 6);
        let half = random(6);
        let form = &half + half.tr();
        let rows = random(500);
        let values = (rows.matmul(&form) * &rows).sum_dim_intlist(1, true, None);
        assert!(quadratic_fit(&rows, &values).allclose(&form, 0.0, 0.01, false));
    }

    #[test]
    fn the_gain_of_an_integrator_is_the_golden_ratio() {
        // `z' = z + u` at a cost of `z² + u²`, so `p = 1 + p / (1 + p)` and the gain is `−p / (1 + p)`.
        let gain = riccati_gain(&matrix(&[1.0, 1.0], 1), &matrix(&[1.0, 0.0, 0.0, 1.0], 2), 1.0).unwrap();
        assert!((gain.double_value(&[0, 0]) + (5f64.sqrt() - 1.0) / 2.0).abs() < 1e-9);
    }
}
