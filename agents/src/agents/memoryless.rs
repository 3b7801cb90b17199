//! The baseline that shows whether memory matters: it takes the last observation for the state.

use super::control::ControlOptions;
use super::diagnosis;
use crate::encoding::{Encoder, EncodingOptions, Sequences};
use crate::model::{Belief, Hmm, Model};
use crate::planning::Planner;
use crate::tensor;
use psr_gym_core::{Agent, Policy, Problem, Result, Space, TabularModel, Training, options};

options! {
    /// The options of `memoryless`.
    pub struct MemorylessOptions {
        /// The discount to plan with. "auto" is the problem's, but at least 0.95 for real or byte observations.
        planning_discount: Option<f64> = None => (0, 1),
    }
    with {
        /// Observations.
        encoding: EncodingOptions,
    }
}

pub struct MemorylessAgent {
    options: MemorylessOptions,
}

impl MemorylessAgent {
    pub fn new(options: MemorylessOptions) -> Result<Self> {
        options.encoding.shape().map(|_| Self { options })
    }
}

impl Agent for MemorylessAgent {
    fn train(&self, training: &mut Training) -> Result<Box<dyn Policy>> {
        let (data, seed) = (training.data()?, training.seed());
        diagnosis::require_steps(&data)?;
        diagnosis::check_data(&[&data], training.recorder());
        // The state is visible in this model, so QMDP is exact.
        let planning_discount = self.options.planning_discount;
        let control = ControlOptions {
            planner: Some(Planner::Qmdp),
            break_loops: Some(false),
            planning_discount,
            ..ControlOptions::default()
        };
        let member = tensor::guarded(|| {
            let (encoder, sequences) =
                Encoder::fit(&data, &self.options.encoding, &mut seed.child("encoder").rng(), training.recorder())?;
            let discount = control.discount(data.problem());
            let model = markov_model(&sequences, discount)?;
            control.member_for(encoder, Model::Hmm(model), Vec::new(), discount, seed, training.recorder())
        })?;
        Ok(Box::new(control.policy(training, vec![member])))
    }
}

/// One state per symbol, one for an ended episode, and one for having seen nothing yet.
fn markov_model(sequences: &Sequences, discount: f64) -> Result<Hmm> {
    let (end, actions) = (sequences.symbols(), sequences.actions());
    let (blank, states) = (end + 1, end + 2);
    let mut seen = vec![(Vec::<(usize, f64)>::new(), 0.0, 0.0); actions * states];
    let mut start = Vec::new();
    for track in sequences.episodes() {
        let mut state = track.first_symbol.map_or(blank, usize::from);
        start.push(state);
        for event in track.events {
            let (next, count, reward) = &mut seen[usize::from(event.action) * states + state];
            state = event.symbol.into();
            match next.iter_mut().find(|entry| entry.0 == state) {
                Some(entry) => entry.1 += 1.0,
                None => next.push((state, 1.0)),
            }
            (*count, *reward) = (*count + 1.0, *reward + f64::from(event.reward));
        }
    }
    let problem = Problem::new(0..actions, Space::named(0..=end), discount);
    let builder = TabularModel::builder(0..states, problem)
        .start(start.iter().map(|&state| (state, 1.0 / start.len() as f64)).collect());
    // What was never tried is taken to change nothing and to earn the least.
    let model = builder.build(
        |action, state| match &seen[action * states + state] {
            (_, 0.0, _) => vec![(state, 1.0)],
            (next, count, _) => next.iter().map(|&(next, times)| (next, times / count)).collect(),
        },
        |_, next| vec![(next.min(end), 1.0)],
        |action, state, _| match seen[action * states + state] {
            _ if state == end => 0.0,
            (_, 0.0, _) => sequences.reward_range[0],
            (_, count, reward) => reward / count,
        },
    )?;
    let certain: Vec<Belief> = (0..=end).map(|symbol| Belief::sparse([(symbol, 1.0)])).collect();
    Ok(Hmm { model, first_beliefs: certain.clone(), anchors: certain })
}
