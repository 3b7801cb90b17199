//! Planning between two bounds on the optimum, until they are close.
//!
//! The lower bound is Perseus's. The upper bound starts as the fast informed bound, and is tightened on a graph of
//! beliefs: search follows the gap, as in HSVI (Smith and Simmons 2005) and SARSOP (Kurniawati, Hsu and Lee 2008), and
//! values spread through stored mixtures, as in GapMin (Poupart, Kim and Kim 2011). Both hold after every step.
//!
//! `search` has a round for each bound, and `turns` says whose round is next. `graph` holds the upper bound, `refinement`
//! picks where it grows, `expansion` works out its new parts, and `interpolation` finds their mixtures.
//! `induction` speeds it up under a finite horizon.

mod expansion;
mod graph;
mod induction;
mod interpolation;
mod refinement;
mod search;
mod turns;

use super::budget::Budget;
use super::precision::Precision;
use super::{PlanOptions, Solution, Stop};
use crate::model::{Belief, OperatorModel};
use crate::workers::Workers;
use psr_gym_core::{Error, Recorder, Result};
use search::Search;
use turns::{Side, Turns};

/// After this many rounds in a row that add no node and leave the gap as it is, more would do the same.
const MOST_IDLE_ROUNDS: usize = 2_000;

pub fn solve(
    model: &dyn OperatorModel,
    seeds: Vec<Belief>,
    options: &PlanOptions,
    budget: Budget,
    precision: Precision,
    recorder: &mut dyn Recorder,
) -> Result<Solution> {
    let refusal = || Error::option("planner", "is \"gap\", which needs a tabular model; use \"perseus\"");
    let model = model.tabular().ok_or_else(refusal)?;
    let workers = Workers::new(options.jobs)?;
    let mut search = Search::new(model, seeds, options, budget, precision, &workers)?;
    let mut turns = Turns::default();

    let mut round = 0;
    let mut idle_rounds = 0;
    let stop = loop {
        search.record(round, recorder);
        if let Some(stop) = search.stop().or((idle_rounds == MOST_IDLE_ROUNDS).then_some(Stop::Converged)) {
            break stop;
        }
        let side = turns.next();
        let (gap, work, nodes) = (search.gap(), search.work(), search.node_count());
        search.resolve_ties_if_close();
        match side {
            Side::Lower => search.raise_lower(),
            Side::Upper => search.tighten_upper(),
        }
        turns.add(side, gap - search.gap(), search.work() - work);
        idle_rounds = if search.gap() < gap || search.node_count() > nodes { 0 } else { idle_rounds + 1 };
        round += 1;
    };
    let upper = Some(search.upper());
    Ok(Solution { vectors: search.into_vectors().without_dominated(), stop, upper })
}
