//! The symbols and actions that a model is learned in, and the way back from them to the problem's own.

use super::classes::Classes;
use super::{Encoder, encode_all};
use crate::sequences::Sequences;
use psr_gym_core::{Dataset, Problem, Result, Space, TabularModel};
use psr_gym_planning::model::{Belief, Hmm, Model, Tpsr};
use psr_gym_planning::planners::Vectors;
use psr_gym_planning::policy::Member;
use tch::Device;

/// An encoder gives each observation a symbol. Symbols that behave alike are then one class, and so are actions.
#[derive(Clone, Debug)]
pub struct Alphabet {
    pub encoder: Encoder,
    pub symbols: Classes,
    pub actions: Classes,
}

impl Alphabet {
    pub fn unmerged(encoder: Encoder, actions: usize) -> Self {
        Self { symbols: Classes::separate(encoder.symbols()), actions: Classes::separate(actions), encoder }
    }

    /// Whether the symbols are cells cut from a continuum, so that no model over them can be exact.
    pub fn is_approximate(&self) -> bool {
        matches!(self.encoder, Encoder::Kernels(_)) && !self.symbols.merges()
    }

    /// Adds `data` to sequences in this alphabet.
    pub fn extend(&self, sequences: &mut Sequences, data: &Dataset, device: Device) {
        self.append(sequences, data, &encode_all(&self.encoder, data, device));
    }

    /// `data` in this alphabet, given the encoder's symbol for each of its observations.
    pub fn sequences(&self, data: &Dataset, symbols: &[u16]) -> Sequences {
        let mut sequences = Sequences::empty(self.actions.count(), self.symbols.count());
        self.append(&mut sequences, data, symbols);
        sequences
    }

    fn append(&self, sequences: &mut Sequences, data: &Dataset, symbols: &[u16]) {
        let classes: Vec<u16> =
            symbols.iter().map(|&symbol| self.symbols.of_item[usize::from(symbol)] as u16).collect();
        sequences.append(data, &classes, &self.actions.of_item, |_| 1.0);
    }

    /// A model and plan in this alphabet, rewritten for the encoder's symbols and the problem's actions. The states
    /// are the same: a symbol has its class's operator times its share of the class.
    pub fn member(&self, model: Model, vectors: Vectors) -> Result<Member> {
        let encoder = self.encoder.clone();
        if self.symbols.is_identity() && self.actions.is_identity() {
            return Ok(Member::new(encoder, model, vectors));
        }
        let acted = vectors.iter().map(|(class, vector)| (self.actions.representative(class), vector));
        let vectors = Vectors::from_list(model.filter().dimension(), acted);
        let model = match model {
            Model::Tpsr(tpsr) => Model::Tpsr(self.expand_tpsr(tpsr)),
            Model::Hmm(hmm) => Model::Hmm(self.expand_hmm(hmm)?),
        };
        let merged = self.actions.of_item.iter().filter(|_| self.actions.merges());
        let twins = merged.map(|&class| self.actions.members(class).collect()).collect();
        Ok(Member { twins, ..Member::new(encoder, model, vectors) })
    }

    fn expand_tpsr(&self, tpsr: Tpsr) -> Tpsr {
        let (rank, classes) = (tpsr.rank, tpsr.symbols);
        let symbols = || self.symbols.of_item.iter().zip(&self.symbols.shares);
        let (mut operators, mut emissions) = (Vec::new(), Vec::new());
        for &action in &self.actions.of_item {
            for (class, share) in symbols() {
                let operator = &tpsr.operators[(action * classes + class) * rank * rank..][..rank * rank];
                operators.extend(operator.iter().map(|value| share * value));
            }
            for row in tpsr.emissions.chunks(classes + 1).skip(action * rank).take(rank) {
                emissions.extend(symbols().map(|(&class, share)| share * row[class]).chain([row[classes]]));
            }
        }
        let rows = |table: &[f64], width: usize, classes: &Classes| {
            classes.of_item.iter().flat_map(|class| &table[class * width..][..width]).copied().collect()
        };
        Tpsr {
            actions: self.actions.of_item.len(),
            symbols: self.symbols.of_item.len(),
            operators,
            emissions,
            rewards: rows(&tpsr.rewards, rank, &self.actions),
            first_states: rows(&tpsr.first_states, rank, &self.symbols),
            anchors: rows(&tpsr.anchors, rank, &self.symbols),
            radii: rows(&tpsr.radii, 1, &self.symbols),
            ..tpsr
        }
    }

    fn expand_hmm(&self, Hmm { model, first_beliefs, anchors }: Hmm) -> Result<Hmm> {
        // The last symbol, before and after, is the end of an episode.
        let (class_of, end) = (&self.actions.of_item, self.symbols.of_item.len());
        let mut members: Vec<Vec<_>> =
            (0..self.symbols.count()).map(|class| self.symbols.members(class).collect()).collect();
        members.push(vec![(end, 1.0)]);
        let shown = |&(class, p): &(usize, f64)| members[class].iter().map(move |&(symbol, share)| (symbol, p * share));
        let names = (0..end).map(|symbol| format!("o{symbol}")).chain(["ended".to_owned()]);
        let problem = Problem::new(0..class_of.len(), Space::named(names), model.problem().discount);
        let model = TabularModel::builder(model.states(), problem).start(model.start().to_vec()).build(
            |action, state| model.transitions(class_of[action], state).to_vec(),
            |action, next| model.observations(class_of[action], next).iter().flat_map(shown).collect(),
            |action, state, _| model.expected_rewards(class_of[action])[state],
        )?;
        let by_symbol = |beliefs: Vec<Belief>| {
            let classes = self.symbols.of_item.iter().copied().chain([self.symbols.count()]);
            classes.filter_map(|class| beliefs.get(class).cloned()).collect()
        };
        Ok(Hmm { model, first_beliefs: by_symbol(first_beliefs), anchors: by_symbol(anchors) })
    }
}
