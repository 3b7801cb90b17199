//! The columns that `predict --smooth` adds: an HMM's states, given the whole episode.

use psr_gym_core::{Episode, Error, ObservationRef, Result};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::encoder::Encoder;
use psr_gym_planning::model::{Filter, Hmm, Model, OperatorModel, Sighting};
use psr_gym_planning::policy::Member;

pub struct Hindsight {
    hmm: Hmm,
    encoder: Encoder,
    /// A learned model has a symbol of its own for the end of an episode, if it ever saw one.
    end: Option<usize>,
}

impl Hindsight {
    pub fn new(policy: &ModelPolicy) -> Result<Self> {
        let Some(Member { model: Model::Hmm(hmm), encoder, .. }) = policy.member() else {
            let cause = "`--smooth` needs an HMM, and this model has no hidden states";
            return Err(Error::Input(format!("{cause}; drop the flag, or fit `em-hmm`")));
        };
        let end = encoder.symbols();
        let knows_ends =
            (0..hmm.dimension()).any(|state| hmm.model.observations(0, state).iter().any(|seen| seen.0 == end));
        Ok(Self { hmm: hmm.clone(), encoder: encoder.clone(), end: knows_ends.then_some(end) })
    }

    pub fn header(&self) -> impl Iterator<Item = String> {
        (0..self.hmm.dimension()).map(|state| format!("smoothed_{state}")).chain(["likeliest_state".to_owned()])
    }

    /// For each step, the cells for the state in which its action was taken.
    pub fn rows(&self, episode: Episode) -> impl Iterator<Item = Vec<String>> {
        let symbols = |seen: ObservationRef| match seen.known().map(|seen| self.encoder.nearest(seen)) {
            Some(symbol) => symbol..symbol + 1,
            None => 0..self.encoder.symbols(),
        };

        let (mut sightings, mut is_row) = (Vec::new(), Vec::new());
        for step in episode.transitions() {
            if let Some(seen) = step.after_gap {
                sightings.push(Sighting { action: None, symbols: symbols(seen) });
                is_row.push(false);
            }
            let symbols = match self.end.filter(|_| step.terminated) {
                Some(end) => end..end + 1,
                None => symbols(step.observation),
            };
            sightings.push(Sighting {
                action: Some(step.action).filter(|&action| action < self.hmm.action_count()),
                symbols,
            });
            is_row.push(true);
        }

        let first = episode.first_observation().and_then(ObservationRef::known).map(|seen| self.encoder.encode(seen));
        let moments = self.hmm.smooth(self.hmm.first_state(first.as_deref()), &sightings);
        moments.into_iter().zip(is_row).filter(|moment| moment.1).map(|(moment, _)| {
            let chances =
                moment.belief.to_dense(self.hmm.dimension()).into_iter().map(|chance| (chance as f32).to_string());
            chances.chain([moment.likeliest.to_string()]).collect()
        })
    }
}
