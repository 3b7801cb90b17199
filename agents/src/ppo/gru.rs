//! A GRU that learns by backpropagation through time.
//!
//! One step is too little work for libtorch, whose overhead would take nine tenths of the time. So the
//! recurrence runs on slices, forwards and backwards, and libtorch does the products over all steps at once.

use super::layers::Linear;
use crate::tensor;
use psr_gym_core::Rng;
use psr_gym_planning::network::{Dense, Gru};
use psr_gym_planning::simd::dot;
use tch::{Device, Tensor};

pub struct LearningGru {
    from_input: Linear,
    from_state: Linear,
}

/// A run over some steps, with all that is needed to go back through it.
pub struct Pass {
    /// The state after each step, which gathers the gradient of the loss: `[steps, width]`
    pub states: Tensor,
    /// The input's part of the gates, which is still joined to all that it came from: `[steps, 3 · width]`
    from_inputs: Tensor,
    from_state: Dense,
    /// For each step, whether it goes on from the one before.
    continues: Vec<bool>,
    /// `[steps, width]`
    states_before: Vec<f32>,
    /// The gates, and the state's part of them: `[steps, 3 · width]`
    gates: Vec<f32>,
    from_states: Vec<f32>,
}

impl LearningGru {
    /// Each input's weights start at the size that its entry of `input_gains` gives.
    pub fn new(input_gains: &[f32], width: usize, rng: &mut Rng) -> Self {
        const STATE_GAIN: f64 = 0.6;
        let mut from_input = Linear::new(input_gains.len(), Gru::GATES * width, 1.0, rng).to_dense();
        for (weights, gain) in from_input.weights.chunks_exact_mut(Gru::GATES * width).zip(input_gains) {
            weights.iter_mut().for_each(|weight| *weight *= gain);
        }
        Self {
            from_input: Linear::from_dense(&from_input),
            from_state: Linear::new(width, Gru::GATES * width, STATE_GAIN, rng),
        }
    }

    pub fn to_gru(&self) -> Gru {
        Gru { from_input: self.from_input.to_dense(), from_state: self.from_state.to_dense() }
    }

    pub fn parameters(&self) -> impl Iterator<Item = &Tensor> {
        self.from_input.parameters().into_iter().chain(self.from_state.parameters())
    }

    /// Runs over `inputs` `[steps, features]`. A step with one of `starts` begins from it, as the first must.
    pub fn forward(&self, inputs: &Tensor, starts: &[Option<&[f32]>]) -> Pass {
        let (from_inputs, from_state) = (self.from_input.apply(inputs), self.from_state.to_dense());
        let (width, mut gates) = (from_state.inputs(), tensor::values::<f32>(&from_inputs));
        let (mut states_before, mut states, mut from_states) = (Vec::new(), Vec::new(), Vec::new());
        let mut state = vec![0.0; width];
        for (gates, start) in gates.chunks_exact_mut(Gru::GATES * width).zip(starts) {
            start.iter().for_each(|start| state.copy_from_slice(start));
            let own = from_state.apply(&state);
            states_before.extend_from_slice(&state);
            Gru::update(&mut state, gates, &own);
            states.extend_from_slice(&state);
            from_states.extend(own);
        }
        let states = tensor::matrix(&states, width, Device::Cpu).detach().set_requires_grad(true);
        let continues = starts.iter().map(Option::is_none).collect();
        Pass { states, from_inputs, from_state, continues, states_before, gates, from_states }
    }

    /// Once the states of `pass` have their gradient: a number whose gradient is the loss's, for the GRU and all before it.
    pub fn backward(&self, pass: &Pass) -> Tensor {
        let width = pass.from_state.inputs();
        let [of_inputs, of_states] =
            pass.gate_gradients().map(|all| tensor::matrix(&all, Gru::GATES * width, Device::Cpu));
        let from_states = self.from_state.apply(&tensor::matrix(&pass.states_before, width, Device::Cpu));
        (&pass.from_inputs * of_inputs).sum(None) + (from_states * of_states).sum(None)
    }
}

impl Pass {
    /// The gradients of the input's part of the gates and of the state's, by the chain rule on [`Gru::update`].
    fn gate_gradients(&self) -> [Vec<f32>; 2] {
        /// Smaller gradients become 0, because processors are slow on the very smallest numbers.
        const VANISHED: f32 = 1e-20;
        let (width, of_loss) = (self.from_state.inputs(), tensor::values::<f32>(&self.states.grad()));
        let (mut of_inputs, mut of_states) = (vec![0.0; self.gates.len()], vec![0.0; self.gates.len()]);
        let mut carried = vec![0.0; width];
        for (step, &continues) in self.continues.iter().enumerate().rev() {
            let row = Gru::GATES * width * step..Gru::GATES * width * (step + 1);
            let (gates, from_state) = (&self.gates[row.clone()], &self.from_states[row.clone()]);
            let (of_input, of_state) = (&mut of_inputs[row.clone()], &mut of_states[row]);
            for (unit, carried) in carried.iter_mut().enumerate() {
                let places = [unit, width + unit, 2 * width + unit];
                let [reset, update, candidate] = places.map(|place| gates[place]);
                let gradient = *carried + of_loss[step * width + unit];
                let gradient = if gradient.abs() < VANISHED { 0.0 } else { gradient };

                let of_candidate = gradient * (1.0 - update) * (1.0 - candidate * candidate);
                let of_update =
                    gradient * (self.states_before[step * width + unit] - candidate) * update * (1.0 - update);
                let of_reset = of_candidate * from_state[places[2]] * reset * (1.0 - reset);
                for (place, own) in places.into_iter().zip([of_reset, of_update, of_candidate]) {
                    (of_input[place], of_state[place]) = (own, own);
                }
                of_state[places[2]] *= reset;
                *carried = gradient * update;
            }
            add_products(&mut carried, &self.from_state.weights, of_state);
            if !continues {
                carried.fill(0.0);
            }
        }
        [of_inputs, of_states]
    }
}

/// `sums += matrix · vector`
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn add_products(sums: &mut [f32], matrix: &[f32], vector: &[f32]) {
    for (sum, row) in sums.iter_mut().zip(matrix.chunks_exact(vector.len())) {
        *sum += dot(row, vector);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_core::Seed;

    #[test]
    fn states_and_gradients_are_those_of_libtorchs_own_cell() {
        let (steps, features, width, rng) = (9, 4, 5, &mut Seed::new(1).rng());
        let gru = LearningGru::new(&vec![1.0; features], width, rng);
        let mut random = |rows: usize, columns: usize| {
            let values: Vec<f32> = (0..rows * columns).map(|_| rng.normal() as f32).collect();
            tensor::matrix(&values, columns, Device::Cpu).detach()
        };
        let (inputs, weights) = (random(steps, features).set_requires_grad(true), random(steps, width));
        let start: Vec<f32> = tensor::values(&random(1, width));
        let starts: Vec<_> = (0..steps).map(|step| (step % 6 == 0).then_some(&start[..])).collect();
        let leaves: Vec<&Tensor> = gru.parameters().chain([&inputs]).collect();

        let mut states: Vec<Tensor> = Vec::new();
        for (step, start) in starts.iter().enumerate() {
            let before =
                start.map_or_else(|| states[step - 1].shallow_clone(), |start| Tensor::from_slice(start).unsqueeze(0));
            let (new, old) = (&gru.from_input, &gru.from_state);
            let input = inputs.narrow(0, step as i64, 1);
            states.push(input.gru_cell(
                &before,
                &new.weights.tr(),
                &old.weights.tr(),
                Some(&new.bias),
                Some(&old.bias),
            ));
        }
        let states = Tensor::cat(&states, 0);
        let expected = Tensor::run_backward(&[(&states * &weights).sum(None)], &leaves, false, false);

        let pass = gru.forward(&inputs, &starts);
        assert!(pass.states.allclose(&states, 1e-4, 1e-5, false));
        (&pass.states * &weights).sum(None).backward();
        gru.backward(&pass).backward();
        for (leaf, expected) in leaves.iter().zip(expected) {
            assert!(leaf.grad().allclose(&expected, 1e-4, 1e-5, false));
        }
    }
}
