//! A classification tree, written as a network.
//!
//! Many rules compare a reading with a threshold. A tree finds that threshold from a few examples, where a network
//! would blur it, and miss some of a rare class.

use crate::limits;
use psr_gym_planning::network::{Dense, Perceptron};
use psr_gym_planning::simd::argmax;

const MOST_LEAVES: usize = 64;
/// Closer values are not told apart, since rounding could swap them.
const LEAST_GAP: f32 = 1e-4;
/// Each leaf has this many imaginary examples, of all classes alike.
const PRIOR_COUNT: f64 = 0.5;

/// That an input is on one side of a gap between examples: at or beyond its `near` edge, seen from its `far` one.
#[derive(Clone, Copy)]
struct Condition {
    input: usize,
    near: f32,
    far: f32,
}

struct Leaf {
    conditions: Vec<Condition>,
    /// For each input, the leaf's examples in rising order of it: each one's value and number.
    sorted: Vec<Vec<(f32, u32)>>,
    counts: Vec<usize>,
    best: Split,
}

#[derive(Clone, Copy, Default)]
struct Split {
    input: usize,
    /// The number of examples below the gap.
    below: usize,
    /// The nats that it saves in describing the classes, less those that describe itself (Rissanen 1978).
    saving: f64,
}

/// From `inputs` `[examples, width]` to the logits of their `classes`, of which there are `outputs`.
pub fn fit(inputs: &[f32], width: usize, classes: &[usize], outputs: usize) -> Perceptron {
    let stride = inputs.len().div_ceil(limits::TREE_VALUES);
    let column = |input: usize| {
        let examples = (0..classes.len()).step_by(stride);
        let mut column: Vec<_> = examples.map(|example| (inputs[example * width + input], example as u32)).collect();
        column.sort_unstable_by(|left, right| left.0.total_cmp(&right.0));
        column
    };

    let grower = Grower::new(classes, outputs);
    let mut leaves = vec![grower.leaf(Vec::new(), (0..width).map(column).collect())];
    while leaves.len() < MOST_LEAVES {
        let next = argmax(leaves.iter().map(|leaf| leaf.best.saving));
        if leaves[next].best.saving <= 0.0 {
            break;
        }
        let parent = leaves.swap_remove(next);
        leaves.extend(grower.children(parent));
    }
    as_network(&leaves, width)
}

struct Grower<'a> {
    classes: &'a [usize],
    outputs: usize,
    /// `n ln n` for each count `n`.
    terms: Vec<f64>,
}

impl<'a> Grower<'a> {
    fn new(classes: &'a [usize], outputs: usize) -> Self {
        let terms = (0..=classes.len()).map(|count| count as f64 * (count.max(1) as f64).ln()).collect();
        Self { classes, outputs, terms }
    }

    fn leaf(&self, conditions: Vec<Condition>, sorted: Vec<Vec<(f32, u32)>>) -> Leaf {
        let mut counts = vec![0; self.outputs];
        sorted[0].iter().for_each(|&(_, example)| counts[self.classes[example as usize]] += 1);
        let best = self.best_split(&sorted, &counts);
        Leaf { conditions, sorted, counts, best }
    }

    /// The entropy of `n` examples is `n ln n − Σ c ln c` over the counts `c` of their classes.
    fn best_split(&self, sorted: &[Vec<(f32, u32)>], counts: &[usize]) -> Split {
        let (terms, size) = (&self.terms, sorted[0].len());
        let present = counts.iter().filter(|&&count| count > 0).count();
        let cost = ((sorted.len() * size) as f64).ln() + present as f64;

        let mut best = Split::default();
        for (input, column) in sorted.iter().enumerate().filter(|_| present > 1) {
            let mut passed = vec![0; self.outputs];
            let mut of_classes = 0.0;
            for (pair, below) in column.windows(2).zip(1..) {
                let class = self.classes[pair[0].1 as usize];
                let (lower, upper) = (passed[class], counts[class] - passed[class]);
                of_classes += terms[lower + 1] - terms[lower] + terms[upper - 1] - terms[upper];
                passed[class] += 1;

                let saving = terms[size] - terms[below] - terms[size - below] + of_classes - cost;
                if saving > best.saving && pair[1].0 - pair[0].0 > LEAST_GAP {
                    best = Split { input, below, saving };
                }
            }
        }
        best
    }

    fn children(&self, Leaf { conditions, sorted, best, .. }: Leaf) -> [Leaf; 2] {
        let (input, column) = (best.input, &sorted[best.input]);
        let (low, high) = (column[best.below - 1].0, column[best.below].0);
        let mut is_below = vec![false; self.classes.len()];
        column[..best.below].iter().for_each(|&(_, example)| is_below[example as usize] = true);

        let parted = |column: Vec<(f32, u32)>| column.into_iter().partition(|&(_, example)| is_below[example as usize]);
        let (lower, upper): (Vec<Vec<_>>, Vec<Vec<_>>) = sorted.into_iter().map(parted).unzip();
        [(lower, low, high), (upper, high, low)]
            .map(|(sorted, near, far)| self.leaf([&conditions[..], &[Condition { input, near, far }]].concat(), sorted))
    }
}

/// The first layer gives how far each condition is broken, in widths of its gap. The second gives 1 for the leaf that
/// breaks none, and shares that within a gap. The third gives that leaf's logits.
fn as_network(leaves: &[Leaf], width: usize) -> Perceptron {
    let mut conditions: Vec<Condition> = leaves.iter().flat_map(|leaf| leaf.conditions.clone()).collect();
    let key = |condition: &Condition| (condition.input, condition.near.to_bits(), condition.far.to_bits());
    conditions.sort_by_key(key);
    conditions.dedup_by_key(|condition| key(condition));
    let units = conditions.len().max(1);

    let mut breaches = Dense { weights: vec![0.0; width * units], bias: vec![0.0; units] };
    for (unit, &Condition { input, near, far }) in conditions.iter().enumerate() {
        breaches.weights[input * units + unit] = (far - near).recip();
        breaches.bias[unit] = -near / (far - near);
    }
    let mut memberships = Dense { weights: vec![0.0; units * leaves.len()], bias: vec![1.0; leaves.len()] };
    for (place, leaf) in leaves.iter().enumerate() {
        for condition in &leaf.conditions {
            let unit = conditions.partition_point(|other| key(other) < key(condition));
            memberships.weights[unit * leaves.len() + place] = -1.0;
        }
    }

    let outputs = leaves[0].counts.len();
    let logits_of = |leaf: &Leaf| {
        let total = leaf.sorted[0].len() as f64 + PRIOR_COUNT;
        let logit = |&count: &usize| ((count as f64 + PRIOR_COUNT / outputs as f64) / total).ln() as f32;
        leaf.counts.iter().map(logit).collect::<Vec<f32>>()
    };
    let logits = Dense { weights: leaves.iter().flat_map(logits_of).collect(), bias: vec![0.0; outputs] };
    Perceptron { layers: vec![breaches, memberships, logits], normalised: false }
}

#[cfg(test)]
mod tests {
    use super::*;
    use psr_gym_core::Seed;
    use psr_gym_planning::network::softmax;

    const WIDTH: usize = 6;

    fn readings(examples: usize, seed: u64) -> Vec<f32> {
        let mut rng = Seed::new(seed).rng();
        (0..examples * WIDTH).map(|_| rng.normal() as f32).collect()
    }

    #[test]
    fn a_rule_of_thresholds_is_copied_all_but_exactly_even_where_it_seldom_acts() {
        let rule = |row: &[f32]| if row[2] > 2.0 { 2 } else { usize::from(row[4] < -0.5 && row[0] > 0.0) };
        let [known, fresh] = [0, 1].map(|seed| readings(3_000, seed));
        let tree = fit(&known, WIDTH, &known.chunks(WIDTH).map(rule).collect::<Vec<_>>(), 3);
        let is_wrong = |row: &&[f32]| argmax(softmax(&tree.apply(row), None)) != rule(row);
        assert!(fresh.chunks(WIDTH).filter(is_wrong).count() < 12);
    }

    #[test]
    fn classes_that_are_drawn_at_random_get_their_frequencies_everywhere() {
        let (inputs, mut rng) = (readings(2_000, 0), Seed::new(1).rng());
        let classes: Vec<usize> = (0..2_000).map(|_| usize::from(rng.chance(0.3))).collect();
        let share = classes.iter().sum::<usize>() as f64 / 2_000.0;
        let tree = fit(&inputs, WIDTH, &classes, 2);
        assert!(inputs.chunks(WIDTH).all(|row| (softmax(&tree.apply(row), None)[1] - share).abs() < 1e-3));
    }
}
