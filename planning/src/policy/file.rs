//! Model files: safetensors, with a JSON description in the metadata. `docs/formats.md` lists the tensors.

use super::{Acting, Member, ModelPolicy};
use crate::encoder::{Codebook, Encoder};
use crate::model::{Belief, Hmm, Model, OperatorModel, Tpsr};
use crate::planners::Vectors;
use psr_gym_core::{Error, Problem, Result, Space, TabularModel, limits, text};
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::{Deserialize, Serialize};
use std::path::Path;

const VERSION: u64 = 1;
const KEY: &str = "psr-gym";

#[derive(Serialize, Deserialize)]
struct Description {
    version: u64,
    problem: Problem,
    acting: Acting,
    members: Vec<Kind>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Tpsr,
    Hmm,
}

/// Every tensor is stored as doubles, which hold the integers and singles among them exactly.
struct Writer {
    prefix: String,
    tensors: Vec<(String, Vec<usize>, Vec<u8>)>,
}

impl Writer {
    /// The first axis takes whatever `trailing` leaves.
    fn put<T: Into<f64> + Copy>(&mut self, name: &str, trailing: &[usize], values: &[T]) {
        let shape = [&[values.len() / trailing.iter().product::<usize>()], trailing].concat();
        let bytes = values.iter().flat_map(|&value| value.into().to_le_bytes()).collect();
        self.tensors.push((format!("{}{name}", self.prefix), shape, bytes));
    }

    /// Sparse rows, as `[entries, 3]`: row, column, value.
    fn put_rows(&mut self, name: &str, rows: impl Iterator<Item = Vec<(usize, f64)>>) {
        let entries = rows.enumerate().flat_map(|(row, cells)| {
            cells.into_iter().flat_map(move |(column, value)| [row as f64, column as f64, value])
        });
        self.put(name, &[3], &entries.collect::<Vec<_>>());
    }
}

pub fn encode(policy: &ModelPolicy) -> Option<Vec<u8>> {
    let (mut out, mut members) = (Writer { prefix: String::new(), tensors: Vec::new() }, Vec::new());
    for (index, Member { encoder, model, vectors, twins }) in policy.members.iter().enumerate() {
        out.prefix = format!("{index}.");
        match encoder {
            Encoder::Table(table) => out.put("symbols", &[], table),
            Encoder::Kernels(book) => {
                out.put("kernels.basis", &[book.offset.len()], &book.basis);
                out.put("kernels.offset", &[], &book.offset);
                out.put("kernels.centres", &[book.offset.len()], &book.centres);
                out.put("kernels.means", &[book.basis.len() / book.offset.len()], &book.means);
                out.put("kernels.atoms", &[], &[book.atoms as f64]);
                out.put("kernels.bandwidth", &[], &[book.bandwidth]);
            }
        }
        members.push(match model {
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
        });
        out.put(
            "plan.vectors",
            &[model.filter().dimension()],
            &vectors.iter().flat_map(|(_, vector)| vector.to_vec()).collect::<Vec<_>>(),
        );
        out.put("plan.actions", &[], &vectors.iter().map(|(action, _)| action as f64).collect::<Vec<_>>());
        if !twins.is_empty() {
            out.put_rows("plan.twins", twins.iter().cloned());
        }
    }
    let description = Description { version: VERSION, problem: policy.problem.clone(), acting: policy.acting, members };
    let metadata = [(KEY.to_owned(), serde_json::to_string(&description).ok()?)].into();
    let views = out
        .tensors
        .iter()
        .map(|(name, shape, bytes)| Some((name, TensorView::new(Dtype::F64, shape.clone(), bytes).ok()?)));
    safetensors::serialize(views.collect::<Option<Vec<_>>>()?, Some(metadata)).ok()
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Input(format!("this is not a whole psr-gym model ({cause}); copy or fit it again"))
}

struct Reader<'a> {
    prefix: String,
    tensors: &'a SafeTensors<'a>,
}

impl Reader<'_> {
    /// A tensor with exactly this shape, where `None` is any size.
    fn get(&self, name: &str, first: Option<usize>, trailing: &[usize]) -> Result<Vec<f64>> {
        let name = format!("{}{name}", self.prefix);
        let view = self.tensors.tensor(&name).map_err(|_| damaged(format!("`{name}` is missing")))?;
        let fits = view
            .shape()
            .split_first()
            .is_some_and(|(&rows, rest)| rest == trailing && first.is_none_or(|first| first == rows));
        let values: Vec<f64> = view.data().as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect();
        if view.dtype() != Dtype::F64 || !fits || values.iter().any(|value| value.is_nan() || value.abs() > 1e36) {
            return Err(damaged(format!("`{name}` has the wrong type or shape, or a value that is not finite")));
        }
        Ok(values)
    }

    fn filled(&self, name: &str, trailing: &[usize]) -> Result<Vec<f64>> {
        Some(self.get(name, None, trailing)?)
            .filter(|values| !values.is_empty())
            .ok_or_else(|| damaged(format!("`{name}` is empty")))
    }

    fn rows(&self, name: &str, rows: usize, columns: usize) -> Result<Vec<Vec<(usize, f64)>>> {
        let mut table = vec![Vec::<(usize, f64)>::new(); rows];
        for &[row, column, value] in self.get(name, None, &[3])?.as_chunks().0 {
            let (row, column) = (&mut table[index(row, rows)?], index(column, columns)?);
            if value <= 0.0 || value > 1.0 + 1e-9 || row.last().is_some_and(|last| last.0 >= column) {
                return Err(damaged(format!("`{name}` is not a table of probabilities in order")));
            }
            row.push((column, value));
        }
        Ok(table)
    }

    fn encoder(&self, space: &Space) -> Result<Encoder> {
        let size = space.size();
        if space.names().is_some() {
            let symbols = self
                .get("symbols", Some(size), &[])?
                .into_iter()
                .map(|symbol| index(symbol, size).map(|symbol| symbol as u32));
            return symbols.collect::<Result<_>>().map(Encoder::Table);
        }
        let singles = |values: Vec<f64>| values.into_iter().map(|value| value as f32).collect::<Vec<_>>();
        let offset = singles(self.filled("kernels.offset", &[])?);
        let centres = singles(self.filled("kernels.centres", &[offset.len()])?);
        let symbols = centres.len() / offset.len();
        Ok(Encoder::Kernels(Codebook {
            basis: singles(self.get("kernels.basis", Some(size), &[offset.len()])?),
            means: singles(self.get("kernels.means", Some(symbols), &[size])?),
            atoms: index(self.get("kernels.atoms", Some(1), &[])?[0], symbols + 1)?,
            bandwidth: self.get("kernels.bandwidth", Some(1), &[])?[0].clamp(0.0, 1e6) as f32,
            offset,
            centres,
        }))
    }

    fn member(&self, kind: Kind, problem: &Problem) -> Result<Member> {
        let encoder = self.encoder(&problem.observations)?;
        let (actions, symbols, start) = (problem.actions.len(), encoder.symbols(), self.filled("start", &[])?);
        let size = start.len();
        let rewards = self.get("rewards", Some(actions), &[size])?;
        let model = match kind {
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
                let builder = TabularModel::builder(
                    (0..size).map(|state| format!("s{state}")),
                    Problem::new(&problem.actions, sights, problem.discount),
                );
                let model = builder.start(start.into_iter().enumerate().collect()).build(
                    |action, state| transitions[action * size + state].clone(),
                    |action, next| observations[action * size + next].clone(),
                    |action, state, _| rewards[action * size + state],
                );
                let beliefs = |name| {
                    Ok::<_, Error>(self.rows(name, symbols + 1, size)?.into_iter().map(Belief::sparse).collect())
                };
                Model::Hmm(Hmm {
                    model: model.map_err(damaged)?,
                    first_beliefs: beliefs("first_states")?,
                    anchors: beliefs("anchors")?,
                })
            }
        };
        let vectors = self.filled("plan.vectors", &[size])?;
        let chosen =
            self.get("plan.actions", Some(vectors.len() / size), &[])?.into_iter().map(|action| index(action, actions));
        let vectors =
            Vectors::from_list(size, chosen.collect::<Result<Vec<_>>>()?.into_iter().zip(vectors.chunks(size)));
        let has_twins = self.tensors.tensor(&format!("{}plan.twins", self.prefix)).is_ok();
        let twins = if has_twins { self.rows("plan.twins", actions, actions)? } else { Vec::new() };
        Ok(Member { encoder, model, vectors, twins })
    }
}

fn index(value: f64, size: usize) -> Result<usize> {
    let whole = value.fract() == 0.0 && (0.0..size as f64).contains(&value);
    whole.then_some(value as usize).ok_or_else(|| damaged(format!("{value} is not an index below {size}")))
}

impl ModelPolicy {
    /// Reads a model file.
    pub fn load(path: &Path) -> Result<Self> {
        Self::from_bytes(&text::read_bytes(path)?).map_err(|error| Error::file(path, error))
    }

    /// Restores a policy from [`Policy::to_bytes`](psr_gym_core::Policy::to_bytes).
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (_, header) = SafeTensors::read_metadata(bytes).map_err(damaged)?;
        let description = header
            .metadata()
            .as_ref()
            .and_then(|metadata| metadata.get(KEY))
            .ok_or_else(|| damaged("it has no description"))?;
        let description: serde_json::Value = serde_json::from_str(description).map_err(damaged)?;
        if let Some(version) = description["version"].as_u64().filter(|&version| version > VERSION) {
            return Err(Error::Input(format!(
                "this model has format version {version}, newer than {VERSION}; upgrade psr-gym"
            )));
        }
        let Description { problem, acting, members, .. } = serde_json::from_value(description).map_err(damaged)?;
        problem.validate()?;
        if members.is_empty() || !(0.0..=1.0).contains(&acting.discount) {
            return Err(damaged("it has no model, or its discount is outside 0…1"));
        }
        let tensors = &SafeTensors::deserialize(bytes).map_err(damaged)?;
        let member = |(index, kind)| Reader { prefix: format!("{index}."), tensors }.member(kind, &problem);
        let members = members.into_iter().enumerate().map(member).collect::<Result<_>>()?;
        Ok(Self::new(problem, members, acting))
    }
}
