//! The tensors of a model and its plan.

use super::tensors::{Reader, Writer, damaged, index, singles};
use crate::encoder::{Codebook, Encoder};
use crate::model::{Belief, Hmm, Model, OperatorModel, Tpsr};
use crate::planners::Vectors;
use crate::policy::planned::{Member, Stage};
use psr_gym_core::{Problem, Result, Space, TabularModel, limits};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Tpsr,
    Hmm,
}

pub fn write(members: &[Member], out: &mut Writer) -> Vec<Kind> {
    let mut kinds = Vec::new();
    for (index, Member { encoder, model, vectors, twins, forecast_weight, later }) in members.iter().enumerate() {
        out.prefix = format!("{index}.");
        match encoder {
            Encoder::Table(table) => out.put("symbols", &[], table),
            Encoder::Kernels(book) => {
                out.put("kernels.basis", &[book.offset.len()], &book.basis);
                out.put("kernels.offset", &[], &book.offset);
                out.put("kernels.centres", &[book.offset.len()], &book.centres);
                out.put("kernels.means", &[book.basis.len() / book.offset.len()], &book.means);
                if !book.spreads.is_empty() {
                    out.put("kernels.spreads", &[book.basis.len() / book.offset.len()], &book.spreads);
                }
                out.put("kernels.atoms", &[], &[book.atoms as f64]);
                out.put("kernels.bandwidth", &[], &[book.bandwidth]);
            }
        }
        kinds.push(write_model(model, out));
        write_plan(vectors, out);
        if !twins.is_empty() {
            out.put_rows("plan.twins", twins.iter().cloned());
        }
        if *forecast_weight != 1.0 {
            out.put("forecast_weight", &[], &[*forecast_weight]);
        }
        for (Stage { model, vectors }, step) in later.iter().zip(1..) {
            out.prefix = format!("{index}.step{step}.");
            model.iter().for_each(|model| _ = write_model(model, out));
            write_plan(vectors, out);
        }
    }
    kinds
}

fn write_model(model: &Model, out: &mut Writer) -> Kind {
    match model {
        Model::Tpsr(tpsr) => {
            let Tpsr { rank, symbols, .. } = *tpsr;
            out.put("start", &[], &tpsr.start);
            out.put("normalizer", &[], &tpsr.normalizer);
            out.put("operators", &[symbols, rank, rank], &tpsr.operators);
            out.put("emissions", &[rank, symbols + 1], &tpsr.emissions);
            out.put("rewards", &[rank], &tpsr.rewards);
            out.put("reward_range", &[], &tpsr.reward_range);
            out.put("first_states", &[rank], &tpsr.first_states);
            out.put("anchors", &[rank], &tpsr.anchors);
            out.put("radii", &[], &tpsr.radii);
            Kind::Tpsr
        }
        Model::Hmm(Hmm { model, first_beliefs, anchors }) => {
            let (states, actions) = (model.dimension(), 0..model.action_count());
            let pairs = || actions.clone().flat_map(|action| (0..states).map(move |state| (action, state)));
            out.put("start", &[], &model.start_belief().to_dense(states));
            out.put_rows("transitions", pairs().map(|(action, state)| model.transitions(action, state).to_vec()));
            out.put_rows("observations", pairs().map(|(action, next)| model.observations(action, next).to_vec()));
            out.put(
                "rewards",
                &[states],
                &actions.clone().flat_map(|action| model.expected_rewards(action).to_vec()).collect::<Vec<_>>(),
            );
            out.put_rows("first_states", first_beliefs.iter().map(|belief| belief.entries().collect()));
            out.put_rows("anchors", anchors.iter().map(|belief| belief.entries().collect()));
            Kind::Hmm
        }
    }
}

fn write_plan(vectors: &Vectors, out: &mut Writer) {
    out.put(
        "plan.vectors",
        &[vectors.dimension()],
        &vectors.iter().flat_map(|(_, vector)| vector.to_vec()).collect::<Vec<_>>(),
    );
    out.put("plan.actions", &[], &vectors.iter().map(|(action, _)| action as f64).collect::<Vec<_>>());
    if vectors.group_count() > 1 {
        out.put("plan.hidden", &[], &[vectors.dimension() as f64]);
        out.put("plan.visible", &[], &(0..vectors.len()).map(|index| vectors.group(index) as f64).collect::<Vec<_>>());
    }
}

impl Reader<'_> {
    pub fn encoder(&self, space: &Space) -> Result<Encoder> {
        let size = space.size();
        if space.names().is_some() {
            let symbols = self
                .get("symbols", Some(size), &[])?
                .into_iter()
                .map(|symbol| index(symbol, size).map(|symbol| symbol as u32));
            return symbols.collect::<Result<_>>().map(Encoder::Table);
        }
        let offset = singles(self.filled("kernels.offset", &[])?);
        let centres = singles(self.filled("kernels.centres", &[offset.len()])?);
        let symbols = centres.len() / offset.len();
        let spreads = self.has("kernels.spreads").then(|| self.get("kernels.spreads", Some(symbols), &[size]));
        Ok(Encoder::Kernels(Codebook {
            spreads: singles(spreads.transpose()?.unwrap_or_default()),
            basis: singles(self.get("kernels.basis", Some(size), &[offset.len()])?),
            means: singles(self.get("kernels.means", Some(symbols), &[size])?),
            atoms: index(self.get("kernels.atoms", Some(1), &[])?[0], symbols + 1)?,
            bandwidth: self.get("kernels.bandwidth", Some(1), &[])?[0].clamp(0.0, 1e6) as f32,
            offset,
            centres,
        }))
    }

    pub fn member(&self, kind: Kind, problem: &Problem, state_names: Option<&[String]>) -> Result<Member> {
        let encoder = self.encoder(&problem.observations)?;
        let model = self.model(kind, problem, encoder.symbols(), state_names)?;
        let (size, actions) = (model.filter().dimension(), problem.actions.len());
        let vectors = self.plan(size, actions, matches!(kind, Kind::Hmm) && self.has("plan.hidden"))?;
        let twins = if self.has("plan.twins") { self.rows("plan.twins", actions, actions)? } else { Vec::new() };
        let forecast_weight =
            if self.has("forecast_weight") { self.get("forecast_weight", Some(1), &[])?[0] } else { 1.0 };
        if forecast_weight <= 0.0 {
            return Err(damaged("`forecast_weight` is not above 0"));
        }

        let mut later = Vec::new();
        let of_step = |step: usize| Reader { prefix: format!("{}step{step}.", self.prefix), tensors: self.tensors };
        for step in (1..).map(of_step).take_while(|step| step.has("plan.vectors")) {
            let model =
                step.has("start").then(|| step.model(kind, problem, encoder.symbols(), state_names)).transpose()?;
            let own = step.plan(size, actions, vectors.group_count() > 1)?;
            if own.dimension() != vectors.dimension()
                || model.as_ref().is_some_and(|model| model.filter().dimension() != size)
            {
                return Err(damaged("its steps have different states"));
            }
            later.push(Stage { model, vectors: own });
        }
        Ok(Member { encoder, model, vectors, twins, forecast_weight, later })
    }

    fn model(&self, kind: Kind, problem: &Problem, symbols: usize, state_names: Option<&[String]>) -> Result<Model> {
        let (actions, start) = (problem.actions.len(), self.filled("start", &[])?);
        let size = start.len();
        let rewards = self.get("rewards", Some(actions), &[size])?;
        Ok(match kind {
            Kind::Tpsr => Model::Tpsr(Tpsr {
                rank: size,
                actions,
                symbols,
                start,
                rewards,
                normalizer: self.get("normalizer", Some(size), &[])?,
                operators: self.get("operators", Some(actions), &[symbols, size, size])?,
                emissions: self.get("emissions", Some(actions), &[size, symbols + 1])?,
                reward_range: self.get("reward_range", Some(2), &[]).map(|range| [range[0], range[1]])?,
                first_states: self.get("first_states", Some(symbols), &[size])?,
                anchors: self.get("anchors", Some(symbols), &[size])?,
                radii: self.get("radii", Some(symbols), &[])?.into_iter().map(f64::abs).collect(),
            }),
            Kind::Hmm => {
                limits::check("states × actions", actions * size, limits::ROWS)?;
                let (transitions, observations) = (
                    self.rows("transitions", actions * size, size)?,
                    self.rows("observations", actions * size, symbols + 1)?,
                );
                let sights = Space::named((0..symbols).map(|symbol| format!("o{symbol}")).chain(["ended".to_owned()]));
                let names =
                    state_names.map_or_else(|| (0..size).map(|state| format!("s{state}")).collect(), <[_]>::to_vec);
                if names.len() != size {
                    return Err(damaged("`states` does not name each state once"));
                }
                let builder = TabularModel::builder(names, Problem::new(&problem.actions, sights, problem.discount));
                let model = builder.start(start.into_iter().enumerate().collect()).build(
                    |action, state| transitions[action * size + state].clone(),
                    |action, next| observations[action * size + next].clone(),
                    |action, state, _| rewards[action * size + state],
                );
                let beliefs =
                    |name| Result::Ok(self.rows(name, symbols + 1, size)?.into_iter().map(Belief::sparse).collect());
                Model::Hmm(Hmm {
                    model: model.map_err(damaged)?,
                    first_beliefs: beliefs("first_states")?,
                    anchors: beliefs("anchors")?,
                })
            }
        })
    }

    fn plan(&self, states: usize, actions: usize, is_grouped: bool) -> Result<Vectors> {
        let size = if is_grouped { index(self.get("plan.hidden", Some(1), &[])?[0], states + 1)? } else { states };
        if !states.is_multiple_of(size) {
            return Err(damaged("`plan.hidden` does not divide the states"));
        }
        let entries = self.filled("plan.vectors", &[size])?;
        let count = entries.len() / size;
        let groups = if is_grouped { self.get("plan.visible", Some(count), &[])? } else { vec![0.0; count] };

        let mut vectors = Vectors::in_groups(states / size, size);
        for ((vector, action), group) in
            entries.chunks(size).zip(self.get("plan.actions", Some(count), &[])?).zip(groups)
        {
            vectors.push_to(index(group, states / size)?, index(action, actions)?, vector);
        }
        if vectors.covers_all_groups() { Ok(vectors) } else { Err(damaged("a visible value has no vector")) }
    }
}
