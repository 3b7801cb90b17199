//! The layers of a network. Each takes a batch of rows, stored end to end.

use crate::simd::{add_scaled, dot};
use ndarray::linalg::general_mat_mul;
use ndarray::{ArrayView2, ArrayViewMut2};

/// With fewer rows, a matrix product spends longer on arranging the weights than on multiplying.
const FEWEST_BATCHED_ROWS: usize = 4;

/// An affine map.
#[derive(Clone, Debug, PartialEq)]
pub struct Dense {
    /// `[inputs, outputs]`
    pub weights: Vec<f32>,
    /// `[outputs]`
    pub bias: Vec<f32>,
}

impl Dense {
    pub fn inputs(&self) -> usize {
        self.weights.len() / self.outputs()
    }

    pub fn outputs(&self) -> usize {
        self.bias.len()
    }

    pub fn apply(&self, rows: &[f32]) -> Vec<f32> {
        let (inputs, outputs) = (self.inputs(), self.outputs());
        let count = rows.len() / inputs;
        let mut sums = self.bias.repeat(count);
        if count < FEWEST_BATCHED_ROWS {
            for (sum, row) in sums.chunks_exact_mut(outputs).zip(rows.chunks_exact(inputs)) {
                add_nonzero_rows(sum, row, &self.weights);
            }
            return sums;
        }
        let whole = "the sizes were found by division";
        let rows = ArrayView2::from_shape((count, inputs), rows).expect(whole);
        let weights = ArrayView2::from_shape((inputs, outputs), &self.weights).expect(whole);
        let mut product = ArrayViewMut2::from_shape((count, outputs), &mut sums).expect(whole);
        general_mat_mul(1.0, &rows, &weights, 1.0, &mut product);
        sums
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn add_nonzero_rows(sum: &mut [f32], scales: &[f32], rows: &[f32]) {
    for (&scale, row) in scales.iter().zip(rows.chunks_exact(sum.len())) {
        if scale != 0.0 {
            add_scaled(sum, scale, row);
        }
    }
}

/// Dense layers with a ReLU between each two.
#[derive(Clone, Debug, PartialEq)]
pub struct Perceptron {
    pub layers: Vec<Dense>,
    /// Whether layer normalisation comes before each ReLU. It keeps value learning stable (Gallici et al. 2024).
    pub normalised: bool,
}

impl Perceptron {
    /// Added to a variance before its root is taken.
    pub const EPSILON: f32 = 1e-5;

    pub fn inputs(&self) -> usize {
        self.layers[0].inputs()
    }

    pub fn outputs(&self) -> usize {
        self.layers[self.layers.len() - 1].outputs()
    }

    pub fn apply(&self, rows: &[f32]) -> Vec<f32> {
        let mut rows = self.layers[0].apply(rows);
        for layer in &self.layers[1..] {
            if self.normalised {
                normalise(&mut rows, layer.inputs());
            }
            rectify(&mut rows);
            rows = layer.apply(&rows);
        }
        rows
    }
}

/// Each of so many rows of `left`, followed by the same row of `right`.
pub fn joined_rows(left: &[f32], right: &[f32], rows: usize) -> Vec<f32> {
    let mut joined = Vec::with_capacity(left.len() + right.len());
    for (left, right) in left.chunks_exact(left.len() / rows).zip(right.chunks_exact(right.len() / rows)) {
        joined.extend_from_slice(left);
        joined.extend_from_slice(right);
    }
    joined
}

/// Gives each row a mean of 0 and a variance of 1, and returns the factors that did so.
#[multiversion::multiversion(targets("x86_64+avx2"))]
pub fn normalise(rows: &mut [f32], width: usize) -> Vec<f32> {
    let shares = vec![1.0 / width as f32; width];
    let mut factors = Vec::with_capacity(rows.len() / width);
    for row in rows.chunks_exact_mut(width) {
        let mean = dot(row, &shares);
        row.iter_mut().for_each(|value| *value -= mean);
        let factor = (dot(row, row) / width as f32 + Perceptron::EPSILON).sqrt().recip();
        row.iter_mut().for_each(|value| *value *= factor);
        factors.push(factor);
    }
    factors
}

/// A value that is not a number stays one, so that it is noticed.
pub fn rectify(values: &mut [f32]) {
    values.iter_mut().for_each(|value| *value = if *value < 0.0 { 0.0 } else { *value });
}

/// A 3 × 3 convolution without padding, and a ReLU.
#[derive(Clone, Debug, PartialEq)]
pub struct Convolution {
    /// The height, width and channels of the images that it takes.
    pub shape: [usize; 3],
    pub stride: usize,
    /// From a patch `[3, 3, channels]` to the new channels.
    pub filters: Dense,
}

impl Convolution {
    pub const SIDE: usize = 3;

    /// The number of patches along a side of an image.
    pub fn patches(side: usize, stride: usize) -> usize {
        (side - Self::SIDE) / stride + 1
    }

    pub fn output_shape(&self) -> [usize; 3] {
        let [height, width, _] = self.shape;
        [Self::patches(height, self.stride), Self::patches(width, self.stride), self.filters.outputs()]
    }

    pub fn apply(&self, images: &[f32]) -> Vec<f32> {
        let ([height, width, channels], [rows, columns, _]) = (self.shape, self.output_shape());
        let mut patches = Vec::new();
        for image in images.chunks_exact(height * width * channels) {
            for place in 0..rows * columns {
                let (top, left) = (place / columns * self.stride, place % columns * self.stride);
                for row in top..top + Self::SIDE {
                    patches.extend_from_slice(&image[(row * width + left) * channels..][..Self::SIDE * channels]);
                }
            }
        }
        let mut outputs = self.filters.apply(&patches);
        rectify(&mut outputs);
        outputs
    }
}

/// A gated recurrent unit (Cho et al. 2014). Each map gives the reset gate, the update gate and the candidate, in that order.
#[derive(Clone, Debug, PartialEq)]
pub struct Gru {
    pub from_input: Dense,
    pub from_state: Dense,
}

impl Gru {
    pub const GATES: usize = 3;

    pub fn width(&self) -> usize {
        self.from_state.inputs()
    }

    /// Moves each of `states` on by its row of `inputs`.
    pub fn step(&self, states: &mut [f32], inputs: &[f32]) {
        let width = self.width();
        let (mut gates, from_states) = (self.from_input.apply(inputs), self.from_state.apply(states));
        let rows = gates.chunks_exact_mut(Self::GATES * width).zip(from_states.chunks_exact(Self::GATES * width));
        for (state, (gates, from_state)) in states.chunks_exact_mut(width).zip(rows) {
            Self::update(state, gates, from_state);
        }
    }

    /// Moves one state on: `r = σ(xᵣ + hᵣ)`, `z = σ(x_z + h_z)`, `n = tanh(xₙ + r hₙ)` and `state = n + z (state − n)`.
    /// `gates` comes in as the input's part `x`, and is left as `r`, `z` and `n`. `from_state` is `h`.
    pub fn update(state: &mut [f32], gates: &mut [f32], from_state: &[f32]) {
        let width = state.len();
        let sigmoid = |value: f32| 1.0 / (1.0 + (-value).exp());
        for (gate, from_state) in gates[..2 * width].iter_mut().zip(from_state) {
            *gate = sigmoid(*gate + from_state);
        }
        for (unit, state) in state.iter_mut().enumerate() {
            let (reset, update, at) = (gates[unit], gates[width + unit], 2 * width + unit);
            // This is tanh, in half the time.
            gates[at] = 2.0 * sigmoid(2.0 * (gates[at] + reset * from_state[at])) - 1.0;
            *state = gates[at] + update * (*state - gates[at]);
        }
    }
}
